"""The PSF of a plane whose optics are stated: the same pupil as a stack's, with defocus."""

from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._diagnose.doubts import ALIKE, SMOOTH
from ..._model.image import MaskedImage
from ..._model.noise import has_structure, measure_noise
from ..._model.optics.microscope import Microscope
from ..._model.optics.optics import Optics
from ..._model.optics.pupil import Pupil
from ..._model.patches import informative_patch
from ..._model.spectrum import Spectrum
from ..._progress import Run, within
from ..._settings import Settings
from ..description import describe
from ..estimate import PATCH, Estimate, given
from ..fitting import Loss, errors_of, fit
from ..search import search
from ..unknowns import ASTIGMATISM, DEFOCUS, OWN, SPHERICAL, Guess, unstated
from .stacks import WRONG_OPTICS

DEFOCUS_STEP, WIDEST = 0.15, 24  # in depths of focus; and in pixels, the radius of the last disc
MOST_TRIALS = 40
DEPLETIONS = (2.0, 6.0, 18.0, 54.0)
IN_FOCUS = 0.5  # of a perfect lens's sharpness
ROUNDS = 4  # of the fit
ALIKE_CELLS = 4  # of the spectrum, that are worth one independent sample
# What a kernel found without the optics must gain in the spectrum's cost, if it is wider than
# diffraction, and if it is narrower: that can only mean that the optics are wrong.
WIDER_MARGIN, NARROWER_MARGIN = 30.0, 150.0
FAR_FROM_FOCUS = (
    "The lens fits best out of focus, but what was taken for defocus may be the specimen's own "
    "shape. Pick a region with finer detail, or give a PSF from beads."
)


class _SpectrumLoss(Loss):
    """A plane holds too little to hide a part of it, so its power spectrum is the judge."""

    def __init__(self, image: MaskedImage, noise: float) -> None:
        self._spectrum, self._shape = Spectrum(image), image.shape
        self._noise = np.full_like(self._spectrum.power, noise)
        self.samples = 2 * self._spectrum.chance / ALIKE_CELLS

    def kernel(self, lens: Microscope) -> np.ndarray:
        frame = np.minimum(lens.frame(self._shape), np.subtract(self._shape, 1) | 1)
        return lens.psf(frame.tolist()).astype(float)

    def cost_of(self, kernel: np.ndarray) -> float:
        return self._spectrum.fit(self._spectrum.response(kernel), self._noise).cost

    def errors(self, guess: Guess) -> np.ndarray:
        response = self._spectrum.response(self.kernel(guess.first))
        return self._spectrum.errors(
            self._spectrum.fit(response, self._noise), response, self._noise
        )


def estimate(
    backend: Backend, whole: MaskedImage, stated: Microscope, settings: Settings
) -> Run[Estimate]:
    if stated.optics.kind == "sted" and stated.states_the_scale:
        image = whole.crop(informative_patch(whole, PATCH[2]))
        if has_structure(image, noise := measure_noise(image)):
            return (yield from _depleted(whole, _SpectrumLoss(image, noise.mean), stated))
    free = yield from within(search.estimate(backend, whole, None, settings), 0, 0.6)
    if not stated.states_the_scale:
        return free
    image = whole.crop(informative_patch(whole, PATCH[2]))
    noise, voxel = measure_noise(image), stated.voxel
    if not has_structure(image, noise):
        return free
    loss = _SpectrumLoss(image, noise.mean * free.colouring)
    kernel_of, cost = loss.kernel, loss.cost_of
    ideal = stated.completed()
    starts = [Guess((ideal.having(defocus=at),)) for at in _defocuses(ideal.optics, voxel[-1])]
    start = min((yield from within(loss.trials(starts), 0.6, 0.7)), key=loss.cost)
    defocus = DEFOCUS._replace(unit=ideal.kind.pupil(ideal.optics).depth_of_focus, bounds=(0, 900))
    unknowns = unstated([defocus, *ASTIGMATISM, SPHERICAL], stated.optics)
    found = yield from within(fit(loss, start, unknowns, ROUNDS), 0.7, 0.8)
    errors = yield from within(errors_of(loss, found, unknowns), 0.8, 0.8)
    unsupported = [u for u in unknowns if u.field not in errors]
    lens = found.guess.at(unsupported, np.zeros(len(unsupported))).first
    kernel = kernel_of(lens)
    floor = max(_sharpness(kernel), _sharpness(kernel_of(ideal)))
    own = yield from within(search.estimate(backend, whole, None, settings, kernel), 0.8, 1)
    if _sharpness(own.kernel) > floor or cost(own.kernel) > cost(kernel):  # refining did harm
        own = replace(given(whole, kernel), levels=own.levels)
    narrower = _sharpness(free.kernel) > floor
    if cost(free.kernel) + (NARROWER_MARGIN if narrower else WIDER_MARGIN) < cost(own.kernel):
        return replace(free, warnings=(WRONG_OPTICS, *free.warnings)) if narrower else free
    # Diffraction is certain, but what is taken for defocus may be the specimen's own shape.
    settled = _sharpness(own.kernel) > IN_FOCUS * _sharpness(kernel_of(ideal))
    # Among spots, the spectrum overstates a slight defocus.
    if settled and own.doubts and not (mildest := given(whole, kernel_of(ideal))).doubts:
        lens, own = ideal, replace(mildest, levels=own.levels)
    optics = replace(lens.optics, defocus=lens.optics.defocus or 0.0)
    notes, warnings = describe(optics, stated, lens, errors)
    own_shape = free.blur == "none" or {ALIKE, SMOOTH} & {*free.doubts}
    unsure = (FAR_FROM_FOCUS,) if own_shape else free.doubts
    own = replace(own, doubts=own.doubts or (() if settled else unsure), judged=free.judged)
    return replace(own, blur=optics.kind or "", optics=optics, notes=notes, warnings=warnings)


def _depleted(image: MaskedImage, loss: _SpectrumLoss, stated: Microscope) -> Run[Estimate]:
    """STED sees only what is in focus, so its PSF's size is the depletion's doing."""
    ideal, known = stated.completed(), stated.optics.depletion
    strengths = DEPLETIONS if known is None else [known]
    tried = yield from loss.trials([Guess((ideal.having(depletion=n),)) for n in strengths])
    unknowns = unstated([OWN["depletion"]], stated.optics)
    start = min(tried, key=lambda trial: loss.cost(trial, unknowns))
    lens = (yield from fit(loss, start, unknowns, ROUNDS)).guess.first
    notes, warnings = describe(lens.optics, stated, lens, {})
    found = given(image, loss.kernel(lens))
    return replace(found, blur="sted", optics=lens.optics, notes=notes, warnings=warnings)


def _defocuses(optics: Optics, pixel: float) -> list[float]:
    """A plane looks the same on either side of the focus."""
    if optics.defocus is not None:
        return [optics.defocus]
    pupil = Pupil(optics, 1e-3 * optics.wavelength)
    furthest = min(WIDEST * pixel / pupil.slope, 500)
    count = np.clip(furthest / (DEFOCUS_STEP * pupil.depth_of_focus), 2, MOST_TRIALS)
    return np.linspace(0, furthest, int(count)).tolist()


def _sharpness(kernel: np.ndarray) -> float:
    """The mean of |OTF|², which no aberration can raise."""
    return float(np.square(kernel).sum())
