"""Sharing one large loop between the cores, on our own threads."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import pairwise
from queue import SimpleQueue
from threading import Lock, RLock, Thread
from typing import Any

from threadpoolctl import ThreadpoolController

from .._machine import own_cores

SMALLEST_SHARE = 200_000  # floats for each thread: below this, waking it costs more than it saves

_errands: SimpleQueue
_helpers: list[Thread]
_blas_lock, _blas_limits = RLock(), list[ExitStack]()


def _forget_helpers() -> None:
    global _errands, _helpers
    _errands, _helpers = SimpleQueue(), []


_forget_helpers()
if hasattr(os, "register_at_fork"):  # a forked child has the list but not the threads
    os.register_at_fork(after_in_child=_forget_helpers)


class _Errand:
    """A part of a loop, for whichever thread takes it first. It is lighter than a future."""

    def __init__(self, loop: Callable[..., Any], *args: Any) -> None:
        self._call: list[tuple] = [(loop, args)]
        self._busy, self.error = Lock(), list[BaseException]()

    def do(self) -> None:
        """Do the work, or wait until another thread has done it."""
        with self._busy:
            try:
                if self._call:
                    loop, args = self._call.pop()
                    loop(*args)
            except BaseException as error:
                self.error.append(error)


def _help() -> None:
    while True:
        _errands.get().do()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def without_blas_threads() -> Iterator[None]:
    """Keep BLAS to one thread: its others spin after each product, on cores that we need.

    The limit is the whole process's, so the last to leave lifts it, whoever set it.
    """
    with _blas_lock:
        limit = _blas_limits[0] if _blas_limits else ExitStack()
        if not _blas_limits:  # unless it is entered and left, no other thread can ever set one
            limit.enter_context(_blas().limit(limits=1))
        _blas_limits.append(limit)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop()
            if not _blas_limits:
                limit.close()


def share(loop: Callable[..., Any], count: int, floats: int, *args: Any) -> None:
    """Call ``loop(first, last, *args)`` on parts of range(count). It must release the GIL."""
    if floats < 2 * SMALLEST_SHARE or (parts := min(own_cores(), count)) < 2:
        loop(0, count, *args)
        return
    parts = min(parts, floats // SMALLEST_SHARE)
    while len(_helpers) < parts - 1:
        _helpers.append(helper := Thread(target=_help, name="prida", daemon=True))
        helper.start()
    spans = pairwise(count * part // parts for part in range(parts + 1))
    errands = [_Errand(loop, *span, *args) for span in spans]
    for errand in errands[1:]:
        _errands.put(errand)
    for errand in errands:
        errand.do()
    for errand in errands:
        if errand.error:
            raise errand.error.pop()
