"""What the solver's steps are given: a first specimen, and what that leaves unexplained."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._backends import Backend
from .._model.averaging import box_mean
from .._model.boxes import Box
from .._model.image import MaskedImage
from .._model.noise import Noise
from .._model.operators.convolution import Operator
from .._model.operators.displaced import Displaced
from .._model.operators.grid import softening
from .._model.operators.haze import Blur
from .._progress import Run
from .richardson_lucy import richardson_lucy

SOFTNESS = 0.8  # voxels: the first specimen's blur, which keeps it from fitting noise
START, LONGEST_START = 6.5, 44  # steps for a plane. A longer PSF gets more, as its root
SATURATED_START = 60  # a clipped peak has far to climb. With more steps, it rings
AMID = 0.45  # of a voxel's surroundings. A lost slice has half, and the field's border a quarter
RIM = 4  # pixels without data, where a block is cut from its neighbour


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays (z, y, x) of one shape, which reaches beyond the field. Light is 0 at the floor.

    A `weight` of 0 hides a voxel, and a negative one marks a lower bound. The `deviation` is that
    of the recording's noise.
    """

    start: np.ndarray
    residual: np.ndarray
    weight: np.ndarray
    deviation: np.ndarray

    def block(self, box: Box, rims: tuple[int, ...]) -> "Problem":
        """A part. It is solved as if it repeated, so its data end short of a cut."""
        part = Problem(*(array[box].copy() for array in vars(self).values()))
        for axis, (span, rim) in enumerate(zip(box, rims, strict=True)):
            lines = part.weight.swapaxes(0, axis)
            lines[: rim * (span.start > 0)] = 0
            lines[len(lines) - rim * (span.stop < self.start.shape[axis]) :] = 0
        return part

    def gaps(self) -> np.ndarray | None:
        """At each hidden voxel amid known ones, 1 over their share. None if the field has none."""
        known = self.weight != 0
        if all(known[box].all() for box in ndimage.find_objects(known.view(np.uint8))):
            return None
        around = np.abs(self.weight)
        for axis in range(3):
            around = ndimage.convolve1d(around, (0.25, 0.5, 0.25), axis, mode="nearest")
        return (~known & (around > AMID)) / np.maximum(around, AMID)

    def deepened(self, slices: int) -> "Problem":
        """With further slices that hold no data."""
        added = (0, slices - len(self.start)), (0, 0), (0, 0)
        start, deviation = (np.pad(a, added, "edge") for a in (self.start, self.deviation))
        return Problem(start, np.pad(self.residual, added), np.pad(self.weight, added), deviation)


def operator_for(
    backend: Backend, image: MaskedImage, blur: Blur, softness: tuple = (0, 0, 0)
) -> Operator:
    operator = blur.operator(backend, (1, *image.shape)[-3:], softness)
    return Displaced(operator, image.displaced) if image.displaced else operator


def pose(
    backend: Backend,
    image: MaskedImage,
    blur: Blur,
    noise: Noise,
    floor: float,
    least: int = 0,
    mean: float | None = None,
) -> Run[tuple[Problem, Box]]:
    """The problem, and where the field lies in it. The start takes at `least` so many steps."""
    shape = (1, *image.shape)[-3:]
    softness = (SOFTNESS * (shape[0] > 1 and not any(image.slide)), SOFTNESS, SOFTNESS)
    operator = operator_for(backend, image, blur, softness)
    steps = min(math.ceil(START / blur.in_focus**0.5), LONGEST_START)
    steps = max(steps, least) if image.saturated is None else SATURATED_START
    found = yield from richardson_lucy(backend, operator, image, noise, floor, steps, mean=mean)
    start, light = map(backend.download, found)
    inside, light = operator.inside, light + np.float32(floor)
    del operator, found
    for axis, width in enumerate(softness):
        start = ndimage.convolve1d(
            start, softening(width), axis, mode="wrap" if axis else "nearest"
        )
    residual = image.pixels.reshape(shape) - light
    if image.displaced:
        residual = image.displaced.undone(residual)
    variance = noise.variance(box_mean(light, 3)).astype(np.float32)
    if image.precision is not None:
        variance /= image.precision.reshape(shape).clip(0.1)
    weight = replace(image, precision=None).weights().reshape(shape)
    margins = [(span.start, n - span.stop) for span, n in zip(inside, start.shape, strict=True)]
    data = np.pad(residual, margins), np.pad(weight, margins)
    return Problem(start, *data, np.pad(np.sqrt(variance), margins, "edge")), inside
