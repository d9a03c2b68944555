"""A fitted microscope in a microscopist's words and units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._model.kernels import half_width
from .._model.optics.computed import psf_of
from .._model.optics.kinds import SECTIONED, kind_of
from .._model.optics.microscope import Microscope
from .._model.optics.optics import Optics
from .._model.optics.pupil import Pupil
from .unknowns import FILL

NOTABLE = 0.25  # radians, root mean square: less costs under 6% of the peak
UNDERFILLED = 0.9
CLEAR = 2.0  # standard errors by which a fault must pass those limits, to be worth advice
COARSE = 1.5  # times Nyquist's step. Up to here little is lost, since the finest detail is faint
GUESSED = (
    "The NA or the voxel size was not stated, so this is the PSF that explains the stack best. "
    "Microscopes that differ can have much the same PSF."
)
NAMES = {"spherical": "spherical aberration"}
CURES = {
    "spherical": "Adjust the correction collar, check the coverslip's thickness, or "
    "match the immersion to the mountant.",
    "astigmatism": "Look for a strained dichroic mirror or filter, or a bent coverslip.",
    "coma": "Check that the coverslip lies flat, and that the objective is screwed home.",
    "trefoil": "Look for a pinched mirror or lens mount.",
}


def kind_for(optics: Optics, stated: Microscope) -> str:
    """Kinds with an optical section have such like PSFs that none is claimed, unless stated."""
    kind = kind_of(optics).name
    return kind if stated.optics.kind or kind == "widefield" else SECTIONED


def describe(
    reported: Optics, stated: Microscope, lens: Microscope, errors: Mapping[str, float]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes and warnings. The `lens` gives the PSF, though perhaps at another scale.

    `errors` are the standard errors of the terms that were fitted and kept.
    """
    optics, voxel = lens.optics, lens.voxel
    real = (
        stated.voxel if reported.na and reported.wavelength and stated.geometry.calibrated else None
    )
    widths = np.divide(fwhm(optics, len(voxel)), (voxel[0], voxel[-1])[3 - len(voxel) :])
    if real:
        widths *= 1e3 * np.array((real[0], real[-1])[3 - len(voxel) :])
    across, along = (f"{w:.0f} nm" if real else f"{w:.1f} pixels" for w in widths[[-1, 0]])
    along = f" and {along.replace('pixels', 'slices')} along Z" if len(voxel) == 3 else ""
    notes = [f"The {kind_for(optics, stated)} PSF has a FWHM of {across} across{along}."]
    if not stated.states_the_scale:  # then an aberration may only make up for a wrong guess
        return (*notes, GUESSED), ()
    if optics.depletion:
        notes.append(
            f"The STED beam's crest is about {optics.depletion:.2g} times the saturation intensity."
        )
    notes += faults(optics, bool(real), errors)
    return tuple(notes), sampling_warnings(optics, voxel)


def faults(optics: Optics, calibrated: bool, errors: Mapping[str, float]) -> list[str]:
    """What keeps the lens from its best. A cure is named only for a fault that is clear."""
    found = sorted(aberrations(optics).items(), key=lambda entry: -entry[1])
    notes = []
    for name, strength in (entry for entry in found if entry[0] in errors):
        amount = f"{strength / (2 * np.pi):.3f} ± {errors[name] / (2 * np.pi):.3f} waves RMS"
        cure = f" {CURES[name]}" if strength - CLEAR * errors[name] > NOTABLE else ""
        notes.append(f"It has {NAMES.get(name, name)} of {amount}.{cure}")
    notes = notes or ["The data show no aberration."]
    if calibrated and (defocus := abs(optics.defocus or 0)) > _pupil(optics).depth_of_focus / 4:
        notes.append(f"The plane lies {defocus:.2g} µm from the best focus. Refocus.")
    fill, error = optics.fill or 1, errors.get("fill", np.inf) * FILL.unit
    if optics.na and fill + CLEAR * error < UNDERFILLED:
        notes.append(
            f"It acts like an NA of {optics.na * fill:.2f} ± {optics.na * error:.2f}. Check the "
            "objective's iris, the immersion and the mountant's index."
        )
    return notes


def fwhm(optics: Optics, ndim: int) -> tuple[float, ...]:
    """The FWHM in µm, along Z if there is one and across it, through the brightest point."""
    pupil = _pupil(optics)
    step = (pupil.wavelength / pupil.aperture + abs(optics.defocus or 0) * pupil.slope) / 12
    step /= kind_of(optics).fineness
    along = (pupil.depth_of_focus + pupil.spread / pupil.slope / 4) / (
        25 if optics.axial_depletion else 10
    )
    voxel = (along, step, step)[-ndim:]
    psf = psf_of(optics, voxel, (61, 49, 49)[-ndim:])
    peak: tuple = np.unravel_index(psf.argmax(), psf.shape)
    lines = (psf[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(ndim))
    *axial, y, x = (half_width(line) * size for line, size in zip(lines, voxel, strict=True))
    return *axial, (y + x) / 2


def aberrations(optics: Optics) -> dict[str, float]:
    """Each aberration's strength, in radians. A mismatch of index counts as spherical."""
    even = replace(optics, astigmatism=None, coma=None, trefoil=None)
    pairs = {name: getattr(optics, name) or (0, 0) for name in ("astigmatism", "coma", "trefoil")}
    found = {name: float(np.hypot(*pair)) for name, pair in pairs.items()}
    return found | {"spherical": _pupil(even).balanced[1] * 2 * np.pi}


def sampling_warnings(optics: Optics, voxel: Sequence[float]) -> tuple[str, ...]:
    lens = _pupil(Optics(None, optics.na, optics.wavelength, optics.refractive_index))
    limits = [("pixels", max(voxel[-2:]), lens.wavelength / lens.aperture / 4)]
    if len(voxel) == 3:
        limits.append(("steps along Z", voxel[0], lens.depth_of_focus / 2))
    return tuple(
        f"The {name} of {1e3 * size:.0f} nm are too coarse for this lens, so its finest detail "
        f"was not recorded. Use {1e3 * needed:.0f} nm or less."
        for name, size, needed in limits
        if size > COARSE * needed
    )


def _pupil(optics: Optics) -> Pupil:
    return Pupil(optics, 1e-3 * optics.wavelength)
