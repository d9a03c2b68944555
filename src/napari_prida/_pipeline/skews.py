"""From what a user or a file says of a skew to the geometry of a stack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._estimate.skew import directed
from .._model.boxes import whole_box
from .._model.geometry import Skew, slid
from .._model.optics.acquisition import Acquisition
from .image.frames import Frames
from .surveys import window_around

MOST_CHANNELS = 3  # that the direction is found on
UNCLEAR = (
    "The direction of the skew could not be told clearly from this stack, and {} was used. Check "
    "the result in an XZ or YZ view, and state the direction if it is wrong."
)
CONTRADICTED = (
    "The direction of the skew was stated as {}, but the stack slides along {}. Leave the "
    "direction to be found."
)


def stated_skew(known: Acquisition) -> Skew | None:
    """The direction may still be "auto"."""
    if not known.skew:
        return None
    if not all(known.voxel_size):
        raise ValueError(
            "A skew needs the voxel size: the stage's step, and the pixel along Y and X. Give it."
        )
    return Skew(known.skew, known.skew_direction or "auto", known.voxel_size)  # type: ignore[arg-type]


def found_skew(skew: Skew, images: Sequence[Frames]) -> tuple[Skew, tuple[str, ...]]:
    """The skew with its direction, and any doubt about that. All the `images` share it."""
    stacks: list[np.ndarray] = []
    for frames in images:
        for channel in frames.positions("C" * ("C" in frames.layout.axes)):
            if len(stacks) < MOST_CHANNELS:
                shared = frames.positions(frames.layout.outer.replace("C", ""), channel)
                position, box = frames.richest(shared)
                stacks.append(frames.grey(position, window_around(box, frames.region.shape)))
    found, clear = directed(skew, stacks)
    if skew.direction == "auto":
        return found, () if clear else (UNCLEAR.format(found.direction),)
    wrong = clear and found != skew
    return skew, (CONTRADICTED.format(skew.direction, found.direction),) if wrong else ()


def upright(known: Acquisition, skew: Skew) -> Acquisition:
    return replace(known, voxel_size=skew.upright_voxel, skew=None)  # type: ignore[arg-type]


def deskewed(stack: np.ndarray, skew: Skew, fill: float, box: tuple | None = None) -> np.ndarray:
    """A `box` of the upright volume that holds a (z, y, x) stack, or all of it."""
    shape = skew.deskewed_shape(stack.shape)
    slices, *lateral = box or whole_box(shape)
    volume = np.full([span.stop - span.start for span in (slices, *lateral)], fill, np.float32)
    for plane, z in zip(volume, range(slices.start, slices.stop), strict=True):
        place = skew.place(z, shape[0])
        corner = place.round().astype(int)
        spans = [
            (max(span.start - at, 0), min(span.stop - at, size))
            for span, at, size in zip(lateral, corner, stack.shape[1:], strict=True)
        ]
        if all(low < high for low, high in spans):
            read = [slice(max(low - 8, 0), high + 8) for low, high in spans]
            pixels = np.asarray(stack[z, read[0], read[1]], np.float32)
            moved = slid(np.nan_to_num(pixels, posinf=0, neginf=0), place - corner)
            moved = np.where(np.isfinite(pixels), moved.clip(np.nanmin(pixels, initial=0)), pixels)
            source = (
                slice(a - r.start, b - r.start) for (a, b), r in zip(spans, read, strict=True)
            )
            target = (
                slice(a + at - span.start, b + at - span.start)
                for (a, b), at, span in zip(spans, corner, lateral, strict=True)
            )
            plane[tuple(target)] = moved[tuple(source)]
    return volume
