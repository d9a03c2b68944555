"""Circular convolution of volumes, in three passes over memory instead of seven."""

import math

import numpy as np

from ..threads import share
from . import strips
from .butterflies import plan
from .lanes import LANES

EFFORT = 3  # times that of a plain loop over as many floats, so smaller volumes are shared out


class Filter:
    """Convolution on a (z, y, x) `grid` with the kernel whose real FFT is `transfer`."""

    def __init__(self, transfer: np.ndarray, grid: tuple[int, ...]) -> None:
        self._grid = grid
        self._plans = [tuple(plan(size)) for size in grid]
        self._transfer = _packed(transfer.reshape(grid[0], -1), 1 / math.prod(grid))
        self._spectrum = np.empty((0, transfer[0].size), np.complex64)

    def apply(self, source: np.ndarray, out: np.ndarray, adjoint: bool = False) -> None:
        """Both arrays lie in the grid's leading corner. The adjoint mirrors the kernel."""
        for array in (source, out):  # the compiled loops check no bounds
            if (np.array(array.shape) > self._grid).any() or not array.flags.c_contiguous:
                raise ValueError(f"An array of shape {array.shape} does not fit {self._grid}.")
        if len(self._spectrum) < (depth := max(len(source), len(out))):
            self._spectrum = np.empty((depth, self._spectrum.shape[1]), np.complex64)
        spectrum, (along_z, along_y, along_x) = self._spectrum, self._plans
        floats, sign = 2 * EFFORT * spectrum.size, -1.0 if adjoint else 1.0
        share(strips.planes_forward, len(source), floats, source, spectrum, along_x, along_y)
        filtering = spectrum, self._transfer, len(source), len(out), sign, *along_z
        share(strips.filter_columns, len(self._transfer), floats, *filtering)
        share(strips.planes_inverse, len(out), floats, spectrum, out, along_x, along_y)


def _packed(transfer: np.ndarray, scale: float) -> np.ndarray:
    """In the order that `filter_columns` reads it."""
    size, inner = transfer.shape
    whole, rest = divmod(inner, LANES)
    packed = np.zeros((whole + bool(rest), size, 2, LANES), np.float32)
    for part, values in enumerate((transfer.real, transfer.imag)):
        lines = packed[:, :, part].swapaxes(0, 1)
        lines[:, :whole] = values[:, : whole * LANES].reshape(size, whole, LANES)
        lines[:, -1, :rest] = values[:, whole * LANES :]
    packed *= scale
    return packed
