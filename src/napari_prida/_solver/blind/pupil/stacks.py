"""The PSFs of a stack's channels: which microscope made it, and with which aberrations.

Every fluorescence stack is blurred, so the question is by what. A lens is fitted, and mirror
descent adds what no lens can give. Stated optics are set aside only if the stack contradicts them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._backends import Backend
from ...._backends.threads import without_blas_threads
from ...._progress import Run, within
from ...._psf.description import describe
from ...._psf.optics import Setup
from ...._psf.unknowns import SOFTNESS, Specimen, at_wavelength
from ...._result import Level
from ...._settings import Settings
from ...estimate import Estimate, given
from ...noise import has_structure, measure_noise
from ...problem import Plane
from ...trust.leaning import LEANING, leans
from .. import search
from ..judgement import FEATURELESS, no_blur
from . import free_form, starts
from .lens import Channel, Fitted, fit_lens
from .prediction import HeldOut, patches_of
from .scales import StackSpectrum

MOST_CHANNELS = 3  # that are fitted on. The others take the lens that these show
UNLIKELY = 40.0  # the cost in the spectrum, over another microscope's, at which that is fitted too
LEFT = 1 / 3  # of the misfit beyond noise, that a PSF may leave if it is to replace the fitted one
UNEXPLAINED = 1.1  # a misfit above this is more than noise
BLURRY = 1.15  # voxels: a softer specimen may hold blur that the lens didn't explain
UNDERSAMPLED = 0.5  # of a PSF's light in one voxel: then there is nothing to put back
COARSE = (
    "The voxels are about as large as the blur, so there is no finer detail to restore, and the "
    "stack was left as it was. Record it with smaller pixels and steps along Z."
)
WRONG_OPTICS = (
    "The stated optics don't match this stack, so they were set aside. Check the kind of "
    "microscope, the NA, the wavelength and the voxel size."
)


def estimate(
    backend: Backend, stacks: Sequence[tuple[Plane, Setup]], settings: Settings
) -> Run[list[Estimate]]:
    """For channels that were recorded through one lens."""
    channels = [Channel(plane, measure_noise(plane), setup) for plane, setup in stacks]
    found = [no_blur(channel.plane, channel.noise, FEATURELESS) for channel in channels]
    numbers = [n for n, c in enumerate(channels) if has_structure(c.plane, c.noise)]
    numbers.sort(key=lambda number: -channels[number].contrast)
    if numbers:
        with without_blas_threads():
            estimates = yield from _estimate(
                backend, [channels[number] for number in numbers], settings
            )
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


def _estimate(backend: Backend, channels: list[Channel], settings: Settings) -> Run[list[Estimate]]:
    """The channel with the most contrast comes first."""
    setup, warnings = channels[0].setup, tuple[str, ...]()
    fitted = yield from within(fit_lens(backend, channels[:MOST_CHANNELS]), 0, 0.85)
    if setup.optics.kind or setup.states_the_scale:
        unaided = [replace(c, setup=starts.without_optics(c.setup)) for c in channels]
        if (yield from within(_looks_otherwise(fitted, unaided[0]), 0.85, 0.85)):
            rival = yield from within(fit_lens(backend, unaided[:MOST_CHANNELS]), 0.85, 0.88)
            if (yield from within(_beats(rival, fitted), 0.88, 0.88)):
                channels, fitted, warnings = unaided, rival, (WRONG_OPTICS,)
    found, marks = [], np.linspace(0.88, 1, len(channels) + 1)
    for number, channel in enumerate(channels):
        start, end = marks[number : number + 2]
        one = yield from within(_of_any_form(fitted, number, channel, settings), start, start)
        one = one or (yield from within(_finished(fitted, number, channel), start, end))
        found.append(replace(one, warnings=warnings + one.warnings))
    return found


def _looks_otherwise(fitted: Fitted, unaided: Channel) -> Run[bool]:
    """Whether the spectrum is far better explained by a microscope that was not stated."""
    spectrum, lens = StackSpectrum(unaided.plane, unaided.noise, unaided.setup), fitted.lens
    rivals = yield from starts.from_the_spectrum(spectrum, unaided.setup, starts.EXTREMES)
    return spectrum.at(lens.optics, lens.across, lens.along).cost > rivals[0].cost + UNLIKELY


def _beats(rival: Fitted, stated: Fitted) -> Run[bool]:
    """On the rival's patches, since a stated PSF that is far too wide bins its own too coarsely."""
    (trial,) = yield from rival.unseen.trials([stated.checked.trial.guess])
    return rival.unseen.replaces(rival.checked.trial.errors, trial.errors, LEFT)


def _of_any_form(
    fitted: Fitted, number: int, channel: Channel, settings: Settings
) -> Run[Estimate | None]:
    """Unless a lens was stated, or explains the stack well, a kernel of any form competes too."""
    if channel.setup.states_the_scale or number >= len(fitted.unseen.patches):
        return None
    patch, own = fitted.unseen.patches[number], fitted.checked.trial.state[number]
    if channel.setup.voxel and own.misfit < UNEXPLAINED and own.specimen.softness < BLURRY:
        return None
    found = yield from within(search.estimate(patch.backend, channel.plane, None, settings), 0, 0.8)
    if found.blur == "none":
        return None
    crisp = Specimen(SOFTNESS.bounds[0])
    tried = yield from within(patch.predict(lambda: patch.binned(found.kernel), crisp), 0.8, 1)
    return found if HeldOut([patch]).replaces(tried.errors, own.errors, LEFT) else None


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
    doubts = (LEANING,) if leans(channel.plane) else known.doubts
    return replace(known, warnings=warnings, optics=optics, notes=notes, doubts=doubts)
