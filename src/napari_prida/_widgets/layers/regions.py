"""The shapes that mark regions."""

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes

from .geometry import LayerGeometry
from .reading import AREAS, record_of

OUTLINE = 0.008  # of a shape's size


def ends_in_an_area(shapes: Shapes) -> bool:
    return bool(shapes.data) and shapes.shape_type[-1] in AREAS


def make_see_through(shapes: Shapes) -> None:
    """A filled shape would hide the source when one flips back to it."""
    shapes.face_color = "transparent"
    sizes = [float(np.ptp(vertices[:, -2:], axis=0).max()) for vertices in shapes.data]
    shapes.edge_width = np.minimum(shapes.edge_width, OUTLINE * np.array(sizes)).tolist()


def bring_to_the_top(viewer: Viewer, shapes: Shapes) -> None:
    """A region's result would hide its outline."""
    selected = [*viewer.layers.selection]
    viewer.layers.move(viewer.layers.index(shapes), len(viewer.layers))
    viewer.layers.selection = selected


def as_they_were(viewer: Viewer, source: Image, results: list[Image]) -> Shapes | None:
    outlines = {
        outline["name"]: outline
        for layer in results
        for outline in record_of(layer).get("outlines", ())
    }
    if not outlines:
        return None
    return viewer.add_shapes(
        [np.array(outline["vertices"]) for outline in outlines.values()],
        shape_type=[
            "ellipse" if outline["is_ellipse"] else "polygon" for outline in outlines.values()
        ],
        name="regions",
        face_color="transparent",
        **LayerGeometry.of(source).in_plane().placement([0, 0]),
    )
