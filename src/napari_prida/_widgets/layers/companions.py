"""A PSF, a dark or a flat image, from a layer and into one."""

import numpy as np
from napari import Viewer
from napari.layers import Image

from ..._files.companions import Companion
from .reading import channels_with, psf_in, psf_voxel_in, record_of


def companion_in(viewer: Viewer, layer: Image, frames: bool = False) -> Companion:
    """The other channels of its file come with it. Only dark and flat images may have `frames`."""
    layers = channels_with(viewer, layer)
    pixels, axes = zip(*(psf_in(other, None, frames) for other in layers), strict=True)
    if len(layers) == 1:
        moves = record_of(layer).get("chromatic", ())
        return Companion(pixels[0], axes[0], psf_voxel_in(layer), moves)
    known = all("chromatic" in other.metadata for other in layers)
    moves = tuple(other.metadata["chromatic"] for other in layers) if known else ()
    return Companion(np.stack(pixels), "C" + axes[0], psf_voxel_in(layer), moves)


def add_companion(viewer: Viewer, name: str, companion: Companion) -> Image:
    """Hidden and flat, so that it adds no slider. The selection is left as it was."""
    pixels, selected = companion.pixels, list(viewer.layers.selection)
    record: dict = {"role": "kernel", "axes": companion.axes, "voxel_size": companion.voxel}
    record |= {"whole": pixels, "chromatic": companion.chromatic}
    units = (viewer.layers.units or (None, None))[-2:]
    look = {"rgb": False, "visible": False, "units": units, "scale": viewer.layers.extent.step[-2:]}
    flat = pixels.reshape(-1, *pixels.shape[-2:]).max(axis=0)
    layer = viewer.add_image(flat, name=name, metadata={"prida": record}, **look)
    viewer.layers.move(viewer.layers.index(layer), 0)
    viewer.layers.selection = selected
    return layer
