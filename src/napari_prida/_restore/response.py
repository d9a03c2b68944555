"""A kernel on the solver's grid, and what it passes in each of the prior's bands."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len, rfftn

from .._model import kernels
from .._model.operators.grid import frequencies
from .._model.photometry import is_cone

LATERAL, AXIAL = (-2, -1), (-3,)
# Each band is what one more smoothing takes away: along these axes, with neighbours so far apart.
BANDS: dict[int, list[tuple[tuple[int, ...], int]]] = {
    2: [(LATERAL, 1), (LATERAL, 1), (LATERAL, 2), (LATERAL, 4)],
    3: [(axes, reach) for reach in (1, 2, 4) for axes in (LATERAL, AXIAL)],
}
NEAR = 8  # slices to each side of the focus, which tell a cone from a section
USUAL_TRAITS, HIGHEST_TRAITS = (3.0, 2.5, 1.5), (9.0, 6.5, 3.0)  # the prior has seen no higher


@dataclass(frozen=True, eq=False)
class Response:
    """The kernel, `folded` round the grid with its centre at the origin.

    Near its focus, `power` is its Σk², and it spreads over an `area` of pixels and a `length` of
    slices. These don't depend on how far the frame of a cone reaches, except by its scale.
    """

    folded: np.ndarray
    ndim: int
    power: float
    area: float
    length: float
    cone: bool

    @classmethod
    def of(cls, kernel: np.ndarray, shape: tuple[int, ...], ndim: int) -> "Response":
        """For a specimen of this `shape`. Along Z, the grid is so deep that no light wraps."""
        kernel = kernel.reshape(-1, *kernel.shape[-2:])
        focus = int(kernel.max(axis=(1, 2)).argmax())
        near = kernel[max(focus - NEAR, 0) : focus + NEAR + 1]
        power, light = float(np.square(near).sum(dtype=float)), near.sum(axis=(1, 2), dtype=float)
        cone, reach = is_cone(kernel), min(len(kernel) // 2, shape[0] - 1)
        grid = next_fast_len(shape[0] + reach, True), *shape[1:]
        kernel = kernel[len(kernel) // 2 - reach :][: 2 * reach + 1]
        sides, folded = tuple(map(min, kernel.shape, grid)), np.zeros(grid, np.float32)
        places = map(lambda m, n, size: (np.arange(m) - n // 2) % size, sides, kernel.shape, grid)
        folded[np.ix_(*places)] = kernels.folded(kernel, sides)
        return cls(folded, ndim, power, light.max() ** 2 / power, light.sum() / light.max(), cone)

    @property
    def grid(self) -> tuple[int, ...]:
        return self.folded.shape

    def traits(self, signal_to_noise: float) -> np.ndarray:
        """What the prior is told of the whole image, as logarithms about their usual values."""
        found = np.minimum([signal_to_noise, *np.log([self.area, self.length])], HIGHEST_TRAITS)
        return (found - USUAL_TRAITS).astype(np.float32)

    def passed(self) -> np.ndarray:
        """|H|² over the `power`."""
        return np.abs(rfftn(self.folded)) ** 2 / np.float32(self.power)

    def bands(self) -> np.ndarray:
        """A row for each band, with its squared gain at each frequency of a real FFT."""
        return _bands(self.grid, self.ndim)

    def roughness(self) -> tuple[np.ndarray, np.ndarray]:
        """The spectra of second differences across and along Z, up to 1 for each axis."""
        z, y, x = (np.sin(np.pi * f) ** 2 for f in frequencies(self.grid))
        return y + x, z


@lru_cache(4)
def _bands(grid: tuple[int, ...], ndim: int) -> np.ndarray:
    turns, bands = frequencies(grid), []
    passed = np.ones(np.broadcast_shapes(*(f.shape for f in turns)), np.float32)
    for axes, reach in BANDS[ndim]:
        kept = passed * math.prod(np.cos(np.pi * reach * turns[axis]) ** 2 for axis in axes)
        bands.append(np.square(passed - kept).ravel())
        passed = kept
    return np.array(bands)
