"""The automatic mode for one channel: study a sample once, then restore any part alike."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._backends import Backend
from .._progress import Run, within
from .._settings import Settings
from .._solver import automatic, restoration
from .._solver.noise import Noise, measure_noise
from .._solver.patches import informative_patch
from .._solver.problem import Box, Plane
from .defects import hot_pixels, remove_banding
from .intensity import Units, fill_missing
from .markings import Markings

SAMPLE = {2: 900**2, 3: 128**3}  # pixels that are studied
MUCH_SATURATION = 0.01
COARSE = 1e-3  # of the image's range: if float32 rounds by more, detail is lost
OFFSET_WARNING = "The image's offset is so large that float32 rounds its detail. Subtract it first."
DARK_SHARE = 0.15  # an image with this much at its darkest level has a dark background


@dataclass(frozen=True, eq=False)
class Treatment:
    """How a channel is restored. `recipes` and `markings` have an entry for each colour."""

    units: Units
    spacing: tuple[float, ...]
    estimate: automatic.Estimate
    recipes: tuple[restoration.Recipe, ...]
    markings: tuple[Markings, ...]
    non_negative: bool

    def without_levels(self) -> "Treatment":
        """Light enough to send to a worker."""
        return replace(self, estimate=replace(self.estimate, levels=()))

    def adjusted(self, settings: Settings) -> list[restoration.Recipe]:
        return [
            replace(
                recipe,
                regularization=(settings.regularization or recipe.regularization)
                * 2**-settings.sharpness,
                isotropic=settings.tv == "isotropic",
                clipped=markings.saturation is not None,
            )
            for recipe, markings in zip(self.recipes, self.markings, strict=True)
        ]


def study(
    backend: Backend,
    frame: np.ndarray,
    mask: np.ndarray | None,
    spacing: tuple[float, ...],
    size: tuple[int, ...] | None,
    settings: Settings,
    psf: np.ndarray | None,
    blind: bool,
) -> Run[Treatment]:
    """Find the kernel, the noise and λ from one (colour, *spatial) frame in the user's units."""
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
        _prepare(colour[box], units, marks, spacing, None)[0]
        for colour, marks in zip(frame, markings, strict=True)
    ]
    known = np.logical_and.reduce([wanted[box], *(plane.known for plane in planes)])
    sample = Plane(np.mean([plane.pixels for plane in planes], axis=0), known, spacing)
    if blind or psf is None:
        estimate = yield from automatic.estimate(backend, sample, size, settings, psf)
    else:
        estimate = automatic.given(sample, psf)
    estimate = replace(
        estimate, levels=tuple(automatic.moved(level, box) for level in estimate.levels)
    )

    if np.spacing(np.float32(abs(units.offset))) > COARSE * units.span:
        estimate = replace(estimate, warnings=(*estimate.warnings, OFFSET_WARNING))

    non_negative = not (frame < 0).any(where=finite)
    zero = -units.offset / units.span if non_negative else -np.inf
    recipes = []
    for plane in planes:
        noise = (
            measure_noise(plane).scaled(estimate.colouring) if len(planes) > 1 else estimate.noise
        )
        floor = max(_background(plane, noise), zero, -1e6)
        recipes.append(restoration.plan(plane, estimate.kernel, noise, estimate.scene, floor))
    return Treatment(units, spacing, estimate, tuple(recipes), markings, non_negative)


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
        plane, present, saturated, hot, banded = _prepare(
            frame[colour], units, marks, treatment.spacing, recipe.noise
        )
        flaws.update(
            banded=int(banded),
            blank=int((np.isfinite(original[colour]) & ~present[core]).sum()),
            hot=int(hot[core].sum()),
            saturated=0 if saturated is None else int(saturated[core].sum()),
        )
        if not plane.known.any():
            colours.append(original[colour])
            continue
        restoring = restoration.restore(backend, plane, _floor_checked(recipe, plane), saturated)
        del plane, saturated, hot
        sharp = yield from within(restoring, colour / len(recipes), (colour + 1) / len(recipes))
        sharp = units.to_user(sharp[core])
        if treatment.non_negative:
            np.maximum(sharp, np.minimum(original[colour], 0, dtype=np.float32), out=sharp)
        np.copyto(sharp, original[colour], where=~present[core])
        colours.append(sharp)
    return np.array([*colours, *original[len(colours) :]], np.float32), flaws


def _floor_checked(recipe: restoration.Recipe, plane: Plane) -> restoration.Recipe:
    """Frames and tiles that were not studied may be darker than the floor that was found."""
    least = recipe.floor - float(np.sqrt(recipe.noise.variance(np.array(recipe.floor))))
    if plane.pixels.min() >= least:
        return recipe
    darkest = float(ndimage.uniform_filter(plane.pixels, 7, axes=(-2, -1)).min())
    return recipe if darkest >= least else replace(recipe, floor=darkest)


def describe_flaws(flaws: Counter) -> list[str]:
    sentences = []
    if flaws["missing"]:
        sentences.append(
            f"{flaws['missing']} pixels are not finite. They were left out and kept as they were."
        )
    if flaws["blank"]:
        sentences.append(
            f"{flaws['blank']} pixels look like padding or burnt-in marks, and were left alone."
        )
    if flaws["hot"]:
        sentences.append(
            f"{flaws['hot']} hot or dead pixels were left out and filled in from their neighbours."
        )
    if flaws["banded"]:
        sentences.append("Each row or column had an offset of its own. This banding was removed.")
    if flaws["saturated"] > MUCH_SATURATION * flaws["pixels"]:
        sentences.append(
            f"{flaws['saturated'] / flaws['pixels']:.0%} of the pixels are saturated. Their true "
            "brightness is unknown, so don't measure intensities in or near them."
        )
    return sentences


def _prepare(
    pixels: np.ndarray,
    units: Units,
    markings: Markings,
    spacing: tuple[float, ...],
    noise: Noise | None,
) -> tuple[Plane, np.ndarray, np.ndarray | None, np.ndarray, bool]:
    """The solver's plane, where it has data, is saturated and is hot, and if it had banding."""
    present = markings.exposed(pixels)
    scaled, known = units.to_solver(pixels), present.copy()
    fill_missing(scaled[None], present[None])
    if (saturated := markings.saturated(pixels)) is not None:
        known &= ~saturated
    banded = remove_banding(scaled)
    hot = hot_pixels(scaled, noise or measure_noise(Plane(scaled, known, spacing))) & present
    if hot.any():
        fill_missing(scaled[None], ~hot[None])
        known &= ~hot
        saturated = None if saturated is None else saturated & ~hot
    return Plane(scaled, known, spacing), present, saturated, hot, banded


def _background(plane: Plane, noise: Noise) -> float:
    """The level of a dark background, if there is one. As a floor, it prevents dark rings."""
    smooth = ndimage.uniform_filter(plane.pixels, 7, axes=(-2, -1))[plane.known]
    if not smooth.size:
        return -np.inf
    darkest, dark, bright = np.quantile(smooth, [0.002, DARK_SHARE, 0.999]).tolist()
    spread = float(np.sqrt(noise.variance(np.array(darkest))))
    return darkest if dark - darkest < spread + 0.01 * (bright - darkest) else -np.inf
