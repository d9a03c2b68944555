"""Looking all over a frame for a blur that changes, once one kernel has been found."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backends import Backend
from .._backends.threads import without_blas_threads
from .._diagnose.doubts import ALIKE, DIRECTIONAL
from .._estimate.estimate import Estimate, given
from .._estimate.varying import depth
from .._estimate.varying.planes import VARIES, Survey
from .._model import kernels
from .._model.boxes import Box
from .._model.image import MaskedImage
from .._model.optics.fields import KernelGrid
from .._progress import Run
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
    backend: Backend,
    group: Group,
    read: Callable[[Box], MaskedImage],
    sample: Box,
    single: Estimate,
) -> Run[Estimate]:
    """`read` gives any box of the region's window, and `single` was found on the `sample`."""
    shape, known = group.frames.region.shape, group.blur
    if known.field is not None:
        return _at_the_centre(replace(single, field=known.field), shape)
    if len(shape) == 3:
        if not group.settings.varying:
            return single
        if known.stated is None or not depth.can_follow(known.stated):
            return replace(single, warnings=(*single.warnings, NEEDS_OPTICS))
        column = read((slice(0, shape[0]), *sample[1:]))
        return (yield from depth.followed(backend, column, known.stated, single))
    with without_blas_threads():
        if group.settings.varying:
            return (yield from _over_the_field(read, shape, sample, single))
        if known.searched and min(shape) >= LEAST_FIELD:
            survey = Survey([(box, read(box)) for box in _boxes(shape, GLANCE)], shape, single)
            if (yield from survey.sees_it_vary()):
                return replace(single, doubts=(VARIES, *single.doubts))
    return single


def _over_the_field(
    read: Callable[[Box], MaskedImage], shape: tuple[int, ...], sample: Box, single: Estimate
) -> Run[Estimate]:
    survey = Survey([(box, read(box)) for box in _boxes(shape, PATCHES)], shape, single)
    if (found := (yield from survey.field())) is None:
        return replace(single, notes=(*single.notes, EVEN)) if single.blur != "none" else single
    name, grid = found
    middle = np.array([(span.start + span.stop) // 2 for span in sample])
    typical = (
        given(read(sample), grid.at(middle.tolist())).contrast
        if single.blur == "none"
        else single.contrast
    )
    doubts = tuple(doubt for doubt in single.doubts if doubt in (ALIKE, DIRECTIONAL))
    varying = replace(single, blur=name, field=grid, contrast=typical, optics=None, doubts=doubts)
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
