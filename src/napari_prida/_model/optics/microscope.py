"""The one record of a channel's microscope, as it was stated or as a fit supposes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import kernels
from ..geometry import Geometry
from ..photometry import PLATEAU
from .computed import frame_for, psf_of
from .kinds import Kind, kind_of
from .optics import Optics

FAINT_RIM = 0.003  # of a sectioned PSF's light, which is not worth the room that it takes
MOST_ADDED = 40  # slices of a PSF, to each side, for the sake of a thinner stack
STEEPEST, FLATTEST = 0.96, 0.1  # the sine of the cone's half angle, where it is fitted
SINE = 0.85  # and its usual value
IMMERSIONS, USUAL_WAVELENGTH = (1.0, 1.33, 1.518), 530.0
VISIBLE = (350.0, 850.0)


@dataclass(frozen=True)
class Microscope:
    """What was stated may have gaps. A PSF needs a microscope that is `completed`.

    An image shows only the PSF's size in voxels. So where the optics are unknown, a usual lens
    stands in, and the voxel is whatever gives it that size.
    """

    optics: Optics
    geometry: Geometry

    @property
    def voxel(self) -> tuple[float, ...]:
        return self.geometry.voxel

    @property
    def states_the_scale(self) -> bool:
        """Whether the PSF's size in voxels is about known."""
        return bool(self.geometry.calibrated and self.optics.na)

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
        """A copy with other fields of `Optics`, or `voxel`, `across`, `along` or `elongation`."""
        numbers: dict = dict(fields)
        voxel, across, along, elongation = (
            numbers.pop(name, None) for name in ("voxel", "across", "along", "elongation")
        )
        if elongation:
            sine = 2 * max(elongation, 1) / (1 + max(elongation, 1) ** 2)
            numbers["na"] = min(max(sine, FLATTEST), STEEPEST) * (self.optics.refractive_index or 1)
            across = across or self.across
        geometry = replace(self.geometry, voxel=tuple(voxel or self.voxel))
        changed = Microscope(replace(self.optics, **numbers), geometry)
        if across:
            changed = changed.having(voxel=[changed.across / across * n for n in changed.voxel])
        if along:
            step, *pixel = changed.voxel
            changed = changed.having(voxel=[step * changed.along / along, *pixel])
        return changed

    def completed(self, kind: str | None = None) -> "Microscope":
        """A copy with a usual value for each of the lens's numbers that is unknown."""
        known = self.optics
        roomy = (index for index in (*IMMERSIONS, 1.9) if (known.na or 1.1) < STEEPEST * index)
        index = known.refractive_index or next(roomy)
        usual = {"na": known.na or SINE * index, "wavelength": known.wavelength or USUAL_WAVELENGTH}
        return self.having(kind=kind or known.kind or "widefield", refractive_index=index, **usual)

    def without_channel(self) -> "Microscope":
        """What all channels of one lens and kind have in common."""
        return self.having(wavelength=None, excitation=None, pinhole=Optics().pinhole)

    def without_optics(self) -> "Microscope":
        """The voxel may be what is wrong, so only its ratios are kept."""
        return Microscope(Optics(), replace(self.geometry, calibrated=False))

    def frame(self, shape: tuple[int, ...] = ()) -> tuple[int, ...]:
        """The shape that holds all the light that can reach the image, or such a part."""
        return frame_for(self.optics, self.voxel, shape or self.geometry.shape)

    def psf(self, frame: Sequence[int], draft: int = 0, shift: float = 0.0) -> np.ndarray:
        """The upright PSF. The arguments are as for `psf_of`."""
        return psf_of(self.optics, self.voxel, frame, draft, shift)

    def kernel(self, shape: tuple[int, ...] = ()) -> np.ndarray:
        """The whole PSF that the image is restored with, or one for a part that has `shape`."""
        if not shape and len(self.voxel) == 3:  # however thin the stack, it shows the PSF's unit
            depth, *sides = self.geometry.shape
            shape = max(depth, min(round(PLATEAU * self.along), MOST_ADDED)), *sides
        psf = self.psf(self.frame(shape))
        return kernels.trimmed(psf, FAINT_RIM) if psf.ndim == 3 and not self.kind.hazy else psf

    def reported(self, stated: "Microscope") -> Optics:
        """Optics that give this PSF at the real voxel size. What no image can show stays None."""
        optics, known = self.optics, stated.optics
        if stated.states_the_scale:
            return optics
        lens = {name: getattr(known, name) for name in ("na", "wavelength", "refractive_index")}
        unscaled = replace(optics, **lens, sheet=known.sheet, sheet_offset=known.sheet_offset)
        if not stated.geometry.calibrated:
            return unscaled
        zoom, own = stated.voxel[-1] / self.voxel[-1], optics.refractive_index or 1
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
