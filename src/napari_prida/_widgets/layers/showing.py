"""All the layers of one run, from the bottom to the top."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from ..._pipeline.excerpts import Piece
from .evidence import Evidence, add_labels, remove_earlier
from .reading import record_of
from .results import Presenter
from .upright import show_upright


@dataclass(eq=False)
class Restored:
    """One source's pieces, and the layer of each that changed."""

    presenter: Presenter
    pieces: list[Piece]
    layers: dict[int, Image] = field(default_factory=dict)


def show(viewer: Viewer, run: list[Restored], kernels: bool, levels: bool) -> Iterator[object]:
    """Add a run's layers, yielding after each. Where nothing was found, nothing is added."""
    point, selected = viewer.dims.point, list(viewer.layers.selection)
    found = [
        (restored, number, Evidence(restored.presenter, piece))
        for restored in run
        for number, piece in enumerate(restored.pieces)
        if not piece.unchanged
    ]
    overview = _shows_all_of(viewer, [restored.presenter.source for restored in run])
    remove_previews(viewer)
    for restored in {restored for restored, *_ in found}:
        yield from remove_earlier(restored.presenter)
        if skew := restored.pieces[0].result._channels[0].skew:
            show_upright(restored.presenter.source, restored.presenter.job.excerpt.letters, skew)
    below: list[Iterator[Layer]] = []
    for *_, evidence in found:
        if levels:
            below.append(evidence.add_levels())
        if kernels:
            below.append(evidence.add_kernel())
    below += [add_labels(restored.presenter) for restored, *_ in found[:1] if kernels]
    for layer in itertools.chain(*below):  # under the raw data, which stays near the list's top
        lowest_source = min(viewer.layers.index(restored.presenter.source) for restored in run)
        viewer.layers.move(viewer.layers.index(layer), lowest_source)
        yield None
    for restored, number, evidence in found:
        lowest = not any(number in other.layers for other in run)
        restored.layers[number] = restored.presenter.add_sharp(evidence.piece, lowest)
        yield None
    for *_, evidence in found:
        yield from evidence.add_variation()
        yield from evidence.add_marks()
        yield from evidence.add_uncertainty()
    sharp = [layer for restored in run for layer in restored.layers.values()]
    viewer.layers.selection = [layer for layer in sharp or selected if layer in viewer.layers]
    if len(point) == viewer.dims.ndim:
        viewer.dims.point = point
    if overview and kernels and found:
        viewer.fit_to_view(layers=[layer for layer in viewer.layers if layer.visible])


def _shows_all_of(viewer: Viewer, layers: list[Image]) -> bool:
    """Whether the user has not zoomed in, so that the view may widen to the kernels."""
    if viewer.dims.ndisplay == 3:
        return False
    shown = [max(dim - viewer.dims.ndim, -layers[0].ndim) for dim in viewer.dims.displayed]
    sizes = np.ptp(viewer.layers.get_extent(layers).world[:, shown], axis=0)
    return bool((sizes * viewer.scene.camera.zoom <= 1.05 * np.array(viewer.canvas.size)).all())


def remove_previews(viewer: Viewer) -> None:
    for layer in [layer for layer in viewer.layers if record_of(layer).get("role") == "preview"]:
        viewer.layers.remove(layer)
