"""Whether a given PSF suits a plane, by the same evidence as a kernel that was found."""

import numpy as np

from ..._diagnose.doubts import MIRRORED, RINGING, TOO_WIDE, finer_than
from ..._model import kernels
from ..networks import answers_of
from ..search.critic import CONTRAST, REGRET
from ..search.evidence import Hearing

SYMMETRIC = 0.995  # the likeness of a kernel to its mirror image, above which that isn't tried
NO_FINER = 0.01  # see `finer_than`: as little is chance
CLEARLY = 0.1  # of the critic's regret, that the mirror image must save to be the cause of doubt


def evidence_on(hearing: Hearing, kernel: np.ndarray) -> np.ndarray:
    """Its own row, what its mirror image changes in that, and how much finer the image is."""
    kernel, scorer = kernels.centred(kernel), hearing.scorer
    mirrored = kernel[::-1, ::-1]
    lopsided = np.vdot(kernel, mirrored) < SYMMETRIC * np.vdot(kernel, kernel)
    rows = hearing.of([kernel, mirrored][: 1 + lopsided])
    finer = finer_than(scorer.spectrum, scorer.noise, scorer.spectrum.response(kernel))
    return np.r_[rows[0], rows[-1] - rows[0], np.log(finer + NO_FINER)].astype(np.float32)


def doubts_on_a_plane(hearing: Hearing, kernel: np.ndarray) -> tuple[str, ...]:
    evidence = evidence_on(hearing, kernel)
    if answers_of("inspector", evidence).item() < 0:  # the log odds that the PSF is wrong
        return ()
    own, change = np.split(evidence[:-1], 2)
    if change[REGRET] < -CLEARLY:
        return (MIRRORED,)
    if own[CONTRAST].sum() <= 0:
        return (RINGING,)
    # A specimen may be crisper than any that the critic saw, so the spectrum must agree.
    return (TOO_WIDE,) if evidence[-1] > np.log(2 * NO_FINER) else ()
