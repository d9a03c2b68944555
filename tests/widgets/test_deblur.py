import re
import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QPushButton
from scenes import blurred, disc, hook, mosaic, photograph, psnr

from napari_prida import deblur

IMAGE = blurred(photograph(), hook())
SQUARE = np.array([[20, 30], [20, 110], [100, 110], [100, 30]])
TRANSFORMS = {
    "scale": (0.5, 0.2),
    "translate": (40, -7),
    "rotate": 25,
    "shear": [0.2],
    "affine": [[0, 1.5, 3], [-1, 0.1, 8], [0, 0, 1]],
    "units": "um",
}


@pytest.fixture
def quick(widget):
    widget.form.kernel_size.value, widget.form.iterations.value = 11, 8


@pytest.fixture
def started(viewer, widget, qtbot):
    """A run that would take minutes, caught once it shows its kernel."""
    viewer.add_image(IMAGE)
    widget.form.preset.value, widget.form.iterations.value = "paper", 100_000
    widget.run_button.native.click()
    qtbot.waitUntil(
        lambda: widget.status.kernel_view.native.isVisibleTo(widget.native), timeout=60_000
    )


def wait_for_threads(qtbot):
    qtbot.waitUntil(lambda: QThreadPool.globalInstance().activeThreadCount() == 0)


def corners(layer):
    rows, columns = layer.data.shape[-2:]
    return [layer.data_to_world((y - 0.5, x - 0.5)) for y in (0, rows) for x in (0, columns)]


@pytest.mark.usefixtures("levels")
def test_the_sample_is_restored_with_its_kernel_and_pyramid(viewer, widget, run):
    truth, _, source = viewer.open_sample("napari-prida", "shake")
    source.colormap, source.contrast_limits = "green", (10, 200)
    added = run()

    (sharp,), (kernel,), (stack,) = added["sharp"], added["kernel"], added["level kernels"]
    before, after = (psnr(layer.data / 255, truth.data / 255, 3) for layer in (source, sharp))
    assert after > before + 3
    assert sharp.colormap.name == "green"
    assert sharp.contrast_limits[1] > 210
    assert sharp.metadata["prida"]["settings"]["preset"] == "auto"
    assert kernel.extent.world[0, 1] > source.extent.world[1, 1]
    assert np.ptp(kernel.extent.world, axis=0).max() > 50
    assert round(stack.data.shape[1] / stack.data.shape[0]) >= len(added["level"]) - 1 > 1
    assert not any(level.visible for level in added["level"])
    assert widget.image.value is source


def test_it_follows_the_active_image_layer(viewer, widget):
    first, second = viewer.add_image(IMAGE), viewer.add_image(IMAGE)
    assert widget.image.value is second
    viewer.layers.selection.active = first
    viewer.add_shapes()
    assert widget.image.value is first


@pytest.mark.usefixtures("quick")
@pytest.mark.usefixtures("levels")
def test_the_widget_and_the_function_agree_and_results_lie_on_their_source(viewer, run):
    source = viewer.add_image(IMAGE, **TRANSFORMS)
    added = run()
    expected = deblur(IMAGE, 11, iterations=8, voxel_size=source.scale)
    np.testing.assert_array_equal(added["sharp"][0].data, expected.image)
    for layer in added["sharp"] + added["level"]:
        np.testing.assert_allclose(corners(layer), corners(source), atol=1e-6)
        assert layer.units == source.units


@pytest.mark.parametrize(
    ("kind", "vertices", "area"),
    [("rectangle", SQUARE, 1), ("ellipse", SQUARE, np.pi / 4), ("polygon", SQUARE[:3], 0.5)],
)
@pytest.mark.usefixtures("quick")
def test_a_region_covers_its_box_and_changes_only_its_inside(
    viewer, widget, run, kind, vertices, area
):
    source = viewer.add_image(IMAGE, **TRANSFORMS)
    nanometres = [1000 * np.array(source.data_to_world(vertex)) for vertex in vertices]
    widget.regions.value = viewer.add_shapes([nanometres], shape_type=kind, units="nm")
    (sharp,) = run()["sharp"]

    top, left = np.round(source.world_to_data(sharp.data_to_world((0, 0))), 6)
    assert top % 1 == 0
    assert left % 1 == 0
    np.testing.assert_allclose([top, left, *sharp.data.shape], [20, 30, 81, 81], atol=2)
    change = sharp.data - IMAGE[int(top) :, int(left) :][tuple(map(slice, sharp.data.shape))]
    assert np.count_nonzero(change) / 81**2 == pytest.approx(area, abs=0.03)
    assert np.abs(change[0]).max() < 0.15 * np.abs(change).max()


@pytest.mark.usefixtures("quick")
def test_selected_shapes_or_all_get_a_kernel_each(viewer, widget, run):
    viewer.add_image(IMAGE)
    shapes = widget.regions.value = viewer.add_shapes([SQUARE // 2, SQUARE // 2 + 60])
    first, second = run()["kernel"]
    assert first.extent.world[1, 0] < second.extent.world[0, 0]
    shapes.selected_data = {1}
    assert [layer.name for layer in run()["sharp"]] == ["IMAGE region 2 sharp [1]"]


@pytest.mark.usefixtures("quick")
@pytest.mark.usefixtures("levels")
def test_a_second_run_keeps_results_and_replaces_the_pyramid(viewer, widget, run):
    source = viewer.add_image(IMAGE)
    first = run()
    first["level"][0].name = "mine"
    widget.levels.value = False
    second = run()
    below = [first["level"][0], *first["kernel"], *second["kernel"], *second["labels"]]
    assert list(viewer.layers) == [*below, source, *first["sharp"], *second["sharp"]]


@pytest.mark.usefixtures("quick")
def test_a_stack_is_restored_in_the_plane_in_view(viewer, widget, run):
    stack = np.stack([IMAGE.T, IMAGE[::-1], IMAGE, IMAGE.T])
    viewer.add_image(stack, scale=(3, 1, 1), translate=(10, 0, 0))
    viewer.dims.set_point(0, 16)
    widget.picker.scope.value = "the plane in view"
    (sharp,) = run()["sharp"]
    np.testing.assert_array_equal(sharp.data[0], deblur(IMAGE, 11, iterations=8).image)
    assert sharp.translate[0] == viewer.dims.point[-3] == 16


@pytest.mark.usefixtures("quick")
def test_a_lazy_pyramid_is_read_at_full_resolution_near_the_region_only(viewer, widget, run):
    read = set()

    def block(block_id=None):
        read.add(block_id)
        return IMAGE

    large = da.map_blocks(block, chunks=((128,) * 32,) * 2, meta=IMAGE[:0, :0])
    viewer.add_image([large, np.zeros((256, 256), np.float32)], contrast_limits=(0, 1))
    widget.regions.value = viewer.add_shapes([SQUARE + 128 - [0, 5]])
    read.clear()
    (sharp,) = run()["sharp"]
    assert sharp.data.shape == (81, 81)
    assert 0 < len(read) <= 9


@pytest.mark.usefixtures("quick")
def test_colour_stays_colour(viewer, run):
    source = viewer.add_image((np.dstack([IMAGE] * 3).clip(0, 1) * 255).astype(np.uint8))
    (sharp,) = run()["sharp"]
    assert sharp.rgb
    assert sharp.data.shape == source.data.shape
    assert sharp.data.dtype == np.uint8
    assert sharp.contrast_limits == [0, 255]


@pytest.mark.usefixtures("started")
def test_cancel_acts_at_once_and_run_works_again(viewer, widget, run, qtbot):
    widget.cancel_button.native.click()
    assert widget.run_button.enabled
    wait_for_threads(qtbot)
    assert len(viewer.layers) == 1
    widget.form.iterations.value = 2
    assert "sharp" in run()


@pytest.mark.usefixtures("started")
def test_deleting_the_layer_ends_the_run(viewer, widget, qtbot):
    viewer.layers.clear()
    wait_for_threads(qtbot)
    assert "was removed" in widget.status.message.value
    assert not viewer.layers


@pytest.mark.usefixtures("started")
def test_closing_the_viewer_ends_the_run(viewer, qtbot):
    viewer.close()
    wait_for_threads(qtbot)
    assert not viewer.layers


@pytest.mark.parametrize(
    ("shapes", "kind", "cause"),
    [
        ([], "polygon", "is empty"),
        ([SQUARE + 500], "rectangle", "Region 1 lies outside the image"),
        ([SQUARE[:2]], "line", "enclose no area"),
        ([SQUARE // 10], "rectangle", "Region 1: The kernel (11×11) is too large"),
    ],
)
@pytest.mark.usefixtures("quick")
def test_bad_regions_are_explained_and_run_works_again(viewer, widget, run, shapes, kind, cause):
    viewer.add_image(IMAGE)
    widget.regions.value = viewer.add_shapes(shapes, shape_type=kind)
    assert run() == {}
    assert cause in widget.status.message.value
    widget.regions.value = None
    assert "sharp" in run()


def test_no_layer_is_explained(widget, run):
    assert run() == {}
    assert "no image layer" in widget.status.message.value


def test_a_runtime_error_in_the_worker_reaches_the_widget(viewer, widget, run):
    class Unplugged(np.ndarray):
        def __getitem__(self, key):
            if threading.current_thread() is not threading.main_thread():
                raise RuntimeError("the disk is gone")
            return np.asarray(self)[key]

    viewer.add_image(IMAGE.view(Unplugged))
    assert run() == {}
    assert "the disk is gone" in widget.status.message.value


def test_the_widget_says_what_it_found_in_nanometres_and_adds_nothing_for_no_blur(
    viewer, widget, run
):
    viewer.add_image(blurred(mosaic(), disc(4)), scale=(0.1, 0.1), units="um")
    run()
    assert re.search(r"Sound.*Removed a defocus blur\.$", widget.status.message.value)
    assert re.search(r"FWHM (7[5-9]|8[0-4])\d × \d+ nm", widget.status.details.value)
    viewer.add_image(mosaic())
    assert run() == {}
    assert "No blur found" in widget.status.message.value


@pytest.mark.parametrize("refine", [False, True])
def test_a_regions_kernel_can_be_applied_to_the_whole_image(viewer, widget, run, refine):
    sharp = mosaic(200)
    source = viewer.add_image(blurred(sharp, hook()))
    widget.regions.value = viewer.add_shapes([SQUARE * 1.2])
    (kernel,) = run()["kernel"]
    widget.regions.value, widget.psf.value, widget.form.refine.value = None, kernel, refine
    (whole,) = run()["sharp"]
    assert psnr(whole.data, sharp, 1) > psnr(source.data, sharp, 1) + 4


def test_the_slider_redoes_only_the_restoration_in_place(viewer, widget, run, qtbot):
    viewer.add_image(blurred(photograph(), hook(), noise=0.01))
    (sharp,) = run()["sharp"]
    before, layers, stages = sharp.data, list(viewer.layers), set()
    widget.runner.progressed.connect(lambda event: stages.add(event.stage))
    widget.form.sharpness.value = 2
    qtbot.waitUntil(lambda: sharp.data is not before, timeout=20_000)
    assert list(viewer.layers) == layers
    assert stages <= {"Reading the image", "Restoring"}
    assert np.diff(sharp.data).std() > 1.05 * np.diff(before).std()
    np.testing.assert_array_equal(sharp.data, deblur(layers[-2].data, sharpness=2).image)


def test_a_whole_message_is_in_view_on_a_small_screen(viewer, widget, run, qtbot):
    viewer.window.resize(1366, 600)
    viewer.show()
    for button in widget.native.findChildren(QPushButton):
        if button.isCheckable():
            button.click()
    viewer.add_image(np.where(np.eye(40), np.nan, 1))
    run()
    qtbot.wait(50)
    label = widget.status.message.native
    assert label.visibleRegion().boundingRect().height() >= label.heightForWidth(label.width()) > 30
    assert not widget.run_button.native.visibleRegion().isEmpty()


def test_two_docked_widgets_share_the_height(viewer, widget, dock, qtbot):
    viewer.window.resize(1366, 768)
    viewer.show()
    qtbot.wait(50)
    batch = dock("Batch")
    qtbot.waitUntil(lambda: batch.native.height() > 0.8 * widget.native.height() > 200)
