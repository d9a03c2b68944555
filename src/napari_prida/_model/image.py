"""What the solvers are given, on the host."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .boxes import Box

NEAR_SATURATION = 0.03  # the weight beside one, where a small error in the kernel is a large one


@dataclass(frozen=True)
class MaskedImage:
    """One 2-D or 3-D image as float32, scaled to about [0, 1].

    Where `known` is False the pixel holds a stand-in, and is left out of every fit. A `saturated`
    one says that the light was at least that bright. `spacing` is the voxel's size along each
    axis, in units of its size along the last.
    """

    pixels: np.ndarray
    known: np.ndarray
    spacing: tuple[float, ...]
    saturated: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def ndim(self) -> int:
        return self.pixels.ndim

    @property
    def values(self) -> np.ndarray:
        """The known pixels, in a row."""
        return self.pixels.ravel() if self.known.all() else self.pixels[self.known]

    def crop(self, box: Box) -> "MaskedImage":
        saturated = None if self.saturated is None else self.saturated[box]
        return MaskedImage(self.pixels[box], self.known[box], self.spacing, saturated)

    def weights(self, precision: np.ndarray | float = 1.0) -> np.ndarray:
        """Each pixel's weight in a fit. A negative one marks a lower bound."""
        weight = np.multiply(self.known, precision, dtype=np.float32)
        if self.saturated is not None:
            weight[ndimage.maximum_filter(self.saturated, 5, axes=(-2, -1))] *= NEAR_SATURATION
            weight[self.saturated] = -1
        return weight
