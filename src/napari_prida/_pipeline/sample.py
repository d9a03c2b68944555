"""Choosing, reading and correcting the part of a frame that is studied."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._backends import Backend
from .._correct.corrections import Recording, correct
from .._correct.faults import Faults
from .._correct.markings import Markings
from .._correct.rule import Rule
from .._diagnose.movies import check_unnamed_stack
from .._estimate.estimate import Estimate, noise_patch
from .._estimate.routes import KnownBlur, find_kernels
from .._model.boxes import Box, box_shape, inside
from .._model.image import MaskedImage
from .._model.intensity import Units
from .._model.kernels import trimmed
from .._model.noise import Noise, measure_noise, specimen_detail
from .._model.optics.microscope import FAINT_RIM
from .._model.patches import informative_patch
from .._model.photometry import is_cone
from .._progress import Progress, Run, within
from .given_psf import fitted
from .image.frames import Frames, Position
from .inputs import Group, Inputs
from .surveys import Survey, window_around

SAMPLE = {2: 900**2, 3: 128**3}  # pixels
IMPRECISE = 0.4  # a study weighs all pixels alike, so it leaves out those with less precision
# A slice whose gain is further from 1 may be a flat layer of the specimen. Evened out, it would
# lend itself a long PSF, so it is left out until the PSF is known.
FAR_OFF = 1.35
SPOIL_A_FIT = {"lost", "flicker", "vibration"}
ONE_SLICE = (
    "Only one slice of this stack holds an image, so it was left as it was. Restore that slice on "
    "its own, as a plane."
)


class FrameSample:
    """The richest `place` in a `window` of the frame at `position`, in that frame's own `units`."""

    def __init__(
        self, frames: Frames, position: Position, window: Box, spacing: tuple, rule: Rule
    ) -> None:
        self.frames, self.position, self.spacing = frames, position, spacing
        frame = frames.read(position, window)[: frames.layout.colours]
        self.markings = tuple(Markings.of(raw, rule) for raw in frame)
        finite = np.array([m.exposed(raw) for m, raw in zip(self.markings, frame, strict=True)])
        self.units = Units.of(frame, finite, "auto")
        self.non_negative = not (frame < 0).any(where=finite)
        grey, known = self.units.to_solver(frame).mean(axis=0), np.logical_and.reduce(finite)
        grey[~known] = 0
        self.lit_slices = int(known.any(axis=(-2, -1)).sum())
        box = informative_patch(self._masked(grey, known, window), SAMPLE[grey.ndim])
        self.place, self._raw = inside(window, box), frame[(slice(None), *box)].copy()
        self.watched = window_around(self.place, frames.region.shape)

    def follow(self, other: Survey) -> tuple[Survey, list[MaskedImage]]:
        """This frame's survey and its colours, under the rule of an `other` frame's survey.

        Planes share their faults, since a scanner's phase is steady.
        """
        recording = replace(other.recording, units=self.units, markings=self.markings[0])
        survey = replace(other, position=self.position, recording=recording)
        survey = survey.searched(self.frames, self.watched) if len(self.place) == 3 else survey
        faults = survey.recording.faults.cropped(self.place)
        return survey, self._corrected(self._raw, self.place, survey.recording, faults)[0]

    def _corrected(
        self, frame: np.ndarray, box: Box, recording: Recording, faults: Faults
    ) -> tuple[list[MaskedImage], set[str]]:
        """The colours, and the flaws that were corrected in them."""
        colours, flaws = [], set(faults.sizes)
        for raw, marks in zip(frame, self.markings, strict=False):
            exposure, found = correct(raw, replace(recording, markings=marks, faults=faults), box)
            image, flaws = exposure.image, flaws | found.keys()
            image = _resampled(image, exposure.measured_noise()) if image.displaced else image
            known = image.known
            if image.precision is not None:
                known = known & (image.precision > IMPRECISE * np.median(image.precision))
            if recording.rule.provisional and "flicker" in flaws and faults.gains is not None:
                gains = exposure.of_each_slice(faults.gains)
                known = known & (np.maximum(gains, 1 / gains) < FAR_OFF)
            colours.append(replace(image, known=known))
        return colours, flaws

    def _masked(self, grey: np.ndarray, known: np.ndarray, box: Box) -> MaskedImage:
        mask = self.frames.region.mask
        return MaskedImage(grey, known if mask is None else known & mask[box], self.spacing)


class Sample(FrameSample):
    """The part that a channel is studied on: its `colours`, and their mean as `grey`."""

    def __init__(self, group: Group) -> None:
        self.group, self.blur, rule = group, group.blur, Rule.of(group.settings)
        super().__init__(group.frames, *group.frames.richest(group.positions), group.spacing, rule)
        if len(self.place) == 3 and self.lit_slices == 1:
            self.blur = KnownBlur(False, passed=ONE_SLICE, warnings=self.blur.warnings)
        blur = self.blur
        if (psf := blur.fit.kernel if blur.fit else blur.psf) is not None:
            rule = replace(self._rule_through(psf), provisional=blur.searched and not blur.fit)
        elif blur.stated:
            rule = replace(rule, cone=blur.stated.optics.kind == "widefield")
        faults = Faults(calibration=group.calibration)
        recording = Recording(self.units, group.spacing, rule, self.markings[0], faults)
        self.survey = Survey(group.positions, self.position, recording)
        self._correct_by(rule)
        if group.z_is_a_guess and not blur.passed:
            said = check_unnamed_stack(self.grey, measure_noise(noise_patch(self.grey)))
            self.blur = replace(blur, warnings=blur.warnings + said)

    def settle(self, found: Estimate) -> bool:
        """Correct what the PSF that was `found` proves. Says if it must be sought again."""
        rule, before = self._rule_through(found.kernel), self._flaws
        recipe = self.group.recipe
        if optics := (recipe or found).optics:
            stated = self.blur.stated
            rule = rule.fitted(not (stated.states_the_scale if stated else optics.na))
        if found.blur == "none" or (recipe and recipe.numbers["blur"] == "none"):
            rule = rule.on_request()
        if rule != self.survey.recording.rule:
            self._correct_by(rule)
        changed = before - self._flaws or (self._flaws - before) & SPOIL_A_FIT
        sharp_plane = found.blur == "none" and len(self.place) == 2  # its flaws are sharp too
        return bool(changed) and not (self.blur.passed or sharp_plane)

    @property
    def detail(self) -> float:
        """See `specimen_detail`."""
        return specimen_detail(self.grey, measure_noise(noise_patch(self.grey)))

    def read(self, box: Box) -> MaskedImage:
        """Any other part of the same frame, as `grey` is."""
        return self._part(self.frames.read(self.position, box), box)[0]

    def on_its_grid(self, kernel: np.ndarray) -> np.ndarray:
        """A PSF is found upright, and a skewed stack is restored as it is."""
        if not (skew := self.group.skew) or self.blur.skewed:
            return kernel
        kernel = kernel if is_cone(kernel) else trimmed(kernel, FAINT_RIM)
        return fitted(skew.sheared(kernel), self.frames.region.shape)

    def _rule_through(self, psf: np.ndarray) -> Rule:
        psf = self.on_its_grid(psf) if psf.size > 1 else psf
        return Rule.of(self.group.settings).through(psf, min(box_shape(self.watched)[-2:]))

    def _correct_by(self, rule: Rule) -> None:
        survey = replace(self.survey, recording=replace(self.survey.recording, rule=rule))
        self.survey = survey.searched(self.frames, self.watched)
        self.grey, self.colours, self._flaws = self._part(self._raw, self.place)
        self.studied = self.place  # where `grey` lies
        if (skew := self.group.skew) and not self.blur.skewed:
            self.grey, kept = skew.upright(self.grey)
            self.studied = inside(self.place[:1], (kept,)) + self.place[1:]
            self.grey = _resampled(self.grey, measure_noise(self.colours[0]))

    def _part(self, frame: np.ndarray, box: Box) -> tuple[MaskedImage, list[MaskedImage], set[str]]:
        faults = self.survey.faults(self.frames, box)
        colours, flaws = self._corrected(frame, box, self.survey.recording, faults)
        known = np.logical_and.reduce([colour.known for colour in colours])
        grey = self._masked(np.mean([colour.pixels for colour in colours], axis=0), known, box)
        return grey, colours, flaws


def _resampled(image: MaskedImage, noise: Noise) -> MaskedImage:
    """Single photons are left where they fell, or their noise could not be told."""
    return replace(image, displaced=None) if noise.low_count else image.aligned()


def samples_of(groups: Sequence[Group]) -> Run[list[Sample]]:
    samples = []
    for group in groups:
        yield Progress(0, "Reading the image")
        samples.append(Sample(group))
    return samples


def specimens_in(inputs: Inputs) -> Run[list[float]]:
    """The `detail` of each channel."""
    return [sample.detail for sample in (yield from samples_of((yield from inputs.groups())))]


def estimates_for(samples: Sequence[Sample], backend: Backend) -> Run[list[Estimate]]:
    """Find the PSFs, and settle the corrections by them. If that changes those, do both again."""
    for start in (0, 1):
        greys, known = [sample.grey for sample in samples], [sample.blur for sample in samples]
        finding = find_kernels(backend, greys, known, samples[0].group.settings)
        estimates = yield from within(finding, start, 1)
        changed = [*map(Sample.settle, samples, estimates)]
        if not any(changed):
            break
    return estimates
