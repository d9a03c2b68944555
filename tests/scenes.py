"""Small generated cases, and scores that don't depend on the package."""

import itertools

import numpy as np
from scipy import ndimage, signal
from skimage import data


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
