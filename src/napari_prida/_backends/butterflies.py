"""Sixteen complex FFTs at once: in place, by decimation in frequency, in radices 2 to 5.

A point is 16 real parts and then 16 imaginary ones. The output is in digit-reversed order.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from .lanes import LANES, load, splat, store

POINT = 2 * LANES

small = njit(nogil=True, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

SIN_60 = np.sin(np.pi / 3)
COS_72, SIN_72 = np.cos(0.4 * np.pi), np.sin(0.4 * np.pi)
COS_144, SIN_144 = np.cos(0.8 * np.pi), np.sin(0.8 * np.pi)


class Plan(NamedTuple):
    radices: np.ndarray
    twiddles: np.ndarray  # exp(−2πik/n), as pairs of floats
    places: np.ndarray  # the offset at which each frequency ends up


@lru_cache(maxsize=256)
def plan(size: int) -> Plan:
    radices, rest = [], size
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest != 1:
        raise ValueError(f"{size} is not a fast FFT size: it has a prime factor above 5.")
    digits, places, span = np.arange(size), np.zeros(size, np.intp), size
    for radix in radices:
        span //= radix
        places += digits % radix * span
        digits //= radix
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return Plan(np.array(radices, np.intp), twiddles.view(np.float32), places * POINT)


@small
def _get(work: np.ndarray, at: int) -> Any:
    return load(work, at), load(work, at + LANES)


@small
def _put(work: np.ndarray, at: int, value: Any) -> None:
    store(work, at, value[0])
    store(work, at + LANES, value[1])


@small
def _twiddle(twiddles: np.ndarray, index: int) -> Any:
    return splat(twiddles[np.uintp(2 * index)]), splat(twiddles[np.uintp(2 * index + 1)])


@small
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@small
def _plus_minus(a: Any, b: Any) -> Any:
    """a + b and a − b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@small
def _turned(a: Any, b: Any) -> Any:
    """a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@small
def _mix(p: float, a: Any, q: float, b: Any) -> Any:
    """pa + qb."""
    return splat(p) * a[0] + splat(q) * b[0], splat(p) * a[1] + splat(q) * b[1]


@njit(cache=True, nogil=True)
def transform(work: np.ndarray, radices: np.ndarray, twiddles: np.ndarray) -> None:
    size = twiddles.size // 2
    blocks = 1
    for radix in radices:
        span = size // (blocks * radix)
        gap = span * POINT
        for block in range(blocks):
            for j in range(span):
                at, turn = block * radix * gap + j * POINT, j * blocks
                a, b = _get(work, at), _get(work, at + gap)
                if radix == 4:
                    even, even_gap = _plus_minus(a, _get(work, at + 2 * gap))
                    odd, odd_gap = _plus_minus(b, _get(work, at + 3 * gap))
                    a, c = _plus_minus(even, odd)
                    b, d = _turned(even_gap, odd_gap)
                    _put(work, at + 2 * gap, _times(c, _twiddle(twiddles, 2 * turn)))
                    _put(work, at + 3 * gap, _times(d, _twiddle(twiddles, 3 * turn)))
                elif radix == 2:
                    a, b = _plus_minus(a, b)
                elif radix == 3:
                    total, rest = _plus_minus(b, _get(work, at + 2 * gap))
                    rest = splat(SIN_60) * rest[0], splat(SIN_60) * rest[1]
                    b, c = _turned(_mix(1.0, a, -0.5, total), rest)
                    a = _plus_minus(a, total)[0]
                    _put(work, at + 2 * gap, _times(c, _twiddle(twiddles, 2 * turn)))
                else:
                    outer, outer_gap = _plus_minus(b, _get(work, at + 4 * gap))
                    inner, inner_gap = _plus_minus(
                        _get(work, at + 2 * gap), _get(work, at + 3 * gap)
                    )
                    near = _plus_minus(a, _mix(COS_72, outer, COS_144, inner))[0]
                    far = _plus_minus(a, _mix(COS_144, outer, COS_72, inner))[0]
                    b, e = _turned(near, _mix(SIN_72, outer_gap, SIN_144, inner_gap))
                    c, d = _turned(far, _mix(SIN_144, outer_gap, -SIN_72, inner_gap))
                    a = _plus_minus(a, _plus_minus(outer, inner)[0])[0]
                    _put(work, at + 2 * gap, _times(c, _twiddle(twiddles, 2 * turn)))
                    _put(work, at + 3 * gap, _times(d, _twiddle(twiddles, 3 * turn)))
                    _put(work, at + 4 * gap, _times(e, _twiddle(twiddles, 4 * turn)))
                _put(work, at, a)
                _put(work, at + gap, _times(b, _twiddle(twiddles, turn)))
        blocks *= radix
