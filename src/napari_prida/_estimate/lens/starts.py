"""The microscopes that a stack's fit may start from, each with its cost in the spectrum."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model.optics.kinds import KINDS
from ..._model.optics.microscope import Microscope
from ..._model.optics.optics import Optics
from ..._progress import Progress, Run
from ..unknowns import ACROSS, OWN, aberrated
from .scales import Z_STEP, StackSpectrum

EXTREMES = "widefield", "confocal"  # the kinds with the most haze, and with the least
FINEST = 0.3  # µm: λ/NA for blue light and the best objectives
SHEETS = np.geomspace(0.45, 6.0, 9)  # a light sheet's thickness, in depths of focus
THICKER = (1.0, 1.35)  # times what the spectrum shows
OFFSETS = (0.0, -0.15, 0.15, -0.32, 0.32)  # of its middle from the focus, in thicknesses
UNSCALED_SHEET = 1.2  # its thickness if the scale is unknown. A thicker one passes for widefield
# A PSF that is a little too wide predicts much worse, and one that is too narrow only slightly.
# So the fit starts from the wide side, where it has a slope to follow.
UNDERFILLED = 0.93
OPEN_PINHOLE = 2.5  # Airy units
SPHERICAL = 0.55  # radians, of either sign
DEPLETIONS = (6.0, 25.0)
STED_PIXEL = 0.045  # µm: with finer pixels, a stack of unknown optics may be from this lens
STED_LENS = Optics("sted", 1.4, 650.0, 1.518)
WITHIN, MOST = 14.0, 5  # of the least cost; and how many starts are worth a restoration


class Start(NamedTuple):
    microscope: Microscope
    cost: float = 0.0


def as_stated(spectrum: StackSpectrum, stated: Microscope, kind: str) -> list[Start]:
    """The starts for optics whose kind and scale are both known."""
    known = stated.optics
    ideal = stated.completed(kind)
    ideal = _with_a_sheet(spectrum, ideal.having(fill=known.fill or UNDERFILLED), stated)
    lenses = [ideal]
    if "sheet" in ideal.kind.own_terms:
        lenses = _around_the_sheet(ideal, known)
    if "pinhole" in ideal.kind.own_terms and known.pinhole == Optics().pinhole:
        lenses.append(ideal.having(pinhole=OPEN_PINHOLE))
    if kind == "sted":
        return [*map(Start, _depleted(ideal, known))]
    lenses += aberrated(ideal, stated, (-SPHERICAL, SPHERICAL))
    return [*map(Start, lenses)]


def from_the_spectrum(
    spectrum: StackSpectrum, stated: Microscope, kinds: Iterable[str] = KINDS
) -> Run[list[Start]]:
    """The likeliest starts, best first, with whatever is stated of the kind and the scale."""
    known, starts = stated.optics, []
    for name in [known.kind] if known.kind else [name for name in kinds if name != "sted"]:
        lens = stated.completed(name).having(voxel=stated.voxel or (Z_STEP, 1.0, 1.0))
        shapes = [_with_a_sheet(spectrum, lens, stated)]
        if known.spherical is None and (known.kind or name == "widefield"):
            shapes.append(shapes[0].having(spherical=SPHERICAL))  # it fills a cone's hollow
        for shape in shapes:
            yield Progress(0, "Measuring the blur")
            start = _scaled(spectrum, shape, stated)
            starts.append(start)
            if shape.optics.spherical != known.spherical:  # the spectrum can't show its sign
                starts.append(Start(start.microscope.having(spherical=-SPHERICAL), start.cost))
    starts.sort(key=lambda start: start.cost)
    # The best cone and the best section are always tried, since the spectrum can mistake either.
    firsts = {start.microscope.kind.name == "widefield": start for start in starts[::-1]}
    starts = [start for start in starts[:MOST] if start.cost < starts[0].cost + WITHIN]
    starts += [start for start in firsts.values() if start not in starts]
    if (
        not known.kind
        and "sted" in kinds
        and stated.geometry.calibrated
        and stated.voxel[-1] < STED_PIXEL
    ):
        usual = replace(
            stated, optics=replace(STED_LENS, **{n: v for n, v in vars(known).items() if v})
        )
        cost = (
            starts[0].cost + KINDS["sted"].rarity
        )  # it lies beyond what the spectrum's tables hold
        starts += [Start(lens, cost) for lens in _depleted(usual, known)[:2]]
    return starts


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


def narrowest(stated: Microscope) -> float:
    """The fewest pixels that λ/NA can span."""
    pixel = stated.voxel[-1] if stated.geometry.calibrated else math.inf
    return max(FINEST / pixel, ACROSS.bounds[0])


def _with_a_sheet(spectrum: StackSpectrum, lens: Microscope, stated: Microscope) -> Microscope:
    """A light sheet with the thickness that the spectrum shows. Any other lens stays as it is."""
    if "sheet" not in lens.kind.own_terms or stated.optics.sheet:
        return lens

    def having(ratio: float) -> Microscope:
        sheet = np.clip(ratio * lens.along * lens.voxel[0], *OWN["sheet"].bounds)
        return lens.having(sheet=float(sheet))

    if not stated.states_the_scale:
        return having(UNSCALED_SHEET)
    costs = np.array([spectrum.at(having(r).optics, lens.across, lens.along).cost for r in SHEETS])
    weights = np.exp((costs.min() - costs) / WITHIN)  # so that it can lie between two of them
    return having(np.exp(np.average(np.log(SHEETS), weights=weights)))


def _scaled(spectrum: StackSpectrum, lens: Microscope, stated: Microscope) -> Start:
    if stated.states_the_scale:
        scale = spectrum.at(lens.optics, lens.across, lens.along)
        return Start(lens, scale.cost + lens.kind.rarity)
    scale = spectrum.best(lens.optics)
    scale = replace(scale, across=min(max(scale.across, narrowest(stated)), ACROSS.bounds[1]))
    if not stated.voxel:
        scaled = lens.having(across=scale.across, along=scale.along)
    else:
        elongation = scale.along * stated.voxel[0] / (scale.across * stated.voxel[-1])
        scaled = lens.having(across=scale.across, elongation=elongation)
    if lens.optics.sheet and not stated.optics.sheet:
        sheet = lens.optics.sheet * scaled.along * scaled.voxel[0] / (lens.along * lens.voxel[0])
        scaled = scaled.having(sheet=float(np.clip(sheet, *OWN["sheet"].bounds)))
    return Start(scaled, scale.cost + lens.kind.rarity)
