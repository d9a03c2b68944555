"""Fused loops for the published iteration. Stencils take (plane, z, y, x) arrays."""

import numpy as np

from ..compiling import fused

Slopes = tuple[np.float32, np.float32, np.float32]

ZERO = np.float32(0)
ONE = np.float32(1)
TV_FLOOR = np.float32(1e-3)  # gradients below this are penalised quadratically
LARGEST_GAIN = float(np.log(1000))  # the most that a kernel entry may grow in one step
EPSILON = 2.2e-16
ROUNDING = 2e-6  # a relative gradient this small is float32 error, which a step would magnify


@fused
def correlate(first: np.ndarray, second: np.ndarray, into_first: bool) -> None:
    b = second.view(np.float32)
    for start in range(0, first.size, second.size):
        a = first[start : start + second.size].view(np.float32)
        for i in range(second.size):
            re, im = 2 * i, 2 * i + 1
            real, imaginary = a[re] * b[re] + a[im] * b[im], a[im] * b[re] - a[re] * b[im]
            if into_first:
                a[re], a[im] = real, imaginary
            else:
                b[re], b[im] = real, imaginary


@fused
def weigh_residual(model: np.ndarray, blurred: np.ndarray, weight: np.ndarray) -> float:
    energy = 0.0
    for row in range(model.shape[0]):
        m, b, w = model[row], blurred[row], weight[row]
        partial = ZERO
        for x in range(m.size):
            error = m[x] - b[x]
            m[x] = w[x] * error
            partial += w[x] * error * error
        energy += float(partial)
    return energy / 2


@fused
def add_tv_gradient(
    gradient: np.ndarray,
    image: np.ndarray,
    extent: tuple[int, int, int],
    slopes: Slopes,
    strength: np.float32,
    isotropic: bool,
) -> float:
    (nz, ny, nx), (sz, sy, sx) = extent, slopes
    across = np.zeros(nx, np.float32)
    flux_x = np.zeros(nx + 1, np.float32)
    flux_y = np.zeros(nx, np.float32)
    flux_z = np.zeros((ny if nz > 1 else 1, nx), np.float32)
    variation = 0.0
    # The flux is zero at each far edge, which resets it for the next row, slice and plane.
    for plane in range(image.shape[0]):
        for z in range(nz):
            for y in range(ny):
                here, out = image[plane, z, y], gradient[plane, z, y]
                below = image[plane, z, min(y + 1, ny - 1)]
                behind = image[plane, min(z + 1, nz - 1), y]
                last_z = flux_z[y if nz > 1 else 0]
                for x in range(nx - 1):
                    across[x] = here[x + 1] - here[x]
                partial = ZERO
                for x in range(nx):
                    dx, dy, dz = (
                        across[x] * sx,
                        (below[x] - here[x]) * sy,
                        (behind[x] - here[x]) * sz,
                    )
                    if isotropic:
                        norm = np.sqrt(dx * dx + dy * dy + dz * dz)
                        scale = strength / max(norm, TV_FLOOR)
                        px, py, pz = dx * scale, dy * scale, dz * scale
                    else:
                        norm = abs(dx) + abs(dy) + abs(dz)
                        px = strength * dx / max(abs(dx), TV_FLOOR)
                        py = strength * dy / max(abs(dy), TV_FLOOR)
                        pz = strength * dz / max(abs(dz), TV_FLOOR)
                    partial += norm
                    px, py, pz = px * sx, py * sy, pz * sz
                    out[x] += flux_y[x] - py + last_z[x] - pz
                    flux_x[x + 1], flux_y[x], last_z[x] = px, py, pz
                for x in range(nx):
                    out[x] += flux_x[x] - flux_x[x + 1]
                variation += float(partial)
    return variation * float(strength)


@fused
def image_step(image: np.ndarray, gradient: np.ndarray, step: float) -> None:
    # Positive floats sort like their bits, and integer maxima vectorise.
    pixels, slopes = image.view(np.int32), gradient.view(np.int32)
    high = steep = np.int32(0)
    for i in range(pixels.size):
        high, steep = max(high, pixels[i]), max(steep, np.int32(slopes[i] & 0x7FFFFFFF))
    brightest, steepest = np.array([high, steep], np.int32).view(np.float32)
    rate = np.float32(step * brightest / steepest if steepest > ROUNDING * brightest else 0.0)
    for i in range(image.size):
        image[i] -= rate * gradient[i]


@fused
def mirror_step(kernel: np.ndarray, gradient: np.ndarray, step: float) -> None:
    steepest = np.abs(gradient).max()
    rate = step * kernel.max() / steepest if steepest > 0 else 0.0
    for i in range(kernel.size):
        kernel[i] *= np.exp(min(-rate * gradient[i] / (kernel[i] + EPSILON), LARGEST_GAIN))
    kernel /= kernel.sum()
