"""One smooth surface through what each patch says of a number, however vaguely or wrongly.

The surface is a Gaussian process, fitted by expectation propagation: each patch in turn is read in
the light of all the others. So an empty patch takes its neighbours' value, and of several values
that suit a patch, the one that suits its neighbours wins.
"""

from dataclasses import dataclass

import numpy as np

TREND, BENDS, BEND_LENGTH = 0.8, 0.3, 1.1  # of the unit: of a tilt or a bowl, and of the rest
OWN = 0.1  # of the unit: a patch's specimen biases it by about this much
DECEPTIVE = 0.05  # the share of patches that say nothing true
ROUNDS, DAMPING, SAMPLES = 12, 0.6, 240


@dataclass(frozen=True, eq=False)
class Surface:
    """Places run from -1 to 1 along each axis."""

    places: np.ndarray
    weights: np.ndarray
    mean: float
    unit: float

    @classmethod
    def through(
        cls, places: np.ndarray, values: np.ndarray, costs: np.ndarray, mean: float, unit: float
    ) -> "Surface":
        """Each place has a row of `values`, rising, and of their negative log likelihoods."""
        fine = np.linspace(values[:, 0], values[:, -1], SAMPLES, axis=1)
        cost = np.array([np.interp(*row) for row in zip(fine, values, costs, strict=True)])
        odds = np.exp(cost.min(axis=1, keepdims=True) - cost)
        odds += DECEPTIVE * odds.mean(axis=1, keepdims=True)
        fine = (fine - mean) / unit
        prior = _covariance(places, places) + OWN**2 * np.eye(len(places))
        precision, shift = np.full(len(places), 1e-3), np.zeros(len(places))
        for _ in range(ROUNDS):
            inverse = np.linalg.inv(prior + np.diag(1 / precision))
            weights, diagonal = inverse @ (shift / precision), inverse.diagonal()
            others = shift / precision - weights / diagonal
            variance = np.maximum(1 / diagonal - 1 / precision, OWN**2)
            surprise = (fine - others[:, None]) ** 2 / (2 * variance[:, None])
            belief = odds * np.exp(surprise.min(axis=1, keepdims=True) - surprise)
            centre = np.average(fine, 1, belief)
            spread = np.average((fine - centre[:, None]) ** 2, 1, belief) + 1e-4
            own = np.maximum(1 / spread - 1 / variance, 1e-3)
            shift += DAMPING * (centre * (own + 1 / variance) - others / variance - shift)
            precision += DAMPING * (own - precision)
        return cls(
            places, np.linalg.solve(prior + np.diag(1 / precision), shift / precision), mean, unit
        )

    def at(self, places: np.ndarray) -> np.ndarray:
        return self.mean + self.unit * _covariance(places, self.places) @ self.weights


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    apart = 3**0.5 * np.linalg.norm(first[:, None] - second, axis=-1) / BEND_LENGTH
    products = first @ second.T
    trend = 1 + products / 2 + products**2 / 4
    return TREND**2 * trend + BENDS**2 * (1 + apart) * np.exp(-apart)
