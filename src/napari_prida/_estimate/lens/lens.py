"""Fitting one microscope to the channels of a stack, from coarse to fine.

The microscope is recognised, and many starts compete on a coarse level, where a trial is cheap. The
winner's size and terms are fitted there, and then in full detail. Each term is then checked on
another part of the stack.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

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
from .patches import patches_of
from .prediction import HeldOutLoss
from .recognition import Reading, Told, recognise

SAMPLING = 4.5  # voxels in λ/NA, or in the depth of focus, that binning must leave
SIZE_SPREAD = 0.6  # units: how far a size may be from its start
SIZES = "sheet", "sheet_offset", "depletion"  # terms that a kind always has some of
OFFSET_SPREAD = 0.2  # of a light sheet's thickness: how far it usually misses the focus
ROUNDS = 2  # of derivatives on each level. With more, the coarse one drifts to a narrow PSF
FILL = unknowns.FILL._replace(usual=0.95)  # few objectives reach their full NA
FINER = 1.3  # a start that is so many times narrower than the winner is tried in full detail too


@dataclass(frozen=True, eq=False)
class Channel:
    image: MaskedImage
    noise: Noise
    stated: Microscope

    @property
    def contrast(self) -> float:
        return float(self.image.values.var(dtype=float)) / self.noise.mean

    @cached_property
    def readings(self) -> dict[str, Reading]:
        return recognise(self.image, Told.by(self.stated))


@dataclass(frozen=True, eq=False)
class Begun:
    """The `start` of a fit, as it was tried on the `coarse` level.

    That level can't tell it from those that are `finer`.
    """

    channels: list[Channel]
    coarse: HeldOutLoss
    seen: HeldOutLoss
    unseen: HeldOutLoss
    start: Trial
    finer: list[Guess]
    doubts: tuple[str, ...]

    def beats(self, other: Guess) -> Run[bool]:
        """On the hidden voxels alone, since the readings are what proposed this start."""
        loss = HeldOutLoss(self.coarse.patches).primed(self.start)
        own, tried = yield from loss.trials([self.start.guess, other])
        return own.misfit < tried.misfit


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit on each of the `levels`. It was `checked` on the `unseen` patches."""

    levels: list[tuple[HeldOutLoss, Trial]]
    unseen: HeldOutLoss
    checked: terms.Checked
    doubts: tuple[str, ...]

    @property
    def lens(self) -> Microscope:
        return self.checked.trial.guess.first


def begin_fit(backend: Backend, channels: list[Channel]) -> Run[Begun]:
    """The first of the `channels` chooses the starts."""
    lenses, doubts = starts.starts_for(channels[0].readings, channels[0].stated)
    guesses = [_for_all(lens, channels) for lens in lenses]
    finest = max(guesses, key=lambda guess: guess.first.kind.fineness)
    seen, unseen = _patches(backend, channels, finest)
    coarse = seen.coarser()
    start = min((yield from coarse.trials(guesses)), key=coarse.cost)
    finer = [guess for guess in guesses if FINER * _width(guess) < _width(start.guess)]
    return Begun(channels, coarse, seen, unseen, start, finer, doubts)


def fit_lens(begun: Begun) -> Run[Fitted]:
    free, _ = _unknowns(begun.start.guess, begun.channels)
    rough = yield from within(fit(begun.coarse, begun.start, free, ROUNDS), 0, 0.3)
    finalists = [rough.guess, begun.start.guess, *begun.finer]
    best = min((yield from within(begun.seen.trials(finalists), 0.3, 0.35)), key=begun.seen.cost)
    start = best.guess if best.guess in begun.finer else begun.start.guess
    free, optional = _unknowns(start, begun.channels)
    seen = begun.seen.primed(best, quick=True)
    (trial,) = yield from within(seen.trials([best.guess]), 0.35, 0.4)
    fine = yield from within(fit(seen, trial, free, ROUNDS), 0.4, 0.8)
    (plain,) = yield from within(begun.unseen.trials([start]), 0.8, 0.82)
    unseen = begun.unseen.primed(plain)
    checked = yield from within(terms.check(unseen, fine.guess, optional), 0.82, 1)
    return Fitted([(begun.coarse, rough), (seen, fine)], unseen, checked, begun.doubts)


def _unknowns(start: Guess, channels: list[Channel]) -> tuple[list[Unknown], list[Unknown]]:
    """All that are fitted, and those of them that a lens may lack."""
    stated = channels[0].stated
    wanted = [*main_terms(start.first), *([FILL] if stated.states_the_scale else [])]
    optional = [u for u in unstated(wanted, stated.optics) if u.field not in SIZES]
    # With no voxel size, the PSF may have any width and length, and softness can't be told from it.
    assumed = [unknowns.SMOOTHING, unknowns.SOFTNESS] if stated.voxel else [unknowns.SMOOTHING]
    specimens = [u._replace(channel=number) for number in range(len(channels)) for u in assumed]
    return _sizes(start, channels) + optional + specimens, optional


def _width(guess: Guess) -> float:
    return guess.first.across / guess.first.kind.fineness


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
    readings = [channel.readings for channel in channels]
    return HeldOutLoss(seen, readings), HeldOutLoss(unseen, readings)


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
