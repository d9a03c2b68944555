"""The PSF of a plane whose optics are stated: the same pupil as a stack's, with defocus."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ...._backends import Backend
from ...._progress import Progress, Run, within
from ...._psf.computed import frame_for, psf_of
from ...._psf.description import describe
from ...._psf.microscope import completed
from ...._psf.optics import Optics, Setup
from ...._psf.pupil import Pupil
from ...._settings import Settings
from ...estimate import PATCH, Estimate, given
from ...noise import has_structure, measure_noise
from ...patches import informative_patch
from ...problem import Plane
from ...spectrum import Spectrum
from ...trust.doubts import ALIKE
from .. import search
from .stacks import WRONG_OPTICS

DEFOCUS_STEP, WIDEST = 0.15, 24  # in depths of focus; and in pixels, the radius of the last disc
MOST_TRIALS = 40
IN_FOCUS = 0.5  # of a perfect lens's sharpness
SPREADS = np.array([0.3, 0.3, 0.3])  # of astigmatism and spherical aberration, in radians
# What a kernel found without the optics must gain in the spectrum's cost, if it is wider than
# diffraction, and if it is narrower: that can only mean that the optics are wrong.
WIDER_MARGIN, NARROWER_MARGIN = 30.0, 150.0
FAR_FROM_FOCUS = (
    "The lens fits best out of focus, but what was taken for defocus may be the specimen's own "
    "shape. Pick a region with finer detail, or give a PSF from beads."
)


def estimate(backend: Backend, whole: Plane, setup: Setup, settings: Settings) -> Run[Estimate]:
    free = yield from within(search.estimate(backend, whole, None, settings), 0, 0.6)
    if not (setup.calibrated and setup.voxel and setup.optics.na):
        return free
    plane = whole.crop(informative_patch(whole, PATCH[2]))
    noise, voxel = measure_noise(plane), setup.voxel
    if not has_structure(plane, noise):
        return free
    spectrum = Spectrum(plane)
    power = np.full_like(spectrum.power, noise.mean * free.colouring)

    def kernel_of(optics: Optics) -> np.ndarray:
        frame = np.minimum(frame_for(optics, voxel, plane.shape), np.subtract(plane.shape, 1) | 1)
        return psf_of(optics, voxel, frame.tolist()).astype(float)

    def cost(kernel: np.ndarray) -> float:
        return spectrum.fit(spectrum.response(kernel), power).cost

    ideal = completed(setup.optics, setup.optics.kind or "widefield")
    trials = []
    for defocus in _defocuses(ideal, voxel[-1]):
        yield Progress(0.6, "Fitting the optics")
        trials.append((cost(kernel_of(replace(ideal, defocus=defocus))), defocus))
    start = replace(ideal, defocus=min(trials)[1])
    found = optimize.minimize(
        lambda at: (
            cost(kernel_of(_moved(start, setup.optics, at))) + np.square(at[1:] / SPREADS).sum() * 4
        ),
        np.zeros(4),
        method="Nelder-Mead",
        bounds=[(-2, 2)] * 4,
        options={
            "initial_simplex": np.eye(5, 4, -1) * 0.2,
            "fatol": 1,
            "xatol": 0.03,
            "maxfev": 60,
        },
    )
    optics = _moved(start, setup.optics, found.x)
    kernel = kernel_of(optics)
    floor = max(_sharpness(kernel), _sharpness(kernel_of(ideal)))
    own = yield from within(search.estimate(backend, whole, None, settings, kernel), 0.8, 1)
    if _sharpness(own.kernel) > floor:
        own = replace(given(whole, kernel), levels=own.levels)
    narrower = _sharpness(free.kernel) > floor
    if cost(free.kernel) + (NARROWER_MARGIN if narrower else WIDER_MARGIN) < cost(own.kernel):
        return replace(free, warnings=(WRONG_OPTICS,) * narrower + free.warnings)
    notes, warnings = describe(optics, setup, optics, voxel)
    # Diffraction is certain, but what is taken for defocus may be the specimen's own shape.
    settled = _sharpness(own.kernel) > IN_FOCUS * _sharpness(kernel_of(ideal))
    unsure = (FAR_FROM_FOCUS,) if free.blur == "none" or ALIKE in free.doubts else free.doubts
    own = replace(own, doubts=own.doubts or (() if settled else unsure))
    return replace(own, blur=optics.kind or "", optics=optics, notes=notes, warnings=warnings)


def _defocuses(optics: Optics, pixel: float) -> list[float]:
    """A plane looks the same on either side of the focus."""
    if optics.defocus is not None:
        return [optics.defocus]
    pupil = Pupil(optics, 1e-3 * optics.wavelength)
    furthest = min(WIDEST * pixel / pupil.slope, 500)
    count = np.clip(furthest / (DEFOCUS_STEP * pupil.depth_of_focus), 2, MOST_TRIALS)
    return np.linspace(0, furthest, int(count)).tolist()


def _moved(start: Optics, known: Optics, at: np.ndarray) -> Optics:
    """By a defocus in depths of focus, an astigmatism and a spherical aberration."""
    by, *astigmatism, spherical = at.tolist()
    defocus = (start.defocus or 0) + by * Pupil(start, 1e-3 * start.wavelength).depth_of_focus
    found = {"defocus": min(abs(defocus), 900), "astigmatism": astigmatism, "spherical": spherical}
    return replace(start, **{name: found[name] for name in found if getattr(known, name) is None})


def _sharpness(kernel: np.ndarray) -> float:
    """The mean of |OTF|², which no aberration can raise."""
    return float(np.square(kernel).sum())
