"""How far noise moves a restored image: by restoring it again with a little more noise added.

This leaves out the bias of a wrong PSF or of the prior, which more noise doesn't change.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from .._model.averaging import box_mean
from .._model.image import MaskedImage
from .._model.noise import Noise

REPEATS = 4
ADDED = 0.7  # of the noise's deviation. More makes a noisier image, and less stirs only the prior
POOLING = 1.2  # pixels over which the few repeats are pooled
ALIKE = 0.5  # in the logarithm of their variance: places that are pooled for a sum


def deviation_of(image: MaskedImage, noise: Noise) -> np.ndarray:
    """That of the recorded pixels themselves."""
    variance = noise.variance(box_mean(image.pixels, 3, lateral=True))
    if image.precision is not None:
        variance = variance / np.maximum(image.precision, 1e-3)
    return np.sqrt(variance, dtype=np.float32)


def perturbed(image: MaskedImage, deviation: np.ndarray, seed: Sequence[int]) -> MaskedImage:
    added = np.random.default_rng(seed).standard_normal(image.shape, np.float32)
    added *= np.float32(ADDED) * deviation * image.known
    return replace(image, pixels=image.pixels + added)


def spread_of(changes: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The standard deviation that the repeats' `changes` show, beside the restored `light`.

    It follows the light, so that is what carries it from a voxel's neighbours to the voxel.
    """
    variance = np.square(changes).mean(axis=0)
    guide = np.abs(light) + np.float32(np.sqrt(variance.mean()) + 1e-30)
    pooled, around = (ndimage.gaussian_filter(values, POOLING) for values in (variance, guide))
    return np.sqrt(pooled * guide / around)


def error_of_sum(deviation: np.ndarray, changes: np.ndarray, mask: np.ndarray) -> float:
    """The standard deviation of the sum over a `mask`. Neighbouring voxels don't err independently.

    How much they do together is taken from all places where the mask would hold as much variance.
    """
    if not mask.any():
        return 0.0
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    shape, variance = mask[box].astype(np.float32), np.square(np.nan_to_num(deviation), dtype=float)
    if not (own := float(variance[mask].sum())):
        return 0.0
    variances = signal.correlate(variance, shape, "valid").clip(1e-6 * own)
    sums = [signal.correlate(np.nan_to_num(change), shape, "valid") for change in changes]
    weights = np.exp(-((np.log(variances / own) / ALIKE) ** 2) / 2)
    return float(
        np.sqrt(own * np.average(np.square(sums).mean(axis=0) / variances, weights=weights))
    )
