"""Fitting one microscope to the channels of a stack.

The starts compete, the winner's terms are fitted on one part of the stack in ever truer stages,
and each is then checked on another part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...._backends import Backend
from ...._progress import Run, within
from ...._psf import unknowns
from ...._psf.fitting import Trial, fit
from ...._psf.microscope import USUAL_WAVELENGTH, Microscope
from ...._psf.optics import Setup
from ...._psf.unknowns import Guess, Specimen, Unknown, at_wavelength, main_terms, unstated
from ...noise import Noise
from ...problem import Plane
from . import starts, terms
from .prediction import HeldOut, patches_of
from .scales import StackSpectrum

SAMPLING = 4.5  # voxels in λ/NA, or in the depth of focus, that binning must leave
SIZE_SPREAD = 0.6  # units: how far a PSF's size may be from what the spectrum showed
STAGES = (2, True), (1, False)  # the rounds of derivatives in each, and whether those are quick


@dataclass(frozen=True, eq=False)
class Channel:
    plane: Plane
    noise: Noise
    setup: Setup

    @property
    def contrast(self) -> float:
        return float(self.plane.values.var(dtype=float)) / self.noise.mean


@dataclass(frozen=True, eq=False)
class Fitted:
    """`stages` end with the fit on the `seen` patches, which was `checked` on the `unseen` ones."""

    seen: HeldOut
    unseen: HeldOut
    stages: list[Trial]
    checked: terms.Checked

    @property
    def lens(self) -> Microscope:
        return self.checked.trial.guess.first


def fit_lens(backend: Backend, channels: list[Channel]) -> Run[Fitted]:
    """The first of the `channels` chooses the starts."""
    first, setup = channels[0], channels[0].setup
    spectrum = StackSpectrum(first.plane, first.noise, setup)
    if setup.optics.kind and setup.states_the_scale:
        rivals = starts.as_stated(spectrum, setup, setup.optics.kind)
    else:
        rivals = yield from starts.from_the_spectrum(spectrum, setup)
    guesses = [_for_all(start.microscope, channels) for start in rivals]
    seen, unseen = _patches(backend, channels, guesses[0])
    tried = yield from within(seen.trials(guesses), 0, 0.15)
    costs = [seen.cost(trial) + start.cost for trial, start in zip(tried, rivals, strict=True)]
    start = tried[int(np.argmin(costs))]
    sizes = _sizes(start.guess, channels)
    wanted = [*main_terms(start.guess.first), *[unknowns.FILL] * setup.states_the_scale]
    optional = [unknown for unknown in unstated(wanted, setup.optics) if unknown.field != "sheet"]
    # With no voxel size, the PSF may have any width and length, and softness can't be told from it.
    assumed = [unknowns.SMOOTHING, *[unknowns.SOFTNESS] * (setup.voxel is not None)]
    specimens = [u._replace(channel=number) for number in range(len(channels)) for u in assumed]
    stages, marks = [start], np.linspace(0.1, 0.8, len(STAGES) + 1)
    for number, (rounds, quick) in enumerate(STAGES):
        seen = seen.primed(stages[-1], quick)
        (trial,) = yield from within(seen.trials([stages[-1].guess]), marks[number], marks[number])
        fitting = fit(seen, trial, sizes + optional + specimens, rounds)
        stages.append((yield from within(fitting, *marks[number : number + 2])))
    (plain,) = yield from within(unseen.trials([start.guess]), 0.8, 0.82)
    unseen = unseen.primed(plain)
    checked = yield from within(terms.check(unseen, stages[-1].guess, optional), 0.82, 1)
    return Fitted(seen, unseen, stages, checked)


def _for_all(lens: Microscope, channels: Sequence[Channel]) -> Guess:
    colours = (channel.setup.optics.wavelength or USUAL_WAVELENGTH for channel in channels)
    return Guess(
        tuple(at_wavelength(lens, colour) for colour in colours), (Specimen(),) * len(channels)
    )


def _patches(backend: Backend, channels: list[Channel], guess: Guess) -> tuple[HeldOut, HeldOut]:
    """An oversampled stack is binned, so that its patches hold as much specimen as any other's."""
    sizes = np.array([guess.first.along, guess.first.across, guess.first.across])
    binning = np.clip(sizes // SAMPLING, 1, np.maximum(np.array(channels[0].plane.shape) // 12, 1))
    pairs = [
        patches_of(backend, c.plane, c.noise, lens.kernel((9, 9, 9)), tuple(map(int, binning)))
        for c, lens in zip(channels, guess.channels, strict=True)
    ]
    seen, unseen = zip(*pairs, strict=True)
    return HeldOut(seen), HeldOut(unseen)


def _sizes(start: Guess, channels: Sequence[Channel]) -> list[Unknown]:
    """The unknowns that set each channel's PSF's size, where what is stated doesn't."""
    setup = channels[0].setup
    colours = [
        unknowns.WAVELENGTH._replace(channel=number)
        for number, channel in enumerate(channels)
        if not channel.setup.optics.wavelength and (number or setup.states_the_scale)
    ]
    free = unstated([u for u in main_terms(start.first) if u.field == "sheet"], setup.optics)
    if not setup.states_the_scale:
        bounds = starts.narrowest(setup), unknowns.ACROSS.bounds[1]
        free.append(unknowns.ACROSS._replace(bounds=bounds))
        free.append(unknowns.ELONGATION if setup.voxel else unknowns.ALONG)
    return [u._replace(usual=start.value(u), spread=SIZE_SPREAD) for u in free] + colours
