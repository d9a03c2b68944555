"""What the solver is given, on the host."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Box: TypeAlias = tuple[slice, ...]


@dataclass(frozen=True)
class Plane:
    """One 2-D or 3-D image as float32, scaled to about [0, 1].

    Where `known` is False the pixel holds a stand-in, and is left out of every fit. `spacing`
    is the voxel's size along each axis, in units of its size along the last.
    """

    pixels: np.ndarray
    known: np.ndarray
    spacing: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def values(self) -> np.ndarray:
        """Of the known pixels."""
        return self.pixels.ravel() if self.known.all() else self.pixels[self.known]

    def crop(self, box: Box) -> "Plane":
        return Plane(self.pixels[box], self.known[box], self.spacing)
