"""The one rule for every correction: by default, mend only what no specimen could have made.

Along any line, the light of a specimen is a sum of peaks that are no narrower than the PSF. A
correction shows its evidence as lines, before and after. It is proven if the best such sum misses
the recorded lines by far more than their noise, and the correction takes most of that away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

from .._model.kernels import in_focus
from .._model.photometry import is_cone
from .._settings import AUTOMATIC, Settings

WIDTHS = np.geomspace(0.2, 4, 40)  # in voxels: the standard deviations that a PSF is tried for
SHAPE = 0.06  # of its height, by which a PSF may differ from a sum of peaks of its width
NARROWER = 0.85  # the true PSF may be narrower than the one that we have. Less proves less
FITTED, BLIND = 0.8, 0.6  # of its length, that a fitted PSF may truly have; and with no optics
TOLERANCE = 0.015  # of a line's contrast, which counts as noise: no PSF is exactly such a sum
PROOF = 25.0  # in squared deviations, by which the misfit must fall
EXPLAINS = 0.75  # and by this share of what is left, which is large under a wrong PSF
DARKER = 0.3  # of a background's contrast, by which the specimen may be darker than it looks
LONGEST = 48  # values that are fitted at once
COLUMN = 4  # pixels across the narrowest line along Z
BEYOND = 2  # slices beyond a stack's ends, in which a layer may lie
STRETCH, STRETCHES = 9, 48  # the pixels of a short line, and how many of those are evidence
# Until the PSF is found, the recording is taken to be well sampled along Z, Y and X.
ASSUMED, ASSUMED_POOLED = (1.2, 0.7, 0.7), (2.0, 0.7, 0.7)


class Lines(NamedTuple):
    """Lines along one `axis` of an image, each in a row. What is left out is NaN.

    `pooled` lines are means over much of the field. Without a `zero`, the light is that of spots
    on whatever background the corrected line shows.
    """

    recorded: np.ndarray
    corrected: np.ndarray
    variance: np.ndarray
    axis: int
    pooled: bool = False
    zero: float | None = None

    def most_changed(self, length: int | None = STRETCH) -> "Lines":
        """The few lines, or stretches of this `length`, that the correction changes most."""
        length = length or self.recorded.shape[-1]
        recorded, corrected, variance = (
            sliding_window_view(values, length, -1)[..., ::length, :].reshape(-1, length)
            for values in np.broadcast_arrays(*self[:3])
        )
        change = np.square(recorded - corrected) / (
            variance + np.var(recorded + corrected, 1)[:, None] / 40
        )
        most = np.argsort(-change.sum(axis=1))[:STRETCHES]
        return Lines(recorded[most], corrected[most], variance[most], *self[3:])


@dataclass(frozen=True)
class Rule:
    """Which faults are `sought`, which are `asked` for, and what the PSF lets a specimen do.

    `widths` are those of the narrowest peak along Z, Y and X, in single lines and in `pooled` ones.
    A PSF also ends abruptly with its frame, so each of its `profiles` along Z is possible too.
    """

    sought: frozenset[str] = frozenset()
    asked: frozenset[str] = frozenset()
    widths: tuple[float, ...] = ASSUMED
    pooled: tuple[float, ...] = ASSUMED_POOLED
    profiles: tuple[tuple[float, ...], ...] = ()
    cone: bool = False
    provisional: bool = True  # while the PSF is only assumed

    @classmethod
    def of(cls, settings: Settings) -> "Rule":
        asked = frozenset(settings.correct)
        return cls(asked.union(filter(settings.corrects, AUTOMATIC)), asked)

    def through(self, psf: np.ndarray, side: int) -> "Rule":
        """The rule under this PSF, for lines that are pooled over about `side` pixels."""
        volume = psf.reshape((1, *psf.shape)[-3:])
        widths = _axial_width(volume, COLUMN / 3), *_lateral_widths(volume, 0)
        pooled = _axial_width(volume, side / 5), *_lateral_widths(volume, side / 5)
        columns = (_column(volume, reach).tolist() for reach in (side / 5, np.inf))
        # The frame around a layer between two slices reaches one slice less.
        cuts = (cut for c in columns for cut in ((*c,), (0, *c[1:]), (*c[:-1], 0)))
        profiles = tuple(filter(any, cuts))
        return Rule(self.sought, self.asked, widths, pooled, profiles, is_cone(psf), False)

    def fitted(self, blind: bool) -> "Rule":
        """A fit can take the specimen's own softness for blur, above all along Z."""
        share = BLIND if blind else FITTED
        widths, pooled = ((share * z, *across) for z, *across in (self.widths, self.pooled))
        return replace(self, widths=widths, pooled=pooled)

    def on_request(self) -> "Rule":
        """The rule for an image that is otherwise left as it is."""
        return replace(self, sought=self.asked)

    def allows(self, name: str, likely: bool, evidence: Callable[[], Lines]) -> bool:
        """Whether to correct. It is `likely` if the data look like the fault, whatever the PSF."""
        if likely and name in self.asked:
            return True
        if self.provisional and not likely:
            return False
        return bool(_proven(*self._misfits(evidence()).sum(axis=1)))

    def suspects(self, evidence: Callable[[], Lines]) -> bool:
        """Whether it would be a fault if the recording were well sampled."""
        return Rule().allows("", True, evidence)

    def allows_each(self, name: str, likely: np.ndarray, *evidence: Lines) -> np.ndarray:
        """The same for many small faults, each of which has one line in each of the `evidence`."""
        if name in self.asked:
            return np.ones(len(likely), bool)
        if self.provisional:  # leaving out a few pixels lends the PSF nothing
            return likely
        return _proven(*np.sum([*map(self._misfits, evidence)], axis=0))

    def _misfits(self, lines: Lines) -> np.ndarray:
        """Each line's misfit as it was recorded and as corrected."""
        width = (self.pooled if lines.pooled else self.widths)[lines.axis]
        found, length = np.zeros((2, len(lines.recorded))), lines.recorded.shape[1]
        layers = _layers(length, self.profiles if lines.pooled and lines.axis == 0 else ())
        for number, (recorded, corrected, variance) in enumerate(zip(*lines[:3], strict=True)):
            if np.isnan(recorded if lines.zero is not None else corrected).all():
                continue
            zero = _background(recorded, corrected) if lines.zero is None else lines.zero
            contrast = np.nanmax(recorded) - np.nanmin(recorded)
            deviation = np.sqrt(variance + (TOLERANCE * contrast) ** 2) + 1e-12
            for row, light in enumerate((recorded, corrected)):
                found[row, number] = np.square(
                    _missed(light - zero, deviation, width, layers)
                ).sum()
        return found


def _background(recorded: np.ndarray, corrected: np.ndarray) -> np.ndarray:
    """A slope under both lines. A PSF passes that as it is."""
    x, kept = np.arange(len(corrected)), np.isfinite(corrected)
    away = x[kept] - x[kept].mean()
    slope = x * (away @ corrected[kept]) / (away @ away + 1e-9)
    rest = (corrected - slope)[kept]
    return slope + min(rest.min(), np.nanmin(recorded - slope)) - DARKER * np.ptp(rest)


def _proven(recorded: np.ndarray, corrected: np.ndarray) -> np.ndarray:
    return recorded - corrected > PROOF + EXPLAINS * corrected


def _missed(
    light: np.ndarray, deviation: np.ndarray, width: float, layers: np.ndarray
) -> np.ndarray:
    """The deviations that the best sum of `layers`, and of peaks of this width, leaves."""
    known, missed = np.flatnonzero(np.isfinite(light)), [np.zeros(0)]
    for part in np.array_split(known, -(-len(known) // LONGEST)) if known.size else ():
        peaks = _peaks(part[-1] - part[0] + 1, width)[part - part[0]]
        shapes = np.hstack([peaks, layers[part][:, layers[part].max(axis=0) > 0.5]])
        shapes, wanted = shapes / deviation[part, None], light[part] / deviation[part]
        heights = optimize.nnls(shapes, wanted, maxiter=50 * shapes.shape[1])[0]
        missed.append(wanted - shapes @ heights)
    return np.concatenate(missed)


def _layers(length: int, profiles: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """The light of a thin layer at each depth, in a column for each of the `profiles`."""
    away = (
        np.subtract.outer(np.arange(length), np.arange(-BEYOND, length + BEYOND)) if profiles else 0
    )
    columns = [
        np.pad(profile, 1).take(away + len(profile) // 2 + 1, mode="clip") / max(profile)
        for profile in profiles
    ]
    return np.hstack([np.zeros((length, 0)), *columns])


@lru_cache(256)
def _peaks(length: int, width: float) -> np.ndarray:
    """A peak in each column, at places all along the line and beyond its ends."""
    step = 1 / np.ceil(2 / max(width, 0.5))
    places = np.arange(-np.ceil(2 * width), length + np.ceil(2 * width) - 1 + step / 2, step)
    return np.exp(-0.5 * np.square((np.arange(length)[:, None] - places) / width))


def _windows(psf: np.ndarray, reach: float) -> list[np.ndarray]:
    """Gaussians along Y and X about the PSF's peak, which pool it over this `reach`."""
    _, *peak = np.unravel_index(psf.argmax(), psf.shape)
    away = (np.arange(size) - at for size, at in zip(psf.shape[1:], peak, strict=True))
    return [np.exp(-0.5 * np.square(own / max(reach, 0.1))).astype(psf.dtype) for own in away]


def _column(psf: np.ndarray, reach: float) -> np.ndarray:
    down, across = _windows(psf, reach)
    return (psf @ across @ down).astype(float)


def _axial_width(psf: np.ndarray, reach: float) -> float:
    """The widest peaks that the PSF is a sum of. A cone's sharp focus sits on endless haze."""
    z = psf.argmax() // psf[0].size
    column = _column(psf, reach)[max(z - STRETCH, 0) : z + STRETCH + 1]
    column = column if len(column) > 3 else np.pad(column, 1)  # so few slices fit any width
    allowed = np.full(len(column), SHAPE * np.ptp(column) + 1e-3 * column.max())
    low, high = 0, len(WIDTHS)
    while high - low > 1:
        middle = (low + high) // 2
        fits = np.abs(_missed(column, allowed, WIDTHS[middle], _layers(len(column), ()))).max() < 1
        low, high = (middle, high) if fits else (low, middle)
    return NARROWER * float(WIDTHS[low])


def _lateral_widths(psf: np.ndarray, reach: float) -> list[float]:
    """Those of the Gaussian whose next row, or column, is as like it. A disc has no one peak."""
    focus, (down, across) = in_focus(psf).astype(float), _windows(psf, reach)
    each = (focus @ across, down @ focus) if reach else (focus, focus.T)
    likeness = np.clip([(a[1:] * a[:-1]).sum() / np.square(a).sum() for a in each], 1e-3, 0.99)
    return (NARROWER * (-4 * np.log(likeness)) ** -0.5).tolist()
