"""Fused loops for the automatic mode's estimate. Images are periodic (z, y, x) arrays."""

import numpy as np

from ..compiling import fused, inlined
from .descent import ONE, ZERO, Slopes


@inlined
def row_gradient(image: np.ndarray, z: int, y: int, slopes: Slopes, out: np.ndarray) -> None:
    nz, ny, nx = image.shape
    here, below, behind = image[z, y], image[z, (y + 1) % ny], image[(z + 1) % nz, y]
    dz, dy, dx = out[0], out[1], out[2]
    for x in range(nx):
        dz[x] = slopes[0] * (behind[x] - here[x])
        dy[x] = slopes[1] * (below[x] - here[x])
    for x in range(nx - 1):
        dx[x] = slopes[2] * (here[x + 1] - here[x])
    dx[nx - 1] = slopes[2] * (here[0] - here[nx - 1])


@fused
def keep_edges(
    image: np.ndarray, slopes: Slopes, threshold: np.float32, darkness: np.float32, out: np.ndarray
) -> None:
    nz, ny, nx = image.shape
    row = np.empty((3, nx), np.float32)
    dz, dy, dx = row[0], row[1], row[2]
    pixels, flat, lit = image.reshape(-1), out.reshape(-1), np.sqrt(threshold / np.float32(2))
    for i in range(flat.size):
        flat[i] = darkness * pixels[i] if pixels[i] > lit else ZERO
    for z in range(nz):
        for y in range(ny):
            row_gradient(image, z, y, slopes, row)
            for x in range(nx):
                keep = ONE if dx[x] * dx[x] + dy[x] * dy[x] + dz[x] * dz[x] > threshold else ZERO
                dz[x] *= keep * slopes[0]
                dy[x] *= keep * slopes[1]
                dx[x] *= keep * slopes[2]
            here, below, behind = out[z, y], out[z, (y + 1) % ny], out[(z + 1) % nz, y]
            here[0] += dx[nx - 1] - dx[0] - dy[0] - dz[0]
            for x in range(nx - 1):
                here[x + 1] += dx[x] - dx[x + 1] - dy[x + 1] - dz[x + 1]
            for x in range(nx):
                below[x] += dy[x]
            for x in range(nx if nz > 1 else 0):
                behind[x] += dz[x]


@fused
def strong_edges(
    image: np.ndarray, slopes: Slopes, weak: float, share: np.float32, out: np.ndarray
) -> float:
    nz, ny, nx = image.shape
    row = np.empty((3, nx), np.float32)
    dz, dy, dx = row[0], row[1], row[2]
    total, count = 0.0, 0.0
    for z in range(nz):
        for y in range(ny):
            row_gradient(image, z, y, slopes, row)
            partial = ZERO
            for x in range(nx):
                partial += dx[x] * dx[x] + dy[x] * dy[x] + dz[x] * dz[x]
            total += float(partial)
    threshold = np.float32(weak * total / image.size)
    factor = np.empty(nx, np.float32)
    for z in range(nz):
        for y in range(ny):
            row_gradient(image, z, y, slopes, row)
            partial = ZERO
            for x in range(nx):
                strong = dx[x] * dx[x] + dy[x] * dy[x] + dz[x] * dz[x] > threshold
                factor[x] = ONE if strong else share
                partial += ONE if strong else ZERO
            count += float(partial)
            for axis in range(len(out)):
                source, target = row[3 - len(out) + axis], out[axis, z, y]
                for x in range(nx):
                    target[x] = factor[x] * source[x]
    return count


@fused
def balance(
    spectrum: np.ndarray,
    pull: np.ndarray,
    response: np.ndarray,
    laplacian: np.ndarray,
    penalty: np.float32,
) -> None:
    for i in range(response.size):
        scale = ONE / (response[i] + penalty * laplacian[i])
        spectrum[2 * i] = (pull[2 * i] + penalty * spectrum[2 * i]) * scale
        spectrum[2 * i + 1] = (pull[2 * i + 1] + penalty * spectrum[2 * i + 1]) * scale


@fused
def edge_terms(
    spectra: np.ndarray,
    differences: np.ndarray,
    blurred: np.ndarray,
    gain: np.ndarray,
    noise: np.ndarray,
    power: np.ndarray,
    cross: np.ndarray,
) -> None:
    power[:], cross[:] = 0, 0
    for axis in range(len(spectra)):
        s, d = spectra[axis], differences[axis]
        for i in range(power.size):
            re, im = 2 * i, 2 * i + 1
            power[i] += s[re] * s[re] + s[im] * s[im]
            cross[re] += d[re] * s[re] + d[im] * s[im]
            cross[im] += d[im] * s[re] - d[re] * s[im]
    for i in range(power.size):
        a, b, c, e = cross[2 * i], cross[2 * i + 1], blurred[2 * i], blurred[2 * i + 1]
        cross[2 * i], cross[2 * i + 1] = a * c - b * e, a * e + b * c
        power[i] = gain[i] * power[i] + noise[i]


@fused
def local_mean(values: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx = values.shape
    total, reach = np.empty(nx + 2, np.float32), 1 if nz > 1 else 0
    middle, right, share = total[1:], total[2:], np.float32(1 / (9 + 18 * reach))
    for z in range(nz):
        for y in range(ny):
            total[:] = 0
            for dz in range(-reach, reach + 1):
                for dy in range(-1, 2):
                    row = values[(z + dz) % nz, (y + dy) % ny]
                    for x in range(nx):
                        middle[x] += row[x]
            total[0], total[nx + 1] = total[nx], total[1]
            target = out[z, y]
            for x in range(nx):
                target[x] = (total[x] + middle[x] + right[x]) * share


@fused
def mirror_search(
    history: np.ndarray,
    product: np.ndarray,
    target: np.ndarray,
    state: np.ndarray,
    most_gain: float,
    fresh: bool,
) -> None:
    trial, best, before, gradient = history[0], history[1], history[2], history[3]
    size = trial.size
    quadratic, linear = 1e-30, 0.0
    for i in range(size):
        quadratic += trial[i] * product[i]
        linear += trial[i] * target[i]
    gain = min(max(linear / quadratic, 0.5), most_gain)
    cost = gain * (gain * quadratic / 2 - linear)
    if fresh or cost <= state[1]:
        for i in range(size):
            before[i], best[i] = best[i], trial[i]
            gradient[i] = gain * (gain * product[i] - target[i])
        state[0], state[1], state[2] = (
            state[0] * (1.0 if fresh else 1.15),
            cost,
            0.0 if fresh else state[2] + 1,
        )
    else:
        state[0], state[2] = state[0] / 2, 0.0

    peak, weights, mean, steepest = best.max(), 0.0, 0.0, 1e-30
    for i in range(size):
        trial[i] = 1 / np.sqrt(best[i] / peak + 0.01)  # for now, each entry's own step size
        weights += best[i] * trial[i]
        mean += best[i] * trial[i] * gradient[i]
    for i in range(size):
        trial[i] *= gradient[i] - mean / weights
    if state[0] == 0:
        for i in range(size):
            steepest = max(steepest, abs(trial[i]) * best[i] / peak)
        state[0] = 0.3 / steepest
    step, momentum, total = state[0], state[2] / (state[2] + 3), 0.0
    for i in range(size):
        growth = momentum * np.log(np.float32(best[i] / before[i])) - step * trial[i]
        trial[i] = max(best[i] * np.exp(np.float32(min(max(growth, -3.0), 3.0))), 1e-7)
        total += trial[i]
    for i in range(size):
        trial[i] /= total
