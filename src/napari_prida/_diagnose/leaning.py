"""Whether a stack leans, as that of a lattice or an oblique light sheet does before deskewing.

No upright PSF fits it, and removing one breaks smooth membranes into speckle.
"""

import numpy as np
from scipy import ndimage

from .._model.image import MaskedImage

# The correlation of the slope along Z with one across it. Upright stacks stay under about 0.3, and
# skewed ones reach 0.8.
MOST_LEAN = 0.55
FINE, COARSE = 1.0, 2.0  # voxels: detail between these scales is shaped by the PSF, not by noise
LEANING = (
    "The detail in this stack leans to one side, as in a skewed light-sheet stack, but the PSF "
    "that was fitted is upright. Deskew the stack first, or give a PSF that is skewed like it."
)


def leans(stack: MaskedImage) -> bool:
    if min(stack.shape) < 2:
        return False
    smooth = ndimage.gaussian_filter(stack.pixels, FINE)
    along, *across = np.gradient(smooth - ndimage.gaussian_filter(smooth, COARSE))
    return any(
        abs(np.vdot(along, slope)) > MOST_LEAN * np.linalg.norm(along) * np.linalg.norm(slope)
        for slope in across
    )
