import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import beads, blurred, disc, fibres, gaussian, hook, photograph
from scipy import ndimage
from skimage import data, metrics

from napari_prida import compare
from napari_prida._metrics.scores import kernel_similarity
from napari_prida._metrics.table import save_csv

SHARP = photograph()


@pytest.mark.parametrize(
    ("reference", "kernel", "colour"),
    [
        (SHARP, disc(1), None),
        (SHARP, disc(4), None),
        (fibres(), gaussian(2, 2), None),
        (data.astronaut()[:128, 150:278] / 255, disc(2)[..., None], -1),
        (beads(), gaussian(1, 1, 1, size=5), None),
    ],
)
def test_with_nothing_shifted_the_scores_are_scikit_images(reference, kernel, colour):
    image, peak = blurred(reference, kernel, noise=0.02), np.ptp(reference)
    found = compare(image, reference)
    assert not any(found.shift)
    expected = (
        metrics.peak_signal_noise_ratio(reference, image, data_range=peak),
        metrics.structural_similarity(reference, image, data_range=peak, channel_axis=colour),
        metrics.normalized_root_mse(reference, image),
    )
    assert (found.psnr, found.ssim, found.nrmse) == pytest.approx(expected, rel=1e-4)


@given(st.floats(-12, 12), st.floats(-12, 12), st.sampled_from([0, 0.03]))
def test_a_known_shift_is_found_to_a_tenth_of_a_pixel(rows, columns, noise):
    image = blurred(ndimage.shift(SHARP, (rows, columns), mode="nearest"), disc(1.5), noise)
    assert compare(3 * image + 1, SHARP).shift == pytest.approx((-rows, -columns), abs=0.1)


def test_a_volumes_shift_is_given_in_its_own_axis_order():
    stack = ndimage.gaussian_filter(beads(), 1).transpose(1, 0, 2)
    found = compare(ndimage.shift(stack, (2.3, -1.5, 0.4)), stack, axes="YZX")
    assert found.shift == pytest.approx((-2.3, 1.5, -0.4), abs=0.1)
    assert found.psnr > 35


def test_aligning_does_not_flatter_a_noisy_image():
    smooth = ndimage.gaussian_filter(SHARP, 1.5)
    noise = np.random.default_rng(0).normal(0, 0.02, SHARP.shape)
    moved = ndimage.shift(smooth, 0.5, mode="nearest")
    assert compare(moved + noise, smooth).psnr == pytest.approx(
        compare(smooth + noise, smooth).psnr, abs=0.2
    )


def test_gain_and_offset_are_matched_on_request():
    found = compare(SHARP / 4 + 7.0, SHARP, match_intensity=True)
    assert (found.scale, found.offset) == pytest.approx((4, -28), rel=1e-4)
    assert compare(SHARP / 4 + 7.0, SHARP).psnr < 0 < 90 < found.psnr


def test_masked_and_missing_pixels_are_left_out():
    image, mask = SHARP.copy(), np.ones(SHARP.shape, bool)
    image[:30], image[70, 70], mask[:30] = 0, np.nan, False
    found = compare(image, SHARP, mask=mask)
    assert found.psnr == np.inf
    assert found.ssim == pytest.approx(1)


@pytest.mark.parametrize(
    ("image", "reference", "cause"),
    [
        (SHARP, 0 * SHARP, "constant"),
        (SHARP[1:], SHARP, "Crop them"),
        (np.nan * SHARP, SHARP, "no finite pixel"),
        (SHARP[:5], SHARP[:5], "7×7"),
    ],
)
def test_what_cannot_be_scored_is_explained(image, reference, cause):
    with pytest.raises(ValueError, match=cause):
        compare(image, reference)


def test_kernels_are_scored_wherever_they_lie_in_their_frames():
    assert kernel_similarity(np.pad(hook(), (0, 5)), hook()) == pytest.approx(1)
    assert kernel_similarity(gaussian(2, 2, size=20), gaussian(2, 2)) == pytest.approx(1, abs=1e-3)
    assert kernel_similarity(hook()[::-1, ::-1], hook()) < 0.8


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky, safe = (
        ["=1+1", "-a", "@b", "\t=c", "007", "1-2", "SEPT2", "true"],
        ['Grün, "a"', "marker"],
    )
    save_csv(tmp_path / "a.csv", [{"Layer": name, "Gain": -1.5} for name in risky + safe])
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["Layer"] for row in rows] == ["'" + name for name in risky] + safe
    assert rows[0]["Gain"] == "-1.5"
