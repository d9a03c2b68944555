"""Intensity along a line."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    distances: np.ndarray
    values: np.ndarray

    @property
    def width(self) -> float:
        """The highest peak's, half-way up from the lowest value. NaN if the peak is cut off."""
        known = np.isfinite(self.values)
        distances, values = self.distances[known], self.values[known]
        if values.size < 3:
            return np.nan
        top, half = int(values.argmax()), (values.max() + values.min()) / 2
        below = np.flatnonzero(values < half)
        left, right = below[below < top], below[below > top]
        if not left.size or not right.size:
            return np.nan
        flanks = [left[-1], left[-1] + 1], [right[0], right[0] - 1]
        start, stop = (np.interp(half, values[flank], distances[flank]) for flank in flanks)
        return float(stop - start)
