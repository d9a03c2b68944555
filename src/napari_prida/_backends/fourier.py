"""Pruned real FFTs in float32, at sizes whose prime factors are 2, 3 and 5.

They match ``scipy.fft.rfftn`` and ``irfftn``, which the tests check. Nearly all of a run's time
is spent here, and SciPy's wheels use only 128-bit vectors; FFTW and ducc0, which use wider
ones, are GPL.
"""

import math

import numpy as np

from . import strips
from .butterflies import POINT, plan
from .lanes import LANES
from .threads import share


def forward(array: np.ndarray, shape: tuple[int, ...], out: np.ndarray | None = None) -> np.ndarray:
    """The real FFT over the last axes, zero-padded to `shape`.

    Padding one axis at a time skips the lines that hold only zeros.
    """
    array = np.ascontiguousarray(array, np.float32)
    _check_fits(array.shape[-len(shape) :], shape)
    spectrum = _buffer(out, (*array.shape[:-1], shape[-1] // 2 + 1), np.complex64)
    length = array.shape[-1]
    count = -(-(array.size // length) // POINT)
    ends = array.ravel(), _floats(spectrum)
    share(strips.real_forward, count, array.size, *ends, length, *plan(shape[-1]))
    for axis in range(-2, -len(shape) - 1, -1):
        spectrum = _columns(spectrum, axis, shape[axis], shape[axis], False, out)
    return spectrum


def inverse(
    spectrum: np.ndarray,
    shape: tuple[int, ...],
    corner: tuple[int, ...] | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Undo `forward`, using up `spectrum`. Only the leading `corner` is computed."""
    corner = corner or shape
    spectrum = np.ascontiguousarray(spectrum, np.complex64)
    _check_fits(corner, shape)
    if spectrum.shape[-len(shape) :] != (*shape[:-1], shape[-1] // 2 + 1):
        raise ValueError(f"A spectrum of shape {spectrum.shape} is not that of {shape}.")
    for axis in range(-len(shape), -1):
        spectrum = _columns(spectrum, axis, shape[axis], corner[axis], True, None)
    array = _buffer(out, (*spectrum.shape[:-1], corner[-1]), np.float32)
    count = -(-(array.size // corner[-1]) // POINT)
    ends, scale = (_floats(spectrum), array.ravel()), 1 / math.prod(shape)
    share(strips.real_inverse, count, array.size, *ends, corner[-1], scale, *plan(shape[-1]))
    return array


def _columns(
    source: np.ndarray, axis: int, size: int, length: int, backward: bool, out: np.ndarray | None
) -> np.ndarray:
    outer, had, inner = source.shape[:axis], source.shape[axis], source.shape[axis + 1 :]
    target = source if had == length else _buffer(out, (*outer, length, *inner), np.complex64)
    width = math.prod(inner)
    count = math.prod(outer) * -(-width // LANES)
    ends, floats = (_floats(source), _floats(target)), 2 * max(source.size, target.size)
    share(strips.columns, count, floats, *ends, had, length, width, backward, *plan(size))
    return target


def _buffer(out: np.ndarray | None, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    if out is not None and out.shape == shape and out.dtype == dtype and out.flags.c_contiguous:
        return out
    return np.empty(shape, dtype)


def _floats(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.ravel().view(np.float32)


def _check_fits(small: tuple[int, ...], shape: tuple[int, ...]) -> None:
    # The compiled loops check no bounds.
    for n, size in zip(small, shape, strict=True):
        if not 0 < n <= size:
            raise ValueError(f"An array of shape {small} does not fit a transform of {shape}.")
