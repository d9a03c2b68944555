"""Which start a stack's fit takes, and so whether the microscope has an optical section.

The test is one-sided. A sectioned PSF explains a widefield stack too, by taking its haze for the
specimen. But a cone can't explain a sectioned stack. So the cone is kept unless it is refuted.
"""

from collections.abc import Sequence

from ..._progress import Run
from ..fitting import Trial
from .prediction import HeldOutLoss
from .starts import WITHIN

REFUTED = 10.0  # the cone's cost over a section's, beyond which the cone is given up
UNSURE = -5.0, 110.0  # of that cost. A true cone comes so high before its aberrations are fitted
GROSS = 3.0  # times a section's misfit. In a bright stack, a true cone can leave nearly twice it
KIND_UNKNOWN = (
    "This stack does not show whether the microscope is a widefield one or has an optical section, "
    "as a confocal has. That decides the haze and the intensities, so state the kind of microscope."
)


def best_start(
    seen: HeldOutLoss, tried: Sequence[Trial], spectral: Sequence[float]
) -> Run[tuple[Trial, tuple[str, ...]]]:
    """The start, and any doubt on it. Each was `tried`, and has its cost in the spectrum."""
    best: dict[bool, tuple[Trial, float]] = {}
    pairs = zip(tried, spectral, strict=True)
    for trial, cost in sorted(pairs, key=lambda pair: seen.cost(pair[0]) + pair[1]):
        best.setdefault(trial.guess.first.kind.name == "widefield", (trial, cost))
    if len(best) == 1:
        return best.popitem()[1][0], ()
    (cone, its_cost), (section, other_cost) = best[True], best[False]
    settled = []
    for trial in cone, section:  # a cone's haze settles only in a second restoration
        settled += yield from seen.primed(trial).trials([trial.guess])
    excess = seen.cost(settled[0]) + its_cost - seen.cost(settled[1]) - other_cost
    if other_cost > its_cost + WITHIN and excess > REFUTED:  # the spectrum says otherwise
        return cone if settled[0].misfit < GROSS * settled[1].misfit else section, (KIND_UNKNOWN,)
    return cone if excess < REFUTED else section, (KIND_UNKNOWN,) * (UNSURE[0] < excess < UNSURE[1])
