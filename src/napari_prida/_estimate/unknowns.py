"""The numbers of a microscope that a fit may change, and where it may start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._model.optics.kinds import DEPLETION, SHEET, UNDEPLETED
from .._model.optics.microscope import Microscope
from .._model.optics.optics import TERMS, Optics

WATER = 1.333
DEPTHS, RIM_LOSS = (4.0, 11.0), 0.6  # µm into a specimen of another index; the `falloff` there


class Unknown(NamedTuple):
    """A number of a `Microscope` or a `Specimen`, counted in `unit`s of itself or its logarithm.

    Counted so, a change of 0.1 is about equally visible in each. `spread` is how many units it is
    expected to lie from `usual`. All channels share it, unless it has a `channel`.
    """

    field: str
    part: int = 0  # of an aberration
    unit: float = 1.0
    spread: float = 0.4
    usual: float = 0.0
    bounds: tuple[float, float] = (-4.0, 4.0)
    logarithmic: bool = False
    channel: int | None = None


def _size(field: str, spread: float, usual: float, low: float, high: float) -> Unknown:
    return Unknown(field, 0, 0.4, spread, usual, (low, high), logarithmic=True)


ASTIGMATISM = Unknown("astigmatism"), Unknown("astigmatism", 1)
COMA = Unknown("coma"), Unknown("coma", 1)
TREFOIL = Unknown("trefoil", spread=0.1), Unknown("trefoil", 1, spread=0.1)
SPHERICAL = Unknown("spherical", spread=0.7)
FINER_SPHERICAL = Unknown("spherical", 1, spread=0.15)
DEPTH = Unknown("depth", unit=12.0, spread=1.5, bounds=(0.0, 300.0))
FILL = Unknown("fill", unit=0.25, usual=1.0, bounds=(0.5, 1.0))
FALLOFF = Unknown("falloff", spread=0.5, bounds=(0.0, 1.0))
DEFOCUS = Unknown("defocus", unit=0.5, spread=np.inf, bounds=(-900.0, 900.0))
WAVELENGTH = _size("wavelength", 0.4, 530.0, 350.0, 850.0)
ACROSS = _size("across", np.inf, 4.0, 0.2, 100.0)
ALONG = _size("along", np.inf, 4.0, 0.2, 100.0)
ELONGATION = _size("elongation", np.inf, 2.0, 1.34, 19.0)
SOFTNESS = Unknown("softness", unit=1.5, spread=0.3, usual=0.55, bounds=(0.3, 2.5))
SMOOTHING = _size("smoothing", 0.4, 0.6, 0.1, 1.0)._replace(unit=3.0)
# Those that a kind names among its `own_terms`.
OWN = {
    "pinhole": _size("pinhole", 1.0, 1.0, 0.2, 8.0),
    "sheet": _size("sheet", 3.0, SHEET, 0.3, 100.0),
    "sheet_offset": Unknown("sheet_offset", unit=2.5, spread=0.5, bounds=(-20.0, 20.0)),
    "depletion": Unknown("depletion", 0, 1.2, 0.7, DEPLETION, (0.3, 300.0), logarithmic=True),
    "axial_depletion": Unknown("axial_depletion", unit=25.0, spread=1.0, bounds=(0.0, 300.0)),
    "undepleted": Unknown("undepleted", 0, 3.0, 0.3, UNDEPLETED, (0.005, 0.5), logarithmic=True),
}


class Specimen(NamedTuple):
    """What a restoration assumes of one channel. If that is wrong, a wrong PSF makes up for it."""

    softness: float = SOFTNESS.usual  # the standard deviation of its sharpest detail, in voxels
    smoothing: float = SMOOTHING.usual  # times the usual weight of the prior


@dataclass(frozen=True)
class Guess:
    """One microscope, as each channel sees it. They differ only in their wavelengths."""

    channels: tuple[Microscope, ...]
    specimens: tuple[Specimen, ...] = ()  # for a loss that restores them

    @property
    def first(self) -> Microscope:
        return self.channels[0]

    def value(self, unknown: Unknown) -> float:
        if unknown.field in Specimen._fields:
            return getattr(self.specimens[unknown.channel or 0], unknown.field)
        microscope = self.channels[unknown.channel or 0]
        holder = microscope.optics if hasattr(microscope.optics, unknown.field) else microscope
        if (value := getattr(holder, unknown.field)) is None:
            return unknown.usual
        return value[unknown.part] if unknown.field in TERMS else value

    def place(self, unknowns: Sequence[Unknown]) -> np.ndarray:
        """How many units each unknown lies from its usual value."""
        return np.array([_units(unknown, self.value(unknown)) for unknown in unknowns])

    def at(self, unknowns: Sequence[Unknown], place: np.ndarray) -> "Guess":
        """The guess with the unknowns at that place, as far as their bounds allow."""
        guess = self
        for unknown, units in zip(unknowns, place, strict=True):
            if abs(units - _units(unknown, guess.value(unknown))) > 1e-9:
                guess = guess._with(unknown, _value(unknown, units))
        return guess

    def _with(self, unknown: Unknown, value: Any) -> "Guess":
        channels, specimens, number = [*self.channels], [*self.specimens], unknown.channel or 0
        if unknown.field in Specimen._fields:
            specimens[number] = specimens[number]._replace(**{unknown.field: value})
            return replace(self, specimens=tuple(specimens))
        if unknown.field in TERMS:
            parts = [*(getattr(self.first.optics, unknown.field) or [0] * TERMS[unknown.field])]
            parts[unknown.part] = value
            value = parts
        channels[number] = channels[number].having(**{unknown.field: value})
        if unknown.field == "pinhole":
            channels = [channel.having(pinhole=value) for channel in channels]
        alike = (in_channel(channels[0], channel.optics) for channel in channels)
        return replace(self, channels=tuple(alike))


def in_channel(lens: Microscope, own: Optics) -> Microscope:
    """The lens with a channel's own light and pinhole, as far as those are known.

    An error in the optical path is the same for all colours, so it is fewer of longer waves.
    """
    wavelength = own.wavelength or lens.optics.wavelength
    ratio = lens.optics.wavelength / wavelength
    pinhole = lens.optics.pinhole if own.pinhole == Optics().pinhole else own.pinhole
    terms = {name: getattr(lens.optics, name) for name in TERMS}
    scaled = {name: np.multiply(parts, ratio) for name, parts in terms.items() if parts}
    return lens.having(wavelength=wavelength, excitation=own.excitation, pinhole=pinhole, **scaled)


def unstated(unknowns: Sequence[Unknown], known: Optics) -> list[Unknown]:
    """What a user states is kept."""
    blank = Optics()
    return [u for u in unknowns if getattr(known, u.field, None) == getattr(blank, u.field, None)]


def by_term(unknowns: Sequence[Unknown]) -> dict[str, list[Unknown]]:
    """The unknowns that stand or fall together. A mismatch of index counts as spherical."""
    terms: dict[str, list[Unknown]] = {}
    for unknown in unknowns:
        name = "spherical" if unknown.field in ("depth", "falloff") else unknown.field
        terms.setdefault(name, []).append(unknown)
    return terms


def main_terms(start: Microscope) -> list[Unknown]:
    """The aberrations that most lenses have, and what is special to this kind of microscope."""
    own = [OWN[name] for name in start.kind.own_terms] if len(start.voxel) == 3 else []
    depth = [DEPTH, FALLOFF] if start.optics.specimen_index and start.optics.depth else []
    return [*ASTIGMATISM, *COMA, SPHERICAL, *depth, *own]


def aberrated(
    start: Microscope, stated: Microscope, sphericals: Sequence[float]
) -> list[Microscope]:
    """Spherical aberration is the commonest, and can be too large for a descent to find."""
    known, starts = stated.optics, []
    if known.spherical is None:
        starts += [start.having(spherical=amount) for amount in sphericals]
    # Cells and mountants lie between water and the immersion. The depth takes up the error.
    immersion = known.refractive_index or WATER
    index = known.specimen_index or (WATER + immersion) / 2
    if known.depth != 0 and stated.states_the_scale and (known.specimen_index or immersion > 1.4):
        falloff = RIM_LOSS if known.falloff is None else known.falloff
        depths = DEPTHS if known.depth is None else [known.depth]
        starts += [start.having(specimen_index=index, depth=d, falloff=falloff) for d in depths]
    return starts


def _units(unknown: Unknown, value: float) -> float:
    away = np.log(value / unknown.usual) if unknown.logarithmic else value - unknown.usual
    return float(away / unknown.unit)


def _value(unknown: Unknown, units: float) -> float:
    away = units * unknown.unit
    value = unknown.usual * np.exp(away) if unknown.logarithmic else unknown.usual + away
    return float(np.clip(value, *unknown.bounds))
