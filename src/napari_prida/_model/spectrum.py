"""The judge between kernels: how well each explains the image's power spectrum.

The spectrum is modelled as scene × |OTF|² + noise. The scene is a power law, with its own
strength in each direction, so that parallel lines in a specimen don't pass for motion blur.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse

from .._backends import host
from . import kernels
from .averaging import quantile
from .image import MaskedImage
from .operators.grid import frequencies

LOWEST_FREQUENCY = 0.012  # cycles per pixel: below, shading and the window dominate
HIGHEST_FREQUENCY = 0.6
HIGHEST_JUDGED = 0.36  # finer detail says more about the camera and aliasing than about blur
RINGS = 110  # per unit of √frequency: enough to resolve a defocus disc's zeros
MOST_SAMPLES = 30  # in one cell: beyond this the scene model errs more than chance does
TAILS = 6  # Student's degrees of freedom, so that a periodic specimen's peaks are outliers
DIRECTION_SPREAD = 0.8  # of the scene's log power between directions
# Typical value and spread of: the power law's exponent in 2-D, the softness of an in-focus
# image at 0.25 cycles per pixel, and the flattening at scales beyond the objects' size.
SCENE = np.array([(2.0, 0.1), (0.7, 0.12), (0.3, 0.15)])
VOLUME_SCENE = (2.5, 0.45)  # the first two in 3-D: between filaments and solid bodies
BUMPS = (0.035, 0.05, 0.07, 0.1)  # where objects of one size may pile up power
BUMP_SPREAD = 0.3
NOISE_SPREAD = 0.5
TAPER = 12  # pixels of window at each end, at least: a steeper one leaks, and hides a wide blur


@dataclass(frozen=True)
class Fit:
    """`cost` is a negative log probability."""

    cost: float
    parameters: np.ndarray


class _Table(NamedTuple):
    """The `cells` that a fit uses, in a row for each direction, and their `arrays` for it.

    The `low` ones have `excess` times a typical scene's power.
    """

    cells: np.ndarray
    arrays: tuple
    low: np.ndarray
    excess: np.ndarray


class Spectrum:
    """An image's periodogram, averaged in cells of frequency and direction."""

    def __init__(self, image: MaskedImage, coarse: bool = False) -> None:
        power, self._shape = periodogram(image)
        self._slices = len(image.pixels)
        axes = np.broadcast_arrays(*frequencies(self._shape))
        radius = np.sqrt(sum(f * f for f in axes))
        self._used = (radius > LOWEST_FREQUENCY) & (radius < HIGHEST_FREQUENCY)
        *axial, fy, fx = (f[self._used] for f in axes)
        radius, lateral = radius[self._used], np.hypot(fy, fx)
        sectors, rings = (
            (4, RINGS // 2) if axial else (12, 2 * RINGS // 3) if coarse else (24, RINGS)
        )
        direction = np.round(np.arctan2(fy, fx) / np.pi * sectors).astype(int) % sectors
        if axial:
            tilt = np.arctan2(np.abs(axial[0]), lateral)
            direction += sectors * np.round(tilt / np.pi * 24).astype(int)
        key = direction * rings + (np.sqrt(radius) * rings).astype(int)
        present = np.flatnonzero(np.bincount(key))
        self._cell = np.searchsorted(present, key)
        self._count = np.bincount(self._cell).astype(float)
        self.power = self._average(power[self._used]) + 1e-30
        self.radius, self.lateral = self._average(radius), self._average(lateral)
        self.axial = self._average(np.abs(axial[0])) if axial else 0 * self.radius
        self.angle = present // rings % sectors * np.pi / sectors
        self._judged = np.flatnonzero(self.radius < HIGHEST_JUDGED)
        self._weight = self._count / (1 + self._count / MOST_SAMPLES)
        # What chance alone makes a perfect model cost.
        self.chance = float((self._weight / self._count)[self._judged].sum()) / 2
        self._direction = np.unique(present // rings, return_inverse=True)[1]
        self._shapes, self._typical, self._precision = self._scene_model(len(axes))
        self._tables: dict[bool, _Table] = {}

    def response(self, kernel: np.ndarray) -> np.ndarray:
        """|OTF|² in each cell."""
        return self._average(kernels.response(kernel, self._shape)[self._used])

    def slab_response(self, kernel: np.ndarray) -> np.ndarray:
        """|OTF|² of a kernel that is deeper than the volume, whose window smears it along Z."""
        size, window = fft.next_fast_len(2 * len(kernel), True), _window(self._slices - 1)
        apart = fft.fftfreq(self._shape[0])[:, None] - fft.fftfreq(size)
        leaks = np.abs(np.exp(2j * np.pi * apart[..., None] * np.arange(len(window))) @ window) ** 2
        leaks = (leaks / leaks.sum(axis=1, keepdims=True)).astype(np.float32)
        fine = kernels.response(kernel, (size, *self._shape[1:]))
        return self._average(np.tensordot(leaks, fine, 1)[self._used])

    def fit(
        self,
        response: np.ndarray,
        noise: np.ndarray,
        start: Fit | None = None,
        *,
        finest: bool = False,
    ) -> Fit:
        """Fit the scene, and the scale of the `noise` spectrum, by Gauss-Newton steps.

        The `finest` frequencies count only on request, to tell one kind of noise from another.
        """
        if finest not in self._tables:
            self._tables[finest] = self._table(
                np.arange(len(self.power)) if finest else self._judged
            )
        table, response = self._tables[finest], response + 1e-12
        parameters = (self._typical if start is None else start.parameters).copy()
        if start is None:
            ratios = np.sort(table.excess / response[table.low])
            parameters[: len(table.cells)] = np.log(quantile(ratios, 0.5))
        model = (
            np.log(array[table.cells].astype(np.float32) + 1e-36) for array in (response, noise)
        )
        prior, steps = (self._typical, self._precision), 8 if start is None else 3
        cost = host().fit_scene((*table.arrays, *model), TAILS, *prior, parameters, steps)
        return Fit(cost, parameters)

    def errors(self, fit: Fit, response: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The errors of the cells and the scene's parameters. Half their squares are the cost."""
        error = self._error(fit, response, noise)[0]
        cells = np.sign(error) * np.sqrt(TAILS * np.log1p(self._weight * error**2 / TAILS))
        oddness = (fit.parameters - self._typical) @ np.linalg.cholesky(self._precision)
        return np.append(cells[self._judged], oddness)

    def gradient(self, fit: Fit, response: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The gradient of a fit's cost in the `response`."""
        error, share = self._error(fit, response, noise)
        influence = self._weight * error / (1 + self._weight * error**2 / TAILS)
        return -influence * share * (self.radius < HIGHEST_JUDGED)

    def sampling(self, side: int) -> sparse.csr_array:
        """The matrix from a square real FFT's values to their mean in each cell."""
        y, x = (side * f[self._used] for f in np.broadcast_arrays(*frequencies(self._shape)))
        row, column = np.floor(y) + np.array([[[0]], [[1]]]), np.floor(x) + np.array([[0], [1]])
        shares = (1 - np.abs(y - row)) * (1 - np.abs(x - column)) / self._count[self._cell]
        places = row % side * (side // 2 + 1) + np.minimum(column, side // 2)
        entries = shares.ravel(), (np.tile(self._cell, 4), places.astype(int).ravel())
        return sparse.csr_array(entries, (len(self._count), side * (side // 2 + 1)))

    def contrast(self, fit: Fit) -> float:
        """The scene's typical gradient, at middling frequencies, where blur and noise are mild."""
        power = _scene_power(self._shapes, self._direction, fit.parameters)
        gradient = power * (2 * np.pi * self.radius) ** 2
        middling = self._count * np.exp(-(np.log(self.radius / 0.08) ** 2) * 2) / self.radius**2
        return max(float(np.average(gradient, weights=middling)) ** 0.5, 1e-4)

    def disagreement(
        self, others: Sequence["Spectrum"], responses: np.ndarray, noises: np.ndarray
    ) -> float:
        """The cost if this and `others` of its shape all show one scene, whatever that is like."""
        observed = np.log([spectrum.power for spectrum in (self, *others)]) + 0.5 / self._count
        light, noises = responses + 1e-12, noises[:, None]
        excess = np.maximum(np.exp(observed) - noises, 0.1 * noises)
        light = light * (excess * light).sum(axis=0) / (light**2).sum(axis=0)
        for axis in (0, 1) * 5:  # each cell's level, and each spectrum's
            share = light / (light + noises)
            error = observed - np.log(light + noises)
            weight = self._weight * share / (1 + self._weight * error**2 / TAILS)
            sums = [(weight * term).sum(axis, keepdims=True) for term in (error, share)]
            light *= np.exp(np.clip(sums[0] / (sums[1] + 1e-3), -1, 1))
        surprise = self._weight * (observed - np.log(light + noises)) ** 2 / TAILS
        return float(TAILS * np.log1p(surprise[:, self._judged]).sum() / 2)

    def oddities(self, fit: Fit) -> np.ndarray:
        """What the scene would have to be like: how uneven its directions, and then its shapes."""
        directions = self._direction.max() + 1
        unevenness = np.log(fit.parameters[:directions].std() + 0.1)
        return np.r_[unevenness, fit.parameters[directions:]]

    def _error(self, fit: Fit, response: np.ndarray, noise: np.ndarray) -> tuple:
        """Each cell's error in log power, and the derivative of its log model in the response."""
        scene = _scene_power(self._shapes, self._direction, fit.parameters)
        total = scene * (response + 1e-12) + noise * np.exp(fit.parameters[-1])
        return np.log(self.power / total) + 0.5 / self._count, scene / total

    def _average(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, values) / self._count

    def _table(self, cells: np.ndarray) -> _Table:
        direction = self._direction[cells]  # they are sorted by it
        column = np.arange(len(cells)) - np.searchsorted(direction, direction)
        # Rows of whole vectors of 8 are fitted faster.
        rows = np.zeros((self._direction.max() + 1, (column.max() | 7) + 1), np.intp)
        weight = np.zeros(rows.shape, np.float32)
        rows[direction, column], weight[direction, column] = cells, self._weight[cells]
        observed = np.log(self.power) + 0.5 / self._count  # a log of a mean is biased low
        power, shapes = (np.take(array, rows, -1) for array in (observed, self._shapes[:-1]))
        low = cells[self.radius[cells] <= max(0.06, np.quantile(self.radius[cells], 0.1))]
        excess = self.power / _scene_power(self._shapes, self._direction, self._typical)
        return _Table(
            rows, (np.float32(power), weight, (*shapes.astype(np.float32),)), low, excess[low]
        )

    def _scene_model(self, ndim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log scene: a parameter for each direction and shape. The last scales the noise."""
        f, directions = self.radius, self._direction.max() + 1
        shapes = [-np.log(f / 0.1), -((f / 0.25) ** 2), -np.log1p((0.04 / f) ** 2)]
        bumps = [np.exp(-((np.log(f / at) / 0.35) ** 2) / 2) for at in BUMPS]
        typical = np.concatenate([np.zeros(directions), SCENE[:, 0], np.zeros(len(BUMPS) + 1)])
        if ndim == 3:
            typical[directions : directions + 2] = VOLUME_SCENE
        spread = [DIRECTION_SPREAD] * directions, SCENE[:, 1], [BUMP_SPREAD] * len(BUMPS)
        precision = np.diag(np.concatenate([*spread, [NOISE_SPREAD]]) ** -2.0)
        precision[:directions, :directions] -= (1 - 1e-6) / directions / DIRECTION_SPREAD**2
        return np.array([*shapes, *bumps, 0 * f]), typical, precision


class KernelCost:
    """The cost of square kernels that differ little from one to the next, and its gradient."""

    def __init__(self, spectrum: Spectrum, noise: np.ndarray, side: int) -> None:
        self._spectrum, self._noise, self._side = spectrum, noise, side
        self._sampling = spectrum.sampling(2 * side)
        self._last: Fit | None = None

    def __call__(self, kernel: np.ndarray) -> tuple[float, np.ndarray]:
        transfer = fft.rfft2(kernel, (2 * self._side,) * 2)
        response = self._sampling @ np.square(np.abs(transfer)).ravel()
        self._last = self._spectrum.fit(response, self._noise, self._last)
        gradient = self._spectrum.gradient(self._last, response, self._noise) @ self._sampling
        transfer *= gradient.reshape(transfer.shape)
        transfer[:, [0, -1]] *= 2  # the other columns stand for their mirror images too
        return self._last.cost, fft.irfft2(transfer, norm="forward")[: self._side, : self._side]


# BLAS would share this product out, and its spinning threads make it ten times slower when busy.
def _scene_power(shapes: np.ndarray, direction: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    return np.exp(parameters[direction] + np.einsum("p,pc", parameters[-len(shapes) :], shapes))


def _window(size: int) -> np.ndarray:
    """Tukey's. scipy.signal is slow to import."""
    inwards = np.minimum(np.arange(size) + 1, size - np.arange(size)) / (size + 1)
    return np.sin(np.pi / 2 * np.minimum(inwards / np.clip(TAPER / size, 0.15, 0.5), 1)) ** 2


def window_over(image: MaskedImage) -> np.ndarray:
    """It lacks the last voxel along each axis, as a slope does."""
    corner = (slice(-1),) * image.pixels.ndim
    window: np.ndarray = np.ones(image.pixels[corner].shape, np.float32)
    # Stand-ins for single pixels disturb the spectrum less than holes in the window would.
    if not image.known.all() and not (known := ndimage.grey_closing(image.known, 3)).all():
        known = ndimage.minimum_filter(known, 3)[corner]
        soft = ndimage.uniform_filter(known.astype(np.float32), 9)
        window *= (2 * soft - 1).clip(0) * known + 1e-6
    for axis in range(window.ndim):
        lines = np.moveaxis(window, axis, -1)
        lines *= _window(lines.shape[-1])
    return window


def periodogram(image: MaskedImage) -> tuple[np.ndarray, tuple[int, ...]]:
    """Power at each frequency, scaled so that white noise shows its variance; and the FFT's shape.

    It is taken of the gradient, under a window, or the strong low frequencies would leak over
    the weak high ones.
    """
    window = window_over(image)
    shape = tuple(fft.next_fast_len(size - 1, True) for size in image.shape)
    power = np.zeros((*shape[:-1], shape[-1] // 2 + 1), np.float32)
    for axis in range(window.ndim):
        slope = np.diff(image.pixels, axis=axis)[tuple(map(slice, window.shape))]
        slope -= (slope * window).sum() / window.sum()
        power += np.abs(fft.rfftn(slope * window, shape)) ** 2
    gain = sum(4 * np.sin(np.pi * f) ** 2 for f in frequencies(shape))
    return power / (np.maximum(gain, 1e-12) * np.square(window).sum()), shape
