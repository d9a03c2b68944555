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
    slide: tuple[int, ...] = (0, 0)  # of a skewed stack: whole pixels along Y and X, for each slice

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
        return MaskedImage(pixels, known, self.spacing, saturated, precision, displaced, self.slide)

    def among(self, slices: np.ndarray) -> "MaskedImage":
        """Some slices of a stack, in their order."""
        whole = len(slices) == len(self.pixels)
        return self if whole else self.crop((slices, slice(None), slice(None)))  # type: ignore[arg-type]

    def moved_back(self, down: np.ndarray, across: np.ndarray) -> "MaskedImage":
        """Undo the whole pixels of a displacement, given as for a `Subpixel`, and note the rest."""
        depth, rows, columns = shape = (1, *self.shape)[-3:]
        y = np.arange(rows)[:, None] + down.round().astype(int)
        x = np.arange(columns, dtype=np.int32) + across.round().astype(np.int32)
        inside = ((y >= 0) & (y < rows) & (x >= 0) & (x < columns)).reshape(self.shape)
        index = np.arange(depth)[:, None, None], y.clip(0, rows - 1), x.clip(0, columns - 1)

        def moved(values: np.ndarray) -> np.ndarray:
            return values.reshape(shape)[index].reshape(self.shape)

        return replace(
            self,
            pixels=moved(self.pixels),
            known=moved(self.known) & inside,
            saturated=None if self.saturated is None else moved(self.saturated) & inside,
            precision=None if self.precision is None else moved(self.precision),
            displaced=Subpixel(down - down.round(), across - across.round()),
        )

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
