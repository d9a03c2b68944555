"""The judge between PSFs for a stack: how well a short restoration predicts hidden voxels.

Unlike a power spectrum, this tells an aberration from its mirror image, because only the true one
leaves a specimen with no negative light.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._backends import Backend
from ...._progress import Progress, Run
from ...._result import Level
from ...noise import Noise
from ...parallel_runs import all_of
from ...patches import richest_box
from ...problem import Plane
from ...restoration.counting import SOFT, first_model
from ...restoration.ground import BareGround
from ...restoration.imaging import Blur, cropped
from ...restoration.photons import Descent
from ...restoration.trials import HeldOut

DEPTH, SIDE = 40, 52  # of the patch, in voxels
HIDDEN = 0.2
STEPS = 50  # fewer favour a narrow PSF, under which a restoration is quicker
SHOWN = (41, 41, 41)  # the part of a kernel that a level keeps


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `errors` on the hidden voxels are weighted so that their squares sum to the misfit."""

    errors: np.ndarray
    kernel: np.ndarray
    specimen: np.ndarray

    @property
    def misfit(self) -> float:
        return float(np.square(self.errors).sum(dtype=float)) + 1e-12


class Predictor:
    def __init__(self, backend: Backend, plane: Plane, noise: Noise, kernel: np.ndarray) -> None:
        """Every PSF is tried under the same prior, which is chosen for `kernel`."""
        self.backend = backend
        self.box = richest_box(plane, (DEPTH, SIDE, SIDE))
        if ground := BareGround.of(plane, noise):
            plane = ground.levelled(plane)
        model = first_model(plane, Blur.of(kernel), noise, ground)
        self.model = replace(model, softness=(SOFT,) * 3)
        self.held_out = HeldOut(plane.crop(self.box), self.model, HIDDEN)
        self.hidden = np.flatnonzero(self.held_out.hidden)
        self._weights = np.sqrt(self.held_out.hidden.ravel()[self.hidden])

    def each(self, kernels: Sequence[Callable[[], np.ndarray]]) -> Run[list[Prediction]]:
        """The kernels are computed, and tried, side by side."""
        return all_of([self._predict(kernel) for kernel in kernels], self.backend.threads)

    def descend(self, kernel: np.ndarray) -> Run[Descent]:
        model = replace(self.model, blur=Blur.of(kernel))
        descent = Descent(self.backend, self.held_out.patch, self.held_out.weight, model)
        shown = cropped(kernel, SHOWN)
        for step in range(STEPS):
            yield Progress(step / STEPS, "Fitting the optics", shown)
            descent.advance()
        return descent

    def level(self, prediction: Prediction, misfits: Sequence[float]) -> Level:
        kernel = cropped(prediction.kernel, SHOWN).astype(float)
        trace = np.array(misfits)
        return Level(
            prediction.specimen, kernel / kernel.sum(), self.model.strength, trace, self.box
        )

    def _predict(self, compute: Callable[[], np.ndarray]) -> Run[Prediction]:
        descent = yield from self.descend(kernel := compute())
        errors = self.held_out.errors(descent).ravel()[self.hidden] * self._weights
        return Prediction(errors, kernel, descent.finish())
