"""Noise that was resampled or compressed is not taken for detail."""

import io

import numpy as np
import pytest
from microscopes import even_cell, psf_of, spots
from PIL import Image
from scenes import fibres, gain, gaussian, mosaic, photograph, photons
from scipy import ndimage, signal

from napari_prida import deblur, deconvolve
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import measure_noise
from napari_prida._model.powers import Powers
from napari_prida._model.stopband import as_in_the_stopband


def shifted(image):
    return ndimage.shift(image, (0, 0.5, 0.5)[-image.ndim :], order=1, mode="nearest")


def compressed(image):
    Image.fromarray((200 * image).clip(0, 255).astype("u1")).save(file := io.BytesIO(), "jpeg")
    return np.asarray(Image.open(file)) / np.float32(200)


@pytest.mark.parametrize("change", [shifted, compressed])
@pytest.mark.parametrize("peak", [100, 1000])
def test_a_plane_whose_noise_was_smoothed_still_gains(change, peak):
    sharp, kernel = photograph(192), gaussian(1.8, 1.8)
    image = change(photons(sharp, kernel, peak))
    sharp = shifted(sharp) if change is shifted else sharp
    assert gain(deconvolve(image, kernel).image, image, sharp) > 1


@pytest.mark.parametrize("scene", [fibres, mosaic])
def test_a_dim_plane_that_was_resampled_has_its_noise_found_with_no_psf(scene):
    sharp = scene(160)
    light = 25 * ndimage.gaussian_filter(sharp, 1.8) + 1
    counts = np.random.default_rng(0).poisson(light)
    image, sharp = (ndimage.shift(1.0 * a, 0.4, mode="mirror") for a in (counts, 25 * sharp + 1))
    result = deblur(image)
    assert result.noise == pytest.approx(light.mean() ** 0.5, rel=0.25)
    assert gain(result.image, image, sharp) > 1


def test_a_registered_stack_gains_no_more_grain_than_the_recorded_one():
    cell, psf = even_cell((24, 80, 80)), psf_of("confocal", slices=15, side=24)
    counts = np.random.default_rng(0).poisson(200 * signal.fftconvolve(cell, psf, "same").clip(0))
    core = ndimage.binary_erosion(cell > 0.95, iterations=4)
    plain, registered = (deconvolve(one, psf).image for one in (counts, shifted(1.0 * counts)))
    assert registered[core].std() < 1.5 * plain[core].std()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scene", ["points", "stripes"])
def test_a_specimen_whose_power_does_not_fall_is_not_taken_for_noise(scene, seed):
    y, x = np.ogrid[:160, :160]
    stripes = photograph(160) * (1 + np.cos(0.3 * (seed + 1) * x + np.sin(y / 9)))
    sharp = spots((9, 160, 160), 0.005, seed)[4] if scene == "points" else stripes
    light = ndimage.convolve(sharp / sharp.max(), kernel := gaussian(1.5, 1.5))
    pixels = np.float32(np.random.default_rng(seed).poisson(2000 * light + 4) / 2000)
    noise = measure_noise(image := MaskedImage(pixels, np.ones(pixels.shape, bool), (1, 1)))
    assert as_in_the_stopband(image, noise, kernel, Powers.of(image, kernel)).mean == pytest.approx(
        np.var(pixels - light), rel=0.3
    )
