"""Restoring parts of a large or lazy array, reading only what each part needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import Progress, Run, within
from .._result import Result
from .._settings import Settings
from .outlines import Outline
from .regions import Box, box_shape, context_for, grow
from .run import run


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some axes of an array, at one index along each of the others.

    `letters` names each dimension, with "-" for those fixed at their entry of `point`.
    Neither counts the trailing axis of an `rgb` array.
    """

    data: Any
    letters: str
    point: tuple[int, ...]
    rgb: bool = False

    @property
    def axes(self) -> str:
        return self.letters.replace("-", "") + "S" * self.rgb

    @property
    def plane(self) -> tuple[int, ...]:
        """The two dimensions that outlines are drawn in."""
        return tuple(dim for dim, letter in enumerate(self.letters) if letter in "YX")

    @property
    def plane_shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[dim] for dim in self.plane)

    def box(self, in_plane: Box) -> Box:
        """A slice for every dimension, given those in the plane."""
        spans = [
            slice(at, at + 1) if letter == "-" else slice(0, size)
            for letter, at, size in zip(self.letters, self.point, self.data.shape, strict=False)
        ]
        for dim, span in zip(self.plane, in_plane, strict=True):
            spans[dim] = span
        return tuple(spans)

    def read(self, box: Box) -> np.ndarray:
        fixed = tuple(dim for dim, letter in enumerate(self.letters) if letter == "-")
        return np.asarray(self.data[box]).squeeze(fixed)


@dataclass(frozen=True, eq=False)
class Piece:
    """The `result` for all of `window`, of which `box` was asked for."""

    name: str
    window: Box
    box: Box
    result: Result

    @property
    def image(self) -> np.ndarray:
        """The restored `box`, with every dimension of the source."""
        colours = self.result.image.size // np.prod(box_shape(self.window))
        image = self.result.image.reshape(box_shape(self.window) + (colours,) * int(colours > 1))
        return image[_relative(self.box, self.window)]


def restore_excerpt(
    excerpt: Excerpt, outlines: Sequence[Outline], settings: Settings
) -> Run[list[Piece]]:
    """Restore inside each outline, or everywhere if there is none."""
    yield Progress(0, "Reading the image")
    shape = excerpt.plane_shape
    whole = tuple(slice(0, size) for size in shape)
    parts: list[tuple[str, Box, np.ndarray | None]]
    parts = [(outline.name, *outline.rasterise(shape)) for outline in outlines]
    parts = parts or [("", whole, None)]
    pieces = []
    for number, (name, box, inside) in enumerate(parts):
        window, mask = grow(box, context_for(settings), shape), None
        if inside is not None:
            mask = np.zeros(box_shape(window), bool)
            mask[_relative(box, window)] = inside
        running = run(excerpt.read(excerpt.box(window)), settings, axes=excerpt.axes, mask=mask)
        prefix = f"{name}: " if name else ""
        try:
            result = yield from within(
                running, number / len(parts), (number + 1) / len(parts), prefix
            )
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from error
        pieces.append(Piece(name, excerpt.box(window), excerpt.box(box), result))
    return pieces


def _relative(box: Box, window: Box) -> Box:
    return tuple(
        slice(inner.start - outer.start, inner.stop - outer.start)
        for inner, outer in zip(box, window, strict=True)
    )
