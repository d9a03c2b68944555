"""The measures that need no ground truth."""

import numpy as np
import pytest
from scenes import disc, fibres, gaussian, mosaic, photograph, photons
from scipy import fft
from skimage.restoration import denoise_tv_chambolle

from napari_prida import deconvolve
from napari_prida._metrics.profiles import Profile
from napari_prida._metrics.residual import residual_of
from napari_prida._metrics.resolution import as_noisy, resolution


@pytest.mark.parametrize("scene", [photograph, mosaic, fibres])
@pytest.mark.parametrize(("used", "verdict"), [(disc(3), True), (gaussian(3, 3), False)])
def test_the_residual_tells_the_right_kernel_from_a_wide_gaussian(scene, used, verdict):
    image = photons(scene(), disc(3), 3000)
    result = deconvolve(image, used)
    assert residual_of(result.image, image, result.kernel, image > -1).like_noise == verdict


@pytest.mark.parametrize("period", [3, 5, 10])
def test_resolution_finds_a_known_cut_off(period):
    rng = np.random.default_rng(0)
    passed = np.hypot(fft.fftfreq(256)[:, None], fft.rfftfreq(256)) < 1 / period
    image = fft.irfft2(fft.rfft2(rng.normal(size=(256, 256))) * passed)
    assert resolution(image + rng.normal(0, 0.03, image.shape)) == pytest.approx(period, rel=0.1)


def test_noise_alone_has_no_resolution():
    assert np.isnan(resolution(np.random.default_rng(0).normal(size=(256, 256))))


def test_a_width_is_measured_above_the_background_and_only_for_a_whole_peak():
    at, peak = np.arange(41) / 2, gaussian(4, size=41) + 5
    assert Profile("", at, peak).width == pytest.approx(2.355 * 2, rel=0.01)
    assert np.isnan(Profile("", at[:22], peak[:22]).width)


def test_denoising_alone_gains_no_resolution():
    image = photons(photograph(256), gaussian(2, 2))
    smoothed = denoise_tv_chambolle(image, 0.03)
    assert resolution(as_noisy(smoothed, image)) > 0.85 * resolution(image)
