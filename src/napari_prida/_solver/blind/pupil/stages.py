"""From what is known of a microscope to a fitted one: starts, then ever finer pupil terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._progress import Progress, Run, within
from ...._psf import microscope as terms
from ...._psf.computed import SECTIONING
from ...._psf.microscope import (
    DEPTHS,
    IMMERSIONS,
    OTHER_SINES,
    SINE,
    SPHERICALS,
    USUAL_WAVELENGTH,
    Microscope,
    Unknown,
    aberrated,
    completed,
)
from ...._psf.optics import Optics, Setup
from ...noise import Noise
from ...patches import informative_patch
from ...problem import Plane
from ...spectrum import Spectrum
from .gauss_newton import Fit, best_of, improve, try_each
from .prediction import Predictor

PIXEL = 0.1  # µm: stands in where the scale is unknown, since only its ratio to the optics matters
RESOLUTIONS = (
    0.5,
    1.3,
    1.7,
    2.2,
    2.9,
    3.8,
    5.0,
    7.0,
)  # pixels in λ/2NA that are tried, if nothing says
Z_STEP, OTHER_Z_STEPS = 2.5, (0.35, 0.6, 1.7)  # in pixels, and as multiples of that
SPECTRUM_PATCH = 400_000  # voxels
FINER_SPHERICALS, FINER_DEPTHS = (-0.8, -0.55, -0.3, 0.3, 0.55, 0.8), (3.0, 6.0, 10.0, 15.0, 22.0)
ALIKE = 1.02  # times the least cost: the spectrum can't choose between such PSFs
VISIBLE = (350.0, 850.0)


class Scales:
    """Judges a PSF's size by the power spectrum. A short restoration would favour a small one."""

    def __init__(self, plane: Plane, noise: Noise) -> None:
        self._spectrum = Spectrum(plane.crop(informative_patch(plane, SPECTRUM_PATCH)))
        self._noise = np.full_like(self._spectrum.power, noise.mean)

    def cost(self, microscope: Microscope) -> float:
        return self._spectrum.fit(self._spectrum.response(microscope.sketch()), self._noise).cost

    def best(self, setup: Setup, kind: str) -> Run[Microscope]:
        """Across Z, and then along it."""
        start, *_ = yield from self.likeliest(_resolutions(setup, kind))
        return (yield from self.likeliest([start, *_depths_of_focus(start, setup)]))[0]

    def likeliest(self, starts: list[Microscope]) -> Run[list[Microscope]]:
        """The best, and then any that are as good."""
        costs = []
        for start in starts:
            yield Progress(0, "Measuring the blur")
            costs.append(self.cost(start) if len(starts) > 1 else 0)
        return [starts[i] for i in np.argsort(costs) if costs[i] <= ALIKE * min(costs)]


def fit_stages(
    predictor: Predictor, scales: Scales, start: Microscope, setup: Setup
) -> Run[list[Fit]]:
    """The best start, the fit of the main terms, and that of all."""
    if start.optics.kind in SECTIONING:
        # Nearly any shorter PSF predicts such a stack, so the spectrum sets its length.
        longer = aberrated(start, setup, FINER_SPHERICALS, FINER_DEPTHS)
        starts = yield from scales.likeliest([start, *longer])
    else:
        starts = [start, *aberrated(start, setup, SPHERICALS, DEPTHS)]
    first = best_of((yield from within(try_each(predictor, starts), 0, 0.15)))
    coarse, fine = _unknowns(first.microscope, setup)
    second = yield from within(improve(predictor, first, coarse), 0.15, 0.55)
    return [first, second, (yield from within(improve(predictor, second, fine), 0.55, 1))]


def as_reported(found: Microscope, setup: Setup) -> Optics:
    """A stack shows only the NA and the index over the wavelength, in pixels."""
    optics, known = found.optics, setup.optics
    unscaled = replace(optics, na=known.na, wavelength=known.wavelength)
    unscaled = replace(unscaled, refractive_index=known.refractive_index)
    if not setup.calibrated:
        return unscaled
    if known.na or known.wavelength or known.refractive_index:
        return optics
    own = optics.refractive_index or 1
    colours = {index: optics.wavelength * index / own for index in IMMERSIONS}
    index = min(colours, key=lambda one: abs(np.log(colours[one] / USUAL_WAVELENGTH)))
    if not VISIBLE[0] < colours[index] < VISIBLE[1]:
        return unscaled
    na = (optics.na or 0) * index / own
    return replace(optics, na=na, wavelength=colours[index], refractive_index=index)


def _resolutions(setup: Setup, kind: str) -> list[Microscope]:
    """One start if the resolution in pixels is known, and else several."""
    optics = completed(setup.optics, kind)
    voxel = setup.voxel or (Z_STEP * PIXEL, PIXEL, PIXEL)
    if setup.calibrated and setup.optics.na:
        return [Microscope(optics, voxel)]
    resolution = 0.5e-3 * optics.wavelength / (optics.na or 1)
    if setup.calibrated and setup.optics.wavelength:
        return [
            Microscope(optics, voxel).having(na=sine * (optics.refractive_index or 1))
            for sine in (0.3, *OTHER_SINES)
        ]
    zooms = (resolution / (pixels * voxel[-1]) for pixels in RESOLUTIONS)
    return [Microscope(optics, tuple(zoom * size for size in voxel)) for zoom in zooms]


def _depths_of_focus(start: Microscope, setup: Setup) -> list[Microscope]:
    """Starts that differ along Z, but are as wide across it."""
    if setup.voxel is None:
        return [start.having(z_step=factor * start.voxel[0]) for factor in OTHER_Z_STEPS]
    if setup.optics.na or (setup.calibrated and setup.optics.wavelength):
        return []
    index, wavelength = start.optics.refractive_index or 1, start.optics.wavelength
    return [start.having(na=s * index, wavelength=wavelength * s / SINE) for s in OTHER_SINES]


def _unknowns(start: Microscope, setup: Setup) -> tuple[list[Unknown], list[Unknown]]:
    """Those to fit first, and those to fit last."""
    known, in_a_specimen = setup.optics, start.optics.specimen_index and start.optics.depth

    def unstated(unknowns: Sequence[Unknown]) -> list[Unknown]:
        return [one for one in unknowns if getattr(known, one.field) is None]

    scales = unstated([terms.FILL if known.na else terms.NA])
    scales += [terms.Z_STEP] * (setup.voxel is None)
    scales += unstated([terms.IMMERSION] * bool(known.wavelength and not known.na))
    scales += unstated([terms.SHEET_WIDTH] * (known.kind == "light sheet"))
    radial = [terms.DEPTH, terms.FALLOFF] if in_a_specimen else [terms.FINER_SPHERICAL]
    lengthening = (
        [] if start.optics.kind in SECTIONING else scales + unstated([terms.SPHERICAL, *radial])
    )
    coarse = lengthening + unstated([*terms.ASTIGMATISM, *terms.COMA])
    return coarse, coarse + unstated(terms.TREFOIL)
