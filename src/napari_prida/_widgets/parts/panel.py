"""What every widget has: a viewer, Run and Cancel, a worker and a status."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from napari import Viewer
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QScrollArea

from ..._progress import Run, explain
from .controls import group
from .lifetime import listen
from .runner import Runner
from .status import Status

WIDTH = 310


class Panel(Container):
    """A subclass gives `_prepare`, which reads the controls, and `_show`, for the result."""

    def __init__(self, viewer: Viewer, verb: str) -> None:
        super().__init__(labels=False)
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self._viewer = getattr(viewer, "__wrapped__", viewer)
        self._needed: list[Any] = []  # the layers that the running job can't do without
        self._scroll = QScrollArea()
        self.run_button = PushButton(text=verb)
        self.cancel_button = PushButton(text="Cancel", visible=False)
        self.buttons = group(
            [self.run_button, self.cancel_button], layout="horizontal", labels=False
        )
        self.status, self.runner = Status(), Runner(self.native)
        self.runner.progressed.connect(self.status.advance)
        self.runner.succeeded.connect(self._succeed)
        self.runner.failed.connect(self._fail)
        self.run_button.clicked.connect(self._run)
        self.cancel_button.clicked.connect(self._cancel)
        self._listen(self._viewer.layers.events.removed, self._on_removed)

    def _prepare(self) -> tuple[Run[Any], list[Any]]:
        """The run, and the layers that it needs."""
        raise NotImplementedError

    def _show(self, result: Any) -> None:
        raise NotImplementedError

    def _lay_out(self, widgets: Sequence[Widget]) -> None:
        """In a scroll area, or open folds would push the window beyond a small screen."""
        body, scroll = group(widgets, labels=False), self._scroll
        self.append(body)
        body.native.layout().addStretch()
        scroll.setWidget(body.native)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setMinimumWidth(WIDTH)
        self.native.layout().addWidget(scroll)

    def _listen(self, event: Any, callback: Callable) -> None:
        listen(self.native, event, callback)

    def _run(self) -> None:
        try:
            run, needed = self._prepare()
        except (ValueError, TypeError) as error:
            self._fail(str(error))
        else:
            self._start(run, needed)

    def _start(self, run: Run[Any], needed: list[Any]) -> None:
        self._needed = needed
        self.status.begin()
        self._reveal_status()
        self.runner.start(run)
        self._update_controls()

    def _succeed(self, result: Any) -> None:
        self._needed = []
        try:
            self._show(result)
        except (ValueError, MemoryError) as error:
            self.status.complain(explain(error))
        finally:
            self._update_controls()
            self._reveal_status()

    def _reveal_status(self) -> None:
        """A warning must not lie below the fold. The second pass follows the first one's resize."""
        for _ in range(2):
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self._scroll.ensureWidgetVisible(self.status.native, 0, 0)

    def _fail(self, reason: str) -> None:
        self._cancel()
        self.status.complain(reason)
        self._reveal_status()

    def _cancel(self) -> None:
        self._needed = []
        self.runner.cancel()
        self._update_controls()
        self.status.say("Cancelled.")

    def _update_controls(self) -> None:
        self.run_button.enabled = not self.runner.busy
        self.cancel_button.visible = self.runner.busy

    def _on_removed(self, event: Any) -> None:
        if event.value in self._needed:
            self._cancel()
            self.status.say(f"Cancelled, because '{event.value.name}' was removed.")
