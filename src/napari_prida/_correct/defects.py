"""A camera's defects: hot and dead pixels, cosmic rays, bad lines and banding."""

import numpy as np
from scipy import fft, ndimage

from .._model.averaging import by_bands, quantile
from .._model.noise import Noise

HOT_DEVIATIONS = 6.0  # of the noise: chance gives one such pixel in a billion
GRAIN_DEVIATIONS = 10.0  # of the finest detail nearby, which few pixels measure less surely
HOT_ISOLATION = 8.0  # a real spot lifts its nearest neighbours by more than 1/8 of its height
SPECK_ISOLATION = 30.0  # the same for several pixels, which a narrow real spot resembles more
LARGEST_SPECK, SPECK_REACH = 6, 4  # pixels in it, and around it that are looked at
MOST_SPECKS, MOST_LINES = 0.02, 0.02  # as shares of the image: more are its own sharp detail
LINE_DEVIATIONS = 3.0  # of the noise, along more than half of the line
SHORTEST_LINE, SAMPLES = 48, 128  # pixels that a line must have, and that it is judged on
# Banding is alike in both halves of a line, and unrelated between lines, which makes its second
# differences alternate: their correlation is −2/3.
BAND_AGREEMENT, BAND_ALTERNATION = 0.5, -0.3
FAINTEST_BAND = 0.3  # of the finest detail: a fainter one could be noise that mirroring repeated
BAND_DOUBT = 0.5  # more keeps the specimen's shading out of the offsets, but leaves broad bands in


def hot_pixels(pixels: np.ndarray, noise: Noise) -> np.ndarray:
    """Lone pixels, specks and lines that stand out more abruptly than any blurred light can."""

    def stands_out(band: np.ndarray) -> np.ndarray:
        sides = _sides(np.pad(band, [(0, 0)] * (band.ndim - 2) + [(1, 1), (1, 1)], "reflect"))
        return np.square(band - sides) > HOT_DEVIATIONS**2 * noise.variance(sides)

    suspect = by_bands(stands_out, pixels, int(pixels.ndim == 2), bool)
    where = np.unravel_index(np.flatnonzero(suspect), pixels.shape)
    ring = [(0, 1), (1, 0), (1, 2), (2, 1), (0, 0), (0, 2), (2, 0), (2, 2)]
    near = _windows(pixels, where, 1)
    around, sides = np.array([near[:, y, x] for y, x in ring]), _sides(near).ravel()
    height, value = np.abs(pixels[where] - sides), pixels[where]
    clear = np.maximum(value - around.max(axis=0), around.min(axis=0) - value) > height / 2
    lift = np.abs(around[:4].mean(axis=0) - around[4:].mean(axis=0))
    # Where photons are few, the neighbours understate the noise of a lucky pixel.
    spread = np.sqrt(noise.variance(np.maximum(sides, (sides + value) / 2)))
    doubt = 2 * np.sqrt(noise.variance(sides))
    if pixels.ndim == 3 and len(pixels) > 2:  # a small spot goes on in the next slice
        beside = (
            _windows(pixels, ((where[0] + by) % len(pixels), *where[1:]), 1) for by in (-1, 1)
        )
        goes_on = np.maximum(*(w[:, 1, 1] - _sides(w).ravel() for w in beside))
        doubt *= (goes_on < height / HOT_ISOLATION) | (value < sides)
    hot = np.zeros(pixels.shape, bool)
    hot[where] = (
        clear & (height > HOT_DEVIATIONS * spread) & (height > HOT_ISOLATION * (lift - doubt))
    )
    if hot.any() and min(pixels.shape[-2:]) > 2 * SPECK_REACH:
        # The specimen's own grain, and noise that the model understates, are no defects.
        lone = tuple(index[hot[where]] for index in where)
        near = _windows(pixels, lone, SPECK_REACH + 1)
        grain = np.quantile(np.abs(near[:, 1:-1, 1:-1] - _sides(near)), 0.68, axis=(1, 2))
        hot[lone] = height[hot[where]] > GRAIN_DEVIATIONS * grain
    if 0 < len(value) < MOST_SPECKS * pixels.size and min(pixels.shape[-2:]) > 2 * SPECK_REACH:
        hot[where] |= _in_specks(pixels, where, noise)
    for axis in (-2, -1):
        np.moveaxis(hot, axis, -2)[..., 1:-1, :][
            _bad_rows(np.moveaxis(pixels, axis, -2), noise)
        ] = True
    return hot


def remove_banding(pixels: np.ndarray) -> bool:
    """Take away, in place, an offset that each row or column has of its own. Says if any had."""
    found = False
    for axis in (-2, -1):
        rows = np.moveaxis(pixels, axis, -2)
        if min(rows.shape[-2:]) < SHORTEST_LINE:
            continue
        halves = np.array_split(np.diff(_sampled(rows), 2, axis=-2), 2, axis=-1)
        left, right = (quantile(np.sort(half), 0.5) for half in halves)
        bends, finest = left + right, quantile(np.sort(np.abs(halves[0]), axis=None), 0.5)
        if (
            np.median(np.abs(bends)) / 2 > FAINTEST_BAND * finest
            and _sign_correlation(left, right) > BAND_AGREEMENT
            and _sign_correlation(bends[..., 1:], bends[..., :-1]) < BAND_ALTERNATION
        ):
            rows -= _row_offsets(rows)[..., None]
            found = True
    return found


def _row_offsets(rows: np.ndarray) -> np.ndarray:
    """Each row's offset, from the steps between rows where the image is flattest along them."""
    gradient = np.gradient(ndimage.uniform_filter(rows, 3, axes=(-2, -1)), axis=-1)
    roughness = ndimage.uniform_filter(np.abs(gradient), 5, axes=(-2, -1))[..., 1:, :]
    flattest = np.sort(np.argsort(roughness, axis=-1)[..., : rows.shape[-1] // 3], axis=-1)
    steps = np.take_along_axis(np.diff(rows, axis=-2), flattest, -1)
    left, right = (np.median(half, axis=-1) for half in np.array_split(steps, 2, axis=-1))
    step = np.median(steps, axis=-1)
    doubt = BAND_DOUBT * (np.median(np.abs(left - right)) / (np.median(np.abs(step)) + 1e-30)) ** 2
    divergence = -np.diff(step, prepend=0, append=0)
    laplacian = 2 - 2 * np.cos(np.pi * np.arange(rows.shape[-2]) / rows.shape[-2])
    return fft.idct(fft.dct(divergence) / (laplacian + doubt + 0.01))


def _sign_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation, estimated from signs alone, so that a few straight edges don't sway it."""
    return float(np.sin(np.pi / 2 * np.mean(np.sign(first) * np.sign(second))))


def _sampled(rows: np.ndarray) -> np.ndarray:
    return rows[..., :: max(1, rows.shape[-1] // SAMPLES)]


def _bad_rows(rows: np.ndarray, noise: Noise) -> np.ndarray:
    """Whether each row but the first and the last is a defect."""
    some = _sampled(rows)
    above, here, below = some[..., :-2, :], some[..., 1:-1, :], some[..., 2:, :]
    margin = LINE_DEVIATIONS * np.sqrt(noise.variance((above + below) / 2)) + np.abs(above - below)
    beyond = here > np.maximum(above, below) + margin, here < np.minimum(above, below) - margin
    bad = np.maximum(*(side.mean(axis=-1) for side in beyond)) > 0.5
    level = (some == some[..., :1]).all(axis=-1)  # a dead line hardly shows in the dark
    bad |= level[..., 1:-1] & (np.mean((above == here) | (below == here), axis=-1) < 0.3)
    if rows.shape[-1] < SHORTEST_LINE or bad.sum() > MOST_LINES * bad.size + 1:
        bad[...] = False
    return bad


def _sides(padded: np.ndarray) -> np.ndarray:
    """The mean of each inner pixel's four nearest."""
    sides = padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1]
    sides += padded[..., 1:-1, :-2]
    sides += padded[..., 1:-1, 2:]
    sides /= 4
    return sides


def _windows(pixels: np.ndarray, where: tuple[np.ndarray, ...], reach: int) -> np.ndarray:
    """The window around each of these pixels, mirrored at the border."""
    *slices, y, x = (index[:, None, None] for index in where)
    dy, dx = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    rows, columns = (
        np.abs(n - 1 - np.abs(n - 1 - np.abs(at))) % n
        for n, at in zip(pixels.shape[-2:], (y + dy, x + dx), strict=True)
    )
    return pixels[(*slices, rows, columns)]


def _in_specks(pixels: np.ndarray, where: tuple[np.ndarray, ...], noise: Noise) -> np.ndarray:
    """Whether each of these pixels is one of a few that stand far off a calm background."""
    windows = _windows(pixels, where, SPECK_REACH).astype(float)
    background = np.median(windows, axis=(1, 2), keepdims=True)
    height = pixels[where][:, None, None] - background
    shares = (windows - background) / np.where(height == 0, np.inf, height)
    sideways = ndimage.generate_binary_structure(2, 1)[None]
    speck = shares > 1 / 3
    labels = ndimage.label(speck, np.pad(np.ones((1, 3, 3)), [(1, 1), (0, 0), (0, 0)]))[0]
    own = speck & (labels == labels[:, SPECK_REACH, SPECK_REACH, None, None])
    near = ndimage.binary_dilation(speck, sideways)
    rings = near & ~speck, ndimage.binary_dilation(near, sideways) & ~near
    first, second = (
        (shares * ring).sum(axis=(1, 2)) / ring.sum(axis=(1, 2)).clip(1) for ring in rings
    )
    # Where photons are few, the background understates the noise of a lucky pixel.
    variance = noise.variance(background + np.maximum(height, 0) / 2)
    spread = (np.sqrt(variance) / (np.abs(height) + 1e-30)).ravel()
    return (
        (own.sum(axis=(1, 2)) <= LARGEST_SPECK)
        & (spread < 1 / (3 * HOT_DEVIATIONS))
        & (np.abs(first - second) < 1 / SPECK_ISOLATION + spread)
    )
