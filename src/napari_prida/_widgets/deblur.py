"""The Deblur widget."""

from typing import Any

from magicgui.widgets import CheckBox, Container, PushButton
from napari import Viewer
from napari.layers import Image, Shapes

from .._pipeline.excerpts import Piece, restore_excerpt
from .controls import LayerChoice, fold, group
from .form import SettingsForm
from .reading import outlines_on, plane_in_view
from .results import Presenter, record_of
from .runner import Runner
from .status import Status


class DeblurWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._presenter: Presenter | None = None
        self.form = SettingsForm()
        self.image = LayerChoice(
            viewer,
            _is_specimen,
            label="Image",
            tooltip="The blurred layer. It follows the one you select in the layer list.",
        )
        self.regions = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes),
            none="whole image",
            label="Regions",
            tooltip="Work inside the selected shapes of this layer, or all of them if none is "
            "selected. Each gets its own kernel.",
        )
        self.levels = CheckBox(
            value=True,
            text="Add the pyramid's levels",
            tooltip="Add hidden layers that show how the estimate grew from coarse to fine.",
        )
        self.run_button = PushButton(text="Run")
        self.cancel_button = PushButton(text="Cancel", visible=False)
        self.status = Status()
        super().__init__(
            widgets=[
                group([self.image, self.regions, self.form.kernel_size]),
                fold("More settings", [*self.form.advanced, self.levels]),
                group([self.run_button, self.cancel_button], layout="horizontal", labels=False),
                self.status,
            ],
            labels=False,
        )
        self.native.layout().addStretch()

        self.runner = Runner(self.native)
        self.runner.progressed.connect(self.status.advance)
        self.runner.succeeded.connect(self._show)
        self.runner.failed.connect(self._fail)
        self.run_button.clicked.connect(self._run)
        self.cancel_button.clicked.connect(self._cancel)
        viewer.layers.selection.events.active.connect(self._follow_selection)
        viewer.layers.events.removed.connect(self._on_removed)
        self.native.destroyed.connect(lambda: self._let_go())
        self._follow_selection()

    def _run(self) -> None:
        viewer, layer, shapes = self._viewer, self.image.value, self.regions.value
        try:
            if layer is None:
                raise ValueError("There is no image layer. Open an image, or a sample, first.")
            settings = self.form.read()
            excerpt = plane_in_view(viewer, layer)
            outlines = [] if shapes is None else outlines_on(viewer, shapes, layer, excerpt.plane)
        except ValueError as error:
            self._fail(str(error))
            return
        self._presenter = Presenter(viewer, layer, excerpt, settings)
        self._set_busy(True)
        self.status.begin()
        self.runner.start(restore_excerpt(excerpt, outlines, settings))

    def _show(self, pieces: list[Piece]) -> None:
        presenter = self._presenter
        self._set_busy(False)
        if presenter is None:
            return
        presenter.show(pieces, self.levels.value)
        self.image.value = presenter.source
        self.status.say("Done.", warnings=[w for piece in pieces for w in piece.result.warnings])

    def _fail(self, reason: str) -> None:
        self._set_busy(False)
        self.status.complain(reason)

    def _cancel(self) -> None:
        self.runner.cancel()
        self._set_busy(False)
        self.status.say("Cancelled.")

    def _set_busy(self, busy: bool) -> None:
        self.run_button.enabled = not busy
        self.cancel_button.visible = busy
        if not busy:
            self._presenter = None

    def _follow_selection(self, _: Any = None) -> None:
        active = self._viewer.layers.selection.active
        if _is_specimen(active):
            self.image.reset_choices()
            self.image.value = active

    def _on_removed(self, event: Any) -> None:
        if self._presenter is not None and event.value is self._presenter.source:
            self._cancel()
            self.status.say(f"Cancelled, because '{event.value.name}' was removed.")

    def _let_go(self) -> None:
        self._viewer.layers.selection.events.active.disconnect(self._follow_selection)
        self._viewer.layers.events.removed.disconnect(self._on_removed)


def _is_specimen(layer: Any) -> bool:
    return isinstance(layer, Image) and record_of(layer).get("role", "sharp") == "sharp"
