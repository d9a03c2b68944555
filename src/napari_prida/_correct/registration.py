"""How far one picture of a specimen lies from another: a channel's, or a later frame's."""

import itertools

import numpy as np
from scipy import fft, ndimage, spatial

from .._model.displacements import Move

FINE, COARSE = 1.0, 3.0  # voxels: detail between these scales is compared
UPSAMPLING, ROUNDS = 25, 3
LEAST_LIKENESS, STANDS_OUT = 0.12, 6.0  # the peak's correlation, and that over chance
FEWEST = 4  # places that show a magnification and a rotation. Fewer give only a shift
CLEARLY = 3.0  # standard errors by which those must differ from none
AGREEMENT = 1.0  # voxels by which most places must agree with the fit


def detail_of(pixels: np.ndarray) -> np.ndarray:
    """A picture without its noise, its haze and its missing pixels."""
    finite = np.isfinite(pixels)
    pixels = np.where(finite, pixels, np.median(pixels[finite]) if finite.any() else 0)
    smooth = ndimage.gaussian_filter(pixels.astype(np.float32), FINE)
    return smooth - ndimage.gaussian_filter(smooth, COARSE, axes=(-2, -1))


def shift_between(first: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, float]:
    """How far the `other` detail lies from the `first`, and their correlation: 0 if by chance.

    Windows that stay put would pull the shift towards 0, so they follow it.
    """
    shift = np.zeros(first.ndim)
    for _ in range(ROUNDS):
        shift, likeness = _peak(_windowed(first, -shift), _windowed(other, shift))
        if not likeness:
            break
    return shift, likeness


def centroid(detail: np.ndarray) -> np.ndarray:
    """The place that a shift of this detail is measured at."""
    energy = np.square(_windowed(detail, np.zeros(detail.ndim)), dtype=float) + 1e-30
    return np.array(ndimage.center_of_mass(energy))


def _windowed(detail: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The detail fades towards the border of what it shares with a picture so far behind it."""
    for axis, (size, by) in enumerate(zip(detail.shape, shift, strict=True)):
        share = ((np.arange(size) + 1 - max(by, 0)) / (size + 1 - abs(by))).clip(0, 1)
        taper = np.minimum(3 * np.sin(np.pi * share) ** 2, 1).astype(np.float32)
        detail = detail * taper.reshape(-1, *[1] * (detail.ndim - 1 - axis))
    return detail


def _peak(first: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, float]:
    cross = fft.fftn(other) * fft.fftn(first).conj()
    likeness = fft.ifftn(cross).real / (np.linalg.norm(first) * np.linalg.norm(other) + 1e-30)
    shape = np.array(first.shape)
    shift = (np.unravel_index(likeness.argmax(), first.shape) + shape // 2) % shape - shape // 2
    near = np.arange(-UPSAMPLING, UPSAMPLING + 1) / UPSAMPLING
    for size, whole in zip(first.shape, shift, strict=True):  # each axis in turn ends up last
        waves = np.exp(2j * np.pi * np.outer(fft.fftfreq(size), whole + near))
        cross = np.tensordot(cross, waves.astype(np.complex64), (0, 0))
    shift = shift + near[[*np.unravel_index(cross.real.argmax(), cross.shape)]]
    peak = float(likeness.max())
    return shift, peak if peak > max(LEAST_LIKENESS, STANDS_OUT * likeness.std()) else 0.0


def paired(first: np.ndarray, other: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray]:
    """The beads that two channels both show, and their shifts. Partners lie `within` pixels."""
    ours, theirs = spatial.KDTree(first[:, -2:]), spatial.KDTree(other[:, -2:])
    distances, nearest = theirs.query(first[:, -2:])
    mutual = (ours.query(other[:, -2:])[1][nearest] == np.arange(len(first))) & (distances < within)
    if mutual.sum() <= min(len(first), len(other)) / 2:
        mutual[:] = False
    return first[mutual], other[nearest[mutual]] - first[mutual]


def fitted_move(places: np.ndarray, shifts: np.ndarray, weights: np.ndarray) -> Move | None:
    """The move that gives these shifts at these places, if most of them agree on one."""
    if not len(places):
        return None
    at, by = (values[:, -1] + 1j * values[:, -2] for values in (places, shifts))
    depths = shifts[:, 0] if shifts.shape[1] == 3 else np.zeros(len(at))
    strongest = np.argsort(-weights)[:12]
    slopes = [0j] + [
        (by[i] - by[j]) / (at[i] - at[j])
        for i, j in itertools.combinations(strongest, 2)
        if len(at) >= FEWEST and at[i] != at[j]
    ]
    starts = [(slope, by[i] - slope * at[i]) for slope in slopes for i in strongest[:4]]
    slope, offset = min(starts, key=lambda s: np.median(np.abs(by - s[0] * at - s[1])))
    for _ in range(3):
        errors = np.abs(by - slope * at - offset)
        kept = errors <= min(max(4 * np.median(errors), AGREEMENT / 5), AGREEMENT)
        if not kept.any():
            return None
        share = weights * kept / (weights * kept).sum()
        away = at - share @ at
        spread = share @ np.abs(away) ** 2
        slope = share @ (by * away.conj()) / spread if kept.sum() >= FEWEST and spread else 0j
        left = share @ np.abs(by - share @ by - slope * away) ** 2
        if abs(slope) ** 2 * spread * (kept.sum() - 2) < CLEARLY**2 * left / 2:
            slope = 0j
        offset = share @ (by - slope * at)
    if weights[kept].sum() <= weights.sum() / 2:
        return None
    typical = kept & (np.abs(depths - np.median(depths[kept])) <= AGREEMENT)
    depth = np.average(depths, weights=weights * (typical if typical.any() else kept))
    return Move(float(depth), complex(1 + slope), complex(offset))
