"""What the defaults promise, on small generated cases."""

import numpy as np
import pytest
from scenes import (
    blurred,
    disc,
    fibres,
    gaussian,
    likeness,
    mosaic,
    photograph,
    photons,
    psnr,
)
from scipy import ndimage
from skimage import data

from napari_prida import deblur
from napari_prida._simulation import shake_kernel


@pytest.mark.parametrize(
    ("kernel", "blur"),
    [(disc(4), "defocus"), (gaussian(1.2, 2.8), "astigmatic"), (shake_kernel(15, 2), "free-form")],
)
@pytest.mark.parametrize("scene", [fibres, mosaic])
def test_a_blur_is_found_untold_and_removed(scene, kernel, blur):
    sharp = scene(160)
    image = photons(sharp, kernel, 3000)
    result = deblur(image)
    assert likeness(result.kernel, kernel) > 0.8
    assert psnr(result.image, sharp, 1) > psnr(image, sharp, 1) + 2
    assert result.blur in (blur, "free-form")
    if (scene, blur) != (fibres, "astigmatic"):  # softened fibres may be thick ones: a fair doubt
        assert not [warning for warning in result.warnings if "hot" not in warning]
    assert result.image.min() >= 0
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.01)


@pytest.mark.parametrize(
    "sharp",
    [photograph(200), fibres(), mosaic(), data.brick()[::2, ::2], data.checkerboard()],
    ids=["photograph", "fibres", "mosaic", "parallel lines", "checkerboard"],
)
def test_a_sharp_image_is_left_alone(sharp):
    result = deblur(sharp)
    np.testing.assert_array_equal(result.image, sharp)
    assert result.blur == "none"
    assert result.kernel.tolist() == [[1]]
    assert result.warnings[0].startswith("No blur found")


@pytest.mark.parametrize("ramp", [0, 0.01])
def test_noise_alone_has_too_little_structure(ramp):
    image = np.random.default_rng(0).normal(100, 5, (96, 96)) + ramp * np.arange(96)
    assert "too little structure" in deblur(image).warnings[0]


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_the_noise_and_the_width_are_reported_in_the_users_units(noise):
    result = deblur(1000 * blurred(mosaic(160), gaussian(2, 2), noise))
    assert result.noise == pytest.approx(1000 * noise, rel=0.15)
    assert result.width == pytest.approx((2 * 2.355,) * 2, rel=0.2)


def test_noise_smoothed_by_interpolation_is_not_taken_for_detail():
    image = ndimage.zoom(photons(fibres(), gaussian(1.3, 1.3), 500), 3)
    assert deblur(image).width == pytest.approx((3 * 1.4 * 2.355,) * 2, rel=0.25)


def test_a_kernel_that_presses_on_its_border_is_reported():
    assert "presses on its border" in deblur(blurred(mosaic(), disc(6)), 9).warnings[0]


def test_beads_stay_where_they_were():
    image = np.zeros((160, 160), np.float32)
    places = np.mgrid[20:150:30, 20:150:30].reshape(2, -1).T + np.random.default_rng(0).integers(
        -5, 5, (25, 2)
    )
    image[tuple(places.T)] = 1
    result = deblur(photons(image, gaussian(2, 2), 100_000))
    assert result.image.max() > 3 * gaussian(2, 2).max()
    for y, x in places:
        centre = ndimage.center_of_mass(result.image[y - 6 : y + 7, x - 6 : x + 7])
        assert centre == pytest.approx((6, 6), abs=0.5)


def test_hot_and_saturated_pixels_do_not_steer_the_kernel():
    image = photons(fibres(), disc(4), 20_000)
    top = np.quantile(image, 0.97)
    flawed = np.minimum(image, top)
    flawed[tuple(np.random.default_rng(0).integers(0, 160, (2, 30)))] = top
    result = deblur(flawed)
    assert likeness(result.kernel, disc(4)) > 0.95
    assert [w for w in result.warnings if "saturated" in w]
    assert [w for w in result.warnings if "hot" in w]


def test_the_blur_type_limits_the_search():
    image = blurred(mosaic(), disc(4))
    assert deblur(image, blur="motion").blur == "free-form"
    assert len(deblur(image, blur="optical").levels) == 1


def test_a_psf_that_is_too_narrow_is_refined():
    result = deblur(blurred(mosaic(), gaussian(2, 2)), psf=gaussian(1.4, 1.4))
    assert result.width == pytest.approx((2 * 2.355,) * 2, rel=0.15)
