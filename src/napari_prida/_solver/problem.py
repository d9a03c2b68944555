"""What the solver is given and what it hands back, all on the host."""

from dataclasses import dataclass

import numpy as np

from .._result import Level


@dataclass(frozen=True)
class Problem:
    """Planes that share one kernel, as float32 (plane, *spatial), scaled to about [0, 1].

    `weight` is 1 where a pixel tells us about the kernel and 0 where it must be ignored.
    """

    blurred: np.ndarray
    weight: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.blurred.shape[1:]


@dataclass(frozen=True)
class Solution:
    sharp: np.ndarray
    kernel: np.ndarray
    levels: tuple[Level, ...]
    regularization: float
