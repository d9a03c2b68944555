"""More or less halo and softness for a kernel. The spectrum can't tell them from a specimen's."""

import numpy as np
from scipy import fft

from ..._model import kernels
from ..._model.operators.grid import frequencies
from .critic import roughness_at

SCALES = np.array([0.03, 0.08, 0.2])  # cycles per pixel: of a wide halo, a near one, and the core
MARGIN = 12  # pixels, into which the kernel may grow
DAMPING, PENALTY, STEPS = 0.02, 0.02, 15  # of a usual restoration, and of the projection
FAINT = 1e-4  # of the peak


def falls(radius: np.ndarray) -> np.ndarray:
    """Along a new last axis: the change in log contrast, for a unit of each of the `SCALES`."""
    return np.expm1(-np.square(radius[..., None] / SCALES))


def shaded(kernel: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Its contrast falls by so many `falls`. Its zeros and its phase stay.

    That alone could make it negative. So it is the nearest true kernel, found by ADMM, where each
    frequency counts as much as it does in a restoration.
    """
    shape = tuple(fft.next_fast_len(n + 2 * MARGIN, True) for n in kernel.shape)
    radius = np.hypot(*frequencies(shape))
    wanted = fft.rfft2(np.pad(kernel, (MARGIN, 0)), shape) * np.exp(falls(radius) @ amounts)
    passed = np.square(np.abs(wanted))
    weight = passed / np.square(passed + DAMPING * roughness_at(radius)) / (radius**2 + 0.02**2)
    weight /= PENALTY * np.average(weight, weights=weight**0.5)
    free = fft.irfft2(wanted, shape).clip(0)
    for _ in range(STEPS):
        nearest = (weight * wanted + fft.rfft2(np.abs(free))) / (weight + 1)
        free = fft.irfft2(nearest, shape) + free.clip(max=0)
    return kernels.centred(free.clip(0), np.array(kernel.shape) // 2 + MARGIN, FAINT)
