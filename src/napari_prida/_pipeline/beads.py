"""The run that measures a PSF: from any image of beads to a `MeasuredPSF`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from .._progress import Progress, Run, within
from .._psf import kernels
from .._psf.acquisition import Acquisition
from .._psf.beads import report
from .._psf.beads.measure import measure
from .._psf.beads.recording import Recording
from .._psf.beads.report import Bead, MeasuredPSF
from .._psf.beads.selection import reasons_against, why_none
from .._psf.beads.spots import find_spots
from .._psf.computed import USUAL_STACK, psf_of
from .._psf.description import faults, sampling_warnings
from .._psf.microscope import completed
from .._psf.optics import Optics, Setup
from .._settings import Settings
from .image.axes import Layout, reorder
from .image.frames import as_array
from .memory import check_memory

BYTES = 40  # of memory for each voxel of a channel
NO_BEADS = "No bead stands out of the noise. Give bright, separate spots on a dark ground."
SIZE_UNKNOWN = "The beads' own size is still in the PSF. Give their diameter to take it out."


@dataclass(frozen=True, eq=False)
class _Channel:
    """In the order (Z, Y, X) or (Y, X). Places are in voxels, and widths in µm if that is known."""

    kernel: np.ndarray
    centres: np.ndarray
    reasons: list[str]
    widths: np.ndarray  # of each spot
    fwhm: np.ndarray
    ideal: np.ndarray | None
    optics: Optics | None
    notes: list[str]
    warnings: list[str]

    @property
    def used(self) -> np.ndarray:
        return self.centres[[not reason for reason in self.reasons]]


@dataclass(frozen=True, eq=False)
class BeadImage:
    """As the arguments of `measure_psf`. Of the `settings`, only the microscope's count."""

    image: Any
    settings: Settings
    axes: str | None = None
    diameter: float | None = None
    drop: Sequence[Sequence[float]] = ()
    acquisition: Acquisition = field(default_factory=Acquisition)

    def run(self) -> Run[MeasuredPSF]:
        array = as_array(self.image)
        layout = Layout.of(array.shape, self.axes)
        depth = max(layout.size("Z"), USUAL_STACK[0])
        span, count = (depth, *USUAL_STACK[1:])[-len(layout.solved) :], layout.size("C")
        setups = self.acquisition.with_settings(self.settings).setups(self.settings, count, span)
        self._check(layout, setups[0])
        dropped = [np.array(layout.to_solver(tuple(at), "A place to drop")) for at in self.drop]
        channels = []
        for number, setup in enumerate(setups):
            title = f"Channel {number}: " * (count > 1)
            yield Progress(number / count, f"{title}Finding the beads")
            index = tuple(
                slice(number, number + 1) if a == "C" else slice(None) for a in layout.axes
            )
            stack = reorder(np.asarray(array[index]), layout.axes, "SZYX")[: layout.colours]
            measuring = self._channel(stack.mean(axis=0, dtype=np.float32), setup, dropped)
            try:
                part = number / count, (number + 1) / count
                channels.append((yield from within(measuring, *part, title)))
            except ValueError as error:
                raise ValueError(f"{title}{error}") from None
        return replace(_gathered(channels, layout, setups[0]), _beads=self)

    def _check(self, layout: Layout, setup: Setup) -> None:
        if layout.size("T") > 1:
            raise ValueError("The beads have several time points. Give one, or name the axis Z.")
        if isinstance(self.diameter, bool) or not isinstance(self.diameter, Real | None):
            raise TypeError(f"bead_diameter is {self.diameter!r}. Give it in µm, such as 0.1.")
        if self.diameter is not None and not 0 <= self.diameter < math.inf:
            raise ValueError(f"bead_diameter is {self.diameter}. Give it in µm, such as 0.1.")
        if not setup.calibrated and (self.diameter or self.acquisition.optics):
            raise ValueError(
                f"To use the beads' diameter or the optics, give the voxel size in µm, along "
                f"{', '.join(layout.solved)}."
            )
        check_memory(BYTES * math.prod(map(layout.size, "SZYX")), "Crop the beads")

    def _channel(self, stack: np.ndarray, setup: Setup, dropped: list) -> Run[_Channel]:
        recording, ndim = Recording.of(stack), len(setup.shape)
        if not (spots := find_spots(recording)):
            raise ValueError(NO_BEADS)
        reasons = reasons_against(spots, recording, dropped)
        if not (kept := [number for number, reason in enumerate(reasons) if not reason]):
            raise ValueError(why_none(reasons))
        found = yield from measure(recording, spots, kept, setup, self.diameter or 0)
        kernel = found.kernel.reshape(found.kernel.shape[-ndim:])
        voxel = np.array(setup.voxel if setup.calibrated else np.ones(ndim))
        fwhm, ideal = report.fwhm_of(kernel) * voxel, None
        widths = np.array([spot.widths[-ndim:] for spot in spots])
        widths *= fwhm / np.median(widths[kept], axis=0)  # a Gaussian's is not the PSF's own
        optics = found.microscope.optics if found.microscope else None
        if setup.states_the_scale and setup.optics.wavelength:
            ideal = _ideal_fwhm(optics or setup.optics, voxel, np.ceil(fwhm / voxel))
        notes, warnings = report.sentences(reasons, fwhm, ideal, widths[kept], setup.calibrated)
        if optics:
            notes += faults(optics, True, found.errors)
            warnings += sampling_warnings(optics, voxel.tolist()) if ideal is not None else ()
            optics = replace(optics, wavelength=setup.optics.wavelength)
        notes += [SIZE_UNKNOWN] * (self.diameter is None)
        remarks = notes, [*found.warnings, *warnings]
        centres = found.centres[:, -ndim:]
        return _Channel(kernel, centres, reasons, widths, fwhm, ideal, optics, *remarks)


def _ideal_fwhm(optics: Optics, voxel: np.ndarray, measured: np.ndarray) -> np.ndarray:
    lens = completed(optics, optics.kind or "widefield")
    perfect = replace(lens, fill=None, falloff=None, specimen_index=None, defocus=None)
    perfect = replace(perfect, astigmatism=None, coma=None, trefoil=None, spherical=None)
    shape = (4 * measured.astype(int) + 5).tolist()
    return report.fwhm_of(psf_of(perfect, voxel.tolist(), shape)) * voxel


def _gathered(channels: list[_Channel], layout: Layout, setup: Setup) -> MeasuredPSF:
    """In the user's axes."""
    voxel = np.array(setup.voxel if setup.calibrated else np.ones(len(layout.solved)))

    def turned(values: Any) -> Any:
        if values is None:
            return None
        named = dict(zip(layout.solved, map(float, values), strict=True))
        return tuple(named.get(letter, 0.0) for letter in layout.spatial)

    def each(values: list) -> Any:
        return tuple(values) if "C" in layout.axes else values[0]

    first, notes, warnings = channels[0], [], []
    shifts = [report.shift_between(first.used, c.used, (c.fwhm / voxel)[-1]) for c in channels]
    shifts = [None if shift is None else shift * voxel for shift in shifts]
    for number, (channel, shift) in enumerate(zip(channels, shifts, strict=True)):
        own = list(channel.notes)
        if number and shift is not None:
            own.append(f"It lies {report.lengths(shift, setup.calibrated, '+')} from channel 0.")
        title = f"Channel {number}: " * (len(channels) > 1)
        notes += [title + note for note in own]
        warnings += [title + warning for warning in channel.warnings]
    frame = tuple(np.max([channel.kernel.shape for channel in channels], axis=0))
    framed = [
        reorder(kernels.reframe(c.kernel, frame), layout.solved, layout.spatial) for c in channels
    ]
    beads = (
        Bead(turned(centre), reason, turned(widths), number)
        for number, one in enumerate(channels)
        for centre, reason, widths in zip(one.centres, one.reasons, one.widths, strict=True)
    )
    return MeasuredPSF(
        kernel=np.array(each(framed), float),
        kernel_axes="C" * ("C" in layout.axes) + layout.spatial,
        voxel_size=setup.voxel if setup.calibrated else None,
        beads=tuple(beads),
        fwhm=each([turned(channel.fwhm) for channel in channels]),
        ideal_fwhm=each([turned(channel.ideal) for channel in channels]),
        optics=each([channel.optics for channel in channels]),
        shift=tuple(map(turned, shifts)) if "C" in layout.axes else None,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
