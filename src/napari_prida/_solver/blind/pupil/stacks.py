"""The PSFs of a stack's channels: which microscope made it, and with which aberrations.

Every fluorescence stack is blurred, so the question is by what. The kinds compete, the winner's
terms are fitted on one part of the stack and checked on another, and mirror descent adds the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._backends import Backend
from ...._backends.threads import without_blas_threads
from ...._progress import Run, within
from ...._psf import unknowns
from ...._psf.description import describe
from ...._psf.fitting import Trial, fit
from ...._psf.microscope import USUAL_WAVELENGTH, Microscope
from ...._psf.optics import Setup
from ...._psf.unknowns import Guess, Specimen, Unknown, at_wavelength, main_terms, unstated
from ...._result import Level
from ...estimate import Estimate, given
from ...noise import Noise, has_structure, measure_noise
from ...problem import Plane
from ..judgement import FEATURELESS, no_blur
from . import free_form, starts, terms
from .prediction import HeldOut, patches_of
from .scales import StackSpectrum

MOST_CHANNELS = 3  # that are fitted on. The others take the lens that these show
SAMPLING = 4.5  # voxels in λ/NA, or in the depth of focus, that binning must leave
SIZE_SPREAD = 0.6  # units: how far a PSF's size may be from what the spectrum showed
STAGES = (2, True), (1, False)  # the rounds of derivatives in each, and whether those are quick
UNLIKELY = 40.0  # the cost in the spectrum, over another microscope's, at which that is fitted too
MISTAKEN = 3.0  # standard errors by which another microscope must beat the stated one
UNDERSAMPLED = 0.5  # of a PSF's light in one voxel: then there is nothing to put back
COARSE = (
    "The voxels are about as large as the blur, so there is no finer detail to restore, and the "
    "stack was left as it was. Record it with smaller pixels and steps along Z."
)
WRONG_OPTICS = (
    "The stated optics don't match this stack, so they were set aside. Check the kind of "
    "microscope, the NA, the wavelength and the voxel size."
)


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


def estimate(backend: Backend, stacks: Sequence[tuple[Plane, Setup]]) -> Run[list[Estimate]]:
    """For channels that were recorded through one lens."""
    channels = [Channel(plane, measure_noise(plane), setup) for plane, setup in stacks]
    found = [no_blur(channel.plane, channel.noise, FEATURELESS) for channel in channels]
    numbers = [n for n, c in enumerate(channels) if has_structure(c.plane, c.noise)]
    numbers.sort(key=lambda number: -channels[number].contrast)
    if numbers:
        with without_blas_threads():
            estimates = yield from _estimate(backend, [channels[number] for number in numbers])
        for number, one in zip(numbers, estimates, strict=True):
            found[number] = one
    return found


def refined(backend: Backend, plane: Plane, cone: np.ndarray) -> Run[Estimate]:
    """A given PSF stays as it is, unless freeing its core predicts the stack better."""
    seen, unseen = patches_of(backend, plane, measure_noise(plane), cone, (1, 1, 1))
    start = yield from within(seen.predict(lambda: cone, Specimen()), 0, 0.3)
    to_beat = yield from within(unseen.predict(lambda: cone, Specimen()), 0.3, 0.6)
    levels: tuple[Level, ...] = (seen.level(start, [start.misfit]),)
    found = yield from within(free_form.freed(seen, start, unseen, to_beat, cone), 0.6, 1)
    if found is None:
        return replace(given(plane, cone), levels=levels)
    levels += (unseen.level(found[1], [found[1].misfit]),)
    return replace(given(plane, found[0]), blur="free-form", levels=levels)


def _estimate(backend: Backend, channels: list[Channel]) -> Run[list[Estimate]]:
    """The channel with the most contrast comes first."""
    setup, warnings = channels[0].setup, tuple[str, ...]()
    fitted = yield from within(_fit(backend, channels[:MOST_CHANNELS]), 0, 0.85)
    if setup.optics.kind or setup.states_the_scale:
        unaided = [replace(c, setup=starts.without_optics(c.setup)) for c in channels]
        if (yield from within(_looks_otherwise(fitted, unaided[0]), 0.85, 0.85)):
            rival = yield from within(_fit(backend, unaided[:MOST_CHANNELS]), 0.85, 0.88)
            if (yield from within(_beats(rival, fitted), 0.88, 0.88)):
                channels, fitted, warnings = unaided, rival, (WRONG_OPTICS,)
    found, marks = [], np.linspace(0.88, 1, len(channels) + 1)
    for number, channel in enumerate(channels):
        one = yield from within(_finished(fitted, number, channel), *marks[number : number + 2])
        found.append(replace(one, warnings=warnings + one.warnings))
    return found


def _fit(backend: Backend, channels: list[Channel]) -> Run[Fitted]:
    first, setup = channels[0], channels[0].setup
    if setup.optics.kind and setup.states_the_scale:
        rivals = starts.as_stated(setup, setup.optics.kind)
    else:
        rivals = yield from starts.from_the_spectrum(
            StackSpectrum(first.plane, first.noise, setup), setup
        )
    guesses = [_for_all(start.microscope, channels) for start in rivals]
    seen, unseen = _patches(backend, channels, guesses[0])
    tried = yield from within(seen.trials(guesses), 0, 0.15)
    costs = [seen.cost(trial) + start.cost for trial, start in zip(tried, rivals, strict=True)]
    start = tried[int(np.argmin(costs))]
    sizes = _sizes(start.guess, channels)
    main = unstated(
        [*main_terms(start.guess.first), *[unknowns.FILL] * setup.states_the_scale], setup.optics
    )
    specimens = [
        unknown._replace(channel=number)
        for number in range(len(channels))
        for unknown in (unknowns.SOFTNESS, unknowns.SMOOTHING)
    ]
    stages, marks = [start], np.linspace(0.1, 0.8, len(STAGES) + 1)
    for number, (rounds, quick) in enumerate(STAGES):
        seen = seen.primed(stages[-1], quick)
        (trial,) = yield from within(seen.trials([stages[-1].guess]), marks[number], marks[number])
        fitting = fit(seen, trial, sizes + main + specimens, rounds)
        stages.append((yield from within(fitting, *marks[number : number + 2])))
    found = stages[-1]
    (plain,) = yield from within(unseen.trials([start.guess]), 0.8, 0.82)
    unseen = unseen.primed(plain)
    optional = [unknown for unknown in main if unknown.field != "sheet"]  # it has some thickness
    checked = yield from within(terms.check(unseen, found.guess, optional), 0.82, 1)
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
    if setup.states_the_scale:
        return colours
    across = unknowns.ACROSS._replace(bounds=(starts.narrowest(setup), unknowns.ACROSS.bounds[1]))
    free = across, unknowns.ELONGATION if setup.voxel else unknowns.ALONG
    return [u._replace(usual=start.value(u), spread=SIZE_SPREAD) for u in free] + colours


def _looks_otherwise(fitted: Fitted, unaided: Channel) -> Run[bool]:
    """Whether the spectrum is far better explained by a microscope that was not stated."""
    spectrum, lens = StackSpectrum(unaided.plane, unaided.noise, unaided.setup), fitted.lens
    rivals = yield from starts.from_the_spectrum(spectrum, unaided.setup, starts.EXTREMES)
    return spectrum.at(lens.optics, lens.across, lens.along).cost > rivals[0].cost + UNLIKELY


def _beats(rival: Fitted, stated: Fitted) -> Run[bool]:
    (trial,) = yield from stated.unseen.trials([rival.checked.trial.guess])
    return stated.unseen.gain(trial.errors, stated.checked.trial.errors).certainty > MISTAKEN


def _finished(fitted: Fitted, number: int, channel: Channel) -> Run[Estimate]:
    guess, setup = fitted.checked.trial.guess, channel.setup
    if number < len(guess.channels):
        lens = guess.channels[number]
    else:
        lens = at_wavelength(guess.first, setup.optics.wavelength or guess.first.optics.wavelength)
    kernel, levels = lens.kernel(setup.shape), list[Level]()
    if kernel.max() > UNDERSAMPLED:
        return no_blur(channel.plane, channel.noise, COARSE)
    if number < len(guess.channels):
        seen, unseen = fitted.seen.patches[number], fitted.unseen.patches[number]
        levels += [seen.level(s.state[number], s.trace or [s.misfit]) for s in fitted.stages]
        start, to_beat = fitted.stages[-1].state[number], fitted.checked.trial.state[number]
        levels.append(unseen.level(to_beat, [to_beat.misfit]))
        if found := (yield from free_form.freed(seen, start, unseen, to_beat, kernel)):
            kernel = found[0]
            levels.append(unseen.level(found[1], [found[1].misfit]))
    optics = lens.reported(setup)
    notes, warnings = describe(optics, setup, lens, fitted.checked.errors)
    known = replace(given(channel.plane, kernel), blur=lens.kind.name, levels=tuple(levels))
    return replace(known, warnings=warnings, optics=optics, notes=notes)
