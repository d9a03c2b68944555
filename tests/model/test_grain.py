"""The grain is the specimen's, whatever the blur, the exposure and the unit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import disc, gaussian
from scipy import ndimage, signal

from napari_prida._model.grain import USUAL, Grain, grain_of, skew_of
from napari_prida._model.image import MaskedImage
from napari_prida._model.powers import Powers


def grain(pixels, kernel):
    image = MaskedImage(np.float32(pixels), np.ones(pixels.shape, bool), (1.0,) * pixels.ndim)
    return grain_of(image, Powers.of(image, np.float32(kernel)))


def molecules(kernel, width=0.0, seed=0, peak=2000):
    rng, shape = np.random.default_rng(seed), (16, 96, 96) if kernel.ndim == 3 else (300, 300)
    scene = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 0.004), width)
    light = signal.fftconvolve(scene, kernel, "same").clip(0)
    return rng.poisson(peak * light / light.max() + 20)


@pytest.mark.parametrize("kernel", [gaussian(1.2, 1.2), disc(3), gaussian(2, 1.2, 1.2)])
def test_points_have_as_much_fine_detail_as_coarse_and_blobs_less(kernel):
    points, blobs = (grain(molecules(kernel, width), kernel) for width in (0, 1.5))
    assert np.add(points[:2], USUAL) == pytest.approx((0, 0), abs=0.4)
    assert blobs.softness > points.softness + 1.5


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_only_the_skew_tells_holes_from_peaks_and_the_unit_changes_nothing(seed, scale):
    image = molecules(kernel := gaussian(1.5, 1.5), 0.7, seed)
    peaks, holes = grain(image, kernel), grain(scale * (5000 - image), kernel)
    assert peaks.skew > 0.5
    assert holes == pytest.approx((*peaks[:2], -peaks.skew), abs=0.02)


def test_a_transposed_image_has_the_same_grain():
    image = molecules(kernel := gaussian(1, 2), 0.7)[:, :200]
    assert grain(image.T, kernel.T) == pytest.approx(grain(image, kernel), abs=0.01)


def test_saturated_peaks_are_still_peaks():
    pixels = np.float32(molecules(gaussian(1.5, 1.5), 0.7))
    over = pixels > np.quantile(pixels, 0.95)
    clipped = MaskedImage(pixels.clip(None, pixels[over].min()), ~over, (1.0, 1.0), saturated=over)
    assert skew_of(clipped) > 0.3 > skew_of(replace(clipped, saturated=None))


def test_noise_that_was_resampled_does_not_pass_for_points():
    image = molecules(kernel := gaussian(2, 2), 2, peak=30) * 1.0
    assert grain(ndimage.shift(image, 0.5, order=1, mode="mirror"), kernel).softness > 0


def test_an_even_image_has_the_usual_grain():
    assert grain(np.ones((64, 64)), disc(2)) == Grain()
