"""Planes with their truth, searched by the package's own code, and so with its own errors."""

import pickle
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_prida._backends import host
from napari_prida._estimate.given.checking import evidence_on
from napari_prida._estimate.search import search
from napari_prida._estimate.search.critic import RINGS
from napari_prida._estimate.search.evidence import Hearing
from napari_prida._estimate.search.jury import Case, case_of
from napari_prida._estimate.search.scoring import Candidate, Scorer
from napari_prida._model import kernels
from napari_prida._model.boxes import whole_box
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import has_structure, measure_noise
from napari_prida._model.spectrum import Spectrum
from napari_prida._progress import finish
from napari_prida._restore.plan import Method
from napari_prida._restore.restoring import plan_for
from napari_prida._settings import Settings

from .captures import Capture, draw_kernel
from .draws import between, pick
from .outcomes import Stakes, gains_of, sampled, stakes_of

INNER = np.s_[12:-12, 12:-12]


class Searched(NamedTuple):
    """`noise` is its power in each cell of the spectrum."""

    capture: Capture
    noise: np.ndarray
    candidates: list[Candidate]

    @property
    def hearing(self):
        image = _image_of(self.capture)
        return Hearing(image, Scorer(Spectrum(image), self.noise), kernels.no_blur(2))


class Heard(NamedTuple):
    """The `transfers` and `shifts` are those of the case's rivals.

    The solver `gains` so much with the true kernel, and the truth's `crispness` is the logarithm of
    its fine contrast over its coarse. `given` has the evidence on a right and a wrong PSF, and
    what each gains.
    """

    case: Case
    stakes: Stakes
    transfers: np.ndarray
    shifts: np.ndarray
    gains: float
    crispness: float
    given: list[tuple[np.ndarray, float]]


def kept(path, make, *arguments):
    """What `make` returns. It is made only once."""
    if not path.exists():
        path.with_suffix(".part").write_bytes(pickle.dumps(make(*arguments)))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def searched(capture):
    """None if the plane shows nothing."""
    image = _image_of(capture)
    if not has_structure(image, noise := measure_noise(image)):
        return None
    context = finish(search.propose(host(), image, noise, Settings()))
    found = finish(search.all_candidates(context))
    bare = [replace(one, levels=(None,) * len(one.levels)) for one in found]
    return Searched(capture, context.scorer.noise, bare)


def heard(plane, rng):
    hearing, (_, sharp, true) = plane.hearing, plane.capture
    case, grid, true = case_of(hearing, plane.candidates), hearing.grid, np.float64(true)
    given = [true, _wrong(true, rng)][true.size == 1 :]
    stakes, shifts = stakes_of(hearing, plane.capture, [*case.rivals, *given], rng)
    transfers = np.array([sampled(kernel, stakes) for kernel in case.rivals])
    gains = gains_of(given, stakes, shifts[len(transfers) :])
    given = [
        (evidence_on(hearing, kernel), gain) for kernel, gain in zip(given, gains, strict=True)
    ]
    power = hearing.glance.bands.rings @ np.abs(grid.transform(grid.extend(sharp))).ravel() ** 2
    coarse, fine = np.log(power * RINGS**2 + 1e-20)[[2, 4]] / 2
    return Heard(
        case, stakes, transfers, shifts[: len(transfers)], _solved(plane), fine - coarse, given
    )


def _image_of(capture):
    return MaskedImage(capture.recorded, np.ones(capture.recorded.shape, bool), (1.0, 1.0))


def _solved(plane):
    (recorded, sharp, true), image = plane.capture, _image_of(plane.capture)
    if true.size == 1:
        return 0.0
    noise, method = measure_noise(image), Method.of("trained", 2, 1.0)
    noise = noise.scaled(float(plane.noise.max()) / noise.mean)
    plan = plan_for(image, whole_box(image.shape), np.float64(true), method, noise, 0.0, False)
    restored = finish(plan.solve(host(), image))
    return 10 * np.log10(np.var((recorded - sharp)[INNER]) / np.var((restored - sharp)[INNER]))


def _wrong(true, rng):
    """Too wide, turned round, or from another microscope."""
    wider = kernels.resized(true, np.full(2, between(rng, 1.15, 2.2)))
    wrong = pick(rng, (wider, true[::-1, ::-1], None), (2, 1, 1.5)) if true.size > 1 else None
    while wrong is None or wrong.size == 1:
        wrong = np.float64(draw_kernel(rng))
    return kernels.centred(wrong)
