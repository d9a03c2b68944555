"""Kernels that change from place to place. Places are in pixels, in the solver's axis order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from . import kernels
from .microscope import Microscope


def shares(nodes: np.ndarray, places: np.ndarray | float) -> np.ndarray:
    """Of each node in each place: linear between nodes, and constant beyond them."""
    index = np.interp(places, nodes, numbers := np.arange(len(nodes)))
    return np.maximum(1 - np.abs(np.subtract.outer(numbers, index)), 0).astype(np.float32)


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """Over the field. The `kernels` of points at the nodes have the axes (row, column, ...)."""

    rows: np.ndarray
    columns: np.ndarray
    kernels: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, each: list[np.ndarray]) -> "KernelGrid":
        frame = tuple(np.max([one.shape for one in each], axis=0))
        framed = np.array([kernels.reframe(one, frame) for one in each], np.float32)
        return cls(rows, columns, framed.reshape(len(rows), len(columns), *frame))

    def at(self, place: Sequence[float]) -> np.ndarray:
        weights = np.outer(shares(self.rows, place[-2]), shares(self.columns, place[-1]))
        return np.tensordot(weights, self.kernels, 2).astype(float)

    def widths(self) -> np.ndarray:
        """Of each node's kernel in focus, in pixels, as the mean along Y and X."""
        planes = self.kernels.reshape(-1, *(1, *self.kernels.shape[2:])[-3:])
        in_focus = (one[one.max(axis=(1, 2)).argmax()] for one in planes)
        return np.reshape(
            [np.mean(kernels.widths(one)) for one in in_focus], self.kernels.shape[:2]
        )

    def seen_from(self, corner: Sequence[float]) -> "KernelGrid":
        return replace(self, rows=self.rows - corner[-2], columns=self.columns - corner[-1])


@dataclass(frozen=True, eq=False)
class DepthSeries:
    """Through a stack of `shape`. The `microscope` has the depth of its first slice.

    In a stack that runs `towards` the coverslip, the PSF is upside down too.
    """

    microscope: Microscope
    shape: tuple[int, ...]
    towards: bool = False

    def depth(self, z: float) -> float:
        """In µm."""
        step = self.microscope.voxel[0] * (-1 if self.towards else 1)
        return max((self.microscope.optics.depth or 0) + z * step, 0)

    def lens(self, z: float) -> Microscope:
        return self.microscope.having(depth=self.depth(z))

    def turned(self, kernel: np.ndarray) -> np.ndarray:
        return kernel[::-1] if self.towards else kernel

    def at(self, place: Sequence[float]) -> np.ndarray:
        return self.turned(self.lens(place[0]).kernel(self.shape))


Field: TypeAlias = KernelGrid | DepthSeries
