"""Open napari with a blurred sample and the widget. With no display, save a picture instead."""

import os
import sys

import numpy as np
from skimage import io

import napari_prida
from napari_prida._samples import widefield_cells


def open_viewer():
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-prida", "cells")
    viewer.window.add_plugin_dock_widget("napari-prida", "Deblur")
    napari.run()


def views(stack):
    """XY above XZ, in the stack's own range of brightness."""
    both = np.vstack([stack[13], stack[:, 56].repeat(2, axis=0)])
    return np.interp(both, np.quantile(stack, [0.001, 0.9995]), (0, 255))


def save_picture(path):
    pairs = []
    for stack, layer, _ in widefield_cells():
        optics = napari_prida.Optics(**layer["metadata"]["optics"])
        result = napari_prida.deblur(stack, voxel_size=layer["scale"], optics=optics)
        pairs.append(np.hstack([views(stack), views(result.image)]))
    nuclei, tubules = pairs
    io.imsave(path, np.dstack([tubules, nuclei, np.maximum(nuclei, tubules)]).astype(np.uint8))
    print(f"No display found. Saved the image before and after as {path}")


if __name__ == "__main__":
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        open_viewer()
    else:
        save_picture("demo.png")
