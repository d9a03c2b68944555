"""Telling a widefield stack from a sectioned one.

Under widefield, defocus moves light sideways but takes none away, so wide areas are equally bright
in every slice: the spectrum has a missing cone around its Z axis. A restoration can't decide this,
because it explains haze as specimen just as well.
"""

import numpy as np
from scipy import fft

from ...problem import Plane
from ...restoration.ground import dark_level

AXIAL = (0.07, 0.3)  # cycles per slice that are looked at
NEAR_THE_AXIS = 2.3  # cycles across the field
HAZY, SURELY_HAZY = 0.9, 0.6  # the most power near the axis, as a share of that further out
EVEN, SURELY_EVEN = 0.5, 0.85  # the least light in a widefield slice, as a share of the most
GLOW = 0.45  # of the brightest slice's light


def kind_shown(plane: Plane) -> tuple[str, bool]:
    """Widefield or confocal, and whether that is sure enough to overrule a user."""
    dark = dark_level(plane)
    totals = plane.pixels.mean(axis=(1, 2), dtype=float) - dark
    evenness, share = totals.min() / max(totals.max(), 1e-30), _axial_share(plane)
    even = evenness > EVEN
    if even and share < HAZY:
        return "widefield", share < SURELY_HAZY or evenness > SURELY_EVEN
    # A thick, dense specimen is uneven under widefield too, but no part of its middle is dark.
    glowing = np.quantile(plane.pixels[totals.argmax()], 0.1) - dark > GLOW * totals.max()
    return "confocal", not (even or glowing) and share >= HAZY


def _axial_share(plane: Plane) -> float:
    """1 for a sectioned stack, since specimens have most power at large scales."""
    changes = np.diff(plane.pixels, axis=0)
    for axis, size in enumerate(changes.shape):
        changes *= np.hanning(size + 2)[1:-1].astype(np.float32).reshape(-1, *[1] * (2 - axis))
    power = np.abs(fft.rfftn(changes)) ** 2
    along = np.abs(fft.fftfreq(len(power)))
    power = power[(along >= AXIAL[0]) & (along <= AXIAL[1])].mean(axis=0)
    cycles = np.hypot(fft.fftfreq(len(power), 1 / len(power))[:, None], np.arange(power.shape[1]))
    rings = np.floor(np.log(np.maximum(cycles / NEAR_THE_AXIS, 0.9)) / np.log(1.5)).astype(int) + 1
    levels = np.bincount(rings.ravel(), power.ravel()) / np.maximum(np.bincount(rings.ravel()), 1)
    return float(levels[0] / (levels.max() + 1e-30))
