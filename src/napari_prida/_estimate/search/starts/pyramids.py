"""Kernels of any form, grown from coarse to fine. They differ in depth and in prior."""

from typing import NamedTuple

from ...._model.image import MaskedImage
from ...._progress import Run
from ..edge_descent import EDGES, LIGHTS, Prior
from ..scoring import Candidate, best_of
from .context import SearchContext, Start


class Pyramid(NamedTuple):
    """A pyramid whose `largest` kernel is so many pixels wide."""

    largest: int
    prior: Prior = EDGES


FIRST = Pyramid(31)
FURTHER = (  # for planes, until one fits well
    Pyramid(47, Prior(edge_cost=4.0, ridge=0.15)),
    Pyramid(101),
    Pyramid(31, LIGHTS),
)
GOOD_FIT = 1.08  # a lower misfit ends the search. Lowering it buys little, at twice the time
# So does a simple lens, if every descent costs this many times as much: further ones gain less.
OUTCLASSED = 1.3
DEEP = 60  # a larger kernel is looked for only in an image four times its size


def starts(context: SearchContext) -> list[Start]:
    if context.psf is not None or context.settings.blur == "optical":
        return []
    first = Start(_grow(context, FIRST))
    if len(context.image.shape) == 3:
        return [first]
    further = [
        Start(_grow(context, pyramid), _fits_badly)
        for pyramid in _further(context.image, context.size)
    ]
    return [first, *further]


def largest_frame(image: MaskedImage) -> tuple[int, ...]:
    further = _further(image, None) if len(image.shape) == 2 else []
    return max(_frame(image, pyramid) for pyramid in (FIRST, *further))


def _further(image: MaskedImage, size: tuple[int, ...] | None) -> list[Pyramid]:
    room = 0 if size else min(image.shape) / 4
    return [pyramid for pyramid in FURTHER if pyramid.largest < max(DEEP, room)]


def _fits_badly(found: list[Candidate]) -> bool:
    best, descent = best_of(found), best_of(candidate for candidate in found if candidate.free_form)
    return best.misfit >= GOOD_FIT and descent.cost < OUTCLASSED * best.cost


def _grow(context: SearchContext, pyramid: Pyramid) -> Run[list[Candidate]]:
    frame = context.size or _frame(context.image, pyramid)
    descender = context.descender(pyramid.prior)
    levels = yield from descender.coarse_to_fine(context.image, frame)
    return [context.scorer.score_descent(levels)]


def _frame(image: MaskedImage, pyramid: Pyramid) -> tuple[int, ...]:
    return tuple(max(3, min(pyramid.largest, extent // 3)) | 1 for extent in image.shape)
