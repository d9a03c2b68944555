"""From a user's pixels to the solver's plane, in which every flaw is marked as unknown."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..._solver.noise import Noise, measure_noise
from ..._solver.problem import Box, Plane
from ..image.intensity import Units, fill_missing
from .defects import hot_pixels, remove_banding
from .markings import Markings

NOISE_SAMPLE = 150_000  # pixels: enough to tell a defect from noise
ROWS = 12  # together, in that sample


@dataclass(frozen=True, eq=False)
class Screened:
    """`present` is False at padding, burnt-in marks and values that are not finite."""

    plane: Plane
    present: np.ndarray
    saturated: np.ndarray | None
    hot: np.ndarray
    banded: bool

    def flaws(self, pixels: np.ndarray, core: Box) -> Counter:
        return Counter(
            banded=int(self.banded),
            blank=int((np.isfinite(pixels[core]) & ~self.present[core]).sum()),
            hot=int(self.hot[core].sum()),
            saturated=0 if self.saturated is None else int(self.saturated[core].sum()),
        )


def screen(
    pixels: np.ndarray,
    units: Units,
    markings: Markings,
    spacing: tuple[float, ...],
    noise: Noise | None = None,
) -> Screened:
    present = markings.exposed(pixels)
    scaled, known = units.to_solver(pixels), present.copy()
    fill_missing(scaled[None], present[None])
    if (saturated := markings.saturated(pixels)) is not None:
        known &= ~saturated
    banded = remove_banding(scaled)
    noise = noise or measure_noise(Plane(_some_rows(scaled), _some_rows(known), spacing))
    hot = hot_pixels(scaled, noise) & present
    if hot.any():
        fill_missing(scaled[None], ~hot[None])
        known &= ~hot
        saturated = None if saturated is None else saturated & ~hot
    return Screened(Plane(scaled, known, spacing), present, saturated, hot, banded)


def _some_rows(pixels: np.ndarray) -> np.ndarray:
    """Bands from all over, as the slices of a stack."""
    (rows, columns), step = pixels.shape[-2:], pixels.size // NOISE_SAMPLE
    if step < 2 or rows < ROWS:
        return pixels
    while math.gcd(step, rows // ROWS) > 1 and pixels.ndim > 2:  # other rows in each slice
        step -= 1
    return pixels[..., : rows - rows % ROWS, :].reshape(-1, ROWS, columns)[::step]
