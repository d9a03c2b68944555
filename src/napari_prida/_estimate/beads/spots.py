"""Finding the bright spots in a recording, and fitting a Gaussian to each."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from .background import fitted_plane
from .recording import Recording

FWHM = 2.3548  # of a Gaussian, in standard deviations
SCALES = 0.7 * 2 ** (np.arange(10) / 2)  # pixels: the filters that are tried
DEVIATIONS = 6.0  # of the filtered noise, that a spot must reach
FAINTEST = 0.04  # of the brightest spots
MOST_SPOTS = 500
DEEP = 8  # slices. In so deep a stack, what doesn't change with the focus is no bead
RINGS = 2.0  # a bead's rings and cone stay under this times its height at one FWHM, falling as r⁻²


@dataclass(frozen=True, eq=False)
class Spot:
    """The `centre` and the FWHM `widths` are in voxels. A plane's spots are 0 deep."""

    centre: np.ndarray
    widths: np.ndarray
    height: float

    @property
    def across(self) -> float:
        return float(np.sqrt(self.widths[1] * self.widths[2]))

    def apart(self, place: np.ndarray) -> float:
        """Across Z, in pixels."""
        return float(np.hypot(*(self.centre[1:] - place[-2:])))


def find_spots(recording: Recording) -> list[Spot]:
    """The brightest come first."""
    smooth = ndimage.uniform_filter(recording.pixels, (min(3, len(recording.pixels)), 3, 3))
    view = _projection(recording, smooth)
    peaks = {scale: _peaks(view, scale, recording.noise) for scale in SCALES[: _scales(view)]}
    scale = max(peaks, key=lambda scale: np.sqrt(peaks[scale][1][:10]).sum())
    found: list[tuple[Spot, float]] = []
    for place, strength in zip(*peaks[scale], strict=True):
        if any(_hides(spot, own, place, strength) for spot, own in found):
            continue
        column = smooth[:, place[0], place[1]]
        depth = (column > (column.max() + column.min()) / 2).sum() * (len(column) > 1)
        guess = Spot(np.array([column.argmax(), *place]), np.array([depth, *[3.3 * scale] * 2]), 0)
        spot = _fitted(recording, guess)
        spot = spot and _fitted(recording, spot)
        if spot and not any(other.apart(spot.centre) < other.across / 2 for other, _ in found):
            found.append((spot, strength))
    return [spot for spot, _ in found]


def box_around(centre: np.ndarray, reach: np.ndarray, shape: tuple[int, ...]) -> tuple[slice, ...]:
    middle = np.round(centre).astype(int)
    first, last = np.clip(middle - reach, 0, shape), np.clip(middle + reach + 1, 0, shape)
    return tuple(map(slice, first.tolist(), last.tolist()))


def gaussian(at: list[np.ndarray], widths: np.ndarray) -> np.ndarray:
    """A Gaussian of height 1, at offsets along each axis."""
    z, y, x = (0.5 ** (2 * line / max(w, 1e-3)) ** 2 for line, w in zip(at, widths, strict=True))
    return z * y * x


def _projection(recording: Recording, smooth: np.ndarray) -> np.ndarray:
    if len(smooth) >= DEEP:
        view = np.ptp(smooth, axis=0)
    else:
        view = ndimage.median_filter(recording.pixels.mean(axis=0), 3)  # specks are no beads
    return view - fitted_plane(view[None], view[None] <= np.median(view))


def _scales(view: np.ndarray) -> int:
    return max(2, int(np.searchsorted(SCALES, min(view.shape) / 5)))


def _peaks(view: np.ndarray, scale: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The places and strengths of the peaks in a difference of Gaussians."""
    near, wide = (ndimage.gaussian_filter(view, s, mode="mirror") for s in (scale, 2 * scale))
    response = near - wide
    tops = response == ndimage.maximum_filter(response, 3)
    tops &= response > DEVIATIONS * noise * 0.19 / scale  # 0.19 is the filter's norm
    order = np.argsort(-response[tops])[:MOST_SPOTS]
    places, strengths = np.argwhere(tops)[order], response[tops][order]
    bright = strengths > FAINTEST * strengths.max(initial=0)
    return places[bright], strengths[bright]


def _hides(spot: Spot, own: float, place: np.ndarray, strength: float) -> bool:
    distance = spot.apart(place) / spot.across
    return distance < 0.6 or strength < own * min(0.3, RINGS / distance**2)


def _fitted(recording: Recording, guess: Spot) -> Spot | None:
    reach = np.maximum(np.ceil(guess.widths).astype(int), (1, 3, 3))
    box = box_around(guess.centre, reach, recording.pixels.shape)
    values, known = recording.pixels[box].astype(float), recording.known[box]
    if known.sum() < 10 or not (span := float(np.ptp(values))):
        return None
    values, lines = (values - values.min()) / span, np.ogrid[box]
    axes = slice(int(len(recording.pixels) == 1), 3)

    def spot_at(point: np.ndarray) -> Spot:
        centre, widths = np.zeros(3), np.zeros(3)
        centre[axes], widths[axes] = point[2:].reshape(2, -1)
        return Spot(centre, widths, point[0] * span)

    def errors(point: np.ndarray) -> np.ndarray:
        spot = spot_at(point)
        at = [line - middle for line, middle in zip(lines, spot.centre, strict=True)]
        return (point[0] * gaussian(at, spot.widths) + point[1] - values)[known]

    low = np.array([0, -2, *(guess.centre - reach)[axes], *np.full(3, 0.7)[axes]])
    high = np.array([50, 1, *(guess.centre + reach)[axes], *(4 * reach)[axes]])
    start = np.clip([1, 0, *guess.centre[axes], *guess.widths[axes]], low + 0.01, high - 0.01)
    fit = optimize.least_squares(errors, start, bounds=(low, high), xtol=1e-3, max_nfev=25)
    spot = spot_at(fit.x)
    inside = (spot.centre > -spot.widths - 1) & (spot.centre < spot.widths + recording.pixels.shape)
    at = [line - middle for line, middle in zip(lines, spot.centre, strict=True)]
    evidence = spot.height * np.std(gaussian(at, spot.widths)[known]) * known.sum() ** 0.5
    inside &= spot.widths < np.multiply(recording.pixels.shape, (4, 0.8, 0.8))
    return spot if inside.all() and evidence > DEVIATIONS * recording.noise else None
