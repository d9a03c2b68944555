"""The networks that choose a plane's kernel, and the shading that they give it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from microscopes import psf_of
from scenes import disc, gaussian, hook, photograph, photons, psnr

from napari_prida import deblur, deconvolve
from napari_prida._estimate.networks import weights_of
from napari_prida._estimate.search.shading import SCALES, shaded
from napari_prida._model import kernels
from training.probes import plane_evidence

AMOUNTS = st.lists(st.floats(-0.6, 0.6), min_size=len(SCALES), max_size=len(SCALES))


def test_the_search_and_its_evidence_are_those_that_the_weights_were_trained_on():
    trained = weights_of("forecast")
    apart = (plane_evidence() - trained["example"]) / trained["scale"]
    assert np.abs(apart).max() < 0.15


@settings(derandomize=True, max_examples=40, deadline=None)
@given(AMOUNTS, st.integers(0, 7), st.integers(0, 7), st.integers(0, 99))
def test_any_kernel_stays_a_kernel(amounts, down, across, seed):
    kernel = np.random.default_rng(seed).random((2 * down + 1, 2 * across + 1)) ** 4
    before = (kernel := kernel / kernel.sum()).copy()
    changed = shaded(kernel, np.array(amounts))
    assert changed.min() >= 0
    assert changed.sum() == pytest.approx(1)
    assert all(size % 2 for size in changed.shape)
    assert np.array_equal(kernel, before)


@pytest.mark.parametrize("kernel", [disc(4), hook(), gaussian(1, 2)])
def test_no_shading_changes_nothing(kernel):
    same, changed = kernels.stacked([kernel, shaded(kernel, np.zeros(len(SCALES)))])
    np.testing.assert_allclose(changed, same, atol=2e-4 * same.max())


@pytest.mark.parametrize("amount", [-0.4, 0.4])
def test_the_contrast_changes_by_the_amount_where_the_kernel_passes_any(amount):
    kernel = gaussian(2, 2, size=21)
    ratio = np.divide(
        *(kernels.response(k, (100, 100))[0] for k in (shaded(kernel, [0, 0, amount]), kernel))
    )
    for place in 5, 10, 15:
        expected = np.exp(amount * np.expm1(-((place / 100 / SCALES[-1]) ** 2)))
        assert ratio[place] ** 0.5 == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("pixel", [0.08, 0.11])
@pytest.mark.parametrize("peak", [300, 10_000])
def test_a_lens_in_focus_is_not_taken_for_no_blur(pixel, peak):
    psf, sharp = psf_of(voxel=(pixel, pixel), side=30), photograph(200)
    image = photons(sharp, psf, peak)
    before, best = (psnr(one, sharp, 2) for one in (image, deconvolve(image, psf).image))
    assert psnr(deblur(image).image, sharp, 2) - before > 0.4 * (best - before)


@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_the_cameras_units_change_nothing(gain):
    image = photons(photograph(160), disc(3), 3000)
    one, other = deblur(image), deblur(gain * (image + 0.5))
    assert kernels.likeness(one.kernel, other.kernel) > 0.995
    assert one.verdict == other.verdict
