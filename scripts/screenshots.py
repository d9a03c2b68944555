"""Remake the pictures of the viewer in docs/images. It needs a display, real or virtual."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import napari
import numpy as np
from qtpy.QtTest import QTest
from scipy import signal

from napari_prida import optical_psf

IMAGES = Path(__file__).parent.parent / "docs" / "images"


def open_sample(key):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-prida", key)
    return viewer, dock(viewer, "Deblur")


def dock(viewer, name):
    viewer.window.remove_dock_widget("all")
    return viewer.window.add_plugin_dock_widget("napari-prida", name)[1]


def press(widget):
    widget.run_button.native.click()
    while not widget.run_button.enabled:
        QTest.qWait(50)


def draw(viewer, vertices, kind):
    look = {"face_color": "transparent", "edge_color": "yellow", "edge_width": 2}
    return viewer.add_shapes([vertices], shape_type=kind, name=kind, **look)


def save(viewer, name, *on_top):
    for layer in on_top:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
    viewer.reset_view()
    QTest.qWait(500)
    viewer.screenshot(str(IMAGES / name), canvas_only=False, flash=False)
    viewer.close()


def cells():
    """The window, and the README's figure of the same run."""
    viewer, widget = open_sample("cells")
    sources = list(viewer.layers)
    press(widget)
    made, panels = plt.subplots(2, 2, figsize=(9, 5.3), height_ratios=(19.4, 7), layout="tight")
    for title, layers, (above, below) in zip(
        ("Before", "After"), (sources, viewer.layers[-2:]), panels.T, strict=True
    ):
        for panel, name, at in (above, "XY", np.s_[13]), (below, "XZ", np.s_[:, 56]):
            shares = (np.interp(one.data[at], one.contrast_limits, (0, 1)) for one in layers)
            colours = (one.colormap.map(share) for one, share in zip(layers, shares, strict=True))
            aspect = 1 if name == "XY" else layers[0].scale[0] / layers[0].scale[2]
            panel.imshow(sum(colours)[..., :3].clip(0, 1), aspect=aspect)
            panel.set(title=f"{title}, {name}", xticks=[], yticks=[])
    made.savefig(IMAGES / "cells.png", dpi=100)
    save(viewer, "deblur.png")


def region():
    viewer, widget = open_sample("shake")
    widget.regions.value = draw(viewer, [(20, 30), (20, 250), (240, 250), (240, 30)], "ellipse")
    press(widget)
    save(viewer, "region.png")


def comparison():
    viewer, widget = open_sample("colour")
    widget.levels.value = False
    press(widget)
    widget = dock(viewer, "Compare")
    widget.shapes.value = draw(viewer, [(82, 290), (64, 335)], "line")
    press(widget)
    save(viewer, "compare.png", "line")


def stack():
    viewer, widget = open_sample("stack")
    widget.levels.value, widget.picker.scope.value = False, "the volume"
    press(widget)
    widget = dock(viewer, "Compare")
    viewer.theme = "light"
    press(widget)
    save(viewer, "stack.png")


def beads():
    voxel, rng = (0.2, 0.065, 0.065), np.random.default_rng(3)
    psf = optical_psf(voxel, 1.4, 520, 1.518, shape=(31, 129, 129), spherical=0.4, coma=(0.2, 0))
    points = np.zeros((31, 300, 360))
    points[15, rng.integers(0, 300, 18), rng.integers(0, 360, 18)] = 2000 / psf.max()
    points[15, [150, 153, 2], [200, 203, 90]] = 2000 / psf.max()
    stack = rng.poisson(signal.fftconvolve(points, psf, "same").clip(0) + 100)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.add_image(stack, name="green", scale=voxel, units="um", gamma=0.6)
    widget = dock(viewer, "Measure PSF")
    widget.form.na.value, widget.form.wavelength.value = "1.4", "520"
    widget.form.refractive_index.value, widget.diameter.value = "1.518", "0.05"
    press(widget)
    save(viewer, "beads.png")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("cells", "region", "comparison", "stack", "beads"):
        globals()[name]()
