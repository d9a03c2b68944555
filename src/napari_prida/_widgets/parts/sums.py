"""Summing a result inside drawn shapes, with the error that its uncertainty gives."""

from dataclasses import replace
from typing import TypeAlias

from napari import Viewer
from napari.layers import Shapes

from ..._pipeline.sums import sums_in
from ..._progress import Run, in_turn
from ..layers.reading import excerpt_of, outlines_on
from ..layers.showing import Restored

Lines: TypeAlias = tuple[str, ...]
CAUTION = (
    "Each error is one standard deviation from noise. It leaves out the bias of a wrong PSF or of "
    "the smoothing. The sums hold the background, so subtract that of an empty shape."
)


def can_sum(run: list[Restored]) -> bool:
    return any(piece.result.uncertainty is not None for own in run for piece in own.pieces)


def in_shapes(viewer: Viewer, run: list[Restored]) -> Run[Lines]:
    """The shapes of the selected or the last Shapes layer, in the frame that is in view."""
    drawn = [layer for layer in viewer.layers if isinstance(layer, Shapes)]
    if not (drawn := [layer for layer in drawn if layer in viewer.layers.selection] or drawn):
        raise ValueError("Draw a rectangle, ellipse or polygon in a Shapes layer first.")
    names, sums = [], []
    for restored in run:
        job = restored.presenter.job
        letters = "".join(a if a in job.layout.solved else "-" for a in job.excerpt.letters)
        for number, layer in restored.layers.items():
            piece = restored.pieces[number]
            sharp = replace(excerpt_of(viewer, layer, letters, whole=True), data=piece.image)
            outlines = outlines_on(viewer, drawn[-1], layer, sharp.plane)
            deviation, *changes = map(
                piece.within_box, (piece.result.uncertainty, *piece.result._changes)
            )
            names.append(layer.name)
            sums.append(sums_in(outlines, sharp, deviation, changes))

    def work() -> Run[Lines]:
        lines = (
            f"{name}, {part.name.lower()}: {part.total:.6g} ± {part.error:.2g} in "
            f"{part.voxels} voxels."
            for name, parts in zip(names, (yield from in_turn(sums)), strict=True)
            for part in parts
        )
        return *lines, CAUTION

    return work()
