"""The one run that the functions, the widgets and the command all consume."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from .._backends import Backend, warming
from .._backends.devices import Device
from .._progress import Progress, Run, within
from .._result import Result
from . import channel
from .flaws.sentences import describe_flaws
from .image.frames import Frames
from .inputs import Group, Inputs
from .memory import check_memory
from .paper_preset import as_published
from .report import Finding, result_of
from .tiles import Tiling

Part = TypeVar("Part")
Found = TypeVar("Found")
LAZY_ABOVE = 64_000_000  # pixels: a lazy image larger than this gets a lazy result
STUDY_BYTES, PUBLISHED_BYTES = 130, 75  # of memory for each pixel worked on
# A study takes about as long as restoring this many pixels, with a search and without.
SEARCH_COST, STUDY_COST = 3e6, {2: 1.5e5, 3: 4.5e5}


@dataclass(frozen=True)
class Stream:
    """Pixels are assigned to `sink` piece by piece, from Dask's threads or a cluster's `client`."""

    sink: Any
    client: Any = None
    source: Any = None  # the image, as an array that the cluster's workers can read for themselves


def warm_up() -> None:
    """Get ready for a run in the background."""
    warming.warm_up()


def run(inputs: Inputs, earlier: Result | None = None, stream: Stream | None = None) -> Run[Result]:
    """Restore an image. With an `earlier` result, keep its kernels and only restore again."""
    groups, flaws = (yield from inputs.groups()), Counter[str]()
    first = groups[0]
    frames, layout = first.frames, first.frames.layout
    _check_room(frames, first.as_published, streamed=stream is not None)
    pixels = math.prod(frames.region.shape) * math.prod(map(layout.size, layout.outer + "S"))
    yield from warming.warmed()
    with Device(inputs.settings.device, pixels) as device:
        if first.as_published:
            restored = frames.copy().array
            work = partial(as_published, restored, flaws)
            findings = yield from _for_each(groups, device, work)
            if stream:
                stream.sink[tuple(slice(0, n) for n in layout.shape)] = restored
        else:
            if earlier is None:
                share = _share_of_study(groups, pixels)
                findings = yield from within(_study_all(groups, device), 0, share)
            else:
                share, findings = 0, list(earlier._findings)
            restoring = _restore(groups, findings, device, flaws, stream)
            restored = yield from within(restoring, share, 1)
    warnings = describe_flaws(flaws) + device.warnings
    return result_of(restored, findings, first, warnings, device.name)


def _for_each(
    parts: Sequence[Part],
    device: Device,
    work: Callable[[Part, Backend], Run[Found]],
    small: bool = False,
) -> Run[list[Found]]:
    findings, marks = [], np.linspace(0, 1, len(parts) + 1)
    for number, part in enumerate(parts):
        working = device.run(partial(work, part), small)
        findings.append((yield from within(working, *marks[number : number + 2])))
    return findings


def _study_all(groups: list[Group], device: Device) -> Run[list[Finding]]:
    """A stack's channels are studied together if their lens is fitted, and else one at a time."""
    together: dict[Any, list[Group]] = {}
    for number, group in enumerate(groups):
        together.setdefault(group.at.get("T") if group.fits_a_lens else number, []).append(group)
    parts = [*together.values()]
    found = yield from _for_each(parts, device, _study, small=True)
    findings = dict(zip(chain(*parts), chain(*found), strict=True))
    return [findings[group] for group in groups]


def _study(groups: list[Group], backend: Backend) -> Run[list[Finding]]:
    samples = []
    for group in groups:
        yield Progress(0, "Reading the image")
        samples.append(channel.sample_of(group))
    treatments = yield from channel.study(backend, samples)
    return [
        Finding.of(treatment, sample.reader.position, sample.window)
        for treatment, sample in zip(treatments, samples, strict=True)
    ]


def _share_of_study(groups: list[Group], pixels: int) -> float:
    ndim = len(groups[0].spacing)
    effort = len(groups) * (SEARCH_COST if groups[0].blur.searched else STUDY_COST[ndim])
    return effort / (effort + pixels)


def _restore(
    groups: list[Group],
    findings: list[Finding],
    device: Device,
    flaws: Counter,
    stream: Stream | None,
) -> Run[Any]:
    treatments = {
        tuple(group.at.values()): found.treatment
        for group, found in zip(groups, findings, strict=True)
        if found.treatment
    }
    tiling = Tiling(groups[0].frames, treatments, groups[0].settings, device)
    if stream:
        yield from tiling.stream(stream.sink, flaws, stream.client, stream.source)
        return stream.sink
    return tiling.lazy() if _stays_lazy(tiling.frames) else (yield from tiling.into_copy(flaws))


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
