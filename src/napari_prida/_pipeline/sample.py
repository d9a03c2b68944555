"""Choosing and reading the part of a channel that is studied."""

from collections.abc import Sequence

import numpy as np

from .._correct.corrections import correct
from .._correct.markings import Markings
from .._model.boxes import Box, inside
from .._model.image import MaskedImage
from .._model.intensity import Units
from .._model.patches import informative_patch
from .._progress import Progress, Run
from .inputs import Group

SAMPLE = {2: 900**2, 3: 128**3}  # pixels


class Sample:
    """The part at `place` in the frame at `position`: its `colours`, and their mean as `grey`."""

    def __init__(self, group: Group) -> None:
        self.group, frames = group, group.frames
        self.position, window = frames.richest(group.positions)
        frame = frames.read(self.position, window)[: frames.layout.colours]
        finite = np.isfinite(frame)
        self.markings = tuple(Markings.of(*pair) for pair in zip(frame, finite, strict=True))
        for colour, marks in enumerate(self.markings):
            finite[colour] = marks.exposed(frame[colour])
        self.units = (group.recipe and group.recipe.units) or Units.of(
            frame, finite, group.settings.preset
        )
        self.non_negative = not (frame < 0).any(where=finite)
        grey, known = self.units.to_solver(frame).mean(axis=0), finite.all(axis=0)
        grey[~known] = 0
        box = informative_patch(self._masked(grey, known, window), SAMPLE[grey.ndim])
        self.place = inside(window, box)
        self.grey, self.colours = self._corrected(frame[(slice(None), *box)], self.place)

    def read(self, box: Box) -> MaskedImage:
        """Any other part of the same frame, as `grey` is."""
        return self._corrected(self.group.frames.read(self.position, box), box)[0]

    def _corrected(self, frame: np.ndarray, box: Box) -> tuple[MaskedImage, list[MaskedImage]]:
        pairs, spacing = zip(frame, self.markings, strict=False), self.group.spacing
        colours = [correct(raw, self.units, marks, spacing)[0].image for raw, marks in pairs]
        known = np.logical_and.reduce([colour.known for colour in colours])
        return self._masked(np.mean([c.pixels for c in colours], axis=0), known, box), colours

    def _masked(self, grey: np.ndarray, known: np.ndarray, box: Box) -> MaskedImage:
        mask = self.group.frames.region.mask
        return MaskedImage(grey, known if mask is None else known & mask[box], self.group.spacing)


def samples_of(groups: Sequence[Group]) -> Run[list[Sample]]:
    samples = []
    for group in groups:
        yield Progress(0, "Reading the image")
        samples.append(Sample(group))
    return samples
