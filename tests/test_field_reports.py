"""Faults that users report in other deconvolvers, through the functions, widget and command.

The GPU's is in backends/test_cuda.py, and those about layers' placement in widgets/test_deblur.py.
"""

import json
import re
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import blurred, disc, gain, gaussian, mosaic, photons
from scipy import ndimage

from napari_prida import deblur, deconvolve
from napari_prida._cli.main import main

PSF, SHARP = disc(3), mosaic(96)
IMAGE = blurred(SHARP, PSF)


def through_the_functions(image, psf, axes, size, _):
    try:
        result = (
            deblur(image, size, axes=axes, blur="optical")
            if psf is None
            else deconvolve(image, psf, axes=axes)
        )
    except ValueError as error:
        return SimpleNamespace(said=str(error))
    said = f"λ {result.regularization}, {result.width} wide. {result.warnings}"
    return SimpleNamespace(image=result.image, said=said)


def through_the_widget(image, psf, axes, size, fixture):
    viewer, widget = fixture("viewer"), fixture("widget")
    widget.psf.value = None if psf is None else viewer.add_image(psf)
    viewer.add_image(image, rgb="S" in axes)
    widget.form.blur.value, widget.form.kernel_size.value = "optical", size or ""
    widget.picker.axes.value = axes.replace("S", "")
    widget.picker.scope.value = "the volume" if "Z" in axes else "every plane"
    added = fixture("run")()
    said = widget.status.message.value + widget.status.details.value
    return SimpleNamespace(image=added and added["sharp"][0].data, said=said)


def through_the_command(image, psf, axes, size, fixture):
    folder = fixture("tmp_path")
    tifffile.imwrite(
        folder / "in.tif",
        np.asarray(image),
        photometric="rgb" if "S" in axes else "minisblack",
        metadata={"axes": axes},
    )
    options = ["--axes", axes, "--blur", "optical", "--kernel-size", size or "auto", "--overwrite"]
    if psf is not None:
        tifffile.imwrite(folder / "psf.tif", psf)
        options += ["--psf", folder / "psf.tif"]
    if main([*map(str, ["deblur", folder / "in.tif", "-o", folder / "out.tif", *options])]):
        return SimpleNamespace(said=fixture("capsys").readouterr().err)
    record = json.loads((folder / "out.prida.json").read_text())
    said = "λ {regularization}, {width} wide. ".format(**record["chosen"]) + str(record["warnings"])
    return SimpleNamespace(
        image=tifffile.imread(folder / "out.tif", squeeze=False).reshape(image.shape), said=said
    )


@pytest.fixture(params=[through_the_functions, through_the_widget, through_the_command])
def restore(request, capsys):
    def restore(image, psf=None, axes="YX", size=None):
        return request.param(image, psf, axes, size, request.getfixturevalue)

    return restore


def test_empty_areas_and_missing_pixels_spread_nothing(restore):
    half, holed = IMAGE * (np.arange(96) < 48), IMAGE.copy()
    holed[40, 40] = np.nan
    assert np.isfinite(restore(half).image).all()
    assert not restore(0 * IMAGE, PSF).image.any()
    outcome = restore(holed)
    np.testing.assert_array_equal(np.isnan(outcome.image), np.isnan(holed))
    assert "1 pixels are not finite" in outcome.said


def test_a_constant_image_comes_back_constant(restore):
    np.testing.assert_allclose(restore(np.full((64, 64), 700.0), PSF).image, 700, rtol=1e-5)


def test_the_shape_is_kept(restore):
    for rows, columns in (45, 45), (97, 131), (64, 50):
        assert restore(np.tile(IMAGE, (2, 2))[:rows, :columns], PSF).image.shape == (rows, columns)


def test_colour_is_restored_and_alpha_is_untouched(restore):
    image = (255 * np.dstack([IMAGE, IMAGE.T, 1 - IMAGE, SHARP])).astype(np.uint8)
    for count in (3, 4):
        restored = restore(image[..., :count], axes="YXS").image
        assert gain(restored[..., 1] / 255, IMAGE.T, SHARP.T) > 2
        np.testing.assert_array_equal(restored[..., 3:], image[..., 3:count])


def test_counts_stay_counts_and_frames_keep_their_ratio(restore):
    counts = (100 + 4000 * IMAGE).astype(np.uint16)
    first, second = restore(np.stack([counts, 2 * counts]), axes="TYX").image
    assert first.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert second.mean() / first.mean() == pytest.approx(2, rel=0.002)
    assert first.std() > counts.std()


def test_a_kernel_as_large_as_the_data_is_refused_with_the_sizes(restore):
    said = restore(IMAGE[:16, :16], size=31).said
    assert [size in said for size in ("31×31", "16×16", "15×15")] == [True] * 3


def test_lazy_input_gives_the_same_result(restore):
    lazy = restore(da.from_array(IMAGE, 40), PSF).image
    np.testing.assert_array_equal(lazy, deconvolve(IMAGE, PSF).image)


def test_a_bright_disc_has_no_rim_and_no_negative_counts(restore):
    image = photons(1.0 * (np.hypot(*np.mgrid[-48:48, -48:48]) < 20), PSF, 5000)
    for psf in (PSF, None):
        restored = restore(image, psf).image
        assert 0 <= restored.min() < restored.max() < 1.1


def test_axes_decide_and_those_of_length_one_are_harmless(restore):
    plane = IMAGE[:64, :64]
    expected = deconvolve(plane, PSF).image
    np.testing.assert_array_equal(restore(plane[None, None], PSF, "CZYX").image[0, 0], expected)
    restored = restore(np.broadcast_to(plane, (2, 5, 64, 64)), PSF, "CTYX").image
    np.testing.assert_array_equal(restored[1, 4], expected)


def test_the_size_and_lambda_are_chosen_and_shown(restore):
    said = restore(IMAGE).said
    assert re.search(r"(λ |Smoothing</i><td>)0\.0", said)
    assert re.search(r"3\.[89].* wide|FWHM [56]\.\d × [56]\.\d pixels", said)


def test_beads_stay_in_place_under_an_even_sized_psf(restore):
    spots = np.zeros((96, 96))
    spots[12::24, 14::24] = 20
    image = blurred(spots, gaussian(2, 2))
    for psf in (gaussian(2, 2, size=20), None):
        cell = restore(image, psf).image[24:48, 26:50].clip(0.02) - 0.02
        assert ndimage.center_of_mass(cell) == pytest.approx((12, 12), abs=0.2)


def test_a_region_through_a_bright_object_has_no_seam():
    mask = np.broadcast_to(np.arange(96) < 50, (96, 96))
    part, whole = (deconvolve(IMAGE, PSF, mask=one).image for one in (mask, None))
    assert np.abs(part - whole)[:, :43].max() < 0.03
    assert np.abs(part - IMAGE)[:, 49].max() < 0.1 * np.abs(whole - IMAGE)[:, 49].max()
    assert np.abs(part - SHARP)[:, 43:].max() <= np.abs(IMAGE - SHARP)[:, 43:].max()
