"""A guess at the microscope, and the numbers in it that a fit may change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from . import kernels
from .computed import SECTIONING, SHEET, frame_for, psf_of
from .optics import RANGES, TERMS, Optics, Setup

DRAFT = 144  # the side of the grid that a trial's PSF is computed on
TRIAL_CONE, TRIAL_CORE = 121, (49, 41, 41)  # the most voxels across a trial's PSF
SKETCH = (39, 49, 49)
FAINT_RIM = 0.003  # of a sectioned PSF's light, which is not worth the room that it takes
STEEPEST = 0.96  # the NA over the immersion's index, where one of them is fitted
SINE, OTHER_SINES = 0.85, (0.5, 0.72, 0.93)  # of the cone's half angle
IMMERSIONS, USUAL_WAVELENGTH = (1.0, 1.33, 1.518), 530.0
SPHERICALS = (-0.5, 0.5)  # radians
DEPTHS, RIM_LOSS = (5.0, 12.0), 0.6  # µm into a specimen of another index; the `falloff` there
SPECIMEN_INDEX = 1.4  # between water and mountants. Its error is taken up by the depth
MISMATCH = 0.08  # a smaller one, between immersion and specimen, is left to the Zernike terms


class Unknown(NamedTuple):
    """One number of `Optics`, or "z_step". It is counted in `unit`s, or for 0 by its logarithm.

    Counted so, a change of 0.1 is about equally visible in each. `spread` is how far it is
    expected to lie from `usual`.
    """

    field: str
    part: int = 0  # of an aberration
    unit: float = 1.0
    spread: float = 0.4
    usual: float = 0.0
    bounds: tuple[float, float] = (-4.0, 4.0)


def pair(field: str, spread: float) -> list[Unknown]:
    return [Unknown(field, index, spread=spread) for index in (0, 1)]


SPHERICAL = Unknown("spherical", spread=1.0)
FINER_SPHERICAL = Unknown("spherical", 1, spread=0.3)
DEPTH = Unknown("depth", unit=12.0, spread=1.5, bounds=(0.0, 300.0))
FILL = Unknown("fill", unit=0.25, usual=1.0, bounds=(0.5, 1.0))
FALLOFF = Unknown("falloff", spread=0.5, bounds=(0.0, 1.0))
DEFOCUS = Unknown("defocus", unit=0.5, spread=1.0, bounds=(-100.0, 100.0))
ASTIGMATISM, COMA, TREFOIL = pair("astigmatism", 0.4), pair("coma", 0.4), pair("trefoil", 0.15)
# These are taken from the data alone.
NA = Unknown("na", unit=0.25, spread=np.inf, bounds=(0.1, 1.7))
IMMERSION = Unknown("refractive_index", unit=0.3, spread=np.inf, bounds=(1.0, 1.56))
Z_STEP = Unknown("z_step", unit=0, spread=np.inf, bounds=(1e-3, 1e3))
SHEET_WIDTH = Unknown("sheet", unit=0, spread=np.inf, bounds=(0.3, 100.0))
LOGARITHM = 2.5  # units for each factor of e


@dataclass(frozen=True)
class Microscope:
    """`optics` has its kind, NA, wavelength and index. The `voxel` is in µm."""

    optics: Optics
    voxel: tuple[float, ...]

    def value(self, unknown: Unknown) -> float:
        if unknown.field == "z_step":
            return self.voxel[0]
        value = getattr(self.optics, unknown.field)
        if value is None:
            return SHEET if unknown is SHEET_WIDTH else unknown.usual
        return value[unknown.part] if unknown.field in TERMS else value

    def place(self, unknowns: Sequence[Unknown]) -> np.ndarray:
        """How many units each lies from its usual value."""
        values = ((one, self.value(one)) for one in unknowns)
        return np.array(
            [(v - one.usual) / one.unit if one.unit else LOGARITHM * np.log(v) for one, v in values]
        )

    def moved(self, unknowns: Sequence[Unknown], steps: np.ndarray) -> "Microscope":
        """By so many units in each, as far as the bounds allow."""
        changes: dict = {}
        for one, step in zip(unknowns, steps.tolist(), strict=True):
            value = self.value(one)
            value = value + step * one.unit if one.unit else value * np.exp(step / LOGARITHM)
            value = float(np.clip(value, *one.bounds))
            if one.field in TERMS:
                before = getattr(self.optics, one.field) or (0.0,) * TERMS[one.field]
                changes.setdefault(one.field, list(before))[one.part] = value
            else:
                changes[one.field] = value
        return self.having(**changes)

    def having(self, z_step: float | None = None, **fields: object) -> "Microscope":
        numbers: dict = vars(self.optics) | fields
        if "na" in fields:
            numbers["na"] = min(numbers["na"], STEEPEST * numbers["refractive_index"])
        elif "refractive_index" in fields:
            numbers["refractive_index"] = max(numbers["refractive_index"], numbers["na"] / STEEPEST)
        voxel = self.voxel if z_step is None else (z_step, *self.voxel[1:])
        return replace(self, optics=Optics(**numbers), voxel=voxel)

    def in_the_scale_of(self, setup: Setup) -> "Microscope":
        """The same PSF at the stated voxel size, if light of some wavelength gives that."""
        if not (setup.calibrated and setup.voxel) or self.voxel == setup.voxel:
            return self
        wavelength = self.optics.wavelength * setup.voxel[-1] / self.voxel[-1]
        wavelength = float(np.clip(wavelength, *RANGES["wavelength"][:2]))
        return replace(self.having(wavelength=wavelength), voxel=setup.voxel)

    def draft(self, depth: int) -> np.ndarray:
        """Its shape doesn't depend on the aberrations, so that it is a smooth function of them."""
        shape = (2 * depth - 1, TRIAL_CONE, TRIAL_CONE)
        if self.optics.kind in SECTIONING:
            shape = (min(shape[0], TRIAL_CORE[0]), *TRIAL_CORE[1:])
        return psf_of(self.optics, self.voxel, shape, DRAFT)

    def sketch(self) -> np.ndarray:
        """Enough of it for a power spectrum."""
        return psf_of(self.optics, self.voxel, SKETCH, 64)

    def kernel(self, image_shape: tuple[int, ...]) -> np.ndarray:
        psf = psf_of(self.optics, self.voxel, frame_for(self.optics, self.voxel, image_shape))
        sectioned = psf.ndim == 3 and self.optics.kind in SECTIONING
        return kernels.trimmed(psf, FAINT_RIM) if sectioned else psf


def completed(known: Optics, kind: str) -> Optics:
    """With a usual value for each of the lens's numbers that is unknown."""
    roomy = (index for index in (*IMMERSIONS, 1.9) if (known.na or 1.1) < STEEPEST * index)
    index = known.refractive_index or next(roomy)
    wavelength = known.wavelength or USUAL_WAVELENGTH
    return replace(
        known, kind=kind, na=known.na or SINE * index, wavelength=wavelength, refractive_index=index
    )


def aberrated(
    start: Microscope, setup: Setup, sphericals: Sequence[float], depths: Sequence[float]
) -> list[Microscope]:
    """Spherical aberration is the commonest, and can be too large for a descent to find."""
    known, starts = setup.optics, []
    if known.spherical is None:
        starts += [start.having(spherical=amount) for amount in sphericals]
    if known.depth != 0 and known.refractive_index and known.na and setup.calibrated:
        index = known.specimen_index or SPECIMEN_INDEX
        falloff = RIM_LOSS if known.falloff is None else known.falloff
        depths = depths if known.depth is None else [known.depth]
        if known.specimen_index or abs(index - known.refractive_index) > MISMATCH:
            starts += [start.having(specimen_index=index, depth=d, falloff=falloff) for d in depths]
    return starts
