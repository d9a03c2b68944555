"""Which of a fit's terms the data pin down.

A smooth specimen lets a lopsided PSF trade places with a lopsided specimen. So each term is
tried again on a part of the stack that the fit has not seen, and must help there too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._progress import Run
from ..fitting import MODEL_ERROR, Trial
from ..unknowns import Guess, Unknown, by_term
from .prediction import HeldOutLoss

NEGLIGIBLE = 0.05  # units: a smaller term costs a quarter of a per cent of the peak


@dataclass(frozen=True, eq=False)
class Checked:
    """`trial` is on the unseen part. `errors` has the standard error of each term that was kept."""

    trial: Trial
    errors: dict[str, float]


def check(unseen: HeldOutLoss, fitted: Guess, unknowns: Sequence[Unknown]) -> Run[Checked]:
    """Terms that don't hold go back to their usual values, which for an aberration is zero."""
    terms = by_term(unknowns)
    sizes = {name: float(np.linalg.norm(fitted.place(parts))) for name, parts in terms.items()}

    def without(guess: Guess, names: Sequence[str]) -> Guess:
        parts = [part for name in names for part in terms[name]]
        return guess.at(parts, np.zeros(len(parts)))

    tried = [name for name in terms if sizes[name] > NEGLIGIBLE]
    fitted = without(fitted, [name for name in terms if name not in tried])
    whole, *lacking = yield from unseen.trials([fitted, *(without(fitted, [n]) for n in tried)])
    errors = {}
    for name, trial in zip(tried, lacking, strict=True):
        certainty = unseen.certainty(whole.errors, trial.errors)
        if certainty > 0:
            # The gain grows as the square of the term, so its relative error is twice the term's.
            errors[name] = float(np.hypot(sizes[name] / max(2 * certainty, 1), MODEL_ERROR))
    kept = without(fitted, [name for name in tried if name not in errors])
    known = [trial for trial in (whole, *lacking) if trial.guess == kept]
    return Checked((known or (yield from unseen.trials([kept])))[0], errors)
