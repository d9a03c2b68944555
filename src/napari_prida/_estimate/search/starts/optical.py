"""The simple optical PSF that fits best, as it is and after a descent."""

import numpy as np

from ...._model import kernels
from ...._progress import Run, within
from ..scoring import Candidate
from .context import SearchContext, Start
from .families import fit_families
from .pyramids import largest_frame


def starts(context: SearchContext) -> list[Start]:
    if context.psf is not None or context.settings.blur == "motion":
        return []
    return [Start(_fitted_and_freed(context))]


def fitted(context: SearchContext) -> Run[list[Candidate]]:
    """The best comes first. A plane's jury may yet prefer another."""
    frame, scorer = np.maximum(context.size or 1, largest_frame(context.image)), context.scorer
    fits = yield from fit_families(scorer.spectrum, scorer.noise, frame)
    fits = fits if len(frame) == 2 else fits[:1]
    return [scorer.priced(name, kernels.centred(kernel), cost) for name, kernel, cost in fits]


def _fitted_and_freed(context: SearchContext) -> Run[list[Candidate]]:
    best, *others = yield from within(fitted(context), 0, 0.5)
    return others + (yield from within(context.with_its_descent(best), 0.5, 1))
