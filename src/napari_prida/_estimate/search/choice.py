"""Choosing a kernel by the spectrum alone: for a volume, a tiny plane, or a PSF that is refined."""

from dataclasses import replace

import numpy as np

from ..._model import kernels
from .scoring import DOUBT, Candidate, best_of

# A kernel is believed if it gains this much over no blur and is this many pixels wide. The scene
# model can mistake a soft specimen for a narrow blur, so a narrower one needs more evidence.
CREDIBLE = ((25.0, 2.35), (220.0, 1.5))
# Where even the better model fits badly, as on a periodic specimen, gains come cheap, so they are
# divided by a power of the misfit. Higher ones miss more blurs, and lower ones invent more.
OPTICAL_DISCOUNT, FREE_FORM_DISCOUNT = 0.8, 2.5


def credible(candidates: list[Candidate], unblurred: Candidate) -> list[Candidate]:
    """The candidates to believe. Once an optical kernel shows a blur, it is only asked which."""
    believed = [candidate for candidate in candidates if _is_credible(candidate, unblurred)]
    if all(candidate.free_form for candidate in believed):
        return believed
    return [c for c in candidates if c in believed or c.width > CREDIBLE[0][1]]


def by_cost(candidates: list[Candidate]) -> Candidate:
    """The candidate that costs least in the spectrum, averaged with close rivals."""
    best = best_of(candidates)
    close = [candidate for candidate in candidates if candidate.cost < best.cost + 2 * DOUBT]
    shares = np.exp([(best.cost - candidate.cost) / DOUBT for candidate in close])
    return replace(best, kernel=kernels.mixture([candidate.kernel for candidate in close], shares))


def _is_credible(candidate: Candidate, unblurred: Candidate) -> bool:
    discount = FREE_FORM_DISCOUNT if candidate.free_form else OPTICAL_DISCOUNT
    gain = (unblurred.cost - candidate.cost) / max(candidate.misfit, 1) ** discount
    return any(gain > least and candidate.width > narrowest for least, narrowest in CREDIBLE)
