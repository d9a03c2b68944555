"""Restoring frames tile by tile: into memory, into a file or lazily."""

import itertools
import math
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import Lock
from typing import Any

import numpy as np

from .._backends.devices import Device
from .._backends.parallel_runs import all_of
from .._backends.threads import CORES, on_cores
from .._model.boxes import Box, grow
from .._model.patches import patch_shape
from .._progress import Progress, Run, finish, within
from .._restore.plan import Plan
from .._restore.restoring import floats_for
from .._settings import Settings
from .channel import ChannelResult, apply
from .image.frames import Frames, Position
from .memory import check_memory, free_memory

TILE = {2: 4_400_000, 3: 32_000_000}  # pixels before the overlap
# A frame is also split if the solver would else hold this many copies of it, unless it is small.
MOST_COPIES, SMALL = 14.5, 1_500_000
TILE_BYTES = 6  # of memory for each of the solver's floats, with the tile's own pixels and masks
IN_FLIGHT = 3.4e9  # bytes for all the tiles that are worked on at once
KEPT_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Tile:
    """The part `core` of a frame's window, which is restored within the larger part `read`."""

    position: Position
    core: Box
    read: Box
    channel: ChannelResult

    def restored(self, pixels: np.ndarray, settings: Settings, device: Device) -> Run[tuple]:
        return device.run(partial(apply, pixels, self.channel, settings, self.read, self.core))


@dataclass(frozen=True, eq=False)
class Tiling:
    """`channels` has an entry for each index along the layout's `separate` axes."""

    frames: Frames
    channels: dict[tuple[int, ...], ChannelResult]
    settings: Settings
    device: Device

    def into_copy(self, flaws: Counter) -> Run[np.ndarray]:
        """Tiles are restored side by side, if all together stay within MOST_COPIES."""
        frames, lock, copies = self.frames, Lock(), list[Frames]()

        def restore(tile: Tile) -> Run[None]:
            with lock:  # a file's reader may not expect threads
                pixels = frames.read(tile.position, tile.read)
            sharp, found = yield from tile.restored(pixels, self.settings, self.device)
            with lock:  # the copy is made late, to keep the peak of memory low
                copies[:] = copies or [frames.copy()]
                frames.region.paste(sharp, copies[0].read(tile.position, tile.core), tile.core)
                flaws.update(found)

        pixels = math.prod(frames.layout.shape)
        room = min(free_memory() - 4 * pixels, TILE_BYTES * MOST_COPIES * max(pixels, SMALL))
        threads = 1 if self.device.is_gpu else self._at_once(room)
        yield from all_of([*map(restore, self._tiles())], threads, "Restoring")
        return (copies[0] if copies else frames.copy()).array

    def stream(
        self, sink: Any, flaws: Counter, client: Any = None, source: Any = None
    ) -> Run[None]:
        """Restore on Dask's threads or a cluster, a few tiles at a time, and assign to `sink`.

        Workers read their own pixels from a `source`. With none, pixels travel with the tasks.
        """
        import dask

        tiles, done, count = self._tiles(), 0, self._count()
        if client is None and self.device.is_gpu:  # in this thread, which keeps its FFT plans
            for number, tile in enumerate(tiles):
                pixels = self.frames.read(tile.position, tile.read)
                work = tile.restored(pixels, self.settings, self.device)
                sharp, found = yield from within(work, number / count, (number + 1) / count)
                sink[self.frames.index(tile.position, tile.core)] = self.frames.unarranged(sharp)
                flaws.update(found)
            return
        threads = self._at_once(free_memory())
        while True:
            yield Progress(done / count, "Restoring")
            size = threads if client is None else max(2, sum(client.nthreads().values()))
            if not (batch := list(itertools.islice(tiles, size))):
                return
            cores = CORES // len(batch) if client is None else None
            tasks = [dask.delayed(self._task(tile, source), pure=False)(cores) for tile in batch]
            results = dask.compute(*tasks, scheduler=client or "threads", num_workers=threads)
            for tile, (sharp, found, used) in zip(batch, results, strict=True):
                sink[self.frames.index(tile.position, tile.core)] = self.frames.unarranged(sharp)
                flaws.update(found)
                self.device.used |= used
            done += len(batch)

    def lazy(self) -> Any:
        """A Dask array that restores each tile when it is asked for."""
        import dask.array as da

        layout = self.frames.layout
        chunks = {letter: (1,) * layout.size(letter) for letter in layout.outer}
        for letter, spans in zip(layout.solved, self._spans, strict=True):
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
        core = tuple(spans[at[a]] for a, spans in zip(layout.solved, self._spans, strict=True))
        tile = self._tile({letter: at[letter] for letter in layout.outer}, core)
        return self.frames.unarranged(self._task(tile)()[0])

    def _at_once(self, room: float) -> int:
        """How many tiles are restored side by side in so many bytes. They share out the cores."""
        each = TILE_BYTES * self._solver_floats([*map(len, self._spans)])
        return max(1, min(CORES, int(min(room, IN_FLIGHT) / each)))

    def _task(self, tile: Tile, source: Any = None) -> "_Task":
        place = tile.position, tile.read
        pixels = self.frames.read(*place) if source is None else replace(self.frames, array=source)
        return _Task(pixels, tile, self.settings, self.device.pixels)

    @cached_property
    def _spans(self) -> list[list[slice]]:
        shape = self.frames.region.shape
        sides = patch_shape(shape, TILE[len(shape)])
        if len(shape) == 3 and shape[0] <= sides[0] + 2 * self._overlap[0]:  # as under a cone
            side = max(math.isqrt(TILE[3] // shape[0]), self._overlap[-1])
            sides = shape[0], side, side
        counts = [-(-n // side) for n, side in zip(shape, sides, strict=True)]
        in_memory = isinstance(self.frames.array, np.ndarray)
        result = 4 * math.prod(self.frames.layout.shape) if in_memory else 0
        room = (free_memory() - result) / TILE_BYTES
        thrifty = all(plan.splits_to_save_memory and not plan.grid for plan in self._plans)
        most = MOST_COPIES * max(math.prod(shape), SMALL) if thrifty else IN_FLIGHT / TILE_BYTES
        while (floats := self._solver_floats(counts)) > min(room, most):
            finer = [
                [math.ceil(1.5 * c) if i == axis else c for i, c in enumerate(counts)]
                for axis in range(len(shape))
            ]
            best = min(finer, key=self._solver_floats)
            if self._solver_floats(best) > (0.98 if floats > room else 0.85) * floats:
                break  # the overlaps would cost more time than the memory is worth
            counts = best
        check_memory(result + TILE_BYTES * floats, "Crop the PSF")
        edges = (
            np.linspace(0, n, c + 1, dtype=int).tolist() for n, c in zip(shape, counts, strict=True)
        )
        return [[slice(*pair) for pair in itertools.pairwise(line)] for line in edges]

    def _solver_floats(self, counts: list[int]) -> float:
        """The floats for the largest tile, if each axis is cut into so many."""
        shape = np.array(self.frames.region.shape)
        read = -(-shape // counts) + np.minimum(np.subtract(counts, 1), 2) * self._overlap
        return max(
            floats_for(plan, tuple(np.minimum(read, shape).tolist())) for plan in self._plans
        )

    @cached_property
    def _plans(self) -> list[Plan]:
        return [plan for c in self.channels.values() for plan in c.adjusted(self.settings)]

    @cached_property
    def _overlap(self) -> list[int]:
        ndim = len(self.frames.region.shape)
        return np.max([plan.overlap[-ndim:] for plan in self._plans], axis=0).tolist()

    def _count(self) -> int:
        frames = math.prod(map(self.frames.layout.size, self.frames.layout.outer))
        return frames * math.prod(map(len, self._spans))

    def _tiles(self) -> Iterator[Tile]:
        for position in self.frames.positions(self.frames.layout.outer):
            for core in itertools.product(*self._spans):
                yield self._tile(position, core)

    def _tile(self, position: Position, core: Box) -> Tile:
        channel = self.channels[tuple(position[a] for a in self.frames.layout.separate)]
        read = grow(core, self._overlap, self.frames.region.shape)
        return Tile(position, core, read, channel.for_a_worker())


class _Task:
    """One tile's work for another thread or machine, which chooses its own device.

    It leaves a GPU's plans and memory pool for the next tile.
    """

    def __init__(
        self, pixels: np.ndarray | Frames, tile: Tile, settings: Settings, job: int
    ) -> None:
        self.pixels, self.tile, self.settings, self.job = pixels, tile, settings, job

    def __call__(self, cores: int | None = None) -> tuple[np.ndarray, Counter, set[str]]:
        pixels, tile, device = self.pixels, self.tile, Device(self.settings.device, self.job)
        pixels = pixels.read(tile.position, tile.read) if isinstance(pixels, Frames) else pixels
        with on_cores(cores or CORES):
            sharp, flaws = finish(tile.restored(pixels, self.settings, device))
        return sharp, flaws, device.used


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
