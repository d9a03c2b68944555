"""Running one job at a time in a napari worker thread."""

import time
from collections.abc import Generator
from contextlib import closing
from threading import Event
from typing import Any

from napari.qt.threading import GeneratorWorker
from qtpy.QtCore import QObject, Signal

from ..._progress import Run, explain
from .lifetime import when_destroyed

SECONDS_BETWEEN_UPDATES = 0.05


class Runner(QObject):
    """Relays a run's events to the main thread.

    A cancelled run is disowned at once, and its thread ends at the run's next event. So
    Cancel is immediate even while the worker is compiling or reading a slow disk.
    """

    progressed = Signal(object)
    succeeded = Signal(object)
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._unwanted: Event | None = None
        when_destroyed(parent, self.cancel)

    @property
    def busy(self) -> bool:
        return self._unwanted is not None

    def start(self, run: Run[Any]) -> None:
        self.cancel()
        self._unwanted = Event()
        worker = GeneratorWorker(_watch, run, self._unwanted)
        worker.yielded.connect(self._relay)
        worker.start()

    def cancel(self) -> None:
        if self._unwanted is not None:
            self._unwanted.set()
        self._unwanted = None

    def _relay(self, message: tuple[Event, str, Any]) -> None:
        unwanted, signal, value = message
        if unwanted.is_set():
            return
        if signal != "progressed":
            self._unwanted = None
        getattr(self, signal).emit(value)


def _watch(run: Run[Any], unwanted: Event) -> Generator[tuple[Event, str, Any], None, None]:
    # Errors travel as values: the worker would swallow a RuntimeError without a signal.
    last_update = 0.0
    with closing(run):
        while not unwanted.is_set():
            try:
                event = next(run)
            except StopIteration as end:
                yield unwanted, "succeeded", end.value
                return
            except Exception as error:
                yield unwanted, "failed", explain(error)
                return
            if time.monotonic() - last_update > SECONDS_BETWEEN_UPDATES:
                last_update = time.monotonic()
                yield unwanted, "progressed", event.on_host()
