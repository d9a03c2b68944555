"""What a file or a user says of how an image was taken."""

from dataclasses import dataclass, replace

from ..._settings import Settings
from ..geometry import Geometry
from .microscope import Microscope
from .optics import Optics, check_voxel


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

    def microscopes(self, settings: Settings, channels: int, shape: tuple) -> list[Microscope]:
        """What is stated of each channel of an image with the spatial `shape`."""
        sizes = [size for size in self.voxel_size[-len(shape) :] if size]
        voxel = tuple(sizes) if len(sizes) == len(shape) else ()
        geometry = Geometry(shape, voxel, bool(voxel) and not self.relative)
        each, by_the_file = [Optics()] * channels, self.optics is None and settings.optics == "auto"
        typed = settings.na or settings.refractive_index or settings.wavelength
        if self.optics or (settings.optics != "none" and (self.na or not by_the_file)):
            try:
                stated = self._each(settings, channels)
                for optics in stated if geometry.calibrated else ():
                    check_voxel(voxel, optics)
                each = stated
            except ValueError:
                if typed or not by_the_file:  # a file's impossible numbers are no reason to refuse
                    raise
        return [Microscope(optics, geometry) for optics in each]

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
        return [replace(lens, wavelength=colour) for colour in colours * (channels // len(colours))]
