"""The microscopes that a stack's fit may start from: as stated, or else as recognised."""

import math
from dataclasses import replace

import numpy as np

from ..._model.optics.microscope import Microscope
from ..._model.optics.optics import Optics
from ..unknowns import ACROSS, OWN, aberrated
from .recognition import Reading, Size, cone_share, likeliest_section, reading_for

Z_STEP = 2.5  # in pixels, if nothing says
FINEST = 0.3  # µm: λ/NA for blue light and the best objectives
SURE = 0.99  # the probability that a stack is widefield, or that it is not, which needs no asking
THICKER = (1.0, 1.35)  # times the thickness of a light sheet that was recognised
OFFSETS = (0.0, -0.15, 0.15, -0.32, 0.32)  # of its middle from the focus, in thicknesses
# A PSF that is a little too wide predicts much worse, and one that is too narrow only slightly.
# So the fit starts from the wide side, where it has a slope to follow.
UNDERFILLED = 0.93
OPEN_PINHOLE = 2.5  # Airy units
SPHERICALS = (-0.55, 0.55)  # radians
DEPLETIONS = (6.0, 25.0)
STED_PIXEL = 0.045  # µm: with finer pixels, a stack of unknown optics may be from this lens
STED_LENS = Optics("sted", 1.4, 650.0, 1.518)
KIND_UNKNOWN = (
    "This stack does not show whether the microscope is a widefield one or has an optical section, "
    "as a confocal has. That decides the haze and the intensities, so state the kind of microscope."
)


def starts_for(
    readings: dict[str, Reading], stated: Microscope
) -> tuple[list[Microscope], tuple[str, ...]]:
    """The starts, and any doubt on their kind.

    They are of the likeliest kind. No restoration can choose between kinds, since a PSF with less
    haze explains a stack too, by taking the rest for the specimen.
    """
    known, share = stated.optics, cone_share(readings)
    if known.kind:
        return _of_kind(known.kind, readings, stated, True), ()
    doubts = () if max(share, 1 - share) > SURE else (KIND_UNKNOWN,)
    if share > 0.5:
        return _of_kind("widefield", readings, stated, True), doubts
    kind = likeliest_section(readings)
    starts = _of_kind(kind, readings, stated, False)
    if not stated.states_the_scale and (read := readings[kind]).width.least < 1:
        # The stack may hold no blur at all, and a descent would stop short of that.
        least = read._replace(across=Size(read.across.least, 0), along=Size(read.along.least, 0))
        starts += _of_kind(kind, {kind: least}, stated, False)
    if stated.geometry.calibrated and stated.voxel[-1] < STED_PIXEL:
        usual = replace(STED_LENS, **{name: v for name, v in vars(known).items() if v})
        starts += _depleted(replace(stated, optics=usual), known)[:2]
    return starts, doubts


def narrowest(stated: Microscope) -> float:
    """The fewest pixels that λ/NA can span."""
    pixel = stated.voxel[-1] if stated.geometry.calibrated else math.inf
    return max(FINEST / pixel, ACROSS.bounds[0])


def _of_kind(
    kind: str, readings: dict[str, Reading], stated: Microscope, sure: bool
) -> list[Microscope]:
    """A kind that is `sure` is also tried with its own faults, which a descent may not find."""
    known, lens = stated.optics, stated.completed(kind)
    reading = reading_for(readings, lens)
    if stated.states_the_scale:
        lens = lens.having(fill=known.fill or UNDERFILLED)
    else:
        lens = _scaled(lens.having(voxel=stated.voxel or (Z_STEP, 1.0, 1.0)), reading, stated)
    if "sheet" in lens.kind.own_terms and not known.sheet:
        sheet = np.clip(reading.sheet.value * lens.voxel[0], *OWN["sheet"].bounds)
        lens = lens.having(sheet=float(sheet))
    if not sure:
        return [lens, *aberrated(lens, stated, SPHERICALS)]
    if kind == "sted":
        return _depleted(lens, known)
    lenses = [lens]
    if stated.states_the_scale and "sheet" in lens.kind.own_terms:
        lenses = _around_the_sheet(lens, known)
    if "pinhole" in lens.kind.own_terms and known.pinhole == Optics().pinhole:
        lenses.append(lens.having(pinhole=OPEN_PINHOLE))
    return lenses + aberrated(lens, stated, SPHERICALS)


def _scaled(lens: Microscope, reading: Reading, stated: Microscope) -> Microscope:
    finer = lens.kind.fineness**0.5
    across = min(max(reading.across.value * finer, narrowest(stated)), ACROSS.bounds[1])
    if not stated.voxel:
        return lens.having(across=across, along=reading.along.value)
    elongation = reading.along.value * stated.voxel[0] / (across * stated.voxel[-1])
    return lens.having(across=across, elongation=elongation)


def _around_the_sheet(lens: Microscope, known: Optics) -> list[Microscope]:
    """A thick sheet beside the focus gives nearly the PSF of a thin one in it. Only the side lobes
    differ, and a descent can't see those from the middle."""
    offsets = OFFSETS if known.sheet_offset is None else [0.0]
    sheets = [by * (lens.optics.sheet or 0) for by in ((1,) if known.sheet else THICKER)]
    return [
        lens.having(sheet=sheet, sheet_offset=known.sheet_offset or by * sheet)
        for sheet in sheets
        for by in offsets
    ]


def _depleted(lens: Microscope, known: Optics) -> list[Microscope]:
    """STED with a weak doughnut and a strong one, and with a beam for Z."""
    lateral = DEPLETIONS if known.depletion is None else [known.depletion]
    lenses = [lens.having(depletion=strength) for strength in lateral]
    if known.axial_depletion is None:
        lenses.append(lenses[0].having(axial_depletion=DEPLETIONS[-1]))
    return lenses
