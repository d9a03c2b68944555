"""A simulated microscope that shares no code with the package, and specimens for it."""

import numpy as np
from scenes import LENS, VOXEL
from scipy import fft, ndimage, signal


def cone(
    wavelength, lens, voxel, slices, side, defocus=0.0, mismatch=None, vortex=False, **aberrations
):
    """Scalar propagation from the pupil, at two samples a pixel.

    Aberrations are in radians. A `mismatch` is the specimen's index and the depth in it, in µm.
    """
    (na, _, index), waves = lens, 1e-3 * wavelength
    v, u = np.meshgrid(*[fft.fftfreq(4 * side, voxel[-1] / 2) * waves] * 2, indexing="ij")
    sine, x, y = np.hypot(u, v), u / na, v / na
    rho, axial = sine / na, np.sqrt(np.maximum(index**2 - sine**2, 0.1))
    zernike = {
        "spherical": 5**0.5 * 6 * (rho**4 - rho**2),
        "coma": 8**0.5 * (3 * rho**2 - 2) * x,
        "astigmatism": 6**0.5 * (x * x - y * y),
        "oblique": 6**0.5 * 2 * x * y,
        "trefoil": 8**0.5 * (x * x - 3 * y * y) * x,
    }
    phase = sum(amount * zernike[name] for name, amount in aberrations.items())
    if mismatch:  # the longer path, less what refocusing takes back
        path = mismatch[1] * np.sqrt(np.maximum(mismatch[0] ** 2 - sine**2, 0))
        focuses = np.linspace(0, 2 * mismatch[1], 400)
        on_axis = np.exp(2j * np.pi * (np.outer(focuses, axial[rho < 1]) - path[rho < 1]) / waves)
        phase += 2 * np.pi * (focuses[abs(on_axis.sum(axis=1)).argmax()] * axial - path) / waves
    phase += vortex * np.arctan2(v, u)
    pupil = np.clip((1 - rho) * na / u[0, 1] + 0.5, 0, 1) * np.exp(1j * phase)
    z = (np.arange(slices) - slices // 2) * voxel[0] + defocus
    waves = pupil * np.exp(2j * np.pi * z[:, None, None] * axial / waves)
    light = fft.fftshift(np.abs(fft.fft2(waves.astype(np.complex64))) ** 2, (1, 2))
    return light[:, side - 1 : 3 * side + 2, side - 1 : 3 * side + 2]


def psf_of(
    kind="widefield", wavelength=None, pinhole=1.0, sheet=(1.2, 0.0), lens=LENS, voxel=VOXEL, **more
):
    """It has `side` + 1 pixels across. A `sheet` is its thickness and its offset, in µm."""
    wavelength = wavelength or lens[1]
    more = {"slices": 41 if len(voxel) == 3 else 1, "side": 64} | more
    light = cone(wavelength, lens, voxel, **more)
    if kind == "two-photon":
        light = cone(1.8 * wavelength, lens, voxel, **more) ** 2
    if kind == "spinning disk":  # a confocal section, and an even share through the other pinholes
        section = psf_of("confocal", wavelength, pinhole, sheet, lens, voxel, **more)
        haze = psf_of("widefield", wavelength, pinhole, sheet, lens, voxel, **more)
        return 0.45 * section + 0.55 * haze
    if kind == "sted":
        doughnut = cone(1.2 * wavelength, lens, voxel, vortex=True, **more)
        spared = 0.04 + 0.96 / (1 + 18 * doughnut / doughnut.max())
    if kind in ("confocal", "sted"):
        radius = pinhole * 0.61e-3 * wavelength / lens[0] / (voxel[-1] / 2)
        opening = np.clip(radius + 0.5 - np.hypot(*np.mgrid[-20:21, -20:21]), 0, 1)
        passed = signal.fftconvolve(light, opening[None], "same", axes=(1, 2)).clip(0)
        light = passed * cone(0.93 * wavelength, lens, voxel, **more)
    if kind == "sted":
        light = light * spared
    if kind == "light sheet":
        z = (np.arange(len(light)) - len(light) // 2) * voxel[0]
        light = light * 0.5 ** (2 * (z[:, None, None] - sheet[1]) / sheet[0]) ** 2
    for axis in (1, 2):
        light = ndimage.convolve1d(light, [1, 2, 1], axis)
    light = light[:, 1::2, 1::2] / light[:, 1::2, 1::2].sum()
    return light if len(voxel) == 3 else light[0]


def spots(shape=(16, 48, 80), share=0.002, seed=0):
    points = np.random.default_rng(seed).random(shape) < share
    points[:3] = points[-3:] = False
    return ndimage.gaussian_filter(1.0 * points, 0.6)


def even_cell(shape=(16, 72, 72)):
    z, y, x = np.indices(shape) / np.reshape(shape, (3, 1, 1, 1)) - 0.5
    return ndimage.gaussian_filter(1.0 * ((z / 0.33) ** 2 + (y * y + x * x) / 0.44**2 < 1), 1)
