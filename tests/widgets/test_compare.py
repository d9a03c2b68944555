import csv

import numpy as np
import pytest
from scenes import beads, blurred, disc, gaussian, mosaic
from skimage import io

from napari_prida import compare

SHARP = mosaic()
PLACE = {"scale": (0.2, 0.2), "translate": (5, -3), "rotate": 20, "units": "um"}


@pytest.fixture
def checker(dock):
    return dock("Compare")


@pytest.fixture
def restored(viewer, widget, checker, run):
    """The truth, the source and the result."""
    kernel, truth = viewer.add_image(disc(3), units="um"), viewer.add_image(SHARP, **PLACE)
    source = viewer.add_image(blurred(SHARP, disc(3), 0.01), **PLACE)
    widget.psf.value = kernel
    return truth, source, run()["sharp"][0]


def test_simulate_deblur_and_compare_take_three_clicks(viewer, dock, widget, checker, press):
    truth = viewer.add_image(1000 * SHARP, **PLACE)
    (source,) = press(dock("Simulate blur"))["simulated"]
    (sharp,) = press(widget)["sharp"]
    added = press(checker)

    (row,) = checker.scores.rows
    after, before = (compare(layer.data, truth.data) for layer in (sharp, source))
    assert row["PSNR (dB)"] == pytest.approx(after.psnr, abs=0.05)
    assert row["PSNR gain (dB)"] == pytest.approx(after.psnr - before.psnr, abs=0.05)
    assert row["PSNR gain (dB)"] > 3
    assert row["Kernel similarity"] > 0.95
    np.testing.assert_allclose(added["difference"][0].data, sharp.data - truth.data, atol=1e-3)
    for layer in added["difference"] + added["SSIM"] + added["curtain"]:
        np.testing.assert_allclose(layer.extent.world, truth.extent.world)
    assert [title.split(":")[0] for title in checker.plots.choice.choices] == [
        "Kernel",
        "Objective",
    ]
    assert row["PSNR gain (dB)"] > 4


@pytest.mark.usefixtures("levels")
def test_regions_and_levels_are_matched_in_the_world(viewer, widget, checker, press):
    truth = viewer.add_image(SHARP, **PLACE)
    source = viewer.add_image(blurred(SHARP, disc(3)), **PLACE)
    corners = [source.data_to_world(at) for at in [(20, 30), (20, 110), (100, 110), (100, 30)]]
    widget.regions.value = viewer.add_shapes([1000 * np.array(corners)], units="nm")
    widget.form.blur.value = "motion"
    added = press(widget)
    checker.truth.value, checker.layers.value = truth, [*added["sharp"], added["level"][-2]]
    checker.shapes.value = widget.regions.value
    press(checker)
    region, level = checker.scores.rows
    expected = compare(added["sharp"][0].data, SHARP[20:101, 30:111])
    assert region["PSNR (dB)"] == pytest.approx(expected.psnr, abs=0.01)
    assert level["PSNR gain (dB)"] > 0
    assert abs(level["Shift X (px)"]) < 1.5


def test_a_shape_limits_the_scores_through_a_volume(viewer, checker, press):
    stack = beads()
    image = blurred(stack, gaussian(1, 1, 1, size=5))
    image[:, 45:] = 0
    checker.truth.value, checker.layers.value = viewer.add_image(stack), [viewer.add_image(image)]
    checker.shapes.value = viewer.add_shapes([[(0, 0), (0, 60), (39, 60), (39, 0)]])
    assert press(checker)["SSIM"][0].data.shape == (24, 40, 61)
    expected = compare(image[:, :40, :61], stack[:, :40, :61])
    assert checker.scores.rows[0]["SSIM"] == pytest.approx(expected.ssim)


def test_the_slider_moves_the_curtain_and_a_second_look_adds_no_layers(
    viewer, checker, press, restored
):
    _, source, sharp = restored
    (curtain,) = press(checker)["curtain"]
    checker.evidence.slider.value = 0.25
    np.testing.assert_array_equal(curtain.data[:, :32], source.data[:, :32])
    np.testing.assert_array_equal(curtain.data[:, 33:], sharp.data[:, 33:])
    count = len(viewer.layers)
    press(checker)
    assert len(viewer.layers) == count


def test_without_a_truth_it_shows_the_residual_and_the_resolution(checker, press, restored):
    (residual,) = press(checker)["residual"]
    (row,) = checker.scores.rows
    assert row["Residual"] == "like noise"
    assert np.nanstd(residual.data) == pytest.approx(0.01, rel=0.15)
    assert 0.4 <= row["Resolution (µm)"] < row["Before (µm)"]
    assert "without adding real detail" in checker.status.message.value


def test_a_line_gives_widths_in_physical_units(viewer, checker, press):
    spots = [
        viewer.add_image(gaussian(w, w, size=61), scale=(0.1, 0.1), units="um") for w in (2, 4)
    ]
    checker.layers.value = spots
    checker.shapes.value = viewer.add_shapes([[(1, 1), (5, 5)]], shape_type="line", units="um")
    press(checker)
    widths = [row["FWHM (µm)"] for row in checker.scores.rows]
    assert widths == pytest.approx([0.942, 0.471], rel=0.01)
    assert len(checker.plots.figure.axes[0].lines) == 2


def test_the_table_and_plots_are_saved_and_plots_follow_the_theme(
    viewer, checker, press, restored, choose, tmp_path
):
    checker.truth.value, restored[2].name = restored[0], "=cmd"
    press(checker)
    choose(tmp_path / "a.csv")
    checker.scores.export_button.native.click()
    with open(tmp_path / "a.csv", encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert row["Layer"] == "'=cmd"
    assert float(row["SSIM"]) == checker.scores.rows[0]["SSIM"]
    choose(tmp_path / "a.png")
    greys = []
    for viewer.theme in ("dark", "light"):
        checker.plots.save_button.native.click()
        greys.append(np.median(io.imread(tmp_path / "a.png")[..., :3]))
    assert greys[0] < 80 < 180 < greys[1]


@pytest.mark.parametrize(
    ("truth", "place", "cause"),
    [(SHARP, {"translate": (500, 0)}, "t overlap"), (0 * SHARP, {}, "is constant")],
)
def test_bad_references_are_explained(viewer, checker, press, truth, place, cause):
    checker.truth.value, checker.layers.value = (
        viewer.add_image(truth, **place),
        [viewer.add_image(SHARP)],
    )
    assert press(checker) == {}
    assert cause in checker.status.message.value


@pytest.mark.parametrize("key", ["stack", "colour"])
def test_the_samples_gain_from_deblurring(viewer, widget, checker, press, key):
    viewer.open_sample("napari-prida", key)
    widget.picker.scope.value = "the volume" if key == "stack" else "the plane in view"
    press(widget)
    press(checker)
    (row,) = checker.scores.rows
    assert (row["PSNR gain (dB)"] > 2, row["Kernel similarity"] > 0.9) == (True, True), row
    checker.truth.value = None
    assert "residual" in press(checker)
