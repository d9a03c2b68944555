"""A microscope's numbers, and what makes them impossible."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from .kinds import kind_of

TERMS = {"astigmatism": 2, "coma": 2, "trefoil": 2, "spherical": 3}  # numbers in each aberration
STRONGEST = 20.0  # radians: no image forms beyond this
# The lowest and the highest value of each number, and what to give instead.
RANGES = {
    "na": (0.005, 1.8, "Give the number on the objective, such as 1.4."),
    "wavelength": (150, 3000, "Give it in nm, such as 520."),
    "excitation": (150, 3000, "Give it in nm, such as 488."),
    "refractive_index": (0.99, 3, "Air has 1.0, water 1.33 and oil 1.52."),
    "specimen_index": (0.99, 3, "Water has 1.33, cells about 1.38 and mountants 1.4 to 1.52."),
    "pinhole": (1e-3, 20, "Give its diameter in Airy units, such as 1."),
    "sheet": (0.05, 1000, "Give its thickness in µm, such as 3."),
    "sheet_offset": (-100, 100, "Give its distance from the focus in µm, such as 0.5."),
    "depth": (0, 5000, "Give the distance from the coverslip in µm, such as 10."),
    "fill": (0.05, 1, "Give the share of the NA that is reached, such as 0.9."),
    "falloff": (0, 1, "Give the share of the amplitude that is lost at the rim, such as 0.2."),
    "defocus": (-1000, 1000, "Give it in µm, such as 0.5."),
    "depletion": (0, 1000, "Give the STED beam's crest over the saturation intensity, such as 20."),
    "axial_depletion": (
        0,
        1000,
        "Give the beam's crest over the saturation intensity, such as 20.",
    ),
    "undepleted": (0, 1, "Give the share of the dye that STED misses, such as 0.05."),
}


@dataclass(frozen=True)
class Optics:
    """What is known of a fluorescence microscope. `deblur` finds what is None.

    Attributes
    ----------
    kind : {"widefield", "confocal", "spinning disk", "two-photon", "light sheet", "sted"}
    na : float
        The objective's numerical aperture.
    wavelength : float or sequence of float
        Of emission, in nm: one, or one for each channel.
    refractive_index : float
        Of the immersion medium.
    pinhole : float
        The diameter of a confocal's or a spinning disk's pinholes, in Airy units. The default
        of 1 is where a fit starts, and any other value is kept.
    excitation : float
        In nm. It is never fitted: None means 0.93 times the emission's, or 1.8 for two photons.
    sheet : float
        A light sheet's thickness (FWHM) in µm.
    specimen_index : float
        The specimen's refractive index. If it is None, a mismatch shows in `spherical`.
    depth : float
        Of the focus beyond the coverslip, in µm. It matters only with a `specimen_index`.
    fill : float
        The share of the NA that the light really reaches, up to 1.
    falloff : float
        How much weaker the light's amplitude is at the aperture's rim, from 0 to 1.
    astigmatism, coma, trefoil : pair of float
        Zernike coefficients of the cosine and the sine of the angle from X towards Y, in
        radians of the emitted light (root mean square). One number is the first.
    spherical : triple of float
        Likewise, of the first three orders.
    defocus : float
        For a 2-D image, its distance from the best focus, in µm.
    sheet_offset : float
        How far a light sheet's middle lies from the focus along the PSF's Z axis, in µm.
    depletion, axial_depletion : float
        For STED, the crest of the doughnut and that of the beam for Z, over the dye's saturation
        intensity. Files don't state them usefully, so they are fitted.
    undepleted : float
        The share of the dye that STED does not switch off, which gives a confocal halo.

    Examples
    --------
    >>> Optics("widefield", 1.4, 520, 1.518, coma=0).coma
    (0.0, 0.0)
    """

    kind: str | None = None
    na: float | None = None
    wavelength: Any = None
    refractive_index: float | None = None
    _: KW_ONLY
    pinhole: float = 1.0
    excitation: float | None = None
    sheet: float | None = None
    specimen_index: float | None = None
    depth: float | None = None
    fill: float | None = None
    falloff: float | None = None
    astigmatism: Any = None
    coma: Any = None
    trefoil: Any = None
    spherical: Any = None
    defocus: float | None = None
    sheet_offset: float | None = None
    depletion: float | None = None
    axial_depletion: float | None = None
    undepleted: float | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            kind_of(self)
        for name in (*RANGES, *TERMS):
            if (value := getattr(self, name)) is not None or name == "pinhole":
                object.__setattr__(self, name, _checked(name, value))
        if self.na and self.refractive_index and self.na >= self.refractive_index:
            raise ValueError(
                f"The NA ({self.na}) must lie below the immersion's refractive index "
                f"({self.refractive_index}). {RANGES['refractive_index'][2]}"
            )


def check_voxel(voxel: Sequence[float], optics: Optics) -> None:
    """No lens is used with pixels of hundreds of times its resolution, or the reverse."""
    if len(voxel) not in (2, 3) or not all(0 < size < math.inf for size in voxel):
        raise ValueError(f"voxel_size is {tuple(voxel)}. Give (Y, X) or (Z, Y, X), in µm.")
    resolution = 0.5e-3 * (optics.wavelength or 520) / (optics.na or 0.1)
    focus = 4 * resolution / (optics.na or 0.1)
    if max(voxel[-2:]) > 50 * resolution or voxel[0] > 100 * max(focus, resolution):
        raise ValueError(
            f"The voxel size {tuple(voxel)} is far too large for the lens. It looks like nm: "
            f"give it in µm, as {tuple(size / 1000 for size in voxel)}."
        )
    if min(voxel) < 1e-3:
        raise ValueError(f"The voxel size {tuple(voxel)} is under a nanometre. Give it in µm.")


def _checked(name: str, value: Any) -> Any:
    several = hasattr(value, "__len__") and not isinstance(value, str)
    if name in TERMS:
        remedy = f"Give up to {TERMS[name]} numbers of radians, such as 0.3."
        values = [*value] if several else [value]
        if len(values) > TERMS[name]:
            raise ValueError(f"{name} is {value!r}. {remedy}")
        values += [0] * (TERMS[name] - len(values))
        return tuple(_within(name, entry, -STRONGEST, STRONGEST, remedy) for entry in values)
    if several and name == "wavelength" and len(value):
        return tuple(_within(name, entry, *RANGES[name]) for entry in value)
    return _within(name, value, *RANGES[name])


def _within(name: str, value: Any, low: float, high: float, remedy: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} is {value!r}, which is not a number. {remedy}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} is {value}. {remedy}")
    return float(value)
