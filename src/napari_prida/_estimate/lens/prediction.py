"""The score of a stack's PSF: how well a restoration under it predicts voxels that were hidden.

A PSF that is too wide can't explain the data without negative light. One that is too narrow, or of
the wrong shape, needs a denser specimen, which takes up more of the noise.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from scipy import ndimage

from ..._backends import Backend
from ..._model.averaging import block_mean, box_mean
from ..._model.boxes import Box
from ..._model.image import MaskedImage
from ..._model.kernels import cropped
from ..._model.noise import Noise
from ..._model.operators.haze import Blur, has_haze
from ..._model.optics.microscope import Microscope
from ..._model.patches import richest_box
from ..._progress import Progress, Run
from ..._restore.richardson_lucy import UNLIT
from ..._result import Level
from ..beads.report import fwhm_of
from ..fitting import STAGE, Loss, Trial
from ..unknowns import Guess, Specimen
from .batching import advanced, side_by_side
from .descent import Descent, Model, State
from .recognition import Reading, reading_for

PATCH = (30, 44, 44)  # voxels, after binning
HIDDEN = 0.4
# A restoration that is far from settled favours whatever PSF speeds it up: a narrow one, or one
# with a false coma. A derivative needs fewer steps, since it starts from a settled specimen.
STEPS, HAZY_STEPS, NUDGED_STEPS = 60, 85, 20
OUTLINE = (2, 4, 4)  # voxels by which a restoration is blurred, to start others from
RIM = 2  # pixels that are not scored, since most of their light comes from outside the patch
OUTLIER = 4.0  # deviations of the noise, beyond which an error counts by its size, not its square
ALIKE = 8  # hidden voxels that are worth one independent sample, since they share a specimen
# Times that the recognised size counts. The hidden voxels have a bias of their own, which no count
# of them averages out.
READ = 12.0
# With no stated lens, a soft specimen can be read as a wide PSF, which would do harm. So a PSF that
# is narrower than the reading pays for only this share of its distance.
NARROWER = 0.2
BLOCK = (8, 13, 13)  # voxels whose errors are taken to be independent of the next block's
CLEARLY = 3.0  # standard errors by which one PSF must predict better, to replace another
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
    ) -> None:
        """`image` is already binned, and `box` is in its voxels."""
        self.backend, self.model, self.binning = backend, model, binning
        self.image = image.crop(box)
        self.region = tuple(
            slice(b * s.start, b * s.stop) for b, s in zip(binning, box, strict=True)
        )
        hidden = np.random.default_rng(seed).random(self.image.shape) < HIDDEN
        self.hidden = (
            hidden
            & self.image.known
            & ndimage.binary_erosion(np.ones(hidden.shape[1:]), iterations=RIM)
        )
        self._start: State | None = None
        self._fitted = (self.image.known & ~hidden).astype(np.float32)
        self._scale = model.noise.variance(box_mean(self.image.pixels, 3))[self.hidden] ** -0.5
        places = np.argwhere(self.hidden) // BLOCK
        self.blocks = np.unique(places @ (10_000, 100, 1), return_inverse=True)[1]

    def kernel(self, microscope: Microscope, like: Prediction | None = None) -> np.ndarray:
        """The PSF in the binned voxels, and in the frame of a prediction that it is `like`."""
        lens, kind = (
            replace(microscope, geometry=microscope.geometry.binned(self.binning)),
            microscope.kind,
        )
        reach = kind.depth(lens.optics) / lens.voxel[0] if kind.hazy else CORE // 2
        depth = 2 * math.ceil(min(reach, len(self.image.pixels) - 1)) + 1
        side, grid = (CONE, GRIDS[0]) if kind.hazy else (CORE, GRIDS[1])
        frame = like.kernel.shape if like else (depth, side, side)
        return lens.psf(frame, grid)

    def binned(self, kernel: np.ndarray) -> np.ndarray:
        """A kernel of the stack's own voxels, in those of the patch."""
        kept = (slice(n // 2 % b, None, b) for n, b in zip(kernel.shape, self.binning, strict=True))
        kernel = ndimage.uniform_filter(kernel, self.binning, mode="constant")[tuple(kept)]
        return kernel / kernel.sum()

    def descent(self, kernel: np.ndarray, specimen: Specimen, near: Prediction | None) -> Descent:
        softness, strength = (specimen.softness,) * 3, self._strength(specimen)
        model = replace(self.model, blur=Blur.of(kernel), softness=softness, strength=strength)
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
        steps = steps or (NUDGED_STEPS if near else HAZY_STEPS if has_haze(psf) else STEPS)
        descent = self.descent(psf, specimen, near)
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
        kernel = cropped(prediction.kernel, SHOWN).astype(float)
        strength = self._strength(prediction.specimen)
        return Level(
            prediction.image, kernel / kernel.sum(), strength, np.array(misfits), self.region
        )

    def _strength(self, specimen: Specimen) -> float:
        return specimen.smoothing * self.model.strength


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
    spacing = tuple((np.multiply(image.spacing, binning) / binning[-1]).tolist())
    binned = MaskedImage(
        block_mean(image.pixels, binning), block_mean(image.known, binning) == 1, spacing
    )
    first = richest_box(binned, PATCH)
    boxes = first, richest_box(binned, PATCH, avoid=first)
    fitted, checked = (
        Patch(backend, binned, model, box, binning, n) for n, box in enumerate(boxes)
    )
    return fitted, checked


class HeldOutLoss(Loss):
    """The errors on a patch of each channel. A trial's state has a `Prediction` for each."""

    stretches = (1.3, 3.5)  # the specimen takes up most of an error, so a step falls short

    def __init__(
        self,
        patches: Sequence[Patch],
        readings: Sequence[Mapping[str, Reading]] = (),
        quick: bool = False,
    ) -> None:
        """With each channel's `readings`, the errors end with how far its PSF's size is from those.

        `quick` derivatives go on from the trial's own restoration, and are only roughly true.
        """
        self.patches, self._readings, self._quick = patches, readings, quick
        self.samples = sum(len(patch.blocks) for patch in patches) / ALIKE

    def trials(self, guesses: Sequence[Guess]) -> Run[list[Trial]]:
        return (yield from self._trials(guesses, [None] * len(self.patches)))

    def changes(self, trial: Trial, nearby: Sequence[Guess]) -> Run[list[np.ndarray]]:
        if not self._quick:
            return (yield from super().changes(trial, nearby))
        same, *others = yield from self._trials([trial.guess, *nearby], trial.state)
        return [other.errors - same.errors for other in others]

    def primed(self, trial: Trial, quick: bool = False) -> "HeldOutLoss":
        """Haze is slow to settle. After this, scores are truer, but not comparable with earlier."""
        pairs = zip(self.patches, trial.state, strict=True)
        return HeldOutLoss([patch.primed(one) for patch, one in pairs], self._readings, quick)

    def certainty(self, better: np.ndarray, worse: np.ndarray) -> float:
        """By how many standard errors one set of errors is less, by the scatter between blocks."""
        firsts = np.cumsum([0] + [patch.blocks.max(initial=0) + 1 for patch in self.patches])
        blocks = np.concatenate([p.blocks + n for p, n in zip(self.patches, firsts, strict=False)])
        each = worse**2 - better**2
        gains = np.bincount(blocks, each[: len(blocks)], 1)
        return float(each.sum() / (gains.std() * gains.size**0.5 + 1e-30)) if gains.size > 1 else 0

    def replaces(self, errors: np.ndarray, own: np.ndarray, left: float) -> bool:
        """Whether `errors` are clearly less, with at most the share `left` of what isn't noise.

        A narrower PSF hides a little of any flaw in the recording, so a mere gain is too little.
        """
        excess, own_excess = (np.square(each).mean(dtype=float) - 1 for each in (errors, own))
        return self.certainty(errors, own) > CLEARLY and excess < left * max(own_excess, 0)

    def _trials(
        self, guesses: Sequence[Guess], near: Sequence[Prediction | None]
    ) -> Run[list[Trial]]:
        """A channel that is the same in several guesses is restored once."""
        keys = [[*enumerate(zip(g.channels, g.specimens, strict=True))] for g in guesses]
        runs = {}
        for key in dict.fromkeys(chain(*keys)):
            number, (lens, specimen) = key
            kernel = partial(self.patches[number].kernel, lens, near[number])
            runs[key] = self.patches[number].predict(kernel, specimen, near[number])
        trying = side_by_side(self.patches[0].backend, [*runs.values()], STAGE)
        found = dict(zip(runs, (yield from trying), strict=True))
        states = [[found[key] for key in row] for row in keys]
        return [
            Trial(
                guess, np.hstack([*(p.errors for p in state), self._misread(guess, state)]), state
            )
            for guess, state in zip(guesses, states, strict=True)
        ]

    def _misread(self, guess: Guess, state: Sequence[Prediction]) -> np.ndarray:
        """Half the square of each is a cost under Laplace's law, rounded off at its cusp."""
        surprises = []
        for readings, lens, one in zip(self._readings, guess.channels, state, strict=False):
            length, *widths = fwhm_of(cropped(one.kernel, SHOWN)) * self.patches[0].binning
            read = reading_for(readings, lens)
            found = read.length.surprise(length), read.width.surprise(np.mean(widths))
            under = 1 if read.scaled else NARROWER
            surprises += [max(each, under * each) * (lens.kind.fineness == 1) for each in found]
        errors = np.array(surprises, np.float32)
        return (READ * ALIKE) ** 0.5 * errors / (1 + errors**2 / 8) ** 0.25
