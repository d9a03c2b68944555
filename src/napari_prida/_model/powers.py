"""An image's lateral spectrum beside its PSF's."""

from typing import NamedTuple

import numpy as np

from . import kernels
from .image import MaskedImage
from .operators.grid import frequencies
from .spectrum import periodogram

SMALLEST_SIDE = 40  # pixels, of an image whose spectrum tells anything
CHANCE = 3.0  # standard errors that a level may be off by


class Powers(NamedTuple):
    """At each lateral frequency: what is `seen`, and what the PSF has `passed` of a point."""

    seen: np.ndarray
    passed: np.ndarray
    radius: np.ndarray

    @classmethod
    def of(cls, image: MaskedImage, kernel: np.ndarray) -> "Powers":
        power, shape = periodogram(image)
        power, sides = power.reshape(-1, *power.shape[-2:]).mean(axis=0), shape[-2:]
        planes = kernel.reshape(-1, *kernel.shape[-2:])
        passed = np.sum([kernels.response(plane, sides) for plane in planes], axis=0)
        return cls(power, passed, np.hypot(*frequencies(sides)))

    def where(self, chosen: np.ndarray) -> "Powers":
        return Powers(*(array[chosen] for array in self))

    def darkest(self, share: float) -> "Powers":
        return self.where(self.passed <= np.quantile(self.passed, share))

    def level(self, ndim: int) -> tuple[float, float]:
        """The usual power, whatever a lattice's peaks, and the share that it may be off by."""
        under_the_mean = np.log(2) if ndim == 2 else 1
        return float(np.median(self.seen)) / under_the_mean, CHANCE / self.seen.size**0.5
