"""Sixteen complex FFTs at once: in place, by decimation in frequency, in radices 2 to 8.

A point is 16 real parts and then 16 imaginary ones. The output is in digit-reversed order.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..compiling import compiled
from .lanes import LANES, load, splat, store

POINT = 2 * LANES

# These allocate nothing. Counting references to their arrays would double a transform's time.
small = njit(
    nogil=True, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
)

SIN_60 = np.sin(np.pi / 3)
SIN_45 = np.sin(np.pi / 4)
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
    if radices[-2:] == [4, 2]:
        radices[-2:] = [8]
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


@small
def _three(a: Any, b: Any, c: Any) -> Any:
    total, rest = _plus_minus(b, c)
    b, c = _turned(_mix(1.0, a, -0.5, total), (splat(SIN_60) * rest[0], splat(SIN_60) * rest[1]))
    return _plus_minus(a, total)[0], b, c


@small
def _four(a: Any, b: Any, c: Any, d: Any) -> Any:
    even, even_gap = _plus_minus(a, c)
    odd, odd_gap = _plus_minus(b, d)
    a, c = _plus_minus(even, odd)
    b, d = _turned(even_gap, odd_gap)
    return a, b, c, d


@small
def _five(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    outer, outer_gap = _plus_minus(b, e)
    inner, inner_gap = _plus_minus(c, d)
    near = _plus_minus(a, _mix(COS_72, outer, COS_144, inner))[0]
    far = _plus_minus(a, _mix(COS_144, outer, COS_72, inner))[0]
    b, e = _turned(near, _mix(SIN_72, outer_gap, SIN_144, inner_gap))
    c, d = _turned(far, _mix(SIN_144, outer_gap, -SIN_72, inner_gap))
    return _plus_minus(a, _plus_minus(outer, inner)[0])[0], b, c, d, e


@small
def _put_pair(work: np.ndarray, at: int, pair: Any) -> None:
    _put(work, at, pair[0])
    _put(work, at + 4 * POINT, pair[1])


@small
def _last_eight(work: np.ndarray, at: int) -> None:
    odd, gap, root = at + POINT, 2 * POINT, splat(SIN_45)
    a, b, c, d = _four(
        _get(work, at), _get(work, at + gap), _get(work, at + 2 * gap), _get(work, at + 3 * gap)
    )
    e, f, g, h = _four(
        _get(work, odd), _get(work, odd + gap), _get(work, odd + 2 * gap), _get(work, odd + 3 * gap)
    )
    _put_pair(work, at, _plus_minus(a, e))
    _put_pair(work, at + POINT, _plus_minus(b, (root * (f[0] + f[1]), root * (f[1] - f[0]))))
    _put_pair(work, at + 2 * POINT, _turned(c, g))
    _put_pair(work, at + 3 * POINT, _turned(d, (root * (h[0] + h[1]), root * (h[1] - h[0]))))


@small
def _last_four(work: np.ndarray, at: int) -> None:
    b, c, d = at + POINT, at + 2 * POINT, at + 3 * POINT
    done = _four(_get(work, at), _get(work, b), _get(work, c), _get(work, d))
    _put(work, at, done[0])
    _put(work, b, done[1])
    _put(work, c, done[2])
    _put(work, d, done[3])


@small
def _stage(work: np.ndarray, radix: int, blocks: int, span: int, twiddles: np.ndarray) -> None:
    gap = span * POINT
    for block in range(blocks):
        for j in range(span):
            at, turn = block * radix * gap + j * POINT, j * blocks
            a, b = _get(work, at), _get(work, at + gap)
            if radix == 2:
                a, b = _plus_minus(a, b)
            else:
                c = _get(work, at + 2 * gap)
                if radix == 3:
                    a, b, c = _three(a, b, c)
                else:
                    d = _get(work, at + 3 * gap)
                    if radix == 4:
                        a, b, c, d = _four(a, b, c, d)
                    else:
                        a, b, c, d, e = _five(a, b, c, d, _get(work, at + 4 * gap))
                        _put(work, at + 4 * gap, _times(e, _twiddle(twiddles, 4 * turn)))
                    _put(work, at + 3 * gap, _times(d, _twiddle(twiddles, 3 * turn)))
                _put(work, at + 2 * gap, _times(c, _twiddle(twiddles, 2 * turn)))
            _put(work, at + gap, _times(b, _twiddle(twiddles, turn)))
            _put(work, at, a)


@compiled
def transform(work: np.ndarray, radices: np.ndarray, twiddles: np.ndarray) -> None:
    """Each radix gets its own copy of the loop. The last stage needs no twiddles."""
    size, blocks = twiddles.size // 2, 1
    for radix in radices:
        span = size // (blocks * radix)
        if radix == 8:
            for block in range(blocks):
                _last_eight(work, block * 8 * POINT)
        elif radix == 4 and span == 1:
            for block in range(blocks):
                _last_four(work, block * 4 * POINT)
        elif radix == 4:
            _stage(work, 4, blocks, span, twiddles)
        elif radix == 3:
            _stage(work, 3, blocks, span, twiddles)
        elif radix == 5:
            _stage(work, 5, blocks, span, twiddles)
        else:
            _stage(work, 2, blocks, span, twiddles)
        blocks *= radix
