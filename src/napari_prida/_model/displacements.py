"""The `move` of the equation: where each slice and row of a recording lies, and each frame."""

import cmath
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .boxes import Box, box_shape, corner_of

SPLINE_REACH = 6  # pixels that a cubic spline draws on


@dataclass(frozen=True, eq=False)
class Subpixel:
    """How far the light was displaced, by at most half a pixel.

    Each slice moved `down` as a whole, and each of its rows moved `across`.
    """

    down: np.ndarray  # (z, 1, 1)
    across: np.ndarray  # (z, y, 1)

    def crop(self, box: Box) -> "Subpixel":
        slices, rows, _ = (slice(None), *box)[-3:]
        return Subpixel(self.down[slices], self.across[slices, rows])

    def undone(self, pixels: np.ndarray) -> np.ndarray:
        """The pixels moved back in Fourier space, which leaves white noise as it is."""
        planes = pixels.reshape(-1, *pixels.shape[-2:])
        for axis, by in (2, self.across), (1, self.down):
            if by.any():
                size = planes.shape[axis]
                spectrum = fft.rfft(
                    np.concatenate([planes, np.flip(planes, axis)], axis), axis=axis
                )
                f = fft.rfftfreq(2 * size).astype(np.float32).reshape(-1, *[1] * (2 - axis))
                spectrum *= np.exp(2j * np.pi * by.astype(np.float32) * f)
                planes = fft.irfft(spectrum, axis=axis).take(range(size), axis)
        return planes.reshape(pixels.shape)


@dataclass(frozen=True)
class Move:
    """Where a channel or a frame recorded what belongs at (z, y, x).

    That is slice z + `depth`, and in the complex plane `factor` · (x + iy) + `offset`.
    """

    depth: float = 0.0
    factor: complex = 1
    offset: complex = 0

    @classmethod
    def by(cls, shift: np.ndarray, factor: complex = 1, centre: complex = 0) -> "Move":
        """A shift along (Z,) Y and X at the `centre`, about which it magnifies and turns."""
        depth, y, x = (0.0, *map(float, shift))[-3:]
        return cls(depth, complex(factor), complex(x, y) + centre * (1 - factor))

    def shift_at(self, centre: complex) -> np.ndarray:
        shift = (self.factor - 1) * centre + self.offset
        return np.array([self.depth, shift.imag, shift.real])

    @property
    def degrees(self) -> float:
        return float(np.degrees(cmath.phase(self.factor)))

    def after(self, first: "Move") -> "Move":
        offset = self.factor * first.offset + self.offset
        return Move(self.depth + first.depth, self.factor * first.factor, offset)

    def inverse(self) -> "Move":
        return Move(-self.depth, 1 / self.factor, -self.offset / self.factor)

    def source(self, box: Box, shape: tuple[int, ...]) -> Box:
        """The part of a recording of this `shape` that `box` is made from. It is never empty."""
        slices, rows, columns = (slice(0, 1), *box)[-3:]
        corners = np.add.outer([columns.start, columns.stop], [1j * rows.start, 1j * rows.stop])
        corners = self.factor * corners + self.offset
        ends = np.add([slices.start, slices.stop], self.depth), corners.imag, corners.real
        starts = (int(end.min()) - SPLINE_REACH for end in ends[-len(shape) :])
        stops = (int(end.max()) + SPLINE_REACH for end in ends[-len(shape) :])
        return tuple(
            slice(min(max(start, 0), size - 1), min(max(stop, 1), size))
            for start, stop, size in zip(starts, stops, shape, strict=True)
        )

    def undone(self, pixels: np.ndarray, source: Box, box: Box, background: float) -> np.ndarray:
        """The `box`, from the `pixels` of its `source`. Each object keeps its light.

        What was not recorded gets the `background`, and missing pixels stay missing.
        """
        missing = ~np.isfinite(pixels)
        light = np.where(missing, 0, pixels - np.float32(background))
        moved = self._resampled(light, source, box, 3)
        moved = moved * np.float32(abs(self.factor) ** 2) + np.float32(background)
        if missing.any():
            moved[self._resampled(missing, source, box, 0) > 0] = np.nan
        return moved

    def _resampled(self, values: np.ndarray, source: Box, box: Box, order: int) -> np.ndarray:
        (z, y, x), (top, first, left) = ((0, *corner_of(b))[-3:] for b in (box, source))
        planes = values.reshape(-1, *values.shape[-2:]).astype(np.float32)
        count, *sides = (1, *box_shape(box))[-3:]
        places = np.arange(count) + z + self.depth - top
        if self.depth % 1:
            shares = [
                ndimage.map_coordinates(unit, [places], order=order, mode="nearest")
                for unit in np.eye(len(planes), dtype=np.float32)
            ]
            chosen = np.tensordot(shares, planes, (0, 0))
        else:
            chosen = planes.take(places.astype(int), 0, mode="clip")
        a, start = self.factor, self.factor * complex(x, y) + self.offset - complex(left, first)
        at = a * np.add.outer(1j * np.arange(sides[0]), np.arange(sides[1])) + start
        inside = [
            np.abs(place - (size - 1) / 2) <= size / 2
            for place, size in zip((places, at.imag, at.real), planes.shape, strict=True)
        ]
        matrix, moved = [[a.real, a.imag], [-a.imag, a.real]], np.zeros((count, *sides), np.float32)
        for number in np.flatnonzero(inside[0]):
            geometry = matrix, (start.imag, start.real), tuple(sides)
            ndimage.affine_transform(chosen[number], *geometry, moved[number], order, "nearest")
        return (moved * (inside[1] & inside[2])).reshape(box_shape(box))
