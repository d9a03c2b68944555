"""Restoring frames tile by tile: into memory, into a file or lazily."""

import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from threading import Lock
from typing import Any

import numpy as np

from .._backends import Backend, host
from .._backends.devices import Device
from .._backends.parallel_runs import all_of
from .._correct.camera import spread_evenly
from .._correct.sentences import Tally
from .._machine import own_cores
from .._model.boxes import Box, corner_of
from .._model.patches import patch_shape
from .._progress import Progress, Run, finish, in_turn
from .._restore.dehazing import reach_of
from .._restore.plan import Plan
from .._restore.restoring import floats_for
from .._settings import Settings
from .channel import ChannelResult
from .image.frames import Frames, Position
from .memory import check_memory, free_memory
from .tile import Tile, outputs

TILE = {2: 4_400_000, 3: 32_000_000}  # pixels before the overlap
# A frame is also split if the solver would else hold this many copies of it, unless it is small.
MOST_COPIES, SMALL = 14.5, 1_500_000
TILE_BYTES = 6  # of memory for each of the solver's floats, with the tile's own pixels and masks
IN_FLIGHT = 3.4e9  # bytes for all the tiles that are worked on at once
EVEN = 4  # a tile's sides are multiples of this, so that it can be cut into a file's chunks
GPU_BYTES = 8  # of a GPU's memory for each float, with cuFFT's work space
GPU_LANES = 8  # tiles at once: it takes so many cores to correct them as fast as a GPU restores
KEPT_BLOCKS = 6
GLANCE = 32_000_000  # pixels of a lazy image that are searched for flaws before it is restored


@dataclass(frozen=True, eq=False)
class Tiling:
    """`channels` has an entry for each index along the layout's `separate` axes.

    So do the `tallies`, to which each tile adds what was corrected in it.
    """

    frames: Frames
    channels: dict[tuple[int, ...], ChannelResult]
    settings: Settings
    device: Device
    tallies: dict[tuple[int, ...], Tally]
    _counted: dict[tuple, object] = field(default_factory=dict)

    def into_copies(self) -> Run[list[np.ndarray]]:
        """Tiles are restored side by side, if all together stay within MOST_COPIES."""
        frames, copies = self.frames, list[Frames]()

        def paste(tile: Tile, sharp: np.ndarray, found: Tally) -> None:
            """The copy is made late, to keep the peak of memory low."""
            copies[:] = copies or [frames.copy(), *(self._blank() for _ in sharp[1:])]
            frames.region.paste(sharp[0], copies[0].read(tile.position, tile.core), tile.core)
            for copy, values in zip(copies[1:], sharp[1:], strict=True):
                frames.region.fill(values, copy.read(tile.position, tile.core), tile.core)
            self.count_in(tile, found)

        pixels = math.prod(frames.layout.shape)
        room = free_memory() - 4 * pixels * outputs(self.settings)
        yield from self._restore_all(paste, room, TILE_BYTES * MOST_COPIES * max(pixels, SMALL))
        return [copy.array for copy in copies]

    def _blank(self) -> Frames:
        return replace(self.frames, array=np.zeros(self.frames.layout.shape, np.float32))

    def stream(self, sinks: Sequence[Any]) -> Run[None]:
        """Restore a few tiles at a time, and assign each to the `sinks`."""
        return self._restore_all(partial(self.deliver, sinks=sinks), free_memory())

    def _restore_all(
        self,
        deliver: Callable[[Tile, np.ndarray, Tally], None],
        room: float,
        thrift: float = math.inf,
    ) -> Run[None]:
        lock = Lock()  # a file's reader or writer may not expect threads

        def restore(position: Position, core: Box) -> Run[None]:
            with lock:
                tile = self._tile(position, core)
                pixels = self.frames.read(tile.position, tile.read)
            halves = [restore(position, half) for half in self._halves(core)]
            work = partial(tile.restored, pixels, self.settings)
            in_parts = partial(_each_of, halves) if halves else None
            if found := (yield from self.device.run(work, in_parts=in_parts)):
                with lock:
                    deliver(tile, *found)

        threads = self._at_once(room, thrift)
        yield from all_of([*itertools.starmap(restore, self._places())], threads, "Restoring")

    def _halves(self, core: Box) -> list[Box]:
        """Two smaller tiles, unless their overlaps would leave them about as large."""
        axis = max((-2, -1), key=lambda axis: core[axis].stop - core[axis].start) % len(core)
        first, last = core[axis].start, core[axis].stop
        if last - first < 3 * self._overlap[axis]:
            return []
        spans = slice(first, (first + last) // 2), slice((first + last) // 2, last)
        return [(*core[:axis], span, *core[axis + 1 :]) for span in spans]

    def deliver(self, tile: Tile, sharp: np.ndarray, found: Tally, sinks: Sequence[Any]) -> None:
        for sink, values in zip(sinks, sharp, strict=False):
            sink[self.frames.index(tile.position, tile.core)] = self.frames.unarranged(values)
        self.count_in(tile, found)

    def tiles(self) -> Iterator[Tile]:
        return itertools.starmap(self._tile, self._places())

    @property
    def steps(self) -> tuple[int, int]:
        """The pixels from one tile to the next, along Y and X."""
        return self._spans[-2][0].stop, self._spans[-1][0].stop

    def glance(self) -> Run[None]:
        """Tally the flaws of some tiles from all over, before a lazy result restores any."""
        count = self.count
        each = math.prod(self.frames.layout.shape) // count
        some = spread_evenly(count, max(GLANCE // each, 1))
        for number, (position, core) in enumerate(self._places()):
            if number in some:
                yield Progress(number / count, "Looking for flaws")
                tile = self._tile(position, core)
                pixels = self.frames.read(position, tile.read)
                self.count_in(tile, tile.flaws(pixels, self.settings))

    def lazy(self, tallied: Callable[[], None]) -> list[Any]:
        """Dask arrays that restore each tile when it is asked for, and then call `tallied`."""
        import dask.array as da

        layout = self.frames.layout
        chunks = {letter: (1,) * layout.size(letter) for letter in layout.outer}
        for letter, spans in zip(layout.solved, self._spans, strict=True):
            chunks[letter] = tuple(span.stop - span.start for span in spans)
        blocks, meta = _Blocks(self, tallied), np.empty((0,) * len(layout.axes), np.float32)
        sizes = tuple(chunks.get(letter, (layout.size(letter),)) for letter in layout.axes)
        return [
            da.map_blocks(blocks, which=number, chunks=sizes, meta=meta, dtype=np.float32)
            for number in range(outputs(self.settings))
        ]

    def block(self, index: tuple[int, ...]) -> np.ndarray:
        layout = self.frames.layout
        at = dict(zip(layout.axes, index, strict=True))
        core = tuple(spans[at[a]] for a, spans in zip(layout.solved, self._spans, strict=True))
        tile = self._tile({letter: at[letter] for letter in layout.outer}, core)
        sharp, found, _ = finish(self.task(tile).run())
        self.count_in(tile, found)
        return np.array([*map(self.frames.unarranged, sharp)])

    def count_in(self, tile: Tile, found: Tally) -> None:
        """Each tile counts once, however often a lazy result restores it."""
        place = *tile.position.values(), *corner_of(tile.core)
        if self._counted.setdefault(place, token := object()) is token:
            self.tallies[self._channel_at(tile.position)].update(found)

    def _at_once(self, room: float, thrift: float) -> int:
        """How many tiles are restored side by side in so many bytes. They share out the cores.

        Those can also share one tile, so `thrift` with the memory costs time only with a GPU.
        """
        each = TILE_BYTES * self._solver_floats(host(), [*map(len, self._spans)])
        room = min(room, GPU_LANES * each) if self.device.is_gpu else min(room, thrift, IN_FLIGHT)
        return max(1, min(own_cores(), int(room / each)))

    def task(self, tile: Tile, source: Any = None) -> "TileTask":
        place = tile.position, tile.read
        pixels = self.frames.read(*place) if source is None else replace(self.frames, array=source)
        return TileTask(pixels, tile, self.settings, self.device.pixels)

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
        thrifty = len(shape) == 2 and not any(plan.grid for plan in self._plans)
        most = MOST_COPIES * max(math.prod(shape), SMALL) if thrifty else IN_FLIGHT / TILE_BYTES
        counts = self._finer(host(), counts, (free_memory() - result) / TILE_BYTES, most)
        counts = self._finer(own := self.device.backend, counts, own.free_bytes() / GPU_BYTES)
        check_memory(result + TILE_BYTES * self._solver_floats(host(), counts), "Crop the PSF")
        steps = [-(-n // count) for n, count in zip(shape, counts, strict=True)]
        steps[-2:] = [step + -step % EVEN for step in steps[-2:]]
        return [
            [slice(start, min(start + step, n)) for start in range(0, n, step)]
            for n, step in zip(shape, steps, strict=True)
        ]

    def _finer(
        self, backend: Backend, counts: list[int], room: float, wish: float = math.inf
    ) -> list[int]:
        """Counts of tiles along each axis, that leave the solver within `room` floats if any do."""
        floats_of = partial(self._solver_floats, backend)
        while (floats := floats_of(counts)) > min(room, wish):
            finer = [
                [math.ceil(1.5 * c) if i == axis else c for i, c in enumerate(counts)]
                for axis in range(len(counts))
            ]
            if (
                floats_of(best := min(finer, key=floats_of))
                > (0.98 if floats > room else 0.85) * floats
            ):
                break  # the overlaps would cost more time than the memory is worth
            counts = best
        return counts

    def _solver_floats(self, backend: Backend, counts: list[int]) -> float:
        """The floats for the largest tile, if each axis is cut into so many."""
        shape = np.array(self.frames.region.shape)
        read = -(-shape // counts) + np.minimum(np.subtract(counts, 1), 2) * self._overlap
        sides = tuple(np.minimum(read, shape).tolist())
        repeats = 3 * (outputs(self.settings) - 1) * math.prod(sides)
        return repeats + max(floats_for(backend, plan, sides) for plan in self._plans)

    @cached_property
    def _plans(self) -> list[Plan]:
        return [plan for c in self.channels.values() for plan in c.adjusted(self.settings)]

    @cached_property
    def _overlap(self) -> list[int]:
        ndim = len(self.frames.region.shape)
        hazy = [[reach_of(c.haze)] * ndim for c in self.channels.values() if c.haze]
        return np.max([plan.overlap[-ndim:] for plan in self._plans] + hazy, axis=0).tolist()

    @property
    def count(self) -> int:
        frames = math.prod(map(self.frames.layout.size, self.frames.layout.outer))
        return frames * math.prod(map(len, self._spans))

    def _places(self) -> Iterator[tuple[Position, Box]]:
        for position in self.frames.positions(self.frames.layout.outer):
            yield from ((position, core) for core in itertools.product(*self._spans))

    def _channel_at(self, position: Position) -> tuple[int, ...]:
        return tuple(position[letter] for letter in self.frames.layout.separate)

    def _tile(self, position: Position, core: Box) -> Tile:
        channel = self.channels[self._channel_at(position)]
        return Tile.of(self.frames, channel, position, core, self._overlap)


def _each_of(runs: list[Run[None]]) -> Run[Any]:
    yield from in_turn(runs)


class TileTask:
    """One tile's work for another thread or machine, which chooses its own device.

    It leaves a GPU's plans and memory pool for the next tile.
    """

    def __init__(
        self, pixels: np.ndarray | Frames, tile: Tile, settings: Settings, job: int
    ) -> None:
        self.pixels, self.tile, self.settings, self.job = pixels, tile, settings, job

    def run(self) -> Run[tuple[np.ndarray, Tally, set[str]]]:
        pixels, tile, device = self.pixels, self.tile, Device(self.settings.device, self.job)
        pixels = pixels.read(tile.position, tile.read) if isinstance(pixels, Frames) else pixels
        sharp, flaws = yield from device.run(partial(tile.restored, pixels, self.settings))
        return sharp, flaws, device.used


class _Blocks:
    def __init__(self, tiling: Tiling, tallied: Callable[[], None]) -> None:
        self.tiling, self.tallied, self.token = tiling, tallied, uuid.uuid4().hex
        self.recent: list[tuple[tuple[int, ...], np.ndarray]] = []

    def __call__(self, block_id: tuple[int, ...], which: int) -> np.ndarray:
        """The latest blocks are kept, since a viewer asks for one plane of them at a time."""
        block = dict(self.recent).get(block_id)
        if block is None:
            block = self.tiling.block(block_id)
            self.tallied()
            self.recent = [*self.recent[1 - KEPT_BLOCKS :], (block_id, block)]
        return block[which].copy()

    def __dask_tokenize__(self) -> str:
        return self.token  # else Dask would hash the whole source
