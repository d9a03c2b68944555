"""All that a restoration needs besides pixels, so that tiles and frames are treated alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from .._backends import Backend
from .._machine import own_cores
from .._model.averaging import box_mean
from .._model.background import Background, dark_level, floor_of, lowered, offset_over
from .._model.grain import UNTOLD, Grain, grain_of
from .._model.image import MaskedImage
from .._model.kernels import least_contrast, whole_slide
from .._model.noise import MODEL_ERROR, Noise, less_texture, signal_to_noise, with_model_error
from .._model.operators.haze import Blur
from .._model.optics.fields import KernelGrid
from .._model.patches import informative_patch
from .._model.photometry import Unit, is_cone
from .._model.powers import SMALLEST_SIDE, Powers
from .._model.stopband import as_in_the_stopband
from .._progress import Progress, Run, within
from . import total_variation
from .blocks import block_floats, in_blocks
from .prior import TrainedPrior, edition, weights_for
from .problem import operator_for, pose
from .response import Response
from .richardson_lucy import richardson_lucy
from .steps import Prior

OVERLAP, HAZY_OVERLAP = 48, 96  # pixels: a tile's border is felt this far, and this through haze
STUDIED = 400_000  # voxels in which the signal is held against the noise
WIDE_AREA = 16.0  # pixels: the standard deviation of the area over which single photons are kept
PLAIN = "richardson-lucy"


@dataclass(frozen=True)
class Method:
    """How an image is restored, whichever image it is. A record holds these fields.

    `name` is "trained", "tv" or "richardson-lucy". The first two take the noise's variance to be
    `strength` times what was measured, which users give or read as the `regularization`. They allow
    for a `psf_error`, as noise of that share of the image's spread. `weights` names the trained
    ones.
    """

    name: str
    steps: int
    regularization: float = 0.0
    strength: float = 1.0
    psf_error: float = 0.0
    isotropic: bool = True
    weights: str = ""

    @classmethod
    def of(cls, name: str, ndim: int, regularization: float) -> "Method":
        psf_error = MODEL_ERROR[ndim]
        if name == "tv":
            return cls(name, total_variation.STEPS, regularization, psf_error=psf_error)
        steps = len(weights_for(ndim).schedule)
        return cls(name, steps, regularization, psf_error=psf_error, weights=edition(ndim))


@dataclass(frozen=True)
class Light:
    """What belongs to one frame. No light lies under its `floor`.

    Its `background` is left in a result as it is. See `Background` for `bare`.
    """

    noise: Noise
    floor: float
    background: float
    bare: Background | None = None
    signal_to_noise: float = 0.0
    mean: float | None = None
    grain: Grain = UNTOLD

    @classmethod
    def of(
        cls,
        image: MaskedImage,
        noise: Noise,
        blur: Blur,
        method: Method,
        zero: float,
        clipped: bool,
        varies: bool,
    ) -> "Light":
        """`zero` is the user's 0, and a `clipped` frame has no pixel under it.

        A blur that `varies` has no stopband that holds all over the image.
        """
        if method.name == PLAIN:  # it takes the pixels for photons
            mean = max(float(image.pixels.clip(zero).mean(dtype=float)) - zero, 1e-6)
            return cls(Noise(1.0, -zero, 1e-6 * (mean + abs(zero)), mean), zero, dark_level(image))
        bare, cone = Background.of(image, noise), is_cone(blur.near)
        floor = floor_of(image, less_texture(noise, blur.near), bare, cone)
        floor = max(floor, zero) if clipped and image.ndim == 3 else floor
        offset = floor if cone else offset_over(floor, image, noise)
        mean = float(image.pixels.mean(dtype=float))
        image = image.crop(informative_patch(image, STUDIED))
        grain = UNTOLD
        if min(image.shape[-2:]) >= SMALLEST_SIDE:
            powers = Powers.of(image, blur.near)
            grain = grain_of(image, powers)
            if not varies and not blur.layers:
                noise = as_in_the_stopband(image, noise, blur.near, powers)
        noise = less_texture(with_model_error(image, noise, method.psf_error), blur.near)
        return cls(noise, floor, offset, bare, signal_to_noise(image, noise), mean, grain)

    def in_part(self, image: MaskedImage) -> "Light":
        """For a tile, which may be darker than the part that was studied."""
        own = self.bare and Background.of(image, self.noise)
        if own and self.bare and self.bare.resembles(own):
            return self
        floor, deviation = self.floor, float(self.noise.variance(np.array(self.floor))) ** 0.5
        if image.pixels.min() < floor - deviation:
            darkest = float(box_mean(image.pixels, 7, lateral=True).min())
            floor = lowered(darkest if darkest < floor - deviation else floor, image, self.noise)
        return replace(self, bare=None, floor=floor)


@dataclass(frozen=True, eq=False)
class Plan:
    """With a `grid`, the kernel changes over the field, and `blur` is that of the sample."""

    blur: Blur
    method: Method
    light: Light
    grid: KernelGrid | None = None

    @property
    def unit(self) -> Unit:
        return Unit(self.blur.unit_share, self.light.background)

    @property
    def overlap(self) -> tuple[int, ...]:
        """How far into a tile its border is felt, along Z, Y and X."""
        depth, *sides = self.blur.core.shape
        across = OVERLAP if self.blur.haze is None else HAZY_OVERLAP
        if depth == 1:
            return 16, *(max(across, 2 * n) for n in sides)
        return max(16, depth), *(across + n for n in self.blur.lean)

    def floats(self, backend: Backend, shape: tuple[int, ...]) -> float:
        """How many floats are held at once, for so large an image: by the start, or the steps."""
        specimen, grid = self.blur.grid_for((1, *shape)[-3:])
        size, layers = math.prod(specimen), len(self.blur.layers)
        start = (
            (4.5 + min(layers, 1)) * size + max(layers, 1) * math.prod(grid) + 4 * math.prod(shape)
        )
        at_once = min(backend.threads, own_cores())
        steps = 7 * size + at_once * block_floats(backend, specimen, self.blur, len(shape))
        return start if self.method.name == PLAIN else max(start, steps)

    def adjusted(self, regularization: float, isotropic: bool) -> "Plan":
        """The plan for the user's λ and norm."""
        if (own := self.method).name == PLAIN:
            return self
        strength = own.strength * regularization / own.regularization
        own = replace(own, regularization=regularization, strength=strength, isotropic=isotropic)
        return replace(self, method=own)

    def under(self, kernel: np.ndarray) -> "Plan":
        return replace(self, blur=Blur.of(kernel))

    def for_frame(self, image: MaskedImage, noise: Noise, zero: float, clipped: bool) -> "Plan":
        """The same method for another frame, of which `image` is a sample in its own units."""
        own = self.blur, self.method, zero, clipped, self.grid is not None
        return replace(self, light=Light.of(image, noise, *own))

    def for_part(self, image: MaskedImage, corner: Sequence[int]) -> "Plan":
        light = self.light if self.method.name == PLAIN else self.light.in_part(image)
        return replace(self, blur=self.blur.seen_from(corner), light=light)

    def solve(self, backend: Backend, image: MaskedImage) -> Run[np.ndarray]:
        """The sharp image, under the plan's own kernel."""
        yield Progress(0, "Restoring")
        if not np.ptp(image.pixels):
            return image.pixels.copy()
        if self.method.name == PLAIN:
            return (yield from backend.queued(self._plainly(backend, image)))
        if image.ndim == 3 and not any(image.slide):  # a skewed PSF needs no stated angle
            image = replace(image, slide=whole_slide(self.blur.near))
        light, floor = self.light, np.float32(self.light.floor)
        shading = light.bare.shading(image) if light.bare else ()
        for part in shading:
            image = replace(image, pixels=image.pixels - part)
        sharp = yield from backend.queued(self._in_steps(backend, image))
        if light.noise.low_count and self.blur.haze is None:
            sharp = _with_all(image, sharp, floor)
        # With next to no blur, the recording is the best that can be said of the specimen.
        if (unblurred := least_contrast(self.blur.near) ** 4) > 0.01:
            sharp += np.float32(unblurred) * image.known * (image.aligned().pixels - sharp)
        for part in shading:
            sharp += part
        return sharp

    def _in_steps(self, backend: Backend, image: MaskedImage) -> Run[np.ndarray]:
        light = self.light
        least = total_variation.LEAST_START[image.ndim] if self.method.name == "tv" else 0
        problem, inside = yield from within(
            pose(backend, image, self.blur, light.noise, light.floor, least, light.mean), 0, 0.3
        )
        problem.deviation[...] *= self.method.strength**0.5
        prior_for = partial(self._prior, image.spacing)
        solving = in_blocks(backend, problem, self.blur, prior_for, image.ndim, image.slide)
        del problem  # each array that lives through the run adds to the peak of memory
        sharp = (yield from within(solving, 0.3, 1))[inside] + np.float32(light.floor)
        return backend.download(sharp).reshape(image.shape)

    def _prior(self, spacing: tuple[float, ...], response: Response) -> Prior:
        signal = self.light.signal_to_noise - math.log(self.method.strength)
        if self.method.name == "trained":
            return TrainedPrior(response, signal, self.light.grain)
        scales = tuple(1 / step for step in spacing)
        return total_variation.TotalVariation(response, signal, scales, self.method.isotropic)

    def _plainly(self, backend: Backend, image: MaskedImage) -> Run[np.ndarray]:
        noise, zero, steps = self.light.noise, self.light.floor, self.method.steps
        image = replace(image, pixels=image.pixels.clip(np.float32(zero)))
        operator = operator_for(backend, image, self.blur)
        found = yield from richardson_lucy(backend, operator, image, noise, zero, steps, False)
        sharp = backend.download(found.specimen)[operator.inside]
        return sharp.reshape(image.shape) + np.float32(zero)


def _with_all(photons: MaskedImage, image: np.ndarray, floor: np.float32) -> np.ndarray:
    """Lone photons are too far apart for the solver to keep their light. Wide areas keep it."""
    light = np.maximum(image - floor, 0)
    caught = np.where(photons.known, photons.pixels, image) - floor
    light += 0.01 * light.mean() + 1e-30
    ratio = gaussian_filter(caught, WIDE_AREA / 4) / gaussian_filter(light, WIDE_AREA)
    return light * gaussian_filter(ratio, WIDE_AREA).clip(0) + floor
