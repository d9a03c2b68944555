"""A large kernel that fits badly may not have settled, so its descent goes on while that helps."""

import numpy as np

from ...._progress import Run, within
from ..edge_descent import EDGES
from ..scoring import Candidate, best_of
from .context import SearchContext, Start
from .pyramids import DEEP, GOOD_FIT

ROUNDS = 4
WORTHWHILE = 0.97  # of the cost, that a round may leave


def starts(context: SearchContext) -> list[Start]:
    best = best_of(context.found)
    large = best.free_form and max(best.kernel.shape) > DEEP
    return [Start(_settled(context, best))] if large and best.misfit > GOOD_FIT else []


def _settled(context: SearchContext, start: Candidate) -> Run[list[Candidate]]:
    best, marks = start, np.linspace(0, 1, ROUNDS + 1)
    for number in range(ROUNDS):
        descent = context.descender(EDGES).refine(context.image, best.kernel, prune=True)
        level = yield from within(descent, *marks[number : number + 2])
        found = context.scorer.score_descent([*start.levels[:-1], level])
        if found.cost > WORTHWHILE * best.cost:
            break
        best = found
    return [] if best is start else [best]
