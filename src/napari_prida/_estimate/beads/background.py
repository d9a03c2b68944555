"""The light in a recording that comes from no bead."""

import numpy as np
from scipy import ndimage

CURVED = 30.0  # the χ² that a curved background must gain over a flat one
COARSE = 4  # pixels that are averaged before the uneven part is smoothed


def fitted_plane(stack: np.ndarray, used: np.ndarray, curved: bool = False) -> np.ndarray:
    """The tilted plane through the `used` voxels, alike in every slice. Outliers don't sway it."""
    where = np.flatnonzero(used := np.broadcast_to(used, stack.shape))
    z, y, x = np.unravel_index(where[:: where.size // 20_000 | 1], used.shape)
    middle = y.mean(), x.mean()

    def terms(rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
        down, across = rows - middle[0], columns - middle[1]
        return [
            1 + 0 * down,
            down,
            across,
            *([down**2, across**2, down * across] if curved else []),
        ]

    values, design = stack[z, y, x], np.stack(terms(y, x), 1)
    near = np.ones(len(values), bool)
    for _ in range(3):
        amounts = np.linalg.lstsq(design[near], values[near])[0]
        errors = np.abs(values - design @ amounts)
        near = errors <= 3 * np.quantile(errors, 0.75)
    everywhere = terms(*np.ogrid[: stack.shape[1], : stack.shape[2]])
    return np.array(sum(map(np.multiply, amounts, everywhere)), np.float32)


def remove_background(rest: np.ndarray, known: np.ndarray, far: np.ndarray, reach: int) -> None:
    """Subtract the background in place, judged by the columns that are `far` from any bead.

    It is a plane or a bowl, whatever is uneven over more than `reach` pixels, and a level for each
    slice, as from bleaching or a lamp's flicker.
    """
    counts = known.sum(axis=0)
    far = far & (counts > 0)
    if not far.any():
        return
    mean = rest.sum(axis=0, where=known) / np.maximum(counts, 1).astype(np.float32)
    background, bowl = (fitted_plane(mean[None], far[None], curved) for curved in (False, True))
    flat_error, bowl_error = (
        np.square(mean - surface)[far].mean() for surface in (background, bowl)
    )
    if (flat_error - bowl_error) * far.sum() > CURVED * bowl_error and far.sum() > 200:
        background = bowl
    if max(mean.shape) > 4 * reach:
        uneven = mean - background
        limit = 4 * np.quantile(np.abs(uneven[far]), 0.9)  # a missed bead is no background
        light, weight = (
            _smoothed(weighted, reach / 2) for weighted in (uneven.clip(None, limit) * far, far)
        )
        background += light / (weight + 0.01)
    rest -= background
    for plane, plane_known in zip(rest, known, strict=True) if len(rest) > 1 else ():
        if (values := plane[far & plane_known]).size:
            plane -= values.clip(*np.quantile(values, (0.02, 0.98))).mean()


def _smoothed(plane: np.ndarray, width: float) -> np.ndarray:
    small = ndimage.uniform_filter(plane.astype(np.float32), COARSE)[::COARSE, ::COARSE]
    small = ndimage.gaussian_filter(small, width / COARSE, mode="constant")
    scale = np.eye(2) / COARSE
    return ndimage.affine_transform(small, scale, 0, plane.shape, order=1, mode="nearest")
