"""The verdict, and the kernels that the spectrum alone can't tell apart."""

import numpy as np
import pytest
from microscopes import psf_of
from scenes import blurred, disc, fibres, gaussian, hook, likeness, mosaic, photons, psnr
from scipy import ndimage

from napari_prida import Optics, deblur, deconvolve, optical_psf
from napari_prida._pipeline.image.axes import Layout
from napari_prida._pipeline.support import unsupported
from napari_prida._progress import finish
from napari_prida._settings import Settings

POINT = np.ones((1, 1))


def scattered(kernel, count=50, side=200):
    points = np.zeros((side, side))
    points[tuple(np.random.default_rng(0).integers(0, side, (2, count)))] = 1
    return ndimage.convolve(points, kernel / kernel.max(), mode="constant").clip(0, 1) + 0.02


def test_a_real_blur_is_sound_and_no_blur_is_unchanged_channel_by_channel():
    result = deblur(np.stack([photons(mosaic(), disc(4)), mosaic()]), axes="CYX")
    assert result.verdict == ("sound", "unchanged")
    assert result.warnings == (f"Channel 1: {result.reason[1]}",)
    assert "give a PSF" in result.reason[1]


def test_discs_of_one_size_are_left_alone_and_the_reason_is_named():
    result = deblur(photons(scattered(disc(5)), gaussian(0.5, 0.5)))
    assert result.verdict == "unchanged"
    assert result.warnings[0] == result.reason
    assert "specimen's own shape" in result.reason


def test_stated_optics_settle_spots_that_are_in_focus():
    lens, known = (0.6, 600, 1.33), {"voxel_size": (0.11, 0.11)}
    scalar = (0.57, *lens[1:])  # which is as wide as the vectorial PSF of that lens
    spots = photons(scattered(psf_of(lens=scalar, voxel=known["voxel_size"], side=40)), POINT)
    assert deblur(spots).verdict == "doubtful"
    assert deblur(spots, optics=Optics("widefield", *lens), **known).verdict == "sound"


def test_fibres_that_all_run_one_way_are_not_sound():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), (0.9, 12))
    assert deblur(photons(np.exp(grain / grain.std() / 2) / 5, POINT)).verdict != "sound"


@pytest.mark.parametrize("widths", [(2.5, 2.5), (5, 2), (3, 6)])
def test_a_mottle_with_no_edges_is_not_sound(widths):
    mottle = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(256, 256)), widths)
    result = deblur(photons((mottle - mottle.min()) / np.ptp(mottle), POINT, 5000))
    assert result.verdict != "sound"


@pytest.mark.parametrize(
    ("true", "given", "reason"),
    [
        (disc(4), disc(4), "it passed them"),
        (hook(), hook(), "it passed them"),
        (gaussian(1.2, 1.2), gaussian(2.4, 2.4), "finer detail"),
        (hook(), hook()[::-1, ::-1], "mirror image"),
    ],
)
def test_a_given_psf_is_checked_against_the_image(true, given, reason):
    assert reason in deconvolve(photons(fibres(), true, 3000), given).reason


@pytest.mark.parametrize(("width", "verdict"), [(1.2, "sound"), (2.6, "doubtful")])
def test_so_is_a_volumes(width, verdict):
    points = np.random.default_rng(0).random((24, 64, 64)) > 0.998
    stack = photons(points.astype(np.float32), gaussian(1.2, 1.2, 1.2, size=11), 30_000)
    assert deconvolve(stack, gaussian(width, width, width, size=15)).verdict == verdict


def test_the_paper_preset_is_not_checked_and_says_so():
    result = deblur(mosaic(48), 5, preset="paper", iterations=2)
    assert result.verdict == "doubtful"
    assert "not checked" in result.reason


def test_an_aberrated_lens_is_found_with_its_halo():
    terms = {"coma": 0.65, "astigmatism": 0.2, "oblique": 0.6, "trefoil": 0.4}
    psf = psf_of(lens=(1.2, 520, 1.33), voxel=(0.08, 0.08), side=30, **terms)
    image = photons(sharp := mosaic(200), psf, 5000)
    result, best = deblur(image), psnr(deconvolve(image, psf).image, sharp, 2)
    before = psnr(image, sharp, 2)
    assert psnr(result.image, sharp, 2) - before > 0.7 * (best - before)
    assert result.blur == "aberrated"


@pytest.fixture(scope="module")
def defocused_beads():
    psf = optical_psf((0.1, 0.1), 0.9, 520, 1.33, defocus=1.1, spherical=-0.3, shape=(33, 33))
    return psf, (image := photons(scattered(psf, 20, 256), POINT, 300)), deblur(image)


def test_defocused_beads_are_gathered_and_doubted(defocused_beads):
    _, image, result = defocused_beads
    assert result.image.max() > 2 * image.max()
    assert result.verdict == "doubtful"


def test_the_kernel_of_defocused_beads_is_found(defocused_beads):
    psf, _, result = defocused_beads
    assert likeness(result.kernel, psf) > 0.85


def test_a_smooth_specimen_keeps_most_of_its_own_softness():
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(240, 240)), 4)
    sharp = np.exp(0.6 * field / field.std())
    sharp /= sharp.max()
    image = photons(sharp, gaussian(2, 2), 5000)
    assert psnr(deblur(image).image, sharp, 2) > psnr(image, sharp, 2) - 1


def test_streaks_along_the_scan_lines_are_not_taken_for_motion():
    image = blurred(mosaic(256), gaussian(3, 3), 0.03)
    streaks = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=image.shape), (0, 2.5))
    along_y, along_x = deblur(image + 0.02 * streaks / streaks.std()).width
    assert along_y == pytest.approx(along_x, rel=0.25)


def test_a_specimens_own_fine_grain_is_not_taken_for_hot_pixels():
    image = photons(np.random.default_rng(0).lognormal(0, 0.1, (128, 128)) * mosaic(), POINT, 5000)
    assert not [one for one in deconvolve(image, gaussian(0.4, 0.4)).warnings if "hot" in one]


def test_the_part_that_a_kernel_does_not_suit_is_marked():
    sharp = mosaic(192)
    image = np.hstack([photons(sharp, disc(5))[:, :96], photons(sharp, POINT)[:, 96:]])
    result = deconvolve(image, disc(5))
    marks = finish(unsupported(image, Layout.of(image.shape, "YX"), result, Settings()))
    assert marks[:, :80].mean() < 0.05 < 0.2 < marks[:, 112:].mean()


@pytest.mark.parametrize("seed", range(4))
def test_a_sharp_cloud_is_not_turned_into_filaments_and_called_sound(seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=(200, 200)), (2 + seed / 2, 3))
    cloud = np.exp(0.7 * field / field.std())
    assert deblur(rng.poisson(600 * cloud / cloud.max())).verdict != "sound"
