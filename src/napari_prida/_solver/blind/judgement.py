"""Whether the chosen kernel may be used, and what its user must be told."""

from dataclasses import replace

from ..._progress import Run
from ..._psf import kernels
from ..estimate import Estimate
from ..noise import Noise
from ..problem import Plane
from .ringing import sharpens
from .scoring import Candidate
from .starts.brief import Brief
from .starts.pyramids import largest_frame

SPILL = 0.03  # of the light, on or beyond the border of the kernel, that earns a warning
# A free-form kernel earns one if its misfit is above this, and it leaves this share of the cost.
POOR_FIT, UNEXPLAINED = 2.2, 0.6

BORDER_WARNING = (
    "The kernel presses on its border, so the blur may be larger than was allowed for. "
    "Try a larger kernel size or a larger region."
)
POOR_FIT_WARNING = (
    "No kernel explains this image well, so the result may be wrong. Look for ripples, and try "
    "a smaller region in case the blur varies."
)
NO_BLUR = "No blur found. The image was left as it was."
FEATURELESS = (
    "There is too little structure to estimate a blur from, so the image was left as it was. "
    "Pick a larger or richer region, or give a PSF."
)


def judge(
    brief: Brief, chosen: Candidate | None, unblurred: Candidate, white: Noise
) -> Run[Estimate]:
    colouring = float(brief.scorer.noise.max()) / white.mean
    noise = white.scaled(colouring)
    if chosen is None:
        return no_blur(brief.plane, noise, NO_BLUR)
    kernel = kernels.reframe(chosen.kernel, brief.size) if brief.size else chosen.kernel
    scene = brief.scorer.scene(kernel)
    found = Estimate(kernel, chosen.blur, noise, scene, chosen.levels, colouring=colouring)
    if brief.psf is not None:
        return found
    if not (yield from sharpens(brief.backend, brief.plane, kernel, noise, scene)):
        return replace(no_blur(brief.plane, noise, NO_BLUR), levels=chosen.levels)
    return replace(found, warnings=_warnings(brief, chosen, unblurred))


def no_blur(plane: Plane, noise: Noise, why: str) -> Estimate:
    return Estimate(kernels.no_blur(len(plane.shape)), "none", noise, warnings=(why,))


def _warnings(brief: Brief, chosen: Candidate, unblurred: Candidate) -> tuple[str, ...]:
    warnings = []
    spill = kernels.spill(chosen.kernel, brief.size or largest_frame(brief.plane))
    if spill > SPILL and chosen.blur != "widefield":  # a cone reaches any border
        warnings.append(BORDER_WARNING)
    fits_poorly = chosen.misfit > POOR_FIT and chosen.cost > UNEXPLAINED * unblurred.cost
    if chosen.free_form and fits_poorly:
        warnings.append(POOR_FIT_WARNING)
    return tuple(warnings)
