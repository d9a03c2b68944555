"""A skewed image as the upright volumes that other programs expect."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._model.boxes import Box
from .._model.geometry import Skew
from .._pipeline.image.axes import reorder
from .._pipeline.skews import deskewed, upright
from .lazy import Lazy
from .scene import Scene


class Deskewed(Lazy):
    """It reads only what each box needs. What was not recorded is 0."""

    def __init__(self, pixels: Any, axes: str, skew: Skew) -> None:
        self._pixels, self._axes, self._skew = pixels, axes, skew
        sizes = dict(zip(axes, pixels.shape, strict=True))
        sizes |= zip("ZYX", skew.deskewed_shape([sizes[a] for a in "ZYX"]), strict=True)
        super().__init__([*sizes.values()], np.float32)

    def read(self, box: Box) -> np.ndarray:
        spans = dict(zip(self._axes, box, strict=True))
        outer = "".join(letter for letter in self._axes if letter not in "ZYX")
        pixels = np.empty([span.stop - span.start for span in box], np.float32)
        volumes = reorder(pixels, self._axes, outer + "ZYX")
        for index in np.ndindex(volumes.shape[:-3]):
            at = {a: spans[a].start + n for a, n in zip(outer, index, strict=True)}
            stack: Any = _Stack(self._pixels, self._axes, at)
            volumes[index] = deskewed(stack, self._skew, 0, tuple(spans[a] for a in "ZYX"))
        return pixels


class _Stack(Lazy):
    """One volume of an image, as (z, y, x)."""

    def __init__(self, pixels: Any, axes: str, at: dict[str, int]) -> None:
        super().__init__([pixels.shape[axes.index(letter)] for letter in "ZYX"], pixels.dtype)
        self._pixels, self._axes, self._at = pixels, axes, at

    def read(self, box: Box) -> np.ndarray:
        spans = {a: slice(n, n + 1) for a, n in self._at.items()} | dict(
            zip("ZYX", box, strict=True)
        )
        return reorder(
            np.asarray(self._pixels[tuple(map(spans.get, self._axes))]), self._axes, "ZYX"
        )


def upright_scene(scene: Scene, skew: Skew) -> Scene:
    pixels = Deskewed(scene.pixels, scene.axes, skew)
    return replace(scene, pixels=pixels, acquisition=upright(scene.acquisition, skew), levels=())
