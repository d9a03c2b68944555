"""The restoration by which a stack's PSF is scored. Its image is never a result.

The data are b ~ k ∗ g ∗ u + background, with the camera's shot and read noise, and u ≥ 0. It
lowers the negative log likelihood + λ·Σ|∇u|/m, where m is the local mean of u so far. The slight
blur g stops a point from collapsing into the nearest voxel. Each step is Richardson and Lucy's,
with Nesterov's momentum.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._backends import Array, Backend
from ..._model.background import HIDDEN_HAZE, Background, dark_level
from ..._model.image import MaskedImage
from ..._model.noise import Noise
from ..._model.operators.grid import softening
from ..._model.operators.haze import Blur
from ..._restore.richardson_lucy import FALL, STEP, UNLIT

BEYOND = 0.3  # of the prior, outside the field. More gives the field a bright rim, less a dark one
REWEIGHT, REMEASURE = 6, 24  # steps between updates of the prior's weights, and the sensitivity
BACKGROUND_STEP = 0.15
UNSEEN = 1e-3  # of the highest sensitivity: voxels that the field hardly sees change slowly
STRENGTH = 0.15  # λ, in units of log likelihood. More smooths dense regions, and merges spots
TEXTURE = 0.1  # smaller relative differences are penalised quadratically, so do not clump
# The prior's faintest level, as a share of the mean light and of the least spot that stands out
# of the dark noise. Less of the second gives a cleaner background, from which dim spots can't rise.
FAINT, UNDETECTABLE = 0.1, 0.05
# Under this many photons a voxel, the prior would outweigh the data and is weakened in proportion.
FEW_PHOTONS = 0.5


@dataclass(frozen=True, eq=False)
class Model:
    """What is assumed of the microscope and the specimen."""

    blur: Blur
    noise: Noise
    background: float
    light: float  # the mean, above the background
    strength: float  # λ
    faint: float  # ratios within a darker area say nothing
    hidden_haze: float  # the most of it that `background` may hold
    softness: tuple[float, ...] = (0, 0, 0)  # the standard deviation of g along each axis

    @classmethod
    def of(cls, image: MaskedImage, blur: Blur, noise: Noise) -> tuple["Model", MaskedImage]:
        """The model to start from, and the image without its background's shading."""
        if bare := Background.of(image, noise):
            image = bare.levelled(image)
        background = bare.level if bare else dark_level(image)
        mean = float(image.values.mean(dtype=float)) if image.known.any() else 0.0
        light = max(mean - dark_level(image), 1e-3 * noise.mean**0.5)
        share = min(light / noise.gain / FEW_PHOTONS, 1) if noise.low_count else 1
        least_spot = (noise.variance(np.array(background)) / np.square(blur.core).sum()) ** 0.5
        faint = max(FAINT * light, UNDETECTABLE * float(least_spot))
        hidden_haze = HIDDEN_HAZE * bare.deviation if bare else np.inf
        return cls(blur, noise, background, light, share * STRENGTH, faint, hidden_haze), image

    @property
    def background_range(self) -> tuple[float, float]:
        """The first guess may hold haze, so it can fall: as far as the noise's variance is 0."""
        lowest = -self.noise.offset / self.noise.gain if self.noise.gain else -np.inf
        lowest = max(lowest, self.background - self.hidden_haze)
        return min(lowest, self.background), self.background


class State(NamedTuple):
    """Where a descent has come to, on the device."""

    specimen: list[Array]
    background: Array


class Descent:
    """The iteration's state. A `weight` of 0 hides a voxel; a negative one marks a lower bound."""

    def __init__(
        self,
        backend: Backend,
        image: MaskedImage,
        weight: np.ndarray,
        model: Model,
        start: State | None = None,
    ) -> None:
        """Begin at `start`, or else with an even specimen."""
        xp, shape = backend.xp, (1, *image.shape)[-3:]
        self.backend, self.model, self.steps = backend, model, 0
        self.strength: float | Array = model.strength  # a batch has one for each member
        self.operator = model.blur.operator(backend, shape, model.softness)
        self.blurred = backend.upload(image.pixels.reshape(shape))
        self.weight = backend.upload(weight.reshape(shape))
        self.residual = xp.empty_like(self.blurred)
        self.specimen, self._ahead, self._gradient, self._sensitivity = (
            self.operator.uniform(model.light) for _ in range(4)
        )
        for number, part in enumerate(self.specimen):
            if start and [p.shape for p in start.specimen] == self.operator.shapes:
                part[...] = start.specimen[number]
            elif model.blur.haze is not None and (beyond := (len(part) - shape[0]) // 2):
                part[:beyond] *= UNLIT
                part[-beyond:] *= UNLIT
            self._ahead[number][...] = part
        self._weights = [xp.zeros(self.operator.shapes[0], np.float32)]
        self._scales = (0.0, *(1 / step for step in image.spacing))[-3:]
        self.background = start.background if start else xp.zeros(()) + model.background
        self._background_ahead = self.background
        self._measure_sensitivity()

    def advance(self) -> None:
        self.steps += 1
        momentum = (self.steps - 1) / (self.steps + 2)
        pace = STEP, momentum, FALL
        gradient, curvature = self._compare(self._ahead, self._background_ahead)
        self.operator.adjoint(self.residual, self._gradient)
        if self.model.strength and self.steps % REWEIGHT == 1:
            self._weigh_prior()
        states = self._ahead, self.specimen, self._gradient, self._sensitivity
        detailed, *hazy = zip(*states, strict=True)
        self.backend.poisson_step(*detailed, tuple(self._weights), self._scales, *pace)
        for arrays in hazy:  # the haze has no prior
            self.backend.poisson_step(*arrays, (), (), *pace)
        self._ahead, self._gradient = self._gradient, self._ahead
        found = self._background_ahead + BACKGROUND_STEP * gradient / curvature
        found = self.backend.xp.clip(found, *self.model.background_range)
        self._background_ahead = found + momentum * (found - self.background)
        self.background = found
        if self.steps % REMEASURE == 0:
            self._measure_sensitivity()

    def predicted(self) -> np.ndarray:
        """What the camera would record with no noise, on the host."""
        self.operator.forward(self.specimen, self.residual)
        return self.backend.download(self.residual + self.background.astype(np.float32))

    def _compare(self, specimen: list[Array], background: Array) -> tuple:
        """Leave the weighted errors in `residual`, and return the sums of `poisson_residual`."""
        noise = self.model.noise
        self.operator.forward(specimen, self.residual)
        arrays = self.residual, self.blurred, self.weight, background
        return self.backend.poisson_residual(*arrays, (noise.gain, noise.offset, noise.least))

    def _measure_sensitivity(self) -> None:
        xp, noise = self.backend.xp, self.model.noise
        dark = float(noise.variance(np.array(self.model.background)))
        arrays = self.residual, self.blurred, self.weight, self.background
        self.backend.poisson_hold(*arrays, (noise.gain, noise.offset, dark))
        self.operator.adjoint(self.residual, self._sensitivity)
        least = UNSEEN * self._sensitivity[0].max(axis=(-3, -2, -1), keepdims=True)
        for part in self._sensitivity:
            xp.maximum(part, least, out=part)

    def finish(self) -> np.ndarray:
        """The result in the field, on the host."""
        del self._ahead, self._gradient, self._sensitivity, self._weights
        image = self.backend.download(self.specimen[0])
        for axis, width in enumerate(self.model.softness):
            if width:
                image = ndimage.convolve1d(image, softening(width), axis, mode="nearest")
        return image[self.operator.inside] + np.float32(self.backend.download(self.background))

    def _weigh_prior(self) -> None:
        weights, prior = self._weights, (self.strength, TEXTURE, self.model.faint)
        self.backend.irls_weights(self.specimen[0], self._scales, prior, *weights)
        for part, (axis, span) in itertools.product(weights, enumerate(self.operator.inside)):
            for beyond in (slice(span.start), slice(span.stop, None)):
                part[(..., beyond, *(slice(None),) * (2 - axis))] *= BEYOND
