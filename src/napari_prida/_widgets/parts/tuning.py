"""Restoring a run's results again, smoother or sharper: what is in view at once, and then all."""

import math
from collections.abc import Iterator
from dataclasses import replace

from napari import Viewer

from ..._pipeline.excerpts import Piece
from ..._progress import Run, within
from ..layers.reading import in_view
from ..layers.results import Presenter
from ..layers.showing import Restored, remove_previews

QUICK = 1_000_000  # pixels: planes with no more in all need no preview

State = list[tuple[Restored, Presenter, list[Piece]]]


def is_quick(run: list[Restored]) -> bool:
    flat = all(restored.presenter.job.layout.solved == "YX" for restored in run)
    sizes = (math.prod(piece.result.image.shape) for restored in run for piece in restored.pieces)
    return flat and sum(sizes) <= QUICK


def again(run: list[Restored], sharpness: float) -> Run[Iterator[None]]:
    """Restore at another sharpness. The result puts the new pixels into the layers."""
    done, marks = [], [n / len(run) for n in range(len(run) + 1)]
    for number, restored in enumerate(run):
        presenter = _tuned(restored.presenter, sharpness)
        pieces = yield from within(
            presenter.job.run(restored.pieces), marks[number], marks[number + 1]
        )
        done.append((restored, presenter, pieces))
    return showing(done)


def state_of(run: list[Restored]) -> State:
    return [(restored, restored.presenter, restored.pieces) for restored in run]


def previews(viewer: Viewer, run: list[Restored], sharpness: float) -> Run[Iterator[None]]:
    """The view is read now, and the rest is done by the worker."""
    wanted = []
    for restored in run:
        presenter = _tuned(restored.presenter, sharpness)
        for number, layer in restored.layers.items():
            point, view = in_view(viewer, presenter.source, presenter.job.excerpt.plane)
            view = _shown_part(viewer, layer, restored.pieces[number], presenter) or view
            wanted.append((presenter, restored.pieces[number], layer, point, view))

    def work() -> Run[Iterator[None]]:
        found = []
        for presenter, piece, layer, point, view in wanted:
            if preview := (yield from presenter.job.preview(piece, point, view)):
                found.append((presenter, piece, layer, *preview))
        return _add_previews(viewer, found)

    return work()


def _shown_part(viewer: Viewer, layer: object, piece: Piece, presenter: Presenter) -> tuple | None:
    """napari keeps no track of the view for a source that is hidden."""
    if presenter.source.visible:
        return None
    plane = presenter.job.excerpt.plane
    spans = zip(in_view(viewer, layer, plane)[1], plane, strict=True)
    return tuple(
        slice(s.start + piece.box[dim].start, s.stop + piece.box[dim].start) for s, dim in spans
    )


def _tuned(presenter: Presenter, sharpness: float) -> Presenter:
    job = replace(presenter.job, settings=replace(presenter.job.settings, sharpness=sharpness))
    asked = presenter.asked | {"request": presenter.asked["request"] | {"sharpness": sharpness}}
    return replace(presenter, job=job, asked=asked)


def showing(done: State) -> Iterator[None]:
    for restored, presenter, pieces in done:
        remove_previews(presenter.viewer)
        restored.presenter, restored.pieces = presenter, pieces
        for number, layer in restored.layers.items():
            presenter.update(layer, pieces[number])
    yield None


def _add_previews(viewer: Viewer, found: list[tuple]) -> Iterator[None]:
    selected = list(viewer.layers.selection)
    remove_previews(viewer)
    for number, (presenter, piece, *rest) in enumerate(found):
        lowest = all(other[1].name != piece.name for other in found[:number])
        presenter.add_preview(piece, *rest, lowest)
        yield None
    viewer.layers.selection = [layer for layer in selected if layer in viewer.layers]
