"""A problem in overlapping blocks, which keeps the solver's memory small and all cores busy.

The start has settled what reaches far. What the steps change is local, so blocks agree where they
meet. A PSF that changes with depth is that of each block's middle.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from .._backends import Array, Backend
from .._backends.parallel_runs import all_of
from .._model import kernels
from .._model.boxes import relative
from .._model.operators.haze import Blur
from .._progress import Progress, Run
from .problem import RIM, Problem
from .response import Response
from .steps import Prior, Solver

VOXELS = {2: 360_000, 3: 900_000}  # in a block, unless its overlaps need more
DEEPEST, VARYING = 72, 30  # slices in a block; and if the PSF changes with depth
AXIAL_RIM, CONTEXT, BLEND = 3, 9, 3  # voxels: without data; beyond those; to each side of a seam
SMALL_GRID = {2: 128, 3: 48}  # pixels across a grid that tells what the PSF passes
FLOATS = 40  # for each voxel of a block


class _Cut(NamedTuple):
    """An axis in overlapping `parts`, all of one `length`."""

    parts: int
    length: int

    @classmethod
    def of(cls, size: int, most: int, halo: int, rounded: Callable[[int], int] = int) -> "_Cut":
        parts = max(math.ceil((size - 2 * halo) / (most - 2 * halo)), 1)
        length = rounded(math.ceil((size + 2 * halo * (parts - 1)) / parts))
        return cls(parts, length) if length < size else cls(1, size)


class _Span(NamedTuple):
    """A block is solved over `read`, and what is `kept` of it is added with its `weight`."""

    read: slice
    kept: slice
    weight: np.ndarray


def in_blocks(
    backend: Backend,
    problem: Problem,
    blur: Blur,
    prior_for: Callable[[Response], Prior],
    ndim: int,
    slide: tuple[int, ...],
) -> Run[Array]:
    """The specimen. A skewed stack is solved upright, so that the prior follows its own axis."""
    xp, rims, sides = backend.xp, _rims(blur, ndim), problem.start.shape[1:]
    halos = _halos(rims, ndim)
    if skewed := any(slide):
        problem = _wrapped(xp, problem, slide, halos[-1], rims[-1])
    shape, lock = problem.start.shape, Lock()
    cuts = _layout(shape, halos, ndim, bool(blur.layers), backend.block_scale())
    size = tuple(cut.length for cut in cuts)

    @cache
    def solver_at(middle: float | None) -> Solver:
        kernel = blur.near_at(middle or 0)
        kernel = _sheared(np, kernel, np.negative(slide)) if skewed else kernel
        small = size[0], *(min(side, SMALL_GRID[ndim]) for side in size[1:])
        prior = prior_for(Response.of(kernel, small, ndim))
        return Solver(backend, Response.of(kernel, size, ndim), prior)

    def solve(problem: Problem, spans: tuple[_Span, ...]) -> Run[Array]:
        yield Progress(0, "Restoring")
        box = tuple(span.read for span in spans)
        with lock:
            solver = solver_at(box[0].start + size[0] / 2 - blur.beyond if blur.layers else None)
        part = yield from solver.solve(problem.block(box, rims))
        part = part[relative(tuple(span.kept for span in spans), box)]
        return part * math.prod(map(backend.upload, np.ix_(*(span.weight for span in spans))))

    blocks = [*itertools.product(*map(_spans, shape, cuts))]
    try:
        parts = yield from all_of([solve(problem, b) for b in blocks], backend.threads, "Restoring")
    finally:
        solver_at.cache_clear()  # an error's traceback would keep them on a GPU
    specimen = xp.zeros(shape, np.float32)
    for spans in blocks:  # in their order, so that no sum depends on which was done first
        specimen[tuple(span.kept for span in spans)] += parts.pop(0)
    if not skewed:
        return specimen
    rows, columns = (slice(halos[-1], halos[-1] + n) for n in sides)
    return _sheared(xp, specimen[:, rows, columns], np.array(slide))


def block_floats(backend: Backend, shape: tuple[int, ...], blur: Blur, ndim: int) -> float:
    """How many floats one block holds, for a problem of this `shape`."""
    cuts = _layout(
        shape, _halos(_rims(blur, ndim), ndim), ndim, bool(blur.layers), backend.block_scale()
    )
    return FLOATS * math.prod(cut.length for cut in cuts)


def _rims(blur: Blur, ndim: int) -> tuple[int, int, int]:
    """Light must not wrap round a block from one side's data to the other's."""
    focus = kernels.in_focus(blur.near)
    if ndim == 2:  # a shake's light may lie anywhere
        reach = max(kernels.spans(focus, (0.002, 0.998))) / 2
    else:
        reach = max(kernels.half_width(focus.max(axis=axis)) for axis in (0, 1))
    across = max(RIM, math.ceil(reach))
    return AXIAL_RIM, across, across


def _halos(rims: tuple[int, ...], ndim: int) -> list[int]:
    """A plane's start takes few steps, and so leaves more that reaches far."""
    return [rim + max(CONTEXT, rim * {2: 5, 3: 1}[ndim]) for rim in rims]


def _layout(
    shape: tuple[int, ...], halos: list[int], ndim: int, varies: bool, scale: float = 1
) -> list[_Cut]:
    """The cuts along each axis that overlap least."""
    slabs = _Cut.of(shape[0], VARYING if varies else DEEPEST, halos[0])
    area, least = int(scale * VOXELS[ndim]) // slabs.length, 7 * halos[-1]

    def across(size: int, most: int) -> _Cut:
        return _Cut.of(size, max(int(most), least), halos[-1], partial(next_fast_len, real=True))

    each = (across(shape[1], most) for most in np.geomspace(least, area // least + 1, 24))
    choices = ([slabs, rows, across(shape[2], area // rows.length)] for rows in each)
    return min(choices, key=lambda cuts: math.prod(itertools.chain(*cuts)))


def _spans(size: int, cut: _Cut) -> list[_Span]:
    count, length = cut
    starts = np.linspace(0, size - length, count).round().astype(int)
    seams = (starts[1:] + starts[:-1] + length - 1)[:, None] / 2
    beyond = np.clip((np.arange(size) - seams) / (2 * BLEND) + 0.5, 0, 1)
    shares = -np.diff(beyond, axis=0, prepend=1, append=0).astype(np.float32)
    reads = [slice(start, start + length) for start in starts.tolist()]
    kept = [slice(used[0], used[-1] + 1) for used in map(np.flatnonzero, shares)]
    spans = zip(reads, kept, shares, strict=True)
    return [_Span(read, own, share[own]) for read, own, share in spans]


def _sheared(xp: Any, volume: Array, slide: np.ndarray) -> Array:
    """Each slice rolled by whole pixels, in proportion to its distance from the middle one."""
    planes = enumerate(volume, -(len(volume) // 2))
    return xp.stack([xp.roll(plane, (z * slide).tolist(), (0, 1)) for z, plane in planes])


def _wrapped(xp: Any, problem: Problem, slide: tuple[int, ...], halo: int, rim: int) -> Problem:
    """The problem upright. Its data then wrap round, so each side gets a halo from the other."""
    sides = problem.start.shape[1:]
    margins = [(0, 0), *((halo, next_fast_len(n + 2 * halo, True) - n - halo) for n in sides)]
    arrays = (_sheared(xp, array, np.negative(slide)) for array in vars(problem).values())
    upright = Problem(*(xp.pad(array, margins, "wrap") for array in arrays))
    for lines in upright.weight.swapaxes(0, 1), upright.weight.swapaxes(0, 2):
        lines[:rim] = lines[-rim:] = 0
    return upright
