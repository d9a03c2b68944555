"""Restoring an image as an earlier one was, so that the two can be compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from .._estimate.routes import KnownBlur
from .._model import kernels
from .._model.displacements import Move
from .._model.optics.acquisition import Acquisition
from .._model.optics.fields import KernelGrid, VaryingPsf
from .._model.optics.kinds import FITTED
from .._model.optics.optics import Optics
from .._model.photometry import is_cone
from .._restore.plan import Method
from .._restore.prior import edition
from .._settings import Settings
from .image.frames import Frames

SAME_VOXEL, SAME_SKEW = 0.02, 0.5  # as a share, and in degrees
# What may be stated of a channel: its words, and how far two statements may lie apart.
STATED = {
    "kind": ("kind of microscope", 0),
    "wavelength": ("emission wavelength", 20.0),
    "na": ("NA", 0.02),
    "refractive_index": ("immersion index", 0.02),
    "pinhole": ("pinhole", 0.2),
}
CONES = {"widefield": True, "confocal": False, "two-photon": False, "sted": False}
ALIKE = "The PSF, the method and its strength are those of {}."
ONLY_THE_PSF = (
    "The PSF is that of {}, but an earlier version restored that image in another way. Restore the "
    "earlier images again before you compare them with this one."
)
ANOTHER = "Give a result from the same microscope settings."


@dataclass(frozen=True, eq=False)
class Recipe:
    """What must be equal for a channel's images to be comparable, in the solver's axes.

    `numbers` are as a record holds them: the `methods`, the `voxel` and what was `stated` of the
    channel, with the `blur` and the `optics` that were chosen. `account` says where the PSF came
    from.
    """

    kernel: np.ndarray
    numbers: Mapping[str, Any]
    field: VaryingPsf | None = None
    account: Mapping[str, Any] | None = None
    source: str = "an earlier result"

    @property
    def methods(self) -> list[Method]:
        """One for each colour. There are none if the result was made by an earlier solver."""
        stored = [Method(**method) for method in self.numbers.get("methods", ())]
        current = all(method.weights in ("", edition(self.kernel.ndim)) for method in stored)
        return stored if current else []

    @property
    def skew(self) -> tuple[float, str] | None:
        """The angle and the direction."""
        return (*self.numbers["skew"],) if self.numbers.get("skew") else None

    @property
    def optics(self) -> Optics | None:
        return Optics(**stated) if (stated := self.numbers.get("optics")) else None

    @property
    def chromatic(self) -> Move | None:
        """As beads showed it, about the middle of the field."""
        move = self.numbers.get("chromatic")
        return Move.by(move[:3], complex(*move[3:])) if move else None

    @property
    def blur(self) -> KnownBlur:
        eased = self.numbers.get("eased")
        psf = kernels.resized(self.kernel, (eased, eased)) if eased else self.kernel
        if self.methods:
            return KnownBlur(False, psf, notes=(ALIKE.format(self.source),))
        return KnownBlur(False, psf, warnings=(ONLY_THE_PSF.format(self.source),))


def stated_of(known: Acquisition, channel: int, names: Sequence[str]) -> dict[str, Any]:
    """What a file or a user says of one channel."""
    stated = replace(known.channel(channel), skew=None).as_metadata()
    if known.optics:
        stated |= {name: value for name in STATED if (value := getattr(known.optics, name))}
    if isinstance(colours := stated["wavelength"], tuple):
        stated["wavelength"] = colours[channel % len(colours)]
    stated["name"] = names[channel].strip().casefold() if channel < len(names) else None
    return {name: stated[name] for name in ("name", *STATED) if stated[name]}


def matched(
    recipes: Sequence[Recipe],
    frames: Frames,
    known: Acquisition,
    names: Sequence[str],
    settings: Settings,
) -> list[Recipe]:
    """The recipes in the order of the image's channels. If they don't fit it, that is an error."""
    first, layout = recipes[0], frames.layout
    if len(recipes) != layout.size("C"):
        raise ValueError(
            f"The image has {layout.size('C')} channels, but {first.source} has {len(recipes)}. "
            "Give a result with the same channels."
        )
    if first.kernel.ndim != len(layout.solved):
        raise ValueError(
            f"The image is restored in {len(layout.solved)}-D, but {first.source} was in "
            f"{first.kernel.ndim}-D. Give a result of the same kind, or change `planes`."
        )
    if first.kernel.ndim == 3:
        _check_skew(first, known, settings)
    if isinstance(first.field, KernelGrid) and first.numbers["shape"] != [*frames.region.shape]:
        raise ValueError(
            f"The PSF of {first.source} varies over a field of another size. Give a result of the "
            "same size, or one with a single PSF."
        )
    if settings.dehaze and not any(recipe.numbers.get("haze") for recipe in recipes):
        raise ValueError(
            f"The haze was not removed from {first.source}, so the intensities would differ in "
            "their unit. Turn dehaze off, or give a result that had it on."
        )
    channels = [stated_of(known, number, names) for number in range(len(recipes))]
    conflicts = [[_conflict(stated, recipe) for recipe in recipes] for stated in channels]
    # Names may differ from file to file, so they only decide where the optics can't.
    ours, theirs = (
        np.array([stated.get("name", "") for stated in each])
        for each in (channels, [recipe.numbers.get("stated", {}) for recipe in recipes])
    )
    renamed = ours[:, None] != theirs
    cost = len(ours) * (len(ours) + 1) * np.not_equal(conflicts, "") + len(ours) * renamed
    order = optimize.linear_sum_assignment(cost - np.eye(len(ours)) / 2)[1]
    for number, conflict in enumerate(np.take_along_axis(np.array(conflicts), order[:, None], 1)):
        if conflict[0]:
            raise ValueError(f"Channel {number}: " * (len(order) > 1) + conflict[0])
    return [recipes[number] for number in order]


def _conflict(stated: Mapping[str, Any], recipe: Recipe) -> str:
    """Why a recipe doesn't fit the channel of which this is stated, if it doesn't."""
    theirs = recipe.numbers.get("stated", {})
    for name, (words, near) in STATED.items():
        own, other = stated.get(name), theirs.get(name)
        if own and other and (abs(own - other) > near if near else own != other):
            own, other = (f"{value:g}" if near else value for value in (own, other))
            return f"The {words} is {own}, but that of {recipe.source} is {other}. {ANOTHER}"
    fitted = recipe.numbers["blur"] in FITTED
    guessed = recipe.kernel.ndim == 3 and "kind" not in theirs and fitted
    cone = CONES.get(stated.get("kind", ""))
    if guessed and cone is not None and cone != is_cone(recipe.kernel):
        return (
            f"The microscope is {stated['kind']}, but {recipe.source} was restored as "
            f"{recipe.numbers['blur']}, whose intensities have another unit. {ANOTHER}"
        )
    return ""


def _check_skew(recipe: Recipe, known: Acquisition, settings: Settings) -> None:
    """A stack of which nothing is said takes the recipe's skew."""
    if known.skew is None and settings.skew is None:
        return
    angle, direction = recipe.skew or (0, None)
    turned = direction and known.skew_direction not in (None, direction)
    if turned or abs((known.skew or 0) - angle) > SAME_SKEW:
        own, other = (
            f"skewed by {by:g}°" + f" along {way}" * bool(way) if by else "upright"
            for by, way in ((known.skew, known.skew_direction), (angle, direction))
        )
        raise ValueError(
            f"The stack is {own}, but {recipe.source} is {other}, so its PSF doesn't fit without "
            f"the same skew. {ANOTHER}"
        )


def check_voxel(recipe: Recipe, voxel: tuple | None, spacing: tuple[float, ...]) -> None:
    """Where either size in µm is unknown, the proportions are compared. Equal sides say nothing."""
    theirs, unit = recipe.numbers.get("voxel"), " µm"
    if not (voxel and theirs):
        voxel, theirs, unit = spacing, recipe.numbers.get("spacing", (1,)), " in its proportions"
        if {*voxel} == {1} or {*theirs} == {1}:
            return
    pairs = zip(voxel[::-1][: len(spacing)], theirs[::-1], strict=False)
    if any(abs(own / other - 1) > SAME_VOXEL for own, other in pairs):
        ours, others = (" × ".join(f"{n:.3g}" for n in sizes) + unit for sizes in (voxel, theirs))
        raise ValueError(
            f"The voxel is {ours}, but that of {recipe.source} is {others}, so its PSF doesn't "
            f"fit. {ANOTHER}"
        )
