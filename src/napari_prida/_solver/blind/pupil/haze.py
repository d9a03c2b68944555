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
INNER_RINGS = 6
# The power in the cone, as a share of that further out. In a specimen that fills a sectioned stack
# evenly, chance brings it down to about a half.
HAZY, SURELY_SECTIONED = 0.45, 0.9
FAINT = 0.03  # of the most power: a ring with less tells nothing
EVEN = 0.5  # the least light in a widefield slice, as a share of the most
GLOW = 0.45  # of the brightest slice's light


def kind_shown(plane: Plane) -> tuple[str, bool]:
    """Widefield or confocal, and whether that is sure enough to overrule a user."""
    dark = dark_level(plane)
    totals = plane.pixels.mean(axis=(1, 2), dtype=float) - dark
    evenness, share = totals.min() / max(totals.max(), 1e-30), _axial_share(plane)
    even = evenness > EVEN
    if even and share < HAZY:
        return "widefield", True
    # A thick, dense specimen is uneven under widefield too, but no part of its middle is dark.
    glowing = np.quantile(plane.pixels[totals.argmax()], 0.1) - dark > GLOW * totals.max()
    return "confocal", not (even or glowing) and share >= SURELY_SECTIONED


def _axial_share(plane: Plane) -> float:
    """Of the weakest ring around the axis. Flicker and the stack's ends may fill the innermost.

    It is 1 for most sectioned stacks, since specimens have most power at large scales.
    """
    changes = np.diff(plane.pixels, axis=0)
    for axis, size in enumerate(changes.shape):
        changes *= np.hanning(size + 2)[1:-1].astype(np.float32).reshape(-1, *[1] * (2 - axis))
    power = np.abs(fft.rfftn(changes)) ** 2
    along = np.abs(fft.fftfreq(len(power)))
    rows, columns = power.shape[1:]
    cycles = np.hypot(fft.fftfreq(rows, 1 / rows)[:, None], np.arange(columns)).ravel()
    rings = np.floor(np.log(np.maximum(cycles / NEAR_THE_AXIS, 0.9)) / np.log(1.5)).astype(int) + 1
    planes = power[(along >= AXIAL[0]) & (along <= AXIAL[1])]
    each = np.array([np.bincount(rings, one.ravel()) for one in planes])
    each = each / np.maximum(np.bincount(rings), 1)
    levels = (each / (each[:, :INNER_RINGS].mean(axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    noise = np.median(levels[-3:])
    levels = np.maximum(levels - noise, 0) + FAINT * levels.max() + 1e-30
    peak = levels[1:].argmax() + 1 if len(levels) > 1 else 0
    return float(levels[: peak + 1].min() / levels[peak])
