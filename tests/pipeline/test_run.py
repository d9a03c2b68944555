import numpy as np
import pytest
from scenes import blurred, disc, mosaic

from napari_prida import deblur

IMAGE = blurred(mosaic(64), disc(2.4))


@pytest.fixture(params=["auto", "paper"])
def quick(request):
    def quick(image, kernel_size=5, **options):
        return deblur(image, kernel_size, preset=request.param, iterations=5, **options)

    return quick


@pytest.mark.parametrize(
    ("shape", "axes", "kernel_shape"),
    [
        ((45, 45), None, (5, 5)),
        ((32, 51, 3), None, (5, 5)),
        ((9, 32, 40), None, (5, 5, 5)),
        ((2, 5, 32, 32), "CZYX", (2, 5, 5, 5)),
        ((1, 1, 32, 32), "CZYX", (1, 1, 5, 5)),
        ((32, 2, 30, 3), "YTXC", (3, 5, 5)),
    ],
)
def test_the_result_has_the_inputs_shape_and_the_input_is_untouched(
    quick, shape, axes, kernel_shape
):
    image = np.resize(IMAGE, shape)
    image.flags.writeable = False
    result = quick(image, axes=axes)
    assert result.image.shape == shape
    assert result.image.dtype == np.float32
    assert result.kernel.shape == kernel_shape
    assert result.kernel.min() >= 0
    assert result.kernel.sum() == pytest.approx(kernel_shape[0] if "C" in (axes or "") else 1)


def test_the_order_of_axes_does_not_matter(quick):
    straight, turned = quick(IMAGE, (5, 7)), quick(IMAGE.T, (7, 5), axes="XY")
    np.testing.assert_array_equal(turned.image.T, straight.image)
    np.testing.assert_array_equal(turned.kernel.T, straight.kernel)


def test_the_result_is_in_the_inputs_units(quick):
    counts = (100 + 4000 * IMAGE.clip(0)).astype(">u2")
    assert quick(counts).image.mean() == pytest.approx(counts.mean(), rel=0.01)


def test_alpha_is_untouched(quick):
    image = (np.dstack([IMAGE, IMAGE, IMAGE, IMAGE.T]).clip(0, 1) * 255).astype(np.uint8)
    result = quick(image)
    np.testing.assert_array_equal(result.image[..., 3], image[..., 3])
    assert (result.image[..., :3] != image[..., :3]).any()


@pytest.mark.parametrize("value", [0.0, 0.4, 1000.0])
def test_a_constant_image_comes_back_constant(quick, value):
    np.testing.assert_allclose(quick(np.full((40, 40), value)).image, value, rtol=1e-6)


def test_missing_pixels_are_kept_and_counted(quick):
    image = IMAGE.copy()
    image[20, 20], image[3, 40] = np.nan, np.inf
    result = quick(image)
    np.testing.assert_array_equal(np.isfinite(result.image), np.isfinite(image))
    assert any(warning.startswith("2 pixels") for warning in result.warnings)


def test_outside_the_mask_nothing_changes(quick):
    mask = np.zeros(IMAGE.shape, bool)
    mask[10:50, 5:45] = True
    changed = quick(IMAGE, mask=mask).image != IMAGE
    assert changed[mask].mean() > 0.9
    assert not changed[~mask].any()


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"image": IMAGE[:16, :16], "kernel_size": 31}, ValueError, "31×31.*16×16.*15×15"),
        ({"image": IMAGE[0]}, ValueError, "rows and columns"),
        ({"image": IMAGE[:0]}, ValueError, "empty"),
        ({"image": IMAGE[None, None]}, ValueError, "`axes`"),
        ({"image": IMAGE * 1j}, TypeError, "real numbers"),
        ({"axes": "ZYX"}, ValueError, "one letter for each"),
        ({"axes": "YY"}, ValueError, "at most once"),
        ({"kernel_size": 0}, ValueError, "at least 1"),
        ({"kernel_size": 5.5}, TypeError, "whole number"),
        ({"kernel_size": (3, 3, 3)}, ValueError, "one for each"),
        ({"regularization": np.nan}, ValueError, "finite"),
        ({"preset": "fast"}, ValueError, "'auto', 'paper'"),
        ({"mask": np.zeros((64, 64))}, ValueError, "mask is empty"),
        ({"mask": np.ones((5, 5))}, ValueError, r"\(64, 64\)"),
    ],
)
def test_bad_arguments_are_explained(options, error, cause):
    with pytest.raises(error, match=cause):
        deblur(**{"image": IMAGE, **options})
