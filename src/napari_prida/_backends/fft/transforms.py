"""Pruned real FFTs in float32, at sizes whose prime factors are 2, 3 and 5.

They match ``scipy.fft.rfftn`` and ``irfftn``, which the tests check. Nearly all of a run's time
is spent here, and SciPy's wheels use only 128-bit vectors; FFTW and ducc0, which use wider
ones, are GPL.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..threads import share
from . import strips
from .butterflies import POINT, plan
from .lanes import LANES


class _Pass(NamedTuple):
    """One axis of a transform. Its result has `shape`, or None if it is done in place."""

    loop: Callable[..., None]
    strips: int
    floats: int
    shape: tuple[int, ...] | None
    dtype: type
    arguments: tuple


def forward(array: np.ndarray, shape: tuple[int, ...], out: np.ndarray | None = None) -> np.ndarray:
    """The real FFT over the last axes, zero-padded to `shape`.

    Padding one axis at a time skips the lines that hold only zeros.
    """
    return _follow(_way_there(array.shape, shape), np.ascontiguousarray(array, np.float32), out)


def inverse(
    spectrum: np.ndarray,
    shape: tuple[int, ...],
    corner: tuple[int, ...] | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Undo `forward`, using up `spectrum`. Only the leading `corner` is computed."""
    passes = _way_back(spectrum.shape, shape, corner or shape)
    return _follow(passes, np.ascontiguousarray(spectrum, np.complex64), out)


def _follow(passes: list[_Pass], array: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    source = array.ravel()
    for loop, count, floats, shape, dtype, arguments in passes:
        target = source
        if shape is not None:
            if out is not None and out.shape == shape and out.dtype == dtype and out.flags.carray:
                array = out
            else:
                array = np.empty(shape, dtype)
            target = array.ravel()
        share(loop, count, floats, source, target, *arguments)
        source = target
    return array


@lru_cache(maxsize=512)
def _way_there(given: tuple[int, ...], shape: tuple[int, ...]) -> list[_Pass]:
    _check_fits(given[-len(shape) :], shape)
    rows, now = math.prod(given[:-1]), (*given[:-1], shape[-1] // 2 + 1)
    arguments = given[-1], *plan(shape[-1])
    count = -(-rows // POINT)
    passes = [_Pass(strips.real_forward, count, rows * shape[-1], now, np.complex64, arguments)]
    for axis in range(-2, -len(shape) - 1, -1):
        passes.append(_columns(now, axis, shape[axis], shape[axis], False))
        now = passes[-1].shape or now
    return passes


@lru_cache(maxsize=512)
def _way_back(now: tuple[int, ...], shape: tuple[int, ...], corner: tuple[int, ...]) -> list[_Pass]:
    _check_fits(corner, shape)
    if now[-len(shape) :] != (*shape[:-1], shape[-1] // 2 + 1):
        raise ValueError(f"A spectrum of shape {now} is not that of {shape}.")
    passes = []
    for axis in range(-len(shape), -1):
        passes.append(_columns(now, axis, shape[axis], corner[axis], True))
        now = passes[-1].shape or now
    rows, now = math.prod(now[:-1]), (*now[:-1], corner[-1])
    count, arguments = -(-rows // POINT), (corner[-1], 1 / math.prod(shape), *plan(shape[-1]))
    return [
        *passes,
        _Pass(strips.real_inverse, count, rows * shape[-1], now, np.float32, arguments),
    ]


def _columns(given: tuple[int, ...], axis: int, size: int, length: int, backward: bool) -> _Pass:
    outer, had, inner = given[:axis], given[axis], given[axis + 1 :]
    slabs, width = math.prod(outer), math.prod(inner)
    return _Pass(
        strips.columns,
        slabs * -(-width // LANES),
        2 * slabs * size * width,
        None if had == length else (*outer, length, *inner),
        np.complex64,
        (had, length, width, backward, *plan(size)),
    )


def _check_fits(small: tuple[int, ...], shape: tuple[int, ...]) -> None:
    # The compiled loops check no bounds.
    for n, size in zip(small, shape, strict=True):
        if not 0 < n <= size:
            raise ValueError(f"An array of shape {small} does not fit a transform of {shape}.")
