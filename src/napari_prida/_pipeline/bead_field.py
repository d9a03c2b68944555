"""From beads all over the field to a PSF for each part of it."""

import math
from dataclasses import replace

import numpy as np

from .._estimate.beads.report import MeasuredPSF
from .._model.optics.fields import KernelGrid
from .._progress import Run, within
from .beads import BeadImage
from .given_psf import kernels_from
from .image.axes import Layout
from .image.frames import Frames, as_array

BEADS_FOR_EACH = 3  # part, on average
MOST_PARTS = {2: 5, 3: 3}  # along each axis
WINDOW = 0.75  # of a part's size, to each side of its middle
TOO_FEW = (
    "To let the PSF vary, give a field of at least {} usable beads as the PSF. This one has {}. Or "
    "turn varying off, or leave the PSF out."
)


def grids_from(beads: BeadImage, frames: Frames, ratios: np.ndarray) -> Run[list[KernelGrid]]:
    """One for each channel. The beads span the same field of view as the whole image."""
    array, layout, size = as_array(beads.image), frames.layout, frames.region.shape
    own = Layout.of(array.shape, beads.axes)
    whole = yield from beads.run()
    usable = sum(not bead.rejected for bead in whole.beads) // own.size("C")
    if (count := min(math.isqrt(usable // BEADS_FOR_EACH), MOST_PARTS[len(size)])) < 2:
        raise ValueError(TOO_FEW.format(4 * BEADS_FOR_EACH, usable))
    middles, parts = (np.arange(count) + 0.5) / count, []
    for number, (row, column) in enumerate(np.ndindex(count, count)):
        window = {"Y": float(middles[row]), "X": float(middles[column])}
        measuring = _part(beads, own, window, WINDOW / count, whole)
        psf = yield from within(measuring, 0, 0, f"Part {number + 1} of {count**2}: ")
        parts.append((yield from kernels_from(psf.kernel, layout, size, ratios)))
    rows, columns = (
        middles * layout.size(letter) - 0.5 - span.start
        for letter, span in zip("YX", frames.region.window[-2:], strict=True)
    )
    return [
        KernelGrid.of(rows, columns, [kernel.kernel for kernel in each])
        for each in zip(*parts, strict=True)
    ]


def _part(
    beads: BeadImage, layout: Layout, middle: dict[str, float], reach: float, whole: MeasuredPSF
) -> Run[MeasuredPSF]:
    """One with no usable bead gets the PSF of the `whole`."""
    box = {
        letter: slice(*(round(max(at + by, 0) * layout.size(letter)) for by in (-reach, reach)))
        for letter, at in middle.items()
    }
    corner = [box[letter].start if letter in box else 0 for letter in layout.spatial]
    image = as_array(beads.image)[tuple(box.get(letter, slice(None)) for letter in layout.axes)]
    drop = [np.subtract(place, corner).tolist() for place in beads.drop]
    try:
        return (yield from replace(beads, image=image, drop=drop).run())
    except ValueError:
        return whole
