"""Finding and undoing a shift between two grey images, to a fraction of a pixel."""

import numpy as np
from scipy import fft, ndimage

from .._model.image import MaskedImage
from .._model.patches import informative_patch

PATCH = {2: 512**2, 3: 96**3}  # pixels that the shift is found on
REACH = 4  # a shift is sought up to this part of each side
SMOOTHING = 1.0  # pixels: interpolating raw noise would favour shifts of half a pixel
WHOLE = 0.07  # pixels: a shift this near a whole number is taken as whole, and needs no resampling
THINNEST = 5  # no shift is sought along a shorter axis
STEPS = 8


def find_shift(image: np.ndarray, reference: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The shift that moves `image` onto `reference`, whatever their gain and offset."""
    pixels = (reference - reference.mean()).astype(np.float32)
    box = informative_patch(MaskedImage(pixels, valid, (1.0,) * valid.ndim), PATCH[valid.ndim])
    image, reference = (
        ndimage.gaussian_filter(array[box], SMOOTHING) for array in (image, reference)
    )
    valid, free = valid[box], np.array(image.shape) >= THINNEST
    if not free.any() or not valid.any() or np.ptp(image[valid]) == 0:
        return np.zeros(valid.ndim)
    shift = _refined(image, reference, valid, _whole_shift(image, reference, valid, free), free)
    return np.where(np.abs(shift - shift.round()) < WHOLE, shift.round(), shift) + 0.0


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The image shifted along its last axes, in Fourier space, which keeps the noise's strength."""
    for axis, amount in enumerate(shift, -len(shift)):
        lines = np.moveaxis(image, axis, -1)
        if amount % 1:
            size = lines.shape[-1]
            spectrum = fft.rfft(np.concatenate([lines, lines[..., ::-1]], axis=-1))
            lines = fft.irfft(spectrum * np.exp(-2j * np.pi * amount * fft.rfftfreq(2 * size)))
            lines = lines[..., :size]
        else:
            lines = np.roll(lines, int(amount), axis=-1)
        image = np.moveaxis(lines, -1, axis)
    return image


def still_known(known: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Where a shifted image rests on known pixels only."""
    if not shift.any():
        return known
    offsets = np.pad(shift, (known.ndim - len(shift), 0))
    return ndimage.shift(known.astype(np.float32), offsets, order=1) > 0.999


def _whole_shift(
    image: np.ndarray, reference: np.ndarray, valid: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The peak of the correlation coefficient over the overlap. Of equal peaks, the nearest."""
    reach = np.array(image.shape) // REACH * free
    shape = [fft.next_fast_len(int(n), True) for n in image.shape + reach]
    lags = np.ix_(*(np.arange(-r, r + 1) for r in reach))
    a, b = ((array - array[valid].mean()) * valid for array in (reference, image))
    ones, a1, a2, b1, b2 = (fft.rfftn(array, shape) for array in (valid * 1.0, a, a * a, b, b * b))

    def total(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return fft.irfftn(first * second.conj(), shape)[lags]

    count, sum_a, sum_b = total(ones, ones).clip(1), total(a1, ones), total(ones, b1)
    spread = (total(a2, ones) - sum_a**2 / count) * (total(ones, b2) - sum_b**2 / count)
    usable = (count > 0.4 * count.max()) & (spread > 1e-6 * spread.max())
    score = (total(a1, b1) - sum_a * sum_b / count) / np.sqrt(np.where(usable, spread, np.inf))
    score -= 0.02 * (1 - count / count.max())
    return np.array(np.unravel_index(score.argmax(), score.shape), float) - reach


def _refined(
    image: np.ndarray, reference: np.ndarray, valid: np.ndarray, start: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Gauss-Newton steps on the squared difference, away from the borders."""
    inner = valid & still_known(valid, start)
    core = ndimage.minimum_filter(
        inner, np.where(np.array(inner.shape) > 16, 7, 1 + 2 * free), mode="constant"
    )
    if core.sum() < 20:
        return start
    spline, shift = ndimage.spline_filter(image, mode="mirror"), start.copy()
    places, wanted = np.argwhere(core).T[:, :: 1 + core.sum() // 100_000], reference[core]
    wanted = wanted[:: 1 + core.sum() // 100_000]

    def sample(by: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(spline, places - by[:, None], prefilter=False, mode="mirror")

    for _ in range(STEPS):
        moved = sample(shift)
        jacobian = [
            (sample(shift + 0.01 * axis) - moved) / 0.01 for axis in np.eye(len(shift))[free]
        ]
        design = np.column_stack([moved, *jacobian])
        gain, *pulls = np.linalg.lstsq(design - design.mean(axis=0), wanted - wanted.mean())[0]
        if not gain > 0:
            return 0 * start
        shift[free] += (step := np.clip(np.divide(pulls, gain), -0.5, 0.5))
        if np.abs(step).max() < 0.002:
            break
    return shift
