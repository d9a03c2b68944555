"""Circular convolution of volumes, in three passes over memory instead of seven."""

import math

import numpy as np

from ..cpu.lanes import LANES, POINT
from .strips import FILTER, FILTER_BACK, Pass
from .transforms import Sweep, lateral


class Filter:
    """Convolution on a (z, y, x) `grid` with the kernel whose real FFT is `transfer`."""

    def __init__(self, transfer: np.ndarray, grid: tuple[int, ...]) -> None:
        self._grid, self._transfer = grid, _packed(transfer)
        self._pitch = POINT * self._transfer.shape[1]  # each row starts a cache line
        self._slab = POINT * (grid[1] * self._transfer.shape[1] | 1)  # else they would collide
        self._spectrum = np.empty(0, np.complex64)
        self._routes: dict[tuple, list[Sweep]] = {}

    def __call__(self, source: np.ndarray, out: np.ndarray, adjoint: bool = False) -> None:
        """Convolve, or correlate for the adjoint. Both arrays lie in the grid's leading corner."""
        if (key := (source.shape, out.shape, adjoint)) not in self._routes:
            self._routes[key] = self._route(*key)
        if not out.flags.c_contiguous:
            raise ValueError("The output must be contiguous.")
        arrays = source.ravel(), self._transfer.ravel().view(np.float32), out.ravel()
        for sweep, real in zip(self._routes[key], arrays, strict=True):
            sweep(real, self._spectrum)

    def _route(self, source: tuple[int, ...], out: tuple[int, ...], adjoint: bool) -> list[Sweep]:
        grid, pitch, slab = self._grid, self._pitch, self._slab
        for shape in (source, out):  # the compiled loops check no bounds
            if (np.array(shape) > grid).any():
                raise ValueError(f"An array of shape {shape} does not fit {grid}.")
        if self._spectrum.size < (size := max(source[0], out[0]) * slab // 2):
            space = np.zeros(size + LANES, np.complex64)
            self._spectrum = space[-space.ctypes.data // space.itemsize % LANES :][:size]
        kind, lines = FILTER_BACK if adjoint else FILTER, grid[1] * pitch // 2
        return [
            lateral(source, grid, pitch, slab),
            Sweep(Pass(kind, lines, grid[0], source[0], out[0], slab)),
            lateral(out, grid, pitch, slab, math.prod(grid)),
        ]


def _packed(transfer: np.ndarray) -> np.ndarray:
    """The transfer function as (y, strip, z, lane), which is the order of use."""
    depth, height, width = transfer.shape
    whole, rest = divmod(width, LANES)
    packed = np.zeros((height, whole + bool(rest), depth, LANES), np.complex64)
    lines = np.moveaxis(packed, 2, 0)
    lines[:, :, :whole] = transfer[..., : whole * LANES].reshape(depth, height, whole, LANES)
    lines[:, :, -1, :rest] = transfer[..., whole * LANES :]
    return packed
