"""The backend that compiles nothing: the others' reference, and the fallback."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from .._machine import CORES
from .._progress import Run, T
from .fusing import Array
from .operations import Operations


class Backend(Operations):
    name = "cpu"
    xp: Any = np
    fft: Any = scipy.fft
    ndimage: Any = scipy.ndimage
    threads = CORES  # runs that may use it at once
    batches = False  # whether its fused operations take a leading axis of several volumes
    warning = ""

    def upload(self, array: np.ndarray, dtype: type = np.float32) -> Array:
        """A contiguous copy on the device."""
        return np.array(array, dtype, order="C")

    def download(self, array: Array) -> np.ndarray:
        """A copy on the host."""
        return np.array(array)

    def free_bytes(self) -> float:
        """For one restoration, of the device's own memory, if it has any."""
        return np.inf

    def block_scale(self) -> float:
        """How many times as large as a CPU's the blocks are that it restores."""
        return 1

    def queued(self, work: Run[T]) -> Run[T]:
        """The `work`, once the device has room for it. Only host arrays may enter or leave it."""
        return work

    def release(self) -> None:
        """Give back the memory and the plans that the device has cached."""

    def is_full(self, error: Exception) -> bool:
        """Whether the error says that the device's memory ran out, so that the CPU should go on."""
        return False

    def transform(self, array: Array, shape: tuple[int, ...], out: Array = None) -> Array:
        """The real FFT over the last axes, zero-padded to `shape`. It may reuse `out`."""
        single, axes = array.astype(np.float32, copy=False), tuple(range(-len(shape), 0))
        return self.xp.ascontiguousarray(self.fft.rfftn(single, shape, axes))

    def invert(
        self, spectrum: Array, shape: tuple[int, ...], corner: Any = None, out: Array = None
    ) -> Array:
        """Undo `transform`, using up `spectrum`. Only the leading `corner` is returned."""
        single, axes = spectrum.astype(np.complex64, copy=False), tuple(range(-len(shape), 0))
        whole = self.fft.irfftn(single, shape, axes)
        return self.xp.ascontiguousarray(whole[(..., *map(slice, corner or shape))])

    def filter(self, transfer: Array, grid: tuple[int, ...]) -> Any:
        """Circular convolution on a (z, y, x) grid. Its arrays lie in the grid's leading corner."""
        return _Filter(self, transfer, grid)

    def fit_scene(
        self,
        cells: tuple,
        tails: float,
        typical: np.ndarray,
        precision: np.ndarray,
        parameters: np.ndarray,
        steps: int,
    ) -> float:
        """Improve `parameters` by Gauss-Newton steps under Student's t, and return the cost.

        It is small, so only the CPU runs it. `cells` are as for `scene_errors`, in a row for each
        direction. The first parameters are those directions' own, and their prior is Gaussian.
        """
        rows = len(cells[0])
        for step in range(steps + 1):
            found = self.scene_errors(cells, parameters[:rows, None], [*parameters[rows:]], tails)
            (own, *shared, error), weight, costs = found
            jacobian = np.concatenate([np.eye(rows)[..., None] * own, shared])
            weighted, away = (jacobian * weight).reshape(len(jacobian), -1), typical - parameters
            if step < steps:
                curvature = weighted @ jacobian.reshape(len(jacobian), -1).T + precision
                change = np.linalg.solve(curvature, weighted @ error.ravel() + precision @ away)
                parameters += change.clip(-2, 2)
        return float(costs.sum() + away @ precision @ away) / 2


class _Filter(NamedTuple):
    backend: Backend
    transfer: Array
    grid: tuple[int, ...]

    def __call__(self, source: Array, out: Array, adjoint: bool = False) -> None:
        spectrum = self.backend.transform(source, self.grid)
        spectrum *= self.transfer.conj() if adjoint else self.transfer
        if (found := self.backend.invert(spectrum, self.grid, out.shape[-3:], out)) is not out:
            out[...] = found
