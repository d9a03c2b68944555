"""What a file or a user says of how an image was taken."""

from dataclasses import dataclass

import numpy as np

from .._settings import Settings
from .computed import frame_for, psf_of
from .optics import Optics, check_voxel


@dataclass(frozen=True)
class Acquisition:
    """What is known of how an image was taken. Lengths are in µm, wavelengths in nm."""

    voxel_size: tuple[float | None, float | None, float | None] = (None, None, None)  # Z, Y, X
    na: float | None = None
    refractive_index: float | None = None
    wavelengths: tuple[float | None, ...] = ()  # of emission, for each channel
    relative: bool = False  # whether `voxel_size` has only the right ratios

    def with_settings(self, settings: Settings) -> "Acquisition":
        """What the user says goes before what a file says."""
        voxel, wavelength = settings.voxel_size, settings.wavelength
        return Acquisition(
            self.voxel_size
            if voxel is None
            else (voxel[0] if len(voxel) == 3 else self.voxel_size[0], voxel[-2], voxel[-1]),
            settings.na or self.na,
            settings.refractive_index or self.refractive_index,
            tuple(wavelength or self.wavelengths),
            self.relative and voxel is None,
        )

    def psfs(self, settings: Settings, channels: int, shape: tuple[int, ...]) -> list[np.ndarray]:
        """One for each channel of an image with the spatial `shape`."""
        voxel = [size for size in self.voxel_size[-len(shape) :] if size]
        colours = [
            w for w in self.wavelengths * (channels if len(self.wavelengths) == 1 else 1) if w
        ]
        lacking = {
            "the voxel size": len(voxel) < len(shape) or self.relative,
            "the NA": not self.na,
            "the refractive index": not self.refractive_index,
            f"an emission wavelength for each of the {channels} channels"
            if channels > 1
            else "the emission wavelength": len(colours) != channels,
        }
        if any(lacking.values()):
            names = ", ".join(name for name, lacks in lacking.items() if lacks)
            raise ValueError(f"To compute a PSF, give {names}. The image's metadata doesn't say.")
        psfs = []
        for colour in colours:
            optics = Optics(
                settings.optics, self.na, colour, self.refractive_index, pinhole=settings.pinhole
            )
            check_voxel(voxel, optics)
            psfs.append(psf_of(optics, voxel, frame_for(optics, voxel, shape)))
        return psfs
