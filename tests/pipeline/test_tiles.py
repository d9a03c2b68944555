import dask.array as da
import numpy as np
import pytest
from scenes import LENS, VOXEL, beads, disc, gaussian, hook, photons, recorded
from scipy import ndimage
from skimage import data

from napari_prida import deconvolve, optical_psf
from napari_prida._machine import on_cores
from napari_prida._pipeline import run, tiles

CAMERA = data.camera().astype(np.float32) / 255


@pytest.mark.parametrize(
    ("sharp", "psf"),
    [
        (CAMERA, disc(5)),
        (CAMERA, hook()),
        (beads((20, 160, 160), 150), gaussian(1.5, 1.5, 1.5, size=9)),
    ],
    ids=["defocus", "shake", "volume"],
)
def test_tiles_match_the_untiled_result_without_seams(monkeypatch, sharp, psf):
    image = photons(sharp, psf)
    whole = deconvolve(image, psf).image
    monkeypatch.setattr(tiles, "TILE", {2: 180**2, 3: 20 * 80**2})
    error = deconvolve(image, psf).image - whole
    assert 50 < -10 * np.log10(np.mean(error**2)) < 150
    assert np.abs(error[..., 12:-12, 12:-12]).max() < 0.02


def test_frames_side_by_side_match_those_in_turn():
    frames = np.stack([CAMERA[at : at + 70, :90] for at in range(0, 350, 50)])
    with on_cores(3):
        together = deconvolve(frames, disc(2), axes="TYX").image
    with on_cores(1):
        np.testing.assert_array_equal(together, deconvolve(frames, disc(2), axes="TYX").image)
    assert np.abs(together - frames).max(axis=(1, 2)).min() > 0.005


def test_haze_crosses_tiles_without_seams(monkeypatch):
    cone = optical_psf(VOXEL, *LENS, shape=(23, 121, 121))
    scene = beads((12, 40, 360), 50) * np.linspace(0.1, 1, 360)
    stack, _ = recorded(ndimage.gaussian_filter(scene, 0.7), cone, 500)
    whole = deconvolve(stack, cone, voxel_size=VOXEL).image
    monkeypatch.setattr(tiles, "TILE", {3: 12 * 120**2})
    error = (deconvolve(stack, cone, voxel_size=VOXEL).image - whole) / np.ptp(whole)
    assert 50 < -10 * np.log10(np.mean(error**2)) < 150
    assert np.abs(error).max() < 0.03


def test_a_large_dask_array_gives_a_lazy_result_that_reads_only_what_is_asked(monkeypatch):
    image, read = photons(CAMERA, disc(3)), []

    def note(block):
        read.append(block.size)
        return block

    monkeypatch.setattr(tiles, "TILE", {2: 128**2})
    monkeypatch.setattr(run, "LAZY_ABOVE", 1000)
    lazy = deconvolve(da.from_array(image, 64).map_blocks(note, meta=image[:0]), disc(3)).image
    assert isinstance(lazy, da.Array)
    read.clear()
    lazy[:20, :20].compute()
    assert 0 < sum(read) < image.size / 4
    np.testing.assert_array_equal(lazy.compute(), deconvolve(image, disc(3)).image)
