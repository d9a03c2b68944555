import numpy as np
import pytest
from scenes import blurred, disc, gaussian, mosaic, psnr

from napari_prida import deconvolve

SHARP, KERNEL = mosaic(96), gaussian(2, 2)
IMAGE = blurred(SHARP, KERNEL)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "psf",
    [
        (1e6 * KERNEL).astype(np.uint16),
        gaussian(2, 2, size=20),
        np.pad(KERNEL, ((0, 30), (11, 2))),
        1e5 * KERNEL + 100,
        RNG.poisson(1e5 * np.pad(KERNEL, ((25, 18), (9, 34))) + 100).astype(np.uint16),
        1e5 * np.pad(KERNEL, 20) + RNG.normal(0, 10, (61, 61)),
        np.pad(KERNEL, 100),
        gaussian(3, 2, 2),
    ],
    ids=["counts", "even", "off centre", "offset", "bead", "subtracted", "huge frame", "stack"],
)
def test_a_psf_works_however_it_was_measured(psf):
    result, ideal = deconvolve(IMAGE, psf), deconvolve(IMAGE, KERNEL)
    assert psnr(result.image, SHARP) > psnr(ideal.image, SHARP) - 0.4
    assert result.kernel.sum() == pytest.approx(1)


@pytest.mark.parametrize("psf", [np.ones((7, 7)), gaussian(4, 4, size=9), disc(5)])
def test_a_computed_psf_keeps_its_tails(psf):
    assert deconvolve(IMAGE, psf).kernel.max() == pytest.approx(psf.max() / psf.sum())


def test_each_channel_may_have_its_own_psf():
    kernels = np.stack([KERNEL, disc(3)])
    image = np.stack([blurred(SHARP, kernel) for kernel in kernels])
    result = deconvolve(image, kernels, axes="CYX")
    np.testing.assert_array_equal(result.image[1], deconvolve(image[1], disc(3)).image)


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((9, 9)), "no light"),
        (-KERNEL, "no light"),
        (RNG.normal(100, 5, (31, 31)), "no light"),
        (KERNEL * np.nan, "not finite"),
        (np.ones(5), "spatial axes"),
        (np.ones((301, 301)), "further than the image"),
    ],
)
def test_a_useless_psf_is_refused(psf, cause):
    with pytest.raises(ValueError, match=cause):
        deconvolve(IMAGE, psf)
