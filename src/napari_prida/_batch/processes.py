"""Other processes of this machine, which restore small files side by side.

Threads would not do, since the Python between the compiled loops holds the GIL.
"""

import os
import signal
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

import psutil

from .._machine import on_cores
from .._progress import finish
from .errands import Errand


class Processes:
    """So many as the `capacity`, each of which has so many `cores`."""

    def __init__(self, capacity: int, cores: int) -> None:
        import loky  # slow to import

        self.capacity, self._cores = capacity, cores
        self._pool = loky.ProcessPoolExecutor(
            capacity,
            initializer=_serve,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        )

    def submit(self, errand: Errand, recipes: dict | None) -> Future:
        return self._pool.submit(_do, errand, recipes, self._cores)

    def close(self) -> None:
        """They are killed, so the drafts of unfinished files remain to be removed."""
        self._pool.shutdown(kill_workers=True)


def _do(errand: Errand, recipes: dict | None, cores: int) -> Any:
    with on_cores(cores):
        return finish(errand.run(recipes))


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.status() != psutil.STATUS_ZOMBIE:
                with suppress(psutil.TimeoutExpired):
                    process.wait(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()
