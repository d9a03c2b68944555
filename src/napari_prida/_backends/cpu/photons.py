"""Fused loops for the restoration of photon counts. Images are (z, y, x) arrays.

Beyond a border, the nearest voxel repeats. Each loop does rows or slices `first` to `last`.
"""

import numpy as np

from ..compiling import fused, inlined
from .descent import ONE, ZERO, Slopes

HALF = np.float32(0.5)
DARKEST = np.float32(1e-12)  # subnormal numbers are slow
BIN = 4  # pixels along Y and X in one pixel of the haze


@fused
def photon_residual(
    first: int,
    last: int,
    model: np.ndarray,
    blurred: np.ndarray,
    weight: np.ndarray,
    background: np.float32,
    gain: np.float32,
    offset: np.float32,
    least: np.float32,
    sums: np.ndarray,
) -> None:
    for row in range(first, last):
        m, b, w = model[row], blurred[row], weight[row]
        pull = stiffness = ZERO
        for x in range(m.size):
            light = m[x] + background
            error = b[x] - light
            trust = w[x] if w[x] >= 0 else (-w[x] if error > 0 else ZERO)
            trust /= max(gain * light + offset, least)
            m[x] = trust * error
            pull += trust * error
            stiffness += trust
        sums[0, row], sums[1, row] = pull, stiffness


@inlined
def _neighbours(image: np.ndarray, z: int, y: int) -> tuple:
    """The rows in front, behind, above and below."""
    nz, ny, _ = image.shape
    front, behind = image[max(z - 1, 0), y], image[min(z + 1, nz - 1), y]
    return front, behind, image[z, max(y - 1, 0)], image[z, min(y + 1, ny - 1)]


@inlined
def _pad(row: np.ndarray, out: np.ndarray) -> None:
    inner = out[1:]
    for x in range(row.size):
        inner[x] = row[x]
    out[0], out[row.size + 1] = row[0], row[row.size - 1]


@fused
def stiffen(
    first: int,
    last: int,
    image: np.ndarray,
    slopes: Slopes,
    strength: np.float32,
    texture: np.float32,
    faint: np.float32,
    out: np.ndarray,
) -> None:
    nz, ny, nx = image.shape
    left, squares = np.empty(nx + 2, np.float32), np.empty((4, nx), np.float32)
    middle, right = left[1:], left[2:]
    dz, dy, dx, level = squares[0], squares[1], squares[2], squares[3]
    sz, sy, sx = HALF * slopes[0] ** 2, HALF * slopes[1] ** 2, HALF * slopes[2] ** 2
    for index in range(first, last):
        z, y = index // ny, index % ny
        here = image[z, y]
        front, behind, above, below = _neighbours(image, z, y)
        _pad(here, left)
        for x in range(nx):
            dz[x] = sz * ((front[x] - here[x]) ** 2 + (behind[x] - here[x]) ** 2)
        for x in range(nx):
            dy[x] = sy * ((above[x] - here[x]) ** 2 + (below[x] - here[x]) ** 2)
        for x in range(nx):
            dx[x] = sx * ((left[x] - here[x]) ** 2 + (right[x] - here[x]) ** 2)
        level[:] = 0
        for near in (max(z - 1, 0), z, min(z + 1, nz - 1)):
            row, (_, _, above, below) = image[near, y], _neighbours(image, near, y)
            for x in range(nx):
                level[x] += above[x] + row[x] + below[x]
        _pad(level, left)
        for x in range(nx):
            level[x] = (left[x] + middle[x] + right[x]) / np.float32(27) + faint
        if len(out) == 1:
            for x in range(nx):
                dz[x] += dy[x] + dx[x]
        for axis in range(len(out)):
            square, target = squares[axis], out[axis, z, y]
            for x in range(nx):
                target[x] = strength / (level[x] * np.sqrt(square[x] + (texture * level[x]) ** 2))


@inlined
def _add_pull(
    pull: np.ndarray,
    total: np.ndarray,
    share: np.float32,
    here: np.ndarray,
    one: np.ndarray,
    other: np.ndarray,
    own: np.ndarray,
    ones: np.ndarray,
    others: np.ndarray,
) -> None:
    """Add the pull of two neighbours, and the stiffness towards them."""
    for x in range(here.size):
        a, b = share * (own[x] + ones[x]), share * (own[x] + others[x])
        pull[x] += a * (one[x] - here[x]) + b * (other[x] - here[x])
        total[x] += a + b


@fused
def photon_step(
    first: int,
    last: int,
    ahead: np.ndarray,
    image: np.ndarray,
    gradient: np.ndarray,
    sensitivity: np.ndarray,
    stiffness: np.ndarray,
    slopes: Slopes,
    step: np.float32,
    momentum: np.float32,
    fall: np.float32,
) -> None:
    _, ny, nx = image.shape
    pull, total = np.empty(nx, np.float32), np.empty(nx, np.float32)
    line, ks = np.empty(nx + 2, np.float32), np.empty(nx + 2, np.float32)
    kz, ky, kx = stiffness[0], stiffness[len(stiffness) // 2], stiffness[-1]
    sz, sy, sx = HALF * slopes[0] ** 2, HALF * slopes[1] ** 2, HALF * slopes[2] ** 2
    for index in range(first, last):
        z, y = index // ny, index % ny
        here, old, out, seen = ahead[z, y], image[z, y], gradient[z, y], sensitivity[z, y]
        for x in range(nx):
            pull[x], total[x] = out[x], ZERO
        front, behind, above, below = _neighbours(ahead, z, y)
        one, other, _, _ = _neighbours(kz, z, y)
        _add_pull(pull, total, sz, here, front, behind, kz[z, y], one, other)
        _, _, one, other = _neighbours(ky, z, y)
        _add_pull(pull, total, sy, here, above, below, ky[z, y], one, other)
        _pad(here, line)
        _pad(kx[z, y], ks)
        _add_pull(pull, total, sx, here, line, line[2:], kx[z, y], ks, ks[2:])
        for x in range(nx):
            change = step * here[x] * pull[x] / (seen[x] + here[x] * (total[x] + total[x]))
            pull[x] = max(here[x] + change, fall * here[x], DARKEST)
        for x in range(nx):
            out[x] = max(pull[x] + momentum * (pull[x] - old[x]), fall * pull[x])
            old[x] = pull[x]


@fused
def coarsen(
    first: int, last: int, fine: np.ndarray, coarse: np.ndarray, top: int, left: int
) -> None:
    _, ny, nx = fine.shape
    line = np.zeros(BIN * (coarse.shape[2] + 1), np.float32)
    inner, scale = line[BIN + left :], np.float32(1 / BIN**4)
    for z in range(first, last):
        for node in range(top // BIN, (top + ny + BIN - 2) // BIN + 1):
            inner[:nx] = 0
            centre = BIN * node - top
            for y in range(max(centre - BIN + 1, 0), min(centre + BIN, ny)):
                share, row = scale * np.float32(BIN - abs(y - centre)), fine[z, y]
                for x in range(nx):
                    inner[x] += share * row[x]
            target = coarse[z, node]
            for column in range(target.size):
                total = ZERO
                for d in range(1, 2 * BIN):
                    total += np.float32(BIN - abs(d - BIN)) * line[np.uintp(BIN * column + d)]
                target[column] += total


@fused
def refine(
    first: int, last: int, coarse: np.ndarray, fine: np.ndarray, top: int, left: int
) -> None:
    _, ny, nx = fine.shape
    lines = np.zeros((2, BIN * coarse.shape[2]), np.float32)
    for z in range(first, last):
        for y in range(ny):
            node, rest = divmod(y + top, BIN)
            for fresh in range(
                node if y == 0 else node + 1, node + 2 if y == 0 or rest == 0 else 0
            ):
                source, line = coarse[z, fresh], lines[fresh % 2]
                for column in range(source.size - 1):
                    slope = (source[column + 1] - source[column]) / np.float32(BIN)
                    for d in range(BIN):
                        line[np.uintp(BIN * column + d)] = source[column] + np.float32(d) * slope
            share, row = np.float32(rest / BIN), fine[z, y]
            above, below = lines[node % 2, left:], lines[1 - node % 2, left:]
            for x in range(nx):
                row[x] += (ONE - share) * above[x] + share * below[x]
