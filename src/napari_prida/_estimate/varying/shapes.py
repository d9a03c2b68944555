"""A kernel's shape, which can be stretched.

A stretch is three numbers, in pixels: the standard deviation, and how much more it is along X than
along Y, and along one diagonal than the other.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, ndimage

from ..._model import kernels
from ..._model.spectrum import Spectrum
from ..search.starts.families import FAMILIES

DRAWN, SIDE = 4.0, 512  # pixels: the size at which a simple shape is drawn, and of its transform
FINE = 3  # samples across a pixel
NARROWEST = 0.1


@dataclass(frozen=True, eq=False)
class Shape:
    """`picture` has the standard deviation `size`. It is tried at so many `sizes`."""

    name: str
    picture: np.ndarray
    size: float
    power: np.ndarray
    sizes: int

    @classmethod
    def of(cls, name: str, picture: np.ndarray, size: float, sizes: int = 11) -> "Shape":
        power = np.abs(fft.fftshift(fft.fft2(picture / picture.sum(), (SIDE, SIDE)))) ** 2
        return cls(name, picture, size, power.astype(np.float32), sizes)

    def response(self, spectrum: Spectrum, stretch: np.ndarray) -> np.ndarray:
        """|OTF|² in each cell. The cells' width, and the change within a patch, blur its zeros."""
        directions = np.array([np.sin(spectrum.angle), np.cos(spectrum.angle)])
        at = SIDE / self.size * _matrix(stretch) @ (directions * spectrum.radius)
        near = at[:, None] * np.array([[0.96], [1.04]]) + SIDE // 2
        power = ndimage.map_coordinates(self.power, near, order=1, mode="nearest").mean(axis=0)
        pixel = np.exp(-((np.pi * spectrum.radius) ** 2) / 3)
        return power * pixel * (np.abs(at).max(axis=0) < SIDE / 2)

    def kernel(self, stretch: np.ndarray) -> np.ndarray:
        matrix = _matrix(stretch) / self.size
        reach = int(np.abs(matrix).sum(axis=1).max() * max(self.picture.shape) / 2) + 1
        side = 2 * min(reach, 50) + 1
        offsets = (np.indices((FINE * side,) * 2).reshape(2, -1) - FINE * side // 2) / FINE
        places = np.linalg.solve(matrix, offsets) + np.array(self.picture.shape)[:, None] // 2
        light = ndimage.map_coordinates(self.picture, places, order=1)
        light = light.reshape(side, FINE, side, FINE).sum(axis=(1, 3))
        light[side // 2, side // 2] += 1e-12
        return kernels.trimmed(light / light.sum(), 1e-4)


@cache
def simple_shapes() -> tuple[Shape, ...]:
    shapes = []
    for name, reach, sizes in ("Gaussian", 4, 11), ("defocus", 2.5, 30), ("diffraction", 9.5, 11):
        (family,) = (family for family in FAMILIES[2] if family.name == name)
        line = np.arange(-round(reach * DRAWN), round(reach * DRAWN) + 1)
        picture = family.values([line[:, None], line], DRAWN)
        picture[np.hypot(line[:, None], line) >= reach * DRAWN] = 0
        shapes.append(Shape.of(name, picture, DRAWN, sizes))
    return tuple(shapes)


def shape_of(name: str, kernel: np.ndarray) -> Shape:
    return Shape.of(name, kernel, max(np.mean(kernels.widths(kernel)) / 2.355, 0.5))


def _matrix(stretch: np.ndarray) -> np.ndarray:
    """The matrix that takes a round spot of size 1 to the stretched one, in the order (Y, X)."""
    size = max(stretch[0], NARROWEST)
    straight, oblique = stretch[1:] * min(1, 0.85 * size / (np.hypot(*stretch[1:]) + 1e-9))
    return np.array([[size - straight, oblique], [oblique, size + straight]])
