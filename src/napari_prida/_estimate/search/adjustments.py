"""Changes to a kernel that the spectrum can't decide on, since the specimen could hold them too."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._model import kernels

HALO = 5.0  # pixels: its standard deviation
MARGIN = 10  # pixels, into which the kernel may grow
DIMMEST = 1e-3  # of the contrast: what a kernel passes less of is not raised


class Adjustment(NamedTuple):
    """A kernel's contrast at each frequency is raised to the `power`, which keeps its zeros.

    A `halo` is the share of the light that is spread out, or gathered if it is negative.
    """

    power: float = 1.0
    halo: float = 0.0
    zoom: float = 1.0

    def of(self, kernel: np.ndarray) -> np.ndarray:
        if self.zoom != 1:
            kernel = kernels.resized(kernel, (self.zoom, self.zoom))
        if self.power == 1 and not self.halo:
            return kernel
        kernel = np.pad(kernel, MARGIN)
        otf = fft.rfft2(kernel)
        otf *= (np.abs(otf) + DIMMEST) ** (self.power - 1)
        spread = ndimage.fourier_gaussian(np.ones(otf.shape), HALO, kernel.shape[1])
        otf *= (1 + abs(self.halo) * (spread - 1)) ** np.sign(self.halo)
        kernel = fft.irfft2(otf, kernel.shape).clip(0)
        return kernels.centred(kernel, np.array(kernel.shape) // 2, faint=1e-4)


# The first changes nothing. `benchmarks/calibrate.py` fits a forecast for each.
ADJUSTMENTS = (
    *(Adjustment(power, halo) for power in (1.0, 1.15) for halo in (0.0, 0.12, -0.12)),
    *(Adjustment(0.85, halo) for halo in (0.0, 0.12)),
    *(Adjustment(zoom=zoom) for zoom in (0.85, 0.65, 0.4)),
)
# What these do to the features shows the forecast which way to go.
PROBES = {"with a halo": Adjustment(halo=0.12), "milder": Adjustment(power=0.85)}
