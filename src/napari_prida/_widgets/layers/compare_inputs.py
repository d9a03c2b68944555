"""Layers, lines and kernels as the Compare widget finds them in the viewer's world."""

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes

from ..._metrics.placed import Placed
from ..._pipeline.image.axes import reorder
from .geometry import in_world, symbol, world_matrix
from .metadata import facts_of
from .reading import AREAS, full_resolution, psf_in, record_of

LINES = ("line", "path")


def placed(viewer: Viewer, layer: Image) -> Placed:
    """A result has the axes that it was restored with."""
    letters = record_of(layer).get("axes") or facts_of(layer).letters
    return Placed(
        layer.name, full_resolution(layer), world_matrix(viewer, layer), letters, layer.rgb
    )


def world_unit(viewer: Viewer) -> str:
    units = viewer.layers.units
    return symbol(units[-1]) if units and units[-1].is_compatible_with("m") else "px"


def frame_in_view(viewer: Viewer, layer: Image) -> dict[str, int]:
    """The index along each of the layer's named axes."""
    image = placed(viewer, layer)
    point = np.clip(
        image.pixels_at(np.array(viewer.dims.point)).round(), 0, np.subtract(image.shape, 1)
    )
    return dict(zip(image.letters, point.astype(int).tolist(), strict=True))


def kernel_in_view(viewer: Viewer, holder: Image | None, result: Image) -> np.ndarray | None:
    """The kernel of `result`'s frame in view, from its record or from the layer `holder`."""
    if holder is None or (holder is result and "kernel" not in record_of(result)):
        return None
    viewed = frame_in_view(viewer, result)
    if holder is result:
        kernel, axes = record_of(result)["kernel"], record_of(result)["kernel_axes"]
        frames = "CTZ" if record_of(result)["settings"]["planes"] else "CT"
        kernel = kernel[tuple(viewed[a] if a in frames else slice(None) for a in axes)]
        axes = "".join(letter for letter in axes if letter not in frames)
    else:
        kernel, axes = psf_in(holder, viewed.get("C", 0))
    kernel = reorder(np.nan_to_num(kernel).clip(0), axes, "ZYX")
    if not kernel.sum() > 0:
        raise ValueError(f"'{holder.name}' holds no light. Pick a kernel layer.")
    return (kernel if len(kernel) > 1 else kernel[0]) / kernel.sum()


def has_areas(shapes: Shapes) -> bool:
    return any(kind in AREAS for kind in shapes.shape_type)


def line_in(viewer: Viewer, shapes: Shapes) -> np.ndarray | None:
    """The selected line, or else the last one drawn."""
    lines = [index for index, kind in enumerate(shapes.shape_type) if kind in LINES]
    picked = [index for index in lines if index in shapes.selected_data] or lines
    return in_world(viewer, shapes, shapes.data[picked[-1]]) if picked else None
