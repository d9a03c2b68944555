"""The recipe by which every frame and tile of a channel is restored as photon counts."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._backends import Backend
from ..._progress import Progress, Run
from ..._psf import kernels
from ..._settings import Settings
from ..noise import Noise
from ..problem import Plane
from .ground import HIDDEN_HAZE, BareGround, dark_level
from .imaging import Blur, cropped
from .photons import Descent, Model

STRENGTH = 0.15  # λ, in units of log likelihood. More smooths dense regions, and merges spots
TEXTURE = 0.1  # see `Model`
# The prior's faintest ground, as a share of the mean light and of the least spot that stands out
# of the dark noise. Less of the second gives a cleaner background, from which dim spots can't rise.
FAINT, UNDETECTABLE = 0.1, 0.05
SOFT = 0.7  # voxels: g, which is about the softness of a point that lies between them
SOFTNESS_PER_PERIOD = 0.09  # of the finest period that the kernel passes: for oversampled images
# Under this many photons a voxel, the prior would outweigh the data and is weakened in proportion.
FEW_PHOTONS = 0.5
WIDE_AREA = 16.0  # pixels: the standard deviation of the area over which single photons are kept
NEAR_SATURATION = 0.03  # the weight beside one, where a small error in the kernel is a large one
OVERLAP = 48  # pixels: a tile's border is felt this far through the haze


@dataclass(frozen=True, eq=False)
class Recipe:
    """`regularization` is λ as users give it, and `model.strength` is in proportion to it."""

    model: Model
    steps: int
    regularization: float
    ground: BareGround | None = None
    splits_to_save_memory = False  # the overlaps would cost more than they save

    @property
    def noise(self) -> Noise:
        return self.model.noise

    @property
    def overlap(self) -> tuple[int, ...]:
        """How far into a tile its border is felt, along Z, Y and X."""
        depth, *sides = self.model.blur.core.shape
        return max(16, depth), *(OVERLAP if depth > 1 else max(OVERLAP, 2 * n) for n in sides)

    def floats(self, shape: tuple[int, ...]) -> float:
        """How many the restoration of so large an image holds at once."""
        specimen, grid = self.model.blur.grid_for((1, *shape)[-3:])
        arrays = 6.5 if self.model.isotropic else 8.5
        layers = len(self.model.blur.layers)
        arrays += 1 * (layers > 0)
        return (
            arrays * math.prod(specimen) + max(layers, 1) * math.prod(grid) + 3 * math.prod(shape)
        )

    def adjusted(self, settings: Settings, clipped: bool) -> "Recipe":
        """Stopping early smooths too, so less smoothing also takes more steps."""
        if self.model.plain:
            return self
        chosen = (settings.regularization or self.regularization) * 2**-settings.sharpness
        ratio = chosen / self.regularization
        model = replace(
            self.model, strength=ratio * self.model.strength, isotropic=settings.tv == "isotropic"
        )
        steps = round(self.steps / np.clip(ratio, 1 / 8, 8) ** 0.4)
        return Recipe(model, steps, chosen, self.ground)

    def under(self, kernel: np.ndarray) -> "Recipe":
        return replace(self, model=replace(self.model, blur=Blur.of(kernel)))

    def for_part(self, plane: Plane, corner: tuple[int, ...]) -> "Recipe":
        """Frames and tiles that were not studied may be darker than the background found."""
        self = replace(self, model=replace(self.model, blur=self.model.blur.seen_from(corner)))
        if self.model.plain:
            return self
        ground = self.ground and BareGround.of(plane, self.noise)
        if ground and self.ground and self.ground.resembles(ground):
            return self
        background = min(self.model.background, ground.level if ground else dark_level(plane))
        return replace(self, model=replace(self.model, background=background), ground=None)

    def restore(
        self, backend: Backend, plane: Plane, saturated: np.ndarray | None = None
    ) -> Run[np.ndarray]:
        """A `saturated` pixel says only that the light was at least that bright."""
        yield Progress(0, "Restoring")
        shape, weight = plane.shape, weights_for(plane, saturated)
        if self.model.plain:
            plane = replace(plane, pixels=plane.pixels.clip(np.float32(self.model.background)))
        shading = self.ground.shading(plane) if self.ground else ()
        for part in shading:
            plane = replace(plane, pixels=plane.pixels - part)
        descent = Descent(backend, plane, weight, self.model)
        photons = plane if self.noise.starved and self.model.blur.haze is None else None
        del plane, saturated, weight  # each array that lives through the loop adds to the peak
        for step in range(self.steps):
            yield Progress(step / self.steps, "Restoring")
            descent.advance()
        if not self.model.plain:
            descent.return_light()
        image = descent.finish().reshape(shape)
        for part in shading:
            image += part
        return image if photons is None else _with_all(photons, image, self.model.background)


def richardson_lucy(plane: Plane, blur: Blur, zero: float, steps: int) -> Recipe:
    """With no prior, momentum or offset. `zero` is the value that means no light."""
    light = max(float(plane.pixels.clip(zero).mean(dtype=float)) - zero, 1e-6)
    shot_noise = Noise(1.0, -zero, 1e-6 * (light + abs(zero)), light)
    return Recipe(
        Model(blur, shot_noise, zero, light, 0.0, 0.0, 0.0, (0, 0, 0), plain=True), steps, 0.0
    )


def first_model(plane: Plane, blur: Blur, noise: Noise, ground: BareGround | None) -> Model:
    """With a bare `ground`, the plane is one that was levelled."""
    background = ground.level if ground else dark_level(plane)
    mean = float(plane.values.mean(dtype=float)) if plane.known.any() else 0.0
    light = max(mean - dark_level(plane), 1e-3 * noise.mean**0.5)
    in_focus = blur.core[blur.core.max(axis=(1, 2)).argmax()]
    wide = SOFTNESS_PER_PERIOD / kernels.bandwidth(cropped(in_focus, (65, 65)) / in_focus.sum())
    spacing = (np.inf, *plane.spacing)[-3:]
    softness = (
        max(SOFT, wide / step) * (n > 1) for step, n in zip(spacing, blur.core.shape, strict=True)
    )
    least_spot = (noise.variance(np.array(background)) / np.square(blur.core).sum()) ** 0.5
    faint = max(FAINT * light, UNDETECTABLE * float(least_spot))
    share = min(light / noise.gain / FEW_PHOTONS, 1) if noise.starved else 1
    prior = share * STRENGTH, TEXTURE, faint, tuple(softness)
    hidden_haze = HIDDEN_HAZE * ground.deviation if ground else np.inf
    return Model(blur, noise, background, light, *prior, hidden_haze=hidden_haze)


def weights_for(plane: Plane, saturated: np.ndarray | None) -> np.ndarray:
    weight = plane.known.astype(np.float32)
    if saturated is not None:
        weight[ndimage.maximum_filter(saturated, 5, axes=(-2, -1))] *= NEAR_SATURATION
        weight[saturated] = -1
    return weight


def _with_all(photons: Plane, image: np.ndarray, background: float) -> np.ndarray:
    """A lone photon at the border is best explained by light outside the field. Bring it back."""
    light = np.maximum(image - np.float32(background), 0)
    around = ndimage.gaussian_filter(light, WIDE_AREA)
    caught = np.where(photons.known, photons.pixels, image) - np.float32(background)
    caught = ndimage.gaussian_filter(caught, WIDE_AREA / 4) / (
        around + 1e-3 * around.mean() + 1e-30
    )
    return light * ndimage.gaussian_filter(caught, WIDE_AREA).clip(0) + np.float32(background)
