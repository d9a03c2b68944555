"""Sharing one large loop between the cores, on our own threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from itertools import pairwise
from threading import local
from typing import Any

from threadpoolctl import ThreadpoolController

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
SMALLEST_SHARE = 200_000  # floats for each thread: below this, waking it costs more than it saves

_pool: ThreadPoolExecutor
_this_thread = local()


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(CORES, thread_name_prefix="prida")


_start_pool()
if hasattr(os, "register_at_fork"):  # a forked child has the pool but not its threads
    os.register_at_fork(after_in_child=_start_pool)


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """For work that runs beside others: its loops are shared between so many at most."""
    before, _this_thread.cores = own_cores(), max(count, 1)
    try:
        yield
    finally:
        _this_thread.cores = before


def own_cores() -> int:
    return getattr(_this_thread, "cores", CORES)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def without_blas_threads() -> AbstractContextManager:
    """After each product they spin for a while, on the cores that our own threads need."""
    return _libraries().limit(limits=1, user_api="blas")


def share(loop: Callable[..., Any], count: int, floats: int, *args: Any) -> None:
    """Call ``loop(first, last, *args)`` on parts of range(count). It must release the GIL."""
    if floats < 2 * SMALLEST_SHARE or (parts := min(own_cores(), count)) < 2:
        loop(0, count, *args)
        return
    parts = min(parts, floats // SMALLEST_SHARE)
    mine, *others = pairwise(count * part // parts for part in range(parts + 1))
    jobs = [_pool.submit(loop, *span, *args) for span in others]
    try:
        loop(*mine, *args)
    finally:
        wait(jobs)
    for job in jobs:
        job.result()
