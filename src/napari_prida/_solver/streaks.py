"""Scan-line noise: a laser or a detector that flickers leaves short streaks along the rows.

They would pass for a specimen that is sharp across the rows and smeared along them. But a
specimen's power falls towards the finest detail across the rows, and theirs does not.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from .problem import Plane

SMALLEST_SIDE = 64
MIDDLING, FINE = (0.18, 0.3), (0.36, 0.5)  # cycles per pixel, across the lines
LONG, SHORT = 0.06, 0.25  # along them: the frequencies that streaks have, and those that they lack
FAINTEST = 0.3  # of the white noise's power
FLAT = 1.8  # the most that the streaks' power falls from MIDDLING to FINE. A specimen's falls by 3


def without_streaks(plane: Plane) -> Plane:
    """With as much power taken from each frequency as they add to it. Filled gaps mimic them."""
    if plane.pixels.ndim > 2 or min(plane.shape) < SMALLEST_SIDE or plane.known.mean() < 0.995:
        return plane
    cosines = fft.dctn(plane.pixels, norm="ortho")
    for turned in (cosines, cosines.T):
        if (streaks := _streak_power(np.square(turned))) is not None:
            power = ndimage.gaussian_filter(np.square(turned), 4)
            turned *= np.sqrt(1 - streaks[0] / np.maximum(power, streaks[0] + streaks[1]))
            return replace(plane, pixels=fft.idctn(cosines, norm="ortho"))
    return plane


def _streak_power(power: np.ndarray) -> tuple[np.ndarray, float] | None:
    """At each frequency along the rows; and that of the white noise."""
    across, along = (np.arange(n) / (2 * n) for n in power.shape)
    middling, fine = (power[(low < across) & (across < high)] for low, high in (MIDDLING, FINE))
    white = float(fine[:, along > SHORT].mean()) + 1e-30
    long = fine[:, along < LONG]
    excess = long.mean() - white
    certain = excess > white * max(FAINTEST, 5 * (2 / long.size) ** 0.5)
    if not certain or middling[:, along < LONG].mean() - white > FLAT * excess:
        return None
    profile = ndimage.gaussian_filter1d(fine.mean(axis=0), 0.03 * len(along))
    return np.minimum.accumulate(profile - white).clip(0), white
