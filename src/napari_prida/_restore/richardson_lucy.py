"""Richardson and Lucy's iteration: a method of its own, and the solver's start.

It needs only the blur's `forward` and `adjoint`. So it is here that light from beyond the field, a
widefield's haze and a PSF that changes with depth are accounted for.
"""

from typing import NamedTuple

import numpy as np

from .._backends import Array, Backend
from .._model.image import MaskedImage
from .._model.noise import Noise
from .._model.operators.convolution import Operator
from .._progress import Progress, Run

STEP = 1.15  # times the plain one. With momentum it is stable up to 4/3
FALL = 0.2  # a voxel keeps this share of its light in one step, so that it can recover
UNLIT = 0.03  # of the mean light, at the start, above and below a hazy stack. More is slow to leave
# Of the highest sensitivity, in a quick run and in a plain one: voxels that the field hardly sees
# change slowly.
UNSEEN = {True: 0.01, False: 0.001}


class Start(NamedTuple):
    """A `specimen` that reaches beyond the field, and the `light` that it sends there."""

    specimen: Array
    light: Array


def richardson_lucy(
    backend: Backend,
    operator: Operator,
    image: MaskedImage,
    noise: Noise,
    floor: float,
    steps: int,
    quick: bool = True,
    mean: float | None = None,
) -> Run[Start]:
    """Both parts lie above the `floor`. A `quick` run has Nesterov's momentum.

    It starts from an even specimen at the image's `mean`, which a frame's tiles must share.
    """
    xp, shape = backend.xp, operator.field
    recorded, weight = (backend.upload(a.reshape(shape)) for a in (image.pixels, image.weights()))
    dark = float(noise.variance(np.array(floor)))
    mean = float(image.pixels.mean(dtype=float)) if mean is None else mean
    level = max(mean - floor, 0.05 * dark**0.5)
    del image
    specimen, ahead = operator.uniform(level), operator.uniform(level)
    gradient, sensitivity = ([*map(xp.empty_like, specimen)] for _ in range(2))
    for part in specimen + ahead if specimen[1:] else ():
        part[: (beyond := (len(part) - shape[0]) // 2)] *= UNLIT
        part[len(part) - beyond :] *= UNLIT

    light, data = xp.empty_like(recorded), (recorded, weight, xp.zeros(()) + floor)
    backend.poisson_hold(light, *data, (noise.gain, noise.offset, dark))
    operator.adjoint(light, sensitivity)
    least = UNSEEN[quick] * sensitivity[0].max() + 1e-30
    for part in sensitivity:
        xp.maximum(part, least, out=part)

    for step in range(steps):
        yield Progress(step / steps, "Restoring")
        operator.forward(ahead, light)
        backend.poisson_residual(light, *data, (noise.gain, noise.offset, noise.least))
        operator.adjoint(light, gradient)
        pace = (STEP, step / (step + 3), FALL) if quick else (1.0, 0.0, 0.0)
        for arrays in zip(ahead, specimen, gradient, sensitivity, strict=True):
            backend.poisson_step(*arrays, (), (), *pace)
        ahead, gradient = gradient, ahead
    operator.forward(specimen, light)
    return Start(specimen[0], light)
