"""From what the solver found for each kernel to one `Result`, in the user's axes and units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._psf import kernels
from .._psf.fields import Field
from .._psf.optics import Optics
from .._result import Level, Result
from .._settings import Settings
from .._solver.patches import inside
from .._solver.problem import Box
from .channel import Treatment
from .image.axes import Layout, reorder
from .image.frames import Frames, Position
from .inputs import Group

NAMES = {"C": "channel", "T": "time", "Z": "plane"}
SOUND = (
    "The blur suits the image, and the checks found nothing against it. Compare before and after."
)


@dataclass(frozen=True, eq=False)
class Finding:
    """One kernel's outcome, in the solver's axes. Its levels' images lead with a colour axis."""

    kernel: np.ndarray
    blur: str
    levels: tuple[Level, ...]
    regularization: float
    noise: float
    warnings: tuple[str, ...] = ()
    treatment: Treatment | None = None

    @classmethod
    def of(cls, treatment: Treatment, position: Position, box: Box) -> "Finding":
        """From the study of one `box` of one frame."""
        found, units = treatment.estimate, treatment.units
        levels = tuple(
            replace(
                one,
                image=units.to_user(one.image)[None],
                region=inside(box, one.region),
                position=position,
            )
            for one in found.levels
        )
        noise = found.noise.mean**0.5 * units.span
        warnings = found.doubts + found.warnings
        return cls(found.kernel, found.blur, levels, np.nan, noise, warnings, treatment)

    @property
    def verdict(self) -> tuple[str, str]:
        """And its reason."""
        if self.treatment is None:
            return "doubtful", self.warnings[0]
        if not (doubts := self.treatment.estimate.doubts):
            return "sound", SOUND
        return "unchanged" if self.blur == "none" else "doubtful", doubts[0]

    def strength(self, settings: Settings) -> float:
        if self.treatment is None:
            return self.regularization
        return float(np.mean([one.regularization for one in self.treatment.adjusted(settings)]))

    @property
    def optics(self) -> Optics | None:
        return self.treatment.estimate.optics if self.treatment else None

    @property
    def field(self) -> Field | None:
        return self.treatment.estimate.field if self.treatment else None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.treatment.estimate.notes if self.treatment else ()

    def steps(self, settings: Settings) -> int:
        if self.treatment is None or self.blur == "none":
            return 0
        return max(one.steps for one in self.treatment.adjusted(settings))


@dataclass(frozen=True, eq=False)
class _Local:
    """`Result.kernel_at`."""

    findings: list[Finding]
    layout: Layout
    window: Box

    def __call__(self, position: Sequence[float]) -> np.ndarray:
        layout, corner = self.layout, [span.start for span in self.window]
        place = np.subtract(layout.to_solver(tuple(position), "position"), corner).tolist()
        each = [one.kernel if one.field is None else one.field.at(place) for one in self.findings]
        frame = tuple(np.max([one.shape for one in each], axis=0).tolist())
        turned = [
            reorder(kernels.reframe(one, frame), layout.solved, layout.spatial) for one in each
        ]
        return np.array(_nested(turned, [*map(layout.size, layout.separate)]), float)


def label(*positions: Position) -> str:
    """Such as "Channel 1, time 4: " or "Channel 0, 2: ", counted from 0 as napari's sliders are."""
    if len(positions[0]) == 1:
        (letter,) = positions[0]
        text = f"{NAMES[letter]} {', '.join(str(at[letter]) for at in positions)}"
    else:
        text = "; ".join(", ".join(f"{NAMES[a]} {at[a]}" for a in at) for at in positions)
    return f"{text.capitalize()}: " if text else ""


def result_of(
    image: Any, findings: list[Finding], like: Group, warnings: list[str], device: str
) -> Result:
    """The run's groups differ only in their kernels, so any will do as `like`."""
    frames, layout, size, settings = like.frames, like.frames.layout, like.blur.size, like.settings

    def each(value: Callable[[Finding], Any]) -> Any:
        return _nested([value(found) for found in findings], [*map(layout.size, layout.separate)])

    def turned(kernel: np.ndarray) -> np.ndarray:
        return reorder(kernel, layout.solved, layout.spatial)

    def said(remarks: list[tuple[str, ...]]) -> tuple[str, ...]:
        """Each sentence once, after the channels that it holds for."""
        places: dict[str, list[Position]] = {}
        for position, sentences in zip(frames.positions(layout.separate), remarks, strict=True):
            for sentence in sentences:
                places.setdefault(sentence, []).append(position)
        return tuple(label(*at) * (len(findings) > 1) + text for text, at in places.items())

    varies = any(found.field is not None for found in findings)
    frame = size or tuple(np.max([found.kernel.shape for found in findings], axis=0).tolist())
    kernel = np.array(each(lambda found: turned(kernels.reframe(found.kernel, frame))), float)
    return Result(
        image=image,
        kernel=kernel,
        levels=tuple(_user_level(level, frames) for found in findings for level in found.levels),
        warnings=(*said([found.warnings for found in findings]), *warnings),
        kernel_size=kernel.shape[len(layout.separate) :],
        kernel_axes=layout.separate + layout.spatial,
        regularization=each(lambda found: found.strength(settings)),
        device=device,
        blur=each(lambda found: found.blur),
        width=each(lambda found: kernels.widths(turned(found.kernel))),
        noise=each(lambda found: found.noise),
        steps=each(lambda found: found.steps(settings)),
        optics=each(lambda found: found.optics),
        notes=said([found.notes for found in findings]),
        verdict=each(lambda found: found.verdict[0]),
        reason=each(lambda found: found.verdict[1]),
        _local=_Local(findings, layout, frames.region.window) if varies else None,
        _findings=tuple(findings),
    )


def _nested(values: Sequence[Any], shape: Sequence[int]) -> Any:
    if not shape:
        return values[0]
    step = len(values) // shape[0]
    return tuple(_nested(values[at : at + step], shape[1:]) for at in range(0, len(values), step))


def _user_level(level: Level, frames: Frames) -> Level:
    layout = frames.layout
    kept = layout.spatial + "S" * (len(level.image) > 1)
    box = inside(frames.region.window, level.region)
    spans = {"Z": slice(0, 1)} | dict(zip(layout.solved, box, strict=True))
    return replace(
        level,
        image=reorder(
            level.image, "S" + layout.solved, "".join(a for a in layout.axes if a in kept)
        ),
        kernel=reorder(level.kernel, layout.solved, layout.spatial),
        region=tuple(spans[letter] for letter in layout.spatial),
    )
