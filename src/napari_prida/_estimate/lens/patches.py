"""The parts of a stack on which PSFs are tried: coarse ones first, and then fine ones."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._backends import Backend
from ..._model.averaging import block_mean, box_mean
from ..._model.boxes import Box, box_at
from ..._model.image import MaskedImage
from ..._model.kernels import cropped
from ..._model.noise import Noise, with_model_error
from ..._model.operators.haze import MARGIN, Blur, tents
from ..._model.optics.microscope import Microscope
from ..._model.patches import richest_box
from ..._model.photometry import Unit, unit_share
from ..._progress import Progress, Run
from ..._restore.richardson_lucy import UNLIT
from ..._result import Level
from ..fitting import STAGE
from ..unknowns import Specimen
from .batching import advanced
from .descent import Descent, Model, State

PATCH, COARSE_PATCH = (30, 44, 44), (30, 30, 30)  # voxels, after binning
FEWEST_PIXELS = 32  # across a patch that has a coarse level
ALIASING = 0.04  # of the image's spread: what no specimen on the coarse level's pixels explains
HIDDEN = 0.4
# A restoration that is far from settled favours whatever PSF speeds it up: a narrow one, or one
# with a false coma. A derivative needs fewer steps, since it starts from a settled specimen.
STEPS, HAZY_STEPS, NUDGED_STEPS = 60, 85, 20
OUTLINE = (2, 4, 4)  # voxels by which a restoration is blurred, to start others from
RIM = 2  # pixels that are not scored, since most of their light comes from outside the patch
OUTLIER = 4.0  # deviations of the noise, beyond which an error counts by its size, not its square
BLOCK = (8, 13, 13)  # voxels whose errors are taken to be independent of the next block's
CONE, CORE = 101, 41  # voxels across a trial's PSF, with haze and without
GRIDS = 128, 64  # the sides of the grids that those are computed on
SHOWN = (41, 41, 41)  # the part of a kernel that a level keeps


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `errors` on a patch's hidden voxels, and the restoration that left them."""

    errors: np.ndarray
    kernel: np.ndarray
    specimen: Specimen
    image: np.ndarray
    state: State

    @property
    def misfit(self) -> float:
        return float(np.square(self.errors).mean(dtype=float))


class Patch:
    """A part of one channel, of which some voxels are hidden from every restoration."""

    def __init__(
        self,
        backend: Backend,
        image: MaskedImage,
        model: Model,
        box: Box,
        binning: tuple,
        seed: int,
        zoom: int = 1,
    ) -> None:
        """`image` is already binned, and `box` is in its voxels.

        On a coarse level its pixels are `zoom` times as wide again, but those of its PSFs are not.
        """
        self.backend, self.model, self.binning, self._zoom = backend, model, binning, zoom
        self.image, self._whole, self._box = image.crop(box), image, box
        spans = zip(np.multiply(binning, (1, zoom, zoom)).tolist(), box, strict=True)
        self.region = tuple(slice(size * span.start, size * span.stop) for size, span in spans)
        hidden = np.random.default_rng(seed).random(self.image.shape) < HIDDEN
        inner = ndimage.binary_erosion(np.ones(hidden.shape[1:]), iterations=RIM // zoom)
        self.hidden = hidden & self.image.known & inner
        self._start: State | None = None
        self._fitted = (self.image.known & ~hidden).astype(np.float32)
        self._scale = model.noise.variance(box_mean(self.image.pixels, 3))[self.hidden] ** -0.5
        places = np.argwhere(self.hidden) // BLOCK
        self.blocks = np.unique(places @ (10_000, 100, 1), return_inverse=True)[1]

    def coarser(self) -> "Patch":
        """The level above this one, around the same place. A narrow stack has none."""
        if min(self.image.shape[1:]) < FEWEST_PIXELS:
            return self
        image = _binned(self._whole, zoom := (1, 2, 2))
        sides = np.minimum(COARSE_PATCH, image.shape)
        ends = np.array([span.start + span.stop for span in self._box]) // zoom
        box = box_at(np.clip((ends - sides) // 2, 0, image.shape - sides).tolist(), sides.tolist())
        noise = with_model_error(image, self.model.noise.scaled(1 / 4), ALIASING)
        return Patch(self.backend, image, replace(self.model, noise=noise), box, self.binning, 2, 2)

    def kernel(self, microscope: Microscope, like: Prediction | None = None) -> np.ndarray:
        """The PSF in the binned voxels, and in the frame of a prediction that it is `like`."""
        lens, kind = (
            replace(microscope, geometry=microscope.geometry.binned(self.binning)),
            microscope.kind,
        )
        reach = kind.depth(lens.optics) / lens.voxel[0] if kind.hazy else CORE // 2
        depth = 2 * math.ceil(min(reach, len(self.image.pixels) - 1)) + 1
        side, grid = (CONE, GRIDS[0] // self._zoom) if kind.hazy else (CORE, GRIDS[1])
        frame = like.kernel.shape if like else (depth, side, side)
        return lens.psf(frame, grid)

    def binned(self, kernel: np.ndarray) -> np.ndarray:
        """A kernel of the stack's own voxels, in those of the patch."""
        kept = (slice(n // 2 % b, None, b) for n, b in zip(kernel.shape, self.binning, strict=True))
        kernel = ndimage.uniform_filter(kernel, self.binning, mode="constant")[tuple(kept)]
        return kernel / kernel.sum()

    def descent(self, kernel: np.ndarray, specimen: Specimen, near: Prediction | None) -> Descent:
        softness = specimen.softness, *[specimen.softness / self._zoom] * 2
        blur = replace(Blur.of(self._on_its_level(kernel)), margin=MARGIN // self._zoom)
        model = replace(self.model, blur=blur, softness=softness, strength=self._strength(specimen))
        return Descent(
            self.backend, self.image, self._fitted, model, near.state if near else self._start
        )

    def predict(
        self,
        kernel: Callable[[], np.ndarray],
        specimen: Specimen,
        near: Prediction | None = None,
        steps: int = 0,
    ) -> Run[Prediction]:
        """Restore and predict: afresh, or in fewer steps from a `near` prediction's restoration."""
        psf = _aligned(kernel(), near.kernel) if near else kernel()
        descent = self.descent(psf, specimen, near)
        afresh = STEPS if descent.model.blur.haze is None else HAZY_STEPS
        steps = steps or (NUDGED_STEPS if near else afresh)
        errors = yield from self.errors_after(descent, steps, cropped(psf, SHOWN))
        state = State(descent.specimen, descent.background)
        return Prediction(errors, psf, specimen, descent.finish(), state)

    def errors_after(
        self, descent: Descent, steps: int, shown: np.ndarray | None = None
    ) -> Run[np.ndarray]:
        """On the hidden voxels, once the `descent` has taken so many steps in all."""
        yield from advanced(descent, steps, Progress(0, STAGE, shown))
        errors = (self.image.pixels - descent.predicted())[self.hidden] * self._scale
        return errors / (1 + (errors / OUTLIER) ** 2) ** 0.25

    def primed(self, prediction: Prediction) -> "Patch":
        """A patch whose restorations start from a prediction's haze and outline, not its detail."""
        (detailed, *hazy), patch = prediction.state.specimen, copy.copy(self)
        outline = ndimage.gaussian_filter(self.backend.download(detailed), OUTLINE)
        outline = self.backend.upload(outline + UNLIT * self.model.light)
        patch._start = State([outline, *hazy], prediction.state.background)
        return patch

    def level(self, prediction: Prediction, misfits: Sequence[float]) -> Level:
        kernel = self._on_its_level(cropped(prediction.kernel, SHOWN)).astype(float)
        background = float(self.backend.download(prediction.state.background))
        image = Unit(unit_share(prediction.kernel), background).of(prediction.image)
        strength = self._strength(prediction.specimen)
        return Level(image, kernel / kernel.sum(), strength, np.array(misfits), self.region)

    def _strength(self, specimen: Specimen) -> float:
        return specimen.smoothing * self.model.strength

    def _on_its_level(self, kernel: np.ndarray) -> np.ndarray:
        if self._zoom == 1:
            return kernel
        rows, columns = (tents(size, self._zoom, 0) for size in kernel.shape[1:])
        return rows @ kernel @ columns.T


def _aligned(kernel: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The kernel, moved a little onto `other`. A specimen needs many steps to follow a shift."""
    if min(kernel.shape) < 3:
        return kernel
    core, change = (
        ndimage.gaussian_filter(cropped(k, SHOWN), 1.5) for k in (other, kernel - other)
    )
    shift = np.linalg.lstsq(np.reshape(np.gradient(core), (3, -1)).T, change.ravel())[0]
    return kernel - np.einsum("a,azyx->zyx", shift, np.gradient(other))


def patches_of(
    backend: Backend, image: MaskedImage, noise: Noise, kernel: np.ndarray, binning: tuple[int, ...]
) -> tuple[Patch, Patch]:
    """A patch to fit on, and one to check on. They overlap only if the rest is empty."""
    model, image = Model.of(image, Blur.of(kernel), noise)
    model = replace(model, noise=noise.scaled(1 / math.prod(binning)))
    first = richest_box(binned := _binned(image, binning), PATCH)
    boxes = first, richest_box(binned, PATCH, avoid=first)
    fitted, checked = (
        Patch(backend, binned, model, box, binning, n) for n, box in enumerate(boxes)
    )
    return fitted, checked


def _binned(image: MaskedImage, binning: tuple[int, ...]) -> MaskedImage:
    spacing = tuple((np.multiply(image.spacing, binning) / binning[-1]).tolist())
    pixels, known = (block_mean(array, binning) for array in (image.pixels, image.known))
    return MaskedImage(pixels, known == 1, spacing)
