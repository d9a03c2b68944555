"""Measuring shot and read noise."""

from dataclasses import dataclass

import numpy as np

from .averaging import box_mean, quantile, sorted_sample
from .image import MaskedImage
from .kernels import least_contrast

BRIGHTNESS_BINS = 24
SMALLEST_BIN = 200  # pixels: fewer give a variance too uncertain to fit a line to
MOSTLY_DARK = 0.55  # of the pixels, in a low-count image
MOST_PHOTONS = 12  # in nine of ten of the others
FEWEST_PHOTONS = 5  # lone ones, to measure their height on
LONE_LIGHT = 0.25  # under read noise, lone pixels are photons only if they hold this much light
SHOT_SCATTER = 0.5  # of shot noise's variance. Whole counts with less were rounded, not counted
FEWEST_GREYS = 8  # an image with fewer is a drawing, whose steps are its content
SMALLEST_SIDE = 12  # pixels, of an image that can show structure
STANDS_OUT = 4.0  # deviations of the noise, beyond which detail is a specimen's
BLANK, SOME_SPECIMEN = 3e-4, 3e-3  # the `specimen_detail` of none, and of one for certain
MODEL_ERROR = {2: 0.02, 3: 0.003}  # of a plane's spread, and of a stack's
SURELY_NOISE = 0.003  # of the measured variance, under any PSF
NO_NOISE = 1e-10  # the variance given to a noiseless image, so that it can be divided by


@dataclass(frozen=True)
class Noise:
    """A variance of gain · brightness + offset, never below `least`, and `mean` on average.

    In a `low_count` image, most pixels caught no photon.
    """

    gain: float
    offset: float
    least: float
    mean: float
    low_count: bool = False

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        return (self.gain * brightness + self.offset).clip(self.least, None)

    def scaled(self, factor: float, extra: float = 0.0) -> "Noise":
        offset, least, mean = (factor * v + extra for v in (self.offset, self.least, self.mean))
        return Noise(factor * self.gain, offset, least, mean, self.low_count)


def measure_noise(image: MaskedImage) -> Noise:
    """Fit the variance of the finest detail, which blur has emptied of signal, to brightness."""
    values = image.values
    sample = sorted_sample(values)
    if (counted := _single_photons(image, values, sample)) is not None:
        return counted
    # Second differences along Y and X only: a stack's slices are often few.
    detail = np.diff(np.diff(image.pixels, 2, axis=-1), 2, axis=-2)
    inner = (..., slice(1, -1), slice(1, -1))
    brightness = box_mean(image.pixels, 5, lateral=True)[inner]
    usable = image.known[..., :-2] & image.known[..., 1:-1] & image.known[..., 2:]
    usable = usable[..., :-2, :] & usable[..., 1:-1, :] & usable[..., 2:, :]
    detail, brightness = np.abs(detail[usable]) / 6, brightness[usable]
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
    least = max(least, _grey_step(sample) ** 2 / 12)  # rounding, which leaves dark areas flat
    return Noise(gain, offset, least, float(np.maximum(gain * levels + offset, least).mean()))


def _grey_step(sample: np.ndarray) -> float:
    """The usual gap between the values that occur."""
    gaps = np.diff(sample)
    gaps = np.sort(gaps[gaps > 0])
    return float(quantile(gaps, 0.25)) if gaps.size > FEWEST_GREYS else 0.0


def _single_photons(image: MaskedImage, values: np.ndarray, sample: np.ndarray) -> Noise | None:
    """The noise of photons that arrive one by one, which a robust variance takes for outliers."""
    if not values.size:
        return None
    lower, dark = (float(quantile(sample, share)) for share in (0.16, 0.5))
    spread = dark - lower  # the read noise
    lit = image.pixels > dark + 4 * spread
    lights = image.pixels[lit & image.known] - dark
    if not FEWEST_PHOTONS <= lights.size < (1 - MOSTLY_DARK) * values.size:
        return None
    bright = np.pad(
        image.pixels > dark + 2 * spread, [(0, 0)] * (lit.ndim - 2) + [(1, 1)] * 2, "edge"
    )
    crowded = bright[..., :-2, 1:-1] | bright[..., 2:, 1:-1]
    crowded |= bright[..., 1:-1, :-2] | bright[..., 1:-1, 2:]
    lone = image.pixels[lit & image.known & ~crowded] - dark
    if lone.size < FEWEST_PHOTONS:
        return None
    photon, light = float(np.median(lone)), float(values.mean(dtype=float)) - dark
    scatter = float(np.square(np.diff(image.pixels)).mean(dtype=float)) / 2
    whole_counts = spread == 0 and photon < 1.001 * lights.min()
    faint_light = np.minimum(lights, 3 * photon).sum() / values.size
    whole_counts &= scatter > SHOT_SCATTER * photon * faint_light
    mostly_lone = (
        lone.size > LONE_LIGHT * lights.size and lone.sum() > LONE_LIGHT * light * values.size
    )
    few = np.quantile(lights, 0.9) < MOST_PHOTONS * photon
    if light <= 0 or not few or not (whole_counts or mostly_lone):
        return None
    least = max(spread**2, 0.01 * photon * light)
    return Noise(photon, spread**2 - photon * dark, least, spread**2 + photon * light, True)


def _robust_variance(magnitudes: np.ndarray) -> np.ndarray:
    """Each row's variance. Unlike a median, a trimmed mean square works on a few whole counts."""
    limit = 2.4 * quantile(np.sort(magnitudes), 0.7)[:, None]  # 2.5 standard deviations
    kept = magnitudes <= limit
    return (magnitudes**2 * kept).sum(axis=1, dtype=float) / kept.sum(axis=1) / 0.911


def specimen_detail(image: MaskedImage, noise: Noise) -> float:
    """How much of the image stands out of the noise. A few bright specks count for little."""
    fine, coarse = (box_mean(image.pixels, n, lateral=True) for n in (5, 15))
    excess = np.square(fine - coarse) / (
        STANDS_OUT**2 * noise.variance(coarse) * (1 / 25 - 1 / 225)
    )
    return float(np.log(np.maximum(excess * image.known, 1)).mean())


def less_texture(noise: Noise, kernel: np.ndarray) -> Noise:
    """The part of the measured noise that is surely no texture of the specimen.

    Noise is measured in the detail that blur has emptied. A PSF that passes every frequency has
    emptied none. It also amplifies no noise, so little is lost by leaving that in.
    """
    return noise.scaled(max((1 - least_contrast(kernel)) ** 2, SURELY_NOISE))


def with_model_error(image: MaskedImage, noise: Noise, share: float) -> Noise:
    """No PSF is exact. Its error acts as noise of this `share` of the image's spread."""
    spread = float(image.values.std()) if image.known.any() else 0.0
    return noise.scaled(1.0, (share * spread) ** 2)


def signal_to_noise(image: MaskedImage, noise: Noise) -> float:
    """The logarithm of the detail's power over the noise's. Its strong parts count most."""
    fine, coarse = (box_mean(image.pixels, n, lateral=True) for n in (3, 9))
    power = (np.square(fine - coarse) / noise.variance(fine)).clip(0, 1e8) * image.known
    return float(np.log(0.1 + np.square(power, dtype=float).mean() ** 0.5))


def has_structure(image: MaskedImage, noise: Noise) -> bool:
    """Whether anything but shading stands out of the noise."""
    if min(image.shape[-2:]) < SMALLEST_SIDE or image.known.sum() < SMALLEST_SIDE**2:
        return False
    fine, coarse = (box_mean(image.pixels, n, lateral=True) for n in (5, 15))
    inner: tuple = (..., *(slice(min(7, n // 4), -min(7, n // 4)) for n in image.shape[-2:]))
    detail = (fine - coarse)[inner][image.known[inner]]
    return detail.size > 0 and float(detail.var()) > 2 * noise.mean * (1 / 25 - 1 / 225) + 1e-9
