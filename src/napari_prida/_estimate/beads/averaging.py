"""Averaging beads whose light overlaps.

Every spot is drawn with the image of a bead as it is known so far, and taken from the recording.
What remains around the kept ones is aligned and averaged, and corrects that image.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .background import remove_background
from .recording import Recording
from .spots import Spot, box_around

TAPS = 4  # on each side, of the windowed sinc that moves a bead by a fraction of a voxel
OWN = 2.5  # FWHMs around a spot in which no other bead's light is measured
FAR = 0.3  # the least share of the columns that the background is judged on


@dataclass(frozen=True, eq=False)
class Average:
    """`coverage` falls from 1 to 0 where the beads were cut off, saturated or crowded."""

    image: np.ndarray
    coverage: np.ndarray


class BeadField:
    """The spots' `centres` and `amounts` of light, which improve as the bead's image does."""

    def __init__(
        self, recording: Recording, spots: Sequence[Spot], kept: Sequence[int], reach: np.ndarray
    ) -> None:
        self.recording, self.kept, self.reach = recording, kept, reach
        self.widths = np.median([spots[number].widths for number in kept], axis=0)
        self.centres = np.array([spot.centre for spot in spots])
        self.amounts = np.array([spot.height for spot in spots])
        seeds = np.full(recording.pixels.shape[1:], -1)
        places = np.clip(self.centres[:, 1:].round().astype(int), 0, np.array(seeds.shape) - 1)
        seeds[tuple(places.T)] = np.arange(len(spots))
        distance, nearest = ndimage.distance_transform_edt(seeds < 0, return_indices=True)
        nearest = seeds[tuple(nearest)]
        own = distance < OWN * np.array([spot.across for spot in spots])[nearest]
        self._owner = np.where(own, nearest, -1)
        live = distance[recording.known.any(axis=0)]
        self._far = distance >= min(reach[1:].max(), np.quantile(live, 1 - FAR))

    def average(self, bead: np.ndarray) -> Average:
        """`bead` is the image of one so far. It is at least as large as the average."""
        rest = self._rest(bead)
        total, weight = np.zeros(2 * self.reach + 1), np.zeros(2 * self.reach + 1)
        for number in self.kept:
            around, usable = self._around(rest, number, self.reach)
            total += self.amounts[number] * around * usable
            weight += self.amounts[number] ** 2 * usable
        coverage = weight / np.square(self.amounts[self.kept]).sum()
        return Average(middle(bead, self.reach) + total / np.maximum(weight, 1e-300), coverage)

    def realign(self, bead: np.ndarray) -> None:
        """One Gauss-Newton step for each spot's light and place."""
        rest, axes = self._rest(bead), tuple(np.flatnonzero(self.reach).tolist())
        reach = np.minimum(np.ceil(1.2 * self.widths).astype(int), self.reach)
        parts = [bead_part := middle(bead, self.reach), *np.gradient(bead_part, axis=axes)]
        design = np.stack([middle(part, reach) for part in parts], axis=-1)
        for number in range(len(self.amounts)):
            around, usable = self._around(rest, number, reach)
            if usable.sum() > 10:
                terms = np.column_stack([design[usable], np.ones(usable.sum())])
                more, *moments, _ = np.linalg.lstsq(terms, around[usable])[0]
                amount = self.amounts[number] = (
                    max(more, -self.amounts[number] / 2) + self.amounts[number]
                )
                self.centres[number, axes] -= np.clip(np.divide(moments, amount), -0.7, 0.7)

    def _rest(self, bead: np.ndarray) -> np.ndarray:
        rest, bead = self.recording.pixels.copy(), bead.astype(np.float32)
        near = middle(bead, self.reach).copy()
        for centre, amount in zip(self.centres, self.amounts, strict=True):
            placed = bead.copy()  # its outskirts are smooth, so whole voxels do for them
            middle(placed, self.reach)[...] = shifted(near, centre - centre.round())
            box, part = _overlap(centre, np.array(bead.shape) // 2, rest.shape)
            rest[box] -= np.float32(amount) * placed[part]
        remove_background(rest, self.recording.known, self._far, int(self.reach[1:].max()))
        return rest

    def _around(
        self, rest: np.ndarray, number: int, reach: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Centred on one spot; and where that was measured."""
        centre = self.centres[number]
        box, part = _overlap(centre, reach, rest.shape)
        around, usable = np.zeros(2 * reach + 1, np.float32), np.zeros(2 * reach + 1, bool)
        usable[part] = self.recording.known[box] & np.isin(self._owner[box[1:]], (-1, number))
        around[part] = rest[box] * usable[part]
        return shifted(around, centre.round() - centre), usable


def middle(array: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return array[box_around(np.array(array.shape) // 2, reach, array.shape)]


def shifted(array: np.ndarray, by: np.ndarray) -> np.ndarray:
    for axis, step in enumerate(by):
        if abs(step) > 1e-4 and array.shape[axis] > 1:
            at = np.arange(-TAPS, TAPS + 1) - step
            taps = np.sinc(at) * np.sinc(at / (TAPS + 1))
            array = ndimage.convolve1d(array, taps / taps.sum(), axis, mode="nearest")
    return array


def _overlap(centre: np.ndarray, reach: np.ndarray, shape: tuple[int, ...]) -> tuple[tuple, tuple]:
    """Where a window around `centre` overlaps an array: in the array, and in the window."""
    box, corner = box_around(centre, reach, shape), centre.round().astype(int) - reach
    spans = zip(box, corner.tolist(), strict=True)
    return box, tuple(slice(max(s.start - at, 0), max(s.stop - at, 0)) for s, at in spans)
