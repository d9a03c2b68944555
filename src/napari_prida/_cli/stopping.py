"""Ctrl-C, which must stop the command even while it compiles or is deep in a large transform."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Timer, current_thread, main_thread
from typing import Any

GRACE = 1.0  # seconds for which a run may end by itself
MESSAGE, CODE = "Interrupted. Finished results are kept.", 130
INTERRUPTED = Event()


@contextmanager
def interruptible(owns_the_process: bool) -> Iterator[None]:
    """A command that was called from another program is never ended by force."""
    timer = Timer(GRACE, _quit)
    timer.daemon = True

    def interrupt(*_: Any) -> None:
        """Python drops an exception that falls into a compiler's callback, so it is also noted."""
        if owns_the_process and not INTERRUPTED.is_set():
            timer.start()
        INTERRUPTED.set()
        raise KeyboardInterrupt

    INTERRUPTED.clear()
    signals = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    usual = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        timer.cancel()
        for number, handler in usual.items():
            signal.signal(number, handler)


def _quit() -> None:
    import psutil

    from .._files.drafts import abandon_drafts

    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    abandon_drafts()
    print(MESSAGE, file=sys.stderr, flush=True)
    os._exit(CODE)
