"""The Deblur widget."""

from dataclasses import dataclass, replace
from typing import Any

from magicgui.widgets import CheckBox, Container, PushButton
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QTimer

from .._pipeline.excerpts import Job, Piece
from .._progress import explain
from .._settings import Settings
from .._stored import Request
from . import keeping
from .controls import LayerChoice, fold, group
from .form import SettingsForm
from .reading import is_kernel, is_specimen, outlines_on, psf_in
from .results import Presenter
from .runner import Runner
from .status import Status
from .subject import Subject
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
        self.subject = subject = Subject(viewer)
        self.image, self.regions = subject.image, subject.regions
        self.psf = LayerChoice(
            viewer,
            is_kernel,
            none="none: estimate it",
            label="PSF",
            tooltip="A bead image or an earlier kernel, at the image's pixel size.",
        )
        self.levels = CheckBox(
            value=True,
            text="Add the pyramid's levels",
            tooltip="Add hidden layers that show how the estimate grew from coarse to fine.",
        )
        self.run_button = PushButton(text="Run")
        self.cancel_button = PushButton(text="Cancel", visible=False)
        self.save_button = PushButton(text="Save…", tooltip="Save the settings, for prida deblur.")
        self.load_button = PushButton(text="Load…", tooltip="Load settings, or a run's record.")
        keeping_row = group(
            [self.save_button, self.load_button],
            layout="horizontal",
            labels=False,
            label="Settings",
        )
        self.status = Status()
        super().__init__(
            widgets=[
                group([self.image, self.regions, form.kernel_size]),
                subject.stack_rows,
                fold(
                    "What I know of the blur",
                    [form.blur, self.psf, form.optics, *form.microscope, form.refine],
                    form.show_optics,
                ),
                fold("More settings", [*form.advanced, self.levels, keeping_row]),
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
        self.save_button.clicked.connect(self._save)
        self.load_button.clicked.connect(self._load)
        self.image.changed.connect(self._read_layer)
        viewer.layers.selection.events.active.connect(self._follow_selection)
        viewer.layers.events.removed.connect(self._on_removed)
        self.native.destroyed.connect(lambda: self._let_go())
        self._follow_selection()
        self._read_layer()

    def _run(self) -> None:
        try:
            job = self._job()
        except (ValueError, TypeError) as error:
            self._fail(str(error))
            return
        self._shown = None
        self._start(Presenter(self._viewer, self.image.value, job))

    def _job(self) -> Job:
        subject, layer, shapes = self.subject, self.image.value, self.regions.value
        subject.refresh()
        excerpt, settings, psf = subject.excerpt(), self._settings(), None
        if self.psf.value is layer:
            raise ValueError(
                "The image is also chosen as the PSF. Pick the blurred layer as Image."
            )
        channel = subject.channel(excerpt)
        if self.psf.value is not None:
            psf = psf_in(self.psf.value, channel)[0]
        if channel is not None and settings.wavelength and len(settings.wavelength) > 1:
            settings = replace(settings, wavelength=settings.wavelength[channel : channel + 1])
        outlines = [] if shapes is None else outlines_on(self._viewer, shapes, layer, excerpt.plane)
        return Job(excerpt, outlines, settings, psf, subject.acquisition(excerpt))

    def _settings(self) -> Settings:
        return self.form.read(planes=self.subject.planes, per_frame=self.subject.per_frame.value)

    def _save(self) -> None:
        try:
            request = Request(self._settings(), self.subject.corrected_axes)
            psf = (None, "") if self.psf.value is None else psf_in(self.psf.value, None)
            if path := keeping.ask_to_save(self.native, "settings.json"):
                keeping.save(path, request, *psf)
                self.status.say(f'For a folder: prida deblur INPUT -o OUTPUT --settings "{path}"')
        except (ValueError, OSError) as error:
            self.status.complain(explain(error))

    def _load(self) -> None:
        if not (path := keeping.ask_to_load(self.native)):
            return
        try:
            request = Request.load(path)
            psf = request.psf and keeping.add_psf(self._viewer, request.psf)
        except ValueError as error:
            self.status.complain(str(error))
            return
        self._shown, self.psf.value = None, psf
        self.form.write(request.settings)
        self.subject.follow(request)
        self._set_running(self._running)
        self.status.say(f"Loaded {path.name}.")

    def _read_layer(self, _: Any = None) -> None:
        self.subject.refresh()
        self.form.suggest(self.subject.acquisition())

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
        lines, warnings = describe(pieces, presenter.source, job)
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
        if is_specimen(active) and active is not self.psf.value:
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
