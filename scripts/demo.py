"""Open napari with a blurred sample and the widget. With no display, save a picture instead."""

import os
import sys

import numpy as np
from skimage import io

import napari_prida
from napari_prida._samples import shaken_photograph


def open_viewer():
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-prida", "shake")
    viewer.window.add_plugin_dock_widget("napari-prida", "Deblur")
    napari.run()


def save_picture(path):
    blurred = shaken_photograph()[-1][0]
    result = napari_prida.deblur(blurred)
    gap = np.full((len(blurred), 8), 255)
    io.imsave(path, np.hstack([blurred, gap, result.image]).clip(0, 255).astype(np.uint8))
    print(f"No display found. Saved the image before and after as {path}")


if __name__ == "__main__":
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        open_viewer()
    else:
        save_picture("demo.png")
