"""The automatic mode for one channel: study a sample once, so that all parts are restored alike."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from .._backends import Backend
from .._correct.markings import Markings
from .._diagnose.doubts import NOT_CHECKED
from .._diagnose.leaning import LEANING, STILL_LEANING, leans_unlike
from .._estimate.estimate import Estimate, noise_patch
from .._estimate.rivals import doubts_on
from .._model.geometry import Skew
from .._model.image import MaskedImage
from .._model.intensity import Units
from .._model.noise import BLANK, SOME_SPECIMEN, Noise, measure_noise
from .._model.optics.kinds import FITTED
from .._progress import Run, in_turn, within
from .._restore.plan import Plan
from .._restore.restoring import method_for, plan_for
from .._settings import Settings
from .alignment import Alignment
from .image.frames import Frames, Position
from .inputs import Group
from .recipes import Recipe
from .sample import FrameSample, Sample, estimates_for, samples_of
from .surveys import Survey
from .variation import with_field

COARSE = 1e-3  # of the image's range: if float32 rounds by more, detail is lost
OFFSET_WARNING = "The image's offset is so large that float32 rounds its detail. Subtract it first."
FROM_A_BLANK = (
    "This image holds a specimen, but the recipe of {} was made from one that holds none. Give "
    "another result, or restore all the images together again and replace the earlier results."
)
EASED = (
    "Removing all of this blur would probably harm the image, so the PSF was shrunk to {:.0%} of "
    "its width for the restoration. The PSF that is shown is the one that was found."
)
UNCHANGED_BEFORE = "No blur was found in {}, so this image was left as it was too."
SOUND = "The checks for a wrong blur were made, and it passed them. Compare before and after."


@dataclass(frozen=True, eq=False)
class ChannelResult:
    """What was found for the frames that share a kernel, in the solver's axes.

    The images of the estimate's levels are in the user's units, and lead with a colour axis.
    `plans` and `markings` have an entry for each colour, except under the paper preset. They and
    the `units` suit the frame that was studied.
    """

    estimate: Estimate
    units: Units
    spacing: tuple[float, ...]
    plans: tuple[Plan, ...] = ()
    markings: tuple[Markings, ...] = ()
    non_negative: bool = False
    setup: Mapping[str, Any] = field(default_factory=dict)  # see `Group`
    followed: Recipe | None = None  # if it has methods, the plans are final
    survey: Survey | None = None
    skew: Skew | None = None
    haze: float | None = None
    noises: tuple[Noise, ...] = ()  # of each colour, as measured
    alignment: Alignment = field(default_factory=Alignment)

    @property
    def verdict(self) -> tuple[str, str]:
        """The verdict, and its reason."""
        if not (doubts := self.estimate.doubts):
            return "sound", SOUND
        return "unchanged" if self.estimate.blur == "none" else "doubtful", doubts[0]

    def adjusted(self, settings: Settings) -> list[Plan]:
        """The plans at the user's λ, sharpness and norm."""
        if self.followed and self.followed.methods:
            return [*self.plans]
        factor, isotropic = 2**-settings.sharpness, settings.tv == "isotropic"
        return [
            plan.adjusted(
                factor * (settings.regularization or plan.method.regularization), isotropic
            )
            for plan in self.plans
        ]

    def strength(self, settings: Settings) -> float:
        used = [plan.method for plan in self.adjusted(settings)] or self.estimate.levels[-1:]
        return float(np.mean([stage.regularization for stage in used]))

    def steps(self, settings: Settings) -> int:
        plans = [] if self.estimate.blur == "none" else self.adjusted(settings)
        return max((plan.method.steps for plan in plans), default=0)

    def recipe(self, settings: Settings) -> Recipe:
        """How to restore another image just as these `settings` restore this one."""
        found, followed = self.estimate, self.followed
        if followed and followed.methods:
            return Recipe(found.reported, followed.numbers, found.field)
        chosen: dict[str, Any] = {
            "frame": found.reported.shape,
            "blur": found.blur,
            "optics": found.optics and asdict(found.optics),
            "methods": [asdict(plan.method) for plan in self.adjusted(settings)],
        }
        chosen |= {} if found.reported is found.kernel else {"eased": found.eased}
        return Recipe(found.reported, {**self.setup, **chosen}, found.field)

    def for_frame(self, frames: Frames, position: Position) -> "ChannelResult":
        """The same recipe, with another frame's own scale, noise, background and faults."""
        if (survey := self.survey) is None or position == survey.position:
            return self
        if self.estimate.blur == "none" and not survey.recording.rule.asked:
            return self
        return survey.remembered(
            (*position.values(),), lambda: self._suited(frames, position, survey)
        )

    def _suited(self, frames: Frames, position: Position, other: Survey) -> "ChannelResult":
        rule = other.recording.rule
        sample = FrameSample(frames, *frames.richest([position]), self.spacing, rule)
        survey, colours = sample.follow(other)
        noises = _noises_of(colours, self.estimate)
        floor, each = (
            (sample.units.zero, sample.non_negative),
            zip(self.plans, colours, noises, strict=True),
        )
        return replace(
            self,
            units=sample.units,
            plans=tuple(plan.for_frame(image, noise, *floor) for plan, image, noise in each),
            markings=sample.markings,
            non_negative=sample.non_negative,
            survey=survey,
            noises=noises,
        )

    def for_a_worker(self) -> "ChannelResult":
        """A light copy. The plans hold the kernels."""
        estimate = replace(self.estimate, levels=(), kernel=np.ones(1), found=None, field=None)
        followed = self.followed and Recipe(np.ones(1), self.followed.numbers)
        return replace(self, estimate=estimate, followed=followed, survey=None)


def study(groups: Sequence[Group], backend: Backend) -> Run[list[ChannelResult]]:
    """Find the kernel, the noise and the plans for each of the channels that one lens recorded."""
    samples, settings = (yield from samples_of(groups)), groups[0].settings
    searching = (0.45 if settings.varying else 0.9) if groups[0].blur.searched else 0  # of the time
    estimates = yield from within(estimates_for(samples, backend), 0, searching)
    planning = [_planned(backend, *pair) for pair in zip(samples, estimates, strict=True)]
    return (yield from in_turn(planning, searching, 1))


def _planned(backend: Backend, sample: Sample, estimate: Estimate) -> Run[ChannelResult]:
    group, units, place, colours = sample.group, sample.units, sample.place, sample.colours
    following = 0.9  # of the time
    recipe = None if sample.blur.passed else group.recipe
    detail = sample.detail if not recipe or recipe.numbers.get("blank") else 0
    if recipe and detail > SOME_SPECIMEN:
        raise ValueError(FROM_A_BLANK.format(recipe.source))
    if recipe:
        estimate = _as_before(estimate, recipe)
    elif not sample.blur.passed:
        varying = with_field(backend, group, sample.read, place, estimate)
        estimate = (yield from within(varying, 0, following)).placed(sample.studied)
    if len(place) == 3 and estimate.blur != "none":
        estimate = yield from _checked(backend, estimate, sample)
        estimate = replace(estimate, kernel=sample.on_its_grid(estimate.kernel))
    levels = (
        replace(level, image=units.to_user(level.image)[None], position=sample.position)
        for level in estimate.levels
    )
    notes, warnings = group.blur.notes + estimate.notes, sample.blur.warnings + estimate.warnings
    if estimate.reported is not estimate.kernel:
        notes += (EASED.format(estimate.eased),)
    if np.spacing(np.float32(abs(units.offset))) > COARSE * units.span:
        warnings += (OFFSET_WARNING,)
    estimate = replace(estimate, levels=tuple(levels), notes=notes, warnings=warnings)

    # A skewed stack's estimate was made on a resampled copy.
    noises = _noises_of(colours, estimate) if colours[1:] or group.skew else (estimate.noise,)
    floor = units.zero, sample.non_negative

    psf = None if estimate.blur == "none" else estimate.field or estimate.kernel
    if recipe and (methods := recipe.methods):
        methods = methods if len(methods) == len(colours) else methods[:1] * len(colours)
    else:
        each = zip(colours, noises, strict=True)
        methods = [method_for(*pair, estimate.contrast, group.settings) for pair in each]
    parts = zip(colours, methods, noises, strict=True)
    plans = [plan_for(image, place, psf, method, noise, *floor) for image, method, noise in parts]
    return ChannelResult(
        estimate,
        units,
        group.spacing,
        plans=tuple(plans),
        markings=sample.markings,
        non_negative=sample.non_negative,
        setup={**group.setup, **({"blank": True} if detail < BLANK else {})},
        followed=recipe,
        survey=sample.survey,
        skew=group.skew,
        haze=group.haze,
        noises=noises,
    )


def _noises_of(colours: list[MaskedImage], found: Estimate) -> tuple[Noise, ...]:
    return tuple(measure_noise(noise_patch(colour)).scaled(found.colouring) for colour in colours)


def _checked(backend: Backend, found: Estimate, sample: Sample) -> Run[Estimate]:
    """A stack's estimate, with the likeliest cause of doubt first."""
    middle = [(span.start + span.stop) / 2 for span in sample.place]
    kernel, doubts = found.field.at(middle) if found.field else found.kernel, sample.blur.doubts
    fitted_upright = found.blur in FITTED and not sample.blur.skewed
    if leans_unlike(sample.grey, None if fitted_upright else kernel):
        doubts += (STILL_LEANING if sample.group.skew else LEANING,)
    doubts += found.doubts or (() if sample.group.settings.checks_the_psf else (NOT_CHECKED,))
    if not doubts and found.colouring == 1:
        voxel = None if sample.group.skew else sample.group.voxel
        doubts = yield from doubts_on(backend, sample.grey, found.noise, kernel, voxel)
    return replace(found, doubts=doubts)


def _as_before(given: Estimate, recipe: Recipe) -> Estimate:
    """The doubts are this image's own."""
    blur = recipe.numbers["blur"]
    doubts = (UNCHANGED_BEFORE.format(recipe.source),) if blur == "none" else given.doubts
    if eased := recipe.numbers.get("eased"):
        given = replace(given, found=recipe.kernel, eased=eased)
    return replace(given, blur=blur, optics=recipe.optics, field=recipe.field, doubts=doubts)
