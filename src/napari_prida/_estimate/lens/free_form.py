"""PRIDA's mirror descent on the core of a stack's PSF, for what a pupil can't express.

The kernel is fitted to voxels that the specimen was not: on the others it would shrink towards a
point. Another part of the stack judges the outcome.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ..._model.kernels import cropped
from ..._model.operators.haze import Blur
from ..._progress import Progress, Run, within
from .descent import Descent
from .patches import SHOWN, Patch, Prediction
from .prediction import HeldOutLoss

CORE = (41, 21, 21)  # the voxels that are freed
ITERATIONS, SPECIMEN_STEPS = 10, 3
STEP, MOMENTUM = 2.5, 0.8
LARGEST_ASCENT = 0.1  # on one entry, as a share of it
SMOOTHING = 1.2  # voxels: the hidden voxels are too few to set each entry on its own
LEFT = 0.7  # of the misfit beyond noise, that the freed kernel may leave


def freed(
    patch: Patch, start: Prediction, unseen: Patch, to_beat: Prediction, kernel: np.ndarray
) -> Run[tuple[np.ndarray, Prediction] | None]:
    """The whole `kernel` with a freed core, and its prediction of `unseen`, if that is better."""
    if max(patch.binning) > 1:  # a core freed in binned voxels is not the one that would be used
        return None
    factors = yield from within(_descend(patch, start), 0, 0.5)
    trying = unseen.predict(lambda: _scaled(to_beat.kernel, factors), to_beat.specimen)
    outcome = yield from within(trying, 0.5, 1)
    if not HeldOutLoss([unseen]).replaces(outcome.errors, to_beat.errors, LEFT):
        return None
    return _scaled(kernel, factors), outcome


def _descend(patch: Patch, start: Prediction) -> Run[np.ndarray]:
    """The factors for the middle of the kernel."""
    descent = patch.descent(start.kernel, start.specimen, start)
    kernel, core = start.kernel, cropped(start.kernel, CORE)
    exponent, velocity = np.zeros(core.shape), np.zeros(core.shape)
    taper = math.prod(np.ix_(*(np.minimum(2 * np.hanning(n + 2)[1:-1], 1) for n in core.shape)))
    for iteration in range(ITERATIONS):
        yield Progress(iteration / ITERATIONS, "Freeing the PSF", cropped(kernel, SHOWN))
        ascent = _relative_gradient(descent, patch.image.pixels, patch.hidden, core.shape)
        ascent -= np.average(ascent, weights=cropped(kernel, CORE) + 1e-30)
        velocity = MOMENTUM * velocity + STEP * ascent.clip(-LARGEST_ASCENT, LARGEST_ASCENT)
        exponent += velocity * taper
        kernel = _scaled(start.kernel, np.exp(exponent))
        blur = replace(Blur.of(kernel), lean=descent.model.blur.lean)
        descent.operator = blur.operator(descent.backend, patch.image.shape, descent.model.softness)
        for _ in range(SPECIMEN_STEPS):
            descent.advance()
    return np.exp(exponent)


def _scaled(kernel: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The kernel with its middle multiplied by the factors, and back on the simplex."""
    kernel = kernel.copy()
    cropped(kernel, factors.shape)[...] *= cropped(factors, kernel.shape)
    return kernel / kernel.sum()


def _relative_gradient(
    descent: Descent, blurred: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The likelihood's gradient in each entry, over the light that the entry carries."""
    light, grid = descent.predicted(), descent.model.blur.grid_for(blurred.shape)[1]
    precision = weight / descent.model.noise.variance(light)
    specimen = descent.backend.download(descent.specimen[0])
    spectrum = fft.rfftn(ndimage.gaussian_filter(specimen, SMOOTHING), grid).conj()
    lags = np.ix_(*(np.arange(-(n // 2), n // 2 + 1) % g for n, g in zip(shape, grid, strict=True)))

    def correlated(field: np.ndarray) -> np.ndarray:
        placed = np.zeros(grid, np.float32)
        placed[descent.operator.inside] = field
        return fft.irfftn(fft.rfftn(placed) * spectrum, grid)[lags]

    carried = correlated(precision * (light - descent.backend.download(descent.background)))
    return correlated(precision * (blurred - light)) / np.maximum(
        carried, 0.1 * carried.max() + 1e-30
    )
