"""PSFs computed from a microscope's numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ._settings import Settings

STOKES_SHIFT = 0.93  # excitation over emission wavelength, for a typical dye
AIRY_RADII = 6  # the default half-width
DEPTHS_OF_FOCUS = 2.5  # the default half-depth, in distances to the first axial zero
LARGEST_HALF_SIZE = 100  # voxels


@dataclass(frozen=True)
class Acquisition:
    """What is known of how an image was taken. Lengths are in µm, wavelengths in nm."""

    voxel_size: tuple[float | None, float | None, float | None] = (None, None, None)  # Z, Y, X
    na: float | None = None
    refractive_index: float | None = None
    wavelengths: tuple[float | None, ...] = ()  # of emission, for each channel
    relative: bool = False  # whether `voxel_size` has only the right ratios

    def with_settings(self, settings: Settings) -> "Acquisition":
        """What the user says goes before what a file says."""
        voxel, wavelength = settings.voxel_size, settings.wavelength
        return Acquisition(
            self.voxel_size
            if voxel is None
            else (voxel[0] if len(voxel) == 3 else self.voxel_size[0], voxel[-2], voxel[-1]),
            settings.na or self.na,
            settings.refractive_index or self.refractive_index,
            tuple(wavelength or self.wavelengths),
            self.relative and voxel is None,
        )

    def psfs(self, settings: Settings, channels: int, shape: tuple[int, ...]) -> list[np.ndarray]:
        """One for each channel of an image with the spatial `shape`."""
        voxel = [size for size in self.voxel_size[-len(shape) :] if size]
        colours = [
            w for w in self.wavelengths * (channels if len(self.wavelengths) == 1 else 1) if w
        ]
        lacking = {
            "the voxel size": len(voxel) < len(shape) or self.relative,
            "the NA": not self.na,
            "the refractive index": not self.refractive_index,
            f"an emission wavelength for each of the {channels} channels"
            if channels > 1
            else "the emission wavelength": len(colours) != channels,
        }
        if any(lacking.values()):
            names = ", ".join(name for name, lacks in lacking.items() if lacks)
            raise ValueError(f"To compute a PSF, give {names}. The image's metadata doesn't say.")
        return [
            optical_psf(
                voxel,
                self.na or 0,
                colour,
                self.refractive_index or 0,
                confocal=settings.optics == "confocal",
                pinhole=settings.pinhole,
            )
            for colour in colours
        ]


def optical_psf(
    voxel_size: Sequence[float],
    na: float,
    wavelength: float,
    refractive_index: float,
    *,
    confocal: bool = False,
    pinhole: float = 1.0,
    excitation: float | None = None,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """Compute the PSF of an ideal fluorescence microscope.

    It is the vectorial model of Richards and Wolf for unpolarised light, integrated over each
    pixel. The specimen is taken to have the immersion medium's refractive index.

    Parameters
    ----------
    voxel_size : sequence of float
        In µm, as (Z, Y, X), or as (Y, X) for the plane of focus.
    na : float
        The objective's numerical aperture.
    wavelength : float
        Of emission, in nm.
    refractive_index : float
        Of the immersion medium.
    confocal : bool
        Widefield if false.
    pinhole : float
        A confocal pinhole's diameter, in Airy units.
    excitation : float, optional
        A confocal's exciting wavelength in nm. By default 7% below the emission.
    shape : sequence of int, optional
        By default, enough for the core and the brighter rings.

    Returns
    -------
    ndarray
        Centred, and summing to 1.

    Examples
    --------
    >>> optical_psf((0.25, 0.08, 0.08), 1.2, 520, 1.33, shape=(15, 21, 21)).shape
    (15, 21, 21)
    """
    voxel = np.asarray(voxel_size, float)
    if voxel.shape not in ((2,), (3,)) or not ((voxel > 1e-3) & (voxel < 1e3)).all():
        raise ValueError(f"voxel_size is {voxel_size}. Give (Y, X) or (Z, Y, X), in µm.")
    if not 0 < na < refractive_index < 3:
        raise ValueError(
            f"The NA ({na}) must lie between 0 and the refractive index ({refractive_index}). "
            "Air has 1.0, water 1.33 and oil 1.52."
        )
    if not 150 < wavelength < 3000 or not 150 < (excitation or wavelength) < 3000:
        raise ValueError(f"The wavelength is {wavelength}. Give it in nm, such as 520.")
    if not 0 < pinhole <= 20:
        raise ValueError(f"The pinhole is {pinhole}. Give its diameter in Airy units, such as 1.")
    airy = 0.61e-3 * wavelength / na
    if shape is None:
        focus = 1e-3 * wavelength / (refractive_index - np.sqrt(refractive_index**2 - na**2))
        reach = np.array([DEPTHS_OF_FOCUS * focus, AIRY_RADII * airy, AIRY_RADII * airy])
        half = np.ceil(reach[-len(voxel) :] / (2 if confocal else 1) / voxel)
        shape = (2 * np.minimum(half, LARGEST_HALF_SIZE).astype(int) + 1).tolist()
    if len(shape) != len(voxel) or min(shape) < 1:
        raise ValueError(f"shape is {shape}. Give a positive size for each entry of voxel_size.")

    fine = np.minimum(np.ceil(4 * voxel[-2:] / airy).astype(int) | 1, 41)  # samples in a pixel
    y, x = (
        _centred(n * f, step / f) for n, f, step in zip(shape[-2:], fine, voxel[-2:], strict=True)
    )
    z = _centred(shape[0], voxel[0]) if len(voxel) == 3 else np.zeros(1)
    radius = np.hypot(y[:, None], x)
    light = _intensity(z, radius, na, 1e-3 * wavelength, refractive_index)
    if confocal:
        opening = np.clip((pinhole * airy - radius) / (voxel[-1] / fine[-1]) + 0.5, 1e-9, 1)
        light = scipy.signal.fftconvolve(light, opening[None], "same", axes=(1, 2)).clip(0)
        exciting = 1e-3 * (excitation or STOKES_SHIFT * wavelength)
        light *= _intensity(z, radius, na, exciting, refractive_index)
    psf = light.reshape(len(z), shape[-2], fine[0], shape[-1], fine[1]).sum(axis=(2, 4))
    return psf.reshape(shape) / psf.sum()


def _centred(count: int, step: float) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * step


def _intensity(
    z: np.ndarray, radius: np.ndarray, na: float, wavelength: float, index: float
) -> np.ndarray:
    """|I₀|² + 2|I₁|² + |I₂|², on a table of radii and then at each `radius`."""
    k, aperture = 2 * np.pi * index / wavelength, np.arcsin(na / index)
    radii = np.linspace(0, radius.max(), min(4000, 2 + int(50 * radius.max() * na / wavelength)))
    turns = k * (radii[-1] * np.sin(aperture) + np.abs(z).max() * (1 - np.cos(aperture)))
    nodes, weights = scipy.special.roots_legendre(min(2000, 24 + int(turns)))
    angle = (nodes + 1) * aperture / 2
    sin, cos = np.sin(angle), np.cos(angle)
    defocus = np.exp(1j * k * np.outer(z, cos)) * weights * np.sqrt(cos) * sin
    terms = (1 + cos, np.sqrt(2) * sin, 1 - cos)
    table: Any = sum(
        np.abs((defocus * term) @ scipy.special.jv(order, k * np.outer(sin, radii))) ** 2
        for order, term in enumerate(terms)
    )
    return np.array([np.interp(radius, radii, row) for row in table])
