"""The PSFs of a stack's channels: which microscope made it, and with which aberrations.

Every fluorescence stack is blurred, so the question is by what. A lens is fitted, and mirror
descent adds what no lens can give. Stated optics are set aside only if the stack contradicts them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._backends.threads import without_blas_threads
from ..._model.image import MaskedImage
from ..._model.noise import has_structure, measure_noise
from ..._model.optics.microscope import Microscope
from ..._model.photometry import is_cone
from ..._progress import Run, in_turn, within
from ..._result import Level
from ..._settings import Settings
from ..description import describe, kind_for
from ..estimate import Estimate, given
from ..search import search
from ..search.judgement import FEATURELESS, no_blur
from ..unknowns import SOFTNESS, Specimen, in_channel
from . import free_form
from .lens import Channel, Fitted, begin_fit, fit_lens
from .patches import patches_of
from .prediction import HeldOutLoss
from .recognition import plausibility

MOST_CHANNELS = 3  # that are fitted on. The others take the lens that these show
UNLIKELY = 0.04  # a lens that is less plausible is held against one with no stated optics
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
    backend: Backend, stacks: Sequence[tuple[MaskedImage, Microscope]], settings: Settings
) -> Run[list[Estimate]]:
    """The estimates for channels that were recorded through one lens."""
    channels = [Channel(image, measure_noise(image), stated) for image, stated in stacks]
    found = [no_blur(channel.image, channel.noise, FEATURELESS) for channel in channels]
    numbers = [n for n, c in enumerate(channels) if has_structure(c.image, c.noise)]
    numbers.sort(key=lambda number: -channels[number].contrast)
    if numbers:
        with without_blas_threads():
            chosen = [channels[number] for number in numbers]
            estimates = yield from _estimate(backend, chosen, settings)
        for number, estimated in zip(numbers, estimates, strict=True):
            found[number] = estimated
    return found


def refined(backend: Backend, image: MaskedImage, cone: np.ndarray) -> Run[Estimate]:
    """A given PSF stays as it is, unless freeing its core predicts the stack better."""
    seen, unseen = patches_of(backend, image, measure_noise(image), cone, (1, 1, 1))
    start = yield from within(seen.predict(lambda: cone, Specimen()), 0, 0.3)
    to_beat = yield from within(unseen.predict(lambda: cone, Specimen()), 0.3, 0.6)
    levels: tuple[Level, ...] = (seen.level(start, [start.misfit]),)
    found = yield from within(free_form.freed(seen, start, unseen, to_beat, cone), 0.6, 1)
    if found is None:
        return replace(given(image, cone), levels=levels)
    levels += (unseen.level(found[1], [found[1].misfit]),)
    return replace(given(image, found[0]), blur="free-form", levels=levels)


def _estimate(backend: Backend, channels: list[Channel], settings: Settings) -> Run[list[Estimate]]:
    """The channel with the most contrast comes first."""
    stated, warnings = channels[0].stated, tuple[str, ...]()
    begun = yield from within(begin_fit(backend, channels[:MOST_CHANNELS]), 0, 0.15)
    fitted = yield from within(fit_lens(begun), 0.15, 0.85)
    if (stated.optics.kind or stated.states_the_scale) and fitted.lens.kind.fineness == 1:
        unaided = [replace(c, stated=c.stated.without_optics()) for c in channels]
        if better := (yield from within(_without_optics(backend, fitted, unaided), 0.85, 0.88)):
            channels, fitted, warnings = unaided, better, (WRONG_OPTICS,)
    finishing = [_finished(fitted, *pair, settings) for pair in enumerate(channels)]
    found = yield from in_turn(finishing, 0.88, 1)
    return [replace(estimated, warnings=warnings + estimated.warnings) for estimated in found]


def _finished(fitted: Fitted, number: int, channel: Channel, settings: Settings) -> Run[Estimate]:
    found = yield from within(_of_any_form(fitted, number, channel, settings), 0, 0)
    return found or (yield from _of_the_lens(fitted, number, channel))


def _without_optics(backend: Backend, stated: Fitted, unaided: list[Channel]) -> Run[Fitted | None]:
    """A lens that is far better than the `stated` one. It is fitted only if its start is better."""
    guess = stated.checked.trial.guess
    if plausibility(unaided[0].readings, stated.lens) > UNLIKELY:
        return None
    begun = yield from within(begin_fit(backend, unaided[:MOST_CHANNELS]), 0, 0)
    if not (yield from within(begun.beats(guess), 0, 0)):
        return None
    rival = yield from fit_lens(begun)
    # On the rival's patches, since a PSF that is far too wide bins its own coarsely.
    loss = HeldOutLoss(rival.unseen.patches)
    (own,) = yield from within(loss.trials([guess]), 1, 1)
    cones = {fitted.lens.kind.name == "widefield" for fitted in (stated, rival)}
    if len(cones) == 1 and own.misfit < 1:  # a soft specimen suits a wider PSF as well
        return None
    errors = np.hstack([one.errors for one in rival.checked.trial.state])
    return rival if loss.replaces(errors, own.errors, LEFT) else None


def _of_any_form(
    fitted: Fitted, number: int, channel: Channel, settings: Settings
) -> Run[Estimate | None]:
    """A kernel of any form, which competes unless a lens was stated or explains the stack."""
    if channel.stated.states_the_scale or number >= len(fitted.unseen.patches):
        return None
    patch, own = fitted.unseen.patches[number], fitted.checked.trial.state[number]
    if own.misfit < UNEXPLAINED and own.specimen.softness < BLURRY:
        return None
    found = yield from within(search.estimate(patch.backend, channel.image, None, settings), 0, 0.8)
    # Hidden voxels can't tell whether haze belongs to the PSF or to the specimen.
    if found.blur == "none" or (fitted.lens.kind.name == "widefield" and not is_cone(found.kernel)):
        return None
    crisp = Specimen(SOFTNESS.bounds[0])
    tried = yield from within(patch.predict(lambda: patch.binned(found.kernel), crisp), 0.8, 1)
    return found if HeldOutLoss([patch]).replaces(tried.errors, own.errors, LEFT) else None


def _of_the_lens(fitted: Fitted, number: int, channel: Channel) -> Run[Estimate]:
    guess, stated = fitted.checked.trial.guess, channel.stated
    if number < len(guess.channels):
        lens = guess.channels[number]
    else:
        lens = in_channel(guess.first, stated.optics)
    kernel, levels = lens.kernel(), list[Level]()
    if kernel.max() > UNDERSAMPLED:
        return no_blur(channel.image, channel.noise, COARSE)
    if number < len(guess.channels):
        for loss, trial in fitted.levels:
            seen, start = loss.patches[number], trial.state[number]
            levels.append(seen.level(start, trial.trace))
        unseen, to_beat = fitted.unseen.patches[number], fitted.checked.trial.state[number]
        levels.append(unseen.level(to_beat, [to_beat.misfit]))
        if found := (yield from free_form.freed(seen, start, unseen, to_beat, kernel)):
            kernel = found[0]
            levels.append(unseen.level(found[1], [found[1].misfit]))
    optics = lens.reported(stated)
    notes, warnings = describe(optics, stated, lens, fitted.checked.errors)
    known = replace(
        given(channel.image, kernel), blur=kind_for(optics, stated), levels=tuple(levels)
    )
    known = replace(known, doubts=fitted.doubts + known.doubts, judged=True)
    return replace(known, warnings=warnings, optics=optics, notes=notes)
