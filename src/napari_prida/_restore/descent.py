"""The iteration that restores photon counts, given a kernel.

The data are b ~ k ∗ g ∗ u + background, with the camera's shot and read noise, and u ≥ 0. It
lowers the negative log likelihood + λ·Σ(|∇u|/m)^p, where m is the local mean of u so far, and
returns g ∗ u + background.

The prior sees only ratios of brightness, so it needs no scale: a spot or a filament costs little
however bright it is, while noise in a dense or a dim region is smoothed. With p below 1 its
strength follows the specimen: firm where that is even, and slight beside a spot. The slight blur g
stops a point from collapsing into the nearest voxel. Each step is Richardson and Lucy's, with
Nesterov's momentum.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._backends import Array, Backend
from .._backends.operations import BIN
from .._model.image import MaskedImage
from .._model.noise import Noise
from .._model.operators.displaced import Displaced
from .._model.operators.grid import softening
from .._model.operators.haze import Blur

BEYOND = 0.3  # of the prior, outside the field. More gives the field a bright rim, less a dark one
REWEIGHT, REMEASURE = 6, 24  # steps between updates of the prior's weights, and the sensitivity
# A concave prior would hold down all that has yet to rise from the even start. So its `texture`
# begins at COARSEST, and falls as EARLY over the count of steps.
EARLY, COARSEST = 4.0, 0.5
STEP = 1.15  # times Richardson and Lucy's. With the background's, momentum is stable up to 4/3
BACKGROUND_STEP = 0.15
UNLIT = 0.03  # of the mean light, at the start, above and below the stack. More is slow to leave
FALL = 0.2  # a voxel keeps this share of its light in one step, so that it can recover
UNSEEN = 1e-3  # of the highest sensitivity: voxels that the field hardly sees change slowly
AREAS = (1, 4, 16)  # coarse pixels: the standard deviations of the areas that get their light back
FEW_PHOTONS = 10.0  # an area with fewer leaves that to a wider one, or its noise would return


@dataclass(frozen=True, eq=False)
class Model:
    """What is assumed of the microscope and the specimen. `plain` is Richardson-Lucy itself."""

    blur: Blur
    noise: Noise
    background: float
    light: float  # the mean, above the background
    strength: float  # λ
    texture: float  # smaller relative differences are penalised quadratically, so do not clump
    faint: float  # ratios within a darker area say nothing. A high value gives plain TV
    softness: tuple[float, ...]  # the standard deviation of g along Z, Y and X, in voxels
    concavity: float = 0.0  # the prior grows as the relative gradient to the power of 1 less this
    isotropic: bool = True
    plain: bool = False
    hidden_haze: float = np.inf  # the most of it that `background` may hold
    slide: tuple[int, ...] = (0, 0)  # of a skewed stack. The prior and g follow the optical axis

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
        self.operator = model.blur.operator(backend, shape, model.softness, model.slide)
        if image.displaced:
            self.operator = Displaced(self.operator, image.displaced)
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
        count = 1 if model.isotropic else 3
        self._weights = [xp.zeros(self.operator.shapes[0], np.float32) for _ in range(count)]
        self._scales = (0.0, *(1 / step for step in image.spacing))[-3:]
        sizes = np.subtract(self.operator.shapes[0][1:], 1)
        y, x = np.clip(model.slide, -sizes, sizes).tolist()
        self._slide = (y, -y, x, -x, abs(x)) if y or x else ()
        self.background = start.background if start else xp.zeros(()) + model.background
        self._background_ahead = self.background
        self._measure_sensitivity()

    def advance(self) -> None:
        self.steps += 1
        momentum = (self.steps - 1) / (self.steps + 2)
        pace = (1.0, 0.0, 0.0) if self.model.plain else (STEP, momentum, FALL)
        gradient, curvature = self._compare(self._ahead, self._background_ahead)
        self.operator.adjoint(self.residual, self._gradient)
        if self.model.strength and self.steps % REWEIGHT == 1:
            self._weigh_prior()
        states = self._ahead, self.specimen, self._gradient, self._sensitivity
        detailed, *hazy = zip(*states, strict=True)
        self.backend.poisson_step(*detailed, tuple(self._weights), self._scales, *pace, self._slide)
        for arrays in hazy:  # the haze has no prior
            self.backend.poisson_step(*arrays, (), (), *pace, ())
        self._ahead, self._gradient = self._gradient, self._ahead
        if not self.model.plain:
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
        """How strongly the data hold each voxel. Under pure shot noise it is kᵀ ∗ weight."""
        xp, noise = self.backend.xp, self.model.noise
        dark = float(noise.variance(np.array(self.model.background)))
        allowance = min(dark**0.5, dark / max(noise.gain, 1e-30))
        self.residual[...] = xp.maximum(self.blurred - self.background.astype(np.float32), 0)
        self.residual += allowance
        self.residual /= xp.maximum(noise.gain * self.blurred + noise.offset, dark)
        self.residual *= xp.abs(self.weight)
        self.operator.adjoint(self.residual, self._sensitivity)
        least = UNSEEN * self._sensitivity[0].max(axis=(-3, -2, -1), keepdims=True)
        for part in self._sensitivity:
            xp.maximum(part, least, out=part)

    def return_light(self) -> None:
        """Give each area back the light that the prior took from it. This ends the descent."""
        backend, image = self.backend, self.specimen[0]
        self._compare(self.specimen, self.background)
        self.operator.adjoint(self.residual, self._gradient)
        shape = len(image), *(n // BIN + 2 for n in image.shape[1:])
        totals = []
        for part in (self._gradient[0], self._sensitivity[0]):
            part *= image
            backend.coarsen(part, coarse := backend.xp.zeros(shape, np.float32), (0, 0))
            totals.append(backend.download(coarse) * BIN**2)
        factor = self._gradient[0]
        factor[...] = 0
        backend.interpolate(backend.upload(_owed(*totals)), factor, (0, 0))
        image *= factor

    def finish(self) -> np.ndarray:
        """The result in the field, on the host."""
        del self._ahead, self._gradient, self._sensitivity, self._weights
        image = self.backend.download(self.specimen[0])
        for axis, width in enumerate(self.model.softness):
            if width and not axis and self._slide:
                image = _softened_along(image, softening(width), self.model.slide)
            elif width:
                image = ndimage.convolve1d(image, softening(width), axis, mode="nearest")
        return image[self.operator.inside] + np.float32(self.backend.download(self.background))

    def _weigh_prior(self) -> None:
        weights, model = self._weights, self.model
        early = min(EARLY / self.steps, COARSEST) if model.concavity else 0.0
        prior = self.strength, max(model.texture, early), model.faint, model.concavity
        self.backend.irls_weights(
            self.specimen[0], self._scales, prior, tuple(weights), self._slide
        )
        for part, (axis, span) in itertools.product(weights, enumerate(self.operator.inside)):
            for beyond in (slice(span.start), slice(span.stop, None)):
                part[(..., beyond, *(slice(None),) * (2 - axis))] *= BEYOND


def _softened_along(image: np.ndarray, taps: np.ndarray, slide: tuple[int, ...]) -> np.ndarray:
    """The convolution along the optical axis of a skewed stack."""
    soft, last = np.zeros_like(image), len(image) - 1
    for z, (lag, tap) in itertools.product(range(len(image)), enumerate(taps, -(len(taps) // 2))):
        other = min(max(z + lag, 0), last)
        soft[z] += np.float32(tap) * np.roll(image[other], np.multiply(slide, z - other), (0, 1))
    return soft


def _owed(lacking: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The factor for each coarse pixel, from the photons that it lacks and that it holds."""
    factor = np.ones_like(held)
    for area in AREAS:
        widths = (BIN * area, area, area)
        pixels = np.prod(np.minimum(2.5 * np.array(widths), held.shape))
        lack, hold = (ndimage.gaussian_filter(light, widths) for light in (lacking, held))
        few = FEW_PHOTONS / pixels if area < AREAS[-1] else 1e-30
        change = np.clip(lack / (hold + few), -0.5, 1)
        lacking, held, factor = lacking - change * held, held * (1 + change), factor * (1 + change)
    return factor
