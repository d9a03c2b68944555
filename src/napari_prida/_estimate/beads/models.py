"""Smooth models of an averaged bead. They stand in wherever its own light is lost in noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, optimize

from ..._model.optics.microscope import Microscope
from ..._progress import Run
from .. import unknowns as terms
from ..description import fwhm
from ..fitting import Loss, errors_of, fit
from ..unknowns import Guess, Unknown, aberrated, main_terms, unstated
from .averaging import Average, middle, shifted
from .spots import FWHM

FITTED = np.array([20, 24, 24])  # the most voxels from the centre that a pupil is fitted to
DRAFT = 96  # the side of the largest grid that it is computed on meanwhile
DIM = 0.01  # of the peak. Errors are weighed as shot noise would be over this much background
SPHERICALS = (-1.0, -0.5, 0.5, 1.0)  # radians, to start from
SINES = (0.5, 0.72, 0.93)  # of the cone's half angle, to start from if the NA is unknown
SAMPLES = 200.0  # that an average is worth: its misfit is the model's error more than noise
ROUNDS = 6  # of the fit
NUDGE = 0.05  # voxels, for the derivative in a bead's place


@dataclass(frozen=True, eq=False)
class Sphere:
    """A bead's own shape. Its `diameter` is in voxels along each axis."""

    diameter: np.ndarray

    def blur(self, psf: np.ndarray) -> np.ndarray:
        return self._filtered(psf, lambda transfer: transfer)

    def unblur(self, image: np.ndarray) -> np.ndarray:
        return self._filtered(image, lambda transfer: 1.02 * transfer / (transfer**2 + 0.02))

    def _filtered(self, image: np.ndarray, response: Callable) -> np.ndarray:
        """The image, filtered by cosines, which mirror it at its borders."""
        if not self.diameter.any():
            return image
        transfer = _transfer(image.shape, tuple(self.diameter))
        return fft.idctn(fft.dctn(image) * response(transfer))


@lru_cache(4)
def _transfer(shape: tuple[int, ...], diameter: tuple[float, ...]) -> np.ndarray:
    lines = (np.arange(n) / (2 * n) * d for n, d in zip(shape, diameter, strict=True))
    turn = np.maximum(np.pi * np.sqrt(sum(f**2 for f in np.ix_(*lines))), 0.01)
    return (3 * (np.sin(turn) - turn * np.cos(turn)) / turn**3).astype(np.float32)


class Target:
    """What a model must match. Its light, and a level under it, are solved for at each trial."""

    def __init__(self, average: Average, sphere: Sphere, reach: np.ndarray) -> None:
        self.image, self.sphere = middle(average.image, reach), sphere
        light = ndimage.uniform_filter(self.image, (1, 3, 3)).clip(0)
        variance = light + DIM * light.max() + 1e-12
        self._weights = middle(average.coverage, reach) / variance + 1e-30

    def solve(self, psf: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The weighted errors, the amount of the PSF, and the level of each slice."""
        return self._match(shifted(self.sphere.blur(psf), shift))

    def centred(self, psf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted errors at the best shift, and that shift."""
        bead, shift = self.sphere.blur(psf), np.zeros(3)
        errors = self._match(bead)[0]
        nudged = [self._match(shifted(bead, by))[0] for by in NUDGE * np.eye(3)]
        inverse = np.linalg.pinv((np.array(nudged) - errors).T / NUDGE, 1e-4)
        for _ in range(2):
            shift = np.clip(shift - inverse @ errors, -2, 2)
            errors = self._match(shifted(bead, shift))[0]
        return errors, shift

    def _match(self, model: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        weights = self._weights
        levels = [
            (weights * array).sum(axis=(1, 2), keepdims=True) / weights.sum((1, 2), keepdims=True)
            for array in (self.image, model)
        ]
        image, model = self.image - levels[0], model - levels[1]
        amount = float((weights * image * model).sum() / ((weights * model**2).sum() + 1e-300))
        errors = np.sqrt(weights) * (image - amount * model)
        return errors.ravel(), amount, levels[0] - amount * levels[1]

    def misfit(self, psf: np.ndarray, shift: np.ndarray) -> float:
        return float(np.square(self.solve(psf, shift)[0]).sum())


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A Gaussian. `form` takes an offset in voxels to standard deviations."""

    form: np.ndarray

    @classmethod
    def of(cls, widths: np.ndarray) -> "Ellipsoid":
        return cls(np.diag(FWHM / np.maximum(widths, 0.7)))

    def psf(self, shape: Sequence[int]) -> np.ndarray:
        z, y, x = np.ix_(*(np.arange(n, dtype=np.float32) - n // 2 for n in shape))
        return np.exp(-sum((a * z + b * y + c * x) ** 2 for a, b, c in self.form.tolist()) / 2)

    def fitted(self, target: Target) -> tuple["Ellipsoid", np.ndarray]:
        """The model that fits best, and how far the bead lies from the middle."""
        first = int(len(target.image) == 1)
        rows, columns = (index + first for index in np.triu_indices(3 - first))

        def read(point: np.ndarray) -> tuple[Ellipsoid, np.ndarray]:
            form = self.form.copy()
            form[rows, columns] *= np.exp(point[: len(rows)] * (rows == columns))
            form[rows, columns] += point[: len(rows)] * (rows != columns) * form.diagonal()[rows]
            return Ellipsoid(form), np.pad(point[len(rows) :], (first, 0))

        def errors(point: np.ndarray) -> np.ndarray:
            model, shift = read(point - 1)
            return target.solve(model.psf(target.image.shape), shift)[0]

        start = np.ones(len(rows) + 3 - first)  # not 0, since the steps are relative
        options = {"bounds": (-0.5, 2.5), "diff_step": 2e-3, "xtol": 1e-3, "max_nfev": 10}
        return read(optimize.least_squares(errors, start, **options).x - 1)


@dataclass(frozen=True, eq=False)
class Lens:
    """A pupil. Unless the optics were stated, only its shape in voxels means anything."""

    microscope: Microscope
    unknowns: tuple[Unknown, ...]

    @classmethod
    def likeliest(
        cls, target: Target, stated: Microscope, kind: str, widths: np.ndarray
    ) -> Run["Lens"]:
        loss = _BeadLoss(target)
        start = yield from loss.best_of(
            _scaled(stated, kind, widths[-len(stated.geometry.shape) :])
        )
        start = yield from loss.best_of([start, *aberrated(start, stated, SPHERICALS)])
        return cls(start, _unknowns(start, stated))

    def psf(self, shape: Sequence[int]) -> np.ndarray:
        return self.microscope.psf(shape[-len(self.microscope.voxel) :], DRAFT).reshape(shape)

    def fitted(self, target: Target) -> Run[tuple["Lens", np.ndarray]]:
        """The model that fits best, and how far the bead lies from the middle."""
        loss = _BeadLoss(target)
        (start,) = yield from loss.trials([Guess((self.microscope,))])
        found = yield from fit(loss, start, self.unknowns, ROUNDS)
        lens = replace(self, microscope=found.guess.first)
        return lens, target.centred(lens.psf(target.image.shape))[1]

    def errors(self, target: Target) -> Run[dict[str, float]]:
        """The standard errors of its terms."""
        loss = _BeadLoss(target)
        (trial,) = yield from loss.trials([Guess((self.microscope,))])
        return (yield from errors_of(loss, trial, self.unknowns))


class _BeadLoss(Loss):
    samples = SAMPLES

    def __init__(self, target: Target) -> None:
        self._target = target

    def errors(self, guess: Guess) -> np.ndarray:
        return self._target.centred(Lens(guess.first, ()).psf(self._target.image.shape))[0]

    def best_of(self, starts: list[Microscope]) -> Run[Microscope]:
        tried = yield from self.trials([Guess((start,)) for start in starts])
        return min(tried, key=self.cost).guess.first


def _scaled(stated: Microscope, kind: str, widths: np.ndarray) -> list[Microscope]:
    """The stated lens, or else lenses of several angles, with voxels that give these widths."""
    usual = stated.completed(kind)
    if stated.states_the_scale:
        return [usual]
    starts = []
    for sine in SINES:
        lens = usual.having(na=sine * (usual.optics.refractive_index or 1))
        along, across = fwhm(lens.optics, 3)
        starts.append(lens.having(voxel=(along / widths[0], *[across / widths[1:].mean()] * 2)))
    return starts


def _unknowns(start: Microscope, stated: Microscope) -> tuple[Unknown, ...]:
    """A bead is known to be a point, so it pins down more terms than a specimen does."""
    finer = terms.FINER_SPHERICAL, terms.FALLOFF, *terms.TREFOIL
    wanted = [*dict.fromkeys([*main_terms(start), *finer])]
    if not stated.states_the_scale:
        return (terms.ELONGATION, terms.ACROSS, terms.ALONG, *wanted)
    wanted += [terms.FILL, terms.DEFOCUS] if len(start.voxel) == 2 else [terms.FILL]
    # A mismatch of index stretches the stack along Z, and with it the cone's angle.
    has_a_cone = len(start.voxel) == 3 and start.kind.hazy
    return (*unstated(wanted, stated.optics), *([terms.ALONG] if has_a_cone else []))
