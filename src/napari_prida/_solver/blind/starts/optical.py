"""The simple optical PSF that fits best, as it is and after a descent."""

import numpy as np

from ...._progress import Run, within
from ...._psf import kernels
from ..scoring import Candidate
from .brief import Brief, Start
from .families import best_optical
from .pyramids import largest_frame


def starts(brief: Brief) -> list[Start]:
    if brief.psf is not None or brief.settings.blur == "motion":
        return []
    return [Start(_fitted_and_freed(brief))]


def fitted(brief: Brief) -> Run[Candidate]:
    frame, scorer = np.maximum(brief.size or 1, largest_frame(brief.plane)), brief.scorer
    name, kernel, fit = yield from best_optical(scorer.spectrum, scorer.noise, frame)
    return scorer.priced(name, kernels.centred(kernel), fit.cost)


def _fitted_and_freed(brief: Brief) -> Run[list[Candidate]]:
    first = yield from within(fitted(brief), 0, 0.5)
    return (yield from within(brief.with_its_descent(first), 0.5, 1))
