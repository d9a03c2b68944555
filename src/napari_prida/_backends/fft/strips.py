"""FFTs along one axis of an array, a strip of lines at a time.

Arrays are flat float32 or complex64. A line shorter than the plan is padded
with zeros going in, and cut short coming out. Each function does strips `first` to `last`, so
that threads can share the work.
"""

import numpy as np

from ..compiling import compiled
from .butterflies import POINT, small, transform
from .lanes import LANES, deinterleave, interleave, load, splat, store, transpose_tile


@compiled
def _scratch(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    space = np.zeros(size + LANES, np.float32)
    return space[(LANES - np.intp(space.ctypes.data) // 4 % LANES) % LANES :]


@compiled
def _clear(work: np.ndarray, first: int, last: int) -> None:
    for at in range(first * POINT, last * POINT, LANES):
        store(work, at, splat(0.0))


@compiled
def _transpose(
    source: np.ndarray,
    start: int,
    stride: int,
    target: np.ndarray,
    to: int,
    to_stride: int,
    rows: int,
    columns: int,
) -> None:
    if rows < LANES or columns < LANES:
        for row in range(rows):
            for column in range(columns):
                target[to + column * to_stride + row] = source[start + row * stride + column]
        return
    for row in range(0, rows, LANES):
        for column in range(0, columns, LANES):
            i, j = min(row, rows - LANES), min(column, columns - LANES)  # last tiles overlap
            transpose_tile(
                source, start + i * stride + j, stride, target, to + j * to_stride + i, to_stride
            )


@compiled
def real_forward(
    first: int,
    last: int,
    source: np.ndarray,
    spectrum: np.ndarray,
    length: int,
    radices: np.ndarray,
    twiddles: np.ndarray,
    places: np.ndarray,
) -> None:
    """Real rows of `length` to half spectra. Two rows ride in each complex transform."""
    size, rows, target = places.size, source.size // length, spectrum.view(np.float32)
    width = 2 * (size // 2 + 1)
    work, pair = _scratch(size * POINT), _scratch(width * POINT)
    half = splat(0.5)
    for top in range(first * POINT, last * POINT, POINT):
        count = min(POINT, rows - top)
        _clear(work, length if count == POINT else 0, size)
        _transpose(source, top * length, length, work, np.intp(0), np.intp(POINT), count, length)
        transform(work, radices, twiddles)
        for k in range(width // 2):
            here, mirror, at = places[k], places[size - k if k else 0], 2 * k * POINT
            a, b = load(work, here) * half, load(work, here + LANES) * half
            c, d = load(work, mirror) * half, load(work, mirror + LANES) * half
            store(pair, at, a + c)
            store(pair, at + LANES, b + d)
            store(pair, at + POINT, b - d)
            store(pair, at + POINT + LANES, c - a)
        _transpose(pair, np.intp(0), np.intp(POINT), target, top * width, width, width, count)


@compiled
def real_inverse(
    first: int,
    last: int,
    spectrum: np.ndarray,
    target: np.ndarray,
    length: int,
    scale: float,
    radices: np.ndarray,
    twiddles: np.ndarray,
    places: np.ndarray,
) -> None:
    """Half spectra to real rows of `length`, times `scale`."""
    size, rows, source = places.size, target.size // length, spectrum.view(np.float32)
    width = 2 * (size // 2 + 1)
    work, pair = _scratch(size * POINT), _scratch(width * POINT)
    factor = splat(scale)
    for top in range(first * POINT, last * POINT, POINT):
        count = min(POINT, rows - top)
        if count < POINT:
            _clear(pair, np.intp(0), width)
        _transpose(source, top * width, width, pair, np.intp(0), np.intp(POINT), count, width)
        # A forward transform of the mirrored spectrum is the inverse transform.
        for k in range(width // 2):
            at, mirror = 2 * k * POINT, (size - k if k else 0) * POINT
            a, c = load(pair, at), load(pair, at + LANES)
            b, d = load(pair, at + POINT), load(pair, at + POINT + LANES)
            if mirror == k * POINT:
                b = d = splat(0.0)
            store(work, mirror, a - d)
            store(work, mirror + LANES, b + c)
            store(work, k * POINT, a + d)
            store(work, k * POINT + LANES, c - b)
        transform(work, radices, twiddles)
        for x in range(length):
            store(pair, x * POINT, load(work, places[x]) * factor)
            store(pair, x * POINT + LANES, load(work, places[x] + LANES) * factor)
        _transpose(pair, np.intp(0), np.intp(POINT), target, top * length, length, length, count)


@small
def _gather(source: np.ndarray, at: int, count: int, work: np.ndarray, place: int) -> None:
    """`count` complex numbers become the point at `place`."""
    if count == LANES:
        real, imaginary = deinterleave(load(source, at), load(source, at + LANES))
        store(work, place, real)
        store(work, place + LANES, imaginary)
    else:
        for lane in range(count):
            work[place + lane] = source[at + 2 * lane]
            work[place + LANES + lane] = source[at + 2 * lane + 1]


@small
def _scatter(target: np.ndarray, at: int, count: int, work: np.ndarray, place: int) -> None:
    if count == LANES:
        low, high = interleave(load(work, place), load(work, place + LANES))
        store(target, at, low)
        store(target, at + LANES, high)
    else:
        for lane in range(count):
            target[at + 2 * lane] = work[place + lane]
            target[at + 2 * lane + 1] = work[place + LANES + lane]


@compiled
def columns(
    first: int,
    last: int,
    before: np.ndarray,
    after: np.ndarray,
    length_in: int,
    length_out: int,
    inner: int,
    inverse: bool,
    radices: np.ndarray,
    twiddles: np.ndarray,
    places: np.ndarray,
) -> None:
    """The middle axis of complex (outer, length, inner) arrays, which may be the same one."""
    size, stride, per_slab = places.size, 2 * inner, -(-inner // LANES)
    work, source, target = _scratch(size * POINT), before.view(np.float32), after.view(np.float32)
    for strip in range(first, last):
        slab, left = strip // per_slab, strip % per_slab * LANES
        count = min(LANES, inner - left)
        _clear(work, length_in if count == LANES else 0, size)
        for i in range(length_in):
            _gather(source, (slab * length_in + i) * stride + 2 * left, count, work, i * POINT)
        transform(work, radices, twiddles)
        for i in range(length_out):
            place = places[size - i if inverse and i else i]
            _scatter(target, (slab * length_out + i) * stride + 2 * left, count, work, place)


@compiled
def filter_columns(
    first: int,
    last: int,
    spectrum: np.ndarray,
    transfer: np.ndarray,
    length_in: int,
    length_out: int,
    sign: float,
    radices: np.ndarray,
    twiddles: np.ndarray,
    places: np.ndarray,
) -> None:
    """In place along the leading axis: transform, multiply by `transfer`, and transform back.

    `transfer` is (strips, size, POINT), as `transforms.packed` lays it out, and a `sign` of −1
    conjugates it. The whole spectrum is never in memory.
    """
    size, inner = places.size, spectrum.shape[1]
    lines, factors = spectrum.reshape(-1).view(np.float32), transfer.reshape(-1)
    work, product = _scratch(size * POINT), _scratch(size * POINT)
    for strip in range(first, last):
        left = strip * LANES
        count = min(LANES, inner - left)
        _clear(work, length_in if count == LANES else 0, size)
        for i in range(length_in):
            _gather(lines, 2 * (i * inner + left), count, work, i * POINT)
        transform(work, radices, twiddles)
        for k in range(size):
            at = (strip * size + k) * POINT
            a, b = load(work, places[k]), load(work, places[k] + LANES)
            c, d = load(factors, at), load(factors, at + LANES) * splat(sign)
            store(product, k * POINT, a * c - b * d)
            store(product, k * POINT + LANES, a * d + b * c)
        transform(product, radices, twiddles)
        for i in range(length_out):
            _scatter(lines, 2 * (i * inner + left), count, product, places[size - i if i else 0])


@compiled
def planes_forward(
    first: int,
    last: int,
    source: np.ndarray,
    spectrum: np.ndarray,
    along_x: tuple,
    along_y: tuple,
) -> None:
    """Both lateral passes for one slice after another, while it is in the cache."""
    _, rows, length = source.shape
    size, width = along_y[2].size, along_x[2].size // 2 + 1
    start = np.intp(0)
    for z in range(first, last):
        plane, target = source[z].reshape(-1), spectrum[z]
        real_forward(start, -(-rows // POINT), plane, target, length, *along_x)
        columns(start, -(-width // LANES), target, target, rows, size, width, rows < 0, *along_y)


@compiled
def planes_inverse(
    first: int,
    last: int,
    spectrum: np.ndarray,
    target: np.ndarray,
    along_x: tuple,
    along_y: tuple,
) -> None:
    """Undo `planes_forward` but for its scale, using up `spectrum`."""
    _, rows, length = target.shape
    size, width = along_y[2].size, along_x[2].size // 2 + 1
    start = np.intp(0)
    for z in range(first, last):
        source, plane = spectrum[z], target[z].reshape(-1)
        columns(start, -(-width // LANES), source, source, size, rows, width, rows > 0, *along_y)
        real_inverse(start, -(-rows // POINT), source, plane, length, 1.0, *along_x)
