"""The restoration under kernels that change over the field.

Light from each point spreads by the kernel of that point. The plane is cut into a cell for each
node, and each cell is restored under its node's kernel. Then what that one kernel gets wrong of the
whole model is taken from the cell's data, and it is restored again. So all cells solve one problem.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends import Backend
from .._backends.parallel_runs import all_of
from .._model import kernels
from .._model.boxes import Box, grow, relative, whole_box
from .._model.image import MaskedImage
from .._model.operators.field import reblurred, support
from .._model.optics.fields import KernelGrid
from .._progress import Progress, Run, in_turn, within
from .plan import Plan

BLEND = 10  # pixels to each side of the border between two cells
CONTEXT = 12  # pixels, and a kernel's width, beyond that
IN_FOCUS = (1.0, 2.0)  # pixels: a narrower blur is left alone, and a wider one is all removed


class _Cell(NamedTuple):
    read: Box
    weight: np.ndarray
    kernel: np.ndarray


def in_cells(backend: Backend, plan: Plan, grid: KernelGrid, image: MaskedImage) -> Run[np.ndarray]:
    """A volume's cells are restored only once, since a second time would cost too much."""
    cells = _cells(grid, image.shape, plan)
    if image.ndim == 3:
        return (yield from _round(backend, plan, cells, image))
    sharp = yield from within(_round(backend, plan, cells, image), 0, 0.5)
    second = _round(backend, plan, cells, image, sharp, reblurred(sharp, grid))
    sharp = yield from within(second, 0.5, 1)
    down, across = grid.shares(image.shape)
    kept = np.interp(down.T @ grid.widths() @ across, IN_FOCUS, (1, 0)).astype(np.float32)
    return sharp + kept * (image.pixels - sharp)


def _round(
    backend: Backend, plan: Plan, cells: list[_Cell], image: MaskedImage, *earlier: np.ndarray
) -> Run[np.ndarray]:
    """`earlier` is a restoration, and what the whole model makes of it."""
    sharp = np.zeros(image.shape, np.float32)

    def restored(cell: _Cell) -> Run[np.ndarray]:
        yield Progress(0, "Restoring")
        part = image.crop(cell.read)
        if earlier:
            wider = grow(cell.read, [n // 2 for n in cell.kernel.shape], image.shape)
            own = reblurred(earlier[0][wider], cell.kernel)[relative(cell.read, wider)]
            part = replace(part, pixels=part.pixels - (earlier[1][cell.read] - own))
        if not part.known.any():
            return part.pixels
        return (yield from plan.under(cell.kernel).solve(backend, part))

    def add(some: list[_Cell]) -> Run[None]:
        parts = yield from all_of([*map(restored, some)], backend.threads)
        for cell, part in zip(some, parts, strict=True):
            sharp[cell.read] += cell.weight * part

    size = 8 * backend.threads if image.ndim == 2 else 1
    yield from in_turn([add(cells[first : first + size]) for first in range(0, len(cells), size)])
    return sharp


def _cells(grid: KernelGrid, shape: tuple[int, ...], plan: Plan) -> list[_Cell]:
    lines = _cell_shares(grid.rows, shape[-2]), _cell_shares(grid.columns, shape[-1])
    cells = []
    for (row, down), (column, across) in itertools.product(*map(enumerate, lines)):
        if down.any() and across.any():
            kernel = kernels.trimmed(grid.kernels[row, column].astype(float), 1e-4)
            margin = CONTEXT + math.ceil(max(kernels.widths(kernels.in_focus(kernel))))
            box = *whole_box(shape[:-2]), support(down), support(across)
            read = grow(box, margin if len(shape) == 2 else plan.overlap[-1], shape)
            cells.append(_Cell(read, np.outer(down[read[-2]], across[read[-1]]), kernel))
    return cells


def _cell_shares(nodes: np.ndarray, size: int) -> np.ndarray:
    borders = (nodes[1:] + nodes[:-1])[:, None] / 2
    beyond = np.clip((np.arange(size) - borders) / (2 * BLEND) + 0.5, 0, 1)
    return -np.diff(beyond, axis=0, prepend=1, append=0).astype(np.float32)
