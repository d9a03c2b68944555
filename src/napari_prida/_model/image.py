"""What the solvers are given, on the host."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .boxes import Box
from .displacements import Subpixel

NEAR_SATURATION = 0.03  # the weight beside one, where a small error in the kernel is a large one


@dataclass(frozen=True)
class MaskedImage:
    """One 2-D or 3-D image as float32, scaled to about [0, 1].

    Where `known` is False the pixel holds a stand-in, and is left out of every fit. A `saturated`
    one says that the light was at least that bright. `spacing` is the voxel's size along each
    axis, in units of its size along the last. A pixel that was divided by a gain has a `precision`
    relative to the noise model's. Rows and slices may still be `displaced` by a part of a pixel.
    """

    pixels: np.ndarray
    known: np.ndarray
    spacing: tuple[float, ...]
    saturated: np.ndarray | None = None
    precision: np.ndarray | None = None
    displaced: Subpixel | None = None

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
        saturated, precision = (
            a if a is None else a[box] for a in (self.saturated, self.precision)
        )
        displaced = self.displaced and self.displaced.crop(box)
        pixels, known = self.pixels[box], self.known[box]
        return MaskedImage(pixels, known, self.spacing, saturated, precision, displaced)

    def among(self, slices: np.ndarray) -> "MaskedImage":
        """Some slices of a stack, in their order."""
        whole = len(slices) == len(self.pixels)
        return self if whole else self.crop((slices, slice(None), slice(None)))  # type: ignore[arg-type]

    def aligned(self) -> "MaskedImage":
        """The image resampled, for work whose model has no displacements."""
        if self.displaced is None:
            return self
        return replace(self, pixels=self.displaced.undone(self.pixels), displaced=None)

    def weights(self, precision: np.ndarray | float = 1.0) -> np.ndarray:
        """Each pixel's weight in a fit. A negative one marks a lower bound."""
        weight = np.multiply(self.known, precision, dtype=np.float32)
        if self.precision is not None:
            weight *= self.precision
        if self.saturated is not None:
            weight[ndimage.maximum_filter(self.saturated, 5, axes=(-2, -1))] *= NEAR_SATURATION
            weight[self.saturated] = -1
        return weight
