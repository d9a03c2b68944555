"""Choosing and reading the part of a channel that is studied."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._correct.corrections import Recording, correct
from .._correct.faults import Faults
from .._estimate.routes import KnownBlur
from .._model.boxes import Box, inside
from .._model.image import MaskedImage
from .._model.intensity import Units
from .._model.noise import Noise, measure_noise
from .._model.patches import informative_patch
from .._model.photometry import is_cone
from .._progress import Progress, Run
from .inputs import Group
from .surveys import Survey, surveyed, window_around

SAMPLE = {2: 900**2, 3: 128**3}  # pixels
IMPRECISE = 0.4  # a study weighs all pixels alike, so it leaves out those with less precision
ONE_SLICE = (
    "Only one slice of this stack holds an image, so it was left as it was. Restore that slice on "
    "its own, as a plane."
)


class Sample:
    """The part at `place` in the frame at `position`: its `colours`, and their mean as `grey`."""

    def __init__(self, group: Group) -> None:
        self.group, frames = group, group.frames
        self.position, window = frames.richest(group.positions)
        frame = frames.read(self.position, window)[: frames.layout.colours]
        self.markings = tuple(map(group.markings_of, frame))
        finite = np.array([m.exposed(raw) for m, raw in zip(self.markings, frame, strict=True)])
        self.units = (group.recipe and group.recipe.units) or Units.of(
            frame, finite, group.settings.preset
        )
        self.non_negative = not (frame < 0).any(where=finite)
        grey, known = self.units.to_solver(frame).mean(axis=0), np.logical_and.reduce(finite)
        grey[~known] = 0
        box = informative_patch(self._masked(grey, known, window), SAMPLE[grey.ndim])
        self.place, self._raw = inside(window, box), frame[(slice(None), *box)].copy()
        self.blur = group.blur
        if grey.ndim == 3 and known.any(axis=(1, 2)).sum() == 1:
            self.blur = KnownBlur(False, passed=ONE_SLICE)
        recording = Recording(self.units, group.spacing, group.settings.corrects, self.markings[0])
        recording = replace(recording, faults=Faults(calibration=group.calibration))
        watched = window_around(self.place, frames.region.shape)
        found = surveyed(frames, self.position, watched, recording)
        self.survey = Survey(group.positions, watched, recording, self.position, found)
        stated, psf = self.blur.stated, self.blur.psf
        hazy = stated.optics.kind == "widefield" if stated else psf is not None and is_cone(psf)
        self.survey = replace(self.survey, widefield=hazy)
        self.grey, self.colours = self._corrected(self._raw, self.place)
        self.studied = self.place  # where `grey` lies
        if group.skew and not self.blur.skewed:
            self.grey, kept = group.skew.upright(self.grey)
            self.studied = inside(self.place[:1], (kept,)) + self.place[1:]
            self.grey = _resampled(self.grey, measure_noise(self.colours[0]))

    def settle(self, kernel: np.ndarray) -> None:
        """Whether a fall in the light is bleaching depends on the kernel that was found."""
        if (widefield := is_cone(kernel)) != self.survey.widefield:
            self.survey = replace(self.survey, widefield=widefield)
            if self.survey.found.widefield:
                self.colours = self._corrected(self._raw, self.place)[1]

    def read(self, box: Box) -> MaskedImage:
        """Any other part of the same frame, as `grey` is."""
        return self._corrected(self.group.frames.read(self.position, box), box)[0]

    def _corrected(self, frame: np.ndarray, box: Box) -> tuple[MaskedImage, list[MaskedImage]]:
        slide = (
            tuple(self.group.skew.slide.round().astype(int).tolist()) if self.group.skew else (0, 0)
        )
        faults, colours = self.survey.faults(self.group.frames, self.position, box), []
        for raw, marks in zip(frame, self.markings, strict=False):
            exposure = correct(
                raw, replace(self.survey.recording, markings=marks, faults=faults), box
            )[0]
            image = exposure.image
            image = _resampled(image, exposure.measured_noise()) if image.displaced else image
            known = image.known
            if image.precision is not None:
                known = known & (image.precision > IMPRECISE * np.median(image.precision))
            colours.append(replace(image, known=known, slide=slide))
        known = np.logical_and.reduce([colour.known for colour in colours])
        return self._masked(np.mean([c.pixels for c in colours], axis=0), known, box), colours

    def _masked(self, grey: np.ndarray, known: np.ndarray, box: Box) -> MaskedImage:
        mask = self.group.frames.region.mask
        return MaskedImage(grey, known if mask is None else known & mask[box], self.group.spacing)


def _resampled(image: MaskedImage, noise: Noise) -> MaskedImage:
    """Single photons are left where they fell, or their noise could not be told."""
    return replace(image, displaced=None) if noise.low_count else image.aligned()


def samples_of(groups: Sequence[Group]) -> Run[list[Sample]]:
    samples = []
    for group in groups:
        yield Progress(0, "Reading the image")
        samples.append(Sample(group))
    return samples
