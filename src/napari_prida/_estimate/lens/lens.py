"""Fitting one microscope to the channels of a stack.

The starts compete, the winner's terms are fitted on one part of the stack in ever truer stages,
and each is then checked on another part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._backends import Backend
from ..._model.image import MaskedImage
from ..._model.noise import Noise
from ..._model.optics.microscope import USUAL_WAVELENGTH, Microscope
from ..._progress import Run, within
from .. import unknowns
from ..fitting import Trial, fit
from ..unknowns import Guess, Specimen, Unknown, in_channel, main_terms, unstated
from . import starts, terms
from .prediction import HeldOutLoss, patches_of
from .scales import StackSpectrum
from .sectioning import best_start

SAMPLING = 4.5  # voxels in λ/NA, or in the depth of focus, that binning must leave
SIZE_SPREAD = 0.6  # units: how far a PSF's size may be from what the spectrum showed
SIZES = "sheet", "sheet_offset", "depletion"  # terms that a kind always has some of
OFFSET_SPREAD = 0.2  # of a light sheet's thickness: how far it usually misses the focus
STAGES = (2, True), (1, False)  # the rounds of derivatives in each, and whether those are quick


@dataclass(frozen=True, eq=False)
class Channel:
    image: MaskedImage
    noise: Noise
    stated: Microscope

    @property
    def contrast(self) -> float:
        return float(self.image.values.var(dtype=float)) / self.noise.mean


@dataclass(frozen=True, eq=False)
class Begun:
    """The `start` of a fit, as it was tried on the `seen` patches."""

    channels: list[Channel]
    seen: HeldOutLoss
    unseen: HeldOutLoss
    start: Trial
    doubts: tuple[str, ...]

    def beats(self, other: Guess) -> Run[bool]:
        own, tried = yield from self.seen.primed(self.start).trials([self.start.guess, other])
        return own.misfit < tried.misfit


@dataclass(frozen=True, eq=False)
class Fitted:
    """`stages` end with the fit on the `seen` patches, which was `checked` on the `unseen` ones."""

    seen: HeldOutLoss
    unseen: HeldOutLoss
    stages: list[Trial]
    checked: terms.Checked
    doubts: tuple[str, ...]

    @property
    def lens(self) -> Microscope:
        return self.checked.trial.guess.first


def begin_fit(backend: Backend, channels: list[Channel]) -> Run[Begun]:
    """The first of the `channels` chooses the starts."""
    first, stated = channels[0], channels[0].stated
    spectrum = StackSpectrum(first.image, first.noise, stated)
    if stated.optics.kind and stated.states_the_scale:
        rivals = starts.as_stated(spectrum, stated, stated.optics.kind)
    else:
        rivals = yield from starts.from_the_spectrum(spectrum, stated)
    guesses = [_for_all(start.microscope, channels) for start in rivals]
    finest = max(guesses, key=lambda guess: guess.first.kind.fineness)
    seen, unseen = _patches(backend, channels, finest)
    tried = yield from seen.trials(guesses)
    start, doubts = yield from within(best_start(seen, tried, [r.cost for r in rivals]), 1, 1)
    return Begun(channels, seen, unseen, start, doubts)


def fit_lens(begun: Begun) -> Run[Fitted]:
    channels, seen, unseen, start, doubts = vars(begun).values()
    stated, sizes = channels[0].stated, _sizes(start.guess, channels)
    wanted = [*main_terms(start.guess.first), *([unknowns.FILL] if stated.states_the_scale else [])]
    optional = [
        unknown for unknown in unstated(wanted, stated.optics) if unknown.field not in SIZES
    ]
    # With no voxel size, the PSF may have any width and length, and softness can't be told from it.
    assumed = [unknowns.SMOOTHING, unknowns.SOFTNESS] if stated.voxel else [unknowns.SMOOTHING]
    specimens = [u._replace(channel=number) for number in range(len(channels)) for u in assumed]
    stages, marks = [start], np.linspace(0, 0.8, len(STAGES) + 1)
    for number, (rounds, quick) in enumerate(STAGES):
        seen = seen.primed(stages[-1], quick)
        (trial,) = yield from within(seen.trials([stages[-1].guess]), marks[number], marks[number])
        fitting = fit(seen, trial, sizes + optional + specimens, rounds)
        stages.append((yield from within(fitting, *marks[number : number + 2])))
    (plain,) = yield from within(unseen.trials([start.guess]), 0.8, 0.82)
    unseen = unseen.primed(plain)
    checked = yield from within(terms.check(unseen, stages[-1].guess, optional), 0.82, 1)
    return Fitted(seen, unseen, stages, checked, doubts)


def _for_all(lens: Microscope, channels: Sequence[Channel]) -> Guess:
    stated = (channel.stated.optics for channel in channels)
    own = (replace(o, wavelength=o.wavelength or USUAL_WAVELENGTH) for o in stated)
    return Guess(tuple(in_channel(lens, optics) for optics in own), (Specimen(),) * len(channels))


def _patches(
    backend: Backend, channels: list[Channel], guess: Guess
) -> tuple[HeldOutLoss, HeldOutLoss]:
    """An oversampled stack is binned, so that its patches hold as much specimen as any other's."""
    sizes = np.array([guess.first.along, guess.first.across, guess.first.across])
    sizes /= guess.first.kind.fineness
    binning = np.clip(sizes // SAMPLING, 1, np.maximum(np.array(channels[0].image.shape) // 12, 1))
    bins, pairs = tuple(map(int, binning)), zip(channels, guess.channels, strict=True)
    psfs = [(channel, lens.kernel((9, 9, 9))) for channel, lens in pairs]
    seen, unseen = zip(
        *(patches_of(backend, c.image, c.noise, psf, bins) for c, psf in psfs), strict=True
    )
    return HeldOutLoss(seen), HeldOutLoss(unseen)


def _sizes(start: Guess, channels: Sequence[Channel]) -> list[Unknown]:
    """The unknowns that set each channel's PSF's size, where what is stated doesn't."""
    stated = channels[0].stated
    colours = [
        unknowns.WAVELENGTH._replace(channel=number)
        for number, channel in enumerate(channels)
        if not channel.stated.optics.wavelength and (number or stated.states_the_scale)
    ]
    free = unstated([u for u in main_terms(start.first) if u.field in SIZES], stated.optics)
    if not stated.states_the_scale:
        bounds = starts.narrowest(stated), unknowns.ACROSS.bounds[1]
        free.append(unknowns.ACROSS._replace(bounds=bounds))
        free.append(unknowns.ELONGATION if stated.voxel else unknowns.ALONG)
    sheet = start.first.optics.sheet or 1.0
    return [
        u._replace(unit=sheet, spread=OFFSET_SPREAD)
        if u.field == "sheet_offset"
        else u._replace(usual=start.value(u), spread=SIZE_SPREAD)
        for u in free
    ] + colours
