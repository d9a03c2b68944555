import numpy as np
import pytest
from scenes import blurred, hook, likeness, mosaic, photograph, psnr
from skimage import transform

from napari_prida import deblur
from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._estimate.paper.pyramid import Scale, pyramid
from napari_prida._estimate.paper.resampling import resize


def test_the_pyramid_has_the_authors_sizes():
    scales = pyramid(Scale((255, 255), (19, 19), 6e-4))[::-1]
    assert [s.kernel_shape[0] for s in scales] == list(range(19, 2, -2))
    assert [s.shape[0] for s in scales] == [255, 227, 199, 171, 145, 119, 93, 65, 39]
    assert scales[-1].regularization == pytest.approx(6e-4 * 1.9**8)


def test_a_rectangular_kernels_short_axis_stops_shrinking():
    assert pyramid(Scale((40, 90), (3, 9), 6e-4))[0].shape[0] == 40


@pytest.mark.parametrize("shape", [(7, 30), (23, 5)])
def test_resizing_is_bilinear_with_repeated_edges(shape):
    image = np.random.default_rng(0).random((12, 13))
    expected = transform.resize(image, shape, order=1, mode="edge", anti_aliasing=False)
    np.testing.assert_allclose(resize(CpuBackend(), image, shape), expected)


@pytest.mark.parametrize(
    "options", [{"preset": "paper"}, {"preset": "paper", "tv": "anisotropic"}, {"preset": "auto"}]
)
def test_an_asymmetric_kernel_is_found_the_right_way_round(options):
    sharp, kernel = mosaic(), hook()
    image = blurred(sharp, kernel).clip(0, 1)
    result = deblur(image, 11, **options)
    wrong_ways = kernel[::-1, ::-1], kernel[::-1], kernel[:, ::-1], kernel.T
    assert likeness(result.kernel, kernel) > 0.8
    assert likeness(result.kernel, kernel) > max(likeness(result.kernel, k) for k in wrong_ways)
    assert psnr(result.image, sharp, 2) > psnr(image, sharp, 2) + 3


def test_levels_run_from_coarse_to_fine_and_the_objective_falls():
    result = deblur(blurred(photograph(64), hook()), (5, 9), preset="paper", iterations=60)
    assert [level.kernel.shape for level in result.levels] == [(3, 3), (3, 5), (3, 7), (5, 9)]
    assert result.levels[-1].image.shape == (64, 64)
    assert all(level.objective[-1] < level.objective[0] for level in result.levels)


def test_bytes_are_divided_by_255():
    image = (blurred(photograph(48), hook()).clip(0.2, 0.8) * 255).astype(np.uint8)
    as_bytes, as_floats = (deblur(a, 5, preset="paper", iterations=9) for a in (image, image / 255))
    np.testing.assert_allclose(as_bytes.image / 255, as_floats.image, atol=1e-4)
