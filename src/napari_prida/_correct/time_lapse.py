"""What changes through a time-lapse, and is corrected only on request: drift, and bleaching."""

import numpy as np
from scipy import optimize

from .registration import shift_between

KEY_LIKENESS = 0.7  # of the likeness of neighbours. Under it, a later frame becomes the key
DECAYS = np.geomspace(0.02, 30, 24)  # time constants, in lengths of the time-lapse
DEEPEST = 20.0  # the most that a frame is brightened


class DriftTracker:
    """Frames are held against a key frame while they resemble it, so that errors don't add up."""

    def __init__(self, first: np.ndarray) -> None:
        self.path = [np.zeros(first.ndim)]
        self.lost = 0  # frames that resembled no earlier one
        self._key = self._last = first, self.path[0]

    def follow(self, detail: np.ndarray) -> None:
        (step, near), (way, far) = (shift_between(f, detail) for f, _ in (self._last, self._key))
        if not far or far < KEY_LIKENESS * near:
            self._key, way, far = self._last, step, near
        self.path.append(self._key[1] + way if far else self.path[-1])
        self.lost += not far
        if far or not self._last[0].any():
            self._last = detail, self.path[-1]


def bleaching_over(light: np.ndarray) -> np.ndarray:
    """Each frame's gain, as a sum of decays. What rises or flickers is left to the specimen."""
    time = np.linspace(0, 1, len(light))
    decays = np.column_stack([np.ones(len(light)), np.exp(-time[:, None] / DECAYS)])
    fitted = decays @ optimize.nnls(decays, light / (np.abs(light).max() + 1e-30))[0]
    return np.maximum(fitted / fitted[0], 1 / DEEPEST) if fitted[0] > 0 else np.ones(len(light))
