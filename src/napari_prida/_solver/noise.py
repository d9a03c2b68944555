"""Measuring shot and read noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .problem import Plane

BRIGHTNESS_BINS = 24
SMALLEST_BIN = 200  # pixels: fewer give a variance too uncertain to fit a line to
NO_NOISE = 1e-10  # the variance given to a noiseless image, so that it can be divided by


@dataclass(frozen=True)
class Noise:
    """A variance of gain · brightness + offset, never below `least`, and `mean` on average."""

    gain: float
    offset: float
    least: float
    mean: float

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        return np.maximum(self.gain * brightness + self.offset, self.least)

    def scaled(self, factor: float, extra: float = 0.0) -> "Noise":
        terms = (factor * term + extra for term in (self.offset, self.least, self.mean))
        return Noise(factor * self.gain, *terms)


def measure_noise(plane: Plane) -> Noise:
    """Fit the variance of the finest detail, which blur has emptied of signal, to brightness."""
    # Second differences along Y and X only: a stack's slices are often few.
    detail = np.diff(np.diff(plane.pixels, 2, axis=-1), 2, axis=-2) / 6
    inner = (..., slice(1, -1), slice(1, -1))
    brightness = ndimage.uniform_filter(plane.pixels, 5, axes=(-2, -1))[inner]
    usable = ndimage.minimum_filter(plane.known, 3, axes=(-2, -1))[inner]
    detail, brightness = np.abs(detail[usable]), brightness[usable]
    if detail.size < 4:
        return Noise(0.0, NO_NOISE, NO_NOISE, NO_NOISE)
    bins = int(np.clip(detail.size // SMALLEST_BIN, 1, BRIGHTNESS_BINS))
    order = np.argsort(brightness)[detail.size % bins :].reshape(bins, -1)
    levels = brightness[order].mean(axis=1, dtype=float)
    variances = _robust_variance(detail[order]) + NO_NOISE
    least, gain, offset = float(variances.min()), 0.0, float(np.median(variances))
    if bins > 2 and np.ptp(levels) > 1e-6:
        # A bin that is clipped or perfectly flat would otherwise take all the weight.
        least = max(least, float(variances.mean()) / 100)
        expected, design = variances, np.column_stack([levels, np.ones(bins)])
        for _ in range(5):
            weight = 1 / np.maximum(expected, least)
            line = np.linalg.lstsq(design * weight[:, None], variances * weight)[0]
            expected = design @ line
        if line[0] > 0:
            gain, offset = line.tolist()
    return Noise(gain, offset, least, float(np.maximum(gain * levels + offset, least).mean()))


def _robust_variance(magnitudes: np.ndarray) -> np.ndarray:
    """Of each row. Unlike a median, a trimmed mean square still works on a few whole counts."""
    limit = 2.4 * np.quantile(magnitudes, 0.7, axis=1, keepdims=True)  # 2.5 standard deviations
    kept = magnitudes <= limit
    return (magnitudes**2 * kept).sum(axis=1, dtype=float) / kept.sum(axis=1) / 0.911
