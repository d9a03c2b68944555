"""The cores that this process may use, within the limits of a container or a cluster's job."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import local

CGROUP_ROOT, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The files that hold the microseconds that may be used in each period, and that period.
QUOTAS = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}

_this_thread = local()


def cgroups(controller: str, root: Path = CGROUP_ROOT, own: Path = OWN_CGROUPS) -> list[Path]:
    """The folders of the process's group and those above it. Version 2's `controller` is ""."""
    lines = (line.split(":", 2) for line in (own.read_text().splitlines() if own.exists() else []))
    names = (name for _, controllers, name in lines if controller in controllers.split(","))
    group = Path(next(names, "").lstrip("/"))
    return [root / controller / part for part in (group, *group.parents)]


def allowed_cores(root: Path = CGROUP_ROOT, own: Path = OWN_CGROUPS) -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for controller, names in QUOTAS.items():
        for folder in cgroups(controller, root, own):
            with suppress(OSError, ValueError):  # absent, or "max"
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                counts.append(math.ceil(quota / period) if quota > 0 else None)
    return min(filter(None, counts), default=1)


CORES = allowed_cores()


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Let this thread's work use so many cores at most."""
    before, _this_thread.cores = own_cores(), max(count, 1)
    try:
        yield
    finally:
        _this_thread.cores = before


def own_cores() -> int:
    return getattr(_this_thread, "cores", CORES)
