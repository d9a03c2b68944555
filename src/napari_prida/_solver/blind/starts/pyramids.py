"""Kernels of any form, grown from coarse to fine. They differ in depth and in prior."""

from typing import NamedTuple

from ...._progress import Run
from ...problem import Plane
from ..edge_descent import EDGES, LIGHTS, Prior
from ..scoring import Candidate
from .brief import Brief, Start


class Pyramid(NamedTuple):
    """The width in pixels of its `largest` kernel."""

    largest: int
    prior: Prior = EDGES


FIRST = Pyramid(31)
FURTHER = (  # for planes, until one fits well
    Pyramid(47, Prior(edge_cost=4.0, ridge=0.15)),
    Pyramid(101),
    Pyramid(31, LIGHTS),
)
GOOD_FIT = 1.08  # a lower misfit ends the search. Lowering it buys little, at twice the time
DEEP = 60  # a larger kernel is looked for only in an image four times its size


def starts(brief: Brief) -> list[Start]:
    if brief.psf is not None or brief.settings.blur == "optical":
        return []
    first = Start(_grow(brief, FIRST))
    if len(brief.plane.shape) == 3:
        return [first]
    further = [Start(_grow(brief, one), _fits_badly) for one in _further(brief.plane, brief.size)]
    return [first, *further]


def largest_frame(plane: Plane) -> tuple[int, ...]:
    further = _further(plane, None) if len(plane.shape) == 2 else []
    return max(_frame(plane, one) for one in (FIRST, *further))


def _further(plane: Plane, size: tuple[int, ...] | None) -> list[Pyramid]:
    room = 0 if size else min(plane.shape) / 4
    return [one for one in FURTHER if one.largest < max(DEEP, room)]


def _fits_badly(best: Candidate) -> bool:
    return best.misfit >= GOOD_FIT


def _grow(brief: Brief, pyramid: Pyramid) -> Run[list[Candidate]]:
    frame = brief.size or _frame(brief.plane, pyramid)
    descender = brief.descender(pyramid.prior)
    levels = yield from descender.coarse_to_fine(brief.plane, frame)
    return [brief.scorer.score_descent(levels)]


def _frame(plane: Plane, pyramid: Pyramid) -> tuple[int, ...]:
    return tuple(max(3, min(pyramid.largest, extent // 3)) | 1 for extent in plane.shape)
