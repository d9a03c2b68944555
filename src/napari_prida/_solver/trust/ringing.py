"""A last check on a kernel: removing a real blur gathers the gradient into fewer pixels.

The spectrum knows nothing of phase, so a periodic specimen can pass for a blur. Removing such
a blur spreads ripples instead.
"""

import numpy as np

from ..._backends import Backend
from ..._progress import Run, within
from ..._psf import kernels
from ..noise import Noise
from ..patches import informative_patch
from ..problem import Plane
from ..restoration import admm
from ..spectrum import Scene

PATCH = 256**2


def sharpens(
    backend: Backend, plane: Plane, kernel: np.ndarray, noise: Noise, scene: Scene
) -> Run[bool]:
    """Compared with denoising alone, so that the noise's share of the gradient is the same."""
    patch = plane.crop(informative_patch(plane, max(PATCH, 16 * kernel.size)))
    spreads = []
    for number, tried in enumerate([kernel, kernels.no_blur(kernel.ndim)]):
        recipe = admm.plan(patch, tried, noise, scene, -1e6)
        restoring = recipe.restore(backend, patch)
        image = yield from within(restoring, number / 2, (number + 1) / 2)
        size = np.hypot(*np.gradient(image, axis=(-2, -1)))[patch.known]
        spreads.append(size.mean() / (np.sqrt(np.mean(size**2)) + 1e-30))
    return bool(spreads[0] < spreads[1])
