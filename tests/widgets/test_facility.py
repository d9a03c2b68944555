"""What a facility does: named microscopes, side views, and the record of a lens."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QInputDialog
from scenes import bead_field, beads, blurred, disc, gaussian, mosaic

from napari_prida._files import microscopes
from napari_prida._files.records import Request
from napari_prida._settings import Settings

LENS = {"kind": "widefield", "na": 1.2, "wavelength": 520, "refractive_index": 1.33}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("PRIDA_MICROSCOPES", str(tmp_path / "home"))
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("Scope 2, 60×", True))
    return tmp_path / "home"


def test_a_microscope_is_saved_exported_offered_and_used_by_the_command(
    viewer, widget, run, choose, prida, image, home
):
    widget.psf.value = viewer.add_image(disc(3), name="psf")
    widget.dark.value = viewer.add_image(np.full(image.shape, 100.0), name="dark")
    viewer.add_image(image, metadata={"optics": LENS})
    widget.microscopes.save_button.native.click()
    choose(exported := Path("scope.prida-microscope"))
    widget.microscopes.export_button.native.click()
    shutil.rmtree(home)
    assert "no microscope named" in prida("deblur", "in.tif", "-o", "a", "--microscope", "x").err

    viewer.layers.clear()
    widget.microscopes.menu.value = ""
    widget.microscopes.import_button.native.click()
    assert microscopes.imported(exported) == "Scope 2, 60× (2)"
    widget.microscopes.menu.value = ""
    assert (len(viewer.layers), widget.form.na.value) == (0, "")
    viewer.add_image(image, metadata={"optics": LENS | {"na": 0.8}})
    assert widget.microscopes.offer_button.native.isHidden()
    viewer.add_image(image, metadata={"optics": LENS})
    assert "Scope 2, 60×" in widget.microscopes.offer_button.text
    widget.microscopes.offer_button.native.click()
    assert widget.dark.value.name == "Scope 2, 60× dark"
    (sharp,) = run()["sharp"]

    assert prida("deblur", "in.tif", "-o", "out.tif", "--microscope", "Scope 2, 60×").code == 0
    np.testing.assert_allclose(tifffile.imread("out.tif"), sharp.data, atol=0.01)
    assert json.loads(Path("out.prida.json").read_text())["settings"]["na"] == 1.2


def test_a_file_that_is_no_microscope_is_refused(widget, choose, tmp_path, home):
    (path := tmp_path / "a.prida-microscope").write_text("no zip")
    choose(path)
    widget.microscopes.import_button.native.click()
    assert "not an exported microscope" in widget.status.message.value
    assert not home.exists()


def test_loaded_optics_stay_for_the_next_image(viewer, widget, choose, tmp_path):
    viewer.add_image(mosaic())
    Request(Settings(na=0.9)).save(tmp_path / "settings.json")
    choose(tmp_path / "settings.json")
    widget.load_button.native.click()
    viewer.add_image(mosaic(64))
    assert widget.form.na.value == "0.9"


def test_side_views_cut_both_stacks_at_the_cursor_and_to_scale(viewer, widget, run, qtbot):
    psf, scale = gaussian(1.5, 1.5, 1.5, size=9), (0.3, 0.1, 0.1)
    widget.psf.value = viewer.add_image(psf, name="psf", scale=scale, units="um")
    stack = blurred(beads((14, 40, 50), 9), psf)
    source = viewer.add_image(stack, scale=scale, units="um", axis_labels=tuple("ZYX"))
    (sharp,) = run()["sharp"]
    widget.sides_button.native.click()
    canvas = next(w for n, w in viewer.window.dock_widgets.items() if "Side views" in n).canvas
    viewer.dims.set_point(0, 1.8)
    viewer.cursor.position = 1.8, 1.2, 3.1
    qtbot.waitUntil(lambda: bool(canvas.sections) and canvas.sections.point == [6, 12, 31])
    for column, layer in enumerate((source, sharp)):
        for plane, cut in ("ZX", layer.data[:, 12]), ("YZ", layer.data[..., 31].T):
            expected = np.interp(cut, layer.contrast_limits, (0, 255))
            shown = canvas.sections.pictures[plane][column, ..., 0]
            np.testing.assert_allclose(shown, expected, atol=1.01)
    canvas.grab()
    front = dict(canvas.frames)["ZX"]
    assert front.height() / front.width() == pytest.approx(14 * 0.3 / (50 * 0.1))
    top = (front.topLeft() + 0.1 * (front.bottomRight() - front.topLeft())).toPoint()
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=top)
    assert viewer.dims.point[0] == pytest.approx(0.3)
    viewer.layers.clear()
    qtbot.waitUntil(lambda: canvas.sections is None)


def test_results_hide_no_outline_and_psfs_no_image(viewer, widget, run):
    other = viewer.add_image(mosaic(), name="neighbour", translate=(0, 130))
    viewer.add_image(blurred(mosaic(), disc(3)))
    (shapes := viewer.add_shapes()).add_rectangles([[(10, 10), (110, 110)]])
    (kernel,) = run()["kernel"]
    assert viewer.layers[-1] is shapes
    assert kernel.extent.world[0, 1] > other.extent.world[1, 1]
    verdict = widget.status.message.value
    widget.methods_button.native.click()
    assert widget.status.message.value == verdict


@pytest.mark.parametrize("delimiter", ",;")
def test_a_lens_gets_a_sheet_and_a_growing_table(viewer, dock, press, choose, tmp_path, delimiter):
    field = bead_field(gaussian(2, 2), [(30, 40), (70, 90)])
    viewer.add_image(field, name="=beads $1$", scale=(0.05, 0.05), units="um")
    press(measuring := dock("Measure PSF"))
    choose(sheet := tmp_path / "sheet.pdf")
    measuring.sheet_button.native.click()
    assert sheet.read_bytes().startswith(b"%PDF")
    choose(table := tmp_path / "lens.csv")
    measuring.log_button.native.click()
    table.write_text(table.read_text("utf-8-sig").replace(",", delimiter).strip())
    measuring.log_button.native.click()
    rows = [*csv.DictReader(table.read_text("utf-8-sig").splitlines(), delimiter=delimiter)]
    widths = [float(row["FWHM X"].replace(",", ".")) for row in rows]
    assert widths == pytest.approx([2.355 * 2 * 50] * 2, rel=0.05)
    assert rows[1]["Recording"] == "'=beads $1$"
    table.write_text("other,columns\n")
    measuring.log_button.native.click()
    assert "not a table of PSFs" in measuring.status.message.value
    assert table.read_text() == "other,columns\n"
