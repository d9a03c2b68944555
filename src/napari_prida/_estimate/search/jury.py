"""From the evidence on a plane's candidates to one kernel, and a forecast of what it gains."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._model import kernels
from ..networks import answers_of, standardised, weights_of
from .evidence import Hearing, likenesses
from .scoring import FREE_FORM, Candidate
from .shading import shaded

KINDS = "Gaussian", "astigmatic", "defocus", "diffraction", FREE_FORM, "aberrated"
EASINGS = (1.0, 0.85, 0.65, 0.4)  # by which a kernel may be shrunk, to be safe
LEAST_SHARE = 0.02
MOST_SHADING = 0.6  # far more would ask for a kernel that is negative in places


class Case(NamedTuple):
    """No blur, and then each candidate: its centred kernel, its evidence, and who is like it."""

    rivals: list[np.ndarray]
    rows: np.ndarray
    alike: np.ndarray


class Ruling(NamedTuple):
    """The `kernel` is mostly that of the `leader`. Its forecast rests on the `evidence`."""

    kernel: np.ndarray
    leader: Candidate
    evidence: np.ndarray


def case_of(hearing: Hearing, candidates: Sequence[Candidate]) -> Case:
    rivals = [kernels.no_blur(2), *(kernels.centred(one.kernel) for one in candidates)]
    origins = [[*(one.blur == kind for kind in KINDS), len(one.levels) == 1] for one in candidates]
    rows = np.c_[hearing.of(rivals), np.pad(origins, [(1, 0), (0, 0)])]
    return Case(rivals, rows, likenesses(rivals))


def ruling_on(hearing: Hearing, candidates: Sequence[Candidate], case: Case) -> Ruling:
    """The candidates are averaged, each by its share, and that is shaded."""
    weights, heard = weights_of("jury"), np.arange(len(case.rows))[:, None] > 0
    votes = juror(weights, standardised(weights, case.rows), case.alike, heard)
    shares, amounts = (vote.reshape(len(vote), -1) for vote in votes)
    discord = np.log(0.01 + np.array([shares.std(axis=0).sum(), amounts.std(axis=0).sum()]))
    # Squared, since the solver is harder on a blend than the training's linear filter was.
    shares, amounts = np.square(shares.mean(axis=0)), amounts.mean(axis=0)
    shares /= shares.sum()
    kept = np.flatnonzero(shares > LEAST_SHARE)
    mixed = np.average(kernels.stacked([case.rivals[n] for n in kept]), 0, shares[kept])
    kernel, split = shaded(mixed, amounts), np.log(1.01 - shares @ case.alike @ shares)
    rows = hearing.of([kernel])[0], case.rows[0], shares @ case.rows
    evidence = np.r_[*rows, amounts, discord, split].astype(np.float32)
    return Ruling(kernel, candidates[shares.argmax() - 1], evidence)


def forecast(ruling: Ruling) -> tuple[np.ndarray, np.ndarray, float]:
    """For each of the `EASINGS` the gain in dB, and the risk of losing over 1 dB.

    Then the probability that the plane is already as sharp as its pixels allow.
    """
    gains, odds = np.split(answers_of("forecast", ruling.evidence), [len(EASINGS)])
    return gains, special.expit(odds[:-1]), float(special.expit(odds[-1]))


def juror(w: Mapping[str, Any], rows: Any, alike: Any, heard: Any) -> tuple[Any, Any]:
    """The share of each kernel that is `heard`, and the shading of their mixture.

    The weights' first axis is that of the jurors, who were trained apart.
    """

    def shared(odds: Any) -> Any:
        odds = math.e ** odds.clip(-35, 35) * heard
        return odds / odds.sum(-2)[..., None]

    # Rivals differ far less than planes do, so what sets each apart has its own scale.
    apart = (rows - shared(0 * rows[..., :1]).mT @ rows) / w["apart_scale"]
    apart = apart / (1 + abs(apart) / 4)
    hidden = rows @ w["own"] + apart @ w["apart"] + rows[..., :1, :] @ w["unblurred"]
    hidden = (hidden + w["own_bias"]).clip(0)
    odds = 2 * (hidden @ w["first"] + apart @ w["first_plain"])
    shares = shared(odds)
    lone = 5 * (1.02 - alike @ shares) ** 0.5 - 1.5  # a kernel unlike its rivals is seldom right
    around = shares.mT @ hidden @ w["rivals"] + lone @ w["lone"] + w["rivals_bias"]
    hidden = hidden + (hidden @ w["again"] + around).clip(0)
    shares = shared(odds + hidden @ w["second"])
    amounts = hidden @ w["shading"] + rows @ w["shading_plain"] + w["shading_bias"]
    amounts = 0.3 * shares.mT @ amounts
    return shares, amounts / (1 + (amounts / MOST_SHADING) ** 2) ** 0.5
