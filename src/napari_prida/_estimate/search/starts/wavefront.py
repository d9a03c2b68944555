"""The PSF of a round pupil with any smooth wavefront, which needs no stated optics.

A descent finds a kernel's bright parts, but loses the faint halo in the noise, and the spectrum
can't tell a halo from the specimen's own haze. In a pupil, the one follows from the other.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, optimize, special

from ...._model import kernels
from ...._model.spectrum import KernelCost
from ...._progress import Progress, Run
from ..scoring import Candidate, best_of
from .context import SearchContext, Start

WAVEFRONT = "aberrated"
SIDE = 64  # of the grid, in pixels
LEAST_FRAME = 35
CUTOFFS = (0.11, 0.14, 0.19, 0.25, 0.33, 0.43)  # cycles per pixel: the finest detail that passes
ORDER = 7  # of the Zernike terms
SPREAD = 3.1  # radians that a term usually has, times its order squared
LIKENESS = 2000.0  # the cost of a squared Hellinger distance of 1 from the descents' kernel
HALO, HALO_RADIUS = 0.15, 5.0  # of the light, and in pixels: what descents usually lose
CONSENSUS = 100.0  # descents whose costs differ by about this much all count
LENS_LIKE = 250.0  # if the simple lens and its descent cost this much more than the best, it is not
DRAWS, STEPS, FIRST_STEPS = 2, 22, 5


def starts(context: SearchContext) -> list[Start]:
    lenses = [candidate for candidate in context.found if len(candidate.levels) < 2]
    if not lenses or best_of(lenses).cost > best_of(context.found).cost + LENS_LIKE:
        return []
    return [Start(_fitted(context))]


class ScalarPupil:
    """A pupil that is quick to differentiate. Its terms are counted in their usual sizes."""

    def __init__(self, cutoff: float) -> None:
        f = fft.fftfreq(SIDE)
        radius, angle = np.hypot(f[:, None], f), np.arctan2(f[:, None], f)
        opening = np.clip((cutoff / 2 - radius) * SIDE + 0.5, 0, 1)
        self._inside = opening > 0
        self._amplitude = opening[self._inside] / np.linalg.norm(opening) / SIDE
        self.terms = _zernike(np.minimum(2 * radius / cutoff, 1)[self._inside], angle[self._inside])

    def psf(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The PSF, with its origin in the corner; and the waves in the pupil and the image."""
        waves = np.zeros((SIDE, SIDE), np.complex64)
        waves[self._inside] = self._amplitude * np.exp(1j * (amounts @ self.terms))
        field = fft.fft2(waves)
        return np.abs(field) ** 2, waves, field

    def cost(
        self, amounts: np.ndarray, target: np.ndarray, spectrum: KernelCost | None
    ) -> tuple[float, np.ndarray]:
        """The cost of these amounts of the terms, and its gradient."""
        psf, waves, field = self.psf(amounts)
        faint = 0.01 * target.max()
        root = np.sqrt(psf + faint)
        apart = root - np.sqrt(target + faint)
        cost, gradient = LIKENESS * np.square(apart).sum(), LIKENESS * apart / root
        if spectrum:
            more, steeper = spectrum(fft.fftshift(psf))
            cost, gradient = cost + more, gradient + fft.ifftshift(steeper)
        back = fft.fft2(gradient.astype(np.float32) * field.conj()) * waves
        return cost + amounts @ amounts / 2, amounts - 2 * self.terms @ back[self._inside].imag

    def descend(
        self, start: np.ndarray, steps: int, target: np.ndarray, spectrum: KernelCost | None = None
    ) -> tuple[float, np.ndarray]:
        options = {"method": "L-BFGS-B", "jac": True, "options": {"maxiter": steps}}
        found = optimize.minimize(self.cost, start, (target, spectrum), **options)
        return found.fun, found.x


def _fitted(context: SearchContext) -> Run[list[Candidate]]:
    descents = [candidate for candidate in context.found if candidate.free_form]
    costs = np.array([candidate.cost for candidate in descents])
    shares = np.exp((costs.min() - costs) / CONSENSUS)
    consensus = kernels.mixture([candidate.kernel for candidate in descents], shares)
    target = fft.ifftshift(np.pad(_with_halo(consensus, SIDE - 1), (1, 0))).astype(np.float32)
    spectrum = KernelCost(context.scorer.spectrum, context.scorer.noise, SIDE)
    rng, tried = np.random.default_rng(0), []
    for number, pupil in enumerate(map(_pupil, CUTOFFS)):
        yield Progress(number / (len(CUTOFFS) + 2), "Trying aberrations")
        draws = rng.normal(0, 0.5, (DRAWS, len(pupil.terms))) * (np.arange(len(pupil.terms)) > 1)
        start = min((pupil.descend(draw, STEPS, target) for draw in draws), key=lambda fit: fit[0])
        tried.append((*pupil.descend(start[1], FIRST_STEPS, target, spectrum), pupil))
    _, amounts, pupil = min(tried, key=lambda fit: fit[0])
    psf = fft.fftshift(pupil.psf(pupil.descend(amounts, STEPS, target, spectrum)[1])[0])
    side = int(np.clip(5 * max(kernels.widths(consensus)), LEAST_FRAME, SIDE - 1)) | 1
    frame = context.size or tuple(min(side, (n - 1) | 1) for n in context.image.shape)
    return [context.scorer.score(WAVEFRONT, kernels.reframe(psf.astype(float), frame))]


def _with_halo(kernel: np.ndarray, side: int) -> np.ndarray:
    """Behind any aperture, the light falls off with the cube of the distance."""
    radius = np.hypot(*(np.indices((side, side)) - side // 2))
    halo = (1 + (radius / HALO_RADIUS) ** 2) ** -1.5 * (radius <= side // 2)
    return (1 - HALO) * kernels.reframe(kernel, halo.shape) + HALO * halo / halo.sum()


_pupil = lru_cache(len(CUTOFFS))(ScalarPupil)


def _zernike(radius: np.ndarray, angle: np.ndarray) -> np.ndarray:
    terms = []
    for order in range(1, ORDER + 1):
        for turns in range(order % 2, order + 1, 2):
            radial = special.eval_jacobi((order - turns) // 2, 0, turns, 2 * radius**2 - 1)
            radial *= radius**turns * ((order + 1) * (2 if turns else 1)) ** 0.5 * SPREAD / order**2
            terms += [
                radial * wave(turns * angle) for wave in (np.cos, np.sin)[: 2 if turns else 1]
            ]
    return np.array(terms)
