"""What kind of specimen an image shows, in three numbers that a whole field tells far better than
any one place in it. Molecules, for one, have as much fine detail as coarse, and all of it is peaks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .averaging import box_mean
from .image import MaskedImage
from .powers import Powers

RINGS = np.geomspace(0.035, 0.71, 19)  # their edges, in cycles per pixel
USUAL = 2.0, 1.0  # the slope and the softness
SPREAD = 1.2, 1.2, 0.3, 0.15  # of those, and of the noise's level and its own softness
FURTHEST = 2.5  # from the usual values. The prior has seen few specimens beyond
MISFIT, NOISE_MISFIT = 0.15, 0.02  # of the power in a ring, which no such curve follows
STOPPED, BEYOND = 1e-4, 3  # of the most that a PSF passes, and the rings under it that show noise


class Grain(NamedTuple):
    """The specimen's power falls with frequency by a `slope`, and then by a Gaussian `softness`.

    Both are counted from their usual values. The detail's `skew` is 1 for lone peaks, 0 for edges
    and noise, and negative for holes.
    """

    slope: float = 0.0
    softness: float = 0.0
    skew: float = 0.0


UNTOLD = Grain()


def skew_of(image: MaskedImage) -> float:
    fine, coarse = (box_mean(image.pixels, n, lateral=True) for n in (3, 9))
    seen = image.known if image.saturated is None else image.known | image.saturated
    detail = (fine - coarse) * seen
    if not detail.any():
        return 0.0
    detail /= np.abs(detail).max()
    square = detail * detail
    return float((square * detail).mean() / (square.mean() * np.square(square).mean()) ** 0.5)


def grain_of(image: MaskedImage, powers: Powers) -> Grain:
    if not (skew := skew_of(image)):
        return UNTOLD
    ring = np.digitize(powers.radius, RINGS).ravel()
    # A real FFT holds both a frequency and its mirror image only in its first and last column.
    share = np.where(powers.radius[0] % 0.5, 1, 0.5) * np.ones_like(powers.radius)
    count, *sums = (np.bincount(ring, (share * array).ravel()) for array in (1, *powers))
    used = np.flatnonzero(count[1:]) + 1
    means = Powers(*(total[used] / count[used] for total in sums))
    fall = _fall(means, count[used] * image.pixels.size / math.prod(image.shape[-2:]))
    slope, softness = np.clip(fall - USUAL, -FURTHEST, FURTHEST).tolist()
    return Grain(slope, softness, skew)


def _fall(rings: Powers, count: np.ndarray) -> np.ndarray:
    """The slope and softness that explain the `rings`, each a mean of `count` samples.

    Noise that was resampled or compressed fades too, and must not pass for points.
    """
    passed = rings.passed / rings.passed.max() + 1e-9
    near = np.cumsum(passed < STOPPED) <= BEYOND
    (seen, _, radius), passed = rings.where(near), passed[near]
    seen = np.log(seen / seen.max() + 1e-12)
    seen -= seen.min()
    deviation = np.sqrt(2 / count[near] + NOISE_MISFIT**2 + (MISFIT * -np.expm1(-seen)) ** 2)
    coarse, fine = -np.log(radius / 0.1), np.square(radius / 0.2)

    def errors(numbers: np.ndarray) -> np.ndarray:
        level, slope, softness, noise, fading = numbers
        specimen = level + slope * coarse - softness * fine + np.log(passed)
        expected = np.logaddexp(specimen, noise - fading * (fine - fine[-1]))
        return np.r_[(expected - seen) / deviation, (numbers[1:] - (*USUAL, 0, 0)) / SPREAD]

    return optimize.leastsq(errors, np.r_[seen[0] - 2, USUAL, 0, 0])[0][1:3]
