"""Remake the pictures of the viewer in docs/images. It needs a display, real or virtual."""

from pathlib import Path

import napari
from qtpy.QtTest import QTest

IMAGES = Path(__file__).parent.parent / "docs" / "images"


def open_viewer(name):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    return viewer, viewer.window.add_plugin_dock_widget("napari-prida", name)[1]


def press(button):
    button.native.click()
    while not button.enabled:
        QTest.qWait(50)


def save(viewer, name):
    viewer.reset_view()
    QTest.qWait(500)
    viewer.screenshot(str(IMAGES / name), canvas_only=False, flash=False)
    viewer.close()


def region():
    viewer, widget = open_viewer("Deblur")
    viewer.open_sample("napari-prida", "shake")
    widget.regions.value = viewer.add_shapes(
        [[(20, 30), (20, 250), (240, 250), (240, 30)]],
        shape_type="ellipse",
        name="region",
        face_color="transparent",
        edge_color="yellow",
        edge_width=2,
    )
    press(widget.run_button)
    viewer.layers.move(viewer.layers.index("region"), len(viewer.layers))
    viewer.layers.selection.active = viewer.layers["blurred"]
    save(viewer, "deblur.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    region()
