"""Resolution from one image, by decorrelation analysis.

A. Descloux, K. S. Grußmayer and A. Radenovic, Nature Methods 16, 918-924, 2019.
"""

import numpy as np
from scipy import fft
from skimage.filters import window

from .._model.image import MaskedImage
from .._model.intensity import Units
from .._model.noise import measure_noise
from .._model.operators.grid import frequencies

RINGS, FILTERS = 100, 24
LEAST_PEAK, LEAST_FALL = 0.05, 0.001  # of a correlation that counts as a peak, and after it


def resolution(plane: np.ndarray) -> float:
    """The finest period, in pixels, at which the image stands out of its noise. NaN if none.

    The spectrum is correlated with its own phase within a growing radius, after ever stronger
    high-pass filters. The highest radius at which any of those curves peaks is the cut-off.
    """
    known = np.isfinite(plane)
    if not known.any() or np.ptp(plane[known]) == 0:
        return np.nan
    taper = np.outer(*(window(("tukey", 0.2), size) for size in plane.shape))
    size = np.abs(fft.rfft2(np.where(known, plane - plane[known].mean(), 0) * taper))
    radius = 2 * np.hypot(*frequencies(plane.shape))
    inside = (radius > 0) & (radius < 1)
    rings = min(RINGS, min(plane.shape) // 2)
    size, radius, cut_off = size[inside], radius[inside], 0.0
    ring = (radius * rings).astype(int)
    counts = np.bincount(ring, minlength=rings).cumsum().clip(1)
    for width in np.geomspace(0.15, min(plane.shape) / 4, FILTERS):
        passed = size * (1 - np.exp(-2 * (width * radius) ** 2))
        curve = np.bincount(ring, passed, rings).cumsum() / np.sqrt(counts * np.sum(passed**2))
        lowest_after = np.minimum.accumulate(curve[::-1])[::-1]
        peaks = (curve > LEAST_PEAK) & (curve - lowest_after > LEAST_FALL)
        if peaks.any():
            cut_off = max(cut_off, (np.where(peaks, curve, 0).argmax() + 1) / rings)
    return 2 / cut_off if cut_off else np.nan


def as_noisy(sharp: np.ndarray, blurred: np.ndarray) -> np.ndarray:
    """`sharp` with the noise of `blurred`. A denoised image would seem resolved to the pixel."""

    def variance(plane: np.ndarray) -> float:
        known = np.isfinite(plane)
        units = Units.of(plane, known, "auto")
        scaled = MaskedImage(np.where(known, units.to_solver(plane), 0), known, (1.0, 1.0))
        return measure_noise(scaled).mean * units.span**2

    lacking = max(variance(blurred) - variance(sharp), 0)
    return sharp + np.random.default_rng(0).normal(0, lacking**0.5, sharp.shape)
