"""Kernels that change from place to place. Places are in pixels, in the solver's axis order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .. import kernels
from .microscope import Microscope


def shares(nodes: np.ndarray, places: np.ndarray | float) -> np.ndarray:
    """The share of each node in each place: linear between nodes, and constant beyond them."""
    index = np.interp(places, nodes, numbers := np.arange(len(nodes)))
    return np.maximum(1 - np.abs(np.subtract.outer(numbers, index)), 0).astype(np.float32)


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """A PSF that changes over the field. The `kernels` have the axes (row, column, ...)."""

    rows: np.ndarray
    columns: np.ndarray
    kernels: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, each: list[np.ndarray]) -> "KernelGrid":
        framed = kernels.stacked(each).astype(np.float32)
        return cls(rows, columns, framed.reshape(len(rows), len(columns), *framed.shape[1:]))

    def at(self, place: Sequence[float]) -> np.ndarray:
        weights = np.outer(shares(self.rows, place[-2]), shares(self.columns, place[-1]))
        return np.tensordot(weights, self.kernels, 2).astype(float)

    def shares(self, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The share of each row of nodes in each row of pixels, and likewise for the columns."""
        return shares(self.rows, np.arange(shape[-2])), shares(self.columns, np.arange(shape[-1]))

    def widths(self) -> np.ndarray:
        """Each node's width in focus, in pixels, as the mean along Y and X."""
        each = [[kernels.widths(kernels.in_focus(node)) for node in row] for row in self.kernels]
        return np.mean(each, axis=-1)

    def seen_from(self, corner: Sequence[float]) -> "KernelGrid":
        return replace(self, rows=self.rows - corner[-2], columns=self.columns - corner[-1])


@dataclass(frozen=True, eq=False)
class DepthSeries:
    """A PSF that changes with depth. The `microscope` has the depth of its first slice.

    In a stack that runs `towards` the coverslip, the PSF is upside down too.
    """

    microscope: Microscope
    towards: bool = False

    def depth(self, z: float) -> float:
        """The µm between the coverslip and a slice."""
        step = self.microscope.voxel[0] * (-1 if self.towards else 1)
        return max((self.microscope.optics.depth or 0) + z * step, 0)

    def lens(self, z: float) -> Microscope:
        return self.microscope.having(depth=self.depth(z))

    def turned(self, kernel: np.ndarray) -> np.ndarray:
        return kernel[::-1] if self.towards else kernel

    def at(self, place: Sequence[float]) -> np.ndarray:
        return self.turned(self.lens(place[0]).kernel())


VaryingPsf: TypeAlias = KernelGrid | DepthSeries
