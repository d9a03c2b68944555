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
    def spatial(self) -> tuple[int, ...]:
        return tuple(dim for dim, letter in enumerate(self.letters) if letter in "ZYX")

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


@dataclass(frozen=True, eq=False)
class Job:
    """Restore inside each outline, or everywhere if there is none."""

    excerpt: Excerpt
    outlines: Sequence[Outline]
    settings: Settings
    psf: Any = None
    refine: bool = False

    @property
    def blind(self) -> bool:
        return self.psf is None or self.refine

    def run(self, earlier: Sequence[Piece] | None = None) -> Run[list[Piece]]:
        """Given this job's `earlier` pieces, keep their kernels and only restore again."""
        yield Progress(0, "Reading the image")
        shape = self.excerpt.plane_shape
        parts: list[tuple[str, Box, np.ndarray | None]]
        parts = [(outline.name, *outline.rasterise(shape)) for outline in self.outlines]
        parts = parts or [("", tuple(slice(0, size) for size in shape), None)]
        pieces = []
        for number, (name, box, inside) in enumerate(parts):
            prefix = f"{name}: " if name else ""
            running = self._piece(name, box, inside, earlier[number].result if earlier else None)
            try:
                span = number / len(parts), (number + 1) / len(parts)
                pieces.append((yield from within(running, *span, prefix)))
            except ValueError as error:
                raise ValueError(f"{prefix}{error}") from error
        return pieces

    def _piece(
        self, name: str, box: Box, inside: np.ndarray | None, earlier: Result | None
    ) -> Run[Piece]:
        excerpt, mask = self.excerpt, None
        window = grow(box, context_for(self.settings, self.psf), excerpt.plane_shape)
        if inside is not None:
            mask = np.zeros(box_shape(window), bool)
            mask[_relative(box, window)] = inside
        result = yield from run(
            excerpt.read(excerpt.box(window)),
            self.settings,
            axes=excerpt.axes,
            mask=mask,
            psf=self.psf,
            blind=self.blind,
            earlier=earlier,
        )
        return Piece(name, excerpt.box(window), excerpt.box(box), result)


def _relative(box: Box, window: Box) -> Box:
    return tuple(
        slice(inner.start - outer.start, inner.stop - outer.start)
        for inner, outer in zip(box, window, strict=True)
    )
