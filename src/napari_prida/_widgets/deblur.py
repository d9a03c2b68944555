"""The Deblur widget."""

from dataclasses import dataclass, replace
from typing import Any

from magicgui.widgets import CheckBox, Container, PushButton
from napari import Viewer
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer

from .._pipeline.excerpts import Job, Piece
from .controls import LayerChoice, fold, group
from .form import SettingsForm
from .reading import full_resolution, outlines_on, plane_in_view
from .results import Presenter, record_of
from .runner import Runner
from .status import Status
from .summary import describe

SLIDER_REST = 250  # milliseconds that the sharpness slider must rest before it acts


@dataclass(frozen=True, eq=False)
class _Shown:
    """The last result, kept so that its restoration can be redone."""

    presenter: Presenter
    pieces: list[Piece]
    layers: list[Image]


class DeblurWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._running: Presenter | None = None
        self._shown: _Shown | None = None
        self.form = form = SettingsForm()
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
        self.psf = LayerChoice(
            viewer,
            lambda layer: _is_specimen(layer) or record_of(layer).get("role") == "kernel",
            none="none: estimate it",
            label="PSF",
            tooltip="A bead image or an earlier kernel, at the image's pixel size.",
        )
        self.refine = CheckBox(
            text="Refine the PSF", tooltip="Use the PSF as a start, and fit it to the image."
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
                group([self.image, self.regions, form.kernel_size]),
                fold("What I know of the blur", [form.blur, self.psf, self.refine]),
                fold("More settings", [*form.advanced, self.levels]),
                group([self.run_button, self.cancel_button], layout="horizontal", labels=False),
                form.sharpness_row,
                self.status,
            ],
            labels=False,
        )
        self.native.layout().addStretch()

        self.runner = Runner(self.native)
        self.runner.progressed.connect(self.status.advance)
        self.runner.succeeded.connect(self._show)
        self.runner.failed.connect(self._fail)
        self._rest = QTimer(self.native, singleShot=True, interval=SLIDER_REST)
        self._rest.timeout.connect(self._restore_again)
        form.sharpness.changed.connect(lambda: self._rest.start())
        self.run_button.clicked.connect(self._run)
        self.cancel_button.clicked.connect(self._cancel)
        viewer.layers.selection.events.active.connect(self._follow_selection)
        viewer.layers.events.removed.connect(self._on_removed)
        self.native.destroyed.connect(lambda: self._let_go())
        self._follow_selection()

    def _run(self) -> None:
        try:
            job = self._job()
        except ValueError as error:
            self._fail(str(error))
            return
        self._shown = None
        self._start(Presenter(self._viewer, self.image.value, job))

    def _job(self) -> Job:
        viewer, layer, shapes, psf = (
            self._viewer,
            self.image.value,
            self.regions.value,
            self.psf.value,
        )
        if layer is None:
            raise ValueError("There is no image layer. Open an image, or a sample, first.")
        if psf is layer:
            raise ValueError(
                "The image is also chosen as the PSF. Pick the blurred layer as Image."
            )
        excerpt = plane_in_view(viewer, layer)
        outlines = [] if shapes is None else outlines_on(viewer, shapes, layer, excerpt.plane)
        if psf is None:
            return Job(excerpt, outlines, self.form.read())
        return Job(excerpt, outlines, self.form.read(), full_resolution(psf), self.refine.value)

    def _restore_again(self) -> None:
        if self._shown is not None:
            presenter = self._shown.presenter
            settings = replace(presenter.job.settings, sharpness=self.form.sharpness.value)
            self._start(replace(presenter, job=replace(presenter.job, settings=settings)))

    def _start(self, presenter: Presenter) -> None:
        self._set_running(presenter)
        self.status.begin()
        self.runner.start(presenter.job.run(self._shown.pieces if self._shown else None))

    def _show(self, pieces: list[Piece]) -> None:
        if (presenter := self._running) is None:
            return
        job = presenter.job
        if self._shown is None:
            layers = presenter.show(pieces, self.levels.value)
            self.image.value = presenter.source
        else:
            layers = self._shown.layers
            presenter.update(layers, pieces)
        adjustable = job.settings.preset == "auto" or not job.blind
        self._shown = _Shown(presenter, pieces, layers) if adjustable else None
        self._set_running(None)
        lines, warnings = describe(pieces, presenter.source, job.excerpt)
        self.status.say(*lines, warnings=warnings)

    def _fail(self, reason: str) -> None:
        self._set_running(None)
        self.status.complain(reason)

    def _cancel(self) -> None:
        self.runner.cancel()
        self._set_running(None)
        self.status.say("Cancelled.")

    def _set_running(self, presenter: Presenter | None) -> None:
        self._running = presenter
        self.run_button.enabled = presenter is None
        self.cancel_button.visible = presenter is not None
        self.form.sharpness_row.visible = self._shown is not None or self.form.sharpness.value != 0

    def _follow_selection(self, _: Any = None) -> None:
        active = self._viewer.layers.selection.active
        if _is_specimen(active) and active is not self.psf.value:
            self.image.reset_choices()
            self.image.value = active

    def _on_removed(self, event: Any) -> None:
        layer, shown, running = event.value, self._shown, self._running
        lost = shown is not None and (layer is shown.presenter.source or layer in shown.layers)
        if lost:
            self._shown = None
        if running is not None and (lost or layer is running.source):
            self._cancel()
            self.status.say(f"Cancelled, because '{layer.name}' was removed.")
        self._set_running(self._running)

    def _let_go(self) -> None:
        self._viewer.layers.selection.events.active.disconnect(self._follow_selection)
        self._viewer.layers.events.removed.disconnect(self._on_removed)


def _is_specimen(layer: Any) -> bool:
    return isinstance(layer, Image) and record_of(layer).get("role", "sharp") == "sharp"
