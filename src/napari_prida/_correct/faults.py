"""The faults that run through a whole frame, so that all its tiles are corrected alike."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._model.image import MaskedImage
from .._model.noise import Noise
from .._model.patches import richest_box
from . import slice_gains, slice_shifts
from .camera import Calibration, Pattern
from .slice_gains import Blocks

WATCHED = 224  # pixels across the part in which displacements are measured


@dataclass(frozen=True, eq=False)
class Faults:
    """Slice z holds `zero` + gains[z] · (light + offsets[z]), displaced by shifts[z].

    Even rows lie `phase` pixels further along X than odd ones. Nothing is known of a `lost` slice.
    `calibration` and `warm` are of the part that is being corrected. `sizes` names what was found.
    """

    zero: float = 0.0
    gains: np.ndarray | None = None
    offsets: np.ndarray | None = None
    lost: np.ndarray | None = None
    shifts: np.ndarray | None = None
    phase: float = 0.0
    pattern: Pattern | None = None
    calibration: Calibration | None = None
    warm: np.ndarray | None = None  # as other frames show them
    widefield: "Faults | None" = None  # the same, if the microscope turns out to be widefield
    sizes: dict[str, float] = field(default_factory=dict)

    def having(self, name: str, size: float, **fields: object) -> "Faults":
        return replace(self, sizes=self.sizes | {name: float(size)}, **fields)  # type: ignore[arg-type]

    def times(self, name: str, size: float, gains: np.ndarray) -> "Faults":
        """The faults with a further gain for each slice, or one for them all."""
        offsets = None if self.offsets is None else self.offsets / gains
        both = gains if self.gains is None else self.gains * gains
        return self.having(name, size, gains=both, offsets=offsets)


def of_the_camera(image: MaskedImage, noise: Noise, corrects: Callable[[str], bool]) -> Faults:
    if image.ndim == 2:
        return Faults()
    faults = Faults(Blocks.of(image, noise).zero)
    if corrects("camera-pattern") and (pattern := Pattern.of(image, noise, faults.zero)):
        return faults.having(*pattern.size, pattern=pattern)
    return faults


def of_the_scanner(faults: Faults, image: MaskedImage, top: int) -> Faults:
    """`image` begins at row `top` of its frame."""
    box = richest_box(image, (32, 2 * WATCHED, 2 * WATCHED)[-image.ndim :])
    phase = slice_shifts.scan_phase(image.crop(box)) * (-1) ** (top + box[-2].start)
    return faults.having("scan-phase", abs(phase), phase=phase) if phase else faults


def of_the_slices(
    faults: Faults, stack: MaskedImage, noise: Noise, corrects: Callable[[str], bool]
) -> Faults:
    """`stack` has all of the frame's slices."""
    count, kept = len(stack.pixels), np.flatnonzero(stack.known.any(axis=(1, 2)))
    if len(kept) < 2:
        return faults

    def everywhere(values: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda own: np.interp(range(count), kept, own), 0, values)

    if (bands := slice_gains.spoiled_rows(stack, faults.zero)).any():
        stack = replace(stack, known=stack.known & ~bands[..., None])
    blocks = Blocks.of(stack.among(kept), noise)
    if corrects("flicker") and (lost := slice_gains.lost_slices(blocks)).any():
        faults = faults.having("lost", lost.sum(), lost=np.isin(range(count), kept[lost]))
        blocks = Blocks.of(stack.among(kept := kept[~lost]), noise)
    faults, stack = replace(faults, zero=blocks.zero), stack.among(kept)
    if corrects("flicker") and (found := slice_gains.flicker(blocks)):
        gains, offsets = map(everywhere, found)
        faults = faults.having("flicker", np.abs(gains - 1).max(), gains=gains, offsets=offsets)
        blocks = blocks.over(found[0])
    if corrects("vibration"):
        watched = stack.crop(richest_box(stack, (count, WATCHED, WATCHED)))
        if (shifts := slice_shifts.vibration(watched)).any():
            faults = faults.having(
                "vibration", np.hypot(*shifts.T).max(), shifts=everywhere(shifts)
            )
    if corrects("depth-fading"):
        gains = everywhere(slice_gains.fading(blocks))
        return faults.times("depth-fading", 1 - gains.min(), gains)
    (rate, left), widefield = slice_gains.bleaching(blocks, stack), faults
    if faults.gains is not None:  # the contrast shows only the quick part of a flicker
        largest = np.abs(faults.gains * everywhere(left) - 1).max()
        widefield = replace(faults, offsets=None).times("flicker", largest, everywhere(left))
    if rate and corrects("bleaching"):
        gains = np.exp(rate * np.linspace(-0.5, 0.5, len(kept)))
        widefield = widefield.times("bleaching", np.expm1(rate), everywhere(gains))
    return faults if widefield is faults else replace(faults, widefield=widefield)
