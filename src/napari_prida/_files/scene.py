"""One image of a file, and what the file knows about it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._model.optics.acquisition import Acquisition
from .._views import crop

SPELLINGS = {"micron": "um", "microns": "um", "\\u00b5m": "um", "sec": "s", "å": "angstrom"}
NO_LENGTHS = ("px", "pixel", "pixels", "dot", "dots")  # pint takes them for a screen's
UNEVEN = 0.2  # of the usual interval


@dataclass(frozen=True, eq=False)
class Scene:
    """`pixels` may be lazy. `interval` is the time between frames, in seconds.

    `origin` is the place of the first pixel along any of T, Z, Y and X, in seconds and µm. Each of
    the `colours` is like "#00ff00", or empty. `parts` are all the files that hold the pixels, if
    there are several, and `record` is the JSON that the viewer saved with a result.
    """

    pixels: Any
    axes: str
    acquisition: Acquisition = field(default_factory=Acquisition)
    channels: tuple[str, ...] = ()
    interval: float | None = None
    name: str = ""
    origin: dict[str, float] = field(default_factory=dict)
    colours: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    parts: tuple[Path, ...] = ()
    record: str = ""

    def size(self, letter: str) -> int:
        return self.pixels.shape[self.axes.index(letter)] if letter in self.axes else 1

    def timed(self, seconds: Sequence[float | None]) -> "Scene":
        """The scene with its frame interval, if the times of its frames tell it."""
        steps = np.diff(np.array(seconds, float))
        if not steps.size or not (steps > 0).all():
            return self
        usual = float(f"{np.median(steps):.6g}")
        uneven = (
            f"The frames are {steps.min():.3g} to {steps.max():.3g} s apart, usually {usual:.3g}."
        )
        notes = (uneven,) if np.ptp(steps) > UNEVEN * usual else ()
        return replace(self, interval=usual, notes=self.notes + notes)

    def split(self) -> list["Scene"]:
        """One scene for each index along the axes that we have no letter for, such as positions."""
        axes, shape = self.axes, self.pixels.shape
        for dim in reversed(range(len(axes))):  # a plain stack of pages is read as a z-stack
            if axes[dim] in "QI" and shape[dim] > 1:
                axes = axes[:dim] + next((a for a in "ZTC" if a not in axes), "Q") + axes[dim + 1 :]
        known = [a in "TCZYXS" and a not in axes[dim + 1 :] for dim, a in enumerate(axes)]
        if all(known):
            return [replace(self, axes=axes)]
        kept = "".join(itertools.compress(axes, known))
        spans: list = [[slice(0, n)] if k else range(n) for k, n in zip(known, shape, strict=True)]
        return [
            replace(self, pixels=crop(self.pixels, key), axes=kept)
            for key in itertools.product(*spans)
        ]


def measure(value: Any, unit: str = "", wanted: str = "") -> float | None:
    """A size from metadata, in the `wanted` unit. None if it is absent or useless."""
    return abs(converted(value, unit, wanted) or 0) or None


def converted(value: Any, unit: str = "", wanted: str = "") -> float | None:
    import pint  # slow to import, and a damaged file is refused without it

    try:
        number = float(value)
        if unit != wanted:
            quantity = pint.get_application_registry().Quantity
            number = float(
                f"{quantity(number, SPELLINGS.get(unit.lower(), unit)).m_as(wanted):.12g}"
            )
    except (TypeError, ValueError, AttributeError, SyntaxError, pint.PintError):
        return None
    return number if math.isfinite(number) and unit.lower() not in NO_LENGTHS else None
