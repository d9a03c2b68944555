"""Arrays that lie in one world, and reading one at the pixels of another."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .._model.boxes import Box, box_shape
from .._model.intensity import fill_missing
from .._pipeline.memory import check_memory
from .._transforms import to_world, transform

SPLINE_MARGIN = 4  # pixels read beyond those that are needed
BYTES_PER_PIXEL = 40


@dataclass(frozen=True, eq=False)
class Placed:
    """`matrix` takes homogeneous pixels to the world, whose last axes they span.

    Neither it nor `letters` counts the colour axis of `rgb` data, which may be lazy.
    """

    name: str
    data: Any
    matrix: np.ndarray
    letters: str
    rgb: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[: len(self.letters)])

    @property
    def whole(self) -> Box:
        return tuple(slice(0, size) for size in self.shape)

    def pixels_at(self, world: np.ndarray) -> np.ndarray:
        return transform(np.linalg.inv(self.matrix), world[..., -len(self.letters) :])

    def overlap(self, within: Box, other: "Placed", part: Box, point: np.ndarray) -> Box:
        """What a `part` of `other` covers of `within`. Along axes it lacks, what is in view."""
        corners = np.array(list(itertools.product(*((s.start, s.stop) for s in part)))) - 0.5
        ours = self.pixels_at(to_world(other.matrix, corners, point)).round(4)
        lacking = max(0, len(self.shape) - len(other.shape))
        ours[:, :lacking] = ours[:, :lacking].round()
        low, high = np.ceil(ours.min(axis=0)), np.floor(ours.max(axis=0)) + 1
        box = tuple(
            slice(max(int(first), span.start), min(int(last), span.stop))
            for first, last, span in zip(low, high, within, strict=True)
        )
        if min(box_shape(box)) < 1:
            raise apart(self, other)
        return box

    def read(self, box: Box) -> np.ndarray:
        """The pixels as (colour, *box), without alpha."""
        check_memory(BYTES_PER_PIXEL * (1 + 2 * self.rgb) * np.prod(box_shape(box), dtype=float))
        pixels = np.array(self.data[(*box, *([slice(0, 3)] if self.rgb else []))], float)
        return np.moveaxis(pixels, -1, 0) if self.rgb else pixels[None]

    def on(self, grid: "Placed", box: Box, point: np.ndarray) -> np.ndarray:
        """Our values at a `box` of `grid`'s pixels, as (colour, *box). NaN where we have none."""
        shape, corner = box_shape(box), np.array([span.start for span in box], float)
        probes = corner + np.vstack([np.zeros(len(box)), np.eye(len(box))])
        origin, *steps = self.pixels_at(to_world(grid.matrix, probes, point))
        matrix = (np.array(steps) - origin).T
        ends = origin + np.array(list(itertools.product(*((0, n - 1) for n in shape)))) @ matrix.T
        exact = np.allclose(np.c_[matrix, origin], np.c_[matrix, origin].round(), 0, 1e-6)
        part, start = self._around(ends)
        places = np.ogrid[tuple(map(slice, shape))]
        inside = np.ones(shape, bool)
        for row, first, size in zip(matrix, origin, self.shape, strict=True):
            along = first + sum(step * at for step, at in zip(row, places, strict=True) if step)
            inside &= np.abs(along - (size - 1) / 2) <= size / 2 + 1e-4
        if not inside.any():
            raise apart(grid, self)

        def resample(values: np.ndarray, order: int) -> np.ndarray:
            mapping = np.c_[matrix, origin - start]
            return ndimage.affine_transform(values, mapping, 0, shape, order=order, mode="nearest")

        return np.where(inside, [_interpolated(resample, span, exact) for span in part], np.nan)

    def along(self, world: np.ndarray) -> np.ndarray:
        """Our grey values at points of the world. NaN where we have none."""
        pixels, shape = self.pixels_at(world), np.array(self.shape)
        part, start = self._around(pixels)

        def resample(values: np.ndarray, order: int) -> np.ndarray:
            return ndimage.map_coordinates(values, (pixels - start).T, order=order, mode="nearest")

        inside = (np.abs(pixels - (shape - 1) / 2) <= shape / 2).all(axis=1)
        return np.where(inside, _interpolated(resample, part.mean(axis=0), False), np.nan)

    def _around(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        last, pixels = np.array(self.shape) - 1, pixels.round(6)
        margin = SPLINE_MARGIN * (pixels % 1 != 0).any(axis=0)
        low = np.clip(np.floor(pixels.min(axis=0)) - margin, 0, last).astype(int)
        high = np.clip(np.ceil(pixels.max(axis=0)) + margin, 0, last).astype(int) + 1
        return self.read(tuple(map(slice, low.tolist(), high.tolist()))), low


def apart(first: Placed, second: Placed) -> ValueError:
    return ValueError(
        f"'{second.name}' and '{first.name}' don't overlap, or not within the region. Check their "
        "scale and position, and that the sliders show both."
    )


def _interpolated(resample: Any, values: np.ndarray, exact: bool) -> np.ndarray:
    """Missing pixels stay missing, and don't spread."""
    known, filled = np.isfinite(values), values.copy()
    fill_missing(filled[None], known[None])
    smooth = resample(filled, 0 if exact else 3)
    return smooth if known.all() else np.where(resample(known, 0), smooth, np.nan)
