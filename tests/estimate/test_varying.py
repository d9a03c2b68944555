import numpy as np
import pytest
from microscopes import psf_of
from scenes import bead_field, blurred, disc, fibres, gain, gaussian, mosaic, photons
from scipy import ndimage, signal

from napari_prida import Optics, deblur, deconvolve, measure_psf, optical_psf
from napari_prida._model.image import MaskedImage
from napari_prida._model.kernels import widths
from napari_prida._model.spectrum import Spectrum
from napari_prida._pipeline import tiles

SIDE = 320
SHARP = mosaic(SIDE)


def across(sharp, kernels):
    """The light of each column spreads by a kernel between those of the left and the right."""
    places = np.linspace(0, len(kernels) - 1, sharp.shape[-1])
    shares = (np.clip(1 - np.abs(places - number), 0, 1) for number in range(len(kernels)))
    light = sum(
        ndimage.convolve(sharp * share, one) for share, one in zip(shares, kernels, strict=True)
    )
    return photons(light.astype(np.float32), np.ones((1, 1)), 3000)


@pytest.fixture(scope="module")
def tilted():
    image = across(SHARP, [disc(max(radius, 0.5)) for radius in np.linspace(-1.5, 6, 16)])
    return image, deblur(image, varying=True, blur="optical")


def test_a_tilt_is_followed_with_no_seams_and_the_part_in_focus_stays(tilted):
    image, result = tilted
    assert gain(result.image, image, SHARP) > 2.5
    for column, radius in (160, 2.25), (300, 5.5):
        assert widths(result.kernel_at((40, column))) == pytest.approx(
            widths(disc(radius)), rel=0.2
        )
    np.testing.assert_allclose(result.kernel_at((159.5, 159.5)), result.kernel, atol=1e-6)
    assert np.mean(np.abs(result.image - image)[:, :30] > 0.01) < 1e-3
    assert np.abs(ndimage.gaussian_filter(result.image - SHARP, 8)).max() < 0.015
    assert gain(result.image, image, SHARP) > 3


def test_one_kernel_says_that_the_blur_varies(tilted):
    result = deblur(tilted[0], blur="optical")
    assert "varying=True" in result.reason
    assert result.kernel_at((0, 0)) is result.kernel


def test_tiles_and_a_mask_keep_each_kernel_in_its_place(tilted, monkeypatch):
    image, whole = tilted
    monkeypatch.setattr(tiles, "TILE", {2: 200**2})
    wider, mask = np.pad(image, ((0, 0), (120, 0)), "reflect"), np.zeros((SIDE, SIDE + 120), bool)
    mask[:, 200:] = True
    result = deblur(wider, mask=mask, varying=True, blur="optical")
    assert widths(result.kernel_at((40, 420))) == pytest.approx(
        widths(whole.kernel_at((40, 300))), rel=0.1
    )
    assert gain(result.image[:, 220:], image[:, 100:], SHARP[:, 100:]) > 3


def test_an_even_blur_keeps_its_one_kernel():
    image = photons(SHARP[:200, :200], disc(4), 3000)
    result = deblur(image, varying=True, blur="optical")
    np.testing.assert_array_equal(result.image, deblur(image, blur="optical").image)
    assert "hardly changes" in result.notes[0]


def test_beads_all_over_the_field_give_each_part_its_psf():
    kernels = [gaussian(width, width) for width in (1.2, 2.0, 2.8)]
    points = np.zeros((SIDE, SIDE))
    points[16::32, 16::32] = 10
    beads, sharp = across(points + 0.05, kernels), fibres(SIDE)
    image, psf = across(sharp, kernels), measure_psf(beads)
    result = deconvolve(image, psf, varying=True)
    assert gain(result.image, image, sharp) > gain(deconvolve(image, psf).image, image, sharp) + 0.7
    assert widths(result.kernel_at((160, 290)))[0] > 1.6 * widths(result.kernel_at((160, 30)))[0]
    np.testing.assert_array_equal(deconvolve(image, beads, varying=True).image, result.image)


def test_a_psf_follows_the_depth():
    voxel, lens = (0.25, 0.08, 0.08), (1.4, 520, 1.518)
    points = 1.0 * (np.random.default_rng(0).random((48, 56, 56)) > 0.998)
    light = sum(
        signal.fftconvolve(
            points * np.clip(1 - np.abs(np.arange(48) - z) / 12, 0, 1)[:, None, None],
            psf_of("confocal", lens=lens, voxel=voxel, mismatch=(1.42, z / 4), slices=21, side=20),
            "same",
        )
        for z in range(0, 49, 12)
    )
    stack = np.random.default_rng(0).poisson(light.clip(0) * 20_000 + 2)
    result = deblur(stack, voxel_size=voxel, optics=Optics("confocal", *lens), varying=True)
    shallow, deep = (widths(result.kernel_at((z, 0, 0)))[0] for z in (2, 45))
    assert deep > 1.5 * shallow
    assert result.optics.specimen_index < 1.47  # a stack shows only about how far it is off
    assert np.corrcoef(result.image.ravel(), points.ravel())[0, 1] > 0.55


def test_a_thin_slab_shows_the_spectrum_that_is_expected_of_a_deep_cone():
    cone = optical_psf(
        (0.2, 0.08, 0.08), 1.4, 520, 1.518, specimen_index=1.37, depth=8, shape=(39, 31, 31)
    )
    specimen = np.random.default_rng(0).normal(size=(58, 190, 190))
    slab = signal.fftconvolve(specimen, cone, "valid").astype(np.float32)
    spectrum = Spectrum(MaskedImage(slab, np.ones(slab.shape, bool), (2.5, 1, 1)))
    passed = (spectrum.lateral > 0.05) & (spectrum.radius < 0.3)
    smeared, plain = (
        np.log(spectrum.power / response(cone))[passed].std()
        for response in (spectrum.slab_response, spectrum.response)
    )
    assert smeared < 0.6 * plain


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: deblur(SHARP, varying=True, preset="paper"), "one kernel"),
        (
            lambda: deconvolve(SHARP, bead_field(gaussian(2, 2), [(60, 60)]), varying=True),
            "12 usable",
        ),
        (
            lambda: deconvolve(blurred(mosaic(), disc(2)), disc(2)).kernel_at((1, 2, 3)),
            "each of YX",
        ),
    ],
)
def test_what_cannot_be_done_is_explained(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
