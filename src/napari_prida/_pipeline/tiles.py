"""Restoring frames tile by tile: in turn, lazily, or in parallel with Dask."""

import itertools
import math
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends import choose_backend
from .._backends.threads import CORES
from .._progress import Progress, Run, finish, within
from .._settings import Settings
from .._solver.patches import patch_shape, relative
from .._solver.problem import Box
from . import channel
from .channel import Treatment
from .frames import Frames, Position

TILE = {2: 4_400_000, 3: 12_000_000}  # pixels before the overlap: about 70 bytes of memory each
OVERLAP, LEAST_OVERLAP = 2, 32  # in kernel sizes and pixels: a tile's border is felt this far
KEPT_BLOCKS = 6
MOST_THREADS = 4  # tiles in memory at once. Each one's own loops use every core


@dataclass(frozen=True, eq=False)
class Tile:
    """The part `core` of a frame's window, which is restored within the larger part `read`."""

    position: Position
    core: Box
    read: Box
    treatment: Treatment


@dataclass(frozen=True, eq=False)
class Tiling:
    """`treatments` has an entry for each index along the layout's `separate` axes."""

    frames: Frames
    treatments: dict[tuple[int, ...], Treatment]
    settings: Settings

    def into(self, target: np.ndarray, flaws: Counter) -> Run[None]:
        """Restore in turn, over the copy of the input that `target` holds."""
        frames, count = self.frames, self._count()
        copies = Frames(target, frames.layout, frames.region)
        for number, tile in enumerate(self._tiles()):
            restoring = _restore(frames.read(tile.position, tile.read), tile, self.settings)
            sharp, found = yield from within(restoring, number / count, (number + 1) / count)
            frames.region.paste(sharp, copies.read(tile.position, tile.core), tile.core)
            flaws.update(found)

    def stream(self, sink: Any, flaws: Counter, client: Any = None) -> Run[None]:
        """Restore on Dask's threads or a cluster, a few tiles at a time, and assign to `sink`.

        Pixels travel with the tasks, so workers need no access to the files.
        """
        import dask

        tiles, done, count = self._tiles(), 0, self._count()
        threads = min(CORES, MOST_THREADS)
        while True:
            yield Progress(done / count, "Restoring")
            size = threads if client is None else max(2, sum(client.nthreads().values()))
            if not (batch := list(itertools.islice(tiles, size))):
                return
            tasks = [
                dask.delayed(_restored, pure=False)(
                    _Parcel(self.frames.read(t.position, t.read), t, self.settings)
                )
                for t in batch
            ]
            results = dask.compute(*tasks, scheduler=client or "threads", num_workers=threads)
            for tile, (sharp, found) in zip(batch, results, strict=True):
                sink[self.frames.index(tile.position, tile.core)] = self.frames.unarranged(sharp)
                flaws.update(found)
            done += len(batch)

    def lazy(self) -> Any:
        """A Dask array that restores each tile when it is asked for."""
        import dask.array as da

        layout = self.frames.layout
        chunks = {letter: (1,) * layout.size(letter) for letter in layout.outer}
        for letter, spans in zip(layout.solved, self._spans(), strict=True):
            chunks[letter] = tuple(span.stop - span.start for span in spans)
        return da.map_blocks(
            _Blocks(self),
            chunks=tuple(chunks.get(letter, (layout.size(letter),)) for letter in layout.axes),
            meta=np.empty((0,) * len(layout.axes), np.float32),
            dtype=np.float32,
        )

    def block(self, index: tuple[int, ...]) -> np.ndarray:
        layout = self.frames.layout
        at = dict(zip(layout.axes, index, strict=True))
        core = tuple(spans[at[a]] for a, spans in zip(layout.solved, self._spans(), strict=True))
        tile = self._tile({letter: at[letter] for letter in layout.outer}, core)
        parcel = _Parcel(self.frames.read(tile.position, tile.read), tile, self.settings)
        return self.frames.unarranged(_restored(parcel)[0])

    def _spans(self) -> list[list[slice]]:
        shape = self.frames.region.shape
        sides = patch_shape(shape, TILE[len(shape)])
        counts = (-(-n // side) for n, side in zip(shape, sides, strict=True))
        edges = (
            np.linspace(0, n, c + 1, dtype=int).tolist() for n, c in zip(shape, counts, strict=True)
        )
        return [[slice(*pair) for pair in itertools.pairwise(line)] for line in edges]

    def _count(self) -> int:
        frames = math.prod(map(self.frames.layout.size, self.frames.layout.outer))
        return frames * math.prod(map(len, self._spans()))

    def _tiles(self) -> Iterator[Tile]:
        for position in self.frames.positions(self.frames.layout.outer):
            for core in itertools.product(*self._spans()):
                yield self._tile(position, core)

    def _tile(self, position: Position, core: Box) -> Tile:
        treatment = self.treatments[tuple(position[a] for a in self.frames.layout.separate)]
        margins = (max(LEAST_OVERLAP, OVERLAP * size) for size in treatment.estimate.kernel.shape)
        read = tuple(
            slice(max(0, span.start - margin), min(size, span.stop + margin))
            for span, margin, size in zip(core, margins, self.frames.region.shape, strict=True)
        )
        return Tile(position, core, read, treatment.without_levels())


class _Parcel:
    """A task's arguments, in a form that Dask passes on without looking inside."""

    def __init__(self, pixels: np.ndarray, tile: Tile, settings: Settings) -> None:
        self.arguments = pixels, tile, settings


class _Blocks:
    def __init__(self, tiling: Tiling) -> None:
        self.tiling, self.token = tiling, uuid.uuid4().hex
        self.recent: list[tuple[tuple[int, ...], np.ndarray]] = []

    def __call__(self, block_id: tuple[int, ...]) -> np.ndarray:
        """The latest blocks are kept, since a viewer asks for one plane of them at a time."""
        block = dict(self.recent).get(block_id)
        if block is None:
            block = self.tiling.block(block_id)
            self.recent = [*self.recent[1 - KEPT_BLOCKS :], (block_id, block)]
        return block.copy()

    def __dask_tokenize__(self) -> str:
        return self.token  # else Dask would hash the whole source


def _restore(pixels: np.ndarray, tile: Tile, settings: Settings) -> Run[tuple[np.ndarray, Counter]]:
    backend, core = choose_backend(settings.device), relative(tile.core, tile.read)
    return channel.apply(backend, pixels, tile.treatment, settings, core)


def _restored(parcel: _Parcel) -> tuple[np.ndarray, Counter]:
    return finish(_restore(*parcel.arguments))
