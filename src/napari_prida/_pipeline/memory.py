"""Refusing work that can't fit in memory, before the system kills it."""

from contextlib import suppress
from pathlib import Path

import psutil

from .._machine import CGROUP_ROOT, OWN_CGROUPS, cgroups

# A container's or a cluster job's limit, its use, and how much of that is reclaimable cache.
CGROUPS = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
TRIFLE = 30e6  # bytes: not worth asking the system about


class Lacking(ValueError):
    """The machine lacks memory or a package. Nothing is wrong with the input."""


def free_memory() -> float:
    """The free bytes, under the tightest limit of the machine, the cgroup and the process."""
    free = [psutil.virtual_memory().available, *_cgroup_room()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in (
            (psutil.RLIMIT_AS, used.vms),
            (psutil.RLIMIT_DATA, getattr(used, "data", 0)),
        ):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return max(0, min(free))


def check_memory(needed: float, remedy: str = "Work on a region") -> None:
    if needed > TRIFLE and needed > (free := free_memory()):
        raise Lacking(
            f"This needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"{remedy}, or close other programs."
        )


def _cgroup_room(root: Path = CGROUP_ROOT, own: Path = OWN_CGROUPS) -> list[int]:
    rooms = []
    for controller, limit, use, cache in CGROUPS:
        for folder in cgroups(controller, root, own):
            with suppress(OSError, ValueError, KeyError):  # absent, or "max"
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                rooms.append(room + int(stats[cache]))
    return rooms
