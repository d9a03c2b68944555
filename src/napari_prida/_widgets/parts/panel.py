"""What every widget has: a viewer, Run and Cancel, a worker and a status."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from napari import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QScrollArea

from ..._progress import Run, explain
from .controls import group, row
from .lifetime import listen
from .manual import Manual
from .runner import Runner
from .status import Status

WIDTH, LEAST_HEIGHT = 320, 70


class Panel(Container):
    """A subclass gives `_prepare`, which reads the controls, and `_show`, for the result."""

    page = "first-deblur.md"  # of the manual

    def __init__(self, viewer: Viewer, verb: str) -> None:
        super().__init__(labels=False)
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self._viewer = getattr(viewer, "__wrapped__", viewer)
        self._needed: list[Any] = []  # the layers that the running job can't do without
        self._showing: Iterator | None = None
        self._next_layer = QTimer(self.native, singleShot=True, interval=1)
        self._next_layer.timeout.connect(self._show_more)
        self._inputs, self._outputs = QScrollArea(), QScrollArea()
        docked = QTimer(self.native, singleShot=True)
        docked.timeout.connect(self._share_height)
        docked.start()
        self.run_button = PushButton(text=verb)
        self.cancel_button = PushButton(text="Cancel", visible=False)
        self.help_button = PushButton(text="Help", tooltip="Open the manual.")
        self.help_button.max_width = 60
        self.help_button.clicked.connect(self._help)
        self.buttons = row([self.run_button, self.cancel_button, self.help_button])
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

    def _show(self, result: Any) -> Iterator | None:
        """Show the result. If this is a generator, the window gets a turn at each of its steps."""
        raise NotImplementedError

    def _lay_out(self, inputs: Sequence[Widget], outputs: Sequence[Widget] = ()) -> None:
        """The buttons stay in view between two scroll areas, and the status leads the second."""
        bodies = group(inputs, labels=False), group([self.status, *outputs], labels=False)
        self.extend([bodies[0], self.buttons, bodies[1]])
        for scroll, body in zip((self._inputs, self._outputs), bodies, strict=True):
            body.native.layout().addStretch()
            scroll.setWidget(body.native)
            scroll.setWidgetResizable(True)
            scroll.setFrameShape(QScrollArea.Shape.NoFrame)
            scroll.setMinimumSize(WIDTH, LEAST_HEIGHT)
        layout = self.native.layout()
        layout.insertWidget(0, self._inputs, 2 if len(outputs) > 1 else 4)
        layout.addWidget(self._outputs, 1)
        self.margins = (4, 2, 4, 2)

    def _share_height(self) -> None:
        """Share the height with our other widgets. Qt would give the newest only its least."""
        if isinstance(window := self.native.window(), QMainWindow):
            ours = (
                widget
                for widget in self._viewer.window.dock_widgets.values()
                if isinstance(widget, Panel)
            )
            docks = [
                dock for widget in ours if isinstance(dock := widget.native.parent(), QDockWidget)
            ]
            window.resizeDocks(docks, [window.height()] * len(docks), Qt.Orientation.Vertical)

    def _help(self) -> None:
        Manual(self.native, self.page).show()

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
        self._needed, self._showing = needed, None
        self.status.begin()
        self._reveal_status()
        self.runner.start(run)
        self._update_controls()

    def _succeed(self, result: Any) -> None:
        def steps() -> Iterator:
            yield from self._show(result) or ()

        self._showing = steps()
        self._show_more()

    def _show_more(self) -> None:
        if (showing := self._showing) is None:
            return
        self._showing, needed, self._needed = None, self._needed, []
        try:
            for _ in showing:
                self._showing, self._needed = showing, needed
                self._next_layer.start()
                break
        except (ValueError, MemoryError) as error:
            self.status.complain(explain(error))
        finally:
            self._update_controls()
            self._reveal_status()

    def _reveal_status(self) -> None:
        """Until there is something to say, the inputs have most of the height."""
        self.native.layout().setStretchFactor(self._outputs, 5)
        self._outputs.verticalScrollBar().setValue(0)

    @property
    def _busy(self) -> bool:
        return self.runner.busy or self._showing is not None

    def _fail(self, reason: str) -> None:
        self._cancel()
        self.status.complain(reason)
        self._reveal_status()

    def _cancel(self) -> None:
        self._needed, self._showing = [], None
        self.runner.cancel()
        self._update_controls()
        self.status.say("Cancelled.")

    def _update_controls(self) -> None:
        self.run_button.enabled = not self._busy
        self.cancel_button.visible = self._busy

    def _on_removed(self, event: Any) -> None:
        if event.value in self._needed:
            self._cancel()
            self.status.say(f"Cancelled, because '{event.value.name}' was removed.")
