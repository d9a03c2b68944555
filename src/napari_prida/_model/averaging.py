"""Local means and quantiles, several times as fast as the libraries' own."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

BAND = 60_000  # pixels, so that each step finds the last one's result in the cache
SAMPLE = 100_000  # values: enough for any quantile


def by_bands(
    work: Callable[[np.ndarray], np.ndarray], pixels: np.ndarray, reach: int, dtype: type
) -> np.ndarray:
    """work(pixels), a band of the first axis at a time. It looks no further than `reach`."""
    out: np.ndarray = np.empty(pixels.shape, dtype)
    length = len(pixels)
    step = max(BAND * length // max(pixels.size, 1), 8 * reach, 1)
    for first in range(0, length, step):
        start = max(first - reach, 0)
        band = work(pixels[start : first + step + reach])
        out[first : first + step] = band[first - start :][:step]
    return out


def box_mean(pixels: np.ndarray, size: int, lateral: bool = False) -> np.ndarray:
    """The mean over an odd `size` along all axes, or the `lateral` two, with mirrored borders."""
    reaches = [size // 2 * (not lateral or axis < 2) for axis in range(pixels.ndim)][::-1]
    return by_bands(partial(_box_mean, reaches), pixels, reaches[0], pixels.dtype.type)


def block_mean(pixels: np.ndarray, block: tuple[int, ...]) -> np.ndarray:
    """The mean of each whole block."""
    total = pixels.astype(np.float32, copy=False)
    for axis, side in enumerate(block):
        lines = total.swapaxes(0, axis)
        parts = (lines[at : len(lines) - len(lines) % side : side] for at in range(side))
        total = reduce(np.add, parts).swapaxes(0, axis)
    return total / np.prod(block, dtype=np.float32)


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """A quantile of `values` sorted along their last axis. NumPy sorts faster than it selects."""
    below, rest = divmod(share * (values.shape[-1] - 1), 1)
    low, high = values[..., int(below)], values[..., int(below) + (rest > 0)]
    return low + rest * (high - low)


def sorted_sample(values: np.ndarray) -> np.ndarray:
    return np.sort(values[:: values.size // SAMPLE | 1])


def _box_mean(reaches: list[int], pixels: np.ndarray) -> np.ndarray:
    total = np.pad(pixels, [(reach, reach) for reach in reaches], "symmetric")
    for axis, reach in enumerate(reaches):
        total = _running_sum(total.swapaxes(0, axis), 2 * reach + 1).swapaxes(0, axis)
    total /= np.prod([2 * reach + 1 for reach in reaches], dtype=total.dtype)
    return total


def _running_sum(lines: np.ndarray, size: int) -> np.ndarray:
    if size == 1:
        return lines
    half = _running_sum(lines[: len(lines) - size % 2], size // 2)
    total = half[: -(size // 2)] + half[size // 2 :]
    if size % 2:
        total += lines[size - 1 :]
    return total
