"""Making a new layer look like its source."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

KERNEL_LOOK: dict[str, Any] = {"colormap": "inferno", "interpolation2d": "nearest", "rgb": False}
COPIED = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d")


def displayable(image: Any, source: Image) -> Any:
    """napari saves colour images of floats as if they lay within [0, 1]."""
    if source.rgb and source.dtype == np.uint8:
        return np.nan_to_num(image).round().clip(0, 255).astype(np.uint8)
    return image


def add_like(viewer: Viewer, source: Image, image: Any, **keywords: Any) -> Image:
    """A list of images is a multiscale layer."""
    multiscale = isinstance(image, list)
    rgb = (image[0] if multiscale else image).ndim > source.ndim
    look = {name: getattr(source, name) for name in COPIED}
    layer = viewer.add_image(image, multiscale=multiscale, rgb=rgb, **look | keywords)
    layer.contrast_limits_range = source.contrast_limits_range
    return layer
