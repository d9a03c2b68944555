"""The restoration of a plane by total variation, given a kernel.

It minimises Σ w·(k ∗ g ∗ u − b)²/2 + λ·Σ huber(|∇u|) over u ≥ floor by ADMM, and returns g ∗ u.
The weights w follow the noise. Plain total variation would paint flat patches. So the slight
blur g lets edges and filaments keep the soft profile of a sampled image, and Huber's penalty
turns quadratic where the image has proved to have texture.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.fft import next_fast_len

from ..._backends import Array, Backend
from ..._progress import Progress, Run
from ..._psf import kernels
from ..._settings import Settings
from ..averaging import box_mean, by_bands, quantile, sorted_sample
from ..grid import Grid
from ..noise import Noise
from ..problem import Plane
from ..spectrum import Scene

SMOOTHING = {2: 0.64, 3: 0.35}  # λ per unit of noise variance over scene contrast
TYPICAL_CONTRAST = 0.2  # λ follows the scene's contrast only in part, about this value
MODEL_ERROR = (
    0.045  # no kernel is exact: its error acts as noise of this share of the image's spread
)
SOFTNESS, SOFTEST = 0.95, 0.75  # g relative to the scene's measured softness, and in pixels
SOFTNESS_PER_PERIOD = 0.09  # of the finest period that the kernel passes
DARK = 0.03  # this near the floor, a pixel is dark. Many of them call for a firmer floor
HUBER = 1.3  # times the local gradient: smaller ones are penalised quadratically, so do not clump
EDGE = 0.07  # a steeper gradient than this is an edge, which a quadratic penalty would make ring
REACH = 0.33  # of the finest period that the kernel passes: how local the local gradient is
ITERATIONS, REMEASURE = 20, 5  # in all, and between measurements of the local gradient
SATURATED_ITERATIONS = 72  # a clipped peak has far to climb
NEAR_SATURATION = 0.03  # the weight beside one, where a small error in the kernel is a large one
DATA_PENALTY, GRADIENT_PENALTY, FLOOR_PENALTY = 0.07, 2.5, 0.15  # ADMM's: they set only its speed
FLUX_AREA = 10.0  # pixels: the standard deviation of the area over which light is kept
DARK_SHARE = 0.15  # an image with this much at its darkest level has a dark background
OVERLAP, LEAST_OVERLAP = 2, 32  # in kernel sizes and pixels: a tile's border is felt this far
MARGIN = 4  # pixels of grid beyond the kernel's reach
WRAPPED = 0.002  # of a kernel's light, on each side, that lies beyond that reach


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that the restoration needs besides pixels, so that tiles and frames are treated alike."""

    kernel: np.ndarray
    noise: Noise
    regularization: float
    contrast: float  # the scene's typical gradient
    softness: float  # the standard deviation of g, in pixels
    floor: float  # no light is darker
    darkness: float  # the share of the image that is near the floor
    isotropic: bool = True
    clipped: bool = False  # whether the image has saturated pixels
    splits_to_save_memory = True

    @property
    def steps(self) -> int:
        return SATURATED_ITERATIONS if self.clipped else ITERATIONS

    @property
    def overlap(self) -> tuple[int, ...]:
        """How far into a tile its border is felt."""
        return tuple(max(LEAST_OVERLAP, OVERLAP * size) for size in self.kernel.shape)

    def floats(self, shape: tuple[int, ...]) -> float:
        """How many the restoration of so large an image holds at once."""
        grid = np.add(shape, _margin(self.kernel)).tolist()
        return (10.6 + len(shape)) * math.prod(next_fast_len(n, True) for n in grid)

    def adjusted(self, settings: Settings, clipped: bool) -> "Recipe":
        chosen = (settings.regularization or self.regularization) * 2**-settings.sharpness
        isotropic = settings.tv == "isotropic"
        return replace(self, regularization=chosen, isotropic=isotropic, clipped=clipped)

    def under(self, kernel: np.ndarray) -> "Recipe":
        return replace(self, kernel=kernel)

    def for_part(self, plane: Plane, corner: tuple[int, ...]) -> "Recipe":
        """Frames and tiles that were not studied may be darker than the floor that was found."""
        least = self.floor - float(np.sqrt(self.noise.variance(np.array(self.floor))))
        if plane.pixels.min() >= least:
            return self
        darkest = float(box_mean(plane.pixels, 7, lateral=True).min())
        return self if darkest >= least else replace(self, floor=darkest)

    def restore(
        self, backend: Backend, plane: Plane, saturated: np.ndarray | None = None
    ) -> Run[np.ndarray]:
        """A `saturated` pixel says only that the light was at least that bright."""
        return _restore(backend, plane, self, saturated)


def strength_for(plane: Plane, noise: Noise, scene: Scene) -> float:
    """λ, from the noise and from the contrast that the scene must have had."""
    contrast = scene.contrast**0.75 * TYPICAL_CONTRAST**0.25
    return SMOOTHING[plane.pixels.ndim] * with_model_error(plane, noise).mean / contrast


def dark_background(plane: Plane, noise: Noise) -> float:
    """The level of a dark background, if there is one. As a floor, it prevents dark rings."""
    smooth = box_mean(plane.pixels, 7, lateral=True)[plane.known]
    if not smooth.size:
        return -np.inf
    sample = sorted_sample(smooth)
    darkest, dark, bright = (float(quantile(sample, one)) for one in (0.002, DARK_SHARE, 0.999))
    spread = float(np.sqrt(noise.variance(np.array(darkest))))
    return darkest if dark - darkest < spread + 0.01 * (bright - darkest) else -np.inf


def plan(plane: Plane, kernel: np.ndarray, noise: Noise, scene: Scene, floor: float) -> Recipe:
    strength, noise = strength_for(plane, noise, scene), with_model_error(plane, noise)
    # An oversampled image is softer still.
    softness = max(
        min(SOFTNESS * scene.softness, SOFTEST), SOFTNESS_PER_PERIOD / kernels.bandwidth(kernel)
    )
    darkness = (
        float(np.mean(plane.pixels < floor + DARK * (1 - floor) + noise.least**0.5))
        if floor > -1
        else 0.0
    )
    return Recipe(kernel, noise, strength, scene.contrast, softness, floor, darkness)


def with_model_error(plane: Plane, noise: Noise) -> Noise:
    spread = float(plane.values.std()) if plane.known.any() else 0.0
    return noise.scaled(1.0, (MODEL_ERROR * spread) ** 2)


def _margin(kernel: np.ndarray) -> tuple[int, ...]:
    """Enough grid beyond the image that next to no light wraps round."""
    spans = kernels.spans(kernel, (WRAPPED, 1 - WRAPPED))
    return tuple(math.ceil(span) + MARGIN for span in spans)


def _restore(
    backend: Backend, plane: Plane, recipe: Recipe, saturated: np.ndarray | None
) -> Run[np.ndarray]:
    yield Progress(0, "Restoring")
    xp, kernel = backend.xp, recipe.kernel
    grid = Grid(backend, plane.shape, _margin(kernel), plane.spacing)
    blurred, weight = grid.extend(plane.pixels), grid.embed(_weights(plane, recipe, saturated))
    softening = tuple(recipe.softness / max(step, 1) for step in plane.spacing)
    del plane, saturated  # each array that lives through the loop adds to the peak of memory
    transfer = grid.transform(backend.upload(kernel))
    transfer *= grid.centring(kernel.shape)
    transfer *= grid.blur(softening)
    response = xp.abs(transfer) ** 2

    spectrum = grid.transform(blurred)
    spectrum *= transfer.conj()
    spectrum *= 1 / (response + recipe.noise.mean / recipe.contrast**2 * grid.laplacian)
    model_spectrum = spectrum * transfer
    image, model = grid.invert(spectrum), grid.invert(model_spectrum)

    penalty = GRADIENT_PENALTY * recipe.regularization / recipe.contrast
    floor_penalty = FLOOR_PENALTY * (1 + 25 * recipe.darkness)
    response *= DATA_PENALTY / penalty
    response += grid.laplacian + floor_penalty
    del grid.laplacian
    data_state, floor_state = model.copy(), image.copy()
    gradient_state = xp.zeros((image.ndim, *grid.shape), xp.float32)
    threshold, least = recipe.regularization / penalty, xp.empty_like(image)
    reach = max(1, round(REACH / kernels.bandwidth(kernel)))
    iterations = recipe.steps
    for iteration in range(iterations):
        yield Progress(iteration / iterations, "Restoring")
        if iteration % REMEASURE == 0:
            backend.ease(image, grid.slopes, reach, HUBER / threshold, EDGE, least)
        backend.fit_prior(
            image,
            gradient_state,
            floor_state,
            least,
            threshold,
            grid.slopes,
            recipe.floor,
            floor_penalty,
            recipe.isotropic,
            iteration == 0,
        )
        spectrum = grid.transform(image, spectrum)
        if iteration:  # only now, so that the next steps find it in the cache
            model = grid.invert(model_spectrum, model)
        backend.fit_data(model, data_state, blurred, weight, DATA_PENALTY, iteration == 0)
        model_spectrum = grid.transform(model, model_spectrum)
        backend.combine(spectrum, model_spectrum, transfer, response, DATA_PENALTY / penalty)
        if iteration < iterations - 1:
            image = grid.invert(spectrum, image)
    del gradient_state, floor_state, data_state, least, response, model_spectrum, model
    spectrum *= grid.blur(softening)
    image = xp.maximum(grid.invert(spectrum, image), recipe.floor, out=image)
    transfer *= 1 / (grid.blur(softening) + 1e-20)
    _keep_flux(grid, image, transfer, blurred, weight, max(recipe.floor, -1.0))
    return backend.download(image[grid.inside])


def _keep_flux(
    grid: Grid, image: Array, transfer: Array, blurred: Array, weight: Array, base: float
) -> None:
    """Give back, in place, the light that the floor and the weights gain or lose in each area.

    Uses up `transfer`.
    """
    xp, area = grid.backend.xp, grid.blur(tuple(FLUX_AREA * min(s, 1) for s in grid.slopes))
    spectrum = grid.transform(image)
    transfer *= spectrum
    lacking = grid.invert(transfer)
    xp.subtract(blurred, lacking, out=lacking)
    lacking *= weight > 0
    spectrum *= area
    around = grid.invert(spectrum)
    spectrum = grid.transform(lacking, spectrum)
    spectrum *= area
    share = grid.invert(spectrum, lacking)
    around -= base
    share /= xp.maximum(around, 1e-4, out=around)
    xp.clip(share, -0.2, 0.2, out=share)
    share *= xp.maximum(xp.subtract(image, base, out=around), 0, out=around)
    image += share


def _weights(plane: Plane, recipe: Recipe, saturated: np.ndarray | None) -> np.ndarray:
    """Inverse variance, about 1 on average. A negative weight marks a lower bound."""

    def trust(pixels: np.ndarray) -> np.ndarray:
        return recipe.noise.mean / recipe.noise.variance(box_mean(pixels, 5))

    weight = plane.known.astype(np.float32)
    if recipe.noise.gain > 0:
        weight *= by_bands(trust, plane.pixels, 2, np.float32)
    if saturated is not None:
        weight[ndimage.maximum_filter(saturated, 5, axes=(-2, -1))] *= NEAR_SATURATION
        weight[saturated] = -1
    return weight
