"""A measured PSF, and its figures in a facility manager's words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from ..._model.displacements import Move
from ..description import half_width
from .selection import counted

FEW = 3  # beads: fewer say nothing of the field, and a flaw in one would go unseen
FINE = 4  # samples for each voxel, in a profile
WIDE = 1.5  # times the theoretical FWHM, which earns a warning


@dataclass(frozen=True)
class Bead:
    """One bright spot in the recording.

    Attributes
    ----------
    position : tuple of float
        In voxels, along the input's spatial axes in their order.
    rejected : str
        Why it was left out: "touching", "cut off", "clumped", "saturated", "faint" or "dropped".
        Empty if it was used.
    fwhm : tuple of float
        Its own, in the units and the order of `MeasuredPSF.fwhm`.
    channel : int
    """

    position: tuple[float, ...]
    rejected: str
    fwhm: tuple[float, ...]
    channel: int = 0


@dataclass(frozen=True, eq=False)
class MeasuredPSF:
    """A PSF that was measured from beads. `deconvolve` takes it, or its `kernel`.

    With a C axis, `kernel` gains a leading axis, and `fwhm`, `ideal_fwhm`, `optics` and `shift`
    have an entry for each channel. Lengths are in µm, or in voxels if their size is unknown.

    Attributes
    ----------
    kernel : ndarray
        Non-negative, centred and summing to 1, without the beads' own size.
    kernel_axes : str
        The letters of its axes.
    voxel_size : tuple of float or None
        As (Z, Y, X) or (Y, X), in µm.
    beads : tuple of Bead
        All that were found, whether used or not.
    fwhm : tuple of float
        The kernel's full width at half maximum along each spatial axis.
    ideal_fwhm : tuple of float or None
        That of a perfect lens with the stated optics, in the same pixels.
    optics : Optics or None
        The stated optics, with the aberrations that were fitted.
    shift : tuple of float or None
        How far a bead in the middle of the field lies from its place in the first channel. It is
        not part of `kernel`. ``register=True`` undoes it, with the magnification and the rotation.
    notes, warnings : tuple of str
        The figures, and reasons for caution, in plain sentences.
    """

    kernel: np.ndarray
    kernel_axes: str
    voxel_size: tuple[float, ...] | None
    beads: tuple[Bead, ...]
    fwhm: tuple
    ideal_fwhm: tuple | None
    optics: Any
    shift: tuple | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _beads: Any = field(default=None, repr=False)  # what it was measured from
    _chromatic: tuple = field(default=(), repr=False)  # each channel's `Move`, about the middle


def fwhm_of(kernel: np.ndarray) -> np.ndarray:
    """The FWHM in voxels, through the brightest one, or the middle of a flat top."""
    top = np.argwhere(kernel > 0.9 * kernel.max())
    peak = tuple(top[np.square(top - top.mean(axis=0)).sum(axis=1).argmin()])
    widths = []
    for axis in range(kernel.ndim):
        line = np.pad(kernel[(*peak[:axis], slice(None), *peak[axis + 1 :])], 2)
        widths.append(half_width(ndimage.zoom(line, FINE, mode="grid-constant", grid_mode=True)))
    return np.array(widths) / FINE


def described_move(move: Move, shape: tuple[int, ...], voxel: Sequence[float] | None) -> str:
    """How far a channel lies from the first, in the middle of a field of this `shape`."""
    shift = move.shift_at(complex(shape[-1] - 1, shape[-2] - 1) / 2)[-len(shape) :]
    calibrated = len(voxel or ()) >= len(shape)
    shift = shift * voxel[-len(shape) :] if voxel and calibrated else shift
    words = f"{lengths(shift, calibrated, '+')} from it along {', '.join('XYZ'[: len(shape)])}"
    if move.factor == 1:
        return words
    return f"{words}, magnified by {abs(move.factor) - 1:+.2%} and turned by {move.degrees:+.2f}°"


def lengths(values: Sequence[float] | np.ndarray, calibrated: bool, sign: str = "") -> str:
    """Given as (Z, Y, X) or (Y, X), and written as microscopists do, from X to Z."""
    shown = (
        f"{1e3 * v:{sign}.0f}" if calibrated else f"{v:{sign}.{2 if sign else 1}f}"
        for v in values[::-1]
    )
    return f"{' × '.join(shown)} {'nm' if calibrated else 'pixels'}"


def sentences(
    reasons: Sequence[str],
    fwhm: np.ndarray,
    ideal: np.ndarray | None,
    each: np.ndarray,
    calibrated: bool,
) -> tuple[list[str], list[str]]:
    """Notes and warnings. `each` holds the FWHM of every bead that was used."""
    theory = "" if ideal is None else f" A perfect lens would give {lengths(ideal, calibrated)}."
    notes = [
        beads_used(reasons),
        f"The FWHM is {lengths(fwhm, calibrated)} along {', '.join('XYZ'[: len(fwhm)])}.{theory}",
    ]
    warnings = []
    if len(each) >= FEW:
        low, high = (
            lengths(quantile, calibrated) for quantile in np.quantile(each, (0.1, 0.9), axis=0)
        )
        notes.append(f"Over the field, eight beads in ten lie between {low} and {high}.")
    else:
        warnings.append("So few beads can't be told from clumps. Measure a field of several.")
    if ideal is not None and (fwhm > WIDE * ideal).any():
        warnings.append(
            "The PSF is much wider than a perfect lens's. Check the immersion, the coverslip and "
            "the beads' diameter."
        )
    return notes, warnings


def beads_used(reasons: Sequence[str]) -> str:
    used, left_out = list(reasons).count(""), counted(reasons)
    return f"Used {used} bead{'' if used == 1 else 's'}" + (
        f". Left out: {left_out}." if left_out else "."
    )
