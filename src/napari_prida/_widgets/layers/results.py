"""Showing restored pieces as layers, on top of their sources."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ..._files.records import chosen_in
from ..._model.boxes import box_shape
from ..._pipeline.excerpts import Job, Piece
from ..._version import __version__
from .appearance import add_like, displayable
from .geometry import LayerGeometry
from .reading import identity, record_of
from .upright import SHOWN

OVERVIEW = 1024  # pixels across the coarsest level of a huge lazy result
TITLES = {"kernel": "PSF", "level kernels": "PSF by level", "kernel grid": "PSF by place"}
COVERING = "translucent_no_depth"


@dataclass(frozen=True, eq=False)
class Presenter:
    """Shows the results of one `source`. `asked` is what else a repeat of the run needs."""

    viewer: Viewer
    source: Image
    job: Job
    asked: dict[str, Any] = field(default_factory=dict)

    def is_whole(self, piece: Piece) -> bool:
        return box_shape(piece.box) == tuple(self.job.excerpt.data.shape[: self.source.ndim])

    def add_sharp(self, piece: Piece, lowest: bool) -> Image:
        """A whole result takes its source's place. Of a part's channels, the `lowest` covers it."""
        look = LayerGeometry.of(self.source).placement([span.start for span in piece.box])
        whole = self.is_whole(piece) and not self.job.outlines
        if not whole and lowest:
            look["blending"] = COVERING
        if whole and piece.contrast and not self.source.rgb:  # a part must match its surroundings
            look["contrast_limits"] = piece.contrast[0]
        record = self._chosen(piece) | {"axes": self.job.excerpt.letters, "covers": whole}
        layer = self.add(piece, "sharp", self._sharp(piece), record, like_source=True, **look)
        if piece.contrast and not self.source.rgb:
            ends = (*piece.contrast[1], *layer.contrast_limits)
            layer.contrast_limits_range = min(ends), max(ends)
        for key in {"optics", SHOWN} & self.source.metadata.keys():
            layer.metadata[key] = self.source.metadata[key]
        for other in [self.source, *self.earlier("sharp")] if whole else []:
            other.visible = other is layer
        return layer

    def update(self, layer: Image, piece: Piece) -> None:
        """Put a new restoration into a layer that `add_sharp` made."""
        layer.data = self._sharp(piece)
        for spread in self.earlier("uncertainty"):
            if (
                np.allclose(spread.translate, layer.translate)
                and piece.result.uncertainty is not None
            ):
                spread.data = piece.within_box(piece.result.uncertainty)
        record_of(layer).update(self._chosen(piece), settings=asdict(self.job.settings))

    def add_preview(
        self, piece: Piece, like: Image, corner: list, pixels: np.ndarray, lowest: bool
    ) -> None:
        look = LayerGeometry.of(self.source).placement(corner) | {
            "contrast_limits": like.contrast_limits
        }
        look["blending"] = COVERING if lowest else self.source.blending
        self.add(piece, "preview", displayable(pixels, self.source), {}, like_source=True, **look)

    def earlier(self, *roles: str) -> list[Image]:
        return [
            layer
            for layer in self.viewer.layers
            if record_of(layer).get("role") in roles
            and record_of(layer).get("source") == identity(self.source)
        ]

    def add(
        self,
        piece: Piece,
        role: str,
        data: Any,
        record: dict,
        /,
        like_source: bool = False,
        **look: Any,
    ) -> Image:
        title = f"{role} {record['level']}" if role == "level" else TITLES.get(role, role)
        settings = asdict(self.job.settings)
        record = record | {"role": role, "settings": settings, "source": identity(self.source)}
        look["name"] = " ".join(filter(None, [self.source.name, piece.name.lower(), title]))
        look["metadata"] = {"prida": record}
        if like_source:
            layer = add_like(self.viewer, self.source, data, **look)
        else:
            layer = self.viewer.add_image(data, **look)
        record_of(layer)["name"] = layer.name
        return layer

    def _chosen(self, piece: Piece) -> dict[str, Any]:
        result, source = piece.result, self.source
        outlines = [outline for outline in self.job.outlines if outline.name == piece.name]
        return (
            chosen_in(result)
            | self.asked
            | {
                "warnings": result.warnings,
                "kernel": result.kernel,
                "objectives": [(level.position, level.objective) for level in result.levels],
                "psfs": list(piece.accounts),
                "package_version": __version__,
                "source_name": source.name,
                "source_file": source.metadata.get("file") or source.source.path,
                "point": self.job.excerpt.point,
                "outlines": [asdict(outline) for outline in outlines],
            }
        )

    def _sharp(self, piece: Piece) -> Any:
        """A huge lazy result borrows its overviews from the source, or browsing would stall."""
        image, excerpt = displayable(piece.image, self.source), self.job.excerpt
        if not piece.needs_overview(excerpt):
            return image
        import dask.array as da

        pyramid = list(self.source.data) if self.source.multiscale else []
        if len(pyramid) < 2 or image.shape != excerpt.data.shape:
            pyramid = [da.asarray(excerpt.data)[piece.box]]
            halving = tuple(slice(None, None, 1 + (a in "YX")) for a in excerpt.letters)
            while len(pyramid) < 2 or max(np.take(pyramid[-1].shape, excerpt.plane)) > OVERVIEW:
                pyramid.append(pyramid[-1][halving])
        return [image, *(da.asarray(level).astype(image.dtype) for level in pyramid[1:])]


def flip(viewer: Viewer) -> bool:
    """Switch between the sources and their latest results, and say whether there were any."""
    sources = {identity(layer): layer for layer in viewer.layers}
    results = [
        layer for layer in viewer.layers if record_of(layer).get("role") in ("sharp", "preview")
    ]
    results = [layer for layer in results if record_of(layer).get("source") in sources]
    showing = [layer for layer in results if layer.visible]
    wanted = (
        []
        if showing
        else [layer for layer in results if record_of(layer).get("flipped")] or results
    )
    for layer in results:
        record_of(layer)["flipped"], layer.visible = layer in showing, layer in wanted
    for layer in showing or wanted:
        if record_of(layer).get("covers"):
            sources[record_of(layer)["source"]].visible = bool(showing)
    return bool(results)
