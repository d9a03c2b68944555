"""A PSF as the Poisson solver applies it.

A widefield cone is wider than the field, but its outer part is smooth: that *haze* is computed on
a coarse grid, at a sixteenth of the cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from ..._backends import Array, Backend
from ..._backends.operations import BIN
from ..kernels import cropped
from ..photometry import unit_share
from .convolution import Convolution, Operator

WIDE = 40  # pixels from its centre: a volume's kernel that reaches further has haze
HAZE_FROM, HAZE_ONLY = 5, 17  # radii between which the kernel's smooth part passes to the haze
RINGS = 96  # out to this radius, the haze's fine rings are kept too
MARGIN = 20  # pixels of specimen beyond the field, on both sides together, in full detail
APART = 16  # further ones for a plane, so that its opposite sides do not feel each other
BRIGHT = 0.15  # of the peak: so bright a slice of a kernel needs room beyond the field
SURROUND = 32  # further pixels on each side, which send only haze
SLICES_BEYOND = 3  # above and below, in full detail
HAZY_SLICES = 12  # further ones, which send only haze. They also stand in for all that lies beyond


@dataclass(frozen=True, eq=False)
class Blur:
    """A kernel, as the sum of a `core` and of a `haze` with pixels that are BIN times as wide.

    `near` is all of it in the core's frame, over which the light from further out is spread.
    """

    core: np.ndarray
    near: np.ndarray
    haze: np.ndarray | None = None
    layers: tuple["Blur", ...] = ()  # if it changes with depth
    unit_share: float = 1.0
    lean: tuple[int, ...] = (0, 0)  # it sets the grid, so blurs that share a specimen must share it
    margin: int = field(default=MARGIN, kw_only=True)

    @classmethod
    def of(cls, kernel: np.ndarray) -> "Blur":
        kernel = kernel.astype(np.float32).reshape(-1, *kernel.shape[-2:])
        if not has_haze(kernel):
            return cls(kernel, kernel, unit_share=unit_share(kernel), lean=_lean(kernel))
        y, x = (np.arange(n, dtype=np.float32) - n // 2 for n in kernel.shape[1:])
        ramp = np.clip((np.hypot(y[:, None], x) - HAZE_FROM) / (HAZE_ONLY - HAZE_FROM), 0, 1)
        rows, columns = (tents(len(at), BIN, 2) for at in (y, x))
        haze = rows @ (kernel * (ramp * ramp * (3 - 2 * ramp))) @ columns.T
        haze = ndimage.gaussian_filter(haze, (0, 0.6, 0.6), mode="constant")  # else it would alias
        # Going to the coarse grid and back blurs by a tent each way.
        tent = (BIN - np.abs(np.arange(1 - BIN, BIN))) / BIN**3
        rows, columns = (
            ndimage.convolve1d(shares, tent, mode="constant")[:, np.abs(at) <= RINGS]
            for shares, at in ((rows, y), (columns, x))
        )
        near = cropped(kernel, (len(kernel), rows.shape[1], columns.shape[1]))
        core = near - rows.T @ haze @ columns
        further = kernel.sum(axis=(1, 2), dtype=float) - near.sum(axis=(1, 2), dtype=float)
        near = near + (further / near[0].size).astype(np.float32)[:, None, None]
        return cls(core, near, haze, unit_share=unit_share(kernel), lean=_lean(core))

    @property
    def in_focus(self) -> float:
        """The share of the light that the brightest slice holds."""
        return float(self.near.sum(axis=(1, 2), dtype=float).max())

    @property
    def beyond(self) -> int:
        """The specimen's slices above the field, and below it."""
        return min(len(self.core) // 2, SLICES_BEYOND)

    def near_at(self, place: float) -> np.ndarray:
        """`near`, for a point in this slice."""
        return self.near

    def grid_for(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of the specimen and of the transform, for a field of `shape`."""
        depth, *sides = shape
        reach, *reaches = (size // 2 for size in self.core.shape)
        most = [np.inf] * 2 if len(self.core) == 1 else [self.margin + 2 * n for n in self.lean]
        apart = APART * (len(self.core) == 1)
        margins = [*map(min, (2 * r + apart for r in reaches), most)]
        lateral = [next_fast_len(n + m, True) for n, m in zip(sides, margins, strict=True)]
        beyond = self.beyond
        slices = next_fast_len(depth + beyond + min(reach, depth + beyond - 1), True)
        return (depth + 2 * beyond, *lateral), (max(slices, 1), *lateral)

    def seen_from(self, corner: Sequence[int]) -> "Blur":
        """The same blur, for a part of the image that begins at `corner`."""
        return self

    def operator(self, backend: Backend, field: tuple[int, ...], softness: tuple) -> Operator:
        """The specimen is softened by a Gaussian of this standard deviation, in voxels."""
        if self.haze is not None:
            return HazyConvolution(backend, self, self.haze, field, softness)
        specimen, grid = self.grid_for(field)
        return Convolution(backend, self.core, specimen, field, grid, softness)


class HazyConvolution(Convolution):
    def __init__(
        self,
        backend: Backend,
        blur: Blur,
        haze: np.ndarray,
        field: tuple,
        softness: tuple,
    ) -> None:
        specimen, grid = blur.grid_for(field)
        super().__init__(backend, blur.core, specimen, field, grid, softness)
        sides, reach = [(n + 2 * SURROUND) // BIN + 2 for n in specimen[1:]], len(haze) // 2
        spare = (SURROUND + min(self.corner[1:])) // BIN  # light may wrap round as far as the field
        spans = zip(sides, haze.shape[1:], strict=True)
        lateral = [n + max(0, min(k // 2, n - spare) - spare) for n, k in spans]
        far = max(min(reach - self.corner[0], HAZY_SLICES), 0)
        lit = field[0] + self.corner[0] + far
        coarse, seen = (specimen[0] + 2 * far, *sides), (field[0], *sides)
        room = lit + min(reach, lit - 1), *lateral
        self._haze = Convolution(backend, haze, coarse, seen, room, (softness[0], 0, 0))
        self.shapes.append(coarse)
        self._sources, self._seen = (backend.xp.zeros(n, np.float32) for n in (coarse, seen))
        self._field_corner = SURROUND + self.corner[1], SURROUND + self.corner[2]
        first, near = SURROUND // BIN, slice(far, far + specimen[0])
        self._near = np.s_[..., near, :, :]
        self._covered = (..., near, *(slice(first, first + n // BIN + 1) for n in specimen[1:]))

    @property
    def form(self) -> tuple:
        return super().form + self._haze.form

    def stacked(self, operators: Sequence[Any]) -> Convolution:
        batch: Any = super().stacked(operators)
        batch._haze = self._haze.stacked([operator._haze for operator in operators])
        batch._sources, batch._seen = (
            self.backend.xp.stack([array] * len(operators)) for array in (self._sources, self._seen)
        )
        return batch

    def forward(self, specimen: list[Array], out: Array) -> None:
        super().forward(specimen, out)
        self._sources[...] = specimen[1]
        self.backend.coarsen(specimen[0], self._sources[self._near], (SURROUND, SURROUND))
        self._haze.forward([self._sources], self._seen)
        self.backend.interpolate(self._seen, out, self._field_corner)

    def adjoint(self, light: Array, out: list[Array]) -> None:
        super().adjoint(light, out)
        self._seen[...] = 0
        self.backend.coarsen(light, self._seen, self._field_corner)
        self._haze.adjoint(self._seen, out[1:])
        self.backend.interpolate(out[1][self._near], out[0], (SURROUND, SURROUND))
        out[1][self._covered] = 0

    def uniform(self, level: float) -> list[Array]:
        specimen = super().uniform(level)
        specimen[1][self._covered] = 0
        return specimen


def has_haze(kernel: np.ndarray) -> bool:
    return kernel.ndim == 3 and len(kernel) > 1 and max(kernel.shape[1:]) > 2 * WIDE + 1


def _lean(core: np.ndarray) -> tuple[int, ...]:
    """How far along Y and X the kernel's bright slices lie from its middle, if it is skewed."""
    planes = core.reshape(len(core), -1)
    bright = planes[planes.max(axis=1) > BRIGHT * planes.max()]
    peaks = np.array(np.unravel_index(bright.argmax(axis=1), core.shape[1:])).T
    first, last = (peaks[end] - np.array(core.shape[1:]) // 2 for end in (0, -1))
    return tuple(np.where(first * last < 0, np.minimum(abs(first), abs(last)), 0).tolist())


def tents(size: int, width: int, spare: int) -> np.ndarray:
    """How each pixel's light is shared between the two nearest of some that have this `width`."""
    reach, at = size // 2 // width + spare, np.arange(size, dtype=np.float32) - size // 2
    nodes = np.arange(-reach, reach + 1, dtype=np.float32)
    return np.maximum(1 - np.abs(at / width - nodes[:, None]), 0)
