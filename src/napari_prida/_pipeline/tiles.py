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

from .._backends import Backend
from .._backends.devices import Device
from .._backends.threads import CORES, on_cores
from .._progress import Progress, Run, finish, within
from .._settings import Settings
from .._solver.parallel_runs import all_of
from .._solver.patches import patch_shape
from .._solver.problem import Box
from . import channel
from .channel import Treatment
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
    treatment: Treatment


@dataclass(frozen=True, eq=False)
class Tiling:
    """`treatments` has an entry for each index along the layout's `separate` axes."""

    frames: Frames
    treatments: dict[tuple[int, ...], Treatment]
    settings: Settings
    device: Device

    def into_copy(self, flaws: Counter) -> Run[np.ndarray]:
        """Tiles are restored side by side, if all together stay within MOST_COPIES."""
        frames, lock, copies = self.frames, Lock(), list[Frames]()

        def restore(tile: Tile) -> Run[None]:
            with lock:  # a file's reader may not expect threads
                pixels = frames.read(tile.position, tile.read)
            sharp, found = yield from self.device.run(
                partial(_restore, pixels, tile, self.settings)
            )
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
                work = partial(
                    _restore, self.frames.read(tile.position, tile.read), tile, self.settings
                )
                sharp, found = yield from within(
                    self.device.run(work), number / count, (number + 1) / count
                )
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
        result = 4 * math.prod(self.frames.layout.shape) * isinstance(self.frames.array, np.ndarray)
        room = (free_memory() - result) / TILE_BYTES
        thrifty = all(recipe.splits_to_save_memory for recipe in self._recipes)
        most = MOST_COPIES * max(math.prod(shape), SMALL) if thrifty else IN_FLIGHT / TILE_BYTES
        while (floats := self._solver_floats(counts)) > min(room, most):
            finer = [
                [c + (i == axis) * -(-c // 2) for i, c in enumerate(counts)]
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
        """For the largest tile, if each axis is cut into so many."""
        shape = np.array(self.frames.region.shape)
        read = -(-shape // counts) + np.minimum(np.subtract(counts, 1), 2) * self._overlap
        return max(
            recipe.floats(tuple(np.minimum(read, shape).tolist())) for recipe in self._recipes
        )

    @cached_property
    def _recipes(self) -> list[channel.Recipe]:
        return [one for each in self.treatments.values() for one in each.adjusted(self.settings)]

    @cached_property
    def _overlap(self) -> list[int]:
        ndim = len(self.frames.region.shape)
        return np.max([recipe.overlap[-ndim:] for recipe in self._recipes], axis=0).tolist()

    def _count(self) -> int:
        frames = math.prod(map(self.frames.layout.size, self.frames.layout.outer))
        return frames * math.prod(map(len, self._spans))

    def _tiles(self) -> Iterator[Tile]:
        for position in self.frames.positions(self.frames.layout.outer):
            for core in itertools.product(*self._spans):
                yield self._tile(position, core)

    def _tile(self, position: Position, core: Box) -> Tile:
        treatment = self.treatments[tuple(position[a] for a in self.frames.layout.separate)]
        read = tuple(
            slice(max(0, span.start - margin), min(size, span.stop + margin))
            for span, margin, size in zip(
                core, self._overlap, self.frames.region.shape, strict=True
            )
        )
        return Tile(position, core, read, treatment.without_levels())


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
            sharp, flaws = finish(device.run(partial(_restore, pixels, tile, self.settings)))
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


def _restore(
    pixels: np.ndarray, tile: Tile, settings: Settings, backend: Backend
) -> Run[tuple[np.ndarray, Counter]]:
    return channel.apply(backend, pixels, tile.treatment, settings, tile.read, tile.core)
