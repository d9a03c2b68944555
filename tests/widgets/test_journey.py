"""From a microscope's file to a methods paragraph and a folder, with no terminal."""

import json
import shutil

import numpy as np
import pytest
import tifffile
from microscopes import psf_of
from napari.layers.utils.stack_utils import stack_to_images
from qtpy.QtWidgets import QApplication, QListWidget, QTextBrowser
from scenes import LENS, VOXEL, beads, blurred, disc, mosaic, recorded

COLOURS = 460, 600


@pytest.fixture
def cells(tmp_path):
    """Its lens is stated, but not the immersion."""
    scene = beads((12, 56, 56), 14)
    psfs = (psf_of("confocal", colour, slices=11, side=16) for colour in COLOURS)
    pixels = np.stack([recorded(scene, psf, 800)[0] for psf in psfs])
    channels = {
        "Name": ["DNA", "Actin"],
        "EmissionWavelength": [*COLOURS],
        "Color": [16777215, -16711681],
    }
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}
    places = {"PositionX": [40] * 24}
    (tmp_path / "day 1").mkdir()
    path = tmp_path / "day 1" / "cells.ome.tif"
    tifffile.imwrite(
        path, pixels, metadata={"axes": "CZYX", "Channel": channels, "Plane": places} | sizes
    )
    lens = f'<Instrument><Objective ID="Objective:0" LensNA="{LENS[0]}"/></Instrument>'
    tifffile.tiffcomment(
        path, tifffile.tiffcomment(path).replace("<Image ", lens + "<Image ").encode()
    )
    return path


def wait(qtbot, widget):
    qtbot.waitUntil(lambda: widget.run_button.enabled, timeout=120_000)


def test_the_whole_journey(viewer, dock, press, qtbot, cells, tmp_path):
    widget = dock("Deblur")
    sources = viewer.open(cells, plugin="napari-prida")
    qtbot.waitUntil(lambda: len(viewer.layers.selection) == 2)
    looks = [(one.name, one.colormap.name, one.blending) for one in sources]
    assert looks == [("DNA", "cyan", "additive"), ("Actin", "magenta", "additive")]
    assert tuple(sources[0].scale) == VOXEL
    assert sources[0].translate[-1] == 40

    assert "NA 1.1, 460/600 nm" in widget.optics.summary.value
    assert "Missing: the immersion's index" in widget.optics.summary.value
    widget.form.optics.value, widget.form.refractive_index.value = "confocal", LENS[2]
    widget.form.refine.value, sliders = True, viewer.dims.range[0]
    added = press(widget)
    sharp = added["sharp"]
    assert [one.metadata["prida"]["optics"]["wavelength"] for one in sharp] == [*COLOURS]
    assert widget.status.message.value.startswith("<b>")

    assert list(viewer.layers[-4:]) == sources + sharp
    assert len(viewer.layers) == 9 + len(added["level"])
    assert {f"{one.name} level {n}" for one in sources for n in (1, 2, 3)} <= {
        level.name for level in added["level"] if not level.visible
    }
    assert set(viewer.layers.selection) == set(sharp)
    assert widget.picker.layers == sources
    assert [one.colormap.name for one in sharp] == ["cyan", "magenta"]
    assert viewer.dims.ndim == 3
    assert viewer.dims.range[0] == pytest.approx(sliders)
    assert {"kernel", "level", "labels"} < added.keys()
    assert widget.views.captions == ["DNA XY", "DNA XZ", "Actin XY", "Actin XZ"]
    for before in (False, True, False):
        assert [one.visible for one in sources + sharp] == [before] * 2 + [not before] * 2
        widget.flip_button.native.click()
    widget.flip_button.native.click()

    first, count = sharp[0].data, len(viewer.layers)
    widget.form.sharpness.value = -2
    qtbot.waitUntil(lambda: "preview" in widget.status.message.value, timeout=60_000)
    assert sharp[0].data is first
    assert viewer.layers[-1].data.shape == (1, 56, 56)
    widget.apply_button.native.click()
    wait(qtbot, widget)
    assert len(viewer.layers) == count
    assert np.abs(np.diff(sharp[0].data)).mean() < np.abs(np.diff(first)).mean()

    softer = sharp[0].data
    widget.undo_button.native.click()
    assert widget.form.sharpness.value == 0
    np.testing.assert_array_equal(sharp[0].data, first)
    widget.form.sharpness.value = -2
    widget.apply_button.native.click()
    qtbot.waitUntil(lambda: np.array_equal(sharp[0].data, softer), timeout=60_000)
    wait(qtbot, widget)

    widget.methods_button.native.click()
    methods = QApplication.clipboard().text()
    for part in ("3-D", "1803.08137", "Actin: ", "fitted to the image", "at 600 nm", "FWHM"):
        assert part in methods
    for name in ("sharp.ome.zarr", "sharp.ome.tif"):
        viewer.layers.selection = sharp
        viewer.layers.save(str(tmp_path / name), selected=True, plugin="napari-prida")
        again = viewer.open(tmp_path / name, plugin="napari-prida")
        for one, other in zip(again, sharp, strict=True):
            np.testing.assert_array_equal(one.data, other.data)
            np.testing.assert_allclose(one.extent.world, other.extent.world)
            assert one.colormap.name == other.colormap.name
    viewer.layers.clear()
    assert widget.status.message.value == ""
    viewer.open(cells, plugin="napari-prida")
    viewer.layers.selection = viewer.open(tmp_path / name, plugin="napari-prida")
    widget.methods_button.native.click()
    assert QApplication.clipboard().text() == methods
    widget.form.sharpness.value, widget.levels.value = 0, False
    widget.repeat_button.native.click()
    wait(qtbot, widget)
    np.testing.assert_array_equal(viewer.layers[-1].data, sharp[1].data)

    batch, widget.form.refine.value = dock("Batch"), False
    shutil.copy(cells, cells.with_name("<b>&.tif"))
    cells.with_name("empty.tif").touch()
    batch.folder.value = cells.parent
    press(batch)
    record = json.loads((cells.parent / "restored" / "cells_sharp.prida.json").read_text())
    worst = min(record["chosen"]["verdict"])  # a near-right PSF can be doubted on these balls
    assert [batch.table.item(row, 1).text() for row in range(3)] == [worst, worst, "failed"]
    report = (cells.parent / "restored" / "prida-report.html").read_text()
    assert report.count("data:image/png") == 6
    assert report.count("<b>Corrections</b>") == 2
    assert "&lt;b&gt;&amp;.tif" in report
    press(batch)
    assert "2 had been done earlier" in batch.status.message.value


def test_typed_optics_stay_with_their_file_and_survive_a_split(viewer, widget, npe2pm, cells):
    npe2pm.register("napari")
    (stack,) = viewer.open(cells, plugin="napari")
    widget.form.refractive_index.value = "1.33"
    viewer.add_image(mosaic(), name="100 nm beads")
    assert widget.image.value is stack
    viewer.add_image(mosaic(), name="other")
    assert widget.form.refractive_index.value == ""
    viewer.add_layer(stack_to_images(stack, 0)[1])
    assert "NA 1.1, n 1.33, 600 nm, 0.12 × 0.12 × 0.3 µm" in widget.optics.summary.value


def test_a_scene_is_chosen_from_a_list(viewer, dock, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        file.write(mosaic())
        file.write(mosaic(64))
    viewer.open(tmp_path / "two.ome.tif", plugin="napari-prida")
    viewer.window._qt_window.findChild(QListWidget).setCurrentRow(1)
    assert [layer.data.shape for layer in viewer.layers] == [(64, 64)]


def test_a_region_with_a_given_psf_is_repeated_from_its_file(viewer, widget, run, qtbot, tmp_path):
    widget.psf.value = viewer.add_image(disc(3), name="disc")
    source = viewer.add_image(blurred(mosaic(), disc(3)), name="cells")
    viewer.add_shapes().add_ellipses([[(20, 30), (20, 110), (100, 110), (100, 30)]])
    widget.marks.value = True
    added = run()
    (sharp,) = added["sharp"]
    assert source.visible
    assert added["unsupported"][0].data.shape == sharp.data.shape
    assert not widget.regions.value.face_color[:, 3].any()
    sharp.save(str(tmp_path / "part.ome.tif"), plugin="napari-prida")
    viewer.layers.clear()
    viewer.add_layer(source)
    viewer.open(tmp_path / "part.ome.tif", plugin="napari-prida")
    widget.repeat_button.native.click()
    wait(qtbot, widget)
    np.testing.assert_allclose(viewer.layers["cells region 1 sharp"].data, sharp.data, atol=1e-4)


def test_saving_never_replaces_the_source_or_mixes_unlike_layers(viewer, dock, cells):
    first, _ = viewer.open(cells, plugin="napari-prida")
    with pytest.raises(OSError, match="came from"):
        first.save(str(cells), plugin="napari-prida")
    viewer.add_image(np.zeros((3, 8, 8)), units="um")
    with pytest.raises(OSError, match="differ in size"):
        viewer.layers.save(str(cells.with_name("all.ome.tif")), plugin="napari-prida")
    assert list(cells.parent.iterdir()) == [cells]


def test_help_opens_the_manual(widget):
    widget.help_button.native.click()
    assert "A first deblur" in widget.native.findChild(QTextBrowser).toPlainText()
