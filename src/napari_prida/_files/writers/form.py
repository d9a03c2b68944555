"""The shape of what is written."""

from dataclasses import dataclass

import numpy as np

from ..scene import Scene

LARGE, SMALLEST_LEVEL = 2048, 1024  # pixels across: a wider image gets a pyramid, down to this


@dataclass(frozen=True)
class Form:
    """`like` lends its metadata."""

    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype
    like: Scene

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    def levels(self, axes: str) -> list[tuple[int, ...]]:
        """The shape along these axes, and for a large image those of its pyramid."""
        widest, count = max(self.size("Y"), self.size("X")), 1
        while widest > LARGE and widest > SMALLEST_LEVEL * 2 ** (count - 1):
            count += 1
        return [
            tuple(-(-self.size(a) // 2**level) if a in "YX" else self.size(a) for a in axes)
            for level in range(count)
        ]

    @property
    def channels(self) -> tuple[str, ...]:
        names = self.like.channels
        return names if len(names) == self.size("C") and any(names) else ()

    @property
    def colours(self) -> tuple[str, ...]:
        colours = self.like.colours
        return colours if len(colours) == self.size("C") and all(colours) else ()

    @property
    def steps(self) -> dict[str, float]:
        """The steps in µm and seconds, or their ratios, for the axes where they are known."""
        sizes = zip("TZYX", (self.like.interval, *self.like.acquisition.voxel_size), strict=True)
        return {letter: size for letter, size in sizes if size and letter in self.axes}
