"""The automatic mode for one channel: study a sample once, then restore any part alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._backends import Backend
from .._progress import Run, within
from .._psf.fields import DepthSeries, KernelGrid
from .._settings import STEPS, Settings
from .._solver.blind.routes import find_kernels
from .._solver.estimate import Estimate
from .._solver.noise import measure_noise
from .._solver.patches import informative_patch, inside, relative
from .._solver.problem import Box, Plane
from .._solver.restoration import admm, counting, patchwork, trials
from .._solver.restoration.imaging import Blur
from .._solver.varying.depth import layered
from .flaws.markings import Markings
from .flaws.screening import screen
from .image.frames import Position
from .image.intensity import Units
from .inputs import Group
from .variation import with_field

SAMPLE = {2: 900**2, 3: 128**3}  # pixels that are studied
COARSE = 1e-3  # of the image's range: if float32 rounds by more, detail is lost
OFFSET_WARNING = "The image's offset is so large that float32 rounds its detail. Subtract it first."

Recipe: TypeAlias = admm.Recipe | counting.Recipe | patchwork.Recipe


@dataclass(frozen=True, eq=False)
class Treatment:
    """How a channel is restored. `recipes` and `markings` have an entry for each colour."""

    units: Units
    spacing: tuple[float, ...]
    estimate: Estimate
    recipes: tuple[Recipe, ...]
    markings: tuple[Markings, ...]
    non_negative: bool

    def without_levels(self) -> "Treatment":
        """Light enough to send to a worker."""
        estimate = replace(
            self.estimate, levels=(), kernel=np.ones(1), field=None
        )  # the recipes hold them
        return replace(self, estimate=estimate)

    def adjusted(self, settings: Settings) -> list[Recipe]:
        pairs = zip(self.recipes, self.markings, strict=True)
        return [recipe.adjusted(settings, marks.saturation is not None) for recipe, marks in pairs]


@dataclass(frozen=True, eq=False)
class _Reader:
    """Gives parts of one frame as the solver takes them."""

    group: Group
    position: Position
    units: Units
    markings: tuple[Markings, ...]

    def grey(self, box: Box) -> Plane:
        return self.planes(self.group.frames.read(self.position, box), box)[0]

    def planes(self, frame: np.ndarray, box: Box) -> tuple[Plane, list[Plane]]:
        """The mean of the colours within the mask, and each colour."""
        spacing, mask = self.group.spacing, self.group.frames.region.mask
        pairs = zip(frame, self.markings, strict=False)
        planes = [screen(colour, self.units, marks, spacing).plane for colour, marks in pairs]
        known = np.logical_and.reduce([plane.known for plane in planes])
        known &= True if mask is None else mask[box]
        return Plane(np.mean([plane.pixels for plane in planes], axis=0), known, spacing), planes


@dataclass(frozen=True, eq=False)
class Sample:
    """The part of one channel that is studied: at `box` in the `window` of one of its frames."""

    reader: _Reader
    window: Box
    box: Box
    grey: Plane
    colours: list[Plane]
    non_negative: bool


def study(backend: Backend, samples: Sequence[Sample]) -> Run[list[Treatment]]:
    """Find the kernel, the noise and λ for each of the channels that one lens recorded."""
    groups = [sample.reader.group for sample in samples]
    settings, greys = groups[0].settings, [sample.grey for sample in samples]
    searched = 0.9 * groups[0].blur.searched * (0.5 if settings.varying else 1)  # of the time
    finding = find_kernels(backend, greys, [group.blur for group in groups], settings)
    estimates = yield from within(finding, 0, searched)
    treatments, marks = [], np.linspace(searched, 1, len(samples) + 1)
    for number, pair in enumerate(zip(samples, estimates, strict=True)):
        treating = _treatment(backend, *pair)
        treatments.append((yield from within(treating, *marks[number : number + 2])))
    return treatments


def sample_of(group: Group) -> Sample:
    frames, spacing, settings = group.frames, group.spacing, group.settings
    position, window = frames.richest(group.positions)
    frame = frames.read(position, window)[: frames.layout.colours]
    mask = None if frames.region.mask is None else frames.region.mask[window]
    finite = np.isfinite(frame)
    markings = tuple(Markings.of(*pair) for pair in zip(frame, finite, strict=True))
    for colour, marks in enumerate(markings):
        finite[colour] = marks.exposed(frame[colour])
    units = Units.of(frame, finite, settings.preset)
    wanted = finite.all(axis=0) if mask is None else finite.all(axis=0) & mask
    grey = units.to_solver(frame).mean(axis=0)
    grey[~finite.all(axis=0)] = 0
    box = informative_patch(Plane(grey, wanted, spacing), SAMPLE[grey.ndim])
    reader = _Reader(group, position, units, markings)
    planes = reader.planes(frame[(slice(None), *box)], inside(window, box))
    return Sample(reader, window, box, *planes, not (frame < 0).any(where=finite))


def _treatment(backend: Backend, sample: Sample, estimate: Estimate) -> Run[Treatment]:
    reader, box, planes = sample.reader, sample.box, sample.colours
    group, units, place = reader.group, reader.units, inside(sample.window, box)
    known_blur, settings, non_negative = group.blur, group.settings, sample.non_negative
    followed = 0.8 if settings.varying else 0.2  # its share of the time
    following = with_field(backend, group, reader.grey, place, estimate)
    estimate = yield from within(following, 0, followed)
    estimate = replace(
        estimate.placed(box),
        notes=known_blur.notes + estimate.notes,
        warnings=known_blur.warnings + estimate.warnings,
    )

    if np.spacing(np.float32(abs(units.offset))) > COARSE * units.span:
        estimate = replace(estimate, warnings=(*estimate.warnings, OFFSET_WARNING))

    zero = -units.offset / units.span
    recipes = []
    for colour, plane in enumerate(planes):
        noise = (
            estimate.noise if len(planes) == 1 else measure_noise(plane).scaled(estimate.colouring)
        )
        own = replace(estimate, noise=noise)
        planning = _plan(backend, plane, place, own, settings, (zero, non_negative))
        spans = np.linspace(followed, 1, len(planes) + 1)
        recipes.append((yield from within(planning, *spans[colour : colour + 2])))
    return Treatment(units, group.spacing, estimate, tuple(recipes), reader.markings, non_negative)


def _plan(
    backend: Backend,
    plane: Plane,
    place: Box,
    estimate: Estimate,
    settings: Settings,
    darkness: tuple[float, bool],
) -> Run[Recipe]:
    """Volumes and starved planes are restored as photon counts.

    `darkness` is the user's 0, and whether no pixel is below it.
    """
    kernel, noise, field = estimate.kernel, estimate.noise, estimate.field
    (zero, non_negative), blurred = darkness, estimate.blur != "none"
    if isinstance(field, KernelGrid):
        local = field.at([(span.start + span.stop) / 2 for span in place])
        central = replace(estimate, kernel=local, field=None)
        recipe = yield from _plan(backend, plane, place, central, settings, darkness)
        assert not isinstance(recipe, patchwork.Recipe)
        return patchwork.Recipe(recipe, field)
    plain = settings.method == "richardson-lucy"
    if not blurred or not (plain or kernel.ndim == 3 or noise.starved):
        floor = max(admm.dark_background(plane, noise), zero if non_negative else -1e6, -1e6)
        return admm.plan(plane, kernel, noise, estimate.scene, floor)
    blur = layered(field) if isinstance(field, DepthSeries) else Blur.of(kernel)
    if plain:
        return counting.richardson_lucy(plane, blur, zero, settings.steps or STEPS)
    strength = admm.strength_for(plane, noise, estimate.scene)
    found = yield from trials.plan(
        backend, plane, blur.seen_from((place[0].start,)), noise, strength
    )
    return replace(found, model=replace(found.model, blur=blur))


def apply(
    backend: Backend,
    frame: np.ndarray,
    treatment: Treatment,
    settings: Settings,
    read: Box,
    core: Box,
) -> Run[tuple[np.ndarray, Counter]]:
    """The restored `core` of the (colour, *spatial) box `read`, in its units; and its flaws."""
    corner, core = tuple(span.start for span in read), relative(core, read)
    original = frame[(slice(None), *core)]
    flaws = Counter(pixels=original.size, missing=int((~np.isfinite(original)).sum()))
    recipes = [] if treatment.estimate.blur == "none" else treatment.adjusted(settings)
    colours = []
    for colour, recipe in enumerate(recipes):
        marks, units = treatment.markings[colour], treatment.units
        screened = screen(frame[colour], units, marks, treatment.spacing, recipe.noise)
        flaws.update(screened.flaws(frame[colour], core))
        plane, present = screened.plane, screened.present
        if not plane.known.any():
            colours.append(original[colour])
            continue
        restoring = recipe.for_part(plane, corner).restore(backend, plane, screened.saturated)
        del plane, screened
        sharp = yield from within(restoring, colour / len(recipes), (colour + 1) / len(recipes))
        sharp = units.to_user(sharp[core])
        if treatment.non_negative:
            np.maximum(sharp, np.minimum(original[colour], 0, dtype=np.float32), out=sharp)
        np.copyto(sharp, original[colour], where=~present[core])
        colours.append(sharp)
    return np.array([*colours, *original[len(colours) :]], np.float32), flaws
