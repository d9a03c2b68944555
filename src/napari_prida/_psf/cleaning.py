"""From a PSF as it was measured or computed to a kernel."""

import numpy as np
from scipy import ndimage

from . import kernels
from .computed import SURROUNDINGS

NOISE_DEVIATIONS = 3.0  # light this far above the noise of a smoothed PSF is real
SYMMETRIC = 0.9  # a kernel this like its own half turn is optical, and is centred on its core
SYMMETRIC_VOLUME = 0.98  # a slightly aberrated one must not be moved by a fraction of a slice


def cleaned(psf: np.ndarray) -> np.ndarray:
    return _centred(_without_background(psf))


def _without_background(psf: np.ndarray) -> np.ndarray:
    """Remove a camera's offset and noise. A computed PSF's faint tails are neither."""
    if min(psf.shape[-2:]) >= 7:
        outer, inner = _rim(psf), _rim(psf[..., 1:-1, 1:-1])
        level, bend = float(np.median(outer)), np.diff(outer, 2, axis=-1)
        noise = float(
            np.sqrt(np.mean(bend[np.abs(bend) <= np.quantile(np.abs(bend), 0.9)] ** 2) / 3.7)
        )
        tolerance = 0.05 * abs(level)
        flat = (
            np.median(np.abs(outer - level)) <= 1.5 * noise + tolerance
            and abs(np.median(inner) - level) <= noise + tolerance
        )
        measured = psf.min() < 0 or level > 4 * noise
        if flat and measured and psf.max() > 1.1 * level:
            psf = _above_noise(psf - level, noise)
    if psf.max() <= 0 or psf.clip(0).sum() < -2 * psf.clip(None, 0).sum():
        raise ValueError("The PSF holds no light. Give one with a bright spot on a dark ground.")
    return psf.clip(0) / psf.clip(0).sum()


def _rim(psf: np.ndarray) -> np.ndarray:
    sides = psf[..., 0, :], psf[..., :, -1], psf[..., -1, ::-1], psf[..., ::-1, 0]
    return np.concatenate(sides, axis=-1)


def _above_noise(psf: np.ndarray, noise: float) -> np.ndarray:
    """Keep the light that is joined to the peak, and a pixel around it."""
    smooth = ndimage.uniform_filter(psf, 3, mode="constant")
    spread = noise / np.sqrt(np.prod(np.minimum(psf.shape, 3)))
    parts = ndimage.label(smooth > NOISE_DEVIATIONS * spread + 1e-9 * psf.max())[0]
    light = ndimage.sum_labels(psf, parts, np.arange(parts.max() + 1))
    light[0] = 0
    if light.max() <= 0 or smooth.max() < 2 * NOISE_DEVIATIONS * spread:
        return 0 * psf
    return psf * (light[parts] > 0.05 * light.max())


def _centred(kernel: np.ndarray) -> np.ndarray:
    """An uneven kernel has no one centre. It keeps the origin that its maker chose, if it can."""
    faint = kernels.FAINT if kernel.ndim == 2 else 0.0  # most of a cone's light is faint
    middle = np.array(kernel.shape) // 2
    core = np.where(kernel > kernel.max() / 4, kernel, 0)
    centre = np.array(ndimage.center_of_mass(core))
    if kernel.ndim == 3:
        peak = np.array(np.unravel_index(kernel.argmax(), kernel.shape))
        if _symmetry(kernel, kernel.max() / 20, centre) < SYMMETRIC_VOLUME:
            centre = middle if kernel[tuple(middle)] > kernel.max() / 2 else peak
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


def fitted(kernel: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Cropped, since light from much further away than the image is long can't be traced back."""
    planes = kernel.reshape(-1, *kernel.shape[-2:])
    in_focus = planes[planes.max(axis=(1, 2)).argmax()]
    if any(width > n for width, n in zip(kernels.widths(in_focus), size[-2:], strict=True)):
        raise ValueError(
            f"The PSF ({'×'.join(map(str, kernel.shape))}) spreads light further than the image "
            f"({'×'.join(map(str, size))} pixels) is wide. Use a larger region, or check that "
            "both have the same pixel size."
        )
    reach = np.add(size, (0, SURROUNDINGS, SURROUNDINGS) if len(size) == 3 else 0)
    return kernels.reframe(kernel, tuple(np.minimum(kernel.shape, 2 * reach - 1)))
