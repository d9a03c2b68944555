"""Looking all over a frame for a blur that changes, once one kernel has been found."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backends import Backend
from .._backends.threads import without_blas_threads
from .._progress import Run
from .._psf import kernels
from .._psf.fields import KernelGrid
from .._solver.estimate import Estimate, given
from .._solver.problem import Box, Plane
from .._solver.trust.doubts import ALIKE, DIRECTIONAL
from .._solver.varying import depth
from .._solver.varying.planes import VARIES, Survey
from .inputs import Group

PATCHES, GLANCE = 7, 4  # along each axis: to follow the blur, and to see whether it varies
SIDES = (64, 160)  # of a patch, in pixels
LEAST_FIELD = 300  # pixels: a smaller plane isn't checked unless that is asked for
EVEN = "The blur hardly changes over the field, so one kernel serves all of it."
NEEDS_OPTICS = (
    "One PSF was used. To follow it through the depth, state the voxel size, the NA, the "
    "wavelength and the immersion's index. To follow it over the field, give beads as the PSF."
)


def with_field(
    backend: Backend, group: Group, read: Callable[[Box], Plane], sample: Box, one: Estimate
) -> Run[Estimate]:
    """`read` gives any box of the region's window, and `one` was found on the `sample`."""
    shape, known = group.frames.region.shape, group.blur
    if known.field is not None:
        return _at_the_centre(replace(one, field=known.field), shape)
    if len(shape) == 3:
        if not group.settings.varying:
            return one
        if known.setup is None or not depth.can_follow(known.setup):
            return replace(one, warnings=(*one.warnings, NEEDS_OPTICS))
        column = read((slice(0, shape[0]), *sample[1:]))
        return (yield from depth.followed(backend, column, known.setup, one))
    with without_blas_threads():
        if group.settings.varying:
            return (yield from _over_the_field(read, shape, sample, one))
        if known.searched and min(shape) >= LEAST_FIELD:
            survey = Survey([(box, read(box)) for box in _boxes(shape, GLANCE)], shape, one)
            if (yield from survey.sees_it_vary()):
                return replace(one, doubts=(VARIES, *one.doubts))
    return one


def _over_the_field(
    read: Callable[[Box], Plane], shape: tuple[int, ...], sample: Box, one: Estimate
) -> Run[Estimate]:
    survey = Survey([(box, read(box)) for box in _boxes(shape, PATCHES)], shape, one)
    if (found := (yield from survey.field())) is None:
        return replace(one, notes=(*one.notes, *[EVEN] * (one.blur != "none")))
    name, grid = found
    middle = np.array([(span.start + span.stop) // 2 for span in sample])
    typical = (
        given(read(sample), grid.at(middle.tolist())).scene if one.blur == "none" else one.scene
    )
    doubts = tuple(doubt for doubt in one.doubts if doubt in (ALIKE, DIRECTIONAL))
    varying = replace(one, blur=name, field=grid, scene=typical, optics=None, doubts=doubts)
    return _at_the_centre(replace(varying, notes=(), warnings=()), shape)


def _at_the_centre(estimate: Estimate, shape: tuple[int, ...]) -> Estimate:
    grid = estimate.field
    assert isinstance(grid, KernelGrid)
    widths = grid.widths()
    note = f"Over the field, the blur is {widths.min():.1f} to {widths.max():.1f} pixels wide."
    kernel = grid.at([(n - 1) / 2 for n in shape])
    return replace(
        estimate, kernel=kernels.reframe(kernel, kernel.shape), notes=(*estimate.notes, note)
    )


def _boxes(shape: tuple[int, ...], most: int) -> list[Box]:
    side = min(int(np.clip(1.15 * max(shape) / PATCHES, *SIDES)), *shape)
    corners = (np.linspace(0, n - side, min(most, round(1.5 * n / side)), dtype=int) for n in shape)
    return [
        *itertools.product(*([slice(at, at + side) for at in line.tolist()] for line in corners))
    ]
