"""From a user's pixels to the solvers' masked image, by steps that all have one signature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._model.image import MaskedImage
from .._model.intensity import Units, fill_missing
from .._model.noise import Noise, measure_noise
from .defects import hot_pixels, remove_banding
from .markings import Markings

NOISE_SAMPLE = 150_000  # pixels: enough to tell a defect from noise
ROWS = 12  # together, in that sample


@dataclass(eq=False)
class Exposure:
    """One colour of a frame, which each step corrects in place.

    `present` is False at padding, burnt-in marks and values that are not finite.
    """

    raw: np.ndarray
    markings: Markings
    noise: Noise | None
    image: MaskedImage
    present: np.ndarray


def _blanks(exposure: Exposure) -> np.ndarray | None:
    fill_missing(exposure.image.pixels[None], exposure.present[None])
    return np.isfinite(exposure.raw) & ~exposure.present if exposure.markings.blanks else None


def _saturation(exposure: Exposure) -> np.ndarray | None:
    if (saturated := exposure.markings.saturated(exposure.raw)) is not None:
        exposure.image.known[saturated] = False
        exposure.image = replace(exposure.image, saturated=saturated)
    return saturated


def _banding(exposure: Exposure) -> np.ndarray | None:
    return exposure.present if remove_banding(exposure.image.pixels) else None


def _hot_pixels(exposure: Exposure) -> np.ndarray | None:
    image = exposure.image
    sample = MaskedImage(_some_rows(image.pixels), _some_rows(image.known), image.spacing)
    hot = hot_pixels(image.pixels, exposure.noise or measure_noise(sample)) & exposure.present
    if not hot.any():
        return None
    fill_missing(image.pixels[None], ~hot[None])
    for mask in [image.known] if image.saturated is None else [image.known, image.saturated]:
        mask &= ~hot
    return hot


# In order. Each returns the pixels that had its flaw, if any did. `sentences` words them.
CORRECTIONS = {"blank": _blanks, "saturated": _saturation, "banded": _banding, "hot": _hot_pixels}


def correct(
    raw: np.ndarray,
    units: Units,
    markings: Markings,
    spacing: tuple[float, ...],
    noise: Noise | None = None,
) -> tuple[Exposure, dict[str, np.ndarray]]:
    """The corrected exposure, and where each kind of flaw was found."""
    present = markings.exposed(raw)
    image = MaskedImage(units.to_solver(raw), present.copy(), spacing)
    exposure = Exposure(raw, markings, noise, image, present)
    found = {flaw: step(exposure) for flaw, step in CORRECTIONS.items()}
    return exposure, {flaw: pixels for flaw, pixels in found.items() if pixels is not None}


def _some_rows(pixels: np.ndarray) -> np.ndarray:
    """Bands from all over, as the slices of a stack."""
    (rows, columns), step = pixels.shape[-2:], pixels.size // NOISE_SAMPLE
    if step < 2 or rows < ROWS:
        return pixels
    while math.gcd(step, rows // ROWS) > 1 and pixels.ndim > 2:  # other rows in each slice
        step -= 1
    return pixels[..., : rows - rows % ROWS, :].reshape(-1, ROWS, columns)[::step]
