"""The automatic mode for one channel: study a sample once, then restore any part alike."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._backends import Backend
from .._progress import Run, within
from .._settings import STEPS, Settings
from .._solver.blind.routes import find_kernel
from .._solver.estimate import Estimate
from .._solver.noise import measure_noise
from .._solver.patches import informative_patch
from .._solver.problem import Box, Plane
from .._solver.restoration import admm, counting, trials
from .._solver.restoration.imaging import Blur
from .flaws.markings import Markings
from .flaws.screening import screen
from .image.frames import Position
from .image.intensity import Units
from .inputs import Group

SAMPLE = {2: 900**2, 3: 128**3}  # pixels that are studied
COARSE = 1e-3  # of the image's range: if float32 rounds by more, detail is lost
OFFSET_WARNING = "The image's offset is so large that float32 rounds its detail. Subtract it first."

Recipe: TypeAlias = admm.Recipe | counting.Recipe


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
        estimate = replace(self.estimate, levels=(), kernel=np.ones(1))  # the recipes hold it
        return replace(self, estimate=estimate)

    def adjusted(self, settings: Settings) -> list[Recipe]:
        pairs = zip(self.recipes, self.markings, strict=True)
        return [recipe.adjusted(settings, marks.saturation is not None) for recipe, marks in pairs]


def study(backend: Backend, group: Group, position: Position, window: Box) -> Run[Treatment]:
    """Find the kernel, the noise and λ from a `window` of one of the group's frames."""
    frames, spacing, known_blur, settings = group.frames, group.spacing, group.blur, group.settings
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
    planes = [
        screen(colour[box], units, marks, spacing).plane
        for colour, marks in zip(frame, markings, strict=True)
    ]
    known = np.logical_and.reduce([wanted[box], *(plane.known for plane in planes)])
    sample = Plane(np.mean([plane.pixels for plane in planes], axis=0), known, spacing)
    searched = (1 if grey.ndim == 2 else 0.9) * known_blur.searched  # its share of the time
    estimate = yield from within(find_kernel(backend, sample, known_blur, settings), 0, searched)
    estimate = replace(
        estimate.placed(box),
        notes=known_blur.notes + estimate.notes,
        warnings=known_blur.warnings + estimate.warnings,
    )

    if np.spacing(np.float32(abs(units.offset))) > COARSE * units.span:
        estimate = replace(estimate, warnings=(*estimate.warnings, OFFSET_WARNING))

    non_negative = not (frame < 0).any(where=finite)
    zero = -units.offset / units.span
    recipes = []
    for colour, plane in enumerate(planes):
        noise = (
            estimate.noise if len(planes) == 1 else measure_noise(plane).scaled(estimate.colouring)
        )
        planning = _plan(
            backend, plane, replace(estimate, noise=noise), settings, zero, non_negative
        )
        spans = np.linspace(searched, 1, len(planes) + 1)
        recipes.append((yield from within(planning, *spans[colour : colour + 2])))
    return Treatment(units, spacing, estimate, tuple(recipes), markings, non_negative)


def _plan(
    backend: Backend,
    plane: Plane,
    estimate: Estimate,
    settings: Settings,
    zero: float,
    non_negative: bool,
) -> Run[Recipe]:
    """Volumes and starved planes are restored as photon counts. `zero` is the user's 0."""
    kernel, noise, blurred = estimate.kernel, estimate.noise, estimate.blur != "none"
    if blurred and settings.method == "richardson-lucy":
        return counting.richardson_lucy(plane, Blur.of(kernel), zero, settings.steps or STEPS)
    if blurred and (kernel.ndim == 3 or noise.starved):
        strength = admm.strength_for(plane, noise, estimate.scene)
        return (yield from trials.plan(backend, plane, Blur.of(kernel), noise, strength))
    floor = max(admm.dark_background(plane, noise), zero if non_negative else -1e6, -1e6)
    return admm.plan(plane, kernel, noise, estimate.scene, floor)


def apply(
    backend: Backend, frame: np.ndarray, treatment: Treatment, settings: Settings, core: Box
) -> Run[tuple[np.ndarray, Counter]]:
    """The `core` of a restored (colour, *spatial) frame, in the user's units; and its flaws."""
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
        restoring = recipe.for_part(plane).restore(backend, plane, screened.saturated)
        del plane, screened
        sharp = yield from within(restoring, colour / len(recipes), (colour + 1) / len(recipes))
        sharp = units.to_user(sharp[core])
        if treatment.non_negative:
            np.maximum(sharp, np.minimum(original[colour], 0, dtype=np.float32), out=sharp)
        np.copyto(sharp, original[colour], where=~present[core])
        colours.append(sharp)
    return np.array([*colours, *original[len(colours) :]], np.float32), flaws
