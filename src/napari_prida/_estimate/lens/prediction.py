"""The score of a stack's PSF: how well a restoration under it predicts voxels that were hidden.

A PSF that is too wide can't explain the data without negative light. One that is too narrow, or of
the wrong shape, needs a denser specimen, which takes up more of the noise.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

import numpy as np

from ..._model.kernels import cropped
from ..._progress import Run
from ..beads.report import fwhm_of
from ..fitting import STAGE, Loss, Trial
from ..unknowns import Guess
from .batching import side_by_side
from .patches import SHOWN, Patch, Prediction
from .recognition import Reading, reading_for

ALIKE = 8  # hidden voxels that are worth one independent sample, since they share a specimen
# Times that the recognised size counts. The hidden voxels have a bias of their own, which no count
# of them averages out.
READ = 12.0
# With no stated lens, a soft specimen can be read as a wide PSF, which would do harm. So a PSF that
# is narrower than the reading pays for only this share of its distance.
NARROWER = 0.4
CLEARLY = 3.0  # standard errors by which one PSF must predict better, to replace another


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

    def coarser(self) -> "HeldOutLoss":
        return HeldOutLoss([patch.coarser() for patch in self.patches], self._readings)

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
