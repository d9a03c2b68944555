"""A guess at the microscope: its optics and its voxel."""

from dataclasses import dataclass, replace

import numpy as np

from . import kernels
from .computed import frame_for, psf_of
from .kinds import Kind, kind_of
from .optics import Optics, Setup

FAINT_RIM = 0.003  # of a sectioned PSF's light, which is not worth the room that it takes
STEEPEST, FLATTEST = 0.96, 0.1  # the sine of the cone's half angle, where it is fitted
SINE = 0.85  # and its usual value
IMMERSIONS, USUAL_WAVELENGTH = (1.0, 1.33, 1.518), 530.0
VISIBLE = (350.0, 850.0)


@dataclass(frozen=True)
class Microscope:
    """`optics` has its kind, NA, wavelength and index. The `voxel` is in µm.

    An image shows only the PSF's size in voxels. So where the optics are unknown, a usual lens
    stands in, and the voxel is whatever gives it that size.
    """

    optics: Optics
    voxel: tuple[float, ...]

    @property
    def kind(self) -> Kind:
        return kind_of(self.optics)

    @property
    def across(self) -> float:
        """λ/NA, in pixels."""
        pupil = self.kind.pupil(self.optics)
        return pupil.wavelength / pupil.aperture / self.voxel[-1]

    @property
    def along(self) -> float:
        """The depth of focus, in slices."""
        return self.kind.pupil(self.optics).depth_of_focus / self.voxel[0]

    @property
    def elongation(self) -> float:
        """The depth of focus over λ/NA, which only the cone's angle sets."""
        return self.along * self.voxel[0] / (self.across * self.voxel[-1])

    def having(self, **fields: object) -> "Microscope":
        """With other fields of `Optics`, or another `across`, `along` or `elongation`."""
        numbers: dict = dict(fields)
        across, along, elongation = (
            numbers.pop(name, None) for name in ("across", "along", "elongation")
        )
        if elongation:
            sine = np.clip(
                2 * max(elongation, 1) / (1 + max(elongation, 1) ** 2), FLATTEST, STEEPEST
            )
            numbers["na"] = float(sine) * (self.optics.refractive_index or 1)
            across = across or self.across
        changed = replace(self, optics=replace(self.optics, **numbers))
        if across:
            zoom = changed.across / across
            changed = replace(changed, voxel=tuple(zoom * size for size in changed.voxel))
        if along:
            step = changed.voxel[0] * changed.along / along
            changed = replace(changed, voxel=(step, *changed.voxel[1:]))
        return changed

    def kernel(self, image_shape: tuple[int, ...]) -> np.ndarray:
        psf = psf_of(self.optics, self.voxel, frame_for(self.optics, self.voxel, image_shape))
        return kernels.trimmed(psf, FAINT_RIM) if psf.ndim == 3 and not self.kind.hazy else psf

    def reported(self, setup: Setup) -> Optics:
        """Optics that give this PSF at the real voxel size. What no image can show stays None."""
        optics, known = self.optics, setup.optics
        if setup.states_the_scale:
            return optics
        lens = {name: getattr(known, name) for name in ("na", "wavelength", "refractive_index")}
        unscaled = replace(optics, **lens, sheet=known.sheet, sheet_offset=known.sheet_offset)
        if not (setup.calibrated and setup.voxel):
            return unscaled
        zoom, own = setup.voxel[-1] / self.voxel[-1], optics.refractive_index or 1
        within = optics.wavelength * zoom / own  # the wavelength in the immersion
        if known.wavelength:
            index = known.wavelength / within
        else:
            nearest = min(IMMERSIONS, key=lambda n: abs(np.log(n * within / USUAL_WAVELENGTH)))
            index = known.refractive_index or nearest
        if not (VISIBLE[0] < index * within < VISIBLE[1] and 1 <= index < 1.8):
            return unscaled
        return replace(
            optics,
            na=(optics.na or 0) * index / own,
            wavelength=known.wavelength or index * within,
            refractive_index=index,
            sheet=optics.sheet and optics.sheet * zoom,
            sheet_offset=optics.sheet_offset and optics.sheet_offset * zoom,
        )


def completed(known: Optics, kind: str) -> Optics:
    """With a usual value for each of the lens's numbers that is unknown."""
    roomy = (index for index in (*IMMERSIONS, 1.9) if (known.na or 1.1) < STEEPEST * index)
    index = known.refractive_index or next(roomy)
    wavelength = known.wavelength or USUAL_WAVELENGTH
    return replace(
        known, kind=kind, na=known.na or SINE * index, wavelength=wavelength, refractive_index=index
    )
