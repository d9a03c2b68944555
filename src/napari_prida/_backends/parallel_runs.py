"""Independent runs on several cores, with their results taken in order."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from threading import Event
from typing import Any

from .._machine import on_cores, own_cores
from .._progress import Progress, Run, in_turn
from .threads import without_blas_threads

SECONDS_BETWEEN_REPORTS = 0.03


class ParallelRuns:
    """Runs start ahead of being asked for, and those never asked for are dropped.

    So the outcome is the same on any number of `threads`.
    """

    def __init__(
        self, runs: Sequence[Run[Any]], threads: int, stage: str = "Estimating the blur"
    ) -> None:
        self._runs, self._dismissed = runs, Event()
        self._latest = [Progress(0, stage)] * len(runs)
        self._cores, self._unfinished = own_cores(), set(range(len(runs)))
        self._threads = threads = min(threads, self._cores)
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="prida-start")
        parallel = threads > 1 and len(runs) > 1
        self._jobs = [self._pool.submit(self._work, n) for n in range(len(runs)) if parallel]

    def __enter__(self) -> "ParallelRuns":
        return self

    def __exit__(self, *_: Any) -> None:
        self._dismissed.set()
        self._pool.shutdown(cancel_futures=True)

    def follow(self, number: int) -> Run[Any]:
        if not self._jobs:
            return (yield from self._runs[number])
        while not wait([self._jobs[number]], SECONDS_BETWEEN_REPORTS).done:
            yield self._latest[number]
        return self._jobs[number].result()

    def _work(self, number: int) -> Any:
        """The runs that are left share out the cores."""
        with closing(self._runs[number]) as run:
            while not self._dismissed.is_set():
                try:
                    with on_cores(self._cores // min(self._threads, len(self._unfinished))):
                        self._latest[number] = next(run)
                except StopIteration as end:
                    self._unfinished.remove(number)
                    return end.value


def all_of(
    runs: Sequence[Run[Any]], threads: int, stage: str = "Estimating the blur"
) -> Run[list[Any]]:
    """The results of runs that advance side by side."""
    with without_blas_threads(), ParallelRuns(runs, threads, stage) as parallel:
        return (yield from in_turn([*map(parallel.follow, range(len(runs)))]))
