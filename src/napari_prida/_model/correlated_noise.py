"""Noise that interpolation, demosaicing or a filter has smoothed.

Such noise is weak at the finest scale, where it is measured, and strong at the scales that
deconvolution amplifies. It shows as a plateau in the spectrum, after the signal has died away.
"""

import numpy as np
from scipy import fft, ndimage

from .averaging import box_mean
from .image import MaskedImage
from .spectrum import Spectrum

STEPS = 6  # per octave
BANDS = 0.5 * 2.0 ** (np.arange(-30, 2) / STEPS)
PLATEAU_FALL = 1.6**2  # the most that a plateau's power falls over two thirds of an octave
CLIFF_FALL = 4.0**2  # the least that the signal's falls over the octave before it
ABOVE_WHITE = 1.5**2  # a lower plateau changes nothing that matters
STACKS_END = 17  # the band that a stack's plateau must reach. One that ends sooner is its specimen
SQUARENESS = (2, 2.5, 3, 4)  # norms of the frequency: interpolating by axes gives square contours
FINE = 0.27  # cycles per pixel, beyond which a dim plane holds only noise
ORDERS = (2, 3, 4, 6)  # of a filter's fall: from a Gaussian's to a spline's
CORRELATED_NOISE_COST = 120.0  # its spectrum is fitted freely, so it must win clearly
SPARSENESS = 1.12  # a band with heavier tails than this, relative to a Gaussian, holds structure


def correlated_noise(image: MaskedImage, spectrum: Spectrum, white: float) -> np.ndarray | None:
    """The noise power in each cell, if the spectrum has a plateau that could be noise."""
    level = _profile(spectrum.radius, spectrum.power)
    if level is None:
        return None
    power = np.exp(level)
    for start in range(8, 25):
        end = max(start + 4, STACKS_END if image.ndim == 3 else 0)
        if (
            power[start] < PLATEAU_FALL * power[end]
            and power[start - STEPS] > CLIFF_FALL * power[start]
            and power[start + 2] > ABOVE_WHITE * white
            and _sparseness(image, BANDS[start + 3]) < SPARSENESS
        ):
            plateaus = [_plateau(spectrum, start, squareness) for squareness in SQUARENESS]
            beyond = spectrum.radius > BANDS[start + 2]
            return min(plateaus, key=lambda s: np.abs(np.log(spectrum.power / s))[beyond].sum())
    return None


def filtered_noise(plane: MaskedImage, spectrum: Spectrum, white: float) -> np.ndarray | None:
    """White noise under the smooth filter that best explains the finest detail, if that falls.

    A dim signal fades into such noise with no cliff before a plateau.
    """
    sides = spectrum.radius * np.abs([np.cos(spectrum.angle), np.sin(spectrum.angle)])
    level, fine = np.log(spectrum.power), spectrum.radius > FINE
    forms = ((sides**order).sum(axis=0) for order in ORDERS)
    fits = (np.polyval(np.polyfit(form[fine], level[fine], 1), form) for form in forms)
    noise = np.exp(min(fits, key=lambda fit: np.square(level - fit)[fine].sum()))
    falls = noise[spectrum.radius.argmin()] > ABOVE_WHITE * white
    return noise if falls and _sparseness(plane, FINE) < SPARSENESS else None


def _profile(radius: np.ndarray, power: np.ndarray) -> np.ndarray | None:
    """The typical log power in each band."""
    band = np.round(np.log2(radius / BANDS[0]) * STEPS).astype(int)
    filled = np.intersect1d(band, np.arange(len(BANDS)))
    if len(filled) < 2 * STEPS:
        return None
    order = np.lexsort((power, band))
    first, beyond = (np.searchsorted(band[order], filled, side) for side in ("left", "right"))
    quantiles = first + 0.45 * (beyond - first - 1)
    levels = np.log(np.interp(quantiles, np.arange(len(order)), power[order]))
    return np.interp(np.arange(len(BANDS)), filled, levels)


def _plateau(spectrum: Spectrum, start: int, squareness: float) -> np.ndarray:
    """A noise spectrum: flat up to the band `start`, and then the image's smoothed profile."""
    sides = np.abs([np.cos(spectrum.angle), np.sin(spectrum.angle)])
    radius = np.hypot(spectrum.lateral * np.linalg.norm(sides, squareness, axis=0), spectrum.axial)
    level = _profile(radius, spectrum.power)
    if level is None:
        return np.full_like(radius, spectrum.power.max())
    level[: start + 2] = level[start + 1 : start + 4].mean()
    smooth = np.minimum.accumulate(ndimage.convolve1d(level, [0.2, 0.6, 0.2]))
    return np.exp(np.interp(np.log(radius), np.log(BANDS), smooth))


def _sparseness(image: MaskedImage, frequency: float) -> float:
    """How heavy a band's tails are among pixels of like brightness, and so of like shot noise."""
    axes = np.meshgrid(*(np.arange(n) / (2 * n) for n in image.shape), indexing="ij", sparse=True)
    octaves = np.log2(np.sqrt(sum(f * f for f in axes)) / frequency + 1e-9)
    passed = fft.idctn(fft.dctn(image.pixels) * np.exp(-((octaves / 0.3) ** 2) / 2, dtype="f4"))
    some = slice(None, None, np.count_nonzero(image.known) // 80_000 | 1)
    brightness = box_mean(image.pixels, 9)[image.known][some]
    size = np.abs(passed[image.known][some])[np.argsort(brightness)]
    middle, top = np.quantile(size[size.size % 12 :].reshape(12, -1), [0.5, 0.97], axis=1)
    return float(np.median(top / (middle + 1e-30)) / 3.217)  # 3.217 for a Gaussian
