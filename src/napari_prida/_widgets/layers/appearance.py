"""Making a new layer look like its source."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

KERNEL_LOOK: dict[str, Any] = {"colormap": "inferno", "interpolation2d": "nearest", "rgb": False}
CORE = {"Z": 65, "Y": 25, "X": 25}  # voxels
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
    ends = (*source.contrast_limits_range, *layer.contrast_limits)
    layer.contrast_limits_range = min(ends), max(ends)
    return layer


def core_of(kernel: np.ndarray, letters: str, room: tuple[int, ...]) -> np.ndarray:
    """As much of a volume's kernel as fits in its stack, so that it stretches no slider."""
    if "Z" not in letters or kernel.shape[letters.index("Z")] == 1:
        return kernel
    largest = (
        min(n - 1 | 1, CORE[a]) if a in CORE else np.inf for a, n in zip(letters, room, strict=True)
    )
    cuts = (int(max(n - most, 0)) // 2 for n, most in zip(kernel.shape, largest, strict=True))
    return kernel[tuple(slice(cut, n - cut) for cut, n in zip(cuts, kernel.shape, strict=True))]
