"""PRIDA from coarse to fine, as its authors run it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._backends import Backend
from ..._progress import Run, within
from ..._result import Level
from ..._settings import Settings
from .objective import Objective
from .prida import descend
from .resampling import resize

# The authors' values, for Levin's images.
REGULARIZATION = 6e-4
ITERATIONS = 1000
KERNEL_RATIO = 1.1
REGULARIZATION_GROWTH = 1.9
LARGEST_REGULARIZATION = 0.11


@dataclass(frozen=True)
class Scale:
    shape: tuple[int, ...]
    kernel_shape: tuple[int, ...]
    regularization: float


def pyramid(finest: Scale) -> list[Scale]:
    """The levels from coarse to fine. An axis stops shrinking when its kernel reaches 3."""
    scales = [finest]
    while True:
        last = scales[-1]
        regularization = last.regularization * REGULARIZATION_GROWTH
        if max(last.kernel_shape) <= 3 or regularization >= LARGEST_REGULARIZATION:
            return scales[::-1]
        sizes = [_shrink(n, k) for n, k in zip(last.shape, last.kernel_shape, strict=True)]
        shape, kernel_shape = zip(*sizes, strict=True)
        scales.append(Scale(shape, kernel_shape, regularization))


def solve(
    backend: Backend,
    planes: np.ndarray,
    known: np.ndarray,
    start: np.ndarray,
    spacing: tuple[float, ...],
    settings: Settings,
) -> Run[list[Level]]:
    """Descend at each level, from the blurred `planes` and the kernel `start`, which they share."""
    kernel_shape = start.shape
    regularization = settings.regularization or REGULARIZATION
    finest = Scale(planes.shape[1:], kernel_shape, regularization)
    scales, iterations = pyramid(finest), settings.iterations or ITERATIONS
    margins = [(0, 0), *((k // 2, k // 2) for k in kernel_shape)]
    latent = backend.upload(np.pad(planes, margins, "edge"))
    kernel = backend.upload(start, np.float64)
    work = np.cumsum([0, *(math.prod(scale.shape) for scale in scales)])
    levels = []
    for scale, begin, end in zip(scales, work[:-1] / work[-1], work[1:] / work[-1], strict=True):
        objective = Objective(
            backend,
            resize(backend, backend.upload(planes), scale.shape),
            resize(backend, backend.upload(known), scale.shape),
            scale.kernel_shape,
            scale.regularization,
            settings.tv == "isotropic",
            _level_spacing(spacing, finest.shape, scale.shape),
        )
        image = objective.place(resize(backend, latent, objective.extent), objective.latent)
        kernel = resize(backend, kernel, scale.kernel_shape)
        kernel = kernel / kernel.sum()
        latent = None
        trace = yield from within(descend(objective, image, kernel, iterations), begin, end)
        latent, visible = image[objective.latent], objective.visible
        del objective  # its buffers would add to the peak of memory
        sharp, found, trace = map(backend.download, (image[visible], kernel, trace))
        levels.append(Level(sharp, found, scale.regularization, trace))
    return levels


def _level_spacing(
    spacing: tuple[float, ...], finest: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[float, ...]:
    """The spacing of a level's voxels. Equal voxels are as published."""
    if set(spacing) == {1.0}:
        return spacing
    steps = np.multiply(spacing, finest) / shape
    return tuple((steps / steps[-1]).tolist())


def _shrink(size: int, kernel_size: int) -> tuple[int, int]:
    if kernel_size <= 3:
        return size, kernel_size
    smaller = max(3, min(_odd(kernel_size / KERNEL_RATIO), kernel_size - 2))
    return max(1, _odd(size * smaller / kernel_size)), smaller


def _odd(value: float) -> int:
    nearest = math.floor(value + 0.5)
    return nearest if nearest % 2 else nearest - 1
