"""Kernels of any form, grown from coarse to fine. They differ in depth and in prior."""

from typing import NamedTuple

from ...._progress import Run
from ...problem import Plane
from ..edge_descent import EDGES, LIGHTS, Prior
from ..edge_pyramid import COARSEST_KERNEL
from ..scoring import Candidate, best_of
from .brief import Brief, Start


class Pyramid(NamedTuple):
    """The width in pixels of its `largest` kernel, and that of its `coarsest` level's."""

    largest: int
    prior: Prior = EDGES
    coarsest: int = COARSEST_KERNEL


FIRST = Pyramid(31)
FURTHER = (  # for planes, until one fits well
    Pyramid(47, Prior(edge_cost=4.0, ridge=0.15)),
    Pyramid(101),
    Pyramid(31, LIGHTS),
)
# Coarse levels can merge a trace's strands for good, which a pyramid that starts finer avoids.
SHALLOW = (Pyramid(25, coarsest=8), Pyramid(31, coarsest=7), Pyramid(37, coarsest=9))
GOOD_FIT = 1.08  # a lower misfit ends the search. Lowering it buys little, at twice the time
# So does a simple lens, if every descent costs this many times as much: further ones gain less.
OUTCLASSED = 1.3
TRAPPED = 1.7  # a pyramid that wins with a higher misfit may have merged strands
DEEP = 60  # a larger kernel is looked for only in an image four times its size


def starts(brief: Brief) -> list[Start]:
    if brief.psf is not None or brief.settings.blur == "optical":
        return []
    first = Start(_grow(brief, FIRST))
    if len(brief.plane.shape) == 3:
        return [first]
    further = [Start(_grow(brief, one), _fits_badly) for one in _further(brief.plane, brief.size)]
    return [first, *further, *(Start(_grow(brief, one), _is_trapped) for one in SHALLOW)]


def largest_frame(plane: Plane) -> tuple[int, ...]:
    further = _further(plane, None) if len(plane.shape) == 2 else []
    return max(_frame(plane, one) for one in (FIRST, *further))


def _further(plane: Plane, size: tuple[int, ...] | None) -> list[Pyramid]:
    room = 0 if size else min(plane.shape) / 4
    return [one for one in FURTHER if one.largest < max(DEEP, room)]


def _fits_badly(found: list[Candidate]) -> bool:
    best, descent = best_of(found), best_of(one for one in found if one.free_form)
    return best.misfit >= GOOD_FIT and descent.cost < OUTCLASSED * best.cost


def _is_trapped(found: list[Candidate]) -> bool:
    best = best_of(found)
    return len(best.levels) > 1 and best.misfit >= TRAPPED


def _grow(brief: Brief, pyramid: Pyramid) -> Run[list[Candidate]]:
    frame = brief.size or _frame(brief.plane, pyramid)
    descender = brief.descender(pyramid.prior)
    levels = yield from descender.coarse_to_fine(brief.plane, frame, pyramid.coarsest)
    return [brief.scorer.score_descent(levels)]


def _frame(plane: Plane, pyramid: Pyramid) -> tuple[int, ...]:
    return tuple(max(3, min(pyramid.largest, extent // 3)) | 1 for extent in plane.shape)
