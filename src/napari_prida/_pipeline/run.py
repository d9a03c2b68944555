"""The one run that the functions, the widgets and the command all consume."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._backends.cpu import warming
from .._backends.devices import Device
from .._correct.sentences import Tally
from .._model.boxes import whole_box
from .._progress import Run, in_turn, within
from .._result import Result
from .alignment import alignments
from .channel import ChannelResult, study
from .image.frames import Frames
from .inputs import Group, Inputs
from .memory import check_memory
from .paper_preset import as_published
from .report import refresh, result_of
from .sample import SAMPLE
from .spreading import on_a_cluster
from .tile import outputs
from .tiles import Tiling

LAZY_ABOVE = 64_000_000  # pixels: a lazy image larger than this gets a lazy result
SPREAD_ABOVE = 32_000_000  # pixels: a worker shares a larger image with the other workers
STUDY_BYTES, PUBLISHED_BYTES = 130, 87  # of memory for each pixel worked on
# A study takes about as long as restoring this many pixels, with a search and without.
SEARCH_COST, STUDY_COST = 3e6, {2: 1.5e5, 3: 4.5e5}


@dataclass(frozen=True)
class Stream:
    """Pixels are assigned to `sink` piece by piece."""

    sink: Any
    uncertainty: Any = None  # a second sink, if that is asked for
    cluster: Any = None  # gives a context that holds a Dask client, whose workers take the tiles
    source: Any = None  # the image as those can read it for themselves, if they see the storage


def warm_up() -> None:
    """Get ready for a run in the background."""
    warming.warm_up()


def run(inputs: Inputs, earlier: Result | None = None, stream: Stream | None = None) -> Run[Result]:
    """Restore an image. With an `earlier` result, keep its kernels and only restore again."""
    groups = yield from inputs.groups()
    first, tallies = groups[0], [Tally() for _ in groups]
    frames, layout = first.frames, first.frames.layout
    _check_room(frames, first.as_published, outputs(first.settings), streamed=stream is not None)
    pixels = math.prod(frames.region.shape) * math.prod(map(layout.size, layout.outer + "S"))
    results, spreads = list[Result](), list[Any]()
    yield from warming.warmed()
    with Device(inputs.settings.device, pixels) as device:
        if first.as_published:
            restored = frames.copy().array
            pairs = zip(tallies, groups, strict=True)
            works = (partial(as_published, restored, tally.counts, group) for tally, group in pairs)
            channels = yield from in_turn([*map(device.run, works)])
            if stream:
                stream.sink[whole_box(layout.shape)] = restored
        else:
            share = 0 if earlier else _share_of_study(groups, pixels)
            studying = within(_aligned_and_studied(inputs, groups, device), 0, share)
            channels = list(earlier._channels) if earlier else (yield from studying)
            places = [tuple(group.at.values()) for group in groups]
            each = (dict(zip(places, values, strict=True)) for values in (channels, tallies))
            tiling = Tiling(frames, next(each), first.settings, device, next(each))  # type: ignore[arg-type]
            tallied = partial(refresh, results, first, tallies, device.warnings)
            restored, *spreads = yield from within(_restore(tiling, stream, tallied), share, 1)
    result = result_of(restored, channels, first, tallies, device.warnings, device.name)
    results.append(replace(result, uncertainty=next(iter(spreads), None), _changes=(*spreads[1:],)))
    return results[0]


def studied(inputs: Inputs) -> Run[Result]:
    """All that a run would choose, without its restored image."""
    groups = yield from inputs.groups()
    yield from warming.warmed()
    with Device(inputs.settings.device, math.prod(groups[0].frames.layout.shape)) as device:
        channels = yield from _study_all(groups, device)
    return result_of(None, channels, groups[0], [Tally() for _ in groups], [], device.name)


def _aligned_and_studied(
    inputs: Inputs, groups: list[Group], device: Device
) -> Run[list[ChannelResult]]:
    each = {group.at.get("C", 0): group for group in groups}
    aligned = inputs.alignments or (yield from alignments([*each.values()]))
    pairs = zip((yield from _study_all(groups, device)), groups, strict=True)
    return [replace(channel, alignment=aligned[group.at.get("C", 0)]) for channel, group in pairs]


def _study_all(groups: list[Group], device: Device) -> Run[list[ChannelResult]]:
    """A stack's channels are studied together if their lens is fitted, and else one at a time."""
    together: dict[Any, list[Group]] = {}
    for number, group in enumerate(groups):
        together.setdefault(group.at.get("T") if group.fits_a_lens else number, []).append(group)
    parts = [*together.values()]
    small = len(groups[0].spacing) < 3  # a plane's search is many tiny steps
    found = yield from in_turn([device.run(partial(study, part), small) for part in parts])
    channels = dict(zip(chain(*parts), chain(*found), strict=True))
    return [channels[group] for group in groups]


def _share_of_study(groups: list[Group], pixels: int) -> float:
    ndim = len(groups[0].spacing)
    effort = len(groups) * (SEARCH_COST if groups[0].blur.searched else STUDY_COST[ndim])
    return effort / (effort + pixels)


def _restore(tiling: Tiling, stream: Stream | None, tallied: Callable[[], None]) -> Run[list]:
    if stream:
        sinks = [sink for sink in (stream.sink, stream.uncertainty) if sink is not None]
        large = math.prod(tiling.frames.layout.shape) > SPREAD_ABOVE
        if stream.cluster and (large or stream.source is None):
            with stream.cluster() as client:
                yield from on_a_cluster(tiling, sinks, client, stream.source)
        else:
            yield from tiling.stream(sinks)
        return sinks
    if not _stays_lazy(tiling.frames):
        return (yield from tiling.into_copies())
    yield from tiling.glance()
    return tiling.lazy(tallied)


def _stays_lazy(frames: Frames) -> bool:
    large = not isinstance(frames.array, np.ndarray) and math.prod(frames.layout.shape) > LAZY_ABOVE
    return large and frames.region.mask is None


def _check_room(frames: Frames, published: bool, copies: int, streamed: bool) -> None:
    """Check the memory for what tiling can't shrink: the study, a chunk, and the result."""
    array, layout, frame = frames.array, frames.layout, math.prod(frames.region.shape)
    chunk = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (0,)
    reading, result = 2 * math.prod(chunk) * array.dtype.itemsize, 4 * math.prod(layout.shape)
    if published:
        shared = math.prod(layout.size(a) for a in layout.outer + "S" if a not in layout.separate)
        remedy = "The paper preset is never tiled: use the automatic one or a region"
        check_memory(reading + result + PUBLISHED_BYTES * frame * shared, remedy)
        return
    working = reading + STUDY_BYTES * min(frame, SAMPLE[len(layout.solved)])
    check_memory(
        working, "Store the image in smaller chunks or tiles" if reading else "Use a region"
    )
    if not streamed and not _stays_lazy(frames):
        remedy = "Use a region, a Dask array or the prida command, which need little"
        check_memory(working + result * (copies + (not isinstance(array, np.ndarray))), remedy)
