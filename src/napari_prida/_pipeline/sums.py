"""The light inside drawn shapes, with its error."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._diagnose.uncertainty import error_of_sum
from .._model.boxes import grow
from .._progress import Progress, Run
from .excerpts import Excerpt
from .image.outlines import Outline

AROUND = 96  # pixels around a shape, in which places like it are sought


class Sum(NamedTuple):
    name: str
    voxels: int
    total: float
    error: float


def sums_in(
    outlines: Sequence[Outline], sharp: Excerpt, deviation: Any, changes: Sequence[Any]
) -> Run[list[Sum]]:
    """The other arrays are shaped as `sharp`'s data. A shape extends through what it spans."""
    found: list[Sum] = []
    for outline in outlines:
        yield Progress(len(found) / len(outlines), "Summing")
        box, inside = outline.rasterise(sharp.plane_shape)
        window = grow(box, AROUND, sharp.plane_shape)
        mask = np.zeros(sharp.plane_shape, bool)
        mask[box] = inside
        image, spread, *moved = (
            np.asarray(array[sharp.box(window)], np.float32)
            for array in (sharp.data, deviation, *changes)
        )
        shape = [n if dim in sharp.plane else 1 for dim, n in enumerate(image.shape)]
        mask = mask[window].reshape(shape) & np.isfinite(image)
        total, error = image[mask].sum(dtype=float), error_of_sum(spread, np.array(moved), mask)
        found.append(Sum(outline.name, int(mask.sum()), float(total), error))
    return found
