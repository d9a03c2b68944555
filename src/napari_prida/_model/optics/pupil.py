"""The light near a lens's focus, propagated from its pupil. Lengths are in µm.

It is the vectorial model of Richards and Wolf for unpolarised light, with Gibson and Lanni's
path through a specimen of another index, and Zernike terms for the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import fft, special

from ..._backends.threads import share

if TYPE_CHECKING:
    from .optics import Optics

# A pinhole: its transfer at each lateral frequency, and the radius that it spreads light over.
Mask: TypeAlias = tuple[Callable[[np.ndarray], np.ndarray], float]

SIDES = (64, 96, 128, 192, 256, 384)  # of the grids that a plane is computed on
TAILS = 6.0  # wavelengths over the NA: room around the cone for diffraction's rings
GRAZING = 0.995  # of the specimen's index: no light travels at a steeper angle


@dataclass(frozen=True)
class Pupil:
    """The pupil of `optics` whose NA, wavelength and index are known, for light of `wavelength` µm.

    A cone that is too wide for its grid is computed for longer waves, which keeps its shape and
    widens only its finest rings. A `draft` is the side of the largest grid, for a quick trial.
    Its grids don't depend on the aberrations, so that its light is a smooth function of them.
    """

    optics: "Optics"
    wavelength: float
    draft: int = 0
    plate: str = ""  # a STED beam's: a "vortex" gives a doughnut, and a "bottle" darkens the focus

    @cached_property
    def indices(self) -> tuple[float, float]:
        """The refractive indices of the immersion and of the specimen."""
        immersion = self.optics.refractive_index or 1.0
        return immersion, self.optics.specimen_index or immersion

    @cached_property
    def aperture(self) -> float:
        return min((self.optics.na or 0) * (self.optics.fill or 1), GRAZING * self.indices[1])

    @property
    def slope(self) -> float:
        """The slope of the cone's edge: its radius for each µm of defocus."""
        return self.aperture / (self.indices[0] ** 2 - self.aperture**2) ** 0.5

    @property
    def depth_of_focus(self) -> float:
        """The distance to the first axial zero."""
        return self.wavelength / (self.indices[0] - self.aperture / self.slope)

    @property
    def ideal(self) -> bool:
        return not self._path(*self._sines(8)).any()

    @cached_property
    def spread(self) -> float:
        """The radius within which most rays meet, at the best focus."""
        v, u = self._sines(64)
        path = self._path(v, u) + self.focus * self._axial(v, u)
        rays = np.hypot(*np.gradient(path, v[1, 0] - v[0, 0]))
        return float(np.quantile(rays[np.hypot(v, u) < 0.96 * self.aperture], 0.9))

    @cached_property
    def balanced(self) -> tuple[float, float]:
        """Where along Z the wavefront's error is least, and that error in waves (RMS)."""
        v, u = self._sines(64)
        inside = np.hypot(v, u) < self.aperture
        path, axial = self._path(v, u)[inside], self._axial(v, u)[inside]
        z = -float(np.polyfit(axial, path, 1)[0])
        return z, float(np.std(path + z * axial)) / self.wavelength

    @cached_property
    def focus(self) -> float:
        """Where along Z the light is brightest."""
        if self.ideal:
            return 0.0
        v, u = self._sines(64)
        inside, path, axial = np.hypot(v, u) < self.aperture, self._path(v, u), self._axial(v, u)
        balanced, rest = self.balanced
        z = balanced + np.linspace(-1, 1, 41) * self.depth_of_focus * (0.3 + 6 * rest)
        waves = _waves((path + z[:, None, None] * axial) / self.wavelength)
        waves *= inside * axial**-0.5
        near = _waves(np.outer(np.arange(-8, 9) / 8, v) / self.aperture)
        peaks = np.abs(near @ waves @ near.T).max(axis=(1, 2))
        best = int(np.clip(peaks.argmax(), 1, len(z) - 2))
        before, top, after = peaks[best - 1 : best + 2]
        between = np.clip((after - before) / (4 * top - 2 * before - 2 * after + 1e-30), -1, 1)
        return float(z[best] + between * (z[1] - z[0]))

    def light(
        self,
        z: np.ndarray,
        y: np.ndarray,
        x: np.ndarray,
        pixel: tuple[float, float] = (0, 0),
        mask: Mask | None = None,
    ) -> np.ndarray:
        """The intensity at these places, averaged over a `pixel` and through a `mask`.

        Each whole plane holds one unit of light.
        """
        light = np.empty((len(z), len(y), len(x)), np.float32)
        smear = max(pixel) / 2 + (mask[1] if mask else 0)
        for planes, side, wavelength in self._grids(z, max(abs(y[0]), abs(x[0])), smear):
            period = side * wavelength / (4 * self.aperture)
            v, u = self._sines(side // 2)
            fields, path = self._fields(v, u), self._path(v, u) / wavelength
            axial = self._axial(v, u) / wavelength
            intensity = np.empty((len(planes), side, side), np.float32)
            phases = path, axial, z[planes]
            share(_propagate, len(planes), len(fields) * intensity.size, fields, *phases, intensity)
            intensity /= intensity[0].sum()
            if mask:
                frequency = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)) * side / period
                intensity = fft.irfft2(fft.rfft2(intensity) * np.float32(mask[0](frequency)))
            rows, columns = (
                _sampling(*axis, side, period) for axis in zip((y, x), pixel, strict=True)
            )
            light[planes] = rows @ intensity @ columns.T
        return light if mask else np.maximum(light, 0, out=light)

    def _grids(
        self, z: np.ndarray, reach: float, smear: float
    ) -> Iterator[tuple[np.ndarray, int, float]]:
        """Groups of planes, with the side and the wavelength at which no light wraps round."""
        na = min(self.optics.na or 0, GRAZING * self.indices[0])
        resolution, slope = self.wavelength / na, na / (self.indices[0] ** 2 - na**2) ** 0.5
        cone = np.abs(z - self.focus) * slope + smear + TAILS * resolution
        needed = 4 * (cone + np.minimum(reach, cone)) / resolution
        # Where the grid allows it, the faint light beyond the cone is kept too.
        spread = 0 if self.draft else self.spread
        wanted = 4 * (cone + spread + np.minimum(reach, 1.5 * cone + spread)) / resolution
        sides = np.minimum(np.take(SIDES, np.searchsorted(SIDES[:-1], wanted)), self.draft or 999)
        stretches = 1.25 ** np.ceil(np.log(np.maximum(needed / sides, 1)) / np.log(1.25))
        for side, stretch in set(zip(sides.tolist(), stretches.tolist(), strict=True)):
            planes = np.flatnonzero((sides == side) & (stretches == stretch))
            yield planes, side, stretch * self.wavelength

    def _sines(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Index times sine of each ray's angle, along Y and X, on a square around the aperture."""
        line = (2 * np.arange(count) + 1 - count) / count * self.aperture
        return line[:, None], line[None, :]

    def _axial(self, v: np.ndarray, u: np.ndarray, medium: int = 0) -> np.ndarray:
        """Index times cosine."""
        return np.sqrt(self.indices[medium] ** 2 - np.minimum(v * v + u * u, self.aperture**2))

    def _path(self, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        """How much longer each ray's optical path is than in an ideal microscope."""
        optics, place = self.optics, (u + 1j * v) / self.aperture
        square = np.minimum(np.abs(place) ** 2, 1)
        phase = np.zeros(square.shape)
        for pair, polynomial in (
            (optics.astigmatism, 6**0.5 * place**2),
            (optics.coma, 8**0.5 * (3 * square - 2) * place),
            (optics.trefoil, 8**0.5 * place**3),
        ):
            phase += pair[0] * polynomial.real + pair[1] * polynomial.imag if pair else 0
        for order, amount in enumerate(optics.spherical or (), 2):
            phase += amount * (2 * order + 1) ** 0.5 * special.eval_legendre(order, 2 * square - 1)
        mismatch = self._axial(v, u) - self._axial(v, u, medium=1)
        return phase * 1e-3 * optics.wavelength / (2 * np.pi) + (optics.depth or 0) * mismatch

    def _fields(self, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The amplitudes of the five distinct parts of the two polarisations."""
        (immersion, specimen), sine = self.indices, np.hypot(v, u)
        outer, inner = self._axial(v, u), self._axial(v, u, medium=1)
        across = 2 * outer / (outer + inner)  # Fresnel's transmission of s and of p light
        along = 2 * immersion * specimen * outer / (specimen**2 * outer + immersion**2 * inner)
        radial, tilted = along * inner / specimen, along * 2**0.5 / specimen
        turn = (u + 1j * v) ** 2 / sine**2 * (radial - across)
        rim = np.clip((self.aperture - sine) / (u[0, 1] - u[0, 0]) + 0.5, 0, 1)
        rim *= 1 - (self.optics.falloff or 0) * np.minimum(sine / self.aperture, 1) ** 8
        parts = [radial + across, turn.real, turn.imag, tilted * u, tilted * v]
        fields = np.array(parts) * rim / np.sqrt(outer)
        if self.plate == "bottle":  # the inner half of the amplitude is turned over
            inner = np.argsort(sine, axis=None)
            middle = sine.flat[
                inner[np.searchsorted(fields[0].flat[inner].cumsum(), fields[0].sum() / 2)]
            ]
            fields *= np.clip((sine - middle) / (u[0, 1] - u[0, 0]) * 2, -1, 1)
        if self.plate != "vortex":
            return fields.astype(np.float32)
        circular = [fields[0], fields[1] + 1j * fields[2], fields[3] + 1j * fields[4]]
        return (np.array(circular) * (u + 1j * v) / sine).astype(np.complex64)


def _propagate(first: int, last: int, *arrays: np.ndarray) -> None:
    """The intensity in some planes at `z`. The `path` and its `axial` rate are in waves."""
    fields, path, axial, z, intensity = arrays
    for place, out in zip(z[first:last], intensity[first:last], strict=True):
        waves = fft.fft(fields * _waves(path + place * axial), len(out), axis=1)
        parts = fft.fft(waves, len(out), axis=2, overwrite_x=True).view(np.float32)
        squares = np.einsum("fyx,fyx->yx", parts, parts)
        np.add(squares[:, ::2], squares[:, 1::2], out=out)


def _waves(cycles: np.ndarray) -> np.ndarray:
    angle = (2 * np.pi * (cycles - np.round(cycles))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def _sampling(at: np.ndarray, pixel: float, side: int, period: float) -> np.ndarray:
    """The matrix from one period of a band-limited function to its mean in each pixel, per µm."""
    f = np.arange(side // 2 + 1) / period
    weights = fft.irfft(np.sinc(f * pixel) * _waves(-np.outer(at, f)), side)
    return (weights * (np.abs(at) < period / 2)[:, None] * side / period).astype(np.float32)


def disc(cycles: np.ndarray) -> np.ndarray:
    """The transfer of a mean over a disc, at so many cycles in its radius."""
    turn = np.maximum(2 * np.pi * cycles, 1e-9)
    return 2 * special.j1(turn) / turn


def centred(count: int, step: float) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * step
