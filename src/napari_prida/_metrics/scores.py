"""PSNR, SSIM and NRMSE, after alignment."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from skimage import metrics

from .._model.intensity import fill_missing
from .._pipeline.image.axes import Layout, reorder
from .._pipeline.image.frames import as_array
from .._pipeline.image.regions import spatial_mask
from .._pipeline.memory import check_memory
from .alignment import find_shift, shifted, still_known

WINDOW = 7  # pixels: scikit-image's, for SSIM
BYTES_PER_PIXEL, BYTES_PER_FRAME_PIXEL = 50, 130


@dataclass(frozen=True)
class Comparison:
    """How near an image is to its reference.

    Attributes
    ----------
    psnr : float
        In dB, with `data_range` as the peak.
    ssim : float
        The mean structural similarity, in windows of 7 pixels.
    nrmse : float
        The error's root mean square over the reference's.
    shift : tuple of float
        The pixels by which the image was moved onto the reference, along each spatial axis.
    scale, offset : float
        What was scored is ``scale * image + offset``.
    data_range : float
        The peak for `psnr` and `ssim`.
    """

    psnr: float
    ssim: float
    nrmse: float
    shift: tuple[float, ...]
    scale: float
    offset: float
    data_range: float


@dataclass(frozen=True, eq=False)
class Scored:
    """The maps have the image's axes without colour, and NaN where nothing was scored."""

    comparison: Comparison
    difference: np.ndarray
    similarity: np.ndarray


def compare(
    image: ArrayLike,
    reference: ArrayLike,
    *,
    axes: str | None = None,
    mask: ArrayLike | None = None,
    align: bool = True,
    match_intensity: bool = False,
    data_range: float | None = None,
) -> Comparison:
    """Score an image against its ground truth.

    When no shift is found, the scores are scikit-image's for the same `data_range`.

    Parameters
    ----------
    image, reference : array_like
        Of one shape, and in the same intensity units. Pixels that are not finite are left out.
    axes, mask
        As for `deblur`. Channels and frames are scored together, and share one shift.
    align : bool
        First move the image onto the reference, to a fraction of a pixel and by up to a quarter
        of its size. Only the overlap is scored.
    match_intensity : bool
        First fit the image's gain and offset to the reference.
    data_range : float, optional
        By default the reference's maximum minus its minimum, within `mask`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from skimage import data
    >>> compare(data.camera()[2:, :-3], data.camera()[:-2, 3:]).shift
    (2.0, -3.0)
    """
    return score(image, reference, axes, mask, align, match_intensity, data_range).comparison


def score(
    image: Any,
    reference: Any,
    axes: str | None,
    mask: ArrayLike | None,
    align: bool,
    match_intensity: bool,
    data_range: float | None,
) -> Scored:
    image, reference = as_array(image), as_array(reference)
    if tuple(image.shape) != tuple(reference.shape):
        raise ValueError(
            f"The image has shape {image.shape} and the reference {reference.shape}. Crop them "
            "to the same field, or use the Compare widget, which matches layers by position."
        )
    if data_range is not None and not (isinstance(data_range, Real) and 0 < data_range < math.inf):
        raise ValueError(f"data_range is {data_range!r}. Give a finite number above 0.")
    layout = Layout.of(image.shape, axes)
    sides = tuple(map(layout.size, layout.solved))
    check_memory(
        BYTES_PER_PIXEL * math.prod(layout.shape) + BYTES_PER_FRAME_PIXEL * math.prod(sides)
    )
    ours, truth = (_frames(array, layout) for array in (image, reference))
    known, wanted = np.isfinite(ours), np.isfinite(truth)
    fill_missing(truth, wanted)
    fill_missing(ours, known)
    if mask is not None:
        wanted &= spatial_mask(np.asarray(mask), layout, sides)
    peak = float(data_range or range_of(truth[wanted]))

    shift = np.zeros(len(sides))
    if align:
        shift = find_shift(ours.mean(axis=0), truth.mean(axis=0), (known & wanted).any(axis=0))
    ours, valid = shifted(ours, shift), wanted & still_known(known, shift)
    if not valid.any():
        raise ValueError("They have no finite pixel in common. Pick a region that both cover.")
    scale, offset = _line(ours[valid], truth[valid]) if match_intensity else (1.0, 0.0)
    ours = scale * ours + offset
    error, (similarity, ssim) = ours - truth, _similarity(ours, truth, valid, peak)
    square = float(np.mean(error[valid] ** 2))
    moves = dict(zip(layout.solved, shift.tolist(), strict=True))
    comparison = Comparison(
        psnr=10 * math.log10(peak**2 / square) if square else math.inf,
        ssim=ssim,
        nrmse=math.sqrt(square / (float(np.mean(truth[valid] ** 2)) or math.nan)),
        shift=tuple(moves.get(letter, 0.0) for letter in layout.spatial),
        scale=scale,
        offset=offset,
        data_range=peak,
    )
    return Scored(comparison, *(_map(array, valid, layout) for array in (error, similarity)))


def range_of(reference: np.ndarray) -> float:
    values = reference[np.isfinite(reference)]
    if not values.size or values.min() == values.max():
        raise ValueError(
            "The reference is constant where it is compared, so scores mean nothing. Pick a "
            "reference, or a region, with some structure."
        )
    return float(values.max()) - float(values.min())


def kernel_similarity(kernel: np.ndarray, truth: np.ndarray) -> float:
    """The cosine between two kernels at the best shift, in quarter pixels: 1 if they are alike."""
    kernel, truth = np.asarray(kernel, float), np.asarray(truth, float)
    ndim = max(kernel.ndim, truth.ndim)
    kernel, truth = (k.reshape((1,) * (ndim - k.ndim) + k.shape) for k in (kernel, truth))
    overlaps = np.pad(scipy.signal.correlate(kernel, truth), 1)
    peak = np.array(np.unravel_index(overlaps.argmax(), overlaps.shape))
    around = np.indices((5,) * ndim).reshape(ndim, -1) / 4 - 0.5 + peak[:, None]
    best = scipy.ndimage.map_coordinates(overlaps, around, order=5).max()
    return min(1.0, float(best / np.linalg.norm(kernel) / np.linalg.norm(truth)))


def _frames(array: Any, layout: Layout) -> np.ndarray:
    """A copy as (frame and colour, *spatial), without alpha."""
    pixels = np.asarray(array[(slice(None),) * len(layout.shape)])
    frames = reorder(pixels, layout.axes, "S" + layout.outer + layout.solved)[: layout.colours]
    return frames.astype(float, order="C").reshape(-1, *frames.shape[-len(layout.solved) :])


def _map(values: np.ndarray, valid: np.ndarray, layout: Layout) -> np.ndarray:
    letters = layout.outer + layout.solved
    colours = np.where(valid, values, np.nan).reshape(-1, *map(layout.size, letters))
    return reorder(colours.mean(axis=0).astype(np.float32), letters, layout.axes.replace("S", ""))


def _line(ours: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    scale = float(np.mean((ours - ours.mean()) * (truth - truth.mean())) / (ours.var() or np.inf))
    return scale, float(truth.mean() - scale * ours.mean())


def _similarity(
    ours: np.ndarray, truth: np.ndarray, valid: np.ndarray, peak: float
) -> tuple[np.ndarray, float]:
    """The map, and its mean over wholly valid windows. A thin stack goes plane by plane."""
    if min(ours.shape[-2:]) < WINDOW:
        raise ValueError(f"SSIM needs at least {WINDOW}×{WINDOW} pixels. Pick a larger region.")
    sides = ours.shape[1:] if min(ours.shape[1:]) >= WINDOW else ours.shape[-2:]
    pairs = zip(ours.reshape(-1, *sides), truth.reshape(-1, *sides), strict=True)
    maps = [metrics.structural_similarity(*pair, data_range=peak, full=True)[1] for pair in pairs]
    similarity, axes = np.reshape(maps, ours.shape), range(-len(sides), 0)
    whole = scipy.ndimage.minimum_filter(valid, WINDOW, mode="constant", axes=tuple(axes))
    return similarity, float(similarity[whole if whole.any() else valid].mean())
