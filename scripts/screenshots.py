"""Remake the pictures of the viewer in docs/images.

It needs a display, real or virtual, and Chromium for the report. Set KEEP to a folder to keep the
files and the screenshots of each step of `facility`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import napari
import numpy as np
import tifffile
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QInputDialog, QPushButton
from scipy import ndimage, signal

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
    snap(viewer, IMAGES / name)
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
    snap(viewer, IMAGES / "deblur.png")
    widget.sides_button.native.click()
    viewer.cursor.position = np.multiply((13, 56, 70), sources[0].scale)
    save(viewer, "side-views.png")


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


def facility():
    """From a two-channel file and its beads to a saved microscope, a result and a batch."""
    with tempfile.TemporaryDirectory() as name:
        os.environ["PRIDA_MICROSCOPES"] = str((folder := Path(name)) / "microscopes")
        _write_a_day(folder)
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        viewer.open(folder / "beads.ome.tif", plugin="napari-prida")
        press(measuring := dock(viewer, "Measure PSF"))
        snap(viewer, folder / "1 beads.png")
        with patch.object(QFileDialog, "getSaveFileName", lambda *_: (folder / "sheet.pdf", "")):
            measuring.sheet_button.native.click()
        psf = next(layer for layer in viewer.layers if layer.name.endswith("PSF"))
        viewer.open(folder / "day" / "cell 1.ome.tif", plugin="napari-prida")
        widget = dock(viewer, "Deblur")
        widget.psf.value, widget.corrections.register.value = psf, True
        with patch.object(QInputDialog, "getText", lambda *_, **__: ("Widefield 60×", True)):
            widget.microscopes.save_button.native.click()
        viewer.layers.clear()
        viewer.open(folder / "day" / "cell 1.ome.tif", plugin="napari-prida")
        widget = dock(viewer, "Deblur")
        snap(viewer, folder / "2 offered.png")
        widget.microscopes.offer_button.native.click()
        next(b for b in widget.native.findChildren(QPushButton) if "▸ Micro" in b.text()).click()
        snap(viewer, IMAGES / "microscope.png")
        press(widget)
        widget.status.details_fold[0].native.click()
        snap(viewer, folder / "3 restored.png")
        viewer.layers.save(str(folder / "sharp.ome.tif"), selected=True, plugin="napari-prida")
        batch = viewer.window.add_plugin_dock_widget("napari-prida", "Batch")[1]
        batch.folder.value = folder / "day"
        press(batch)
        snap(viewer, folder / "4 batch.png")
        viewer.close()
        if kept := os.environ.get("KEEP"):
            shutil.copytree(folder, kept, dirs_exist_ok=True)
        browser = ["chromium", "--headless", "--disable-background-networking", "--disable-gpu"]
        browser += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        page = (folder / "day" / "restored" / "prida-report.html").as_uri()
        shot = f"--screenshot={IMAGES / 'report.png'}", "--window-size=1366,900"
        subprocess.run([*browser, f"--user-data-dir={folder / 'b'}", *shot, page], check=True)


def snap(viewer, path):
    QTest.qWait(500)
    viewer.screenshot(str(path), canvas_only=False, flash=False)


def _write_a_day(folder):
    """Beads, and two fields of spots and fibres. The second colour lies a little aside."""
    voxel, colours, rng = (0.3, 0.11, 0.11), (520, 610), np.random.default_rng(0)
    psfs = [optical_psf(voxel, 1.2, w, 1.33, shape=(39, 81, 81), spherical=0.3) for w in colours]
    scenes = {"beads": np.zeros((25, 170, 170))}
    scenes["beads"][12, 30::55, 30::55] = 1
    for name in ("day/cell 1", "day/cell 2"):
        scenes[name] = 3.0 * (rng.random((16, 100, 120)) > 0.9997)
        for _ in range(12):
            steps = rng.normal(size=3) * (0.03, 0.4, 0.4) + rng.normal(0, 0.02, (250, 3)).cumsum(0)
            path = rng.random(3) * (16, 100, 120) + (steps * (0.2, 1, 1)).cumsum(0)
            scenes[name][tuple((path % (16, 100, 120)).astype(int).T)] = 1
        scenes[name] = ndimage.gaussian_filter(scenes[name], 0.6)
    (folder / "day").mkdir()
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", voxel, strict=True)}
    channels = {"Name": ["GFP", "mCherry"], "EmissionWavelength": [*colours]}
    channels["AcquisitionMode"] = ["WideField"] * 2
    lens = '<Instrument><Objective ID="Objective:0" LensNA="1.2" Immersion="Water"/></Instrument>'
    for name, scene in scenes.items():
        green, red = (signal.fftconvolve(scene, psf, "same") for psf in psfs)
        light = np.stack([green, ndimage.shift(red, (0.4, 1.5, -1), mode="nearest")]).clip(0)
        counts = rng.poisson(2000 * light / light.max() + 5).astype(np.uint16) + 100
        metadata = {"axes": "CZYX", "Channel": channels} | sizes
        tifffile.imwrite(path := folder / f"{name}.ome.tif", counts, metadata=metadata)
        described = tifffile.tiffcomment(path).replace("<Image ", lens + "<Image ")
        tifffile.tiffcomment(path, described.encode())


if __name__ == "__main__":
    for name in sys.argv[1:] or ("cells", "region", "comparison", "stack", "beads", "facility"):
        globals()[name]()
