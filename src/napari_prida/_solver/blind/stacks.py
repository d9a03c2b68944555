"""The PSF of a stack: a fitted pupil, or failing that a kernel of any form."""

from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._progress import Run, within
from ..._psf.computed import SECTIONING
from ..._psf.description import describe
from ..._psf.optics import Optics, Setup
from ..._settings import Settings
from .. import automatic
from ..automatic import Estimate
from ..noise import measure_noise
from ..problem import Plane
from . import free_form
from .haze import kind_shown
from .prediction import DEPTH, Prediction, Predictor
from .pupil_fit import Fit
from .pupil_search import Scales, as_reported, fit_stages

FEWEST_SLICES = 8  # a thinner stack shows too little of a cone to find one that nobody stated
MISTAKEN = 1.5  # times the spectrum's cost under the best scale: then the stated scale is wrong
WRONG_KIND = (
    "The stated kind of microscope, {}, was set aside: this stack looks like a {} one. Check the "
    "kind."
)
WRONG_OPTICS = (
    "The stated optics don't match this stack, so they were set aside. Check the kind of "
    "microscope, the NA, the wavelength and the voxel size."
)


def estimate(backend: Backend, plane: Plane, setup: Setup, settings: Settings) -> Run[Estimate]:
    noise, stated = measure_noise(plane), setup.optics != Optics()
    shown, sure = kind_shown(plane) if len(plane.pixels) >= FEWEST_SLICES else ("", False)
    # Haze proves a blur. Without it or stated optics, the spectrum must show that there is one.
    if not automatic.has_structure(plane, noise) or not (stated or shown == "widefield"):
        return (yield from automatic.estimate(backend, plane, None, settings))
    kind = setup.optics.kind or shown or "widefield"
    if sure and _contradicts(kind, shown):
        lens = Optics(
            shown, setup.optics.na, setup.optics.wavelength, setup.optics.refractive_index
        )
        found = yield from estimate(backend, plane, replace(setup, optics=lens), settings)
        return replace(found, warnings=(WRONG_KIND.format(kind, shown), *found.warnings))

    scales = Scales(plane, noise)
    start = yield from scales.best(setup, kind)
    predictor = Predictor(backend, plane, noise, start.draft(min(DEPTH, len(plane.pixels))))
    stages = yield from within(fit_stages(predictor, scales, start, setup), 0, 0.8)
    if stated:
        rival = yield from within(scales.best(_unstated(setup), kind), 0.8, 0.8)
        if scales.cost(stages[-1].microscope) > MISTAKEN * scales.cost(rival):
            found = yield from within(estimate(backend, plane, _unstated(setup), settings), 0.8, 1)
            return replace(found, warnings=(WRONG_OPTICS, *found.warnings))
    return (yield from within(_finished(predictor, stages, plane, setup), 0.8, 1))


def refined(backend: Backend, plane: Plane, cone: np.ndarray) -> Run[Estimate]:
    """A given PSF stays as it is, unless freeing its core predicts the stack better."""
    predictor = Predictor(backend, plane, measure_noise(plane), cone)
    (start,) = yield from within(predictor.each([lambda: cone]), 0, 0.3)
    found = yield from within(free_form.freed(predictor, start), 0.3, 1)
    if found is None:
        return replace(automatic.given(plane, cone), levels=_levels(predictor, start))
    estimate = automatic.given(plane, free_form.scaled(cone, found[0]))
    return replace(estimate, blur="free-form", levels=_levels(predictor, start, found[1]))


def _contradicts(kind: str, shown: str) -> bool:
    """Haze tells widefield from sectioned, but not one sectioning microscope from another."""
    return (
        shown != "widefield" if kind == "widefield" else kind in SECTIONING and shown == "widefield"
    )


def _unstated(setup: Setup) -> Setup:
    return replace(setup, optics=Optics(), calibrated=False)


def _finished(predictor: Predictor, stages: list[Fit], plane: Plane, setup: Setup) -> Run[Estimate]:
    microscope = stages[-1].microscope
    kernel = microscope.kernel(setup.shape)
    levels = tuple(predictor.level(fit.prediction, fit.trace) for fit in stages)
    if found := (yield from free_form.freed(predictor, stages[-1].prediction)):
        kernel = free_form.scaled(kernel, found[0])
        levels += _levels(predictor, found[1])
    optics = as_reported(microscope.in_the_scale_of(setup), setup)
    notes, warnings = describe(optics, setup, microscope.optics, microscope.voxel)
    blur, given = microscope.optics.kind or "", automatic.given(plane, kernel)
    return replace(given, blur=blur, levels=levels, warnings=warnings, optics=optics, notes=notes)


def _levels(predictor: Predictor, *predictions: Prediction) -> tuple:
    return tuple(predictor.level(one, [one.misfit]) for one in predictions)
