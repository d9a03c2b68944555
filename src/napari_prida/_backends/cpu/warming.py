"""Compiling the CPU's loops after an install, side by side in other processes.

Numba compiles one loop at a time in each process, and holds the GIL for much of that. The helpers
leave their work in its cache. If one fails, the loops are compiled when they are first used.
"""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread

from ..._machine import own_cores
from ..._progress import COMPILING, Progress, Run
from ..checks import exercise
from .backend import host

OWN_SHARE: tuple[str, ...] = (
    "transform",
    "local_mean",
    "gradient_energy",
)
OWN_SHARE += ("poisson_residual", "poisson_step", "describe_voxels", "open_gates")
SEARCH = (
    "fit_scene",
    "keep_edges",
    "strong_edges",
    "solve_spectrum",
    "edge_terms",
    "mirror_search",
)
HELPERS_SHARE: tuple[str, ...] = (*SEARCH, "perceptron", "smooth")
VOLUMES = ("coarsen", "interpolate", "irls_weights")

_started, _ready = Event(), Event()


def warm_up() -> None:
    """Start in the background, if there is anything to compile."""
    if _is_cold():
        _start([OWN_SHARE, HELPERS_SHARE], VOLUMES)


def warmed() -> Run[None]:
    """Wait for that, or else share the work with one helper."""
    if _is_cold() and own_cores() > 1:
        _start([HELPERS_SHARE], ())
        yield Progress(0, COMPILING)
        exercise(host(), OWN_SHARE)
    while _started.is_set() and not _ready.wait(0.05):
        yield Progress(0, COMPILING)


def _is_cold() -> bool:
    if _started.is_set() or host().warning:
        return False
    from ..fft.strips import sweep
    from .compiling import EDITION

    folder = getattr(getattr(sweep, "stats", None), "cache_path", None)
    if not folder or sweep.signatures:
        return False
    version = "".join(map(str, sys.version_info[:2]))
    return not any(Path(folder).glob(f"strips.sweep_{EDITION}-*.py{version}*.nbi"))


def _start(first: list[tuple[str, ...]], later: tuple[str, ...]) -> None:
    def work() -> None:
        helpers = [Thread(target=_help, args=[names], daemon=True) for names in first]
        for helper in helpers:
            helper.start()
        for helper in helpers:
            helper.join()
        _ready.set()
        if later:
            _help(later)

    _started.set()
    Thread(target=work, daemon=True).start()


def _help(names: tuple[str, ...]) -> None:
    no_window = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    with suppress(OSError):
        command = [sys.executable, "-P", "-m", __name__, *names]
        subprocess.run(command, capture_output=True, check=False, creationflags=no_window)


if __name__ == "__main__":
    exercise(host(), sys.argv[1:])
