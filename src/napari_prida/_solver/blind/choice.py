"""From scored candidates to one kernel, or to none."""

from dataclasses import replace

import numpy as np

from ..._psf import kernels
from .scoring import Candidate, best_of

DOUBT = 30.0  # kernels whose costs differ by about this much are averaged, not chosen between
# A kernel is believed if it gains this much over no blur and is this many pixels wide. The scene
# model can mistake a soft specimen for a narrow blur, so a narrower one needs more evidence.
CREDIBLE = ((25.0, 2.35), (220.0, 1.5))
# Where even the better model fits badly, as on a periodic specimen, gains come cheap, so they are
# divided by a power of the misfit. Higher ones miss more blurs, and lower ones invent more.
OPTICAL_DISCOUNT, FREE_FORM_DISCOUNT = 0.8, 2.5


def choose(candidates: list[Candidate], unblurred: Candidate) -> Candidate | None:
    """Once an optical kernel has shown that there is a blur, the question is only which."""
    credible = [one for one in candidates if _is_credible(one, unblurred)]
    if not credible:
        return None
    return blend(credible if all(one.free_form for one in credible) else candidates)


def blend(candidates: list[Candidate]) -> Candidate:
    """The best, with its kernel averaged with those of its close rivals."""
    best = best_of(candidates)
    close = [one for one in candidates if one.cost < best.cost + 2 * DOUBT]
    shares = np.exp([(best.cost - one.cost) / DOUBT for one in close])
    return replace(best, kernel=kernels.mixture([one.kernel for one in close], shares))


def _is_credible(candidate: Candidate, unblurred: Candidate) -> bool:
    discount = FREE_FORM_DISCOUNT if candidate.free_form else OPTICAL_DISCOUNT
    gain = (unblurred.cost - candidate.cost) / max(candidate.misfit, 1) ** discount
    width = max(kernels.widths(candidate.kernel)[-2:])
    return any(gain > least_gain and width > least_width for least_gain, least_width in CREDIBLE)
