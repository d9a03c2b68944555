"""The unit of restored intensity, which the optics set and the stack's shape does not.

A kernel sums to 1 over its frame. A widefield cone has no end, so its frame grows with the stack,
and so would the specimen that explains the data. Its slices all hold the same light, though, and
one of them is the unit. Any other PSF has an optical section, which is the unit as a whole.
"""

import math
from typing import NamedTuple

import numpy as np

from .kernels import half_width

ALL = 0.9999
LEVEL = 0.7  # of the brightest slice's light, that the slices of a cone keep
PLATEAU = 4.0  # over so many times the PSF's own FWHM along Z
SECTION = 3.0  # FWHMs to each side of the focus. Beyond lies only a spinning disk's endless haze


class Unit(NamedTuple):
    """What lies above the `background` counts by its `share`."""

    share: float = 1.0
    background: float = 0.0

    def of(self, specimen: np.ndarray) -> np.ndarray:
        """The intensities that users get, from those that the kernel blurs into the data."""
        if self.share > ALL:
            return specimen
        return specimen * np.float32(self.share) + np.float32((1 - self.share) * self.background)

    def undone(self, restored: np.ndarray) -> np.ndarray:
        return (restored - self.background) / self.share + self.background


def is_cone(kernel: np.ndarray) -> bool:
    """Whether the PSF spreads its light away from the focus, without losing it."""
    if kernel.ndim < 3:
        return False
    light, peaks = kernel.sum(axis=(1, 2)), kernel.max(axis=(1, 2))
    level = light >= LEVEL * light.max()
    endless = level.all() and max(peaks[0], peaks[-1]) < LEVEL / 2 * peaks.max()
    return bool(endless or level.sum() >= PLATEAU * half_width(peaks))


def unit_share(kernel: np.ndarray) -> float:
    """The share of a kernel's light that is the unit. A restored specimen is multiplied by it."""
    if kernel.ndim < 3:
        return 1.0
    light, peaks = kernel.sum(axis=(1, 2), dtype=float), kernel.max(axis=(1, 2)).astype(float)
    if is_cone(kernel):
        return float(np.average(light, weights=peaks**2) / light.sum())
    away = np.abs(np.arange(len(light)) - light.argmax())
    within = np.clip(SECTION * half_width(light) + 1 - away, 0, 1)
    return float(np.average(within, weights=light))


def slices_needed(kernel: np.ndarray) -> int:
    """How many slices to each side of its middle a crop must keep, for the unit to stay."""
    if is_cone(kernel):
        return math.ceil(PLATEAU * half_width(kernel.max(axis=(1, 2))))
    return len(kernel) // 2
