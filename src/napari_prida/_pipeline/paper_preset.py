"""The paper preset, for frames that share a kernel."""

from collections import Counter
from dataclasses import replace

import numpy as np

from .._backends import Backend
from .._progress import Run
from .._solver.paper import pyramid
from .image.frames import Frames
from .image.intensity import Units, fill_missing
from .inputs import Group
from .report import Finding

KERNEL_SIZE = 31  # when none is given
UNCHECKED = (
    "The paper preset always finds a blur, and its result is not checked. For your own work, use "
    "the automatic one."
)


def as_published(
    target: np.ndarray, flaws: Counter, group: Group, backend: Backend
) -> Run[Finding]:
    """The result goes over the copy of the input in `target`."""
    frames, positions, settings = group.frames, group.positions, group.settings
    region, colours = frames.region, frames.layout.colours

    def read() -> np.ndarray:
        return np.concatenate([frames.read(position)[:colours] for position in positions])

    planes = read()
    finite = np.isfinite(planes)
    units = Units.of(planes, finite, settings.preset)
    blurred = units.to_solver(planes)
    fill_missing(blurred, finite)
    if (psf := group.blur.psf) is not None:
        kernel = psf + 1e-3 * psf.max()
    else:
        kernel = np.ones(
            group.blur.size or tuple(min(KERNEL_SIZE, n // 3 | 1) for n in region.size)
        )
    known = finite if region.mask is None else finite & region.mask
    del planes
    levels = yield from pyramid.solve(backend, blurred, known, kernel, group.spacing, settings)

    flaws.update(missing=int((~finite).sum()))
    last, whole = levels[-1], tuple(slice(0, n) for n in region.shape)
    sharp = np.where(finite, units.to_user(last.image), read())
    copies = Frames(target, frames.layout, region)
    for position, frame in zip(positions, np.split(sharp, len(positions)), strict=True):
        region.paste(frame, copies.read(position)[:colours], whole)
    shown = (
        replace(one, image=units.to_user(one.image[:colours]), region=whole, position=positions[0])
        for one in levels
    )
    return Finding(
        last.kernel, "free-form", tuple(shown), last.regularization, np.nan, (UNCHECKED,)
    )
