"""Measuring, centring and resizing kernels, on the host."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from .._backends import host

FAINT = 1e-5  # entries below this share of the peak count as empty
GAUSSIAN_HALF_MAXIMUM = (0.1195, 0.8805)  # the quantiles at which a Gaussian has half its height


def no_blur(ndim: int) -> np.ndarray:
    return np.ones((1,) * ndim)


def in_focus(kernel: np.ndarray) -> np.ndarray:
    """The slice that holds a kernel's brightest voxel."""
    slices = kernel.reshape(-1, *kernel.shape[-2:])
    return slices[slices.max(axis=(1, 2)).argmax()]


def spans(kernel: np.ndarray, shares: tuple[float, float]) -> list[float]:
    """Along each axis, the pixels between two quantiles of the light."""
    found = []
    for axis, size in enumerate(kernel.shape):
        profile = kernel.sum(axis=tuple({*range(kernel.ndim)} - {axis}))
        light = np.concatenate([[0], profile.cumsum() / profile.sum()])
        low, high = np.interp(shares, light, np.arange(size + 1))
        found.append(float(high - low))
    return found


def widths(kernel: np.ndarray) -> tuple[float, ...]:
    """Along each axis, the span that holds the middle 76% of the light: a Gaussian's FWHM."""
    own = 0.762  # one pixel's
    return tuple(max(span**2 - own**2, 0) ** 0.5 for span in spans(kernel, GAUSSIAN_HALF_MAXIMUM))


def reframe(
    kernel: np.ndarray, shape: tuple[int, ...], centre: np.ndarray | None = None
) -> np.ndarray:
    """Crop or pad to `shape` around the entry nearest `centre`, and normalise."""
    middle = np.array(kernel.shape) // 2 if centre is None else np.round(centre).astype(int)
    corner = middle - np.array(shape) // 2
    first, last = np.maximum(corner, 0), np.minimum(corner + shape, kernel.shape)
    framed = np.zeros(shape, kernel.dtype)
    framed[tuple(map(slice, first - corner, last - corner))] = kernel[
        tuple(map(slice, first, last))
    ]
    framed /= framed.sum(dtype=float)
    return framed


def stacked(kernels: Sequence[np.ndarray], margin: int = 0) -> np.ndarray:
    """The kernels in one frame that holds them all, along a new first axis."""
    frame = tuple(np.max([kernel.shape for kernel in kernels], axis=0) + 2 * margin)
    return np.array([reframe(kernel, frame) for kernel in kernels])


def cropped(kernel: np.ndarray, largest: Sequence[int]) -> np.ndarray:
    """A view of a kernel's middle. All sizes are odd."""
    cuts = (max(0, n - most) // 2 for n, most in zip(kernel.shape, largest, strict=True))
    return kernel[tuple(slice(cut, n - cut) for cut, n in zip(cuts, kernel.shape, strict=True))]


def reach(kernel: np.ndarray, centre: np.ndarray, faint: float = FAINT) -> np.ndarray:
    """How far the light extends from `centre` along each axis."""
    (box,) = ndimage.find_objects((kernel > faint * kernel.max()).view(np.uint8))
    return np.abs(np.array([(span.start, span.stop - 1) for span in box]).T - centre).max(axis=0)


def centred(
    kernel: np.ndarray, centre: np.ndarray | None = None, faint: float = FAINT
) -> np.ndarray:
    """The smallest odd frame with `centre`, by default the centroid, in its middle.

    The last fraction of a pixel is taken up only if that costs no sharpness.
    """
    centre = np.array(ndimage.center_of_mass(kernel)) if centre is None else centre
    rest = centre - np.round(centre)
    shape = 2 * reach(kernel, np.round(centre), faint).astype(int) + 1
    kernel = reframe(kernel, tuple(shape), centre)
    if np.abs(rest).max() < 0.05:
        return kernel
    moved = np.pad(kernel, [(int(size > 1),) * 2 for size in shape])
    for size, by in zip(moved.shape, rest, strict=True):  # each axis in turn ends up last
        shifting = ndimage.shift(np.eye(size), (0, -by), order=5, mode="grid-constant")
        moved = np.tensordot(moved, shifting, (0, 0))
    if moved.clip(None, 0).sum() < -0.01:
        return kernel
    return moved.clip(0) / moved.clip(0).sum()


def magnified(kernel: np.ndarray, zoom: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Enlarge about the centroid, into the middle of a frame of `shape`."""
    offset = np.array(ndimage.center_of_mass(kernel)) - np.array(shape) // 2 / zoom
    grown = ndimage.affine_transform(
        kernel, np.diag(1 / zoom), offset, shape, order=1, mode="grid-constant"
    )
    return grown / grown.sum()


def resized(kernel: np.ndarray, zooms: Sequence[float]) -> np.ndarray:
    """The kernel stretched about its middle along each axis. Each pixel gathers its light."""
    for size, zoom in zip(kernel.shape, zooms, strict=True):  # each axis in turn ends up last
        reach = math.ceil(size * zoom / 2 - 0.5)
        old, new = (
            (np.arange(size + 1) - size / 2) * zoom,
            np.arange(-reach, reach + 2)[:, None] - 0.5,
        )
        shares = (np.minimum(old[1:], new[1:]) - np.maximum(old[:-1], new[:-1])).clip(0)
        kernel = np.tensordot(kernel, shares.astype(kernel.dtype), (0, 1))
    return kernel / kernel.sum()


def spill(kernel: np.ndarray, frame: tuple[int, ...]) -> float:
    """The share of the light that lies on or beyond the lateral border of `frame`."""
    spare = [
        max(0, (n - f) // 2 + (f > 2)) for n, f in zip(kernel.shape[-2:], frame[-2:], strict=True)
    ]
    inner = kernel[
        ..., spare[0] : kernel.shape[-2] - spare[0], spare[1] : kernel.shape[-1] - spare[1]
    ]
    return float(1 - inner.sum() / kernel.sum())


def folded(kernel: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The kernel from its first corner on, wrapped round the `grid`."""
    for axis, size in enumerate(grid):
        lines = kernel.swapaxes(0, axis)
        total = np.zeros_like(lines, np.float32, shape=(size, *lines.shape[1:]))
        for first in range(0, len(lines), size):
            total[: len(lines) - first] += lines[first : first + size]
        kernel = total.swapaxes(0, axis)
    return np.ascontiguousarray(kernel)


def response(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """|OTF|² at the frequencies of a real FFT of `shape`, which may be smaller than the kernel."""
    wrapped = folded(kernel, tuple(np.minimum(kernel.shape, shape)))
    fast = all(n == fft.next_fast_len(n, True) for n in shape)
    return np.abs((host().transform if fast else fft.rfftn)(wrapped, shape)) ** 2


def least_contrast(kernel: np.ndarray) -> float:
    """The share of its contrast that any detail keeps. It is 1 with no blur, and mostly about 0."""
    return float(response(cropped(kernel, (15,) * kernel.ndim), (16,) * kernel.ndim).min() ** 0.5)


def trimmed(kernel: np.ndarray, lost: float) -> np.ndarray:
    """The smallest frame about the middle that loses at most this share along each axis."""
    shape = []
    for axis, size in enumerate(kernel.shape):
        profile = kernel.sum(axis=tuple(set(range(kernel.ndim)) - {axis}), dtype=float)
        outside = (profile + profile[::-1])[: size // 2].cumsum()
        shape.append(size - 2 * int(np.searchsorted(outside, lost * profile.sum())))
    return reframe(kernel, tuple(shape))


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between two kernels, at the best shift by whole pixels."""
    shape = [fft.next_fast_len(n, True) for n in np.add(first.shape, second.shape).tolist()]
    products = fft.irfftn(fft.rfftn(first, shape) * fft.rfftn(second, shape).conj(), shape)
    return float(products.max() / np.linalg.norm(first) / np.linalg.norm(second))


def mixture(parts: list[np.ndarray], shares: np.ndarray) -> np.ndarray:
    """The weighted mean of kernels, centred on each other."""
    return np.average(stacked([centred(part) for part in parts]), axis=0, weights=shares)


def half_width(line: np.ndarray) -> float:
    """A profile's FWHM in samples, between the outermost crossings."""
    excess = np.pad(line / line.max(), 1) - 0.5
    first, last = np.flatnonzero(excess >= 0)[[0, -1]]
    before = excess[first] / (excess[first] - excess[first - 1])
    return float(last - first + before + excess[last] / (excess[last] - excess[last + 1]))


def whole_slide(kernel: np.ndarray) -> tuple[int, ...]:
    """The pixels along Y and X by which a stack's kernel leans for each slice, if one or more."""
    power = np.square(kernel, dtype=float)
    weights, z = power.sum(axis=(1, 2)), np.arange(len(kernel), dtype=float)
    z -= np.average(z, weights=weights)
    moments = [z @ side @ np.arange(side.shape[1]) for side in (power.sum(2), power.sum(1))]
    slopes = np.divide(moments, z**2 @ weights + 0.01 * weights.sum())
    return tuple(np.where(abs(slopes) < 1, 0, slopes.round()).astype(int).tolist())
