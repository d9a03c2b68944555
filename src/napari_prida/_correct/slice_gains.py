"""Each slice's gain: flicker, a dark or overexposed slice, bleaching, and fading with depth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._model.averaging import block_mean
from .._model.image import MaskedImage
from .._model.noise import Noise
from .series import FEWEST, Steps, has_jitter, in_parts, jitter_in, jumps_in, ratio

BLOCK = 8  # pixels across, whose mean changes little with the focus
LEAST, LEAST_JUMP = 0.005, 0.1  # in the logarithm of the gain
LOST = 0.05  # of its neighbour's contrast
# How the two slices before a gap must correlate. A specimen may also end, so there it takes more.
ALIKE, ALIKE_AT_THE_END = 0.6, 0.9
READ_NOISE = 9.0  # electrons squared: a usual camera's
LEAST_BLEACHING = 0.1  # over the whole stack. A stack that brightens must do so twice as clearly
SPILL = 0.22  # of the light that the focus moves over the field's border, that the fit may miss
BAND, ODD, EVEN = 8, 0.4, 0.15  # rows; and in the logarithm of the light, against its neighbours
DEEPEST_FADING = 20.0  # the most that a slice is brightened


@dataclass(frozen=True, eq=False)
class Blocks:
    """A stack's mean light in blocks, above the camera's `zero`, and which of them are `known`."""

    light: np.ndarray
    known: np.ndarray
    zero: float
    variance: float  # of a dark block's mean

    @classmethod
    def of(cls, stack: MaskedImage, noise: Noise) -> "Blocks":
        side = int(np.clip(min(stack.shape[1:]) // 8, 1, BLOCK))
        means, known = (block_mean(a, (1, side, side)) for a in (stack.pixels, stack.known))
        darkest = float(np.quantile(means, 0.02, axis=(1, 2)).min())
        silent = -noise.offset / noise.gain + READ_NOISE * noise.gain if noise.gain else darkest
        zero = min(silent, darkest)
        variance = float(noise.variance(np.array(darkest))) / side**2
        return cls(means.astype(float) - zero, known > 0.9, zero, variance)

    def among(self, slices: np.ndarray) -> "Blocks":
        return Blocks(self.light[slices], self.known[slices], self.zero, self.variance)

    def over(self, gains: np.ndarray) -> "Blocks":
        return Blocks(self.light / gains[:, None, None], self.known, self.zero, self.variance)

    def mean_steps(self) -> Steps:
        both = self.known[:-1] & self.known[1:]
        steps, errors = ratio(in_parts(np.diff(self.light, axis=0) * both), in_parts(1.0 * both))
        return Steps(steps[:, None], errors[:, None])

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each slice and the next, less their means, and 0 where either is unknown."""
        both = self.known[:-1] & self.known[1:]
        count = both.sum(axis=(1, 2), keepdims=True).clip(1)
        first, second = (
            (light - (light * both).sum(axis=(1, 2), keepdims=True) / count) * both
            for light in (self.light[:-1], self.light[1:])
        )
        return first, second


def lost_slices(blocks: Blocks) -> np.ndarray:
    """The slices that show nothing, right beside ones that show a specimen in full."""
    lost = np.zeros(len(blocks.light), bool)
    if len(lost) < FEWEST:
        return lost
    for order in (slice(None), slice(None, None, -1)):
        first, second = blocks.among(np.arange(len(lost))[order]).pairs()
        own, shared, other = (
            (a * b).mean(axis=(1, 2)) for a, b in ((first, first), (first, second), (second,) * 2)
        )
        likeness = shared / (np.sqrt(own * other) + 1e-30) * (other > own / 3)
        for end in np.flatnonzero((shared[1:] < LOST * own[1:]) & (own[1:] > 25 * blocks.variance)):
            dark = np.logical_and.accumulate(
                other[end + 1 :] < LOST**2 * own[end + 1] + 2 * blocks.variance
            )
            if likeness[end] > (ALIKE_AT_THE_END if dark.all() else ALIKE):
                lost[order][end + 2 :] |= dark
    return lost


def flicker(blocks: Blocks) -> tuple[np.ndarray, np.ndarray] | None:
    """The gain of each slice, by its contrast; and the offset that is left in its mean."""
    first, second = blocks.pairs()
    steps, errors = ratio(*(in_parts(a * (first + second)) for a in (second, first)))
    usable = (steps > 0) & np.isfinite(errors)
    steps = np.where(usable, steps, 1)
    series = Steps(np.log(steps)[:, None], np.where(usable, errors / steps, np.inf)[:, None])
    gains = np.exp(_irregular(series, LEAST, LEAST_JUMP))
    before, after = blocks.mean_steps(), blocks.over(gains).mean_steps()
    # Light that only gathers as it comes into focus changes the contrast, but not the mean.
    if np.linalg.norm(np.diff(after.values.T)) >= np.linalg.norm(np.diff(before.values.T)):
        return None
    least = max(LEAST / 4 * float(np.abs(blocks.light).mean()), 1e-9)
    return gains, _irregular(after, least, 10 * least)


def _irregular(steps: Steps, least: float, least_jump: float) -> np.ndarray:
    jumps = jumps_in(steps, least_jump)
    return (jumps + (jitter_in(steps, jumps, least) if has_jitter(steps, jumps, least) else 0))[
        :, 0
    ]


def spoiled_rows(stack: MaskedImage, zero: float) -> np.ndarray:
    """Bands of rows that are too dark or bright from side to side, in an otherwise sound slice."""
    spoiled = np.zeros(stack.shape[:2], bool)
    if len(spoiled) < FEWEST or min(stack.shape[1:]) < 4 * BAND:
        return spoiled
    quarters = np.array([part.mean(axis=-1) for part in np.array_split(stack.pixels, 4, axis=-1)])
    light = quarters - zero
    least = 10 * np.median(np.abs(np.diff(light, 2))) + 1e-9
    before, here, after = (
        np.log(light[:, n:][:, : len(spoiled) - 2].clip(least / 2)) for n in range(3)
    )
    lit = (np.minimum(before, after) > np.log(least)) & (np.abs(before - after) < ODD)
    change, enough = here - (before + after) / 2, lit.sum(axis=0) > 1
    odd = enough & np.any([((sign * change > ODD) | ~lit).all(axis=0) for sign in (-1, 1)], axis=0)
    sound = enough & ((np.abs(change) < EVEN) | ~lit).all(axis=0)
    bands = ndimage.binary_opening(odd, np.ones((1, BAND)))
    abrupt = (bands & ndimage.maximum_filter1d(sound, 5)).any(axis=1, keepdims=True)
    spoiled[1:-1] = ndimage.maximum_filter1d(bands & abrupt, 3)
    return spoiled


def bleaching(blocks: Blocks, stack: MaskedImage) -> tuple[float, np.ndarray]:
    """In a widefield stack, whose slices would all hold the same light: the logarithm of the last
    one's gain over the first's, if that is proven; and the gains that a smooth course leaves.

    Light also spills over the field's border, by how far a slice is from the specimen. That is
    fitted beside the bleaching, and the more there is of it, the less is proven.
    """
    count, known = len(blocks.light), blocks.known.all(axis=0)
    if count < 2 * FEWEST or (light := blocks.light[:, known].sum(axis=1)).min() <= 0:
        return 0.0, np.ones(count)
    z = np.linspace(-0.5, 0.5, count)
    design = np.column_stack([z, np.abs(z[:, None] - z) @ _detail(stack), np.ones(count)])
    rate, spilled, _ = fitted = np.linalg.lstsq(design, np.log(light))[0]
    misfit = np.square(np.log(light) - design @ fitted).sum()
    error = (np.linalg.pinv(design.T @ design)[0, 0] * misfit) ** 0.5
    proven = max(-rate, rate / 2) > LEAST_BLEACHING + SPILL * abs(spilled) + error
    # So small a change as the noise's may be the camera's offset, which is not multiplied.
    proven &= abs(rate) * light.mean() / known.sum() > 2 * BLOCK * blocks.variance**0.5
    return float(rate * proven), light / np.exp(design @ fitted)


def _detail(stack: MaskedImage) -> np.ndarray:
    """Each slice's share of the specimen, by the detail that is in focus in it."""
    small = block_mean(stack.pixels, (1, 2, 2))
    bends = np.diff(small, 2, axis=1)[:, :, 1:-1] + np.diff(small, 2, axis=2)[:, 1:-1]
    shared = (bends[1:] * bends[:-1]).mean(axis=(1, 2), dtype=float)  # noise is not
    energy = ndimage.convolve1d(np.pad(shared, (0, 1), "edge"), [0.5, 0.5], origin=-1).clip(0)
    return (energy + 1e-30) / (energy + 1e-30).sum()


def fading(blocks: Blocks) -> np.ndarray:
    """The exponential that the specimen's brightness follows with depth. Its highest gain is 1."""
    light = np.where(blocks.known, blocks.light, 0).clip(0)
    bright = np.square(light).sum(axis=(1, 2)) / (light.sum(axis=(1, 2)) + 1e-30)
    lit = bright > np.maximum(bright.max() / DEEPEST_FADING, 3 * blocks.variance**0.5)
    z, gains, inside = np.arange(len(bright)), np.ones(len(bright)), lit
    for _ in range(4):  # the specimen's ends are dim too, and are left out once they show
        if inside.sum() >= 3:
            slope = np.polyfit(z[inside], np.log(bright[inside]), 1)[0]
            gains = np.exp(slope * z.clip(z[lit][0], z[lit][-1]))
            inside = lit & (bright / gains > 0.6 * np.quantile((bright / gains)[lit], 0.75))
    return np.maximum(gains / gains.max(), 1 / DEEPEST_FADING)
