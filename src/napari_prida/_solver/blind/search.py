"""The search for a kernel of any form: propose, score, choose, judge."""

from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._progress import Progress, Run, within
from ..._psf import kernels
from ..._settings import Settings
from ..coloured_noise import COLOURED_NOISE_COST, shelf_noise
from ..estimate import PATCH, Estimate
from ..noise import has_structure, measure_noise
from ..parallel_runs import ParallelRuns
from ..patches import informative_patch
from ..problem import Plane
from ..spectrum import Spectrum
from .choice import blend, choose
from .judgement import FEATURELESS, judge, no_blur
from .scoring import Candidate, Scorer, best_of
from .starts import KINDS, optical
from .starts.brief import Brief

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
    plane = whole.crop(box)
    noise = measure_noise(plane)
    if not has_structure(plane, noise):
        return no_blur(plane, noise, FEATURELESS) if psf is None else Estimate(psf, "given", noise)
    spectrum = Spectrum(plane)
    white = Scorer(spectrum, np.full_like(spectrum.power, noise.mean))
    brief = Brief(backend, plane, white, settings, size, psf)

    brief, candidates = yield from _propose_and_score(brief, noise.mean)
    unblurred = brief.scorer.score("none", kernels.no_blur(len(plane.shape)))
    chosen = choose(candidates, unblurred) if psf is None else blend(candidates)
    found = yield from within(judge(brief, chosen, unblurred, noise), 1, 1)
    return replace(found, levels=found.levels or candidates[-1].levels).placed(box)


def _propose_and_score(white: Brief, variance: float) -> Run[tuple[Brief, list[Candidate]]]:
    """Under white noise, and again under coloured noise if that could explain the image better."""
    shelf = shelf_noise(white.plane, white.scorer.spectrum, variance)
    if shelf is None:
        return white, (yield from _try_starts(white))
    found = yield from within(_try_starts(white), 0, 0.5)
    to_beat = white.scorer.whole_cost(found)
    coloured = replace(white, scorer=replace(white.scorer, noise=shelf))
    quick = yield from within(optical.fitted(replace(coloured, size=None)), 0.5, 0.5)
    if coloured.scorer.whole_cost([quick, *found]) < to_beat:
        rivals = yield from within(_try_starts(coloured), 0.5, 1)
        if coloured.scorer.whole_cost(rivals) + COLOURED_NOISE_COST < to_beat:
            return coloured, rivals
    return white, found


def _try_starts(brief: Brief) -> Run[list[Candidate]]:
    starts = [start for kind in KINDS for start in kind.starts(brief)]
    marks = 1 - STILL_TO_DO ** np.arange(len(starts) + 1)
    found: list[Candidate] = []
    with ParallelRuns([start.run for start in starts], brief.backend.threads) as runs:
        for number, start in enumerate(starts):
            if not found or start.wanted(best_of(found)):
                found += yield from within(runs.follow(number), *marks[number : number + 2])
    return found
