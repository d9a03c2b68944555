"""Fused loops for the final restoration's ADMM. Images are periodic (z, y, x) arrays.

Each split variable z and its multiplier are stored as their sum, the `state`, from which a
proximal step gives z back. That halves the memory. Each loop does rows `first` to `last`.
"""

import numpy as np

from ..compiling import fused, inlined
from .descent import ONE, ZERO, Slopes
from .edges import row_gradient

RELAXATION = np.float32(1.7)  # over-relaxed ADMM converges faster, up to 2
TWO, TINY = np.float32(2), np.float32(1e-20)


@inlined
def _nearest_fit(
    value: np.float32, blurred: np.float32, weight: np.float32, penalty: np.float32
) -> np.float32:
    trust = weight if weight >= 0 else (-weight if value < blurred else ZERO)
    return (trust * blurred + penalty * value) / (trust + penalty)


@fused
def fit_data(
    first: int,
    last: int,
    model: np.ndarray,
    state: np.ndarray,
    blurred: np.ndarray,
    weight: np.ndarray,
    penalty: np.float32,
    fresh: bool,
) -> None:
    relaxation = ZERO if fresh else RELAXATION
    for row in range(first, last):
        m, s, b, w = model[row], state[row], blurred[row], weight[row]
        for x in range(m.size):
            value = s[x] + relaxation * (m[x] - _nearest_fit(s[x], b[x], w[x], penalty))
            s[x] = value
            m[x] = TWO * _nearest_fit(value, b[x], w[x], penalty) - value


@inlined
def _shrink(
    dz: np.float32,
    dy: np.float32,
    dx: np.float32,
    least: np.float32,
    threshold: np.float32,
    isotropic: bool,
) -> tuple[np.float32, np.float32, np.float32]:
    """The proximal step of Huber's penalty, which keeps at `least` this share of a gradient."""
    if isotropic:
        keep = max(ONE - threshold / np.sqrt(dx * dx + dy * dy + dz * dz + TINY), least)
        return keep * dz, keep * dy, keep * dx
    return (
        np.copysign(max(abs(dz) - threshold, least * abs(dz)), dz),
        np.copysign(max(abs(dy) - threshold, least * abs(dy)), dy),
        np.copysign(max(abs(dx) - threshold, least * abs(dx)), dx),
    )


@fused
def advance_gradient(
    first: int,
    last: int,
    image: np.ndarray,
    state: np.ndarray,
    least: np.ndarray,
    threshold: np.float32,
    slopes: Slopes,
    isotropic: bool,
    fresh: bool,
) -> None:
    _, ny, nx = image.shape
    row, flat = np.empty((3, nx), np.float32), np.zeros(nx, np.float32)
    relaxation = ONE if fresh else RELAXATION
    for index in range(first, last):
        z, y = index // ny, index % ny
        row_gradient(image, z, y, slopes, row)
        dz, dy, dx, limit = row[0], row[1], row[2], least[z, y]
        sz, sy, sx = state[0, z, y] if len(state) == 3 else flat, state[-2, z, y], state[-1, z, y]
        for x in range(nx):
            kz, ky, kx = _shrink(sz[x], sy[x], sx[x], limit[x], threshold, isotropic)
            dz[x], dy[x], dx[x] = dz[x] - kz, dy[x] - ky, dx[x] - kx
        for axis in range(len(state)):
            source, target = row[3 - len(state) + axis], state[axis, z, y]
            for x in range(nx):
                target[x] += relaxation * source[x]


@inlined
def _reflected(
    state: np.ndarray,
    least: np.ndarray,
    threshold: np.float32,
    z: int,
    y: int,
    isotropic: bool,
    flat: np.ndarray,
    out: np.ndarray,
) -> None:
    """2·shrink(state) − state along one row."""
    sz, sy, sx = state[0, z, y] if len(state) == 3 else flat, state[-2, z, y], state[-1, z, y]
    limit, rz, ry, rx = least[z, y], out[0], out[1], out[2]
    for x in range(limit.size):
        kz, ky, kx = _shrink(sz[x], sy[x], sx[x], limit[x], threshold, isotropic)
        rz[x], ry[x], rx[x] = TWO * kz - sz[x], TWO * ky - sy[x], TWO * kx - sx[x]


@fused
def prior_pull(
    first: int,
    last: int,
    image: np.ndarray,
    state: np.ndarray,
    floor_state: np.ndarray,
    least: np.ndarray,
    threshold: np.float32,
    slopes: Slopes,
    floor: np.float32,
    floor_penalty: np.float32,
    isotropic: bool,
    fresh: bool,
) -> None:
    nz, ny, nx = image.shape
    rows, flat = np.zeros((3, 3, nx), np.float32), np.zeros(nx, np.float32)
    here, above, front = rows[0], rows[1], rows[2]
    relaxation = ZERO if fresh else RELAXATION
    for index in range(first, last):
        z, y = index // ny, index % ny
        here, above = above, here
        if index == first or y == 0:
            _reflected(state, least, threshold, z, (y + ny - 1) % ny, isotropic, flat, above)
        if nz > 1:
            _reflected(state, least, threshold, (z + nz - 1) % nz, y, isotropic, flat, front)
        _reflected(state, least, threshold, z, y, isotropic, flat, here)
        out, bound = image[z, y], floor_state[z, y]
        for x in range(nx):
            bound[x] += relaxation * (out[x] - max(bound[x], floor))
            out[x] = floor_penalty * (TWO * max(bound[x], floor) - bound[x])
        rz, ry, rx, last_y, last_z = here[0], here[1], here[2], above[1], front[0]
        for x in range(nx):
            out[x] += slopes[0] * (last_z[x] - rz[x]) + slopes[1] * (last_y[x] - ry[x])
        out[0] += slopes[2] * (rx[nx - 1] - rx[0])
        for x in range(nx - 1):
            out[x + 1] += slopes[2] * (rx[x] - rx[x + 1])


@fused
def ease(
    first: int,
    last: int,
    image: np.ndarray,
    slopes: Slopes,
    reach: int,
    scale: np.float32,
    edge: np.float32,
    out: np.ndarray,
) -> None:
    _, ny, nx = image.shape
    row, energy = np.empty((3, nx), np.float32), np.empty(nx + 2 * reach, np.float32)
    dz, dy, dx, middle = row[0], row[1], row[2], energy[reach:]
    for index in range(first, last):
        z, y = index // ny, index % ny
        energy[:] = 0
        for offset in (-reach, 0, reach):
            row_gradient(image, z, (y + offset) % ny, slopes, row)
            for x in range(nx):
                middle[x] += dx[x] * dx[x] + dy[x] * dy[x] + dz[x] * dz[x]
        for x in range(reach):
            energy[x], middle[nx + x] = middle[(x - reach) % nx], middle[x % nx]
        target, right = out[z, y], middle[reach:]
        for x in range(nx):
            square = (energy[x] + middle[x] + right[x]) / np.float32(9)
            width = scale * np.sqrt(square) / (ONE + square / (edge * edge))
            target[x] = width / (width + ONE)


@fused
def combine(
    first: int,
    last: int,
    prior: np.ndarray,
    data: np.ndarray,
    transfer: np.ndarray,
    divisor: np.ndarray,
    weight: np.float32,
) -> None:
    for row in range(first, last):
        p, d, k, q = prior[row], data[row], transfer[row], divisor[row]
        for x in range(q.size):
            re, im = 2 * x, 2 * x + 1
            a = (p[re] + weight * (k[re] * d[re] + k[im] * d[im])) / q[x]
            b = (p[im] + weight * (k[re] * d[im] - k[im] * d[re])) / q[x]
            d[re], d[im] = a * k[re] - b * k[im], a * k[im] + b * k[re]
            p[re], p[im] = a, b
