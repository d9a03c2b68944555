"""Scan-line noise: a laser or a detector that flickers leaves short streaks along the rows.

They would pass for a specimen that is sharp across the rows and smeared along them. But a
specimen's power falls towards the finest detail across the rows, and theirs does not.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from .._model.image import MaskedImage

SMALLEST_SIDE = 64
MIDDLING, FINE = (0.18, 0.3), (0.36, 0.5)  # cycles per pixel, across the lines
LONG, SHORT = 0.06, 0.25  # along them: the frequencies that streaks have, and those that they lack
FAINTEST = 0.3  # of the white noise's power
FLAT = 1.8  # the most that the streaks' power falls from MIDDLING to FINE. A specimen's falls by 3


def without_streaks(image: MaskedImage) -> MaskedImage:
    """The image without the power that streaks add to each frequency. Filled gaps mimic them."""
    if image.pixels.ndim > 2 or min(image.shape) < SMALLEST_SIDE or image.known.mean() < 0.995:
        return image
    cosines = fft.dctn(image.pixels, norm="ortho")
    for turned in (cosines, cosines.T):
        if (streaks := _streak_power(np.square(turned))) is not None:
            power = ndimage.gaussian_filter(np.square(turned), 4)
            turned *= np.sqrt(1 - streaks[0] / np.maximum(power, streaks[0] + streaks[1]))
            return replace(image, pixels=fft.idctn(cosines, norm="ortho"))
    return image


def _streak_power(power: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The streaks' power at each frequency along the rows, and the white noise's."""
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
