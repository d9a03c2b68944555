"""Reasons for doubting a PSF, each with the next step."""

import numpy as np

from .._model.spectrum import Spectrum

ALIKE = (
    "What was taken for blur may be the specimen's own shape, as when its objects are all of one "
    "size. The image alone can't tell. State the optics, or give a PSF from beads."
)
SMOOTH = (
    "The specimen has few edges or points, so its own softness can't be told from a blur. Pick a "
    "region with sharper detail, state the optics, or give a PSF."
)
DIRECTIONAL = (
    "The blur that was found runs along the specimen's own grain, and may be part of it. Pick a "
    "region with structure in several directions, or give a PSF."
)
POOR_FIT = (
    "No kernel explains this image well, as with a periodic specimen, so the result may be wrong. "
    "Look for ripples. Pick a less regular region, or give a PSF."
)
TOO_WIDE = (
    "The image holds finer detail than this PSF can pass, so objects will come out too small or "
    "with ripples. Check that both have the same optics and pixel size."
)
MIRRORED = "The PSF's mirror image suits this image better. Check the direction of its axes."
RINGING = (
    "Removing this PSF leaves ripples, so it may not be this image's. Check its optics and pixel "
    "size, or let it be refined."
)
UNCHECKED = (
    "There is too little structure in this image to check the PSF against, so the result is only "
    "as good as the PSF. Check it on a brighter image from the same microscope."
)
NOT_CHECKED = (
    "Plain Richardson-Lucy doesn't check its PSF, so the result is only as good as the PSF. For a "
    "verdict, run the default method."
)
NARROWER = (0.55, 0.25, 0.0)  # powers of the PSF's response. A Gaussian's is its width squared


def finer_than(spectrum: Spectrum, power: np.ndarray, response: np.ndarray) -> float:
    """The logarithm of how many times less the spectrum costs under a narrower PSF."""
    own, *others = (spectrum.fit(response**by, power).cost + 1 for by in (1, *NARROWER))
    return max(float(np.log(own / min(others))), 0.0)
