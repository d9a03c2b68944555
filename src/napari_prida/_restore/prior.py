"""The trained prior. It holds no pictures: it only decides how much of the image's own detail is
noise.

The image is split into bands, from fine to coarse. At each voxel, a small perceptron sees how
strong each band is against the noise, and how bright and how straight the surroundings are. Its
answers are gates. They fade bands out, smooth along filaments and membranes, and scale the light.
It was trained for the mean error, so where the data say little, the result is smooth.
"""

import math
import zlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._backends import Array, Backend
from .._model.grain import Grain
from .response import BANDS, Response
from .steps import Pace, Workspace

STRIP = 20_496  # voxels whose features are held at once. A power of two would collide in the cache
GPU_STRIPS = 4  # to a block, since a GPU wants few launches


class Weights(NamedTuple):
    """Each has an entry for each step. `context` turns facts of the whole image into biases."""

    first: np.ndarray
    second: np.ndarray
    last: np.ndarray
    context: np.ndarray
    schedule: np.ndarray
    example: np.ndarray  # what the training made of a probe


@cache
def weights_for(ndim: int) -> Weights:
    with np.load(Path(__file__).with_name(("planes.npz", "stacks.npz")[ndim - 2])) as file:
        return Weights(**file)


def edition(ndim: int) -> str:
    """Results can be compared only if their priors had the same weights."""
    return f"{zlib.crc32(weights_for(ndim).first.tobytes()):08x}"


class TrainedPrior:
    """The prior for one PSF and one image. A `small` grid is enough to tell what the PSF passes."""

    fills = False

    def __init__(self, small: Response, signal_to_noise: float, grain: Grain) -> None:
        weights, traits = weights_for(small.ndim), np.r_[small.traits(signal_to_noise), grain]
        passed, bands, rough = small.passed(), small.bands(), small.roughness()
        self._bands, self.paces = BANDS[small.ndim], list[Pace]()
        self._layers, self._factors = list[tuple](), list[tuple[float, ...]]()
        for first, *later, by_context, numbers in zip(*weights[:5], strict=True):
            level, *logarithms, kept, momentum = numbers[: -len(traits)].tolist()
            damping = level + float(numbers[-len(traits) :] @ traits)
            across, along, column, length = np.exp(logarithms).tolist()
            even, kept = math.exp(damping), 1 / (1 + math.exp(-kept))
            pace = Pace(0.3 * even, across * even, along * even, column, length, kept, momentum)
            inverse = pace.inverse(passed, *rough)
            noise, share = (bands @ (passed * inverse**n).ravel() / bands.sum(1) for n in (2, 1))
            noise += 1e-4
            context = np.r_[np.log(noise) / 3, 2 * share - 1, damping / 3, traits]
            first = np.c_[first[:, :-1], first[:, -1] + by_context @ context.astype(np.float32)]
            self.paces.append(pace)
            self._layers.append((first, *later))
            self._factors.append(tuple(((noise * bands.mean(1)) ** -0.5).tolist()))

    def begin(self, room: Workspace, unit: Array, known: Array) -> "_Denoiser":
        return _Denoiser(self, room, unit, known)


class _Denoiser:
    """The prior on one block, with what it remembers from step to step."""

    def __init__(self, prior: TrainedPrior, room: Workspace, unit: Array, known: Array) -> None:
        self._prior, self._room, count = prior, room, len(prior._bands)
        self._layers = [tuple(map(room.backend.upload, layers)) for layers in prior._layers]
        self._smoothed, self._powers = room.arrays(count), room.arrays(count)
        self._tensor = room.arrays(3 * room.ndim - 3)
        self._memory = room.arrays(len(prior._layers[0][-1]) - count - 4)
        self._scale, self._unseen, self._calm = room.arrays(3)
        self._scale[...] = 1 / unit
        self._unseen[...] = 2 - 2 * room.smoothed(known, self._calm, 1, 2)

    def clean(self, step: int, specimen: Array, change: Array, noisy: Array) -> None:
        """Turn `specimen` into the denoised image. The `change` that led to `noisy` is used up."""
        room, backend, bands = self._room, self._room.backend, self._prior._bands
        smoothed, factors = (noisy, *self._smoothed), self._prior._factors[step]
        for number, (band, power) in enumerate(zip(bands, self._powers, strict=True)):
            finer, coarser = smoothed[number : number + 2]
            room.smooth(finer, coarser, *band)
            backend.band_power(finer, coarser, self._scale, factors[number], power)
            room.smoothed(power, power, 1)
        room.smoothed(change, self._calm, 1)
        backend.slope_products(smoothed[2], self._scale, self._tensor)
        for part in self._tensor:
            room.smoothed(part, part, 1, 2)

        # From here on, arrays that have served are used again.
        parts, (fine, coarse, factor) = self._powers, (smoothed[1], *smoothed[3:5])
        self._judge(step, smoothed, change, (fine, coarse, factor, *self._memory))
        removed, spare = self._calm, room.spare
        removed[...] = 0
        for part, band in zip(parts[::-1], bands[::-1], strict=True):
            room.smooth(backend.xp.subtract(removed, part, out=spare), removed, *band)
            removed += part
        for image, pace, distance in (noisy, fine, 1), (smoothed[2], coarse, 2):
            flux, reach = parts[: room.ndim], room.reach(distance, range(-room.ndim, 0))
            backend.flow_along(image, pace, self._tensor, flux, reach)
            backend.add_divergence(change, flux, reach)
        backend.keep_cleaned(specimen, change, removed, factor, self._prior.paces[step].momentum)
        for number, memory in enumerate(self._memory):
            room.smoothed(memory, memory, *((1,) if 2 * number < len(self._memory) else (1, 2, 4)))

    def _judge(self, step: int, smoothed: Sequence, change: Array, others: Sequence) -> None:
        backend: Backend = self._room.backend
        layers = self._layers[step]
        sizes = layers[0].shape[1] - 1, len(layers[-1])
        length = min(STRIP, change.size) if backend.name == "cpu" else change.size // GPU_STRIPS + 1
        buffers = [self._room.floats(size * length) for size in sizes]
        groups = smoothed, self._powers, (change, self._calm), self._tensor, others
        flat = [[a.ravel() for a in g] for g in (*groups, (self._unseen, *self._memory))]
        for first in range(0, change.size, length):
            span = slice(first, first + length)
            levels, powers, changes, tensor, rest, given = (tuple(a[span] for a in g) for g in flat)
            scale, factors = self._scale.ravel()[span], self._prior._factors[step]
            features, outputs = (
                buffer[: size * len(scale)].reshape(size, -1)
                for buffer, size in zip(buffers, sizes, strict=True)
            )
            backend.describe_voxels(
                scale, levels, powers, factors, changes, tensor, given, (*features,)
            )
            backend.perceptron(features, layers, outputs)
            backend.open_gates(changes[0], (*outputs,), levels, powers, rest)
