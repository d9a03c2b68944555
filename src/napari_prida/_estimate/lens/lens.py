"""Fitting one microscope to the channels of a stack.

The microscope is recognised, and its starts compete. The winner's terms are fitted on one part of
the stack in ever truer stages, and each is then checked on another part.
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
from .prediction import HeldOutLoss, patches_of
from .recognition import Reading, Told, recognise

SAMPLING = 4.5  # voxels in λ/NA, or in the depth of focus, that binning must leave
SIZE_SPREAD = 0.6  # units: how far a size may be from its start
SIZES = "sheet", "sheet_offset", "depletion"  # terms that a kind always has some of
OFFSET_SPREAD = 0.2  # of a light sheet's thickness: how far it usually misses the focus
STAGES = (2, True), (1, False)  # the rounds of derivatives in each, and whether those are quick
SETTLED = "astigmatism", "coma"  # terms that quick derivatives find well enough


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
    """The `start` of a fit, as it was tried on the `seen` patches."""

    channels: list[Channel]
    seen: HeldOutLoss
    unseen: HeldOutLoss
    start: Trial
    doubts: tuple[str, ...]

    def beats(self, other: Guess) -> Run[bool]:
        """On the hidden voxels alone, since the readings are what proposed this start."""
        loss = HeldOutLoss(self.seen.patches).primed(self.start)
        own, tried = yield from loss.trials([self.start.guess, other])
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
    lenses, doubts = starts.starts_for(channels[0].readings, channels[0].stated)
    guesses = [_for_all(lens, channels) for lens in lenses]
    finest = max(guesses, key=lambda guess: guess.first.kind.fineness)
    seen, unseen = _patches(backend, channels, finest)
    start = min((yield from seen.trials(guesses)), key=seen.cost)
    return Begun(channels, seen, unseen, start, doubts)


def fit_lens(begun: Begun) -> Run[Fitted]:
    channels, seen, start = begun.channels, begun.seen, begun.start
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
        free = [u for u in sizes + optional + specimens if quick or u.field not in SETTLED]
        fitting = fit(seen, trial, free, rounds)
        stages.append((yield from within(fitting, *marks[number : number + 2])))
    (plain,) = yield from within(begun.unseen.trials([start.guess]), 0.8, 0.82)
    unseen = begun.unseen.primed(plain)
    checked = yield from within(terms.check(unseen, stages[-1].guess, optional), 0.82, 1)
    return Fitted(seen, unseen, stages, checked, begun.doubts)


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
