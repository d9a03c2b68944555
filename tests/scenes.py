"""Small generated cases, and scores that don't depend on the package."""

import itertools

import numpy as np
from scipy import ndimage, signal
from skimage import data

VOXEL, LENS = (0.3, 0.12, 0.12), (1.1, 560, 1.33)  # µm; the NA, the wavelength and the index


def photograph(side=128):
    return data.camera()[90 : 90 + side, 190 : 190 + side].astype(np.float32) / 255


def mosaic(side=128):
    """Overlapping flat discs: edges in every direction."""
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:side, :side]
    image = np.full((side, side), 0.5, np.float32)
    for row, column, size, grey in rng.random((side**2 // 250, 4)):
        image[np.hypot(y - row * side, x - column * side) < 5 + 12 * size] = 0.1 + 0.8 * grey
    return image


def fibres(side=160):
    """Faint and bright filaments on black, as in fluorescence."""
    rng = np.random.default_rng(1)
    image = np.zeros((side, side), np.float32)
    for _ in range(side // 4):
        heading = rng.uniform(0, 7) + rng.normal(0, 0.03, 300).cumsum()
        path = rng.uniform(0, side, (2, 1)) + 0.3 * np.array(
            [np.sin(heading), np.cos(heading)]
        ).cumsum(1)
        np.add.at(image, tuple(path.astype(int) % side), rng.uniform(0.2, 1))
    image = ndimage.gaussian_filter(image, 0.6)
    return image / image.max()


def gaussian(*widths, size=21):
    axes = np.meshgrid(*[np.arange(size) - (size - 1) / 2] * len(widths), indexing="ij")
    kernel = np.exp(-sum((a / w) ** 2 for a, w in zip(axes, widths, strict=True)) / 2)
    return kernel / kernel.sum()


def disc(radius):
    y, x = np.mgrid[-10:11, -10:11]
    kernel = np.clip(radius + 0.5 - np.hypot(y, x), 0, 1)
    return kernel / kernel.sum()


def photons(sharp, kernel, peak=1000):
    """Shot noise, in the units of `sharp`."""
    light = ndimage.convolve(sharp, kernel, mode="reflect").clip(0) * peak
    return (np.random.default_rng(0).poisson(light) / peak).astype(np.float32)


def hook():
    """A kernel that looks different when it is mirrored, turned or transposed."""
    kernel = np.zeros((9, 9))
    kernel[3, 1:7] = 1
    kernel[3:8, 6] = 1
    kernel[3, 1] = 2
    return kernel / kernel.sum()


def blurred(sharp, kernel, noise=0.002):
    image = ndimage.convolve(sharp, kernel / kernel.sum(), mode="reflect")
    return (image + np.random.default_rng(0).normal(0, noise, image.shape)).astype(np.float32)


def psnr(image, sharp, reach=0, border=8):
    """At the best shift of up to `reach` pixels, in half-pixel steps."""
    core = (slice(border, -border),) * 2
    shifts = itertools.product(np.arange(-reach, reach + 0.1, 0.5), repeat=2)
    moved = (ndimage.shift(image, shift, order=1) for shift in shifts)
    return -10 * np.log10(min(np.mean((m - sharp)[core] ** 2) for m in moved))


def likeness(kernel, other):
    """The cosine between two kernels, at the best shift."""
    return signal.correlate(kernel, other).max() / np.linalg.norm(kernel) / np.linalg.norm(other)


def beads(shape=(24, 72, 72), count=40):
    """Balls: a small z-stack with structure along every axis."""
    rng = np.random.default_rng(2)
    stack, grid = np.zeros(shape, np.float32), np.indices(shape)
    for *centre, size, light in rng.random((count, len(shape) + 2)):
        offsets = grid.T - np.multiply(centre, shape)
        stack[1.5 + 3 * size > np.linalg.norm(offsets, axis=-1).T] = 0.3 + 0.7 * light
    return stack


def gain(restored, blurred, sharp):
    """In dB, with nothing shifted."""
    return 10 * np.log10(np.mean((blurred - sharp) ** 2) / np.mean((restored - sharp) ** 2))


def recorded(scene, psf, peak):
    """A camera's counts, with an offset of 100 and read noise; and the scene in those units."""
    rng, light = np.random.default_rng(0), signal.fftconvolve(scene, psf, "same").clip(0)
    counts = rng.poisson(light * peak / light.max()) + rng.normal(100, 1.5, light.shape)
    return counts.round().astype(np.uint16), scene * peak / light.max() + 100


def bead_field(psf, places, side=128, peak=3000):
    """Points at (y, x) in the middle slice, recorded on an uneven background."""
    shape = (*psf.shape[:-2], side, side)
    point = np.zeros(shape)
    point[tuple(n // 2 for n in shape)] = 1
    one = np.fft.fftn(signal.fftconvolve(point, psf / psf.max(), "same"))
    steps = [(0,) * (psf.ndim - 2) + (y - side // 2, x - side // 2) for y, x in places]
    light = np.fft.ifftn(sum((ndimage.fourier_shift(one, step) for step in steps), 0 * one)).real
    light = peak * light.clip(0) + np.linspace(100, 140, side)
    return np.random.default_rng(0).poisson(light).astype(np.uint16)
