"""Along which axis, and which way, a skewed stack slides.

The PSF is longest along the optical axis, so fine detail goes on along that from slice to slice.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from .._model.averaging import box_mean
from .._model.geometry import DIRECTIONS, Skew

CLEARLY = 3.0  # standard errors by which one direction must beat the others


def likenesses(stack: np.ndarray, slides: Sequence[np.ndarray]) -> np.ndarray:
    """For each of the `slides` and each pair of slices, their share of the detail's correlation."""
    smooth = box_mean(np.nan_to_num(stack.astype(np.float32), posinf=0, neginf=0), 3, lateral=True)
    spectra = fft.rfft2(smooth - box_mean(smooth, 7, lateral=True))
    cross = spectra[1:] * spectra[:-1].conj() / (np.vdot(spectra, spectra).real + 1e-30)
    y, x = fft.fftfreq(stack.shape[1])[:, None], fft.rfftfreq(stack.shape[2])
    waves = [np.exp(2j * np.pi * (down * y + across * x)) for down, across in slides]
    return np.tensordot(np.array(waves, np.complex64), cross, ((1, 2), (1, 2))).real


def directed(skew: Skew, stacks: Sequence[np.ndarray]) -> tuple[Skew, bool]:
    """The skew in the direction that the stacks show, and whether they show it clearly."""
    rivals = [replace(skew, direction=direction) for direction in DIRECTIONS]
    shares = np.hstack([likenesses(stack, [rival.slide for rival in rivals]) for stack in stacks])
    best, second = np.argsort(-shares.sum(axis=1))[:2]
    lead = shares[best] - shares[second]
    return rivals[best], bool(lead.sum() > CLEARLY * lead.std() * lead.size**0.5 / 2 > 0)


def own_skew(psf: np.ndarray, skew: Skew) -> Skew | None:
    """The skew of a PSF or of beads that were recorded as the stack was, or None if upright."""
    if len(psf) < 2:
        return None
    rivals = [replace(skew, direction=direction) for direction in DIRECTIONS]
    upright, *others = likenesses(psf, [np.zeros(2), *(r.slide for r in rivals)]).sum(axis=1)
    return rivals[int(np.argmax(others))] if max(others) > upright else None
