"""From what the solver found for each channel to one `Result`, in the user's axes and units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._result import Level, Result
from .._settings import Settings
from .._solver import kernels
from .._solver.patches import inside
from .axes import Layout, reorder
from .channel import Treatment
from .regions import Region


@dataclass(frozen=True, eq=False)
class Finding:
    """One channel's outcome, in the solver's axes. Its levels' images lead with a colour axis."""

    kernel: np.ndarray
    blur: str
    levels: tuple[Level, ...]
    regularization: float
    noise: float
    warnings: tuple[str, ...] = ()
    treatment: Treatment | None = None

    @classmethod
    def of(cls, treatment: Treatment, settings: Settings) -> "Finding":
        found, units = treatment.estimate, treatment.units
        return cls(
            found.kernel,
            found.blur,
            tuple(replace(one, image=units.to_user(one.image)[None]) for one in found.levels),
            float(np.mean([recipe.regularization for recipe in treatment.adjusted(settings)])),
            found.noise.mean**0.5 * units.span,
            found.warnings,
            treatment,
        )


def result_of(
    image: np.ndarray,
    findings: list[Finding],
    size: tuple[int, ...] | None,
    layout: Layout,
    region: Region,
    warnings: list[str],
    device: str,
) -> Result:
    def each(value: Callable[[Finding], Any]) -> Any:
        return tuple(map(value, findings)) if "C" in layout.axes else value(findings[0])

    def turned(kernel: np.ndarray) -> np.ndarray:
        return reorder(kernel, layout.solved, layout.spatial)

    frame = size or tuple(np.max([found.kernel.shape for found in findings], axis=0).tolist())
    kernel = np.array(each(lambda found: turned(kernels.reframe(found.kernel, frame))))
    levels, cautions = [], []
    for index, found in enumerate(findings):
        levels += [_user_level(level, layout, region, index) for level in found.levels]
        prefix = f"Channel {index}: " if len(findings) > 1 else ""
        cautions += [prefix + sentence for sentence in found.warnings]
    return Result(
        image=image,
        kernel=kernel,
        levels=tuple(levels),
        warnings=(*cautions, *warnings),
        kernel_size=kernel.shape[-len(layout.spatial) :],
        regularization=each(lambda found: found.regularization),
        device=device,
        blur=each(lambda found: found.blur),
        width=each(lambda found: kernels.widths(turned(found.kernel))),
        noise=each(lambda found: found.noise),
        _treatments=tuple(found.treatment for found in findings),
    )


def _user_level(level: Level, layout: Layout, region: Region, channel: int) -> Level:
    left_out = "CT" if len(level.image) > 1 else "CTS"
    axes = "".join(letter for letter in layout.axes if letter not in left_out)
    box = inside(region.window, level.region)
    spans = {"Z": slice(0, 1)} | dict(zip(layout.solved, box, strict=True))
    return replace(
        level,
        image=reorder(level.image, "S" + layout.solved, axes),
        kernel=reorder(level.kernel, layout.solved, layout.spatial),
        region=tuple(spans[letter] for letter in layout.spatial),
        channel=channel,
    )
