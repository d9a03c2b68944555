"""From a user's dark and flat images to the calibration of each channel."""

import numpy as np
from numpy.typing import ArrayLike

from .._correct.camera import Calibration
from .._model.boxes import Box
from .image.axes import Layout

DEAD = 0.05  # of the flat's usual value: a darker pixel saw nothing
NO_DARK = (
    "A flat image was given without a dark one, so the camera's offset was taken for light. Give "
    "a dark image too, unless the offset is 0."
)


def calibrations(
    dark: ArrayLike | None, flat: ArrayLike | None, layout: Layout, field: tuple, window: Box
) -> list[Calibration | None]:
    """`field` is the size of the camera's whole image along Y and X, and `window` a part of it."""
    if dark is None and flat is None:
        return [None] * layout.size("C")
    darks, flats = (_planes(*pair, layout, field) for pair in (("dark", dark), ("flat", flat)))
    found: list[Calibration | None] = []
    for own_dark, own_flat in zip(darks, flats, strict=True):
        sizes = {} if own_dark is None else {"dark": max(float(own_dark.std()), 1e-9)}
        offsets = np.zeros(field, np.float32) if own_dark is None else own_dark
        gains = np.ones(field, np.float32) if own_flat is None else own_flat - offsets
        if not (usual := np.median(gains)) > 0:
            raise ValueError("The flat image is no brighter than the dark one. Are they swapped?")
        gains = np.where(alive := gains > DEAD * usual, gains / gains[alive].mean(), 0)
        sizes |= {} if own_flat is None else {"flat": max(float(gains[alive].std()), 1e-9)}
        found.append(Calibration(offsets, gains, float(offsets.mean()), sizes).crop(window))
    return found


def _planes(name: str, image: ArrayLike | None, layout: Layout, field: tuple) -> list:
    """One plane for each channel. Several exposures are averaged."""
    count = layout.size("C")
    if image is None:
        return [None] * count
    values = np.asarray(image)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"The {name} image holds {values.dtype} values. Give an array of numbers.")
    if layout.axes.index("X") < layout.axes.index("Y") and values.ndim > 1:
        values = values.swapaxes(-2, -1)
    if values.shape[-2:] != tuple(field) or not values.size:
        raise ValueError(
            f"The {name} image has shape {np.shape(image)}, but the image's planes are "
            f"{field[0]}×{field[1]} pixels. Record it with the same binning and crop."
        )
    own = values.ndim > 2 and len(values) == count
    planes = values.reshape(count if own else 1, -1, *field).mean(axis=1, dtype=float)
    if not np.isfinite(planes).all():
        raise ValueError(f"The {name} image has pixels that are not finite. Give it as recorded.")
    return [*planes.astype(np.float32)] * (1 if own else count)
