"""Kernels of any form, grown from coarse to fine. They differ in depth and in prior."""

from typing import NamedTuple

from ...._model.image import MaskedImage
from ...._progress import Run
from ..edge_descent import EDGES, LIGHTS, Prior
from ..edge_pyramid import COARSEST_KERNEL
from ..scoring import Candidate, best_of
from .context import SearchContext, Start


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


def starts(context: SearchContext) -> list[Start]:
    if context.psf is not None or context.settings.blur == "optical":
        return []
    first = Start(_grow(context, FIRST))
    if len(context.image.shape) == 3:
        return [first]
    further = [
        Start(_grow(context, one), _fits_badly) for one in _further(context.image, context.size)
    ]
    return [first, *further, *(Start(_grow(context, one), _is_trapped) for one in SHALLOW)]


def largest_frame(image: MaskedImage) -> tuple[int, ...]:
    further = _further(image, None) if len(image.shape) == 2 else []
    return max(_frame(image, one) for one in (FIRST, *further))


def _further(image: MaskedImage, size: tuple[int, ...] | None) -> list[Pyramid]:
    room = 0 if size else min(image.shape) / 4
    return [one for one in FURTHER if one.largest < max(DEEP, room)]


def _fits_badly(found: list[Candidate]) -> bool:
    best, descent = best_of(found), best_of(one for one in found if one.free_form)
    return best.misfit >= GOOD_FIT and descent.cost < OUTCLASSED * best.cost


def _is_trapped(found: list[Candidate]) -> bool:
    best = best_of(found)
    return len(best.levels) > 1 and best.misfit >= TRAPPED


def _grow(context: SearchContext, pyramid: Pyramid) -> Run[list[Candidate]]:
    frame = context.size or _frame(context.image, pyramid)
    descender = context.descender(pyramid.prior)
    levels = yield from descender.coarse_to_fine(context.image, frame, pyramid.coarsest)
    return [context.scorer.score_descent(levels)]


def _frame(image: MaskedImage, pyramid: Pyramid) -> tuple[int, ...]:
    return tuple(max(3, min(pyramid.largest, extent // 3)) | 1 for extent in image.shape)
