"""An estimate of the light from out of focus, in a single widefield plane.

That light is smooth, and lies under the picture. So does the inside of a thick object that is in
focus, and one plane can't tell them apart. Each octave of smoothness therefore loses only a share.
"""

import math

import numpy as np
from scipy import ndimage

from .._model.averaging import block_mean
from .._model.optics.microscope import Microscope

FINEST, FEWEST_PIXELS = 0.4, 6.0  # of the cone's radius at the depth of focus; and in pixels
OCTAVES, KEPT = 3, 0.5  # more of either keeps thick objects solid, and leaves more haze
ROUNDS = 10


def finest_haze(lens: Microscope) -> float:
    """The standard deviation in pixels of the smallest patch that counts as haze."""
    pupil = lens.kind.pupil(lens.optics)
    return max(FINEST * pupil.depth_of_focus * pupil.slope / lens.voxel[-1], FEWEST_PIXELS)


def reach_of(finest: float) -> int:
    return math.ceil(3 * finest * 2 ** (OCTAVES - 1))


def haze_in(plane: np.ndarray, finest: float) -> np.ndarray:
    """The haze above 0."""
    side = int(min(max(finest // 3, 1), *plane.shape))
    small = block_mean(plane, (side, side))
    haze = np.zeros_like(small)
    for octave in range(OCTAVES):
        width = finest / side * 2**octave
        under = ndimage.gaussian_filter(small, width)
        for _ in range(ROUNDS):
            under += ndimage.gaussian_filter(np.minimum(small - under, 0), width)
        haze += (1 - KEPT) * KEPT**octave * under.clip(0)
    return ndimage.affine_transform(
        haze, np.eye(2) / side, 0.5 / side - 0.5, plane.shape, order=1, mode="nearest"
    )
