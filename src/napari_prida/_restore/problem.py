"""What the solver's steps are given: a first specimen, and what that leaves unexplained."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._backends import Array, Backend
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
    """Arrays (z, y, x) on the device, of one shape, which reaches beyond the field.

    Light is 0 at the floor. A `weight` of 0 hides a voxel, and a negative one marks a lower bound.
    The `deviation` is that of the recording's noise.
    """

    start: Array
    residual: Array
    weight: Array
    deviation: Array

    def block(self, box: Box, rims: tuple[int, ...]) -> "Problem":
        """A part. It is solved as if it repeated, so its data end short of a cut."""
        part = Problem(*(array[box].copy() for array in vars(self).values()))
        for axis, (span, rim) in enumerate(zip(box, rims, strict=True)):
            lines = part.weight.swapaxes(0, axis)
            lines[: rim * (span.start > 0)] = 0
            lines[len(lines) - rim * (span.stop < self.start.shape[axis]) :] = 0
        return part

    def gaps(self, backend: Backend) -> Array | None:
        """At each hidden voxel amid known ones, 1 over their share. None if the field has none."""
        around = _around(backend, abs(self.weight))
        amid = (self.weight == 0) & (around > AMID)
        return amid / backend.xp.maximum(around, AMID) if backend.download(amid.any()) else None

    def deepened(self, backend: Backend, slices: int) -> "Problem":
        """With further slices that hold no data."""
        pad, added = backend.xp.pad, ((0, slices - len(self.start)), (0, 0), (0, 0))
        start, deviation = (pad(a, added, "edge") for a in (self.start, self.deviation))
        return Problem(start, pad(self.residual, added), pad(self.weight, added), deviation)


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
    xp, (start, light), inside = backend.xp, found, operator.inside
    del operator, found
    for axis, width in enumerate(softness):
        if width:
            taps, mode = backend.upload(softening(width), np.float64), "wrap" if axis else "nearest"
            start = backend.ndimage.convolve1d(start, taps, axis, mode=mode)
    light += np.float32(floor)
    residual = backend.upload(image.pixels.reshape(shape))
    residual -= light
    if image.displaced:
        residual = backend.upload(image.displaced.undone(backend.download(residual)))
    variance = noise.variance(_around(backend, light)).astype(np.float32, copy=False)
    if image.precision is not None:
        variance /= backend.upload(image.precision.reshape(shape).clip(0.1))
    weight = backend.upload(replace(image, precision=None).weights().reshape(shape))
    margins = [(span.start, n - span.stop) for span, n in zip(inside, start.shape, strict=True)]
    data = xp.pad(residual, margins), xp.pad(weight, margins)
    return Problem(start, *data, xp.pad(xp.sqrt(variance), margins, "edge")), inside


def _around(backend: Backend, values: Array) -> Array:
    """The mean around each voxel, in place of the `values`."""
    backend.smooth(values, across := backend.xp.empty_like(values), (1,), False)
    backend.smooth(across, values, (1,), True)
    return values
