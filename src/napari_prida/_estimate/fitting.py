"""Fitting a microscope's unknowns by Gauss-Newton steps, to a stack, a plane or beads alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._progress import Progress, Run, within
from .unknowns import Guess, Unknown, by_term

NUDGE = 0.03  # units, for a derivative. Under noise, a step errs by half of this in each unknown
LONGEST_STEP = 0.3  # units
SEARCHES = 2  # for each set of derivatives
BACKTRACK = 0.2  # of a step that went too far
WORTHWHILE = 1.0  # a smaller fall in the cost ends the fit
DAMPING = 0.1  # so that an unknown that the errors can't see stays where it is
MODEL_ERROR = 0.05  # units: how far fits land from the truth, however bright the image
STAGE = "Fitting the optics"


@dataclass(frozen=True, eq=False)
class Trial:
    """What a loss made of a guess. `state` is the loss's own. `trace` has the misfits so far."""

    guess: Guess
    errors: np.ndarray
    state: Any = None
    trace: tuple[float, ...] = ()

    @property
    def misfit(self) -> float:
        return float(np.square(self.errors).mean(dtype=float)) + 1e-30


class Loss:
    """What a PSF must explain. Its errors are worth so many `samples` that are independent."""

    samples: float
    stretches = (1.0, 0.3)  # of a step, which are tried side by side

    def errors(self, guess: Guess) -> np.ndarray:
        raise NotImplementedError

    def trials(self, guesses: Sequence[Guess]) -> Run[list[Trial]]:
        found: list[Trial] = []
        for guess in guesses:
            yield Progress(len(found) / len(guesses), STAGE)
            found.append(Trial(guess, self.errors(guess)))
        return found

    def changes(self, trial: Trial, nearby: Sequence[Guess]) -> Run[list[np.ndarray]]:
        """The changes of the trial's errors, under guesses that differ little from its own."""
        return [near.errors - trial.errors for near in (yield from self.trials(nearby))]

    def cost(self, trial: Trial, unknowns: Sequence[Unknown] = ()) -> float:
        """A negative log probability, with that of the unknowns lying so far from the usual."""
        oddness = trial.guess.place(unknowns) / [unknown.spread for unknown in unknowns]
        return float(self.samples * np.log(trial.misfit) + oddness @ oddness) / 2


def fit(loss: Loss, start: Trial, unknowns: Sequence[Unknown], rounds: int) -> Run[Trial]:
    """Each round takes the derivatives anew."""
    trial, marks = replace(start, trace=(start.misfit,)), np.linspace(0, 1, rounds + 1)
    for number in range(rounds if unknowns else 0):
        before = loss.cost(trial, unknowns)
        trial = yield from within(_round(loss, trial, unknowns), *marks[number : number + 2])
        if before - loss.cost(trial, unknowns) < WORTHWHILE:
            break
    return trial


def errors_of(loss: Loss, trial: Trial, unknowns: Sequence[Unknown]) -> Run[dict[str, float]]:
    """The standard error of each term that is larger than that, from the loss's curvature."""
    jacobian = yield from _jacobian(loss, trial, unknowns)
    curvature, _ = _normal_equations(loss, trial, unknowns, jacobian)
    variances = dict(zip(unknowns, np.linalg.inv(curvature).diagonal(), strict=True))
    errors = {}
    for name, parts in by_term(unknowns).items():
        error = float(np.hypot(variances[parts[0]] ** 0.5, MODEL_ERROR))
        if np.linalg.norm(trial.guess.place(parts)) > error:
            errors[name] = error
    return errors


def _round(loss: Loss, trial: Trial, unknowns: Sequence[Unknown]) -> Run[Trial]:
    jacobian = yield from within(_jacobian(loss, trial, unknowns), 0, 0.5)
    marks = np.linspace(0.5, 1, SEARCHES + 1)
    caution = 1.0
    for number in range(SEARCHES):
        place, step = trial.guess.place(unknowns), _step(loss, trial, unknowns, jacobian)
        guesses = [trial.guess.at(unknowns, place + caution * by * step) for by in loss.stretches]
        tried = yield from within(loss.trials(guesses), *marks[number : number + 2])
        best = min(tried, key=lambda rival: loss.cost(rival, unknowns))
        if (fall := loss.cost(trial, unknowns) - loss.cost(best, unknowns)) > 0:
            # Broyden's update keeps the derivatives true along the step that was taken.
            step = best.guess.place(unknowns) - place
            surprise = best.errors - trial.errors - step @ jacobian
            jacobian += np.outer(step / (step @ step + 1e-12), surprise)
            trial = replace(best, trace=(*trial.trace, best.misfit))
        if fall < 0:
            caution = BACKTRACK
        elif fall < 2 * WORTHWHILE:
            break
    return trial


def _jacobian(loss: Loss, trial: Trial, unknowns: Sequence[Unknown]) -> Run[np.ndarray]:
    """The errors' Jacobian in the unknowns' units. One at its lower bound is nudged upwards."""
    place, nearby, nudges = trial.guess.place(unknowns), [], []
    for axis in np.eye(len(unknowns)):
        sides = [trial.guess.at(unknowns, place + by * axis) for by in (-NUDGE, NUDGE)]
        moves = [float((side.place(unknowns) - place) @ axis) for side in sides]
        upwards = abs(moves[0]) < NUDGE / 2
        nearby.append(sides[upwards])
        nudges.append(moves[upwards] or np.inf)
    return np.array((yield from loss.changes(trial, nearby))) / np.array(nudges)[:, None]


def _normal_equations(
    loss: Loss, trial: Trial, unknowns: Sequence[Unknown], jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost's curvature and gradient."""
    weight = loss.samples / trial.misfit / trial.errors.size
    precision = np.array([unknown.spread for unknown in unknowns]) ** -2
    curvature = weight * np.einsum("av,bv", jacobian, jacobian) + np.diag(precision + DAMPING)
    gradient = weight * np.einsum("av,v", jacobian, trial.errors)
    return curvature, gradient + precision * trial.guess.place(unknowns)


def _step(
    loss: Loss, trial: Trial, unknowns: Sequence[Unknown], jacobian: np.ndarray
) -> np.ndarray:
    """Unknowns that press on a bound stay there."""
    curvature, gradient = _normal_equations(loss, trial, unknowns, jacobian)
    place, step = trial.guess.place(unknowns), -np.linalg.solve(curvature, gradient)
    nudged = trial.guess.at(unknowns, place + 1e-3 * np.sign(step))
    free = np.abs(nudged.place(unknowns) - place) > 1e-6
    step[~free] = 0
    step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
    return step * min(1, LONGEST_STEP / (np.linalg.norm(step) + 1e-12))
