"""The restoration under kernels that change over the field.

Light from each point spreads by the kernel of that point. The plane is cut into a cell for each
node, and each cell is restored under its node's kernel. Then what that one kernel gets wrong of the
whole model is taken from the cell's data, and it is restored again. So all cells solve one problem.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import fft

from ..._backends import Backend
from ..._progress import Progress, Run, within
from ..._psf import kernels
from ..._psf.fields import KernelGrid, shares
from ..._settings import Settings
from ..noise import Noise
from ..parallel_runs import all_of
from ..patches import relative
from ..problem import Box, Plane
from . import admm, counting

BLEND = 10  # pixels to each side of the border between two cells
CONTEXT = 12  # pixels, and a kernel's width, beyond that
IN_FOCUS = (1.0, 2.0)  # pixels: a narrower blur is left alone, and a wider one is all removed

Local: TypeAlias = admm.Recipe | counting.Recipe


@dataclass(frozen=True, eq=False)
class _Cell:
    read: Box
    weight: np.ndarray
    kernel: np.ndarray


@dataclass(frozen=True, eq=False)
class Recipe:
    """`central` has all but the kernels."""

    central: Local
    grid: KernelGrid
    splits_to_save_memory = False

    @property
    def noise(self) -> Noise:
        return self.central.noise

    @property
    def steps(self) -> int:
        return self.central.steps

    @property
    def regularization(self) -> float:
        return self.central.regularization

    @property
    def overlap(self) -> tuple[int, ...]:
        return self.central.overlap

    def floats(self, shape: tuple[int, ...]) -> float:
        spans = (np.diff(nodes).max(initial=0) for nodes in (self.grid.rows, self.grid.columns))
        sides = [
            min(n, int(span or n) + 2 * self.overlap[-1])
            for n, span in zip(shape[-2:], spans, strict=True)
        ]
        return 5 * math.prod(shape) + 2 * self.central.floats((*shape[:-2], *sides))

    def adjusted(self, settings: Settings, clipped: bool) -> "Recipe":
        return replace(self, central=self.central.adjusted(settings, clipped))

    def for_part(self, plane: Plane, corner: tuple[int, ...]) -> "Recipe":
        return Recipe(self.central.for_part(plane, corner), self.grid.seen_from(corner))

    def restore(
        self, backend: Backend, plane: Plane, saturated: np.ndarray | None = None
    ) -> Run[np.ndarray]:
        """A volume's cells are restored only once, since a second time would cost too much."""
        cells, flat = _cells(self.grid, plane.shape), plane.pixels.ndim == 2
        image = yield from within(self._round(backend, cells, plane, saturated), 0, 1 - flat / 2)
        if not flat:
            return image
        second = self._round(backend, cells, plane, saturated, image, blurred_by(self.grid, image))
        image = yield from within(second, 0.5, 1)
        down, across = _node_shares(self.grid, plane.shape)
        kept = np.interp(down.T @ self.grid.widths() @ across, IN_FOCUS, (1, 0)).astype(np.float32)
        return image + kept * (plane.pixels - image)

    def _round(
        self,
        backend: Backend,
        cells: list[_Cell],
        plane: Plane,
        saturated: np.ndarray | None,
        *earlier: np.ndarray,
    ) -> Run[np.ndarray]:
        """`earlier` is a restoration, and what the whole model makes of it."""
        image = np.zeros(plane.shape, np.float32)

        def restored(cell: _Cell) -> Run[np.ndarray]:
            yield Progress(0, "Restoring")
            part = plane.crop(cell.read)
            if earlier:
                error = earlier[1][cell.read] - _convolved(earlier[0], cell.read, cell.kernel)
                part = replace(part, pixels=part.pixels - error)
            if not part.known.any():
                return part.pixels
            clipped = None if saturated is None else saturated[cell.read]
            return (yield from self.central.under(cell.kernel).restore(backend, part, clipped))

        size = 8 * backend.threads if image.ndim == 2 else 1
        for first in range(0, len(cells), size):
            some = cells[first : first + size]
            span = first / len(cells), (first + len(some)) / len(cells)
            parts = yield from within(all_of([*map(restored, some)], backend.threads), *span)
            for cell, part in zip(some, parts, strict=True):
                image[cell.read] += cell.weight * part
        return image


def blurred_by(grid: KernelGrid, image: np.ndarray) -> np.ndarray:
    """A plane under the whole model, mirrored beyond its border."""
    reach = np.array(grid.kernels.shape[2:]) // 2
    padded = np.pad(image, reach[:, None], "symmetric")
    down, across = _node_shares(grid.seen_from(-reach), padded.shape)
    light = np.zeros(padded.shape + 2 * reach, np.float32)
    for row, column in np.ndindex(grid.kernels.shape[:2]):
        if down[row].any() and across[column].any():
            rows, columns = _span(down[row]), _span(across[column])
            source = padded[rows, columns] * np.outer(down[row, rows], across[column, columns])
            spread = _spread(source, grid.kernels[row, column])
            light[rows.start :, columns.start :][tuple(map(slice, spread.shape))] += spread
    return light[2 * reach[0] :, 2 * reach[1] :][tuple(map(slice, image.shape))]


def _cells(grid: KernelGrid, shape: tuple[int, ...]) -> list[_Cell]:
    lines = _cell_shares(grid.rows, shape[-2]), _cell_shares(grid.columns, shape[-1])
    cells = []
    for (row, down), (column, across) in itertools.product(*map(enumerate, lines)):
        if down.any() and across.any():
            kernel = kernels.trimmed(grid.kernels[row, column].astype(float), 1e-4)
            in_focus = kernel.reshape(-1, *kernel.shape[-2:]).max(axis=0)
            context = CONTEXT + math.ceil(max(kernels.widths(in_focus)))
            context = counting.OVERLAP if len(shape) == 3 else context
            rows, columns = _span(down, context), _span(across, context)
            read = (*(slice(0, n) for n in shape[:-2]), rows, columns)
            cells.append(_Cell(read, np.outer(down[rows], across[columns]), kernel))
    return cells


def _cell_shares(nodes: np.ndarray, size: int) -> np.ndarray:
    borders = (nodes[1:] + nodes[:-1])[:, None] / 2
    beyond = np.clip((np.arange(size) - borders) / (2 * BLEND) + 0.5, 0, 1)
    return -np.diff(beyond, axis=0, prepend=1, append=0).astype(np.float32)


def _node_shares(grid: KernelGrid, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return shares(grid.rows, np.arange(shape[-2])), shares(grid.columns, np.arange(shape[-1]))


def _span(line: np.ndarray, margin: int = 0) -> slice:
    first, last = np.flatnonzero(line)[[0, -1]].tolist()
    return slice(max(first - margin, 0), min(last + 1 + margin, len(line)))


def _convolved(image: np.ndarray, box: Box, kernel: np.ndarray) -> np.ndarray:
    """Within `box`, with the image mirrored beyond its border."""
    reach = np.array(kernel.shape) // 2
    spans = zip(box, reach.tolist(), image.shape, strict=True)
    wider = tuple(slice(max(span.start - r, 0), min(span.stop + r, n)) for span, r, n in spans)
    light = _spread(np.pad(image[wider], reach[:, None], "symmetric"), kernel)
    return light[2 * reach[0] :, 2 * reach[1] :][relative(box, wider)]


def _spread(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The full convolution. scipy.signal is slow to import."""
    full = np.add(image.shape, kernel.shape) - 1
    shape = [fft.next_fast_len(int(n), True) for n in full]
    product = fft.rfft2(image, shape) * fft.rfft2(kernel.astype(np.float32), shape)
    return fft.irfft2(product, shape)[: full[0], : full[1]]
