"""What every kind of start is told, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._backends import Backend
from ...._model import kernels
from ...._model.image import MaskedImage
from ...._progress import Run
from ...._settings import Settings
from ..edge_descent import EDGES, Prior
from ..edge_pyramid import Descender
from ..scoring import Candidate, Scorer


@dataclass(frozen=True, eq=False)
class Start:
    """A start of the search, run only if it is still `wanted`, given the candidates so far."""

    run: Run[list[Candidate]]
    wanted: Callable[[list[Candidate]], bool] = lambda found: True


@dataclass(frozen=True, eq=False)
class SearchContext:
    """The user may have given the kernel's `size`, and a `psf` to refine.

    `found` has the candidates of the earlier round.
    """

    backend: Backend
    image: MaskedImage
    scorer: Scorer
    settings: Settings
    size: tuple[int, ...] | None
    psf: np.ndarray | None
    found: tuple[Candidate, ...] = ()

    def descender(self, prior: Prior) -> Descender:
        noise = float(self.scorer.noise.max())
        return Descender(self.backend, prior, noise, self.settings.iterations)

    def with_its_descent(self, first: Candidate, prior: Prior = EDGES) -> Run[list[Candidate]]:
        """The descent has one more pixel of room on each side."""
        largest = self.size or np.subtract(self.image.shape, 1) | 1
        frame = tuple(np.minimum(np.add(first.kernel.shape, 2), largest))
        level = yield from self.descender(prior).refine(
            self.image, kernels.reframe(first.kernel, frame)
        )
        return [first, self.scorer.score_descent([level])]
