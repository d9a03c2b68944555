"""The one run that the functions, the widgets and the command all consume."""

import math
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backends import Backend
from .._backends.devices import Device
from .._progress import Progress, Run, within
from .._psf.acquisition import Acquisition
from .._result import Result
from .._settings import Settings
from .._solver.blind.routes import KnownBlur
from . import channel
from .axes import Layout
from .frames import Frames, Position, as_array
from .knowledge import known_blurs
from .limits import check_memory
from .published import as_published
from .regions import Region, context_for
from .report import Finding, result_of
from .tiles import Tiling

LAZY_ABOVE = 64_000_000  # pixels: a lazy image larger than this gets a lazy result
STUDY_BYTES, PUBLISHED_BYTES = 130, 75  # of memory for each pixel worked on
STUDY_COST = 3e6  # estimating a kernel takes about as long as restoring this many pixels


def run(
    image: Any,
    settings: Settings,
    *,
    axes: str | None = None,
    mask: ArrayLike | None = None,
    psf: ArrayLike | None = None,
    acquisition: Acquisition | None = None,
    earlier: Result | None = None,
    sink: Any = None,
    client: Any = None,
) -> Run[Result]:
    """Restore an image.

    With an `earlier` result, its kernels are kept and only the restoration is redone. With a
    `sink`, the pixels are assigned to that, piece by piece, from Dask's threads or a `client`.
    """
    array = as_array(image)
    layout = Layout.of(array.shape, axes, settings.planes, settings.per_frame)
    frames = Frames(array, layout, Region.of(mask, layout, context_for(settings, psf)))
    acquisition = (acquisition or Acquisition()).with_settings(settings)
    known = known_blurs(psf, acquisition, settings, frames)
    blind, size = known[0].searched, known[0].size
    spacing, published = _spacing(acquisition, layout), blind and settings.preset == "paper"
    _check_room(frames, published, streamed=sink is not None)
    groups, flaws, findings = frames.positions(layout.separate), Counter[str](), []
    pixels = math.prod(frames.region.shape) * math.prod(map(layout.size, layout.outer + "S"))
    share = 1 if blind else 0.05 if len(layout.solved) == 2 else 0.15
    effort = 0 if earlier else len(groups) * STUDY_COST * share
    marks = np.linspace(0, 1 if published else effort / (effort + pixels), len(groups) + 1)
    restored = frames.copy().array if published else sink

    def study(group: Position, backend: Backend) -> Run[Finding]:
        shared = frames.positions("".join(a for a in layout.outer if a not in group), group)
        blur = known[group.get("C", 0)]
        if not published:
            return _study(backend, frames, shared, spacing, blur, settings)
        first = size if blur.psf is None else blur.psf
        return as_published(backend, frames, shared, restored, spacing, first, settings, flaws)

    with Device(settings.device, pixels) as device:
        for number, group in enumerate(groups):
            if earlier is None:
                studying = device.run(partial(study, group))
                findings.append((yield from within(studying, *marks[number : number + 2])))
            else:
                findings.append(earlier._findings[number])
        if not published:
            pairs = zip(groups, findings, strict=True)
            treatments = {tuple(at.values()): f.treatment for at, f in pairs if f.treatment}
            restoring = _restore(Tiling(frames, treatments, settings, device), flaws, sink, client)
            restored = yield from within(restoring, marks[-1], 1)
        elif sink is not None:
            sink[tuple(slice(0, n) for n in layout.shape)] = restored
    warnings = channel.describe_flaws(flaws) + device.warnings
    return result_of(restored, findings, size, frames, settings, warnings, device.name)


def _restore(tiling: Tiling, flaws: Counter, sink: Any, client: Any) -> Run[Any]:
    frames = tiling.frames
    if sink is not None:
        yield from tiling.stream(sink, flaws, client)
        return sink
    return tiling.lazy() if _stays_lazy(frames) else (yield from tiling.into_copy(flaws))


def _stays_lazy(frames: Frames) -> bool:
    large = not isinstance(frames.array, np.ndarray) and math.prod(frames.layout.shape) > LAZY_ABOVE
    return large and frames.region.mask is None


def _check_room(frames: Frames, published: bool, streamed: bool) -> None:
    """For what tiling can't shrink: the study, one of the source's chunks, and the result."""
    array, layout, frame = frames.array, frames.layout, math.prod(frames.region.shape)
    chunk = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (0,)
    reading, result = 2 * math.prod(chunk) * array.dtype.itemsize, 4 * math.prod(layout.shape)
    if published:
        shared = math.prod(layout.size(a) for a in layout.outer + "S" if a not in layout.separate)
        remedy = "The paper preset is never tiled: use the automatic one or a region"
        check_memory(reading + result + PUBLISHED_BYTES * frame * shared, remedy)
        return
    working = reading + STUDY_BYTES * min(frame, channel.SAMPLE[len(layout.solved)])
    check_memory(
        working, "Store the image in smaller chunks or tiles" if reading else "Use a region"
    )
    if not streamed and not _stays_lazy(frames):
        remedy = "Use a region, a Dask array or the prida command, which need little"
        check_memory(working + result * (1 if isinstance(array, np.ndarray) else 2), remedy)


def _study(
    backend: Backend,
    frames: Frames,
    positions: list[Position],
    spacing: tuple[float, ...],
    known: KnownBlur,
    settings: Settings,
) -> Run[Finding]:
    yield Progress(0, "Reading the image")
    position, box = frames.richest(positions)
    mask = None if frames.region.mask is None else frames.region.mask[box]
    pixels = frames.read(position, box)[: frames.layout.colours]
    treatment = yield from channel.study(backend, pixels, mask, spacing, known, settings)
    return Finding.of(treatment, position, box)


def _spacing(acquisition: Acquisition, layout: Layout) -> tuple[float, ...]:
    """The voxel's size relative to its size along X. What is unknown counts as equal."""
    sizes = acquisition.voxel_size[-len(layout.solved) :]
    return tuple(
        float(np.clip(size / sizes[-1], 0.05, 50)) if size and sizes[-1] else 1.0 for size in sizes
    )
