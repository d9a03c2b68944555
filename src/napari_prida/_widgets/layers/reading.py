"""What the user picked in the viewer, as plain data that a worker can use."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes

from ..._pipeline.excerpts import Excerpt
from ..._pipeline.image.axes import reorder
from ..._pipeline.image.outlines import Outline
from ..._pipeline.memory import check_memory
from ..._transforms import transform
from .geometry import in_world, world_matrix
from .metadata import acquisition_of, facts_of

AREAS = ("rectangle", "ellipse", "polygon")


def full_resolution(layer: Image) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def record_of(layer: Any) -> dict[str, Any]:
    return layer.metadata.get("prida", {})


def identity(layer: Any) -> str:
    """What other layers' records call this one."""
    return record_of(layer).get("id") or str(layer.unique_id)


def linked(viewer: Viewer, layer: Image, link: str) -> Image | None:
    """The layer that a record names as its "source", "truth" or "true_kernel"."""
    return next(
        (other for other in viewer.layers if identity(other) == record_of(layer).get(link)), None
    )


def is_specimen(layer: Any) -> bool:
    roles = "sharp", "simulated", "truth"
    return isinstance(layer, Image) and record_of(layer).get("role", "sharp") in roles


def is_subject(layer: Any) -> bool:
    """Whether selecting it is a wish to restore it. Results are not, nor what is named as beads."""
    if not is_specimen(layer) or record_of(layer).get("role") == "sharp":
        return False
    file = Path(str(layer.metadata.get("file") or layer.source.path or "")).name
    return not re.search(r"(?i)bead|(?<![a-z])psf", f"{layer.name} {file}")


def is_picture(layer: Any) -> bool:
    return is_specimen(layer) or (layer is not None and record_of(layer).get("role") == "level")


def is_kernel(layer: Any) -> bool:
    return is_specimen(layer) or record_of(layer).get("role") in ("kernel", "true kernel")


def channels_with(viewer: Viewer, layer: Image) -> list[Image]:
    """The layers that hold the channels of one image, in their order, if all are open."""
    origin = [layer.metadata.get(key) for key in ("file", "scene")]
    kin = {
        other.metadata["channel"]: other
        for other in (*viewer.layers, layer)
        if "channel" in other.metadata and [*map(other.metadata.get, ("file", "scene"))] == origin
    }
    alike = len({tuple(other.level_shapes[0]) for other in kin.values()}) == 1
    complete = "channel" in layer.metadata and sorted(kin) == [*range(len(kin))]
    return [kin[number] for number in sorted(kin)] if alike and complete else [layer]


def psf_in(layer: Image, channel: int | None, frames: bool = False) -> tuple[Any, str]:
    """A layer as a PSF with channels first, or only that of one `channel`; and its axes."""
    check_memory(50 * math.prod(full_resolution(layer).shape), f"Crop '{layer.name}' to the PSF")
    data = np.asarray(full_resolution(layer))
    data = record_of(layer).get("whole", data)  # only the core of a cone is drawn
    data = data[..., :3].mean(axis=-1) if layer.rgb else data
    letters = record_of(layer).get("axes") or facts_of(layer, channels=False).letters
    axes = "".join(a for a, n in zip(letters, data.shape, strict=True) if n > 1 or a in "YX")
    if set(axes) - set("CTZYX" if frames else "CZYX"):
        raise ValueError(
            f"'{layer.name}' holds several PSFs, along {axes}. Choose a layer with one."
        )
    axes = ("C" if "C" in axes else "") + axes.replace("C", "")
    data = reorder(data, letters, axes)
    if channel is None or "C" not in axes or channel >= len(data):
        return data, axes
    return data[channel], axes[1:]


def psf_voxel_in(layer: Image) -> tuple[float, ...] | None:
    """A PSF layer's voxel in µm. Our kernels are drawn enlarged, so their scale says nothing."""
    if record_of(layer).get("role") in ("kernel", "true kernel"):
        return record_of(layer).get("voxel_size")
    facts = facts_of(layer, channels=False)
    return acquisition_of(layer, facts.acquisition, facts.letters, facts.letters).lengths


def excerpt_of(viewer: Viewer, layer: Image, letters: str, whole: bool) -> Excerpt:
    """The `whole` layer along its named dimensions, or else the plane in view."""
    hidden = viewer.dims.ndim - layer.ndim
    shown = sorted([dim - hidden for dim in viewer.dims.order if dim >= hidden][-2:])
    if not whole:
        if viewer.dims.ndisplay == 3 and layer.ndim > 2:
            raise ValueError("The 3-D view shows no one plane. Restore the volume, or view in 2-D.")
        letters = "".join(
            dict(zip(shown, "YX", strict=True)).get(d, "-") for d in range(layer.ndim)
        )
    to_pixels = np.linalg.inv(world_matrix(viewer, layer))
    point = np.round(transform(to_pixels, viewer.dims.point[hidden:])).astype(int).tolist()
    data = full_resolution(layer)
    for dim, letter in enumerate(letters):
        if letter != "-":
            point[dim] = min(max(point[dim], 0), data.shape[dim] - 1)
        elif not 0 <= point[dim] < data.shape[dim]:
            raise ValueError(
                f"'{layer.name}' has no plane in view. Move the sliders until it shows."
            )
    return Excerpt(data, letters, tuple(point), layer.rgb)


def in_view(viewer: Viewer, layer: Image, plane: tuple[int, ...]) -> tuple[list[int], tuple]:
    """The pixel at the sliders, and the part of the `plane` that is on the canvas."""
    shape, hidden = np.array(layer.level_shapes[0][: layer.ndim]), viewer.dims.ndim - layer.ndim
    to_pixels = np.linalg.inv(world_matrix(viewer, layer))
    point = transform(to_pixels, viewer.dims.point[hidden:]).round().clip(0, shape - 1)
    corners = layer.corner_pixels * layer.downsample_factors[layer.data_level][: layer.ndim]
    shown = sorted(dim - hidden for dim in viewer.dims.displayed)
    if shown != list(plane) or not np.ptp(corners[:, plane], axis=0).all():
        corners = np.array([0 * shape, shape - 1])
    spans = (slice(int(corners[0, dim]), int(corners[1, dim]) + 1) for dim in plane)
    return point.astype(int).tolist(), tuple(spans)


def outlines_on(
    viewer: Viewer, shapes: Shapes, layer: Image, plane: tuple[int, ...], ignore_lines: bool = False
) -> list[Outline]:
    """The selected shapes, or all that enclose an area, in the pixels of `layer`'s plane."""
    kinds = shapes.shape_type
    selected = [
        index for index in shapes.selected_data if kinds[index] in AREAS or not ignore_lines
    ]
    picked = sorted(selected) or range(len(kinds))
    areas = [index for index in picked if kinds[index] in AREAS]
    if not picked:
        raise ValueError(
            f"'{shapes.name}' is empty. Draw a rectangle, ellipse or polygon, or set Regions "
            "to the whole image."
        )
    if not areas:
        raise ValueError("Lines and paths enclose no area. Pick a rectangle, ellipse or polygon.")
    to_pixels = np.linalg.inv(world_matrix(viewer, layer))
    outlines = []
    for index in areas:
        world = in_world(viewer, shapes, shapes.data[index])
        pixels = transform(to_pixels, world[:, -layer.ndim :])[:, plane]
        if (
            np.ptp(pixels, axis=0).min() == 0
            and layer.ndim > 2
            and not set(viewer.dims.displayed)
            >= {dim + viewer.dims.ndim - layer.ndim for dim in plane}
        ):
            raise ValueError("A shape extends through a stack along Z. Draw it in the YX plane.")
        outlines.append(Outline(f"Region {index + 1}", pixels, kinds[index] == "ellipse"))
    return outlines
