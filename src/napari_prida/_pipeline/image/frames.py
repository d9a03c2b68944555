"""Reading one frame, or part of one, from an image that may be lazy."""

import itertools
import math
import os
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..._model.boxes import Box, box_shape, inside
from ..._model.patches import patch_shape
from .axes import Layout, reorder
from .regions import Region

Position: TypeAlias = dict[str, int]  # an index for each of a layout's `outer` axes

WHOLE = 6_000_000  # pixels: a frame up to this size is searched whole for its best part
WINDOW = 1_200_000  # in a larger one, windows of this size are tried
WINDOWS_PER_AXIS = 5
FRAMES_TRIED = 7


def as_array(image: Any) -> Any:
    """Lazy arrays stay lazy. Masked values become missing ones."""
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "biuf":
        return np.ma.filled(image.astype(np.result_type(image.dtype, np.float32)), np.nan)
    if hasattr(image, "coords"):  # an xarray, whose own data may be lazy
        image = image.data
    if isinstance(image, str | os.PathLike):
        raise TypeError("The image is a file's name. Read it first, or use the prida command.")
    lazy = hasattr(image, "chunks") and isinstance(getattr(image, "dtype", None), np.dtype)
    array = image if lazy else np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"The image holds {array.dtype} values. Give an array of real numbers.")
    return array


@dataclass(frozen=True, eq=False)
class Frames:
    """An image as (colour, *spatial) frames, each cropped to the region's window."""

    array: Any
    layout: Layout
    region: Region

    def positions(self, letters: str, fixed: Position | None = None) -> list[Position]:
        ranges = (range(self.layout.size(letter)) for letter in letters)
        indices = itertools.product(*ranges)
        return [(fixed or {}) | dict(zip(letters, index, strict=True)) for index in indices]

    def index(self, position: Position, box: Box | None = None) -> tuple[slice, ...]:
        """Where a frame, or a `box` of its window, lies in the array."""
        window = self.region.window if box is None else inside(self.region.window, box)
        spans = dict(zip(self.layout.solved, window, strict=True))
        spans |= {letter: slice(at, at + 1) for letter, at in position.items()}
        return tuple(spans.get(a, slice(0, self.layout.size(a))) for a in self.layout.axes)

    def read(self, position: Position, box: Box | None = None) -> np.ndarray:
        part = self.array[self.index(position, box)]
        # We may be inside one of Dask's own workers, which must not wait for another.
        pixels = part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
        return reorder(np.asarray(pixels), self.layout.axes, "S" + self.layout.solved)

    def grey(self, position: Position, box: Box | None = None) -> np.ndarray:
        return self.read(position, box)[: self.layout.colours].mean(axis=0, dtype=np.float32)

    def copy(self) -> "Frames":
        """The frames in memory, as float32."""
        pixels = self.array[(slice(None),) * len(self.array.shape)]
        return replace(self, array=np.array(pixels, np.float32, order="C"))

    def unarranged(self, frame: np.ndarray) -> np.ndarray:
        """A frame with the array's own axes."""
        return reorder(frame, "S" + self.layout.solved, self.layout.axes)

    def richest(self, positions: list[Position]) -> tuple[Position, Box]:
        """The frame and window with the most structure, among a few that are evenly spread."""
        picks = np.unique(np.linspace(0, len(positions) - 1, FRAMES_TRIED).round().astype(int))
        windows = self._windows()
        middle = windows[len(windows) // 2]
        position = positions[0]
        if len(picks) > 1:
            position = max((positions[i] for i in picks), key=lambda p: self._structure(p, middle))
        if len(windows) == 1:
            return position, middle
        return position, max(windows, key=lambda box: self._structure(position, box))

    def _windows(self) -> list[Box]:
        shape = self.region.shape
        size = shape if math.prod(shape) <= WHOLE else patch_shape(shape, WINDOW)
        most = WINDOWS_PER_AXIS if len(shape) == 2 else 3
        spans = [
            [
                slice(at, at + side)
                for at in np.linspace(0, n - side, min(most, -(-n // side)), dtype=int).tolist()
            ]
            for n, side in zip(shape, size, strict=True)
        ]
        return list(itertools.product(*spans))

    def _structure(self, position: Position, box: Box) -> float:
        """The mean step between blocks of 4×4 pixels, in which most noise has averaged out."""
        grey = self.grey(position, box)
        if self.region.mask is not None:
            grey[~self.region.mask[box]] = np.nan
        rows, columns = (n // 4 for n in box_shape(box)[-2:])
        if not rows or not columns:
            return 0.0
        with np.errstate(invalid="ignore"):
            small = (
                grey[..., : 4 * rows, : 4 * columns]
                .reshape(-1, rows, 4, columns, 4)
                .mean(axis=(2, 4))
            )
            steps = np.abs(np.diff(small, axis=1)[:, :, 1:]) + np.abs(np.diff(small, axis=2)[:, 1:])
        return float(steps.sum(where=np.isfinite(steps), dtype=float))
