"""The kinds of microscope. Each turns the light of its pupil into a PSF. Lengths are in µm.

To add a kind, write its class and list it in `KINDS`.
"""

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from .pupil import Pupil, centred, disc

if TYPE_CHECKING:
    from .optics import Optics

SHEET = 3.0  # a light sheet's thickness if none is given
DISK_SPACING = 5.0  # between a spinning disk's pinholes, in their diameters
DEPTHS_OF_FOCUS = 2.5  # a scanned PSF's half-depth, in distances to the first axial zero
MOST_SAMPLES = 2**23  # of a subdivided PSF, that are computed at once
DEPLETION, UNDEPLETED = 15.0, 0.05  # usual values for STED
DEPLETING = 1.17  # the wavelength of a STED beam, over that of emission
SECTIONED = "sectioned"  # what is said of any kind but widefield, if it was only fitted
TRANSMITTED = "transmitted light"  # which is no kind here: its image is no sum of PSFs
TRANSMITTED_SIGNS = re.compile(r"(?i)transmit|bright.?field|dark.?field|\bphase|\bdic\b|dicontrast")


class Kind:
    """What all kinds share: a point's light, as the objective brings it to a camera."""

    name: str
    signs: tuple[str, ...]  # parts of the words by which files name it
    ome_mode: str  # and the word that we write
    hazy = True  # whether light from far out of focus gets through
    own_terms: tuple[str, ...] = ()  # the fields of `Optics` that only this kind has
    rarity = 0.0  # a negative log probability, which decides between kinds that fit alike
    excitation = 0.93  # over the wavelength of emission, for a typical dye
    fineness = 1.0  # how many times finer than diffraction allows its PSF usually is

    def pupil(self, optics: "Optics", draft: int = 0) -> Pupil:
        """The pupil of the light which sets the PSF's size."""
        return Pupil(optics, 1e-3 * optics.wavelength, draft)

    def light(
        self, optics: "Optics", z: np.ndarray, voxel: tuple, shape: tuple, draft: int
    ) -> np.ndarray:
        """The PSF in planes at `z` from focus, by the last two of `voxel` and `shape`."""
        emitted = self.pupil(optics, draft)
        y, x = map(centred, shape[-2:], voxel[-2:])
        return emitted.light(emitted.focus + z, y, x, (voxel[-2], voxel[-1]))

    def depth(self, optics: "Optics") -> float:
        """How far from the focus a point still sends light."""
        return math.inf

    def exciting(self, optics: "Optics", draft: int) -> Pupil:
        wavelength = optics.excitation or self.excitation * optics.wavelength
        return Pupil(optics, 1e-3 * wavelength, draft)


class Widefield(Kind):
    """The whole specimen is lit, and all of its light is recorded."""

    name, signs = "widefield", ("widefield",)
    ome_mode = "WideField"


class LightSheet(Kind):
    """A Gaussian sheet lights only the planes near the focus."""

    name, signs = "light sheet", ("spim", "lightsheet")
    ome_mode = "SPIM"
    rarity = 2.0
    own_terms = ("sheet", "sheet_offset")

    def light(
        self, optics: "Optics", z: np.ndarray, voxel: tuple, shape: tuple, draft: int
    ) -> np.ndarray:
        light = super().light(optics, z, voxel, shape, draft)
        if len(voxel) == 3:
            halves = (2 * (z - (optics.sheet_offset or 0)) / (optics.sheet or SHEET)) ** 2
            light *= 0.5 ** np.minimum(halves - halves.min(), 40)[:, None, None]
        return light

    def depth(self, optics: "Optics") -> float:
        return 1.5 * (optics.sheet or SHEET) + abs(optics.sheet_offset or 0)


class SpinningDisk(Kind):
    """Each pinhole both lights the specimen and is seen through, beside its neighbours."""

    name, signs = "spinning disk", ("spinning", "spindisk", "nipkow")
    ome_mode = "SpinningDiskConfocal"
    rarity = 1.0
    own_terms = ("pinhole",)

    def light(
        self, optics: "Optics", z: np.ndarray, voxel: tuple, shape: tuple, draft: int
    ) -> np.ndarray:
        radius = _pinhole_radius(optics)
        cell = 2 * radius * DISK_SPACING / np.pi**0.5  # a disc with the area of one pinhole's share

        def transfer(frequency: np.ndarray) -> np.ndarray:
            """The other pinholes pass an even share of the light that falls outside that cell."""
            return disc(frequency * radius) ** 2 - disc(frequency * cell)

        y, x = map(centred, shape[-2:], voxel[-2:])
        focus, exciting = self.pupil(optics).focus, self.exciting(optics, draft)
        passed = exciting.light(focus + z, y, x, mask=(transfer, cell)) + 1 / (np.pi * cell**2)
        return super().light(optics, z, voxel, shape, draft) * np.maximum(passed, 0)


class Scanned(Kind):
    """A microscope that excites through the objective, one point at a time."""

    hazy = False

    def light(
        self, optics: "Optics", z: np.ndarray, voxel: tuple, shape: tuple, draft: int
    ) -> np.ndarray:
        # A product of two patterns has finer detail than either, so pixels are subdivided.
        pupil = self.pupil(optics)
        rows, columns = (
            min(math.ceil(8 * size * self.fineness * pupil.aperture / pupil.wavelength), 15)
            for size in voxel[-2:]
        )
        y = centred(shape[-2] * rows, voxel[-2] / rows)
        x = centred(shape[-1] * columns, voxel[-1] / columns)
        parts = np.array_split(z, min(len(z), 1 + len(z) * y.size * x.size // MOST_SAMPLES))
        planes = (self.at_points(optics, part, y, x, draft) for part in parts)
        split = -1, shape[-2], rows, shape[-1], columns
        return np.concatenate([np.einsum("zyaxb->zyx", part.reshape(split)) for part in planes])

    def at_points(
        self, optics: "Optics", z: np.ndarray, y: np.ndarray, x: np.ndarray, draft: int
    ) -> np.ndarray:
        raise NotImplementedError

    def depth(self, optics: "Optics") -> float:
        pupil = self.pupil(optics)
        return DEPTHS_OF_FOCUS * pupil.depth_of_focus + 2 * pupil.spread / pupil.slope


class Confocal(Scanned):
    name = "confocal"
    signs: tuple[str, ...] = ("confocal", "laserscan")
    ome_mode = "LaserScanningConfocalMicroscopy"
    own_terms: tuple[str, ...] = ("pinhole",)

    def at_points(
        self, optics: "Optics", z: np.ndarray, y: np.ndarray, x: np.ndarray, draft: int
    ) -> np.ndarray:
        emitted, radius = self.pupil(optics, draft), _pinhole_radius(optics)
        pinhole = (lambda frequency: disc(frequency * radius)), radius
        z = emitted.focus + z
        return self.exciting(optics, draft).light(z, y, x) * emitted.light(
            z, y, x, mask=pinhole
        ).clip(0)


class Sted(Confocal):
    """A confocal whose dye is switched off, wherever a beam with a dark centre is bright."""

    name, signs = "sted", ("sted",)
    ome_mode = "STED"
    own_terms = ("pinhole", "depletion", "axial_depletion", "undepleted")
    fineness = 3.0
    rarity = 2.0

    def at_points(
        self, optics: "Optics", z: np.ndarray, y: np.ndarray, x: np.ndarray, draft: int
    ) -> np.ndarray:
        lateral = DEPLETION if optics.depletion is None else optics.depletion
        saturation, focus = np.float32(1), self.pupil(optics).focus
        for plate, strength in ("vortex", lateral), ("bottle", optics.axial_depletion):
            if strength:
                beam = Pupil(optics, 1e-3 * DEPLETING * optics.wavelength, draft, plate)
                near = centred(15, beam.wavelength / beam.aperture / 12)
                crests = centred(1 if plate == "vortex" else 13, beam.depth_of_focus / 5)
                crest = beam.light(focus + crests, near, near).max()
                saturation = saturation + beam.light(focus + z, y, x) * np.float32(strength / crest)
        spared = UNDEPLETED if optics.undepleted is None else optics.undepleted
        return super().at_points(optics, z, y, x, draft) * (spared + (1 - spared) / saturation)


class TwoPhoton(Scanned):
    name, signs = "two-photon", ("multiphoton", "twophoton")
    ome_mode = "MultiPhotonMicroscopy"
    rarity = 2.0
    excitation = 1.8

    def pupil(self, optics: "Optics", draft: int = 0) -> Pupil:
        return self.exciting(optics, draft)

    def at_points(
        self, optics: "Optics", z: np.ndarray, y: np.ndarray, x: np.ndarray, draft: int
    ) -> np.ndarray:
        exciting = self.pupil(optics, draft)
        return exciting.light(exciting.focus + z, y, x) ** 2


KINDS = {
    kind.name: kind
    for kind in (Widefield(), Confocal(), SpinningDisk(), TwoPhoton(), LightSheet(), Sted())
}


FITTED = (*KINDS, SECTIONED)  # what a result's `blur` may be, if a lens was fitted


def kind_of(optics: "Optics") -> Kind:
    """A kind that is missing or unknown is an error, never another kind's PSF."""
    if optics.kind not in KINDS:
        raise ValueError(f"kind is {optics.kind!r}. Choose one of {', '.join(map(repr, KINDS))}.")
    return KINDS[optics.kind]


def kind_named(mode: str | None) -> str | None:
    """The kind that a file's word means. Of several it is the last, which is more special."""
    words = re.sub("[^a-z]", "", (mode or "").lower())
    if TRANSMITTED_SIGNS.search(mode or ""):
        return TRANSMITTED
    words = words if re.search(r"(?i)(?<![a-z])sted", mode or "") else words.replace("sted", "")
    named = [name for name, kind in KINDS.items() if any(sign in words for sign in kind.signs)]
    return named[-1] if named else None


def _pinhole_radius(optics: "Optics") -> float:
    return optics.pinhole * 0.61e-3 * optics.wavelength / (optics.na or 1)
