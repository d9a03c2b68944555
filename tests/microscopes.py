"""A simulated microscope that shares no code with the package, and specimens for it."""

import numpy as np
from scenes import LENS, VOXEL
from scipy import fft, ndimage, signal


def cone(wavelength=LENS[1], spherical=0.0, coma=0.0, slices=41, side=64, voxel=VOXEL):
    """Scalar propagation from the pupil, at two samples a pixel. Aberrations are in radians."""
    (na, _, index), waves = LENS, 1e-3 * wavelength
    v, u = np.meshgrid(*[fft.fftfreq(4 * side, voxel[1] / 2) * waves] * 2, indexing="ij")
    rho, axial = np.hypot(u, v) / na, np.sqrt(np.maximum(index**2 - u * u - v * v, 0.1))
    phase = spherical * 5**0.5 * 6 * (rho**4 - rho**2) + coma * 8**0.5 * (3 * rho**2 - 2) * u / na
    pupil = np.clip((1 - rho) * na / u[0, 1] + 0.5, 0, 1) * np.exp(1j * phase)
    z = (np.arange(slices) - slices // 2) * voxel[0]
    waves = pupil * np.exp(2j * np.pi * z[:, None, None] * axial / waves)
    light = fft.fftshift(np.abs(fft.fft2(waves.astype(np.complex64))) ** 2, (1, 2))
    return light[:, side - 1 : 3 * side + 2, side - 1 : 3 * side + 2]


def psf_of(kind="widefield", wavelength=LENS[1], pinhole=1.0, sheet=(1.2, 0.0), **lens):
    """A `sheet` is its thickness and its offset, in µm."""
    light = cone(wavelength, **lens)
    if kind == "confocal":
        radius = pinhole * 0.61e-3 * wavelength / LENS[0] / (VOXEL[1] / 2)
        opening = np.clip(radius + 0.5 - np.hypot(*np.mgrid[-20:21, -20:21]), 0, 1)
        passed = signal.fftconvolve(light, opening[None], "same", axes=(1, 2)).clip(0)
        light = passed * cone(0.93 * wavelength, **lens)
    if kind == "light sheet":
        z = (np.arange(len(light)) - len(light) // 2) * VOXEL[0]
        light = light * 0.5 ** (2 * (z[:, None, None] - sheet[1]) / sheet[0]) ** 2
    for axis in (1, 2):
        light = ndimage.convolve1d(light, [1, 2, 1], axis)
    return (light := light[:, 1::2, 1::2]) / light.sum()


def spots(shape=(16, 48, 80), share=0.002, seed=0):
    points = np.random.default_rng(seed).random(shape) < share
    points[:3] = points[-3:] = False
    return ndimage.gaussian_filter(1.0 * points, 0.6)


def even_cell(shape=(16, 72, 72)):
    z, y, x = np.indices(shape) / np.reshape(shape, (3, 1, 1, 1)) - 0.5
    return ndimage.gaussian_filter(1.0 * ((z / 0.33) ** 2 + (y * y + x * x) / 0.44**2 < 1), 1)
