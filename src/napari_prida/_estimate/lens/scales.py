"""How wide and how long each kind of PSF would have to be, to give a stack its power spectrum.

The spectrum is averaged around the Z axis, and modelled as specimen × |OTF|² + noise, smeared by
the stack's own window. The specimen is a power law that is about the same in all directions. This
is quick, and blind to mild aberrations, so it gives the fit its starts.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, optimize, special

from ..._model.image import MaskedImage
from ..._model.noise import Noise
from ..._model.optics.computed import psf_of
from ..._model.optics.fields import shares
from ..._model.optics.kinds import kind_of
from ..._model.optics.microscope import Microscope
from ..._model.optics.optics import Optics
from ..._model.optics.pupil import centred
from ..._model.patches import richest_box

RINGS, FINER = 40, 2  # of the spectrum, and those of the model in each
MOST_SLICES = 64  # the model's cost grows with their square
HIGHEST = 0.5  # cycles per pixel
MOST_SAMPLES = 12  # in one cell: beyond this the specimen's model errs more than chance does
TABLE = (49, 129, 129)  # voxels of the PSFs that a response is taken from
FREQUENCIES = 0.02 * np.sinh(np.linspace(0, np.arcsinh(100), 128))  # in a table, up to 2 cycles
STARTS = (2.5, 8.0)  # pixels in λ/NA
# The usual value and the spread of each number of the model.
USUAL = {
    "exponent": (2.5, 1.2),  # of the specimen's power law
    "knee": (-3.5, 1.5),  # the logarithm of the frequency below which that flattens
    "flatness": (0.0, 0.2),  # the logarithm of how much shorter its structures are along Z
    "softness": (0.6, 0.15),  # in voxels
    "noise": (0.0, 0.4),  # the logarithm of its power, over what was measured
    "pattern": (-2.0, 2.0),  # likewise, of noise that is the same in every slice
    "smoothing": (0.0, 0.05),  # in pixels squared: that of the noise, by interpolation
}
RESOLUTION = (np.log(0.5), 0.4)  # likewise, the logarithm of λ/NA in µm
ELONGATION = (np.log(2.0), 0.35)  # and that of the depth of focus over λ/NA
Z_STEP = 2.5  # in pixels, if nothing says
UNKNOWN_STEP = 4.0  # times the spreads that rest on the step along Z, if that is a guess


@dataclass(frozen=True)
class Scale:
    """λ/NA in pixels, the depth of focus in slices, and the spectrum's cost under them."""

    across: float
    along: float
    cost: float


class StackSpectrum:
    def __init__(self, image: MaskedImage, noise: Noise, stated: Microscope) -> None:
        if len(image.pixels) > MOST_SLICES:
            image = image.crop(richest_box(image, (MOST_SLICES, *image.shape[1:])))
        depth, rows, columns = image.shape
        windows = [np.hanning(n + 2)[1:-1].astype(np.float32) for n in image.shape]
        window = windows[0][:, None, None] * windows[1][:, None] * windows[2]
        mean = np.average(image.pixels, weights=window)
        power = np.abs(fft.rfftn((image.pixels - mean) * window)) ** 2 / np.square(window).sum()
        power = (power + power[-np.arange(depth)])[: depth // 2 + 1] / 2
        radius = np.hypot(fft.fftfreq(rows)[:, None] / image.spacing[1], fft.rfftfreq(columns))
        # A lamp's flicker fills the axis itself, and a scanner's the lines through it.
        used = (radius < HIGHEST) & (np.abs(fft.fftfreq(rows, 1 / rows))[:, None] > 1)
        used[:, :2] = False
        ring = np.unique(
            (RINGS * (radius[used] / HIGHEST) ** 0.6).astype(int), return_inverse=True
        )[1]
        count = np.bincount(ring)
        sums = np.array([np.bincount(ring, slab[used]) for slab in power])
        samples = count / 2  # under the window, neighbours are alike
        self._observed = np.log(sums / count + 1e-30) + 0.5 / (1 + samples)
        self._weights = (samples / (1 + samples / MOST_SAMPLES)) ** 0.5
        self._noise, self._spacing = noise.mean, image.spacing[0] if stated.voxel else Z_STEP
        self._pixel = stated.voxel[-1] if stated.geometry.calibrated else None
        self._usual, self._spreads = np.array([*USUAL.values(), ELONGATION, RESOLUTION]).T
        self._spreads[[2, -2]] *= 1 if stated.voxel else UNKNOWN_STEP

        # The model's finer frequencies, and how the window carries each into the cells.
        self._axial = (np.arange(4 * depth)[:, None] + 0.5) / (4 * depth)
        eighths = 8 * np.arange(len(power))[:, None, None] + np.outer(
            [-1, 1], range(1, 8 * depth, 2)
        )
        leaks = np.abs(fft.fft(windows[0].astype(float), 8 * depth))[eighths % (8 * depth)] ** 2
        self._along = leaks.sum(axis=1) / leaks.sum(axis=(1, 2))[:, None] * 2
        self._constant = self._along[:, :1] / self._along[0, 0]
        edges = 1.1 * HIGHEST * np.linspace(0, 1, FINER * RINGS + 1) ** (1 / 0.6)
        self._lateral, middles = (
            (edges[1:] + edges[:-1]) / 2,
            np.bincount(ring, radius[used]) / count,
        )
        smear = 1 / 3 / (rows * columns) + (middles / RINGS) ** 2
        across = np.exp(-((self._lateral[:, None] - middles) ** 2) / (2 * smear))
        across *= special.i0e(self._lateral[:, None] * middles / smear) * np.diff(edges**2)[:, None]
        self._across = across / across.sum(axis=0)

    def best(self, optics: Optics) -> Scale:
        """The likeliest scale for a PSF with the shape that these optics give."""
        elongation = np.exp(ELONGATION[0]) / self._spacing
        fits = [self._fit(optics, (across, elongation * across), True) for across in STARTS]
        return min(fits, key=lambda scale: scale.cost)

    def at(self, optics: Optics, across: float, along: float) -> Scale:
        return self._fit(optics, (across, along), False)

    def _fit(self, optics: Optics, size: tuple[float, float], free: bool) -> Scale:
        table, count = _response(optics), 1 + len(USUAL)

        @lru_cache(4)
        def response(across: float, along: float) -> np.ndarray:
            rows, columns = self._axial[:, 0] * along, self._lateral * across
            return shares(FREQUENCIES, rows).T @ table @ shares(FREQUENCIES, columns)

        def sizes(point: np.ndarray) -> tuple[float, ...]:
            return tuple(np.exp(point[count:]).tolist()) if free else size

        def errors(point: np.ndarray) -> np.ndarray:
            across, along = sizes(point)
            model = self._model(response(across, along), *point[:count])
            lengths = [along * self._spacing / across, across * (self._pixel or 1)]
            oddness = (np.append(point[1:count], np.log(lengths)) - self._usual) / self._spreads
            misfit = (self._observed - np.log(model)) * self._weights
            return np.append(misfit, oddness if self._pixel else oddness[:-1])

        start = np.array([0, *self._usual[:-2], *(np.log(size) if free else ())])
        for _ in range(3):  # the specimen's level
            start[0] += (errors(start)[: len(self._weights)] / self._weights)[:8].mean()
        reach = np.array([60, *6 * self._spreads[:-2], 2, 2][: len(start)])
        options = {"loss": "soft_l1", "f_scale": 2, "ftol": 2e-3, "max_nfev": 20, "x_scale": reach}
        options["jac"] = lambda point: optimize.approx_fprime(point, errors, 1e-3)
        found = optimize.least_squares(
            errors, start, bounds=(start - reach, start + reach), **options
        )
        across, along = sizes(found.x)
        return Scale(across, along, float(found.cost))

    def _model(self, response: np.ndarray, level: float, *numbers: float) -> np.ndarray:
        exponent, knee, flatness, softness, noise, pattern, smoothing = numbers
        square = self._lateral**2 + (self._axial / self._spacing / np.exp(flatness)) ** 2
        specimen = level - exponent / 2 * np.log((square + np.exp(2 * knee)) / 0.01)
        specimen -= (2 * np.pi * softness) ** 2 * (self._lateral**2 + self._axial**2)
        signal = self._along @ (np.exp(specimen) * response) @ self._across
        colour = np.exp(smoothing * (2 * np.pi) ** 2 * (0.2 - self._lateral**2)) @ self._across
        return signal + self._noise * (np.exp(noise) * colour + np.exp(pattern) * self._constant)


@lru_cache(32)
def _response(optics: Optics) -> np.ndarray:
    """|OTF|² at the `FREQUENCIES`, in cycles for each depth of focus and for each λ/NA."""
    kind = kind_of(optics)
    pupil = kind.pupil(optics)

    def sampled(step: float, shape: tuple[int, ...]) -> np.ndarray:
        pixel = step * pupil.wavelength / pupil.aperture
        side_view = psf_of(optics, (step * pupil.depth_of_focus, pixel, pixel), shape, 128).sum(1)
        side_view *= np.minimum(3 * np.hanning(shape[0] + 2)[1:-1, None], 1)
        z, x = (np.exp(2j * np.pi * np.outer(FREQUENCIES, centred(n, step))) for n in shape[:2])
        return np.abs(z @ side_view @ x.T) ** 2

    if kind.depth(optics) < math.inf:
        return sampled(0.25, (TABLE[0], 65, 65))
    # A cone has no end, so its lowest frequencies come from a coarser and larger PSF.
    fine, coarse = sampled(0.25, TABLE), sampled(1.0, TABLE)
    highest = np.maximum.outer(FREQUENCIES / 2, FREQUENCIES)
    shared = (highest > 0.1) & (highest < 0.2)
    return np.where(highest < 0.15, coarse * fine[shared].sum() / coarse[shared].sum(), fine)
