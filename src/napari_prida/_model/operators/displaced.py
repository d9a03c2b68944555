"""The operator of a recording whose slices and rows lie a fraction of a pixel out of place."""

import math

import numpy as np

from ..._backends import Array
from ..displacements import Subpixel
from .convolution import Operator

NEIGHBOURS = (-2, -1, 1, 2)  # that Lagrange's interpolation draws on


class Displaced(Operator):
    """The light is interpolated, so the recorded photons need not be."""

    def __init__(self, blur: Operator, by: Subpixel) -> None:
        super().__init__(blur.backend, blur.shapes[0], blur.field)
        self.shapes, self._blur = blur.shapes, blur
        self._light, self._part = (self.backend.xp.empty(self.field, np.float32) for _ in "12")
        self._passes = [
            [self._tap(axis, neighbour, shift) for neighbour in NEIGHBOURS]
            for axis, shift in ((1, by.down), (2, by.across))
            if shift.any() and self.field[axis] > max(NEIGHBOURS)
        ]

    def forward(self, specimen: list[Array], out: Array) -> None:
        self._blur.forward(specimen, out)
        for taps in self._passes:
            self._light[...] = out
            for here, there, weight in taps:
                part = self._part[here]
                self.backend.xp.subtract(self._light[there], self._light[here], out=part)
                part *= weight
                out[here] += part

    def adjoint(self, light: Array, out: list[Array]) -> None:
        for taps in reversed(self._passes):
            spread = light.copy()
            for here, there, weight in taps:
                part = self.backend.xp.multiply(light[here], weight, out=self._part[here])
                spread[there] += part
                spread[here] -= part
            light = spread
        self._blur.adjoint(light, out)

    def uniform(self, level: float) -> list[Array]:
        return self._blur.uniform(level)

    def _tap(self, axis: int, neighbour: int, shift: np.ndarray) -> tuple:
        """The pixels that have this neighbour, those neighbours, and their weight."""
        others = (node for node in (0, *NEIGHBOURS) if node != neighbour)
        weight = math.prod((-shift - node) / (neighbour - node) for node in others)
        here, there = (
            (slice(None),) * axis + (slice(max(by, 0), self.field[axis] + min(by, 0)),)
            for by in (-neighbour, neighbour)
        )
        return here, there, self.backend.upload(np.asarray(weight))
