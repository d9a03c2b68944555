"""The run that measures a PSF: from any image of beads to a `MeasuredPSF`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from .._correct.registration import fitted_move, paired
from .._estimate.beads import report
from .._estimate.beads.measure import measure
from .._estimate.beads.recording import Recording, is_raw
from .._estimate.beads.report import Bead, MeasuredPSF
from .._estimate.beads.selection import reasons_against, why_none
from .._estimate.beads.spots import find_spots
from .._estimate.description import faults, sampling_warnings
from .._model import kernels
from .._model.displacements import Move
from .._model.optics.acquisition import Acquisition
from .._model.optics.computed import USUAL_STACK, psf_of
from .._model.optics.microscope import Microscope
from .._model.optics.optics import Optics
from .._progress import Progress, Run, in_turn, titled, within
from .._settings import Settings
from .image.axes import Layout, reorder
from .image.frames import Frames, as_array
from .image.regions import Region
from .memory import check_memory
from .skews import deskewed, found_skew, stated_skew, upright

BYTES = 40  # of memory for each voxel of a channel
PARTNERS = 5  # FWHMs: the furthest that a bead lies from itself in another channel
LAID_UPRIGHT = "The beads were deskewed, so the PSF is upright. It suits skewed stacks too."
NO_BEADS = "No bead stands out of the noise. Give bright, separate spots on a dark background."
SIZE_UNKNOWN = "The beads' own size is still in the PSF. Give their diameter to take it out."


@dataclass(frozen=True, eq=False)
class _Channel:
    """One channel's beads, as (Z, Y, X) or (Y, X). Places are in voxels, and widths in µm."""

    kernel: np.ndarray
    centres: np.ndarray
    reasons: list[str]
    widths: np.ndarray  # of each spot
    fwhm: np.ndarray
    ideal: np.ndarray | None
    optics: Optics | None
    notes: list[str]
    warnings: list[str]
    recorded: np.ndarray | None = None  # the centres in a skewed stack's own voxels

    @property
    def used(self) -> np.ndarray:
        return self.centres[[not reason for reason in self.reasons]]


@dataclass(frozen=True, eq=False)
class BeadImage:
    """The arguments of `measure_psf`. Of the `settings`, only the microscope's count."""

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
        known = self.acquisition.with_settings(self.settings)
        if skew := stated_skew(known) if layout.solved == "ZYX" else None:
            skew, _ = found_skew(skew, [Frames(array, layout, Region.of(None, layout, 0))])
        microscopes = (upright(known, skew) if skew else known).microscopes(
            self.settings, count, span
        )
        self._check(layout, microscopes[0])
        dropped = [np.array(layout.to_solver(tuple(at), "A place to drop")) for at in self.drop]

        def measured(number: int, stated: Microscope) -> Run[_Channel]:
            yield Progress(0, "Finding the beads")
            index = (slice(number, number + 1) if a == "C" else slice(None) for a in layout.axes)
            stack = reorder(np.asarray(array[(*index,)]), layout.axes, "SZYX")[: layout.colours]
            grey = stack.mean(axis=0, dtype=np.float32)
            if skew is None:
                return (yield from self._channel(grey, stated, dropped))

            def places(at: np.ndarray) -> np.ndarray:
                return np.array([0, *skew.place(at[0], len(grey))])

            upright_dropped = [at + places(at) for at in dropped]
            found = yield from self._channel(deskewed(grey, skew, np.nan), stated, upright_dropped)
            return replace(found, recorded=np.array([at - places(at) for at in found.centres]))

        titles = [f"Channel {number}" for number in range(count)] if count > 1 else [""]
        channels = yield from in_turn(
            [*map(titled, titles, map(measured, range(count), microscopes))]
        )
        psf = _gathered(channels, layout, microscopes[0])
        return replace(psf, notes=psf.notes + (LAID_UPRIGHT,) * bool(skew), _beads=self)

    def _check(self, layout: Layout, stated: Microscope) -> None:
        if layout.size("T") > 1:
            raise ValueError("The beads have several time points. Give one, or name the axis Z.")
        if isinstance(self.diameter, bool) or not isinstance(self.diameter, Real | None):
            raise TypeError(f"bead_diameter is {self.diameter!r}. Give it in µm, such as 0.1.")
        if self.diameter is not None and not 0 <= self.diameter < math.inf:
            raise ValueError(f"bead_diameter is {self.diameter}. Give it in µm, such as 0.1.")
        if not stated.geometry.calibrated and (self.diameter or self.acquisition.optics):
            raise ValueError(
                f"To use the beads' diameter or the optics, give the voxel size in µm, along "
                f"{', '.join(layout.solved)}."
            )
        check_memory(BYTES * math.prod(map(layout.size, "SZYX")), "Crop the beads")

    def _channel(self, stack: np.ndarray, stated: Microscope, dropped: list) -> Run[_Channel]:
        recording, ndim = Recording.of(stack), len(stated.geometry.shape)
        if not (spots := find_spots(recording)):
            raise ValueError(NO_BEADS)
        reasons = reasons_against(spots, recording, dropped)
        if not (kept := [number for number, reason in enumerate(reasons) if not reason]):
            raise ValueError(why_none(reasons))
        found = yield from measure(recording, spots, kept, stated, self.diameter or 0)
        kernel = found.kernel.reshape(found.kernel.shape[-ndim:])
        voxel = np.array(stated.voxel if stated.geometry.calibrated else np.ones(ndim))
        fwhm, ideal = report.fwhm_of(kernel) * voxel, None
        widths = np.array([spot.widths[-ndim:] for spot in spots])
        widths *= fwhm / np.median(widths[kept], axis=0)  # a Gaussian's is not the PSF's own
        optics = found.microscope.optics if found.microscope else None
        if stated.states_the_scale and stated.optics.wavelength:
            lens = replace(stated, optics=optics or stated.optics).completed()
            ideal = _ideal_fwhm(lens.optics, voxel, np.ceil(fwhm / voxel))
        notes, warnings = report.sentences(
            reasons, fwhm, ideal, widths[kept], stated.geometry.calibrated
        )
        if optics:
            notes += faults(optics, True, found.errors)
            warnings += sampling_warnings(optics, voxel.tolist()) if ideal is not None else ()
            optics = replace(optics, wavelength=stated.optics.wavelength)
        notes += [SIZE_UNKNOWN] if self.diameter is None else []
        remarks = notes, [*found.warnings, *warnings]
        centres = found.centres[:, -ndim:]
        return _Channel(kernel, centres, reasons, widths, fwhm, ideal, optics, *remarks)


def moves_in_raw(psf: np.ndarray, axes: str) -> Run[tuple[Move | None, ...]]:
    """The chromatic shift in a PSF that is a raw field of beads. Lone ones may be cropped apart."""
    if "C" not in axes or len(psf) < 2 or not is_raw(reorder(psf, axes, "ZYX")):
        return ()
    measured = yield from within(BeadImage(psf, Settings(), axes).run(), 0, 0, "PSF: ")
    return measured._chromatic if len(measured.beads) >= report.FEW * len(psf) else ()


def _ideal_fwhm(lens: Optics, voxel: np.ndarray, measured: np.ndarray) -> np.ndarray:
    perfect = replace(lens, fill=None, falloff=None, specimen_index=None, defocus=None)
    perfect = replace(perfect, astigmatism=None, coma=None, trefoil=None, spherical=None)
    shape = (4 * measured.astype(int) + 5).tolist()
    return report.fwhm_of(psf_of(perfect, voxel.tolist(), shape)) * voxel


def _gathered(channels: list[_Channel], layout: Layout, stated: Microscope) -> MeasuredPSF:
    """The channels' PSFs together, in the user's axes."""
    voxel = np.array(stated.voxel if stated.geometry.calibrated else np.ones(len(layout.solved)))

    def turned(values: Any) -> Any:
        if values is None:
            return None
        named = dict(zip(layout.solved, map(float, values), strict=True))
        return tuple(named.get(letter, 0.0) for letter in layout.spatial)

    def each(values: list) -> Any:
        return tuple(values) if "C" in layout.axes else values[0]

    first, notes, warnings = channels[0], [], []
    shape = tuple(map(layout.size, layout.solved))
    centre = complex(shape[-1] - 1, shape[-2] - 1) / 2
    pairs = (paired(first.used, c.used, PARTNERS * (c.fwhm / voxel)[-1]) for c in channels[1:])
    moves = [Move(), *(fitted_move(at, by, np.ones(len(at))) for at, by in pairs)]
    shifts = [move and move.shift_at(centre)[-len(shape) :] * voxel for move in moves]
    for number, (channel, move) in enumerate(zip(channels, moves, strict=True)):
        own, lengths = list(channel.notes), stated.voxel if stated.geometry.calibrated else None
        if number and move:
            own.append(f"Against channel 0, it lies {report.described_move(move, shape, lengths)}.")
        title = f"Channel {number}: " if len(channels) > 1 else ""
        notes += [title + note for note in own]
        warnings += [title + warning for warning in channel.warnings]
    framed = kernels.stacked([channel.kernel for channel in channels])
    beads = (
        Bead(turned(centre), reason, turned(widths), number)
        for number, channel in enumerate(channels)
        for centre, reason, widths in zip(
            channel.centres if channel.recorded is None else channel.recorded,
            channel.reasons,
            channel.widths,
            strict=True,
        )
    )
    return MeasuredPSF(
        kernel=np.array(each([reorder(k, layout.solved, layout.spatial) for k in framed]), float),
        kernel_axes=("C" if "C" in layout.axes else "") + layout.spatial,
        voxel_size=stated.voxel if stated.geometry.calibrated else None,
        beads=tuple(beads),
        fwhm=each([turned(channel.fwhm) for channel in channels]),
        ideal_fwhm=each([turned(channel.ideal) for channel in channels]),
        optics=each([channel.optics for channel in channels]),
        shift=tuple(map(turned, shifts)) if "C" in layout.axes else None,
        notes=tuple(notes),
        warnings=tuple(warnings),
        _chromatic=tuple(move and Move.by(move.shift_at(centre), move.factor) for move in moves),
    )
