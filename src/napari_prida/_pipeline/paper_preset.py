"""The paper preset, for frames that share a kernel."""

from collections import Counter
from dataclasses import replace

import numpy as np

from .._backends import Backend
from .._estimate.estimate import Estimate
from .._estimate.paper import pyramid
from .._model.boxes import whole_box
from .._model.intensity import Units, fill_missing
from .._model.noise import Noise
from .._progress import Run
from .channel import ChannelResult
from .image.frames import Frames
from .inputs import Group

KERNEL_SIZE = 31  # when none is given
UNCHECKED = (
    "The paper preset always finds a blur, and its result is not checked. For your own work, use "
    "the automatic one."
)


def as_published(
    target: np.ndarray, flaws: Counter, group: Group, backend: Backend
) -> Run[ChannelResult]:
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
    last, whole = levels[-1], whole_box(region.shape)
    sharp = np.where(finite, units.to_user(last.image), read())
    copies = Frames(target, frames.layout, region)
    for position, frame in zip(positions, np.split(sharp, len(positions)), strict=True):
        region.paste(frame, copies.read(position)[:colours], whole)
    shown = (
        replace(
            level, image=units.to_user(level.image[:colours]), region=whole, position=positions[0]
        )
        for level in levels
    )
    unmeasured = Noise(np.nan, np.nan, np.nan, np.nan)
    estimate = Estimate(last.kernel, "free-form", unmeasured, levels=(*shown,), doubts=(UNCHECKED,))
    return ChannelResult(estimate, units, group.spacing)
