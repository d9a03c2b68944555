"""Whether a given PSF was recorded in the other direction along Z than the stack."""

import numpy as np

from ..._backends import Backend
from ..._model import kernels
from ..._model.image import MaskedImage
from ..._model.noise import Noise
from ..._progress import Run
from ..lens.batching import side_by_side
from ..lens.patches import CONE, PATCH, SHOWN, patches_of
from ..lens.prediction import HeldOutLoss
from ..unknowns import Specimen

SYMMETRIC = 0.985  # a PSF this like its mirror image does as well either way
STEPS = 40
LEFT = 0.8  # of the misfit beyond noise, that the PSF may leave once it is turned over


def gain_by_turning(
    backend: Backend, stack: MaskedImage, noise: Noise, kernel: np.ndarray
) -> Run[float]:
    """The share by which the misfit falls under the PSF's mirror image: 0 unless it is clear."""
    core = kernels.cropped(kernel, SHOWN)
    if min(stack.shape) < 8 or kernels.likeness(core, core[::-1]) > SYMMETRIC:
        return 0.0
    kernel = kernels.reframe(
        kernel, tuple(np.minimum(kernel.shape, (2 * PATCH[0] - 1, CONE, CONE)))
    )
    patch, _ = patches_of(backend, stack, noise, kernel, (1, 1, 1))
    trying = [patch.predict(psf.copy, Specimen(), steps=STEPS) for psf in (kernel, kernel[::-1])]
    own, turned = yield from side_by_side(backend, trying, "Checking the PSF's direction")
    better = turned.errors.size and HeldOutLoss([patch]).replaces(turned.errors, own.errors, LEFT)
    return 1 - turned.misfit / own.misfit if better else 0.0
