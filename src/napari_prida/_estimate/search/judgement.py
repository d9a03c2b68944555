"""What the user must be told of the chosen kernel."""

from itertools import compress

from ..._diagnose.doubts import ALIKE, DIRECTIONAL, POOR_FIT, SMOOTH
from ..._model import kernels
from ..._model.image import MaskedImage
from ..._model.noise import Noise
from ..estimate import Estimate
from .evidence import Hearing
from .jury import EASINGS, Ruling, forecast
from .scoring import Candidate
from .starts.context import SearchContext
from .starts.pyramids import largest_frame
from .starts.spots import is_only_spots
from .starts.wavefront import WAVEFRONT

SPILL = 0.03  # of the light, on or beyond the border of the kernel, that earns a warning
# Any kernel is doubted if its misfit is above this, and it leaves this share of the cost.
POOR_MISFIT, UNEXPLAINED = 2.2, 0.6
ROUND = 0.8  # the likeness of a kernel to its mirror image, above which it may be a round object
PARALLEL = 0.15  # see `Hearing.along_the_grain`
CAUTION = 4.0  # dB that a sure harm costs beyond its own loss, since it looks like a result
CLEARLY = 0.5  # dB: a kernel is only eased if that is worth this much more
RISK = 0.2  # a result is sound if its forecast chance of losing over 1 dB is less

LEFT = "The image was left as it was, since removing this blur would probably harm it. {}"
BORDER_WARNING = (
    "The kernel presses on its border, so the blur may be larger than was allowed for. "
    "Try a larger kernel size or a larger region."
)
NO_BLUR = (
    "No blur found. The image was left as it was. If you know of one, state the optics or give a "
    "PSF."
)
TOO_SMALL = (
    "The region is too small to check the blur that was found, so the result may be wrong. Pick a "
    "larger region, or give a PSF."
)
FEATURELESS = (
    "There is too little structure to estimate a blur from, so the image was left as it was. "
    "Pick a larger or richer region, or give a PSF."
)


def warnings_on(context: SearchContext, chosen: Candidate) -> tuple[str, ...]:
    if context.psf is not None or chosen.blur in ("widefield", WAVEFRONT):  # these have no border
        return ()
    spill = kernels.spill(chosen.kernel, context.size or largest_frame(context.image))
    return (BORDER_WARNING,) if spill > SPILL else ()


def no_blur(image: MaskedImage, noise: Noise, why: str) -> Estimate:
    return Estimate(kernels.no_blur(len(image.shape)), "none", noise, doubts=(why,))


def doubts_by_spectrum(chosen: Candidate, unblurred: Candidate) -> tuple[str, ...]:
    poor = chosen.misfit > POOR_MISFIT and chosen.cost > UNEXPLAINED * unblurred.cost
    return (POOR_FIT,) if poor else ()


def easing_for(hearing: Hearing, ruling: Ruling) -> tuple[float | None, tuple[str, ...]]:
    """By how much the kernel is shrunk, unless the plane is left as it is; and the doubt on it."""
    kernel, (gains, risks, sharp) = ruling.kernel, forecast(ruling)
    # Blurred points, and sharp objects with the shape of that blur, give the same image.
    spots = kernels.likeness(kernel, kernel[::-1, ::-1]) > ROUND and is_only_spots(hearing.patch)
    undecidable = ALIKE if spots else SMOOTH if hearing.is_edgeless(kernel) else ""
    reason = undecidable or _likeliest_doubt(hearing, ruling)
    if sharp > 0.5 and not spots:
        return None, (NO_BLUR,)
    worth = gains - CAUTION * risks
    if sharp > RISK and (spots or worth.max() <= 0):  # sharp spots would shrink to points
        return None, (LEFT.format(reason),)
    if worth.max() <= 0:  # the plane is surely blurred, so as much is removed as is safe
        safe = next(compress(EASINGS, risks <= RISK), None)
        return safe, (reason if safe else LEFT.format(reason),)
    best = int(worth.argmax()) if worth[0] < 0 or worth.max() > worth[0] + CLEARLY else 0
    return EASINGS[best], (reason,) if undecidable or max(risks[0], sharp) > RISK else ()


def _likeliest_doubt(hearing: Hearing, ruling: Ruling) -> str:
    if hearing.along_the_grain(ruling.kernel) > PARALLEL:
        return DIRECTIONAL
    return POOR_FIT if ruling.leader.misfit > POOR_MISFIT else SMOOTH
