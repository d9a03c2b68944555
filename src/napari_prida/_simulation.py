"""Blurring sharp images the way a microscope and its camera would."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy import ndimage, special

from ._estimate.description import fwhm
from ._estimate.varying.shapes import shape_of
from ._model.intensity import fill_missing
from ._model.operators.field import reblurred
from ._model.optics.computed import psf_of
from ._model.optics.fields import KernelGrid, shares
from ._model.optics.optics import Optics
from ._pipeline.given_psf import kernels_from
from ._pipeline.image.axes import Layout, reorder
from ._pipeline.memory import check_memory
from ._progress import Progress, Run

BLURS = ("Gaussian", "defocus", "Airy", "motion", "aberrated")
VARIATIONS = ("none", "tilt", "curvature", "astigmatism", "depth")
NODES, LAYERS = 9, 5  # kernels along a side of the field, and through the depth
LENS = Optics("widefield", 1.2, 520, 1.333)
FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in standard deviations
AIRY_HALF_MAXIMUM = 1.6163  # the phase at which (2·J₁(x)/x)² is a half
REACH = {"Gaussian": 1.6, "defocus": 0.5, "Airy": 3.2}  # in sizes: Airy's third dark ring
FINE = 5  # samples across a pixel
BYTES_PER_PIXEL = 50


@dataclass(frozen=True)
class Simulation:
    """`size` is a full width at half maximum, or a motion's extent; `depth` the same along Z.

    The brightest sharp pixel collects `photons`, and 0 means no noise at all.
    """

    blur: str = "defocus"
    size: float = 7.0
    depth: float = 0.0
    photons: float = 2000.0
    read_noise: float = 2.0
    seed: int = 0
    variation: str = "none"

    def kernel(self, strength: float = 1.0) -> np.ndarray:
        """The kernel, or the centre's if it varies. `strength` scales it, or its aberrations."""
        if self.blur == "aberrated":
            return _aberrated_kernel(self.size, self.depth, self.seed, strength)
        if self.blur == "motion":
            flat = shake_kernel(round(self.size) + 2 | 1, self.seed)
        else:
            flat = _round_kernel(self.blur, self.size)
        if not self.depth:
            return flat
        along = _round_kernel("Gaussian", strength * self.depth).sum(axis=0)
        return along[:, None, None] * flat

    def expose(self, sharp: np.ndarray, kernel: np.ndarray, along: list[int]) -> np.ndarray:
        """The blurred, noisy image in the units of `sharp`. The rest is as for `blur`."""
        known, pixels = np.isfinite(sharp), sharp.astype(float)
        fill_missing(pixels[None], known[None])
        light, dark = self._light(pixels, kernel, along), min(0.0, pixels.min())
        if self.photons and pixels.max() > dark:
            rng, photon = np.random.default_rng(self.seed), (pixels.max() - dark) / self.photons
            counts = rng.poisson((light - dark).clip(0) / photon)
            light = (counts + rng.normal(0, self.read_noise, light.shape)) * photon + dark
        return np.where(known, light, sharp).astype(np.float32)

    def _light(self, pixels: np.ndarray, kernel: np.ndarray, along: list[int]) -> np.ndarray:
        if self.variation == "none":
            return blur(pixels, kernel, along)
        if self.variation == "depth":
            return self._through_the_depth(pixels, kernel, along)
        if sum(n > 1 for n in kernel.shape) > 2:
            raise ValueError("Only a flat blur can vary over the field. Set its depth to 0.")
        plane = along[-2:]
        lines = [np.linspace(0, pixels.shape[dim] - 1, NODES) for dim in plane]
        shape = shape_of("", kernel.reshape([kernel.shape[dim] for dim in plane]))
        places = np.indices((NODES, NODES)).reshape(2, -1).T / (NODES // 2) - 1
        each = [shape.kernel(shape.size * _stretch(self.variation, *place)) for place in places]
        grid, frames = KernelGrid.of(lines[0], lines[1], each), np.moveaxis(pixels, plane, (-2, -1))
        light = [reblurred(frame, grid) for frame in frames.reshape(-1, *frames.shape[-2:])]
        return np.moveaxis(np.reshape(light, frames.shape), (-2, -1), plane)

    def _through_the_depth(
        self, pixels: np.ndarray, kernel: np.ndarray, along: list[int]
    ) -> np.ndarray:
        if len(along) < 3 or not self.depth:
            raise ValueError("To vary with depth, a blur needs a stack and a depth above 0.")
        z, strengths = along[0], np.linspace(0.4, 1.6, LAYERS)
        slices = np.arange(pixels.shape[z])
        light = np.zeros(pixels.shape, np.float32)
        for strength, share in zip(
            strengths, shares(np.linspace(0, slices[-1], LAYERS), slices), strict=True
        ):
            others = [dim for dim in range(kernel.ndim) if dim not in along]
            weight = share.reshape(-1, *[1] * (pixels.ndim - z - 1))
            light += blur(pixels * weight, np.expand_dims(self.kernel(strength), others), along)
        return light

    def run(self, data: Any, axes: str, psf: Any = None) -> Run[tuple[np.ndarray, np.ndarray]]:
        """The blurred image, and its kernel with the image's `axes`. A `psf` overrules `blur`."""
        yield Progress(0, "Blurring")
        layout = Layout.of(tuple(data.shape), axes)
        check_memory(BYTES_PER_PIXEL * math.prod(layout.shape), "Crop the layer")
        if psf is None:
            kernel = self.kernel()
            kernel = reorder(kernel, "ZYX"[-kernel.ndim :], axes)
        else:
            flat = Layout.of(layout.shape, axes, planes=np.ndim(psf) == 2)
            prepared = yield from kernels_from(psf, flat, tuple(map(flat.size, flat.solved)))
            each = [kernel.kernel for kernel in prepared]
            frame = np.max([kernel.shape for kernel in each], axis=0)
            alike = [np.pad(kernel, ((frame - kernel.shape) // 2)[:, None]) for kernel in each]
            kernel = reorder(np.array(alike), "C" + flat.solved, axes)
        pixels = np.asarray(data[(slice(None),) * len(axes)])
        along = [dim for dim, letter in enumerate(axes) if letter in "ZYX"]
        blurred = self.expose(pixels, kernel, along)
        if layout.size("S") == 4:
            np.moveaxis(blurred, axes.index("S"), 0)[3] = pixels.take(3, axes.index("S"))
        return blurred, kernel / kernel.sum(axis=tuple(along), keepdims=True)


def shake_kernel(size: int, seed: int = 0) -> np.ndarray:
    """The trace of a smooth random movement, centred in a square of `size` pixels."""
    velocity = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=(2, 600)), 50)
    path = velocity.cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    return _trace(path * (size // 2 - 1) / np.abs(path).max(), size)


def blur(sharp: np.ndarray, kernel: np.ndarray, along: list[int] | None = None) -> np.ndarray:
    """Convolve, with the scene mirrored beyond the border. `kernel` has `sharp`'s axes.

    Axes that are not in `along`, such as channels, are matched and not blurred.
    """
    spread = [k if along is None or dim in along else 1 for dim, k in enumerate(kernel.shape)]
    axes = [dim for dim, size in enumerate(spread) if size > 1]
    padded = np.pad(sharp, [(k // 2, (k - 1) // 2) for k in spread], "symmetric")
    return scipy.signal.fftconvolve(padded, kernel, "valid", axes or along).astype(np.float32)


def _stretch(variation: str, y: float, x: float) -> np.ndarray:
    """The blur's size over the centre's, at a place that runs from -1 to 1. See `Shape`."""
    if variation == "astigmatism":
        radial = 0.45 * complex(x, y) ** 2 / max(math.hypot(y, x), 1e-9)
        return np.array([1 + abs(radial), radial.real, radial.imag])
    return np.array(
        [1 + 0.6 * x + 0.25 * y if variation == "tilt" else 1 + 0.7 * (x * x + y * y), 0, 0]
    )


def _aberrated_kernel(size: float, depth: float, seed: int, strength: float) -> np.ndarray:
    """A widefield PSF, whose widths would be these if it had no aberration."""
    along, across = fwhm(LENS, 3)
    voxel = (along / (depth or 1), across / size, across / size)[0 if depth else 1 :]
    terms = np.random.default_rng(seed).normal(0, 0.4, (2, 2)).tolist()
    lens = replace(LENS, astigmatism=terms[0], coma=terms[1], spherical=0.6 * strength)
    shape = [2 * math.ceil(reach) + 1 for reach in (4 * depth, 7 * size, 7 * size)[-len(voxel) :]]
    return psf_of(lens, voxel, shape).astype(float)


def _round_kernel(name: str, size: float) -> np.ndarray:
    side = 2 * math.ceil(REACH[name] * size) + 1
    along = (np.arange(side * FINE) - side * FINE // 2) / FINE / size
    radius = np.maximum(np.hypot(along[:, None], along), 1e-9)
    if name == "Gaussian":
        light = np.exp(-((FWHM * radius) ** 2) / 2)
    elif name == "Airy":
        light = (special.j1(2 * AIRY_HALF_MAXIMUM * radius) / radius) ** 2
    else:
        light = radius < 0.5
    return light.reshape(side, FINE, side, FINE).sum(axis=(1, 3)) / light.sum()


def _trace(path: np.ndarray, size: int) -> np.ndarray:
    """Spread each point of a path linearly over its four nearest pixels."""
    distance = np.abs(np.arange(size) - size // 2 - path[..., None])
    rows, columns = np.maximum(1 - distance, 0)
    kernel = rows.T @ columns
    return kernel / kernel.sum()
