"""The search for a kernel of any form: propose, score, choose, judge."""

from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._backends.threads import without_blas_threads
from ..._progress import Progress, Run, within
from ..._psf import kernels
from ..._settings import Settings
from ..coloured_noise import COLOURED_NOISE_COST, shelf_noise
from ..estimate import PATCH, Estimate, given
from ..noise import Noise, has_structure, measure_noise
from ..parallel_runs import ParallelRuns
from ..patches import informative_patch
from ..problem import Plane
from ..spectrum import Spectrum
from ..streaks import without_streaks
from ..trust.doubts import doubts
from ..trust.evidence import Examiner
from ..trust.ringing import sharpens
from . import choice, judgement
from .judgement import FEATURELESS, NO_BLUR, no_blur
from .scoring import Candidate, Scorer
from .starts import FIRST_ROUND, SECOND_ROUND, optical
from .starts.brief import Brief

SMOOTHED = (
    30.0  # noise whose power spans more than this misleads the trials, which take it as white
)
STILL_TO_DO = 0.6  # of the progress bar that was left, after each start: any may be the last


def estimate(
    backend: Backend,
    whole: Plane,
    size: tuple[int, ...] | None,
    settings: Settings,
    psf: np.ndarray | None = None,
) -> Run[Estimate]:
    """Find the kernel, within `size` if that is given, or refine `psf`."""
    yield Progress(0, "Measuring the noise")
    box = informative_patch(whole, PATCH[len(whole.shape)])
    plane = without_streaks(whole.crop(box))
    noise = measure_noise(plane)
    if not has_structure(plane, noise):
        return no_blur(plane, noise, FEATURELESS) if psf is None else Estimate(psf, "given", noise)
    with without_blas_threads():
        proposing = propose(backend, plane, noise, settings, size, psf)
        brief = yield from within(proposing, 0, 0.8)
        colouring = float(brief.scorer.noise.max()) / noise.mean
        found = yield from within(_choose_and_judge(brief, noise.scaled(colouring)), 0.8, 1)
    levels = found.levels or next((one.levels for one in brief.found[::-1] if one.levels), ())
    return replace(found, levels=levels, colouring=colouring).placed(box)


def propose(
    backend: Backend,
    plane: Plane,
    noise: Noise,
    settings: Settings,
    size: tuple[int, ...] | None = None,
    psf: np.ndarray | None = None,
) -> Run[Brief]:
    """With all that the first round has `found`."""
    spectrum = Spectrum(plane)
    white = Scorer(spectrum, np.full_like(spectrum.power, noise.mean))
    brief = Brief(backend, plane, white, settings, size, psf)
    brief, candidates = yield from _propose_and_score(brief, noise.mean)
    return replace(brief, found=tuple(candidates))


def believed(brief: Brief, noise: Noise) -> Run[list[Candidate]]:
    """None, unless there is a blur: the spectrum must show one, and removing it must sharpen."""
    if not (candidates := choice.credible([*brief.found], _unblurred(brief))):
        return []
    kernel = choice.by_cost(candidates).kernel
    checking = sharpens(brief.backend, brief.plane, kernel, noise, brief.scorer.scene(kernel))
    return candidates if (yield from within(checking, 0, 0)) else []


def trials_on_a_plane(
    brief: Brief, noise: Noise, candidates: list[Candidate]
) -> Run[list[choice.Trial]]:
    """Of the `candidates`, and of those that the second round adds."""
    candidates = candidates + (yield from within(_try_starts(brief, SECOND_ROUND), 0, 0.5))
    examiner = Examiner(brief.plane, brief.scorer.spectrum, brief.scorer.noise, noise)
    trying = choice.trials_of(brief.backend, examiner, candidates)
    return (yield from within(trying, 0.5, 1, "Comparing kernels: "))


def _choose_and_judge(brief: Brief, noise: Noise) -> Run[Estimate]:
    if brief.psf is not None:
        chosen = choice.by_cost([*brief.found])
        reasons = given(brief.plane, chosen.kernel).doubts
    elif not (candidates := (yield from believed(brief, noise))):
        return no_blur(brief.plane, noise, NO_BLUR)
    elif len(brief.plane.shape) == 3 or np.ptp(np.log(brief.scorer.noise)) > np.log(SMOOTHED):
        chosen = choice.by_cost(candidates)
        reasons = judgement.doubts_by_spectrum(chosen, _unblurred(brief))
    else:
        trials = yield from trials_on_a_plane(brief, noise, choice.contenders(candidates))
        chosen = (best := choice.by_merit(trials)).candidate
        reasons = doubts("blind", judgement.evidence_on_a_plane(best, trials))
        reasons = reasons or judgement.doubts_by_spectrum(chosen, _unblurred(brief))
    kernel = kernels.reframe(chosen.kernel, brief.size) if brief.size else chosen.kernel
    found = Estimate(kernel, chosen.blur, noise, brief.scorer.scene(kernel), chosen.levels)
    return replace(found, doubts=reasons, warnings=judgement.warnings_on(brief, chosen))


def _unblurred(brief: Brief) -> Candidate:
    return brief.scorer.score("none", kernels.no_blur(len(brief.plane.shape)))


def _propose_and_score(white: Brief, variance: float) -> Run[tuple[Brief, list[Candidate]]]:
    """Under white noise, and again under coloured noise if that could explain the image better."""
    shelf = shelf_noise(white.plane, white.scorer.spectrum, variance)
    if shelf is None:
        return white, (yield from _try_starts(white))
    found = yield from within(_try_starts(white), 0, 0.5)
    to_beat = white.scorer.whole_cost(found)
    coloured = replace(white, scorer=replace(white.scorer, noise=shelf))
    quick = yield from within(optical.fitted(replace(coloured, size=None)), 0.5, 0.5)
    if coloured.scorer.whole_cost([quick[0], *found]) < to_beat:
        rivals = yield from within(_try_starts(coloured), 0.5, 1)
        if coloured.scorer.whole_cost(rivals) + COLOURED_NOISE_COST < to_beat:
            return coloured, rivals
    return white, found


def _try_starts(brief: Brief, kinds: tuple = FIRST_ROUND) -> Run[list[Candidate]]:
    starts = [start for kind in kinds for start in kind.starts(brief)]
    marks = 1 - STILL_TO_DO ** np.arange(len(starts) + 1)
    found: list[Candidate] = []
    with ParallelRuns([start.run for start in starts], brief.backend.threads) as runs:
        for number, start in enumerate(starts):
            if not found or start.wanted(found):
                found += yield from within(runs.follow(number), *marks[number : number + 2])
    return found
