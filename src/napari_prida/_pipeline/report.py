"""From what the solver found for each kernel to one `Result`, in the user's axes and units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._correct.sentences import Tally, notes_on, warnings_on
from .._estimate.estimate import Estimate
from .._model import kernels
from .._model.boxes import Box, corner_of, inside
from .._result import Level, Result
from .channel import ChannelResult
from .image.axes import Layout, reorder
from .image.frames import Frames, Position
from .inputs import Group

SKEWED = (
    "The stack is skewed by {:g}° and slides along {}. It was restored on its own grid, with a "
    "sheared PSF, and its step along Z is the stage's."
)
NAMES = {"C": "channel", "T": "time", "Z": "plane"}


@dataclass(frozen=True, eq=False)
class _Local:
    """`Result.kernel_at`."""

    estimates: list[Estimate]
    layout: Layout
    window: Box

    def __call__(self, position: Sequence[float]) -> np.ndarray:
        layout, corner = self.layout, corner_of(self.window)
        place = np.subtract(layout.to_solver(tuple(position), "position"), corner).tolist()
        each = [e.field.at(place) if e.field else e.reported for e in self.estimates]
        return _kernel_of(kernels.stacked(each), layout)


def label(*positions: Position) -> str:
    """A title such as "Channel 1, time 4: " or "Channel 0, 2: ", counted from 0 as in napari."""
    if len(positions[0]) == 1:
        (letter,) = positions[0]
        text = f"{NAMES[letter]} {', '.join(str(at[letter]) for at in positions)}"
    else:
        text = "; ".join(", ".join(f"{NAMES[a]} {at[a]}" for a in at) for at in positions)
    return f"{text.capitalize()}: " if text else ""


def result_of(
    image: Any,
    channels: list[ChannelResult],
    like: Group,
    tallies: list[Tally],
    warnings: list[str],
    device: str,
) -> Result:
    """The run's groups differ only in their kernels, so any will do as `like`."""
    frames, layout, size, settings = like.frames, like.frames.layout, like.blur.size, like.settings
    estimates = [channel.estimate for channel in channels]

    def each(values: Iterable) -> Any:
        return _nested([*values], [*map(layout.size, layout.separate)])

    own = [found.reported for found in estimates]
    size = size or tuple(np.max([kernel.shape for kernel in own], axis=0))
    framed = (kernels.reframe(kernel, size) for kernel in own)
    kernel, varies = _kernel_of(framed, layout), any(found.field for found in estimates)
    return Result(
        image=image,
        kernel=kernel,
        levels=tuple(_user_level(level, frames) for found in estimates for level in found.levels),
        kernel_size=kernel.shape[len(layout.separate) :],
        kernel_axes=layout.separate + layout.spatial,
        regularization=each(channel.strength(settings) for channel in channels),
        device=device,
        blur=each(found.blur for found in estimates),
        width=each(kernels.widths(reorder(k, layout.solved, layout.spatial)) for k in own),
        noise=each(channel.estimate.noise.mean**0.5 * channel.units.span for channel in channels),
        steps=each(channel.steps(settings) for channel in channels),
        optics=each(found.optics for found in estimates),
        verdict=each(channel.verdict[0] for channel in channels),
        reason=each(channel.verdict[1] for channel in channels),
        _local=_Local(estimates, layout, frames.region.window) if varies else None,
        _channels=tuple(channels),
        _recipes=tuple(channel.recipe(settings) for channel in channels),
        **_remarks(channels, like, tallies, warnings),
    )


def refresh(results: list[Result], like: Group, tallies: list[Tally], warnings: list[str]) -> None:
    """Bring a lazy result's remarks up to date with the tiles that were restored since."""
    for result in results:
        for name, value in _remarks(result._channels, like, tallies, warnings).items():
            object.__setattr__(result, name, value)


def _remarks(
    channels: Sequence[ChannelResult], like: Group, tallies: list[Tally], warnings: list[str]
) -> dict[str, Any]:
    positions = like.frames.positions(like.frames.layout.separate)

    def said(remarks: Iterable[tuple[str, ...]]) -> list[str]:
        """Each sentence once, after the channels that it holds for."""
        places: dict[str, list[Position]] = {}
        for position, sentences in zip(positions, remarks, strict=True):
            for sentence in sentences:
                places.setdefault(sentence, []).append(position)
        return [label(*at) + text if channels[1:] else text for text, at in places.items()]

    corrections = tuple(map(_corrections, channels, tallies))
    each = [*zip(channels, corrections, tallies, strict=True)]
    cautions = (
        c.estimate.doubts
        + c.estimate.warnings
        + c.alignment.warnings
        + warnings_on(made)
        + tally.suspicions()
        for c, made, tally in each
    )
    return {
        "notes": tuple(said(c.estimate.notes + notes_on(made) for c, made, _ in each)),
        "warnings": (*said(cautions), *warnings),
        "_corrections": corrections,
    }


def _corrections(channel: ChannelResult, tally: Tally) -> list[dict[str, Any]]:
    aligned = channel.alignment
    drift = 0.0 if aligned.drift is None else float(np.linalg.norm(aligned.drift, axis=1).max())
    turned = channel.estimate.turned
    tally.note({"turned" if turned == 1 else "psf-direction": turned, "drift": drift})
    made = tally.corrections() + ([aligned.registered] if aligned.registered else [])
    if skew := channel.skew:
        entry = {"name": "skew", "flaw": "skew", "size": skew.angle, "direction": skew.direction}
        made.append(entry | {"text": SKEWED.format(skew.angle, skew.direction.upper())})
    return made


def _kernel_of(framed: Iterable[np.ndarray], layout: Layout) -> np.ndarray:
    """Kernels of one shape, as `Result.kernel` has them."""
    turned = [reorder(kernel, layout.solved, layout.spatial) for kernel in framed]
    return np.array(_nested(turned, [*map(layout.size, layout.separate)]), float)


def _nested(values: Sequence[Any], shape: Sequence[int]) -> Any:
    if not shape:
        return values[0]
    step = len(values) // shape[0]
    return tuple(_nested(values[at : at + step], shape[1:]) for at in range(0, len(values), step))


def _user_level(level: Level, frames: Frames) -> Level:
    layout = frames.layout
    kept = layout.spatial + ("S" if len(level.image) > 1 else "")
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
