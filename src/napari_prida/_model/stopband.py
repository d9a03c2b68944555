"""The noise that shows where the PSF lets no specimen through.

Noise is first measured in the finest detail. Resampling, smoothing and compression empty just that,
and leave noise at the coarser scales that deconvolution amplifies. A shake does the opposite: it
lets fine texture through, which passes for noise.
"""

import itertools

import numpy as np

from .averaging import box_mean
from .image import MaskedImage
from .noise import Noise
from .powers import Powers
from .spectrum import window_over

RINGS_IN_AN_OCTAVE = 5
RINGS = 0.025 * 2 ** (np.arange(23) / RINGS_IN_AN_OCTAVE)  # cycles per pixel
BEYOND_FLICKER = 0.12  # cycles per pixel: coarser changes from slice to slice may be a lamp's
FEWEST_SLICES = 8
LEAK = 0.4  # of the power, that may be the specimen's where the noise is read
FEWEST = 60  # frequencies in a reading
DARKEST = 0.1  # of all frequencies: those at which the noise is read if texture gets through
CLEARLY = 1.2  # the factor by which the two measures may differ by chance


def as_in_the_stopband(
    image: MaskedImage, noise: Noise, kernel: np.ndarray, powers: Powers
) -> Noise:
    """The measured `noise`, scaled to what the `powers` of the `image` allow."""
    if noise.low_count:
        return noise
    variances = noise.variance(box_mean(image.pixels, 3, lateral=True))[(slice(-1),) * image.ndim]
    measured = float(np.average(variances, weights=window_over(image) ** 2))
    if (least := _least(powers, _between_slices(image, kernel), image.ndim)) > CLEARLY * measured:
        ratio = least / measured
        return noise.scaled(min(ratio, (ratio / CLEARLY) ** 2))  # with no jump
    level, error = powers.darkest(DARKEST).level(image.ndim)
    most = max(least, level * (1 + error))
    return noise.scaled(CLEARLY * most / measured) if 0 < CLEARLY * most < measured else noise


def _between_slices(stack: MaskedImage, kernel: np.ndarray) -> list[Powers]:
    """Fourth differences along Z keep the noise, and next to nothing of a long PSF."""
    if stack.ndim == 2 or len(stack.pixels) < FEWEST_SLICES:
        return []
    known = np.logical_and.reduce([stack.known[z : len(stack.known) - 4 + z] for z in range(5)])
    arrays = stack.pixels, np.pad(kernel, [(4, 4), (0, 0), (0, 0)])
    pixels, kernel = (np.diff(array, 4, axis=0) / np.float32(70**0.5) for array in arrays)
    if not known.any():
        return []
    powers = Powers.of(MaskedImage(pixels, known, stack.spacing), kernel)
    return [powers.where(powers.radius > BEYOND_FLICKER)]


def _least(powers: Powers, others: list[Powers], ndim: int) -> float:
    """The most power at any scale that no specimen could have sent through.

    Even points have no more power at a fine scale than in the strongest part of a coarser octave.
    """
    specimens, strongest, noise = list[float](), np.inf, 0.0
    for low, high in itertools.pairwise(RINGS):
        ring, *rest = (p.where((low <= p.radius) & (p.radius < high)) for p in (powers, *others))
        if ring.seen.size < FEWEST / 4:
            continue
        for part in ring, ring.darkest(0.5), *rest:
            if part.seen.size >= FEWEST and strongest < np.inf:
                (level, error), light = part.level(ndim), strongest * float(part.passed.mean())
                noise = max(noise, (level - light) * (1 - error) * (light < LEAK * level))
        specimens.append(float(ring.seen.mean()) / (float(ring.passed.mean()) + 1e-30))
        if len(specimens) >= RINGS_IN_AN_OCTAVE:
            strongest = min(strongest, max(specimens[-RINGS_IN_AN_OCTAVE:]))
    return noise
