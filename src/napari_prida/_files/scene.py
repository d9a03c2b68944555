"""One image of a file, and what the file knows about it."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

from .._psf.acquisition import Acquisition
from .._views import crop

SPELLINGS = {"micron": "um", "microns": "um", "\\u00b5m": "um", "sec": "s", "å": "angstrom"}


@dataclass(frozen=True, eq=False)
class Scene:
    """`pixels` may be lazy. `interval` is the time between frames, in seconds."""

    pixels: Any
    axes: str
    acquisition: Acquisition = field(default_factory=Acquisition)
    channels: tuple[str, ...] = ()
    interval: float | None = None
    name: str = ""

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
    """A positive number from metadata, in the `wanted` unit. None if it is absent or useless."""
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
    return number if 0 < number < math.inf else None
