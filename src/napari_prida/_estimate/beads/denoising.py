"""Keeping only the light that stands out of the noise, at whatever scale it does."""

import numpy as np
from scipy import ndimage

from .recording import finest_detail, spikes, spread_of

SCALES = (0.8, 1.6, 3.2, 6.4)  # pixels: the Gaussians between which each band lies
DEVIATIONS = 3.5  # of a band's noise, above which it is kept
CORE_NOISE = 6.0  # times the background's. More than this in a bead's core is not noise but detail
BLOTCHES = 2.0  # times what white noise would give a band: real backgrounds are less even
STRAY = 0.05  # of the light: a separate patch with less is dirt


def significant(rest: np.ndarray, model: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """What a `model` of the bead leaves unexplained, without the noise."""
    rest = rest * np.sqrt(coverage)
    measured = ndimage.minimum_filter(coverage, (1, 3, 3)) > 0.5
    detail, inner = finest_detail(rest), measured[:, 1:-1, 1:-1]
    if not inner.any():
        return rest
    floor = max(spread_of(detail[inner]), 1e-9)
    light = (model / max(model.max(), 1e-30)).clip(0)
    core = inner & (light[:, 1:-1, 1:-1] > 0.3)
    in_core = np.clip(spread_of(detail[core]) / floor, 1, CORE_NOISE) if core.any() else 1
    shot = np.sqrt(1 + (in_core**2 - 1) * light / 0.55)
    for plane, noise in zip(rest, floor * shot, strict=True):
        if (found := spikes(plane, noise)).any():
            plane[found] = ndimage.median_filter(plane, 3)[found]
    impulse = np.zeros(rest.shape)
    impulse[tuple(n // 2 for n in rest.shape)] = 1
    kept = np.zeros(rest.shape)
    for band, response in zip(_bands(rest), _bands(impulse), strict=True):
        white = floor * float(np.sqrt(np.square(response).sum()))
        noise = shot * np.clip(spread_of(band[measured]), white, BLOTCHES * white)
        kept += band * np.maximum(1 - (DEVIATIONS * noise / (np.abs(band) + 1e-30)) ** 4, 0)
    return kept


def joined(psf: np.ndarray) -> np.ndarray:
    """The PSF without negative light, or faint patches that lie apart."""
    psf = psf.clip(0)
    smooth = ndimage.uniform_filter(psf, np.minimum(psf.shape, 3), mode="constant")
    parts = ndimage.label(smooth > 3e-5 * smooth.max())[0]
    light = np.bincount(parts.ravel(), psf.ravel())
    light[0] = 0
    return psf * (light[parts] > STRAY * light.max())


def _bands(image: np.ndarray) -> list[np.ndarray]:
    """The image's bands of detail, from fine to coarse. They sum to the image."""
    smooth = [image, *(ndimage.gaussian_filter(image, (s / 2, s, s)) for s in SCALES), 0 * image]
    return [smooth[number] - smooth[number + 1] for number in range(len(SCALES) + 1)]
