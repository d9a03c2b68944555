"""Families of simple PSFs, and the member that best explains an image's spectrum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...._model.spectrum import Fit, Spectrum
from ...._progress import Progress, Run

NARROWEST, WIDEST = 0.5, 12.0  # a family's size, in pixels
COST_OF_A_PARAMETER = 8.0  # what a more flexible family must gain to be preferred
DISC_RADIUS = 2.0  # a disc of this radius has a standard deviation of 1
AIRY_CUTOFF = 0.34  # cycles per pixel: this Airy pattern's core resembles a Gaussian of size 1
AIRY_REACH = 9.5  # in sizes: out to the third dark ring
CONE_LENGTH = 3.0  # axial zeros of a widefield cone that are removed: the rest passes for haze

Offsets = list[np.ndarray]


@dataclass(frozen=True)
class Family:
    """Kernels with a size in pixels, and further parameters that start at `rest`."""

    name: str
    response: Callable[..., np.ndarray] | None  # |OTF|² in a spectrum's cells, if it has a formula
    values: Callable[..., np.ndarray]  # at offsets from the centre
    sizes: int  # how many to try: enough to land in the right valley
    rest: tuple[float, ...] = ()

    def kernel(self, frame: np.ndarray, *parameters: float) -> np.ndarray:
        at = np.meshgrid(*(np.arange(n) - n // 2 for n in frame), indexing="ij", sparse=True)
        kernel = self.values(list(at), *parameters)
        kernel[kernel < 3e-4 * kernel.max()] = 0
        return kernel / kernel.sum()


def _stretch(straight: float, oblique: float) -> tuple[float, float, float]:
    """The terms of an area-preserving quadratic form."""
    amount = np.hypot(straight, oblique) + 1e-9
    return np.cosh(amount), np.sinh(amount) * straight / amount, np.sinh(amount) * oblique / amount


def _gaussian_response(
    s: Spectrum, size: float, straight: float = 0, oblique: float = 0
) -> np.ndarray:
    even, along, across = _stretch(straight, oblique)
    form = even + along * np.cos(2 * s.angle) + across * np.sin(2 * s.angle)
    return np.exp(-((2 * np.pi * s.lateral * size) ** 2) * form)


def _gaussian(at: Offsets, size: float, straight: float = 0, oblique: float = 0) -> np.ndarray:
    (y, x), (even, along, across) = at[-2:], _stretch(straight, oblique)
    form = even * (x * x + y * y) - along * (x * x - y * y) - across * 2 * x * y
    return np.exp(-form / (2 * size**2))


def _disc_response(s: Spectrum, size: float) -> np.ndarray:
    # Two samples span a cell's width, and the Gaussian is that of the disc's one-pixel rim.
    phase = 2 * np.pi * DISC_RADIUS * size * (s.lateral + np.array([[-0.003], [0.003]]))
    return ((2 * special.j1(phase) / phase) ** 2).mean(axis=0) * _gaussian_response(s, 12**-0.5)


def _disc(at: Offsets, size: float) -> np.ndarray:
    return np.clip(DISC_RADIUS * size + 0.5 - np.hypot(*at), 0, 1)


def _airy_response(s: Spectrum, size: float) -> np.ndarray:
    f = np.minimum(s.lateral * size / AIRY_CUTOFF, 1)
    return (2 / np.pi * (np.arccos(f) - f * np.sqrt(1 - f * f))) ** 2


def _airy(at: Offsets, size: float) -> np.ndarray:
    radius = np.hypot(*at) / size
    phase = np.pi * AIRY_CUTOFF * np.maximum(radius, 1e-6)
    return (special.j1(phase) / phase) ** 2 * (radius < AIRY_REACH)


def _confocal_response(s: Spectrum, size: float, depth: float) -> np.ndarray:
    return _gaussian_response(s, size) * np.exp(-((2 * np.pi * s.axial * np.exp(depth)) ** 2))


def _confocal(at: Offsets, size: float, depth: float) -> np.ndarray:
    return _gaussian(at, size) * np.exp(-((at[0] / np.exp(depth)) ** 2) / 2)


def _widefield(at: Offsets, size: float, depth: float) -> np.ndarray:
    """An Airy pattern through focus, with its first axial zero exp(`depth`) slices away."""
    defocus, pupil = at[0].ravel() / np.exp(depth), (np.arange(48) + 0.5) / 48
    radii = np.linspace(0, AIRY_REACH, 80)
    rings = special.j0(np.pi * AIRY_CUTOFF * np.outer(pupil, radii))
    table = np.abs((np.exp(2j * np.pi * np.outer(defocus, pupil**2)) * pupil) @ rings) ** 2
    table[np.abs(defocus) > CONE_LENGTH] = 0
    radius = np.hypot(at[1], at[2])[0] / size
    return np.array([np.interp(radius, radii, row, right=0) for row in table])


FAMILIES = {
    2: (
        Family("Gaussian", _gaussian_response, _gaussian, 9),
        Family("astigmatic", _gaussian_response, _gaussian, 5, (0.0, 0.0)),
        Family("defocus", _disc_response, _disc, 44),
        Family("diffraction", _airy_response, _airy, 9),
    ),
    3: (
        Family("Gaussian", _confocal_response, _confocal, 9, (0.5,)),
        Family("widefield", None, _widefield, 7, (1.0,)),
    ),
}


def fit_families(
    spectrum: Spectrum, noise: np.ndarray, largest: np.ndarray
) -> Run[list[tuple[str, np.ndarray, float]]]:
    """Each family's name, its kernel in a frame of shape `largest`, and its cost; best first."""
    families, found = FAMILIES[len(largest)], []
    for number, family in enumerate(families):
        yield Progress(number / len(families), "Trying optical blurs")
        parameters, fit = _fit(family, spectrum, noise, largest)
        price = COST_OF_A_PARAMETER * len(parameters)
        found.append((fit.cost + price, price, family.name, family.kernel(largest, *parameters)))
    found.sort(key=lambda entry: entry[0])
    return [(name, kernel, cost - found[0][1]) for cost, _, name, kernel in found]


def _fit(
    family: Family, spectrum: Spectrum, noise: np.ndarray, frame: np.ndarray
) -> tuple[list, Fit]:
    def attempt(point: np.ndarray, start: Fit | None) -> Fit:
        parameters = np.exp(point[0]), *point[1:]
        if family.response is None:
            return spectrum.fit(spectrum.response(family.kernel(frame, *parameters)), noise, start)
        return spectrum.fit(family.response(spectrum, *parameters), noise, start)

    widest = float(np.clip(max(frame) / 4, 2 * NARROWEST, WIDEST))
    sizes = np.linspace(np.log(NARROWEST), np.log(widest), family.sizes)
    fits: list[Fit] = []
    for size in sizes:
        nearby = fits[-1] if fits and family.sizes > 20 else None
        fits.append(attempt(np.array([size, *family.rest]), nearby))
    best = int(np.argmin([fit.cost for fit in fits]))
    point = np.array([sizes[best], *family.rest])
    steps = np.diag([(sizes[1] - sizes[0]) / 2, *[0.4] * len(family.rest)])
    point = optimize.minimize(
        lambda point: attempt(point, fits[best]).cost,
        point,
        method="Nelder-Mead",
        bounds=[(np.log(NARROWEST / 2), np.log(2 * widest))] + [(-3, 3)] * len(family.rest),
        options={"initial_simplex": [point, *(point + steps)], "xatol": 0.02, "fatol": 1.0},
    ).x
    return [np.exp(point[0]), *point[1:]], attempt(point, None)
