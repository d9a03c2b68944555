"""The Deblur widget."""

from dataclasses import dataclass, replace
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QTimer

from .._files.records import Request
from .._pipeline.excerpts import Job, Piece
from .._progress import Run, explain
from .._settings import Settings
from .layers.reading import is_kernel, is_specimen, outlines_on, psf_in, psf_voxel_in
from .layers.results import Presenter
from .parts import settings_files
from .parts.controls import LayerChoice, fold, group
from .parts.image_picker import ImagePicker
from .parts.panel import Panel
from .parts.settings_form import SettingsForm
from .parts.summary import describe

SLIDER_REST = 250  # milliseconds that the sharpness slider must rest before it acts


@dataclass(frozen=True, eq=False)
class _Shown:
    """The last result, kept so that its restoration can be redone."""

    presenter: Presenter
    pieces: list[Piece]
    layers: list[Image]


class DeblurWidget(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Run")
        viewer = self._viewer
        self._shown: _Shown | None = None
        self.form = form = SettingsForm()
        self.picker = picker = ImagePicker(viewer)
        self.image, self.regions = picker.image, picker.regions
        self.psf = LayerChoice(
            viewer,
            is_kernel,
            none="none: estimate it",
            label="PSF",
            tooltip="A measured PSF, a raw recording of beads, or an earlier kernel.",
        )
        self.levels = CheckBox(
            value=True,
            text="Add the pyramid's levels",
            tooltip="Add hidden layers that show how the estimate grew from coarse to fine.",
        )
        self.save_button = PushButton(text="Save…", tooltip="Save the settings, for prida deblur.")
        self.load_button = PushButton(text="Load…", tooltip="Load settings, or a run's record.")
        keeping_row = group(
            [self.save_button, self.load_button],
            layout="horizontal",
            labels=False,
            label="Settings",
        )
        known = [
            form.blur,
            self.psf,
            form.psf_voxel_size,
            form.optics,
            *form.microscope,
            form.refine,
        ]
        self._lay_out(
            [
                group([self.image, self.regions, form.kernel_size]),
                picker.stack_rows,
                fold("What I know of the blur", known, form.show_optics),
                fold("More settings", [*form.advanced, self.levels, keeping_row]),
                self.buttons,
                form.sharpness_row,
                self.status,
            ]
        )
        self._rest = QTimer(self.native, singleShot=True, interval=SLIDER_REST)
        self._rest.timeout.connect(self._restore_again)
        form.sharpness.changed.connect(lambda: self._rest.start())
        self.save_button.clicked.connect(self._save)
        self.load_button.clicked.connect(self._load)
        self.image.changed.connect(self._read_layer)
        self._listen(viewer.layers.selection.events.active, self._follow_selection)
        self._follow_selection()
        self._read_layer()

    def _prepare(self) -> tuple[Run[Any], list[Any]]:
        presenter = Presenter(self._viewer, self.image.value, self._job())
        self._shown = None
        return _restore(presenter, None), [presenter.source]

    def _job(self) -> Job:
        picker, layer, shapes = self.picker, self.image.value, self.regions.value
        picker.refresh()
        excerpt, settings, psf = picker.excerpt(), self._settings(), None
        if self.psf.value is layer:
            raise ValueError(
                "The image is also chosen as the PSF. Pick the blurred layer as Image."
            )
        channel = picker.channel(excerpt)
        if self.psf.value is not None:
            psf = psf_in(self.psf.value, channel)[0]
            voxel = settings.psf_voxel_size or psf_voxel_in(self.psf.value)
            settings = replace(settings, psf_voxel_size=voxel)
        if channel is not None and settings.wavelength and len(settings.wavelength) > 1:
            settings = replace(settings, wavelength=settings.wavelength[channel : channel + 1])
        outlines = [] if shapes is None else outlines_on(self._viewer, shapes, layer, excerpt.plane)
        return Job(excerpt, outlines, settings, psf, picker.acquisition(excerpt))

    def _settings(self) -> Settings:
        return self.form.read(planes=self.picker.planes, per_frame=self.picker.per_frame.value)

    def _save(self) -> None:
        try:
            request = Request(self._settings(), self.picker.corrected_axes)
            if path := settings_files.ask_to_save(self.native, "settings.json"):
                settings_files.save(path, request, self.psf.value)
                self.status.say(f'For a folder: prida deblur INPUT -o OUTPUT --settings "{path}"')
        except (ValueError, OSError) as error:
            self.status.complain(explain(error))

    def _load(self) -> None:
        if not (path := settings_files.ask_to_load(self.native)):
            return
        try:
            request = Request.load(path)
            psf = request.psf and settings_files.add_psf(self._viewer, request.psf)
        except ValueError as error:
            self.status.complain(str(error))
            return
        self._shown, self.psf.value = None, psf
        self.form.write(request.settings)
        self.picker.follow(request)
        self._update_controls()
        self.status.say(f"Loaded {path.name}.")

    def _read_layer(self, _: Any = None) -> None:
        self.picker.refresh()
        self.form.suggest(self.picker.acquisition())

    def _restore_again(self) -> None:
        if (shown := self._shown) is not None:
            job, source = shown.presenter.job, shown.presenter.source
            job = replace(job, settings=replace(job.settings, sharpness=self.form.sharpness.value))
            run = _restore(replace(shown.presenter, job=job), shown.pieces)
            self._start(run, [source, *shown.layers])

    def _show(self, result: tuple[Presenter, list[Piece]]) -> None:
        presenter, pieces = result
        job = presenter.job
        if self._shown is None:
            layers = presenter.show(pieces, self.levels.value)
            self.image.value = presenter.source
        else:
            layers = self._shown.layers
            presenter.update(layers, pieces)
        adjustable = job.settings.method == "auto" and (
            job.settings.preset == "auto" or not job.blind
        )
        self._shown = _Shown(presenter, pieces, layers) if adjustable else None
        lines, warnings = describe(pieces, presenter.source, job)
        self.status.say(*lines, warnings=warnings)

    def _update_controls(self) -> None:
        super()._update_controls()
        self.form.sharpness_row.visible = self._shown is not None or self.form.sharpness.value != 0

    def _follow_selection(self, _: Any = None) -> None:
        active = self._viewer.layers.selection.active
        if is_specimen(active) and active is not self.psf.value:
            self.image.reset_choices()
            self.image.value = active

    def _on_removed(self, event: Any) -> None:
        if (shown := self._shown) and event.value in (shown.presenter.source, *shown.layers):
            self._shown = None
        super()._on_removed(event)
        self._update_controls()


def _restore(
    presenter: Presenter, earlier: list[Piece] | None
) -> Run[tuple[Presenter, list[Piece]]]:
    return presenter, (yield from presenter.job.run(earlier))
