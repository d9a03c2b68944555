"""PSFs computed from a microscope's numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .kinds import kind_of
from .optics import Optics, check_voxel
from .pupil import Pupil, centred

AIRY_RADII = 6  # the half-width that holds the brighter rings
USUAL_STACK = (65, 65, 65)  # a cone spans this and its surroundings, if no stack is named
SURROUNDINGS = 64  # pixels beside a stack from which light is traced
THIN = 4.0  # times the field and its surroundings: a cone that has spread so far is an even glow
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
        if len(voxel) == 3 and not kind_of(optics).hazy and not details:  # it has no long tails
            shape = [2 * math.ceil(n // 2 / 2) + 1 for n in shape]
    if len(shape) != len(voxel) or min(shape) < 1:
        raise ValueError(f"shape is {shape}. Give a positive size for each entry of voxel_size.")
    psf = psf_of(optics, voxel, shape).astype(float)
    return psf / psf.sum()


def frame_for(optics: Optics, voxel: Sequence[float], stack: Sequence[int]) -> tuple[int, ...]:
    """The shape that holds all the light that can reach an image of the shape `stack`."""
    kind = kind_of(optics)
    pupil = kind.pupil(optics)
    rings = AIRY_RADII * 0.61 * pupil.wavelength / pupil.aperture + pupil.spread
    if len(voxel) == 2:
        reach = np.full(2, rings / (1 if kind.hazy else 2) + abs(optics.defocus or 0) * pupil.slope)
    elif not kind.hazy:
        reach = np.array([kind.depth(optics), rings, rings]) * max(optics.pinhole, 1)
    else:
        slices = math.ceil(min(stack[0] - 1, kind.depth(optics) / voxel[0]))
        spread = THIN * (max(stack[1:]) + SURROUNDINGS) * voxel[-1] / (voxel[0] * pupil.slope)
        slices = min(slices, max(math.ceil(spread), USUAL_STACK[0] - 1))
        cone = np.ceil((rings + slices * voxel[0] * pupil.slope) / np.array(voxel[1:]))
        widest = math.isqrt(MOST_VOXELS // (2 * slices + 1)) // 2
        half = np.minimum(np.minimum(cone, np.add(stack[1:], SURROUNDINGS - 1)), widest)
        return (2 * slices + 1, *(2 * int(n) + 1 for n in half))
    return tuple(2 * min(math.ceil(n), LARGEST_HALF_SIZE) + 1 for n in reach / voxel)


def psf_of(
    optics: Optics, voxel: Sequence[float], shape: Sequence[int], draft: int = 0, shift: float = 0.0
) -> np.ndarray:
    """An upright float32 PSF, centred `shift` µm beyond the best focus. See `Pupil` for `draft`."""
    kind = kind_of(optics)
    z = centred(shape[0], voxel[0]) if len(voxel) == 3 else np.array([optics.defocus or 0], float)
    # An ideal PSF is alike above and below the focus.
    mirrored = len(z) > 1 and kind.pupil(optics).ideal and not (shift or optics.sheet_offset)
    z = z[: -(-len(z) // 2)] if mirrored else z + shift
    psf = kind.light(optics, z, tuple(voxel), tuple(shape), draft)
    if mirrored:
        psf = np.concatenate([psf, psf[: shape[0] // 2][::-1]])
    psf /= psf.sum(dtype=float)
    return psf.reshape(shape)


def core_shift(optics: Optics, voxel: Sequence[float]) -> float:
    """The µm from the brightest plane, which jumps between lobes, to the middle of all those."""
    pupil = Pupil(optics, 1e-3 * optics.wavelength)
    if pupil.ideal:
        return 0.0
    step = pupil.depth_of_focus / 6
    weights = psf_of(optics, (step, *voxel[1:]), (49, 7, 7)).max(axis=(1, 2)).astype(float) ** 4
    return float(np.average(centred(49, step), weights=weights))
