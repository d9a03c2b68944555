import dask.array as da
import numpy as np
import pytest
import tifffile
from microscopes import psf_of, spots
from scenes import LENS, VOXEL, beads, blurred, disc, gaussian, mosaic, recorded

from napari_prida import deconvolve, optical_psf
from napari_prida._cli.main import main
from napari_prida._pipeline import run as pipeline
from napari_prida._pipeline import tiles

PSF = gaussian(1.5, 1.5, 1.5, size=9)
STACK = blurred(beads((12, 64, 64), 20), PSF)
CHANNELS = np.stack([STACK, 2 * STACK[:, ::-1]])


@pytest.mark.parametrize(
    ("shape", "described", "axes"),
    [
        ((9, 32, 32), {}, "ZYX"),
        ((9, 2, 32, 32), {}, "ZCYX"),
        ((9, 32, 32), {"axis_labels": ("time", "y", "x")}, "TYX"),
        ((9, 32, 32), {"units": ("s", "um", "um")}, "TYX"),
        ((9, 7, 32, 32), {"metadata": {"axes": "CTYX"}}, "CTYX"),
    ],
)
def test_the_widget_shows_its_reading_of_the_axes(viewer, widget, shape, described, axes):
    viewer.add_image(np.zeros(shape), **described)
    assert widget.picker.axes.value == axes


@pytest.mark.parametrize(("scope", "psf"), [("the volume", PSF), ("every plane", PSF[4])])
def test_a_whole_stack_is_restored_with_corrected_axes(viewer, widget, run, scope, psf):
    kernel = viewer.add_image(psf)
    source = viewer.add_image(CHANNELS.swapaxes(0, 1), scale=(2, 1, 1, 1), axis_labels="tcyx")
    widget.psf.value, widget.picker.scope.value, widget.picker.axes.value = kernel, scope, "ZCYX"
    (sharp,) = run()["sharp"]
    expected = deconvolve(source.data, psf, axes="ZCYX", planes=psf.ndim == 2, voxel_size=(2, 1, 1))
    np.testing.assert_array_equal(sharp.data, expected.image)
    np.testing.assert_array_equal(sharp.extent.world, source.extent.world)


def test_a_shape_extends_through_a_blind_volume(viewer, widget, run):
    viewer.add_image(CHANNELS)
    widget.regions.value = viewer.add_shapes([[(8, 8), (8, 55), (55, 55), (55, 8)]])
    widget.picker.scope.value = "the volume"
    added = run()
    (sharp,), (kernel,) = added["sharp"], added["kernel"]
    assert sharp.data.shape == (2, 12, 48, 48)
    assert len(kernel.data) == 2
    assert (sharp.data != CHANNELS[..., 8:56, 8:56]).any(axis=(2, 3)).all()
    assert "Channel 1</b>" in widget.status.details.value


@pytest.mark.usefixtures("levels")
def test_each_level_of_a_stack_is_a_layer_that_lies_on_its_part(viewer, widget, run):
    source = viewer.add_image(recorded(spots(), psf_of("confocal"), 600)[0], scale=VOXEL)
    widget.picker.scope.value = "the volume"
    coarse, fine, *_ = levels = run()["level"]
    np.testing.assert_allclose([coarse.scale / (1, 2, 2), fine.scale], [VOXEL] * 2)
    for level in levels:
        peak = level.data_to_world(np.unravel_index(level.data.argmax(), level.data.shape))
        place = np.round(source.world_to_data(peak)).astype(int)
        assert source.data[(*place,)] > np.quantile(source.data, 0.99)


def test_the_layers_of_one_stack_are_fitted_to_one_lens(viewer, widget, run):
    stack = recorded(spots(), psf_of("confocal", spherical=0.5), 600)[0]
    layers = viewer.add_image(np.stack([stack, stack[:, ::-1] // 2]), channel_axis=0, scale=VOXEL)
    widget.picker.pick(layers)
    form, widget.picker.scope.value = widget.form, "the volume"
    form.optics.value, form.refine.value = "confocal", True
    form.na.value, form.wavelength.value, form.refractive_index.value = map(str, LENS)
    form.voxel_size.value = ",".join(map(str, VOXEL))
    first, second = (layer.metadata["prida"]["optics"] for layer in run()["sharp"])
    assert first["spherical"][0] == pytest.approx(0.5, abs=0.2)
    assert first == second


def test_wrong_axes_are_explained(viewer, widget, run):
    viewer.add_image(STACK)
    widget.picker.axes.value = "ZZX"
    assert run() == {}
    assert "'ZYX', for example" in widget.status.message.value


def test_optics_are_filled_in_from_the_file(viewer, widget, run, npe2pm, tmp_path):
    npe2pm.register("napari")
    sizes = {f"PhysicalSize{axis}": 0.1 for axis in "ZYX"}
    metadata = sizes | {"axes": "ZYX", "Channel": {"EmissionWavelength": [600]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=metadata)
    viewer.open(tmp_path / "a.ome.tif", plugin="napari")
    form = widget.form
    assert form.wavelength.native.placeholderText() == "600"
    form.optics.value, form.na.value, form.refractive_index.value = "widefield", "1.2", "1.33"
    widget.picker.scope.value = "the plane in view"
    (kernel,) = run()["kernel"]
    np.testing.assert_allclose(kernel.data[0], optical_psf((0.1, 0.1), 1.2, 600, 1.33), atol=1e-9)


def test_saved_settings_run_in_the_command_and_load_again(viewer, widget, run, choose, tmp_path):
    kernel = viewer.add_image(PSF.astype(np.float32))
    viewer.add_image(STACK)
    widget.psf.value, widget.picker.scope.value = kernel, "the volume"
    widget.form.regularization.value = "0.002"
    (sharp,) = run()["sharp"]
    choose(settings := tmp_path / "mes réglages.json")
    widget.save_button.native.click()

    tifffile.imwrite(source := tmp_path / "in.tif", STACK)
    output = tmp_path / "out.tif"
    assert main(["deblur", str(source), "-o", str(output), "--settings", str(settings)]) == 0
    np.testing.assert_array_equal(tifffile.imread(output), sharp.data)

    widget.psf.value, widget.picker.scope.value = None, "the plane in view"
    widget.form.regularization.value = ""
    widget.load_button.native.click()
    np.testing.assert_array_equal(run()["sharp"][0].data, sharp.data)


def test_a_huge_lazy_layer_gives_a_lazy_pyramid(viewer, widget, run, monkeypatch, qtbot):
    monkeypatch.setattr(tiles, "TILE", {2: 100**2})
    monkeypatch.setattr(pipeline, "LAZY_ABOVE", 1000)
    image, kernel = blurred(mosaic(256), disc(3)), viewer.add_image(disc(3))
    viewer.add_image(da.from_array(image, 64))
    widget.psf.value = kernel
    (sharp,) = run()["sharp"]
    assert isinstance(sharp.data[0], da.Array)
    np.testing.assert_array_equal(sharp.data[0], deconvolve(image, disc(3)).image)
    assert "Zoom in" in widget.status.message.value
    with qtbot.waitSignal(widget.runner.succeeded):
        widget.form.sharpness.value = 1
    np.testing.assert_array_equal(sharp.data[0], deconvolve(image, disc(3), sharpness=1).image)
