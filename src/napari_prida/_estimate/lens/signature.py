"""What a part of a stack shows of its blur, as numbers that don't depend on gain or offset.

Each slice's spectrum is cut into rings. For each ring, the signature says how strong it is, and how
fast it changes along Z: under a widefield's cone, the wide rings hardly change. It also says how
the ring's light lies around the stack's peaks, which look like the PSF itself.
"""

from functools import cache

import numpy as np
from scipy import fft

from ..._model.averaging import block_mean

PART = (32, 96, 96)  # voxels, at most
# The rings' outer radii, in cycles for each 96 pixels. The first holds only a slice's mean.
RINGS = (0.5, 1.5, 2.5, 3.5, 5, 7, 9.5, 12.5, 16, 20, 25, 31, 38, 48, 68)
AXIAL = np.array([0, 1, 2, 3, 4.5, 6, 8, 11, 15]) / 32  # cycles per slice
LAGS = 0, 1, 2, 4, 6  # slices from a peak
PEAKS = 1.0, 2.5  # pixels: the standard deviations at which peaks are sought
TAPER = 12  # pixels of window at each side
BLOCK, SHARES = (2, 6, 6), (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # for the quantiles of light
TINY = 1e-12  # of a power, where the part's own is 1


def signature_of(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row of numbers for each ring, and some for the whole part."""
    part = part - part.mean(dtype=np.float32)
    part /= part.std() + 1e-30
    window = np.outer(*map(_window, part.shape[1:]))
    means = np.einsum("zyx,yx->z", part, window / window.sum())[:, None, None]
    spectra = fft.rfft2((part - means) * window, PART[1:], norm="ortho")
    spectra[:, :1, :1] = means * window.sum() / PART[1]
    rings = _in_rings(spectra)
    own = np.array([(precise := ring.astype(float)) @ precise.T / ring.shape[1] for ring in rings])
    own /= np.square(window).mean()
    powers = own.diagonal(0, 1, 2) + TINY
    power, z = powers.mean(axis=1), np.arange(len(part))
    waves = np.hanning(len(z) + 2)[1:-1] * np.exp(2j * np.pi * np.outer(AXIAL, z))
    axial = np.einsum("az,rzw,aw->ra", waves, own, waves.conj(), optimize=True).real / len(z)
    bends = np.diff(np.diff(own, 2, 1), 2, 2).trace(0, 1, 2) / max(len(z) - 2, 1)
    shares = np.c_[axial, bends, powers.min(axis=1), powers.max(axis=1)] / power[:, None]
    columns, whole = [np.log(shares.clip(1e-7)), np.log(power), np.log(power / power[-2])], []
    for width in PEAKS:
        bell = np.exp(-2 * (np.pi * width * _radii() / PART[1]) ** 2)
        band = fft.irfft2(spectra * (bell - bell**4), PART[1:])
        band /= band.std() + 1e-30
        peaks = band.clip(0)
        peaks *= peaks * peaks
        square = band * band
        whole += [np.arcsinh((square * band).mean()), np.log((square * square).mean() + TINY)]
        columns.append(_around(_in_rings(fft.rfft2(peaks, norm="ortho")), rings, own))
    light = block_mean(part, tuple(np.minimum(BLOCK, part.shape)))
    whole += [*np.log(np.quantile(light - light.min(), SHARES) + 1e-4), *np.log(part.shape)]
    return np.column_stack(columns).astype(np.float32), np.array(whole, np.float32)


def _around(peaks: list[np.ndarray], rings: list[np.ndarray], own: np.ndarray) -> np.ndarray:
    """Each ring's correlation with the peaks that lie so many `LAGS` away."""
    shared = np.array([a @ b.T / a.shape[1] for a, b in zip(peaks, rings, strict=True)])
    alone = np.array([len(a) * np.square(a).mean() for a in peaks])
    shared = (shared + shared.swapaxes(1, 2)) / 2
    scale = np.sqrt(own.trace(0, 1, 2) * alone) + TINY
    return np.transpose([shared.trace(lag, 1, 2) / scale for lag in LAGS])


def _in_rings(spectra: np.ndarray) -> list[np.ndarray]:
    """For each ring, a row of real and imaginary parts for each slice."""
    order, ends = _rings()
    return np.split(np.take(spectra.reshape(len(spectra), -1), order, 1).view("f4"), 2 * ends, 1)


@cache
def _radii() -> np.ndarray:
    y, x = fft.fftfreq(PART[1], 1 / PART[1]), fft.rfftfreq(PART[2], 1 / PART[2])
    return np.hypot(y[:, None], x).astype(np.float32)


@cache
def _rings() -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in the order of their radii, and where each ring ends among them."""
    radii = _radii().ravel()
    order = radii.argsort(kind="stable")
    return order, np.searchsorted(radii[order], RINGS[:-1])


def _window(size: int) -> np.ndarray:
    inwards = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inwards / TAPER, 1), dtype=np.float32) ** 2
