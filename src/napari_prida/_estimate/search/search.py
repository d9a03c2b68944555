"""The search for a kernel of any form: propose, score, choose, judge."""

from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._backends.parallel_runs import ParallelRuns
from ..._backends.threads import without_blas_threads
from ..._correct.streaks import without_streaks
from ..._diagnose.doubts import ALIKE
from ..._model import kernels
from ..._model.correlated_noise import CORRELATED_NOISE_COST, correlated_noise, filtered_noise
from ..._model.image import MaskedImage
from ..._model.noise import Noise, has_structure, measure_noise
from ..._model.patches import informative_patch
from ..._model.spectrum import Spectrum
from ..._progress import Progress, Run, within
from ..._settings import Settings
from ..estimate import PATCH, Estimate, given
from . import choice, judgement
from .evidence import Hearing
from .judgement import FEATURELESS, NO_BLUR, no_blur
from .jury import case_of, ruling_on
from .scoring import Candidate, Scorer, best_of
from .starts import FIRST_ROUND, SECOND_ROUND, optical, spots
from .starts.context import SearchContext

FEWEST_LEARNT = 80**2  # pixels: the networks saw no such plane, so they can't rule out its blur
STILL_TO_DO = 0.6  # of the progress bar that was left, after each start: any may be the last


def estimate(
    backend: Backend,
    whole: MaskedImage,
    size: tuple[int, ...] | None,
    settings: Settings,
    psf: np.ndarray | None = None,
) -> Run[Estimate]:
    """Find the kernel, within `size` if that is given, or refine `psf`."""
    yield Progress(0, "Measuring the noise")
    box = informative_patch(whole, PATCH[len(whole.shape)])
    image = without_streaks(whole.crop(box))
    noise = measure_noise(image)
    if not has_structure(image, noise):
        return no_blur(image, noise, FEATURELESS) if psf is None else given(image, psf)
    with without_blas_threads():
        proposing = propose(backend, image, noise, settings, size, psf)
        context = yield from within(proposing, 0, 0.8)
        colouring = float(context.scorer.noise.max()) / noise.mean
        found = yield from within(_choose_and_judge(context, noise.scaled(colouring)), 0.8, 1)
    levels = found.levels or next(
        (candidate.levels for candidate in context.found[::-1] if candidate.levels), ()
    )
    return replace(found, levels=levels, colouring=colouring).placed(box)


def propose(
    backend: Backend,
    image: MaskedImage,
    noise: Noise,
    settings: Settings,
    size: tuple[int, ...] | None = None,
    psf: np.ndarray | None = None,
) -> Run[SearchContext]:
    """The search's context, with all the candidates that the first round has `found`."""
    spectrum = Spectrum(image)
    white = Scorer(spectrum, np.full_like(spectrum.power, noise.mean))
    context = SearchContext(backend, image, white, settings, size, psf)
    context, candidates = yield from _propose_and_score(context, noise.mean)
    return replace(context, found=tuple(candidates))


def all_candidates(context: SearchContext) -> Run[list[Candidate]]:
    """Those that were found on a plane, and those that the second round adds."""
    return [*context.found, *(yield from _try_starts(context, SECOND_ROUND))]


def _choose_and_judge(context: SearchContext, noise: Noise) -> Run[Estimate]:
    image, eased, judged = context.image, 1.0, False
    if context.psf is not None:
        best = choice.by_cost([*context.found])
        kernel, reasons = best.kernel, given(image, best.kernel).doubts
    elif image.ndim == 3:
        if not (shown := _shown_by_the_spectrum(context)):
            return no_blur(image, noise, NO_BLUR)
        best, kernel = shown, shown.kernel
        reasons = judgement.doubts_by_spectrum(best, _unblurred(context))
    elif points := spots.as_points(context):  # any kernel gains next to no dB on these
        best, kernel, reasons = points, points.kernel, (ALIKE,)
    else:
        candidates = yield from within(all_candidates(context), 0, 0.7)
        yield Progress(0.7, "Comparing kernels")
        hearing = Hearing(image, context.scorer, best_of(candidates).kernel)
        ruling = ruling_on(hearing, candidates, case_of(hearing, candidates))
        easing, reasons = judgement.easing_for(hearing, ruling)
        if easing is not None:
            best, kernel, eased, judged = ruling.leader, ruling.kernel, easing, True
        elif image.known.sum() < FEWEST_LEARNT and (shown := _shown_by_the_spectrum(context)):
            best, kernel, reasons = shown, shown.kernel, (judgement.TOO_SMALL,)
        else:
            return no_blur(image, noise, *reasons)
    whole = kernels.reframe(kernel, context.size) if context.size else kernel
    used = whole if eased == 1 else kernels.resized(whole, (eased, eased))
    found = Estimate(
        used, best.blur, noise, context.scorer.contrast(used), best.levels, doubts=reasons
    )
    found = found if eased == 1 else replace(found, found=whole, eased=eased)
    return replace(found, warnings=judgement.warnings_on(context, best), judged=judged)


def _shown_by_the_spectrum(context: SearchContext) -> Candidate | None:
    candidates = choice.credible([*context.found], _unblurred(context))
    return choice.by_cost(candidates) if candidates else None


def _unblurred(context: SearchContext) -> Candidate:
    return context.scorer.score("none", kernels.no_blur(len(context.image.shape)))


def _propose_and_score(
    white: SearchContext, variance: float
) -> Run[tuple[SearchContext, list[Candidate]]]:
    """The first round under white noise, and under correlated noise if that explains more."""
    correlated = correlated_noise(white.image, white.scorer.spectrum, variance)
    if correlated is None and white.image.ndim == 2:
        correlated = filtered_noise(white.image, white.scorer.spectrum, variance)
    if correlated is None:
        return white, (yield from _try_starts(white))
    found = yield from within(_try_starts(white), 0, 0.5)
    to_beat = white.scorer.whole_cost(found)
    coloured = replace(white, scorer=replace(white.scorer, noise=correlated))
    quick = yield from within(optical.fitted(replace(coloured, size=None)), 0.5, 0.5)
    if coloured.scorer.whole_cost([quick[0], *found]) < to_beat:
        rivals = yield from within(_try_starts(coloured), 0.5, 1)
        if coloured.scorer.whole_cost(rivals) + CORRELATED_NOISE_COST < to_beat:
            return coloured, rivals
    return white, found


def _try_starts(context: SearchContext, kinds: tuple = FIRST_ROUND) -> Run[list[Candidate]]:
    starts = [start for kind in kinds for start in kind.starts(context)]
    marks = 1 - STILL_TO_DO ** np.arange(len(starts) + 1)
    found: list[Candidate] = []
    with ParallelRuns([start.run for start in starts], context.backend.threads) as runs:
        for number, start in enumerate(starts):
            if not found or start.wanted(found):
                found += yield from within(runs.follow(number), *marks[number : number + 2])
    return found
