"""Pixels that don't measure the specimen's light."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._solver.noise import Noise

HOT_DEVIATIONS = 6.0  # of the noise: chance gives one such pixel in a billion
HOT_ISOLATION = 8.0  # a real spot lifts its nearest neighbours by more than 1/8 of its height
FEWEST_SATURATED = 6  # pixels at the top value: fewer may be there by chance
BLANK_STEP = 4.0  # a specimen's own edge is less abrupt than this, relative to the next pixel


@dataclass(frozen=True)
class Limits:
    """The values, if any, that mark clipping at the top and areas that were never exposed."""

    saturation: float | None = None
    blank: float | None = None

    @classmethod
    def of(cls, pixels: np.ndarray, finite: np.ndarray) -> "Limits":
        values = pixels if finite.all() else pixels[finite]
        if not values.size or values.min() == values.max():
            return cls()
        low, high = float(values.min()), float(values.max())
        for blank in (low, high):
            if _is_blank(pixels, blank):
                rest = values[values != blank]
                return cls(_saturation(rest, float(rest.min()), float(rest.max())), blank)
        return cls(_saturation(values, low, high))

    def saturated(self, pixels: np.ndarray) -> np.ndarray | None:
        return None if self.saturation is None else pixels == self.saturation

    def blanks(self, pixels: np.ndarray) -> np.ndarray | None:
        return None if self.blank is None else _areas(pixels == self.blank)


def hot_pixels(pixels: np.ndarray, noise: Noise) -> np.ndarray:
    """Lone pixels far above or below all their neighbours, which no blurred light can cause."""
    padded = np.pad(pixels, [(0, 0)] * (pixels.ndim - 2) + [(1, 1), (1, 1)], "reflect")
    sides = padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1]
    sides += padded[..., 1:-1, :-2]
    sides += padded[..., 1:-1, 2:]
    sides /= 4
    excess = pixels - sides
    *slices, y, x = where = np.nonzero(excess**2 > HOT_DEVIATIONS**2 * noise.variance(sides))
    ring = [(0, 1), (1, 0), (1, 2), (2, 1), (0, 0), (0, 2), (2, 0), (2, 2)]
    around = np.array([padded[(*slices, y + dy, x + dx)] for dy, dx in ring])
    height, value = np.abs(excess[where]), pixels[where]
    clear = np.maximum(value - around.max(axis=0), around.min(axis=0) - value) > height / 2
    lift = np.abs(around[:4].mean(axis=0) - around[4:].mean(axis=0))
    # Where photons are few, the neighbours understate the noise of a lucky pixel.
    spread = np.sqrt(noise.variance(np.maximum(sides[where], (sides[where] + value) / 2)))
    hot = np.zeros(pixels.shape, bool)
    hot[where] = (
        clear
        & (height > HOT_DEVIATIONS * spread)
        & (height > HOT_ISOLATION * (lift - 2 * np.sqrt(noise.variance(sides[where]))))
    )
    return hot


def _saturation(values: np.ndarray, low: float, high: float) -> float | None:
    """Clipping piles pixels on the top value. A flat object also has many just below it."""
    if high == low:
        return None
    top = values[values > high - 0.06 * (high - low)]
    clipped = np.count_nonzero(top == high)
    near = np.count_nonzero(top > high - 0.03 * (high - low)) - clipped
    further = top.size - clipped - near
    steps = np.unique(top[:10_000]).size
    piled = clipped >= FEWEST_SATURATED and clipped > 3 * (near + further) / max(steps - 1, 1)
    return high if piled and near < 1.5 * further + 5 else None


def _areas(flat: np.ndarray) -> np.ndarray:
    return ndimage.grey_opening(flat, 5, axes=(-2, -1)) if flat.any() else flat


def _is_blank(pixels: np.ndarray, value: float) -> bool:
    """Whether areas of this value end in a step, as padding does, while the rest is smooth."""
    flat = pixels == value
    if np.count_nonzero(flat) < 25:
        return False
    blank = _areas(flat)
    steps, nexts = [], []
    for axis in (-1, -2):
        for order in (slice(None), slice(None, None, -1)):
            inside, line = (np.moveaxis(a, axis, 0)[order] for a in (blank, pixels))
            edge = inside[:-2] & ~inside[1:-1] & ~inside[2:]
            first, second = line[1:-1][edge].astype(float), line[2:][edge].astype(float)
            steps.append(np.abs(first - value))
            nexts.append(np.abs(second - first))
    step, following = np.nan_to_num(np.concatenate(steps)), np.nan_to_num(np.concatenate(nexts))
    return step.size > 0 and 0 < BLANK_STEP * following.mean() < np.median(step)
