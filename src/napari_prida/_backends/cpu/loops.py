"""What the CPU compiles: the fused operations, the FFT, and loops for the hot ones of the rest."""

from collections.abc import Callable

import numpy as np

from ..fft import transforms
from ..fft.filtering import Filter
from ..fusing import FUSED
from ..operations import BIN, ROUNDING
from ..threads import share
from .compiling import bare, vectorised
from .perceptron import perceptron
from .scenes import fit_scene
from .smoothing import smooth
from .stencils import rows_of, stencil

_mirror_trial = rows_of(*FUSED["mirror_trial"])


def image_step(image: np.ndarray, gradient: np.ndarray, step: float) -> None:
    _image_step(image.reshape(-1), gradient.reshape(-1), step)


def mirror_search(
    history: np.ndarray,
    product: np.ndarray,
    target: np.ndarray,
    state: np.ndarray,
    most: float,
    first: bool,
) -> None:
    arrays = *history.reshape(4, -1), product.ravel(), target.ravel(), state
    _mirror_search(*arrays, most, first, np.empty(1, np.float32))


def coarsen(fine: np.ndarray, coarse: np.ndarray, corner: tuple[int, int]) -> None:
    _check_covers(coarse, fine, corner)
    share(_coarsen, len(fine), fine.size, fine, coarse, *corner)


def interpolate(coarse: np.ndarray, fine: np.ndarray, corner: tuple[int, int]) -> None:
    _check_covers(coarse, fine, corner)
    share(_interpolate, len(fine), fine.size, coarse, fine, *corner)


COMPILED: dict[str, Callable] = {name: stencil(*operation) for name, operation in FUSED.items()}
COMPILED |= {"transform": transforms.forward, "invert": transforms.inverse, "filter": Filter}
_LOOPS = image_step, mirror_search, coarsen, interpolate, fit_scene, perceptron, smooth
COMPILED |= {loop.__name__: loop for loop in _LOOPS}


def _check_covers(coarse: np.ndarray, fine: np.ndarray, corner: tuple[int, int]) -> None:
    """The compiled loops check no bounds."""
    beyond = any(corner[a - 1] + fine.shape[a] > BIN * (coarse.shape[a] - 1) for a in (1, 2))
    if len(coarse) != len(fine) or beyond:
        raise ValueError(f"{coarse.shape} does not cover {fine.shape} at {corner}.")


@vectorised
def _image_step(image: np.ndarray, gradient: np.ndarray, step: float) -> None:
    # Positive floats sort like their bits, and integer maxima vectorise.
    pixels, signed = image.view(np.int32), gradient.view(np.int32)
    high = steep = np.int32(0)
    for i in range(pixels.size):
        high, steep = max(high, pixels[i]), max(steep, np.int32(signed[i] & 0x7FFFFFFF))
    brightest, steepest = np.array([high, steep], np.int32).view(np.float32)
    rate = np.float32(step * brightest / steepest if steepest > ROUNDING * brightest else 0.0)
    for i in range(image.size):
        image[i] -= rate * gradient[i]


@bare
def _mirror_search(
    trial: np.ndarray,
    best: np.ndarray,
    before: np.ndarray,
    gradient: np.ndarray,
    product: np.ndarray,
    target: np.ndarray,
    state: np.ndarray,
    most: float,
    first: bool,
    total: np.ndarray,
) -> None:
    size = len(trial)
    quadratic, linear = 1e-30, 0.0
    for i in range(size):
        quadratic += trial[i] * product[i]
        linear += trial[i] * target[i]
    gain = min(max(linear / quadratic, 0.5), most)
    cost = gain * (gain * quadratic / 2 - linear)
    if first or cost <= state[1]:
        for i in range(size):
            before[i], best[i] = best[i], trial[i]
            gradient[i] = gain * (gain * product[i] - target[i])
        state[0] *= 1.0 if first else 1.15
        state[1], state[2] = cost, 0.0 if first else state[2] + 1
    else:
        state[0], state[2] = state[0] / 2, 0.0

    peak, weights, mean, steepest = 0.0, 0.0, 0.0, 1e-30
    for i in range(size):
        peak = best[i] if best[i] > peak else peak
    for i in range(size):
        trial[i] = (best[i] / peak + 0.01) ** -0.5  # for now, each entry's own step size
        weights += best[i] * trial[i]
        mean += best[i] * trial[i] * gradient[i]
    for i in range(size):
        trial[i] *= gradient[i] - mean / weights
        steepest = max(steepest, abs(trial[i]) * best[i] / peak)
    if state[0] == 0:
        state[0] = 0.3 / steepest
    _mirror_trial(0, 1, total, (trial, best, before, state[0], state[2] / (state[2] + 3)))
    for i in range(size):
        trial[i] /= total[0]


@vectorised
def _coarsen(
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
                total = np.float32(0)
                for d in range(1, 2 * BIN):
                    total += np.float32(BIN - abs(d - BIN)) * line[np.uintp(BIN * column + d)]
                target[column] += total


@vectorised
def _interpolate(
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
                row[x] += (np.float32(1) - share) * above[x] + share * below[x]
