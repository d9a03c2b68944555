"""How the light of a specimen reaches the camera, and the way back.

The specimen extends beyond the field on every side. A widefield cone is wider than the field, but
its outer part is smooth: that *haze* is computed on a coarse grid, at a sixteenth of the cost.
Everything here is (z, y, x); a plane is one slice deep.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from ..._backends import Array, Backend
from ..._backends.cpu.photons import BIN
from ..._psf.fields import shares
from ..problem import Box

WIDE = 40  # pixels from its centre: a volume's kernel that reaches further has haze
HAZE_FROM, HAZE_ONLY = 5, 17  # radii between which the kernel's smooth part passes to the haze
RINGS = 96  # out to this radius, the haze's fine rings are kept too
MARGIN = 20  # pixels of specimen beyond the field, on both sides together, in full detail
SURROUND = 32  # further pixels on each side, which send only haze
SLICES_BEYOND = 3  # above and below, in full detail
HAZY_SLICES = 12  # further ones, which send only haze. They also stand in for all that lies beyond


@dataclass(frozen=True, eq=False)
class Blur:
    """A kernel, as the sum of a `core` and of a `haze` with pixels that are BIN times as wide.

    One that changes with depth also has `layers`: those of points in the `slices`.
    """

    core: np.ndarray
    haze: np.ndarray | None = None
    layers: tuple["Blur", ...] = ()
    slices: tuple[float, ...] = ()

    @classmethod
    def through(cls, slices: Sequence[float], kernels: Iterable[np.ndarray]) -> "Blur":
        """The kernels have one shape."""
        layers = tuple(map(cls.of, kernels))
        return replace(layers[len(layers) // 2], layers=layers, slices=tuple(slices))

    def seen_from(self, corner: tuple[int, ...]) -> "Blur":
        return replace(self, slices=tuple(z - corner[0] for z in self.slices))

    @classmethod
    def of(cls, kernel: np.ndarray) -> "Blur":
        kernel = kernel.astype(np.float32).reshape(-1, *kernel.shape[-2:])
        if not has_haze(kernel):
            return cls(kernel)
        y, x = (np.arange(n, dtype=np.float32) - n // 2 for n in kernel.shape[1:])
        ramp = np.clip((np.hypot(y[:, None], x) - HAZE_FROM) / (HAZE_ONLY - HAZE_FROM), 0, 1)
        rows, columns = _tents(y), _tents(x)
        haze = rows @ (kernel * (ramp * ramp * (3 - 2 * ramp))) @ columns.T
        haze = ndimage.gaussian_filter(haze, (0, 0.6, 0.6), mode="constant")  # else it would alias
        # Going to the coarse grid and back blurs by a tent each way.
        tent = (BIN - np.abs(np.arange(1 - BIN, BIN))) / BIN**3
        rows, columns = (
            ndimage.convolve1d(tents, tent, mode="constant")[:, np.abs(at) <= RINGS]
            for tents, at in ((rows, y), (columns, x))
        )
        core = cropped(kernel, (len(kernel), rows.shape[1], columns.shape[1]))
        return cls(core - rows.T @ haze @ columns, haze)

    def grid_for(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of the specimen and of the transform, for a field of `shape`."""
        depth, *sides = shape
        reach, *reaches = (size // 2 for size in self.core.shape)
        margins = [2 * r if len(self.core) == 1 else min(2 * r, MARGIN) for r in reaches]
        lateral = [next_fast_len(n + m, True) for n, m in zip(sides, margins, strict=True)]
        beyond = min(reach, SLICES_BEYOND)
        slices = next_fast_len(depth + beyond + min(reach, depth + beyond - 1), True)
        return (depth + 2 * beyond, *lateral), (max(slices, 1), *lateral)


class Imaging:
    """The linear map from a specimen to a field of `shape`.

    A specimen is a list of arrays with the `shapes`: the one in full detail, in which the field
    lies at `inside`, and with haze a coarse one for its surroundings.
    """

    def __init__(
        self, backend: Backend, blur: Blur, shape: tuple[int, ...], softness: tuple[float, ...]
    ) -> None:
        """The specimen is softened by a Gaussian of this standard deviation, in voxels."""
        self.backend = backend
        specimen, self.grid = blur.grid_for(shape)
        corner = [(outer - n) // 2 for outer, n in zip(specimen, shape, strict=True)]
        self.inside: Box = tuple(slice(at, at + n) for at, n in zip(corner, shape, strict=True))
        self.shapes = [specimen]
        self._core = self._filter(blur.core, self.grid, corner, softness)
        self._haze = None
        if blur.haze is None:
            return
        sides = [(n + 2 * SURROUND) // BIN + 2 for n in specimen[1:]]
        spans = zip(sides, blur.haze.shape[1:], strict=True)
        spare = (SURROUND + min(corner[1:])) // BIN  # light may wrap round as far as the field
        lateral = [n + max(0, min(k // 2, n - spare) - spare) for n, k in spans]
        reach = len(blur.haze) // 2
        far = max(min(reach - corner[0], HAZY_SLICES), 0)
        beyond = corner[0] + far
        slices = shape[0] + beyond + min(reach, shape[0] + beyond - 1)
        grid = tuple(next_fast_len(n, True) for n in (slices, *lateral))
        self._haze = self._filter(blur.haze, grid, [beyond, 0, 0], (softness[0], 0, 0))
        self._field_corner = SURROUND + corner[1], SURROUND + corner[2]
        self.shapes.append((specimen[0] + 2 * far, *sides))
        self._sources = backend.xp.zeros(self.shapes[1], np.float32)
        self._seen = backend.xp.zeros((shape[0], *sides), np.float32)
        first, self._near = SURROUND // BIN, slice(far, far + specimen[0])
        self._covered = (self._near, *(slice(first, first + n // BIN + 1) for n in specimen[1:]))

    def uniform(self, level: float) -> list[Array]:
        specimen = [self.backend.xp.full(shape, level, np.float32) for shape in self.shapes]
        if self._haze is not None:
            specimen[1][self._covered] = 0
        return specimen

    def project(self, specimen: list[Array], out: Array) -> None:
        self._core.apply(specimen[0], out)
        if self._haze is not None:
            self._sources[...] = specimen[1]
            self.backend.coarsen(specimen[0], self._sources[self._near], (SURROUND, SURROUND))
            self._haze.apply(self._sources, self._seen)
            self.backend.refine(self._seen, out, self._field_corner)

    def trace_back(self, field: Array, out: list[Array]) -> None:
        """The adjoint of `project`, for each unit of the specimen's area."""
        self._core.apply(field, out[0], adjoint=True)
        if self._haze is not None:
            self._seen[...] = 0
            self.backend.coarsen(field, self._seen, self._field_corner)
            self._haze.apply(self._seen, out[1], adjoint=True)
            self.backend.refine(out[1][self._near], out[0], (SURROUND, SURROUND))
            out[1][self._covered] = 0

    def _filter(
        self,
        kernel: np.ndarray,
        grid: tuple[int, ...],
        shift: list[int],
        softness: tuple[float, ...],
    ) -> Array:
        kernel = cropped(kernel, tuple((n - 1) | 1 for n in grid))
        transfer = self.backend.transform(self.backend.upload(kernel), grid)
        for axis, size in enumerate(grid):
            f = np.fft.rfftfreq(size) if axis == 2 else np.fft.fftfreq(size)
            factor = np.exp(2j * np.pi * f * (kernel.shape[axis] // 2 + shift[axis]))
            taps = softening(softness[axis])
            factor *= np.cos(2 * np.pi * np.outer(f, np.arange(len(taps)) - len(taps) // 2)) @ taps
            transfer *= self.backend.upload(factor.reshape(-1, *[1] * (2 - axis)), np.complex64)
        return self.backend.filter(transfer, grid)


class LayeredImaging(Imaging):
    """Each slice of the specimen shines through the two layers that are nearest to it."""

    def __init__(
        self, backend: Backend, blur: Blur, shape: tuple[int, ...], softness: tuple[float, ...]
    ) -> None:
        layers = [Imaging(backend, one, shape, softness) for one in blur.layers]
        vars(self).update(vars(layers[0]))
        slices = (np.arange(depth) - (depth - shape[0]) // 2 for depth, *_ in self.shapes)
        weights = [shares(np.array(blur.slices), z)[..., None, None] for z in slices]
        self._layers = [
            (layer, [backend.upload(weight) for weight in own])
            for layer, *own in zip(layers, *weights, strict=True)
            if own[-1].any()
        ]
        self._part, self._light = self.uniform(0), backend.xp.empty(shape, np.float32)

    def project(self, specimen: list[Array], out: Array) -> None:
        out[...] = 0
        for layer, weights in self._layers:
            for whole, part, weight in zip(specimen, self._part, weights, strict=True):
                self.backend.xp.multiply(whole, weight, out=part)
            layer.project(self._part, self._light)
            out += self._light

    def trace_back(self, field: Array, out: list[Array]) -> None:
        for whole in out:
            whole[...] = 0
        for layer, weights in self._layers:
            layer.trace_back(field, self._part)
            for whole, part, weight in zip(out, self._part, weights, strict=True):
                part *= weight
                whole += part


def has_haze(kernel: np.ndarray) -> bool:
    return kernel.ndim == 3 and len(kernel) > 1 and max(kernel.shape[1:]) > 2 * WIDE + 1


def softening(width: float) -> np.ndarray:
    """The taps of a Gaussian. Unlike one that is cut off in frequency, it is never negative."""
    reach = math.ceil(3 * width)
    taps = np.exp(-((np.arange(-reach, reach + 1) / max(width, 1e-3)) ** 2) / 2)
    return taps / taps.sum()


def cropped(kernel: np.ndarray, largest: tuple[int, ...]) -> np.ndarray:
    """About its centre. All sizes are odd."""
    cuts = (max(0, n - most) // 2 for n, most in zip(kernel.shape, largest, strict=True))
    return kernel[tuple(slice(cut, n - cut) for cut, n in zip(cuts, kernel.shape, strict=True))]


def _tents(at: np.ndarray) -> np.ndarray:
    """How each pixel's light is shared between the two nearest coarse ones."""
    reach = int(at[-1]) // BIN + 2
    nodes = np.arange(-reach, reach + 1, dtype=np.float32)
    return np.maximum(1 - np.abs(at / BIN - nodes[:, None]), 0)
