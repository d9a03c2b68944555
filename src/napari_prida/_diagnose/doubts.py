"""From features to reasons for doubt, each with the next step."""

import numpy as np

from .._model.image import MaskedImage
from .._model.noise import Noise
from .._model.spectrum import Spectrum
from .calibration import Features, weighed
from .features import FeatureMeter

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
RIVALS = (
    "Quite different kernels explain this image about as well. Pick a larger or brighter region, "
    "say the blur's type, or give a PSF."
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
REASONS = {
    "blind": {
        "mirrored": ALIKE,
        "fineness": ALIKE,
        "greys": ALIKE,
        "edges": SMOOTH,
        "grain": DIRECTIONAL,
        "misfit": POOR_FIT,
        "stronger": RIVALS,
        "cost": RIVALS,
    },
    "given": {"finer": TOO_WIDE, "mirrored": MIRRORED, "overshoot": RINGING},
}
NARROWER = (0.55, 0.25, 0.0)  # powers of the PSF's response. A Gaussian's is its width squared


def doubts(question: str, features: Features) -> tuple[str, ...]:
    """The doubt that weighs most, if the log-odds are against the result."""
    against = sum(weighed(question, features).values()) >= 0
    return (likeliest_doubt(question, features),) if against else ()


def likeliest_doubt(question: str, features: Features) -> str:
    parts, totals = weighed(question, features), dict.fromkeys(REASONS[question].values(), 0.0)
    for name, reason in REASONS[question].items():
        totals[reason] += parts[name]
    return max(totals, key=totals.__getitem__)


def features_of_given(
    image: MaskedImage, spectrum: Spectrum, power: np.ndarray, noise: Noise, kernel: np.ndarray
) -> Features:
    seen, _ = FeatureMeter(image, spectrum, power, noise).at_a_glance(kernel)
    finer = finer_than(spectrum, power, spectrum.response(kernel))
    return seen | {"finer": finer, "mirrored": max(seen["mirrored"], 0)}


def finer_than(spectrum: Spectrum, power: np.ndarray, response: np.ndarray) -> float:
    """The logarithm of how many times less the spectrum costs under a narrower PSF."""
    own, *others = (spectrum.fit(response**by, power).cost + 1 for by in (1, *NARROWER))
    return max(float(np.log(own / min(others))), 0.0)
