import pytest
import tifffile
from scenes import bead_field, blurred, gaussian, likeness, mosaic

PLACES = [(24.3, 20.6), (30.5, 70.2), (64.8, 104.4), (100.1, 30.9), (3, 100)]


def test_beads_are_measured_dropped_saved_and_used(
    viewer, dock, widget, press, qtbot, choose, tmp_path
):
    stack = bead_field(gaussian(2, 2, 2), PLACES)
    beads = viewer.add_image(stack, name="beads", scale=(0.2, 0.05, 0.05), units="um")
    measuring = dock("Measure PSF")
    (points,) = press(measuring)["beads"]
    assert sorted(points.features["rejected"])[:5] == ["", "", "", "", "cut off"]
    assert points.features["FWHM X (nm)"].median() == pytest.approx(235, 0.03)
    assert [panel.get_title()[:2] for panel in measuring.views.figure.axes[:3]] == [
        "XY",
        "XZ",
        "YZ",
    ]

    points.selected_data = {list(points.features["rejected"]).index("")}
    measuring.drop_button.native.click()
    qtbot.waitUntil(lambda: measuring.run_button.enabled, timeout=60_000)
    assert "Used 3 beads" in measuring.status.message.value
    assert [layer.name for layer in viewer.layers] == ["beads", "beads PSF", "beads beads"]

    choose(tmp_path / "psf.ome.tif")
    measuring.save_button.native.click()
    with tifffile.TiffFile(tmp_path / "psf.ome.tif") as file:
        assert 'PhysicalSizeZ="0.2"' in file.ome_metadata

    image = viewer.add_image(blurred(mosaic(64), gaussian(1, 1)), scale=(0.1, 0.1), units="um")
    for psf in (viewer.layers["beads PSF"], beads):
        widget.image.value, widget.psf.value = image, psf
        (sharp,) = press(widget)["sharp"]
        assert likeness(sharp.metadata["prida"]["kernel"], gaussian(1.03, 1.03)) > 0.995
        assert "resampled" in widget.status.details.value


def test_an_image_without_beads_gets_a_reason(viewer, dock, press):
    viewer.add_image(bead_field(gaussian(2, 2), []))
    measuring = dock("Measure PSF")
    assert press(measuring) == {}
    assert "No bead stands out" in measuring.status.message.value
