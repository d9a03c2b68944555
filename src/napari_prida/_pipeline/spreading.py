"""One image's tiles, spread over the workers of a Dask cluster."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._machine import on_cores, own_cores
from .._model.boxes import Box
from .._progress import Progress, Run, finish
from .image.frames import Frames
from .tiles import TileTask, Tiling

SECONDS_BETWEEN_LOOKS = 0.02


def capacity_of(client: Any) -> int:
    """Twice the workers' threads, so that none waits for its next task."""
    return 2 * max(sum(client.nthreads().values()), 1)


def on_a_cluster(tiling: Tiling, sinks: Sequence[Any], client: Any, source: Any) -> Run[None]:
    """Workers that see the storage read from the `source`, and write those sinks that allow it.

    Else the pixels travel with the tasks and their results.
    """
    shares = [source and sink.shared(tiling.steps) for sink in sinks if hasattr(sink, "shared")]
    direct = len(shares) == len(sinks) and all(shares)
    shell = replace(tiling.frames, array=None)
    tiles, done, count = tiling.tiles(), 0, tiling.count
    pending: dict[Any, Any] = {}
    try:
        while done < count:
            room = capacity_of(client) - len(pending)
            for _, tile in zip(range(room), tiles, strict=False):
                box = tiling.frames.index(tile.position, tile.core)
                work = tiling.task(tile, source), own_cores(), shell, box, shares if direct else []
                pending[client.submit(_Restoring(*work), pure=False)] = tile
            while not (finished := [future for future in pending if future.done()]):
                yield Progress(done / count, "Restoring")
                time.sleep(SECONDS_BETWEEN_LOOKS)
            for future in finished:
                (values, found, used), tile = future.result(), pending.pop(future)
                if direct:
                    for sink, written in zip(sinks, values, strict=True):
                        sink.note(written)
                    tiling.count_in(tile, found)
                else:
                    tiling.deliver(tile, values, found, sinks)
                tiling.device.used |= used
                done += 1
    finally:
        client.cancel([*pending])


class _Restoring:
    """Returns the tile's pixels, or else what writing them to each of the `shares` gave."""

    def __init__(self, task: TileTask, cores: int, frames: Frames, box: Box, shares: list) -> None:
        self._work = task, cores, frames, box, shares

    def __call__(self) -> tuple[np.ndarray | list, Any, set[str]]:
        task, cores, frames, box, shares = self._work
        with on_cores(cores):
            sharp, found, used = finish(task.run())
        pairs = zip(shares, sharp, strict=False)
        written = [share.write(box, frames.unarranged(values)) for share, values in pairs]
        return written or sharp, found, used
