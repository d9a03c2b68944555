"""Candidate kernels, and what each costs as an explanation of the image's spectrum."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._model import kernels
from ..._model.spectrum import Spectrum
from ..._result import Level

FREE_FORM = "free-form"
DOUBT = 30.0  # kernels whose costs differ by this much are about as good
FREE_FORM_COST = {2: 15.0, 3: 60.0}  # what a free-form kernel must gain over an optical model


@dataclass(frozen=True, eq=False)
class Candidate:
    """`misfit` is the `cost` over that of a perfect model. `levels` are the descent's, if any."""

    blur: str
    kernel: np.ndarray
    cost: float
    misfit: float
    levels: tuple[Level, ...] = ()

    @property
    def free_form(self) -> bool:
        return self.blur == FREE_FORM

    @property
    def width(self) -> float:
        return max(kernels.widths(self.kernel)[-2:])


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.cost)


@dataclass(frozen=True, eq=False)
class Scorer:
    """One view of the noise: its power in each of the spectrum's cells."""

    spectrum: Spectrum
    noise: np.ndarray

    def score(self, blur: str, kernel: np.ndarray) -> Candidate:
        return self.priced(blur, kernel, self._cost(kernel))

    def score_descent(self, levels: Sequence[Level]) -> Candidate:
        kernel = levels[-1].kernel
        cost = self._cost(kernel) + FREE_FORM_COST[kernel.ndim]
        return Candidate(FREE_FORM, kernel, cost, cost / self.spectrum.chance, tuple(levels))

    def priced(self, blur: str, kernel: np.ndarray, cost: float) -> Candidate:
        return Candidate(blur, kernel, cost, cost / self.spectrum.chance)

    def whole_cost(self, candidates: Iterable[Candidate]) -> float:
        """The candidates' least cost, up to the finest detail, where views of the noise differ."""
        return min(self._cost(candidate.kernel, finest=True) for candidate in candidates)

    def contrast(self, kernel: np.ndarray) -> float:
        return self.spectrum.contrast(self.spectrum.fit(self.spectrum.response(kernel), self.noise))

    def _cost(self, kernel: np.ndarray, finest: bool = False) -> float:
        return self.spectrum.fit(self.spectrum.response(kernel), self.noise, finest=finest).cost
