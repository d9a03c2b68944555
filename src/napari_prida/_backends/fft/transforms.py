"""Pruned real FFTs in float32, at sizes whose prime factors are 2, 3 and 5.

They match ``scipy.fft.rfftn`` and ``irfftn``, which the tests check. Much of a run's time is spent
here, and SciPy's wheels use only 128-bit vectors; FFTW and ducc0, which use wider ones, are GPL.
"""

import math
from functools import lru_cache

import numpy as np

from ..threads import SMALLEST_SHARE, share
from . import strips
from .strips import COLUMNS, COLUMNS_BACK, ROWS, ROWS_BACK, Pass

EFFORT = 2  # times that of a plain loop over as many floats
MANY = 8  # slabs: so many are shared out whole, and fewer by their strips


class Sweep:
    """Passes over `count` slabs, which are `slabs` floats apart in the pixels and the spectrum."""

    def __init__(self, *passes: Pass, count: int = 1, slabs: tuple[int, int] = (0, 0)) -> None:
        self._passes, self._count, self._slabs = passes, count, slabs
        self._tables = strips.tables(*passes)
        self._floats = EFFORT * max(along.size * along.lines for along in passes)

    def __call__(self, real: np.ndarray, spectrum: np.ndarray) -> None:
        """Transform one flat array into the other."""
        if self._count >= MANY or self._floats < 2 * SMALLEST_SHARE:
            arguments = False, real, spectrum, self._slabs, *self._tables
            share(strips.sweep, self._count, self._count * self._floats, *arguments)
            return
        for slab in range(self._count):
            arrays = real[slab * self._slabs[0] :], spectrum[slab * self._slabs[1] // 2 :]
            for along in self._passes:
                arguments = True, *arrays, self._slabs, *strips.tables(along)
                share(strips.sweep, along.strips, self._floats, *arguments)


def lateral(
    pixels: tuple[int, ...], grid: tuple[int, ...], pitch: int, slab: int, divisor: int = 0
) -> Sweep:
    """The sweep from the planes of `pixels` to their spectra, or with a `divisor` back."""
    (*leading, rows, length), (height, side) = pixels, grid[-2:]
    columns = pitch // 2
    if divisor:
        passes = (
            Pass(COLUMNS_BACK, columns, height, height, rows, pitch),
            Pass(ROWS_BACK, rows, side, side, length, pitch, divisor),
        )
    else:
        passes = (
            Pass(ROWS, rows, side, length, side, pitch),
            Pass(COLUMNS, columns, height, rows, height, pitch),
        )
    return Sweep(*passes, count=math.prod(leading), slabs=(rows * length, slab))


def forward(array: np.ndarray, shape: tuple[int, ...], out: np.ndarray | None = None) -> np.ndarray:
    """The real FFT over the last two or three axes, zero-padded to `shape`.

    Padding one axis at a time skips the lines that hold only zeros.
    """
    result, sweeps = _way_there(array.shape, shape)
    out = _room(out, result, np.complex64)
    _follow(sweeps, np.ascontiguousarray(array, np.float32), out, len(shape))
    return out


def inverse(
    spectrum: np.ndarray,
    shape: tuple[int, ...],
    corner: tuple[int, ...] | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Undo `forward`, using up `spectrum`. Only the leading `corner` is computed."""
    result, sweeps = _way_back(spectrum.shape, shape, corner or shape)
    out = _room(out, result, np.float32)
    _follow(sweeps, out, np.ascontiguousarray(spectrum, np.complex64), len(shape))
    return out


def _room(out: np.ndarray | None, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    fits = out is not None and out.shape == shape and out.dtype == dtype and out.flags.carray
    return out if out is not None and fits else np.empty(shape, dtype)


def _follow(sweeps: list[Sweep], real: np.ndarray, spectrum: np.ndarray, ndim: int) -> None:
    if ndim == 3 and real.ndim > 3:
        for volume, its_spectrum in zip(real, spectrum, strict=True):
            _follow(sweeps, volume, its_spectrum, ndim)
        return
    for sweep in sweeps:
        sweep(real.ravel(), spectrum.ravel())


@lru_cache(maxsize=512)
def _way_there(given: tuple[int, ...], shape: tuple[int, ...]) -> tuple[tuple, list[Sweep]]:
    _check_fits(given[-len(shape) :], shape)
    pitch, slab = _pitches(shape)
    result = (*given[: -len(shape)], *shape[:-1], pitch // 2)
    if len(shape) == 2:
        return result, [lateral(given, shape, pitch, slab)]
    axial = Pass(COLUMNS, slab // 2, shape[0], given[-3], shape[0], slab)
    return result, [lateral(given[-3:], shape, pitch, slab), Sweep(axial)]


@lru_cache(maxsize=512)
def _way_back(
    given: tuple[int, ...], shape: tuple[int, ...], corner: tuple[int, ...]
) -> tuple[tuple, list[Sweep]]:
    _check_fits(corner, shape)
    pitch, slab = _pitches(shape)
    if given[-len(shape) :] != (*shape[:-1], pitch // 2):
        raise ValueError(f"A spectrum of shape {given} is not that of {shape}.")
    result, divisor = (*given[: -len(shape)], *corner), math.prod(shape)
    if len(shape) == 2:
        return result, [lateral(result, shape, pitch, slab, divisor)]
    axial = Pass(COLUMNS_BACK, slab // 2, shape[0], shape[0], corner[0], slab)
    return result, [Sweep(axial), lateral(corner, shape, pitch, slab, divisor)]


def _pitches(shape: tuple[int, ...]) -> tuple[int, int]:
    """The floats in a row of the spectrum, and in a plane."""
    pitch = 2 * (shape[-1] // 2 + 1)
    return pitch, pitch * shape[-2]


def _check_fits(small: tuple[int, ...], shape: tuple[int, ...]) -> None:
    # The compiled loops check no bounds.
    if len(shape) not in (2, 3) or not all(0 < n <= m for n, m in zip(small, shape, strict=True)):
        raise ValueError(f"An array of shape {small} does not fit a transform of {shape}.")
