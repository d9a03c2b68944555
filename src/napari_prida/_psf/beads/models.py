"""Smooth models of an averaged bead. They stand in wherever its own light is lost in noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, optimize

from ..._progress import Progress, Run
from .. import microscope as terms
from ..computed import SECTIONING, psf_of
from ..description import fwhm
from ..microscope import DEPTHS, OTHER_SINES, Microscope, Unknown, aberrated, completed
from ..optics import Setup
from .averaging import Average, middle, shifted
from .spots import FWHM

FITTED = np.array([20, 24, 24])  # the most voxels from the centre that a pupil is fitted to
DRAFT = 96  # the side of the grid that it is computed on meanwhile
DIM = 0.01  # of the peak. Errors are weighed as shot noise would be over this much background
SPHERICALS = (-1.0, -0.5, 0.5, 1.0)  # radians, to start from
RESTRAINT = 0.01  # of the misfit, for a term that is as large as is usual
NUDGE, STEPS, WORTHWHILE = 0.03, 8, 0.02  # units for a derivative; the least fall in the misfit


@dataclass(frozen=True, eq=False)
class Sphere:
    """A bead's own shape. Its `diameter` is in voxels along each axis."""

    diameter: np.ndarray

    def blur(self, psf: np.ndarray) -> np.ndarray:
        return self._filtered(psf, lambda transfer: transfer)

    def unblur(self, image: np.ndarray) -> np.ndarray:
        return self._filtered(image, lambda transfer: 1.02 * transfer / (transfer**2 + 0.02))

    def _filtered(self, image: np.ndarray, response: Callable) -> np.ndarray:
        """By cosines, which mirror the image at its borders."""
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
        model, weights = shifted(self.sphere.blur(psf), shift), self._weights
        levels = [
            (weights * one).sum(axis=(1, 2), keepdims=True) / weights.sum((1, 2), keepdims=True)
            for one in (self.image, model)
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
        """And how far the bead lies from the middle."""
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
    def likeliest(cls, target: Target, setup: Setup, kind: str, widths: np.ndarray) -> Run["Lens"]:
        starts = _scaled(setup, kind, widths[-len(setup.shape) :])
        start = yield from _best_of(target, starts)
        start = yield from _best_of(target, [start, *aberrated(start, setup, SPHERICALS, DEPTHS)])
        return cls(start, _unknowns(start, setup))

    def psf(self, shape: Sequence[int], draft: int = DRAFT) -> np.ndarray:
        optics, voxel = self.microscope.optics, self.microscope.voxel
        return psf_of(optics, voxel, shape[-len(voxel) :], draft).reshape(shape)

    def fitted(self, target: Target) -> Run[tuple["Lens", np.ndarray]]:
        """By Gauss-Newton steps. Also how far the bead lies from the middle."""
        lens, shift, count = self, np.zeros(3), len(self.unknowns)
        restraint = np.array([RESTRAINT / one.spread**2 for one in self.unknowns] + [0] * 3)
        for _ in range(STEPS):
            errors = target.solve(lens.psf(target.image.shape), shift)[0]
            misfit = float(errors @ errors) + 1e-300
            slopes = yield from lens._slopes(target, shift, errors)
            place = np.pad(lens.microscope.place(self.unknowns), (0, 3))
            curvature = np.einsum("av,bv", slopes, slopes) / misfit + np.diag(restraint + 1e-3)
            step = -np.linalg.solve(curvature, slopes @ errors / misfit + restraint * place)
            trials = [
                (lens._moved(by * step[:count]), np.clip(shift + by * step[count:], -2, 2))
                for by in np.array([0.3, 1]) * min(1, 1 / (np.abs(step[:count]).max() + 1e-9))
            ]
            misfits = [target.misfit(one.psf(target.image.shape), at) for one, at in trials]
            if min(misfits) < misfit:
                lens, shift = trials[int(np.argmin(misfits))]
            if min(misfits) > (1 - WORTHWHILE) * misfit:
                break
        return lens, shift

    def _moved(self, steps: np.ndarray) -> "Lens":
        return replace(self, microscope=self.microscope.moved(self.unknowns, steps))

    def _slopes(self, target: Target, shift: np.ndarray, errors: np.ndarray) -> Run[np.ndarray]:
        slopes, here = [], self.microscope
        for one in self.unknowns:
            yield Progress(0, "Fitting the optics")
            by = NUDGE if here.value(one) - NUDGE * one.unit <= one.bounds[0] else -NUDGE
            nudged = replace(self, microscope=here.moved([one], np.array([by])))
            slopes.append((target.solve(nudged.psf(target.image.shape), shift)[0] - errors) / by)
        psf = self.psf(target.image.shape)
        slopes += [(target.solve(psf, shift + by)[0] - errors) / NUDGE for by in NUDGE * np.eye(3)]
        return np.array(slopes)


def _best_of(target: Target, starts: list[Microscope]) -> Run[Microscope]:
    misfits = []
    for start in starts:
        yield Progress(0, "Fitting the optics")
        misfits.append(target.misfit(Lens(start, ()).psf(target.image.shape), np.zeros(3)))
    return starts[int(np.argmin(misfits))]


def is_stated(setup: Setup) -> bool:
    return bool(setup.calibrated and setup.voxel and setup.optics.na)


def _scaled(setup: Setup, kind: str, widths: np.ndarray) -> list[Microscope]:
    """As stated, or else lenses of several angles, each with voxels that give it these widths."""
    optics = completed(setup.optics, kind)
    if is_stated(setup) and setup.voxel:
        return [Microscope(optics, setup.voxel)]
    starts = []
    for sine in OTHER_SINES:
        lens = replace(optics, na=sine * (optics.refractive_index or 1))
        along, across = fwhm(lens, 3)
        pixel = across / widths[1:].mean()
        starts.append(Microscope(lens, (along / widths[0], pixel, pixel)))
    return starts


def _unknowns(start: Microscope, setup: Setup) -> tuple[Unknown, ...]:
    radial = [terms.SPHERICAL, terms.FINER_SPHERICAL, terms.FALLOFF]
    radial += [terms.DEPTH] * bool(start.optics.specimen_index and start.optics.depth)
    radial += [terms.SHEET_WIDTH] * (start.optics.kind == "light sheet" and len(start.voxel) == 3)
    wanted = [*radial, *terms.ASTIGMATISM, *terms.COMA, *terms.TREFOIL]
    if not is_stated(setup):
        return (terms.NA, terms.IMMERSION, terms.Z_STEP, *wanted)
    wanted += [terms.FILL] + [terms.DEFOCUS] * (len(start.voxel) == 2)
    unknowns = [one for one in wanted if getattr(setup.optics, one.field) is None]
    # A mismatch of index stretches the stack along Z, and with it the cone's angle.
    has_a_cone = len(start.voxel) == 3 and start.optics.kind not in SECTIONING
    return (*unknowns, *[terms.Z_STEP] * has_a_cone) or (terms.FILL,)
