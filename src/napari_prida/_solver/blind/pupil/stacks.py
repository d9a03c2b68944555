"""The PSF of a stack: a fitted pupil, or failing that a kernel of any form."""

from dataclasses import replace

import numpy as np

from ...._backends import Backend
from ...._progress import Run, within
from ...._psf.computed import SECTIONING
from ...._psf.description import describe
from ...._psf.microscope import Microscope
from ...._psf.optics import Optics, Setup
from ...._settings import Settings
from ...estimate import Estimate, given
from ...noise import has_structure, measure_noise
from ...problem import Plane
from .. import search
from . import free_form
from .gauss_newton import Fit, try_each
from .haze import kind_shown
from .prediction import DEPTH, Prediction, Predictor
from .stages import Scales, as_reported, fit_stages

FEWEST_SLICES = 8  # a thinner stack shows too little of a cone to find one that nobody stated
MISTAKEN = 1.5  # times the spectrum's cost under the best scale: then the stated scale is wrong
UNFITTED = 1.2  # times the fitted misfit, which a rival with no aberrations yet may reach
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
    if not has_structure(plane, noise) or not (stated or shown == "widefield"):
        return (yield from search.estimate(backend, plane, None, settings))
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
    if stated and (yield from within(_mistaken(predictor, scales, start, stages, setup), 0.8, 0.8)):
        found = yield from within(estimate(backend, plane, _unstated(setup), settings), 0.8, 1)
        return replace(found, warnings=(WRONG_OPTICS, *found.warnings))
    return (yield from within(_finished(predictor, stages, plane, setup), 0.8, 1))


def refined(backend: Backend, plane: Plane, cone: np.ndarray) -> Run[Estimate]:
    """A given PSF stays as it is, unless freeing its core predicts the stack better."""
    predictor = Predictor(backend, plane, measure_noise(plane), cone)
    (start,) = yield from within(predictor.each([lambda: cone]), 0, 0.3)
    found = yield from within(free_form.freed(predictor, start), 0.3, 1)
    if found is None:
        return replace(given(plane, cone), levels=_levels(predictor, start))
    estimate = given(plane, free_form.scaled(cone, found[0]))
    return replace(estimate, blur="free-form", levels=_levels(predictor, start, found[1]))


def _contradicts(kind: str, shown: str) -> bool:
    """Haze tells widefield from sectioned, but not one sectioning microscope from another."""
    return (
        shown != "widefield" if kind == "widefield" else kind in SECTIONING and shown == "widefield"
    )


def _mistaken(
    predictor: Predictor, scales: Scales, start: Microscope, stages: list[Fit], setup: Setup
) -> Run[bool]:
    """The spectrum alone would set right optics aside, so the hidden voxels must not object."""
    rival = yield from scales.best(_unstated(setup), start.optics.kind or "widefield")
    own = min(scales.cost(one) for one in (start, stages[-1].microscope))
    if own < MISTAKEN * scales.cost(rival):
        return False
    (tried,) = yield from try_each(predictor, [rival])
    return tried.prediction.misfit < UNFITTED * stages[-1].prediction.misfit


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
    known = replace(given(plane, kernel), blur=microscope.optics.kind or "")
    return replace(known, levels=levels, warnings=warnings, optics=optics, notes=notes)


def _levels(predictor: Predictor, *predictions: Prediction) -> tuple:
    return tuple(predictor.level(one, [one.misfit]) for one in predictions)
