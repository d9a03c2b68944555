"""Where each slice lies, and the phase of a scanner that records in both directions."""

from functools import partial

import numpy as np
from scipy import fft, ndimage

from .._model.averaging import box_mean
from .._model.image import MaskedImage
from .series import FEWEST, Steps, has_jitter, jitter_in, jumps_in, ratio

REACH = 10  # pixels: the furthest that a slice or a row is sought from its neighbour
SMALLEST_SIDE = 32
LEAST, LEAST_JUMP = 0.12, 1.0  # pixels
LEAST_PHASE, CLEARLY = 0.2, 6.0  # pixels; and standard errors
SMOOTHINGS = (3, 7)  # pixels across a box that is applied twice: for detail, and for faint haze
ROUNDS, PARTS = 2, 4
BLOCK = 10  # pixels across


def vibration(stack: MaskedImage) -> np.ndarray:
    """Each slice's displacement along Y and X, which is 0 throughout unless it is proven."""
    if len(stack.pixels) < FEWEST or min(stack.shape[1:]) < SMALLEST_SIDE:
        return np.zeros((len(stack.pixels), 2))
    jumps = jumps_in(steps := steps_between(stack), LEAST_JUMP)
    if not has_jitter(steps, jumps, LEAST):
        return jumps
    shifts = jumps + jitter_in(steps, jumps, LEAST)
    for _ in range(ROUNDS):
        pixels = np.array([*map(partial(ndimage.shift, mode="nearest"), stack.pixels, -shifts)])
        known = np.array([*map(partial(ndimage.shift, order=0), stack.known, -shifts)])
        values, errors = np.array(
            [_steps(_smoothed(pixels, n), _inner(known, n), 0 * shifts[1:]) for n in SMOOTHINGS]
        ).swapaxes(0, 1)
        left = np.take_along_axis(values, errors.argmin(axis=0)[None], 0)[0]
        steps = Steps(left + np.diff(shifts, axis=0), errors.min(axis=0))
        shifts = jumps + jitter_in(steps, jumps, LEAST)
    return shifts


def steps_between(stack: MaskedImage) -> Steps:
    """How far the picture moves along Y and X, from each slice to the next."""
    smooth = _smoothed(stack.pixels, 3)
    detail = (smooth - box_mean(smooth, 15, lateral=True)) * stack.known
    spectra = fft.rfft2(detail, shape := [fft.next_fast_len(n + REACH) for n in detail.shape[1:]])
    lags = np.arange(-REACH, REACH + 1)
    likeness = fft.irfft2(spectra[1:] * spectra[:-1].conj(), shape)
    near = likeness[:, lags][:, :, lags].reshape(len(likeness), -1)
    best = lags[np.transpose(np.unravel_index(near.argmax(axis=1), (len(lags),) * 2))]
    clear = near.max(axis=1) > CLEARLY * likeness.std(axis=(1, 2))
    return _steps(smooth, _inner(stack.known, 3), best * clear[:, None])


def _steps(smooth: np.ndarray, known: np.ndarray, whole: np.ndarray) -> Steps:
    """The steps, from their `whole` pixels."""
    found = []
    for z, move in enumerate(whole.astype(int)):
        spans = [*zip(move, smooth.shape[1:], strict=True)]
        here: tuple = z, *(slice(max(-by, 0), n - max(by, 0)) for by, n in spans)
        there: tuple = z + 1, *(slice(max(by, 0), n - max(-by, 0)) for by, n in spans)
        found.append(_step(smooth[here], smooth[there], known[here] & known[there]))
    values, errors = np.swapaxes(found, 0, 1)
    trusted = np.isfinite(errors).all(axis=1, keepdims=True) & (np.abs(values) < 3)
    return Steps(np.where(trusted, values + whole, 0), np.where(trusted, errors, np.inf))


def _step(first: np.ndarray, second: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Lucas and Kanade's shift along both axes, and its errors.

    Each block may also change its offset, its gain and its focus. One that does more than that,
    as a slanted structure does, counts for less.
    """
    mean, change = (first + second) / 2, first - second
    (down, across), noise = np.gradient(mean), np.gradient(change / 2)
    bend = np.gradient(down, axis=0) + np.gradient(across, axis=1)
    rows, columns = (n // BLOCK for n in mean.shape)
    terms = np.array([down, across, change, *noise, mean, bend, known])
    terms = terms[:, : rows * BLOCK, : columns * BLOCK].reshape(8, rows, BLOCK, columns, BLOCK)
    terms = terms.transpose(1, 3, 0, 2, 4).reshape(-1, 8, BLOCK**2)
    usable = terms[:, -1].min(axis=-1) > 0
    terms, (y, x) = terms[usable, :-1], np.divmod(np.flatnonzero(usable), columns)
    terms -= terms.mean(axis=-1, keepdims=True)
    unknown = np.array([[0, 0], [np.inf, np.inf]])
    if not terms[:, 2].any():
        return unknown
    sums = (terms @ terms.swapaxes(1, 2)).astype(float)
    for free in (6, 5):
        sums -= sums[:, :, [free]] * sums[:, [free]] / (sums[:, [free]][:, :, [free]] + 1e-30)
    slopes, pulls, shift = sums[:, :2, :2], sums[:, :2, 2], np.zeros(2)
    curvatures = slopes - sums[:, 3:5, 3:5]  # without the slopes of the noise
    # The jackknife leaves out one part of the field at a time, since its blocks err alike.
    kept = np.arange(-1, PARTS**2)[:, None] != y * PARTS // rows * PARTS + x * PARTS // columns
    for _ in range(3):
        left = sums[:, 2, 2] - 2 * pulls @ shift + slopes @ shift @ shift
        weights = kept / (left + np.median(left) + 1e-3 * left.mean() + 1e-30)
        if np.linalg.eigvalsh(curvature := np.tensordot(weights, curvatures, 1)).min() <= 1e-12:
            return unknown
        shift, *others = np.linalg.solve(curvature, (weights @ pulls)[..., None])[..., 0]
    return np.array([shift, np.std(others, axis=0) * (len(others) - 1) ** 0.5])


def scan_phase(image: MaskedImage) -> float:
    """How far along X the even rows lie from the odd ones, or 0 unless that is proven."""
    if min(image.shape[-2:]) < SMALLEST_SIDE:
        return 0.0
    rows = ndimage.convolve1d(image.pixels, [1, 2, 0, -2, -1]).reshape(-1, *image.shape[-2:])
    rows *= _inner(image.known, 3).reshape(rows.shape)
    size = fft.next_fast_len(rows.shape[-1] + REACH, True)
    spectra = fft.rfft(rows, size)
    # A row is held against both of its neighbours, so that a slanted structure cancels out.
    cross = spectra[:, 1:-1] * (spectra[:, :-2] + spectra[:, 2:]).conj()
    cross[:, ::2] = cross[:, ::2].conj()
    bands = np.array([band.sum(axis=(0, 1)) for band in np.array_split(cross, 12, axis=1)])
    lags = np.linspace(-REACH, REACH, 40 * REACH + 1)
    waves = np.exp(2j * np.pi * np.outer(fft.rfftfreq(size), lags))
    likeness = (bands @ waves).real
    whole = likeness.sum(axis=0)
    phase, others = lags[whole.argmax()], lags[(whole - likeness).argmax(axis=1)]
    error = max(others.std() * (len(others) - 1) ** 0.5, lags[1] - lags[0]) / 2
    found, spread = ratio(likeness[:, whole.argmax()], np.ones(len(bands)))
    proven = abs(phase) > max(LEAST_PHASE, 2 * CLEARLY * error) and found > CLEARLY / 2 * spread
    return float(phase) if proven and abs(phase) < REACH else 0.0


def _smoothed(pixels: np.ndarray, size: int) -> np.ndarray:
    return box_mean(box_mean(pixels, size, lateral=True), size, lateral=True)


def _inner(known: np.ndarray, size: int) -> np.ndarray:
    """The pixels whose smoothing drew on no large gap, and on nothing beyond the border."""
    inner = np.zeros_like(known)
    inner[..., size:-size, size:-size] = True
    if not known.all():
        inner &= box_mean(known.astype(np.float32), 2 * size + 1, lateral=True) > 0.9
    return inner
