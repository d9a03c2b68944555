"""Remake the pictures of the viewer in docs/images. It needs a display, real or virtual."""

from pathlib import Path

import napari
from qtpy.QtTest import QTest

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
    viewer.layers.selection.active = viewer.layers["blurred"]
    viewer.reset_view()
    QTest.qWait(500)
    viewer.screenshot(str(IMAGES / name), canvas_only=False, flash=False)
    viewer.close()


def region():
    viewer, widget = open_sample("shake")
    widget.regions.value = draw(viewer, [(20, 30), (20, 250), (240, 250), (240, 30)], "ellipse")
    press(widget)
    save(viewer, "deblur.png", "ellipse")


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


if __name__ == "__main__":
    region()
    comparison()
    stack()
