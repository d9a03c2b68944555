"""The camera's pattern, which stays put through Z and time: its pixels' uneven gains or offsets."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._model.averaging import box_mean
from .._model.boxes import Box
from .._model.image import MaskedImage
from .._model.noise import Noise, measure_noise
from .rule import Lines

FEWEST, MOST = 6, 24  # slices or frames that a pattern is found on
SMALLEST_SIDE, NOISE_SAMPLE = 48, 150_000  # pixels
PERSISTS = 4.0  # slices over which a specimen's finest detail stays alike, unlike noise
COARSE = 3  # pixels. Gains that change more slowly than this can't be told from a specimen
NEAR = 5  # pixels across, of the surroundings that a pixel's gain is relative to
CLEARLY = 8.0  # standard errors by which the two halves of a stack must agree on a pattern
FAINTEST, STRONGEST = 0.003, 0.08  # the spread of the gains: beyond it, it is no camera's
OFFSETS = 20.0  # deviations of the noise: the light that a pattern of offsets is a share of
WHITE = 2.0  # the most by which a pattern's power may fall towards the finest detail


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a user's dark and flat images say of each pixel, in the user's units.

    A pixel records `dark` + `flat` · light. The flat's mean is 1, and it is 0 at a dead pixel.
    """

    dark: np.ndarray
    flat: np.ndarray
    offset: float  # the dark's mean over the whole camera, which stays in the result
    sizes: dict[str, float]

    def crop(self, box: Box) -> "Calibration":
        return Calibration(self.dark[box[-2:]], self.flat[box[-2:]], self.offset, self.sizes)


def spread_evenly(count: int, most: int = MOST) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def changing_noise(stack: MaskedImage) -> Noise:
    """The noise that is new in each slice. A pattern would pass for more of it."""
    some = spread_evenly(len(stack.pixels) - 1, max(NOISE_SAMPLE // stack.pixels[0].size, 3))
    first, second = stack.among(some), stack.among(some + 1)
    light = box_mean(first.pixels + second.pixels, NEAR, lateral=True) / 2
    pixels = light + (first.pixels - second.pixels) / np.float32(2**0.5)
    return measure_noise(MaskedImage(pixels, first.known & second.known, stack.spacing))


@dataclass(frozen=True)
class Pattern:
    """The variances of the gains of single `pixels`, `rows` and `columns`, above a `zero`.

    With no `zero`, they are offsets.
    """

    pixels: float
    rows: float
    columns: float
    zero: float | None

    @property
    def size(self) -> tuple[str, float]:
        spread = (self.pixels + self.rows + self.columns) ** 0.5
        return (
            ("offset-pattern", OFFSETS * spread) if self.zero is None else ("gain-pattern", spread)
        )

    @classmethod
    def of(cls, stack: MaskedImage, noise: Noise, zero: float) -> "Pattern | None":
        """The pattern that the two ends of a stack share, in detail too fine for any lens."""
        if len(stack.pixels) < 2 * FEWEST or min(stack.shape[1:]) < SMALLEST_SIDE:
            return None
        some = spread_evenly(len(stack.pixels))
        ends = some[: len(some) * 2 // 5], some[-(len(some) * 2 // 5) :]
        evidence = [_evidence(stack.among(end), noise, (None, zero)) for end in ends]
        (_, plain), (_, lit) = evidence[0]
        light = ndimage.uniform_filter(lit / (plain + 1e-30), 9)
        bright, rivals = light > np.median(light), []
        for origin, *halves in zip((None, zero), *evidence, strict=True):
            pixels, rows, columns = (_shared(halves, along) for along in ((), (1,), (0,)))
            rows, columns = (
                lines * (lines > 5 * pixels / n)  # which single pixels would give by chance
                for lines, n in zip((rows, columns), stack.shape[:0:-1], strict=True)
            )
            if FAINTEST**2 < pixels + rows + columns < STRONGEST**2:
                # The right kind of pattern is equally strong in bright parts and in dim ones.
                parts = [_products(halves, (), 6, where).sum() for where in (bright, ~bright)]
                uneven = abs(parts[0] - parts[1]) / (np.abs(parts).sum() + 1e-30)
                rivals.append((uneven, cls(pixels, rows, columns, origin)))
        return min(rivals, key=lambda rival: rival[0])[1] if rivals else None

    def evidence(self, stack: MaskedImage, noise: Noise) -> Lines:
        """The mean of some slices, with and without the pattern, across its stronger lines."""
        some = stack.among(spread_evenly(len(stack.pixels)))
        self.remove(even := replace(some, pixels=some.pixels.copy()), noise)
        axis = 1 if self.rows > self.columns else 2
        before, after = (np.moveaxis(a.pixels, axis, 2).mean(axis=0) for a in (some, even))
        return Lines(before, after, noise.variance(before) / len(some.pixels), axis).most_changed()

    def remove(self, stack: MaskedImage, noise: Noise) -> None:
        """Take out each pixel's likeliest gain, in place.

        A second round finds what the first took for light, and a third the coarser part.
        """
        fine = self._even_out(stack, noise, 1, 0)
        self._even_out(stack, noise, 1, fine)
        self._even_out(stack, noise, COARSE, 0)

    def _even_out(
        self, stack: MaskedImage, noise: Noise, side: int, removed: np.ndarray | int
    ) -> np.ndarray:
        """The gains of squares with this `side`, including those that were `removed` before."""
        ((pull, weight),) = _evidence(stack, noise, (self.zero,), side)
        each, found = removed + pull / (weight + 1e-30), np.zeros_like(pull)
        shared = weight / (side**2 + weight * self.pixels)
        for variance, axis in (self.columns, 0), (self.rows, 1):
            lines = (shared * (each - found)).sum(axis, keepdims=True)
            found += variance * lines / (variance * shared.sum(axis, keepdims=True) + 1)
        found += self.pixels * shared * (each - found)
        pixels, change = stack.pixels, found.clip(-4 * STRONGEST, 4 * STRONGEST) - removed
        if self.zero is None:
            pixels -= change * np.float32(_usual_light(noise))
        else:
            pixels -= self.zero
            pixels /= 1 + change
            pixels += self.zero
        return found


def _usual_light(noise: Noise) -> float:
    return OFFSETS * noise.least**0.5


def _evidence(
    stack: MaskedImage, noise: Noise, zeros: tuple[float | None, ...], side: int = 1
) -> np.ndarray:
    """For each of the `zeros` and each square: its excess gain times a weight, and that weight.

    A slice counts where the specimen is out of focus, since it has no fine detail there.
    """
    evidence = np.zeros((len(zeros), 2, *stack.shape[1:]), np.float32)
    near = NEAR + 3 * (side - 1)
    for plane, usable in zip(stack.pixels, stack.known, strict=True):
        around = box_mean(plane, near)
        around = 2 * around - box_mean(around, near)  # which follows a curved specimen
        excess = box_mean(plane - around, side)
        variance = noise.variance(around) / side**2
        detail = np.maximum(box_mean(excess**2, 2 * near - 1) - variance, 0)
        precision = usable / (variance + PERSISTS * side * detail)
        for zero, (pull, weight) in zip(zeros, evidence, strict=True):
            light = _usual_light(noise) if zero is None else np.maximum(around - zero, 0)
            pull += precision * light * excess
            weight += precision * light * light
    return evidence


def _shared(halves: list[np.ndarray], along: tuple[int, ...]) -> float:
    """The variance of the gains that are equal `along` an axis, or 0 unless it is proven."""
    finest, fine = (_products(halves, along, order) for order in (6, 2))
    needed = (CLEARLY / 2 if along else CLEARLY) * np.linalg.norm(finest)
    return float(finest.sum()) if finest.sum() > max(needed, fine.sum() / WHITE) else 0.0


def _products(
    halves: list[np.ndarray], along: tuple[int, ...], order: int, where: np.ndarray | bool = True
) -> np.ndarray:
    """Terms that sum to the halves' covariance, in what differences of this `order` pass."""
    sums = [[part.sum(along, dtype=float) for part in half] for half in halves]
    weight = 1 / sum(1 / (own + 1e-30) for _, own in sums)
    weight = ndimage.minimum_filter(np.minimum(weight, FAINTEST**-2), 7) ** 2 * where
    weight = weight[..., order // 2 : -order // 2]
    first, second = (np.diff(pull / (own + 1e-30), order) for pull, own in sums)
    return first * second * weight / (math.comb(2 * order, order) * weight.sum() + 1e-30)
