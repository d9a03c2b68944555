"""PSFs computed from a microscope's numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .optics import Optics, check_voxel
from .pupil import Pupil

STOKES_SHIFT, TWO_PHOTONS = 0.93, 1.8  # excitation over emission wavelength, for a typical dye
SECTIONING = ("confocal", "two-photon")  # these pass no haze
SHEET = 3.0  # µm: a light sheet's thickness if none is given
DISK_SPACING = 5.0  # between a spinning disk's pinholes, in their diameters
AIRY_RADII = 6  # the half-width that holds the brighter rings
DEPTHS_OF_FOCUS = 2.5  # a sectioned PSF's half-depth, in distances to the first axial zero
USUAL_STACK = (65, 65, 65)  # a cone spans this and its surroundings, if no stack is named
SURROUNDINGS = 64  # pixels beside a stack from which light is traced
MOST_VOXELS = 32_000_000  # a larger cone loses its faint outskirts, never its depth
LARGEST_HALF_SIZE = 100  # voxels, for a PSF that is no cone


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
    kind: str | None = None,
    **details: Any,
) -> np.ndarray:
    """Compute the PSF of a fluorescence microscope.

    It is the vectorial model of Richards and Wolf for unpolarised light, integrated over each
    pixel.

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
        By default a widefield cone is 129 slices deep and up to 257 pixels wide, which spans
        a stack of 65 slices. For a deeper stack, give twice its depth. Other PSFs get enough
        for the core and the brighter rings.
    kind : str, optional
        Any kind of `Optics`, instead of `confocal`.
    **details
        Other fields of `Optics`, such as `specimen_index`, `depth`, `fill` or `coma`. So
        ``optical_psf(voxel_size, **vars(result.optics))`` computes a fitted PSF again.

    Returns
    -------
    ndarray
        Centred on its brightest plane, and summing to 1.

    Examples
    --------
    >>> optical_psf((0.25, 0.08, 0.08), 1.2, 520, 1.33, shape=(15, 21, 21)).shape
    (15, 21, 21)
    """
    if confocal and kind not in (None, "confocal"):
        raise ValueError(f"kind is {kind!r}, but confocal is set too. Leave confocal out.")
    lens = kind or ("confocal" if confocal else "widefield"), na, wavelength, refractive_index
    optics = Optics(*lens, pinhole=pinhole, excitation=excitation, **details)
    if None in (na, wavelength, refractive_index) or not isinstance(optics.wavelength, float):
        raise ValueError("To compute a PSF, give one NA, wavelength and refractive index.")
    voxel = np.ravel(voxel_size).astype(float).tolist()
    check_voxel(voxel, optics)
    if shape is None:
        shape = frame_for(optics, voxel, USUAL_STACK[-len(voxel) :])
        if len(voxel) == 3 and optics.kind in SECTIONING and not details:  # it has no long tails
            shape = [2 * math.ceil(n // 2 / 2) + 1 for n in shape]
    if len(shape) != len(voxel) or min(shape) < 1:
        raise ValueError(f"shape is {shape}. Give a positive size for each entry of voxel_size.")
    psf = psf_of(optics, voxel, shape).astype(float)
    return psf / psf.sum()


def frame_for(optics: Optics, voxel: Sequence[float], stack: Sequence[int]) -> tuple[int, ...]:
    """The shape that holds all the light that can reach an image of the shape `stack`."""
    pupil = Pupil(optics, 1e-3 * optics.wavelength)
    if optics.kind == "two-photon":
        pupil = Pupil(optics, _exciting(optics))
    rings = AIRY_RADII * 0.61 * pupil.wavelength / pupil.aperture + pupil.spread
    depth = DEPTHS_OF_FOCUS * pupil.depth_of_focus + 2 * pupil.spread / pupil.slope
    if len(voxel) == 2:
        rings /= 2 if optics.kind in SECTIONING else 1
        reach = np.full(2, rings + abs(optics.defocus or 0) * pupil.slope)
    elif optics.kind in SECTIONING:
        reach = np.array([depth, rings, rings]) * max(optics.pinhole, 1)
    else:
        slices = stack[0] - 1
        if optics.kind == "light sheet":
            slices = min(slices, math.ceil(1.5 * (optics.sheet or SHEET) / voxel[0]))
        cone = np.ceil((rings + slices * voxel[0] * pupil.slope) / np.array(voxel[1:]))
        widest = math.isqrt(MOST_VOXELS // (2 * slices + 1)) // 2
        half = np.minimum(np.minimum(cone, np.add(stack[1:], SURROUNDINGS - 1)), widest)
        return (2 * slices + 1, *(2 * int(n) + 1 for n in half))
    return tuple(2 * min(math.ceil(n), LARGEST_HALF_SIZE) + 1 for n in reach / voxel)


def psf_of(
    optics: Optics, voxel: Sequence[float], shape: Sequence[int], draft: int = 0, shift: float = 0.0
) -> np.ndarray:
    """As float32, centred `shift` µm beyond its brightest plane. See `Pupil` for `draft`."""
    emitted = Pupil(optics, 1e-3 * optics.wavelength, draft)
    z = _centred(shape[0], voxel[0]) if len(voxel) == 3 else np.array([optics.defocus or 0], float)
    z += shift
    mirrored = len(z) > 1 and emitted.spread == shift == 0  # an ideal PSF is alike above and below
    z = z[: -(-len(z) // 2)] if mirrored else z
    if optics.kind in ("widefield", "light sheet"):
        y, x = map(_centred, shape[-2:], voxel[-2:])
        psf = emitted.light(emitted.focus + z, y, x, (voxel[-2], voxel[-1]))
        if optics.kind == "light sheet" and len(voxel) == 3:
            psf *= 0.5 ** (2 * z[:, None, None] / (optics.sheet or SHEET)) ** 2
    else:
        # A product of two patterns has finer detail than either, so pixels are subdivided.
        finest = emitted.wavelength / emitted.aperture / 8
        rows, columns = (min(math.ceil(size / finest), 15) for size in voxel[-2:])
        y, x = (
            _centred(shape[-2] * rows, voxel[-2] / rows),
            _centred(shape[-1] * columns, voxel[-1] / columns),
        )
        planes = (
            _scanned(emitted, part, y, x)
            for part in np.array_split(z, 1 + len(z) * y.size * x.size // 2**23)
        )
        psf = np.concatenate(
            [
                one.reshape(-1, shape[-2], rows, shape[-1], columns).sum(axis=(2, 4))
                for one in planes
            ]
        )
    if mirrored:
        psf = np.concatenate([psf, psf[: shape[0] // 2][::-1]])
    psf /= psf.sum(dtype=float)
    return psf.reshape(shape)


def core_shift(optics: Optics, voxel: Sequence[float]) -> float:
    """The µm from the brightest plane, which jumps between lobes, to the middle of all those."""
    pupil = Pupil(optics, 1e-3 * optics.wavelength)
    if not pupil.spread:
        return 0.0
    step = pupil.depth_of_focus / 6
    weights = psf_of(optics, (step, *voxel[1:]), (49, 7, 7)).max(axis=(1, 2)).astype(float) ** 4
    return float(np.average(_centred(49, step), weights=weights))


def _scanned(emitted: Pupil, z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For the microscopes that excite through the objective, a point at a time."""
    optics = emitted.optics
    exciting = Pupil(optics, _exciting(optics), emitted.draft)
    if optics.kind == "two-photon":
        return exciting.light(exciting.focus + z, y, x) ** 2
    z, pinhole = emitted.focus + z, optics.pinhole * 0.61 * emitted.wavelength / (optics.na or 1)
    if optics.kind == "confocal":
        return exciting.light(z, y, x) * emitted.light(z, y, x, pinhole=pinhole)
    # Far from focus, the light of the other pinholes gets through too.
    spacing = 2 * pinhole * DISK_SPACING
    own = exciting.light(z, y, x, pinhole=pinhole)
    near = exciting.light(z, y, x, pinhole=spacing / np.pi**0.5)
    return emitted.light(z, y, x) * (own + np.maximum(spacing**-2 - near, 0))


def _exciting(optics: Optics) -> float:
    usual = TWO_PHOTONS if optics.kind == "two-photon" else STOKES_SHIFT
    return 1e-3 * (optics.excitation or usual * optics.wavelength)


def _centred(count: int, step: float) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * step
