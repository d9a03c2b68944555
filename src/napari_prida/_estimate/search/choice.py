"""From scored candidates to one kernel, or to none."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..._backends import Backend
from ..._backends.parallel_runs import all_of
from ..._diagnose.calibration import Features, weighed
from ..._diagnose.features import FeatureMeter
from ..._model import kernels
from ..._progress import Run
from .scoring import Candidate, best_of
from .starts.spots import SPOT
from .starts.wavefront import WAVEFRONT

DOUBT = 30.0  # kernels whose costs differ by about this much are averaged, not chosen between
# A kernel is believed if it gains this much over no blur and is this many pixels wide. The scene
# model can mistake a soft specimen for a narrow blur, so a narrower one needs more features.
CREDIBLE = ((25.0, 2.35), (220.0, 1.5))
# Where even the better model fits badly, as on a periodic specimen, gains come cheap, so they are
# divided by a power of the misfit. Higher ones miss more blurs, and lower ones invent more.
OPTICAL_DISCOUNT, FREE_FORM_DISCOUNT = 0.8, 2.5
WELL_FITTED = 1.2  # a misfit
HOPELESS = 400.0  # times the least misfit: a kernel that costs this much more gets no trial
# Rivals that are alike differ mostly by noise, so those within these log-odds are averaged in.
ALIKE, CLOSE = 0.93, 2.0
WIDER = 1.3  # a rival that is this many times as wide as the best is not alike
# Averaging thins a pupil's halo. As a rival it counts however unlike, since it adds rival.
CLOSE_TO_A_PUPIL, CLOSE_PUPIL = 0.15, 0.8


@dataclass(frozen=True, eq=False)
class Contender:
    candidate: Candidate
    features: Features

    @property
    def log_odds(self) -> float:
        """The log-odds that this candidate restores best, but for a constant."""
        return sum(weighed("choice", self.features).values())


def credible(candidates: list[Candidate], unblurred: Candidate) -> list[Candidate]:
    """The candidates to believe. Once an optical kernel shows a blur, it is only asked which."""
    believed = [
        candidate
        for candidate in candidates
        if not candidate.runner_up and _is_credible(candidate, unblurred)
    ]
    if all(candidate.free_form for candidate in believed):
        return believed
    return [c for c in candidates if c in believed or _width(c) > CREDIBLE[0][1]]


def shortlist(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates worth a trial. A spectrum that fits well judges optical families better."""
    trusted = best_of(candidates).misfit < WELL_FITTED
    return [candidate for candidate in candidates if not (trusted and candidate.runner_up)]


def examined(
    backend: Backend, meter: FeatureMeter, candidates: list[Candidate]
) -> Run[list[Contender]]:
    best = best_of(candidates)
    hopeful = [
        candidate
        for candidate in candidates
        if candidate.cost <= best.cost + HOPELESS * best.misfit
    ]
    found = yield from all_of(
        [meter.by_restoring(backend, candidate.kernel) for candidate in hopeful], backend.threads
    )
    trials = []
    for candidate, seen, form in zip(hopeful, found, forms_of(hopeful), strict=True):
        cost = np.log1p((candidate.cost - best.cost) / DOUBT) / max(best.misfit, 0.5)
        if candidate.blur == SPOT:  # it says that the specimen is points, whose spectrum is flat
            seen["flattening"] = float(np.median([other["flattening"] for other in found]))
        trials.append(Contender(candidate, seen | form | {"cost": cost}))
    return trials


def forms_of(candidates: list[Candidate]) -> list[Features]:
    """The features of each kernel itself. One that is unlike all others is seldom right."""
    alike = np.eye(len(candidates))
    for i, j in itertools.combinations(range(len(candidates)), 2):
        alike[i, j] = alike[j, i] = kernels.likeness(candidates[i].kernel, candidates[j].kernel)
    return [
        {
            "width": np.log(np.mean(kernels.widths(candidate.kernel)) + 0.1),
            "peak": np.log(candidate.kernel.max()),
            "isolation": np.log(1.001 - min(likeness.mean(), 1)),
            "spot": float(candidate.blur == SPOT),
            "pupil": float(candidate.blur == WAVEFRONT),
            "free form": float(candidate.free_form),
            "runner-up": float(candidate.runner_up),
        }
        for candidate, likeness in zip(candidates, alike, strict=True)
    ]


def by_odds(trials: list[Contender]) -> Contender:
    """The likeliest contender, with its kernel averaged with those of close rivals."""
    best = max(trials, key=lambda trial: trial.log_odds)
    parts, shares = [], []
    for rival in trials:
        pupil = rival.candidate.blur == WAVEFRONT
        reach = CLOSE_TO_A_PUPIL if best.candidate.blur == WAVEFRONT else CLOSE
        share = 1 - (best.log_odds - rival.log_odds) / (CLOSE_PUPIL if pupil else reach)
        if share > 0 and (pupil or _is_alike(rival.candidate, best.candidate)):
            parts.append(rival.candidate.kernel)
            shares.append(share)
    kernel = kernels.mixture(parts, np.array(shares))
    return replace(best, candidate=replace(best.candidate, kernel=kernel))


def by_cost(candidates: list[Candidate]) -> Candidate:
    """The candidate that costs least in the spectrum, averaged with close rivals."""
    best = best_of(candidate for candidate in candidates if not candidate.runner_up)
    close = [
        candidate
        for candidate in candidates
        if candidate.cost < best.cost + 2 * DOUBT and not candidate.runner_up
    ]
    shares = np.exp([(best.cost - candidate.cost) / DOUBT for candidate in close])
    return replace(best, kernel=kernels.mixture([candidate.kernel for candidate in close], shares))


def _is_alike(rival: Candidate, best: Candidate) -> bool:
    """Likeness hardly sees a faint halo, which would give bright objects a rim. Width does."""
    alike = kernels.likeness(rival.kernel, best.kernel) > ALIKE
    return alike and _width(rival) < WIDER * _width(best)


def _is_credible(candidate: Candidate, unblurred: Candidate) -> bool:
    discount = FREE_FORM_DISCOUNT if candidate.free_form else OPTICAL_DISCOUNT
    gain = (unblurred.cost - candidate.cost) / max(candidate.misfit, 1) ** discount
    width = _width(candidate)
    return any(gain > least_gain and width > least_width for least_gain, least_width in CREDIBLE)


def _width(candidate: Candidate) -> float:
    return max(kernels.widths(candidate.kernel)[-2:])
