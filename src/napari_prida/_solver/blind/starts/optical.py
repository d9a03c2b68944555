"""The simple optical PSF that fits best, as it is and after a descent."""

from dataclasses import replace

import numpy as np

from ...._progress import Run, within
from ...._psf import kernels
from ..scoring import Candidate
from .brief import Brief, Start
from .families import fit_families
from .pyramids import largest_frame


def starts(brief: Brief) -> list[Start]:
    if brief.psf is not None or brief.settings.blur == "motion":
        return []
    return [Start(_fitted_and_freed(brief))]


def fitted(brief: Brief) -> Run[list[Candidate]]:
    """The best comes first. A plane's trials may yet prefer another."""
    frame, scorer = np.maximum(brief.size or 1, largest_frame(brief.plane)), brief.scorer
    fits = yield from fit_families(scorer.spectrum, scorer.noise, frame)
    fits = fits if len(frame) == 2 else fits[:1]
    return [scorer.priced(name, kernels.centred(kernel), cost) for name, kernel, cost in fits]


def _fitted_and_freed(brief: Brief) -> Run[list[Candidate]]:
    best, *others = yield from within(fitted(brief), 0, 0.5)
    others = [replace(one, runner_up=True) for one in others]
    return others + (yield from within(brief.with_its_descent(best), 0.5, 1))
