"""Trying restorations on a patch, to learn what suits the specimen and when to stop.

A tenth of the voxels is hidden. A restoration that has begun to fit noise, or whose prior doesn't
suit the specimen, predicts those worse.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._backends import Backend
from ..._progress import Progress, Run, within
from ..noise import Noise
from ..patches import richest_box
from ..problem import Plane
from .counting import Recipe, first_model
from .imaging import Blur
from .photons import Descent, Model

PATCH, PATCH_DEPTH = 300_000, 64  # voxels
HIDDEN = 0.1
LIT = 3.0  # deviations of the dark noise: a voxel this bright counts half. Darkness fits any model
CHECKS = (18, 25, 35, 50, 71, 100, 141, 200)  # steps after which the errors are looked at
# Between two checks, the misfit must fall by this share of what noise can't explain. With the right
# PSF that excess halves. What falls more slowly is the PSF's own error, turning into false detail.
STALLED = 0.2
NOISE_DOUBT = 0.1  # a misfit this far above 1 may only be an error in the measured noise
# Solid bodies with hard edges would get a bright rim, so plain total variation is tried too. These
# are multiples of the usual model's, and SOLID_FAINT of the bodies' brightness.
SOLID_STRENGTH, SOLID_TEXTURE, SOLID_SOFTNESS, SOLID_FAINT = 15.0, 0.1, 0.35, 2.0
CRISP = 0.5  # of the usual softness
PATIENCE = (
    2  # checks: the image goes on improving after its prediction of hidden voxels has stopped
)
DECISIVE = 0.3  # of the excess, that they must explain: a sharper image can also hide a wrong PSF


class HeldOut:
    """A patch, of which some voxels are hidden from every restoration."""

    def __init__(self, patch: Plane, model: Model) -> None:
        self.patch, self._noise = patch, model.noise
        hidden = np.random.default_rng(0).random(patch.shape) < HIDDEN
        self.weight = (patch.known & ~hidden).astype(np.float32)
        around = ndimage.uniform_filter(patch.pixels, 9, axes=(-2, -1))
        light = np.maximum(around - model.background, 0)
        lit = light / (light + LIT * model.noise.variance(np.array(model.background)) ** 0.5)
        lit = (1e-3 + lit.astype(np.float32)) * patch.known
        self.fitted, self.hidden = (
            lit * part / (lit[part].sum() + 1e-30) for part in (~hidden, hidden)
        )

    def errors(self, descent: Descent) -> np.ndarray:
        """In deviations of the noise."""
        light = descent.predicted().reshape(self.patch.shape)
        return (self.patch.pixels - light) / np.sqrt(self._noise.variance(light))

    def misfits(self, descent: Descent) -> tuple[float, float]:
        """The mean squared error on the fitted voxels and on the hidden ones."""
        squares = self.errors(descent) ** 2
        return float((squares * self.fitted).sum()), float((squares * self.hidden).sum())


@dataclass(frozen=True)
class _Trial:
    model: Model  # with the background that was found
    steps: int
    excess: float  # of the misfit, over what the noise may explain
    hidden_misfit: float


def plan(
    backend: Backend, plane: Plane, blur: Blur, noise: Noise, regularization: float
) -> Run[Recipe]:
    model = first_model(plane, blur, noise)
    if not plane.known.any() or np.ptp(plane.pixels) == 0:
        return Recipe(model, CHECKS[0], regularization)
    depth = min(len(plane.pixels), PATCH_DEPTH) if plane.pixels.ndim == 3 else 1
    side = math.isqrt(PATCH // depth)
    patch = plane.crop(richest_box(plane, (depth, side, side)[-plane.pixels.ndim :]))
    held_out = HeldOut(patch, model)
    usual = yield from within(_try(backend, held_out, model), 0, 0.5)
    rivals = [_for_solids(model, patch)]
    if usual.excess:  # perhaps the specimen is sharper than g allows
        rivals.append(replace(model, softness=tuple(CRISP * width for width in model.softness)))
    best, to_beat = usual, usual.hidden_misfit - DECISIVE * usual.excess
    marks = np.linspace(0.5, 1, len(rivals) + 1)
    for rival, start, stop in zip(rivals, marks, marks[1:], strict=False):
        trial = yield from within(_try(backend, held_out, rival), start, stop)
        if trial.hidden_misfit < to_beat:
            best, to_beat = trial, trial.hidden_misfit
    return Recipe(_allowing_for_error(best, held_out), best.steps, regularization)


def _for_solids(model: Model, patch: Plane) -> Model:
    light = np.maximum(ndimage.uniform_filter(patch.pixels, 3) - model.background, 0)
    brightness = float(np.square(light).sum() / (light.sum() + 1e-30))
    return replace(
        model,
        strength=SOLID_STRENGTH * model.strength,
        texture=SOLID_TEXTURE * model.texture,
        faint=max(SOLID_FAINT * brightness, model.faint),
        softness=tuple(SOLID_SOFTNESS * width for width in model.softness),
    )


def _try(backend: Backend, held_out: HeldOut, model: Model) -> Run[_Trial]:
    descent = Descent(backend, held_out.patch, held_out.weight, model)
    fitted: list[float] = []
    hidden: list[float] = []
    for check in CHECKS:
        while descent.steps < check:
            yield Progress(descent.steps / CHECKS[-1], "Finding when to stop")
            descent.advance()
        for misfits, latest in zip((fitted, hidden), held_out.misfits(descent), strict=True):
            misfits.append(latest)
        excess = max(fitted[-1] - 1 - NOISE_DOUBT, 0)
        falls = -np.diff(fitted)  # faint spots start slowly, and then gather pace
        stalled = excess > 0 and len(falls) > 1 and falls[-1] < min(STALLED * excess, falls[-2])
        if stalled or np.argmin(hidden) < len(hidden) - PATIENCE:
            break
    background = float(backend.download(descent.background)[0])
    light = model.light + model.background - background
    return _Trial(
        replace(model, background=background, light=light), descent.steps, excess, min(hidden)
    )


def _allowing_for_error(trial: _Trial, held_out: HeldOut) -> Model:
    """What noise doesn't explain is the PSF's error, which acts as more shot noise."""
    model, noise, pixels = trial.model, trial.model.noise, held_out.patch.pixels
    if noise.starved:  # its misfit is a matter of luck
        return model
    light = np.maximum(pixels - model.background, 0) / noise.variance(pixels)
    extra = trial.excess / max(float((light * held_out.fitted).sum()), 1e-9)
    raised = replace(noise, gain=noise.gain + extra, offset=noise.offset - extra * model.background)
    return replace(model, noise=raised)
