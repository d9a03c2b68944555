"""The paper preset, for frames that share a kernel."""

from collections import Counter
from dataclasses import replace

import numpy as np

from .._backends import Backend
from .._progress import Run
from .._settings import Settings
from .._solver import paper
from .frames import Frames, Position
from .intensity import Units, fill_missing
from .report import Finding

KERNEL_SIZE = 31  # when none is given


def as_published(
    backend: Backend,
    frames: Frames,
    positions: list[Position],
    target: np.ndarray,
    spacing: tuple[float, ...],
    start: np.ndarray | tuple[int, ...] | None,
    settings: Settings,
    flaws: Counter,
) -> Run[Finding]:
    """`start` is a kernel or its size. The result goes over the copy of the input in `target`."""
    region, colours = frames.region, frames.layout.colours

    def read() -> np.ndarray:
        return np.concatenate([frames.read(position)[:colours] for position in positions])

    planes = read()
    finite = np.isfinite(planes)
    units = Units.of(planes, finite, settings.preset)
    blurred = units.to_solver(planes)
    fill_missing(blurred, finite)
    if isinstance(start, np.ndarray):
        kernel = start + 1e-3 * start.max()
    else:
        kernel = np.ones(start or tuple(min(KERNEL_SIZE, n // 3 | 1) for n in region.size))
    known = finite if region.mask is None else finite & region.mask
    del planes
    levels = yield from paper.solve(backend, blurred, known, kernel, spacing, settings)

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
    return Finding(last.kernel, "free-form", tuple(shown), last.regularization, np.nan)
