"""What a file or a user says of how an image was taken."""

import re
from dataclasses import dataclass, replace

from .._settings import Settings
from .optics import Optics, Setup, check_voxel

MODES = {
    "spinning": "spinning disk",
    "spindisk": "spinning disk",
    "multiphoton": "two-photon",
    "spim": "light sheet",
    "lightsheet": "light sheet",
    "confocal": "confocal",
    "widefield": "widefield",
}


@dataclass(frozen=True)
class Acquisition:
    """What is known of how an image was taken. Lengths are in µm, wavelengths in nm."""

    voxel_size: tuple[float | None, float | None, float | None] = (None, None, None)  # Z, Y, X
    na: float | None = None
    refractive_index: float | None = None
    wavelengths: tuple[float | None, ...] = ()  # of emission, for each channel
    relative: bool = False  # whether `voxel_size` has only the right ratios
    kind: str | None = None
    optics: Optics | None = None  # from a caller. It goes before all else but the voxel size

    @property
    def lengths(self) -> tuple[float, ...] | None:
        """The voxel size in µm as (Z, Y, X), or as (Y, X) if that is all that is known."""
        z, y, x = self.voxel_size
        return None if self.relative or not (y and x) else (z, y, x) if z else (y, x)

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
            self.kind,
            self.optics,
        )

    def setups(self, settings: Settings, channels: int, shape: tuple[int, ...]) -> list[Setup]:
        """One for each channel of an image with the spatial `shape`."""
        sizes = [size for size in self.voxel_size[-len(shape) :] if size]
        voxel = tuple(sizes) if len(sizes) == len(shape) else None
        bare = Setup(Optics(), voxel, voxel is not None and not self.relative, shape)
        by_the_file = self.optics is None and settings.optics == "auto"
        if (self.optics is None and settings.optics == "none") or (by_the_file and not self.na):
            return [bare] * channels
        try:
            setups = [replace(bare, optics=one) for one in self._each(settings, channels)]
            for setup in setups if voxel and bare.calibrated else ():
                check_voxel(voxel or (), setup.optics)
        except ValueError:
            if by_the_file and not (
                settings.na or settings.refractive_index or settings.wavelength
            ):
                return [bare] * channels  # a file's impossible numbers are no reason to refuse it
            raise
        return setups

    def _each(self, settings: Settings, channels: int) -> list[Optics]:
        kind = self.kind if settings.optics == "auto" else settings.optics
        lens = self.optics or Optics(
            kind, self.na, None, self.refractive_index, pinhole=settings.pinhole
        )
        stated = lens.wavelength or self.wavelengths or None
        colours: list = [*stated] if isinstance(stated, tuple) else [stated]
        if len(colours) not in (1, channels):
            if lens.wavelength or settings.wavelength:
                raise ValueError(
                    f"There are {len(colours)} wavelengths for {channels} channels. Give one, or "
                    "one for each channel."
                )
            colours = [None]
        return [replace(lens, wavelength=one) for one in colours * (channels // len(colours))]


def kind_named(mode: str | None) -> str | None:
    """From a vendor's or OME's word for a mode of acquisition."""
    words = re.sub("[^a-z]", "", (mode or "").lower())
    return next((kind for sign, kind in MODES.items() if sign in words), None)
