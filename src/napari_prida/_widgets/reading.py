"""What the user picked in the viewer, as plain data that a worker can use."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes

from .._pipeline.excerpts import Excerpt
from .._pipeline.outlines import Outline
from .geometry import transform, world_matrix

AREAS = ("rectangle", "ellipse", "polygon")


def full_resolution(layer: Image) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def plane_in_view(viewer: Viewer, layer: Image) -> Excerpt:
    hidden = viewer.dims.ndim - layer.ndim
    order = [dim - hidden for dim in viewer.dims.order if dim >= hidden]
    rows, columns = sorted(order[-2:])
    letters = "".join({rows: "Y", columns: "X"}.get(dim, "-") for dim in range(layer.ndim))
    to_pixels = np.linalg.inv(world_matrix(viewer, layer))
    point = np.round(transform(to_pixels, viewer.dims.point[hidden:])).astype(int).tolist()
    data = full_resolution(layer)
    for dim, letter in enumerate(letters):
        if letter != "-":
            point[dim] = 0
        elif not 0 <= point[dim] < data.shape[dim]:
            raise ValueError(
                f"'{layer.name}' has no plane in view. Move the sliders until it shows."
            )
    return Excerpt(data, letters, tuple(point), layer.rgb)


def outlines_on(
    viewer: Viewer, shapes: Shapes, layer: Image, plane: tuple[int, ...]
) -> list[Outline]:
    """The selected shapes, or all that enclose an area, in the pixels of `layer`'s plane."""
    picked = sorted(shapes.selected_data) or range(len(shapes.data))
    kinds = shapes.shape_type
    areas = [index for index in picked if kinds[index] in AREAS]
    if not picked:
        raise ValueError(
            f"'{shapes.name}' is empty. Draw a rectangle, ellipse or polygon, or set Regions "
            "to the whole image."
        )
    if not areas:
        raise ValueError("Lines and paths enclose no area. Pick a rectangle, ellipse or polygon.")
    to_world = world_matrix(viewer, shapes)
    to_pixels = np.linalg.inv(world_matrix(viewer, layer))
    outlines = []
    for index in areas:
        drawn = transform(to_world, shapes.data[index])
        world = np.tile(np.array(viewer.dims.point, float), (len(drawn), 1))
        world[:, -shapes.ndim :] = drawn
        pixels = transform(to_pixels, world[:, -layer.ndim :])[:, plane]
        outlines.append(Outline(f"Region {index + 1}", pixels, kinds[index] == "ellipse"))
    return outlines
