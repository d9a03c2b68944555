"""The operator of a PSF that changes over the field, and blurring an image on the host."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._backends import Array, Backend, host
from ..boxes import Box, box_at, box_shape, corner_of
from ..optics.fields import KernelGrid
from .convolution import Convolution, Operator


class FieldVarying(Operator):
    """The light of each point spreads by the kernels of the nodes around it."""

    def __init__(self, backend: Backend, grid: KernelGrid, field: Sequence[int]) -> None:
        self._frame = np.array((1, *grid.kernels.shape[2:])[-3:])
        super().__init__(backend, np.add(field, self._frame - 1).tolist(), field)
        self._grid = grid.seen_from(np.negative(self.corner).tolist())
        self._reached = (*np.add(self.shapes[0], self._frame - 1).tolist(),)  # by any light

    def forward(self, specimen: list[Array], out: Array) -> None:
        light = self.backend.xp.zeros(self._reached, np.float32)
        for source, weight, node in self._nodes():
            spread = self.backend.xp.empty(node.field, np.float32)
            node.forward([specimen[0][source] * weight], spread)
            light[box_at(corner_of(source), node.field)] += spread
        out[...] = light[box_at((self._frame - 1).tolist(), self.field)]

    def adjoint(self, light: Array, out: list[Array]) -> None:
        out[0][...], around = 0, self.backend.xp.zeros(self._reached, np.float32)
        around[box_at((self._frame - 1).tolist(), self.field)] = light
        for source, weight, node in self._nodes():
            node.adjoint(around[box_at(corner_of(source), node.field)], back := node.uniform(0))
            out[0][source] += back[0] * weight

    def _nodes(self) -> Iterator[tuple[Box, Array, Convolution]]:
        """Each node's part of the specimen, its share of that, and its full convolution."""
        down, across = self._grid.shares(self.shapes[0])
        for row, column in np.ndindex(len(down), len(across)):
            if down[row].any() and across[column].any():
                source = slice(0, self.shapes[0][0]), support(down[row]), support(across[column])
                weight = np.outer(down[row, source[1]], across[column, source[2]])
                kernel, size = (
                    self._grid.kernels[row, column].reshape(self._frame),
                    box_shape(source),
                )
                full = np.add(size, self._frame - 1).tolist()
                node = Convolution(self.backend, kernel, size, full, full)
                yield source, self.backend.upload(weight), node


def support(weights: np.ndarray) -> slice:
    first, last = np.flatnonzero(weights)[[0, -1]].tolist()
    return slice(first, last + 1)


def reblurred(image: np.ndarray, psf: np.ndarray | KernelGrid) -> np.ndarray:
    """The image under a PSF of odd sizes, with the scene mirrored beyond its border."""
    origin = np.zeros(1)
    grid = psf if isinstance(psf, KernelGrid) else KernelGrid(origin, origin, psf[None, None])
    operator = FieldVarying(host(), grid, field := (1, *image.shape)[-3:])
    specimen = np.pad(image.reshape(field), np.c_[operator.corner], "symmetric")
    operator.forward([specimen.astype(np.float32)], light := np.empty(field, np.float32))
    return light.reshape(image.shape)
