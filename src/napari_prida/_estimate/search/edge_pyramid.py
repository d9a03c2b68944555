"""The automatic mode's pyramid: the kernel's frame grows or shrinks to fit what is found."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from ..._backends import Backend
from ..._model import kernels
from ..._model.image import MaskedImage
from ..._model.patches import informative_patch
from ..._progress import Run, within
from ..._result import Level
from .edge_descent import Prior, alternate

RATIO = 2**0.5  # between levels
COARSEST_KERNEL = 5
UNIFORM_ABOVE = 40  # a larger kernel starts uniform, a smaller one as a blob
ITERATIONS = 12
ROOM = 6  # pixels of frame beyond the light found so far, for it to grow into
PATCH = {2: 384**2, 3: 72**3}  # pixels that a level works on, unless its kernel needs more
KERNELS_PER_PATCH = 6  # along each axis


@dataclass(frozen=True, eq=False)
class Descender:
    """Descends under one `prior`, on an image whose noise has the variance `noise`."""

    backend: Backend
    prior: Prior
    noise: float
    iterations: int | None

    def coarse_to_fine(self, image: MaskedImage, largest: tuple[int, ...]) -> Run[list[Level]]:
        """Estimate a kernel no larger than `largest`."""
        depth = max(0, int(math.log(max(largest) / COARSEST_KERNEL, RATIO)))
        cosines = fft.dctn(image.pixels, norm="ortho")
        work = np.cumsum([0, *(RATIO ** (1.3 * number) for number in range(depth + 1))])
        work /= work[-1]
        levels: list[Level] = []
        last_scale = np.ones(len(largest))
        for number in range(depth + 1):
            coarseness = RATIO ** (depth - number)
            shape = _level_shape(image, largest, coarseness)
            scale = np.divide(shape, image.shape)
            limit = np.maximum((scale * largest).astype(int) | 1, np.minimum(largest, 3))
            if levels:
                kernel = _carried_over(levels[-1].kernel, scale / last_scale, limit)
            else:
                uniform = max(largest) > UNIFORM_ABOVE
                kernel = np.full(limit, 1 / limit.prod()) if uniform else _blob(limit)
            shrunk = replace(self, noise=self.noise * float(scale.prod()))
            descent = shrunk.refine(_shrunk(image, cosines, shape), kernel, coarseness, prune=True)
            level = yield from within(descent, work[number], work[number + 1])
            spans = zip(level.region, scale, strict=True)
            region = tuple(slice(round(span.start / s), round(span.stop / s)) for span, s in spans)
            levels.append(replace(level, region=region))
            last_scale = scale
        return levels

    def refine(
        self, image: MaskedImage, kernel: np.ndarray, coarseness: float = 1.0, prune: bool = False
    ) -> Run[Level]:
        """Descend from `kernel` on one level, on its most informative patch."""
        box = informative_patch(image, max(PATCH[kernel.ndim], kernel.size * KERNELS_PER_PATCH**2))
        iterations = self.iterations or (ITERATIONS if prune else ITERATIONS // 2)
        patch = image.crop(box)
        level = yield from alternate(
            self.backend, patch, kernel, self.noise, iterations, self.prior, coarseness, prune
        )
        return replace(level, region=box)


def _blob(frame: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(kernels.reframe(kernels.no_blur(len(frame)), tuple(frame)), 1)


def _carried_over(kernel: np.ndarray, zoom: np.ndarray, limit: np.ndarray) -> np.ndarray:
    reach = kernels.reach(kernel, np.array(ndimage.center_of_mass(kernel))) * zoom
    frame = np.minimum(2 * (np.ceil(reach).astype(int) + ROOM) + 1, limit)
    return kernels.magnified(kernel, zoom, tuple(frame.tolist()))


def _level_shape(
    image: MaskedImage, largest: tuple[int, ...], coarseness: float
) -> tuple[int, ...]:
    """An axis of long voxels shrinks only once the others have caught up with it."""
    shape = []
    for size, step, kernel_size in zip(image.shape, image.spacing, largest, strict=True):
        shrinking = min(max(1.0, coarseness * min(image.spacing) / step), max(1, kernel_size / 3))
        shape.append(max(round(size / shrinking), min(size, 4)))
    return tuple(shape)


def _shrunk(image: MaskedImage, cosines: np.ndarray, shape: tuple[int, ...]) -> MaskedImage:
    """Dropping cosines neither aliases nor adds blur, and white noise stays white."""
    if shape == image.shape:
        return image
    scale = np.divide(shape, image.shape)
    pixels = fft.idctn(cosines[tuple(map(slice, shape))], norm="ortho") * float(scale.prod() ** 0.5)
    known = np.ones(shape, bool)
    if not image.known.all():
        share = ndimage.uniform_filter(
            image.known.astype(np.float32), np.ceil(1 / scale).astype(int)
        )
        index = np.ix_(
            *(((np.arange(n) + 0.5) / s).astype(int) for n, s in zip(shape, scale, strict=True))
        )
        known = share[index] >= min(0.7, share[index].max())
    spacing = np.divide(image.spacing, scale)
    return MaskedImage(pixels, known, tuple((spacing / spacing[-1]).tolist()))
