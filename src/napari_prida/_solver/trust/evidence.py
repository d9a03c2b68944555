"""What can be measured of a kernel on a patch of a plane, without knowing the truth.

The spectrum knows nothing of phase, and nothing of darkness. A wrong kernel that it can't fault
still leaves ripples, overshoots and a smeared histogram when it is removed.
"""

import numpy as np
from scipy import fft, ndimage

from ..._backends import Backend
from ..._backends.cpu.backend import CpuBackend
from ..._progress import Run
from ..._psf import kernels
from ..averaging import box_mean
from ..grid import Grid
from ..noise import Noise
from ..patches import informative_patch
from ..problem import Plane
from ..restoration import admm
from ..spectrum import Scene, Spectrum
from .calibration import Evidence

PATCH = 250**2
RIM, MARGIN = 10, 24  # pixels that are left out, and that the transforms add
SURROUNDINGS = 7  # pixels across


class Examiner:
    """`power` is that of the `noise` in each cell of the `spectrum`."""

    def __init__(self, plane: Plane, spectrum: Spectrum, power: np.ndarray, noise: Noise) -> None:
        self._spectrum, self._power, self._noise = spectrum, power, noise
        self._patch = patch = plane.crop(informative_patch(plane, PATCH))
        self._grid = Grid(CpuBackend(), patch.shape, (MARGIN,) * 2, (1, 1))
        self._blurred = fft.rfft2(self._grid.extend(patch.pixels))
        rim = min(RIM, min(patch.shape) // 4)
        self._inner = tuple(slice(rim, n - rim) for n in patch.shape)
        self._spread = float(patch.pixels.std()) + 1e-12
        self._extremes = np.quantile(box_mean(patch.pixels, 3), [0.01, 0.99])
        down, across = np.gradient(ndimage.gaussian_filter(patch.pixels, 2))
        self._grain = _elongation(down, across, np.ones(1))

    def at_a_glance(self, kernel: np.ndarray) -> tuple[Evidence, Scene]:
        """From the spectrum and a linear restoration."""
        kernel, spectrum = kernels.centred(kernel), self._spectrum
        fit = spectrum.fit(spectrum.response(kernel), self._power)
        scene, transfer = spectrum.scene(fit), self._transfer(kernel)
        damping = admm.with_model_error(self._patch, self._noise).mean / scene.contrast**2
        linear = self._blurred / (
            np.abs(transfer) ** 2 + np.float32(damping) * self._grid.laplacian
        )
        image, coarse = (self._image(linear * transfer.conj(), width) for width in (1, 2))
        mirrored = self._image(linear * transfer, 1)
        low, high = self._extremes
        beyond = min(_size((low - image).clip(0)), _size((image - high).clip(0)))
        y, x = np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2
        return {
            "misfit": np.log(fit.cost / spectrum.chance + 1e-9),
            "overshoot": np.log(beyond / self._spread + 0.01),
            "linear greys": self._greys(image),
            "peaks": np.log(np.mean(_relative_slope(coarse) ** 4) + 1e-9),
            "mirrored": _spread(image) - _spread(mirrored),
            "along the grain": -(_elongation(y, x, kernel) * self._grain.conjugate()).real,
            "raggedness": np.log(
                _size(kernel - ndimage.gaussian_filter(kernel, 1)) ** 2 / _size(kernel) ** 2 + 0.01
            ),
        } | spectrum.oddities(fit), scene

    def by_restoring(self, backend: Backend, kernel: np.ndarray) -> Run[Evidence]:
        """All of that, and what the real restoration shows."""
        (seen, scene), kernel, patch = (
            self.at_a_glance(kernel),
            kernels.centred(kernel),
            self._patch,
        )
        floor = max(admm.dark_background(patch, self._noise), -1e6)
        recipe = admm.plan(patch, kernel, self._noise, scene, floor)
        whole = yield from recipe.restore(backend, patch)
        image = whole[self._inner]
        again = self._image(fft.rfft2(self._grid.extend(whole)) * self._transfer(kernel), 0)
        errors = (patch.pixels[self._inner] - again) / np.sqrt(recipe.noise.variance(again))
        errors *= patch.known[self._inner]
        slope = _slope(image)
        ranges = ndimage.morphological_gradient(image, SURROUNDINGS)
        return seen | {
            "residual": np.log(_size(ndimage.gaussian_filter(errors, 2)) ** 2 + 0.002),
            "ripples": _spread(image),
            "steps": np.log((ranges.mean() + 1e-12) / (slope.mean() + 1e-12)),
            "fineness": np.log(_size(slope) / self._spread + 1e-9),
            "greys": self._greys(image),
        }

    def _transfer(self, kernel: np.ndarray) -> np.ndarray:
        grid = self._grid
        kernel = kernels.reframe(
            kernel, tuple(np.minimum(kernel.shape, np.subtract(grid.shape, 1) | 1))
        )
        return fft.rfft2(kernel.astype(np.float32), grid.shape) * grid.centring(kernel.shape)

    def _image(self, spectrum: np.ndarray, smoothing: float) -> np.ndarray:
        smooth = spectrum * self._grid.blur((smoothing,) * 2)
        return fft.irfft2(smooth, self._grid.shape)[self._inner]

    def _greys(self, image: np.ndarray) -> float:
        """The entropy of its histogram."""
        bins = np.minimum((image - image.min()) / (self._spread / 10), 1e5).astype(int)
        counts = np.bincount(bins.ravel())
        shares = counts[counts > 0] / image.size
        return float(-(shares * np.log(shares)).sum())


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))


def _slope(image: np.ndarray) -> np.ndarray:
    down, across = np.gradient(image)
    return np.sqrt(down * down + across * across)


def _relative_slope(image: np.ndarray) -> np.ndarray:
    return (slope := _slope(image)) / (_size(slope) + 1e-20)


def _spread(image: np.ndarray) -> float:
    """Lower if the gradient is gathered in fewer pixels."""
    return float(np.log(_relative_slope(image) + 0.1).mean())


def _elongation(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> complex:
    """From 0 for a round cloud of points to 1 for a line, at twice the line's angle."""
    moments = (float((weights * one).sum()) for one in (y * y - x * x, 2 * x * y, y * y + x * x))
    straight, oblique, whole = moments
    return complex(straight, oblique) / (whole + 1e-20)
