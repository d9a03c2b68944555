"""Whether a stack leans, as that of a lattice or an oblique light sheet does before deskewing.

No upright PSF fits it, and removing one breaks smooth membranes into speckle.
"""

import numpy as np
from scipy import ndimage

from .._model.image import MaskedImage
from .._model.kernels import cropped
from .._model.patches import informative_patch

# The correlation of the slope along Z with one across it. Upright stacks stay under about 0.3, and
# skewed ones reach 0.8.
MOST_LEAN = 0.55
FINE, COARSE = 1.0, 2.0  # voxels: detail between these scales is shaped by the PSF, not by noise
MOST_VOXELS = 400_000
LEANING = (
    "The detail in this stack leans to one side, as in a skewed light-sheet stack, but the PSF is "
    "upright. State the skew's angle, with the stage's step as the voxel's Z."
)
STILL_LEANING = (
    "With the stated skew undone, the detail in this stack leans to one side. Check the angle and "
    "the stage's step, and that the stack has not been deskewed already."
)


def leans_unlike(stack: MaskedImage, kernel: np.ndarray | None) -> bool:
    """Whether the stack leans, though its kernel does not. None is an upright lens."""
    part = stack.crop(informative_patch(stack, MOST_VOXELS))
    if (
        lean(
            part.pixels,
            ndimage.minimum_filter(part.known, (1, 9, 9)) if part.known.mean() < 0.9 else True,
        )
        < MOST_LEAN
    ):
        return False
    return kernel is None or lean(np.pad(cropped(kernel, (41, 65, 65)), 4)) < MOST_LEAN / 2


def lean(stack: np.ndarray, known: np.ndarray | bool = True) -> float:
    if min(stack.shape) < 2:
        return 0.0
    smooth = ndimage.gaussian_filter(stack, FINE)
    along, *across = np.array(np.gradient(smooth - ndimage.gaussian_filter(smooth, COARSE))) * known
    return max(
        float(abs(np.vdot(along, slope)) / (np.linalg.norm(along) * np.linalg.norm(slope) + 1e-30))
        for slope in across
    )
