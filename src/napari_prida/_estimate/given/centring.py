"""Where a PSF's origin lies."""

import numpy as np
from scipy import ndimage

from ..._model import kernels
from ..._model.averaging import quantile, sorted_sample

SYMMETRIC = 0.9  # a kernel this like its own half turn is optical, and is centred on its core
SYMMETRIC_VOLUME = 0.98  # a slightly aberrated one must not be moved by a fraction of a slice
# Slices. A lens is often brightest beside its focal plane, and slices are too coarse to shift well.
IN_ITS_SLICE = 0.45


def unwrapped(psf: np.ndarray) -> np.ndarray | None:
    """The PSF centred, if it is stored as FFT code does: with its peak at the first entry."""
    light, axes = np.nan_to_num(psf), []
    light = light - quantile(sorted_sample(light.ravel()), 0.5)
    for axis, size in enumerate(psf.shape):
        profile = light.max(axis=tuple({0, 1, 2} - {axis}))
        peak, middle = int(profile.argmax()), profile[size // 2]
        at_an_end = min(peak, size - peak) <= size // 8 and middle < profile[peak] / 2
        ends = sorted((profile[0], profile[-1]))
        joins = ends[0] > middle + 0.02 * profile[peak] and ends[1] > profile[peak] / 4
        if size > 4 and at_an_end and joins:
            axes.append(axis)
    if not axes:
        return None
    whole = np.fft.fftshift(psf, axes)
    # A trace that touches two borders is whole as it is, and would be torn apart.
    parts = [
        ndimage.label(version > light.max() / 50, np.ones((3, 3, 3)))[1]
        for version in (light, np.fft.fftshift(light, axes))
    ]
    return whole if parts[1] < parts[0] else None


def centred(kernel: np.ndarray) -> np.ndarray:
    """An uneven kernel has no one centre. It keeps the origin that its maker chose, if it can."""
    faint = kernels.FAINT if kernel.ndim == 2 else 0.0  # most of a cone's light is faint
    middle = np.array(kernel.shape) // 2
    core = np.where(kernel > kernel.max() / 4, kernel, 0)
    centre = np.array(ndimage.center_of_mass(core))
    if kernel.ndim == 3:
        peak = np.array(np.unravel_index(kernel.argmax(), kernel.shape))
        if _symmetry(kernel, kernel.max() / 20, centre) < SYMMETRIC_VOLUME:
            centre = middle if kernel[tuple(middle)] > kernel.max() / 2 else peak
        elif len(kernel) % 2 and abs(centre[0] - middle[0]) < IN_ITS_SLICE:
            centre[0] = middle[0]
    elif _symmetry(kernel, kernel.max() / 4, centre) < SYMMETRIC:
        lit = np.argwhere(kernel > kernel.max() / 20)
        if (lit.min(axis=0) <= middle).all() and (middle <= lit.max(axis=0)).all():
            centre = middle
    return kernels.centred(kernel, centre, faint)


def _symmetry(kernel: np.ndarray, least: float, centre: np.ndarray) -> float:
    """The cosine between the light above `least` and its own half turn."""
    (box,) = ndimage.find_objects((kernel > least).view(np.uint8))
    core = np.pad(np.where(kernel[box] > least, kernel[box], 0), 2)
    centre = centre - [span.start - 2 for span in box]
    turned = ndimage.affine_transform(
        core, -np.eye(core.ndim), 2 * centre, order=1, mode="grid-constant"
    )
    return float(np.vdot(core, turned) / (np.linalg.norm(core) * np.linalg.norm(turned) + 1e-30))
