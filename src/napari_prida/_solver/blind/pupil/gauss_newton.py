"""Fitting a few numbers of the pupil to a stack, by Gauss-Newton steps on the hidden voxels.

Each derivative is taken through a whole restoration. Alternating between the specimen and the pupil
would be cheaper, but the specimen absorbs most of an error in the pupil, and then neither moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...._progress import Run, within
from ...._psf.microscope import Microscope, Unknown
from .prediction import Prediction, Predictor

NUDGE = 0.05  # units, for a derivative
LONGEST_STEP = 0.4  # units
STRETCHES = (1.0, 2.5)  # of a step, tried side by side: a short restoration understates it
STEPS = 2  # for each set of derivatives
EVIDENCE = 1000.0  # independent voxels that the misfit is worth, against what is usual
WORTHWHILE = 0.002  # a smaller fall in the cost ends the fit


@dataclass(frozen=True, eq=False)
class Fit:
    microscope: Microscope
    prediction: Prediction
    trace: tuple[float, ...] = ()  # of the misfit


def try_each(predictor: Predictor, microscopes: Sequence[Microscope]) -> Run[list[Fit]]:
    depth = len(predictor.held_out.patch.pixels)
    predictions = yield from predictor.each([partial(one.draft, depth) for one in microscopes])
    pairs = zip(microscopes, predictions, strict=True)
    return [Fit(one, prediction, (prediction.misfit,)) for one, prediction in pairs]


def best_of(fits: Sequence[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.prediction.misfit)


def improve(predictor: Predictor, fit: Fit, unknowns: Sequence[Unknown]) -> Run[Fit]:
    if not unknowns:
        return fit
    slopes = yield from within(_slopes(predictor, fit, unknowns), 0, 0.7)
    precision = np.array([one.spread for one in unknowns]) ** -2 / EVIDENCE

    def cost(one: Fit) -> float:
        return np.log(one.prediction.misfit) + precision @ one.microscope.place(unknowns) ** 2

    marks, trace = np.linspace(0.7, 1, STEPS + 1), [fit.prediction.misfit]
    for number in range(STEPS):
        step = _step(fit, unknowns, slopes, precision)
        trials = try_each(
            predictor, [fit.microscope.moved(unknowns, by * step) for by in STRETCHES]
        )
        trial = min((yield from within(trials, *marks[number : number + 2])), key=cost)
        if (fall := cost(fit) - cost(trial)) > 0:
            # Broyden's update keeps the derivatives true along the step that was taken.
            step = trial.microscope.place(unknowns) - fit.microscope.place(unknowns)
            surprise = trial.prediction.errors - fit.prediction.errors - step @ slopes
            slopes += np.outer(step / (step @ step + 1e-12), surprise)
            fit = trial
            trace.append(fit.prediction.misfit)
        if fall < WORTHWHILE:
            break
    return Fit(fit.microscope, fit.prediction, tuple(trace))


def _slopes(predictor: Predictor, fit: Fit, unknowns: Sequence[Unknown]) -> Run[np.ndarray]:
    """Of the errors, for a unit of each unknown."""
    here, nudged = fit.microscope, []
    for one in unknowns:
        near_floor = here.value(one) - NUDGE * one.unit <= one.bounds[0]
        nudged.append(here.moved([one], np.array([NUDGE if near_floor else -NUDGE])))
    fits = yield from try_each(predictor, nudged)
    slopes = []
    for one, near in zip(unknowns, fits, strict=True):
        (by,) = near.microscope.place([one]) - here.place([one])
        slopes.append((near.prediction.errors - fit.prediction.errors) / (by or np.inf))
    return np.array(slopes, float)


def _step(
    fit: Fit, unknowns: Sequence[Unknown], slopes: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Unknowns that press on a bound stay there."""
    misfit, place = fit.prediction.misfit, fit.microscope.place(unknowns)
    curvature = np.einsum("av,bv", slopes, slopes) / misfit + np.diag(precision + 1e-4)
    gradient = np.einsum("av,v", slopes, fit.prediction.errors) / misfit + precision * place
    step = -np.linalg.solve(curvature, gradient)
    taken = fit.microscope.moved(unknowns, step).place(unknowns) - place
    free = np.abs(taken) > 1e-9
    step[~free] = 0
    step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
    return step * min(1, LONGEST_STEP / (np.linalg.norm(step) + 1e-12))
