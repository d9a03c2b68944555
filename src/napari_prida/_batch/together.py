"""Restoring an experiment alike: all images with the same optics and voxel share one recipe."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files.scene import Scene
from .._progress import Run, in_turn, within

if TYPE_CHECKING:
    from .._pipeline.recipes import Recipe

MOST_TRIED = 4  # images, until each channel has a sound recipe
WORST_FIRST = ("unchanged", "doubtful", "sound")


@dataclass(frozen=True)
class Member:
    """One scene of an input, with its place in the output if that holds a result already."""

    path: Path
    number: int
    kind: tuple
    slices: int
    done: Path | None


def kind_of(scene: Scene) -> tuple:
    """What images must share to share a recipe. Files round a voxel differently."""
    known = scene.acquisition
    voxel = tuple(size and float(f"{size:.3g}") for size in known.voxel_size)
    form = scene.size("C"), scene.size("S"), scene.size("Z") > 1, scene.pixels.dtype.name
    return replace(known, voxel_size=voxel), form  # type: ignore[arg-type]


class Experiment:
    """The recipes of a `batch`, which are made when they are first needed."""

    def __init__(self, batch: Any) -> None:
        self._batch = batch
        self.recipes: dict[tuple, list[Recipe] | ValueError] = {}  # or why there are none

    @cached_property
    def _members(self) -> dict[tuple, list[Member]]:
        members = defaultdict(list)
        for member in self._batch.members():
            members[member.kind].append(member)
        return members

    def recipes_for(self, scene: Scene) -> Run[list["Recipe"]]:
        if isinstance(found := (yield from self._of(kind_of(scene))), ValueError):
            raise found
        return found

    def all_recipes(self) -> Run[dict]:
        yield from within(in_turn([*map(self._of, self._members)]), 0, 1, "Together: ")
        return self.recipes

    def _of(self, kind: tuple) -> Run[list["Recipe"] | ValueError]:
        if kind not in self.recipes:
            members = self._members[kind]
            self.recipes[kind] = _resumed(members) or (yield from self._studied(members))
        return self.recipes[kind]

    def _studied(self, members: list[Member]) -> Run[list["Recipe"] | ValueError]:
        """Each channel's best recipe. The deepest stacks, whose PSFs span all, come first."""
        best: dict[int, tuple[int, Recipe]] = {}
        failures = []
        for member in sorted(members, key=lambda member: -member.slices)[:MOST_TRIED]:
            try:
                found = yield from self._batch.study(member)
            except ValueError as error:
                failures.append(error)
                continue
            for channel, (verdict, recipe) in enumerate(found):
                if channel not in best or WORST_FIRST.index(verdict) > best[channel][0]:
                    best[channel] = WORST_FIRST.index(verdict), recipe
            if all(WORST_FIRST[rank] == "sound" for rank, _ in best.values()):
                break
        return [recipe for _, recipe in best.values()] or ValueError(*failures[0].args)


def _resumed(members: Iterable[Member]) -> list["Recipe"]:
    """The recipes of a result that is there already, so that later ones match it."""
    from .._files.recipes import recipes_of

    for member in members:
        with suppress(ValueError):
            if member.done:
                return recipes_of(member.done)
    return []
