"""The one way to restore: make a plan on a sample, and follow it on any part of the image."""

import math

import numpy as np

from .._backends import Backend
from .._model import kernels
from .._model.boxes import Box
from .._model.image import MaskedImage
from .._model.noise import Noise, with_model_error
from .._model.operators.depth import LayeredBlur
from .._model.operators.haze import Blur
from .._model.optics.fields import DepthSeries, KernelGrid, VaryingPsf
from .._progress import Run
from .._settings import STEPS, Settings
from .plan import PLAIN, Light, Method, Plan
from .variant import in_cells

# λ is in proportion to the noise's variance, with this error of the PSF. It falls with the scene's
# contrast, but only in part, about a typical one.
SMOOTHING, WEIGHED_ERROR, TYPICAL_CONTRAST = {2: 0.64, 3: 0.35}, 0.045, 0.2


def strength_for(image: MaskedImage, noise: Noise, contrast: float) -> float:
    """The λ that users see, and that the one which they give is held against."""
    contrast = contrast**0.75 * TYPICAL_CONTRAST**0.25
    return SMOOTHING[image.ndim] * with_model_error(image, noise, WEIGHED_ERROR).mean / contrast


def method_for(sample: MaskedImage, noise: Noise, contrast: float, settings: Settings) -> Method:
    if settings.method == PLAIN:
        return Method(PLAIN, settings.steps or STEPS)
    name = "tv" if settings.method == "tv" or settings.tv == "anisotropic" else "trained"
    return Method.of(name, sample.ndim, strength_for(sample, noise, contrast))


def plan_for(
    sample: MaskedImage,
    place: Box,
    psf: np.ndarray | VaryingPsf | None,
    method: Method,
    noise: Noise,
    zero: float,
    clipped: bool,
) -> Plan:
    """The `sample` lies at `place`. Where there is no blur, the `psf` is None."""
    grid = psf if isinstance(psf, KernelGrid) else None
    if isinstance(psf, KernelGrid):
        psf = psf.at([(span.start + span.stop) / 2 for span in place])
    if isinstance(psf, DepthSeries):
        blur: Blur = LayeredBlur.through(psf)
    else:
        blur = Blur.of(kernels.no_blur(sample.ndim) if psf is None else psf)
    light = Light.of(sample, noise, blur, method, zero, clipped, grid is not None)
    return Plan(blur, method, light, grid)


def restore(backend: Backend, plan: Plan, part: MaskedImage, corner: list[int]) -> Run[np.ndarray]:
    """The sharp image of a frame or a tile that begins at `corner`."""
    plan = plan.for_part(part, corner)
    if plan.grid is None:
        solving = plan.solve(backend, part)
    else:
        solving = in_cells(backend, plan, plan.grid.seen_from(corner), part)
    del part  # each array that lives through the run adds to the peak of memory
    return plan.unit.of((yield from solving))


def floats_for(backend: Backend, plan: Plan, shape: tuple[int, ...]) -> float:
    """How many floats `restore` holds at once, for so large a part."""
    if plan.grid is None:
        return plan.floats(backend, shape)
    spans = (np.diff(nodes).max(initial=0) for nodes in (plan.grid.rows, plan.grid.columns))
    pairs = zip(shape[-2:], spans, strict=True)
    cell = [min(n, int(span or n) + 2 * plan.overlap[-1]) for n, span in pairs]
    return 5 * math.prod(shape) + 2 * plan.floats(backend, (*shape[:-2], *cell))
