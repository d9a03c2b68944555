"""Means over a box, several times as fast as SciPy's and with the same mirrored borders."""

import numpy as np


def box_mean(pixels: np.ndarray, size: int, lateral: bool = False) -> np.ndarray:
    """Over an odd `size` along every axis, or only along the `lateral` two."""
    axes = range(pixels.ndim)[-2 * lateral :]
    widths = [(size // 2 * (axis in axes),) * 2 for axis in range(pixels.ndim)]
    total = np.pad(pixels, widths, "symmetric")
    for axis in axes:
        total = _running_sum(total.swapaxes(0, axis), size).swapaxes(0, axis)
    total /= size ** len(axes)
    return total


def _running_sum(lines: np.ndarray, size: int) -> np.ndarray:
    if size == 1:
        return lines
    half = _running_sum(lines[: len(lines) - size % 2], size // 2)
    total = half[: -(size // 2)] + half[size // 2 :]
    if size % 2:
        total += lines[size - 1 :]
    return total
