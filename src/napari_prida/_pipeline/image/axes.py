"""What each axis of an image means, and the way to and from the solver's order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

ORDER = "CTSZYX"
SPATIAL = "ZYX"


def guess_axes(shape: tuple[int, ...]) -> str:
    if len(shape) == 2:
        return "YX"
    if len(shape) == 3:
        return "YXS" if shape[-1] in (1, 3, 4) else "ZYX"
    if len(shape) < 2:
        raise ValueError(f"The image has shape {shape}. It needs at least rows and columns.")
    raise ValueError(
        f"The image has shape {shape}, so its axes can't be guessed. Name them with `axes`, "
        "from T, C, Z, Y, X and S: 'CZYX', for example."
    )


@dataclass(frozen=True)
class Layout:
    """An image's axes and shape. With `planes`, Z counts frames; see `Settings`."""

    axes: str
    shape: tuple[int, ...]
    planes: bool = False
    per_frame: bool = False

    @classmethod
    def of(
        cls, shape: tuple[int, ...], axes: str | None, planes: bool = False, per_frame: bool = False
    ) -> "Layout":
        if axes is None:
            axes = guess_axes(shape)
        if not isinstance(axes, str):
            raise TypeError(f"axes is {axes!r}. Give a string, such as 'ZYX'.")
        axes = axes.upper()
        if len(axes) != len(shape):
            raise ValueError(
                f"axes {axes!r} names {len(axes)} axes, but the image has shape {shape}. "
                "Give one letter for each axis."
            )
        if not set("YX") <= set(axes) <= set(ORDER) or len(set(axes)) < len(axes):
            raise ValueError(
                f"axes is {axes!r}. Use Y and X, and any of T, C, Z and S, each at most once."
            )
        if 0 in shape:
            raise ValueError(f"The image is empty: its shape is {shape}. Give one with pixels.")
        return cls(axes, tuple(shape), planes, per_frame)

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def outer(self) -> str:
        """The axes that count frames."""
        return "".join(a for a in ("CTZ" if self.planes else "CT") if a in self.axes)

    @property
    def separate(self) -> str:
        """The outer axes along which each frame has its own kernel."""
        return self.outer if self.per_frame else "C" if "C" in self.axes else ""

    @property
    def spatial(self) -> str:
        """The spatial axes, in the user's order."""
        return "".join(
            letter for letter in self.axes if letter in SPATIAL and letter not in self.outer
        )

    @property
    def solved(self) -> str:
        """The spatial axes that the solver sees. A single slice is a 2-D problem."""
        return "ZYX" if self.size("Z") > 1 and not self.planes else "YX"

    @property
    def colours(self) -> int:
        """How many samples hold light. A fourth is alpha."""
        return 3 if self.size("S") == 4 else self.size("S")

    def to_solver(self, values: tuple[Any, ...], name: str) -> tuple[Any, ...]:
        """Reorder one value for each spatial axis."""
        if len(values) != len(self.spatial):
            raise ValueError(
                f"{name} has {len(values)} entries, but the image's spatial axes are "
                f"{self.spatial}. Give one for each."
            )
        return tuple(values[self.spatial.index(letter)] for letter in self.solved)


def reorder(array: np.ndarray, axes: str, wanted: str) -> np.ndarray:
    """A view with the `wanted` axes. New ones have length 1; dropped ones are read at 0."""
    array = array[tuple(slice(None) if letter in wanted else 0 for letter in axes)]
    kept = [letter for letter in axes if letter in wanted]
    array = array.transpose([kept.index(letter) for letter in wanted if letter in kept])
    return array[tuple(slice(None) if letter in kept else None for letter in wanted)]
