"""A recipe holds the PSF, the strength and the unit. All else is each image's own."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from microscopes import psf_of, spots
from scenes import LENS, VOXEL, blurred, disc, fibres, gaussian, mosaic
from scipy import ndimage, signal

from napari_prida import Optics, deblur, deconvolve
from napari_prida._estimate.search import judgement
from napari_prida._estimate.search.jury import EASINGS

STORED = Path(__file__).parents[1] / "stored"
PSFS = {
    "widefield": lambda: psf_of("widefield", slices=27),
    "confocal": lambda: psf_of("confocal", slices=15, side=24),
    "plane": lambda: disc(3),
}
psf_for = functools.cache(lambda kind: PSFS[kind]())


def exposure(kind, photons=1000, offset=100, gain=1):
    scene = fibres(96) if kind == "plane" else spots((14, 48, 48), 0.004)
    light = signal.fftconvolve(scene, psf_for(kind), "same").clip(0)
    rng = np.random.default_rng(0)
    caught = rng.poisson(light * photons / light.max()) + rng.normal(0, 1.5, light.shape)
    return (gain * caught + offset).astype(np.float32), scene


def decibels(image, scene):
    return -10 * np.log10(1 - np.corrcoef(image.ravel(), scene.ravel())[0, 1] ** 2)


@functools.cache
def first(kind):
    return deconvolve(exposure(kind)[0], psf_for(kind))


@pytest.mark.parametrize("kind", PSFS)
@pytest.mark.parametrize(("offset", "gain"), [(600, 1), (0, 1), (1000, 8), (0, 0.01)])
def test_another_offset_or_gain_gives_the_same_light(kind, offset, gain):
    image = deblur(exposure(kind, offset=offset, gain=gain)[0], like=first(kind)).image
    right = first(kind).image - 100
    assert np.std((image - offset) / gain - right) < 0.02 * right.std()


@pytest.mark.parametrize("kind", PSFS)
def test_a_dim_image_is_restored_with_its_own_noise(kind):
    dim, scene = exposure(kind, photons=60)
    alike, alone = deblur(dim, like=first(kind)), deconvolve(dim, psf_for(kind))
    assert decibels(alike.image, scene) > decibels(alone.image, scene) - 0.1
    assert alike.noise == pytest.approx(alone.noise)
    assert (alike.steps, alike.regularization) == (first(kind).steps, first(kind).regularization)


@pytest.mark.parametrize("kind", PSFS)
def test_each_frame_of_a_movie_has_its_own_offset_gain_and_noise(kind):
    (bright, scene), (dim, _) = exposure(kind), exposure(kind, 60)
    movie = np.array([bright, bright + 400, (bright - 100) / 4 + 20, dim])
    frames = deconvolve(movie, psf_for(kind), axes="T" + "ZYX"[-bright.ndim :]).image
    right = frames[0] - 100
    for light in frames[1] - 500, (frames[2] - 20) * 4:
        assert np.std(light - right) < 0.02 * right.std()
    assert decibels(frames[3], scene) > decibels(deconvolve(dim, psf_for(kind)).image, scene) - 0.1


@functools.cache
def upright():
    return deconvolve(exposure("confocal")[0], psf_for("confocal"), voxel_size=VOXEL)


@functools.cache
def fitted():
    return deblur(exposure("confocal")[0], voxel_size=VOXEL, optics=Optics("confocal", *LENS))


@pytest.mark.parametrize(
    ("earlier", "options", "cause"),
    [
        (upright, {"skew": 30}, "skewed by 30°, but an earlier result is upright"),
        (upright, {"voxel_size": (0.6, 0.12, 0.12)}, "The voxel is 0.6"),
        (upright, {"dehaze": True}, "another unit|their unit"),
        (fitted, {"optics": Optics("widefield")}, "kind of microscope is widefield"),
        (fitted, {"optics": Optics("confocal", 0.7)}, "The NA is 0.7"),
        (fitted, {"optics": Optics(wavelength=670)}, "wavelength is 670, but .* is 560"),
    ],
)
def test_a_recipe_that_does_not_fit_is_refused_with_the_reason(earlier, options, cause):
    with pytest.raises(ValueError, match=cause):
        deblur(exposure("confocal")[0], like=earlier(), **{"voxel_size": VOXEL} | options)


def test_a_skewed_recipe_is_refused_for_another_skew():
    stack = exposure("confocal")[0]
    known = {"voxel_size": (0.15, 0.12, 0.12), "skew": 60, "skew_direction": "+x"}
    like = deconvolve(stack, psf_for("confocal"), **known)
    for other in {"skew": 0}, {"skew": 45}, {"skew_direction": "-x"}:
        with pytest.raises(ValueError, match="without the same skew"):
            deblur(stack, like=like, **known | other)


def test_the_recipe_of_a_blank_is_refused_for_a_specimen():
    stack = exposure("confocal")[0]
    blank = deblur(np.random.default_rng(0).normal(100, 2, stack.shape), voxel_size=VOXEL)
    with pytest.raises(ValueError, match="made from one that holds none"):
        deblur(stack, like=blank)


def test_a_result_of_format_3_lends_its_psf_and_must_be_restored_again(tmp_path):
    record = json.loads((STORED / "format-3.prida.json").read_text())
    (tmp_path / "r.prida.json").write_text(json.dumps(record))
    kernel = gaussian(1.5, 1.2, 1.2, size=11)
    tifffile.imwrite(tmp_path / "r.kernel.ome.tif", kernel, metadata={"axes": "ZYX"})
    scene = spots((14, 48, 48), 0.004)
    stack = np.random.default_rng(1).poisson(500 + 1e5 * ndimage.convolve(scene, kernel))
    result = deblur(stack, like=tmp_path / "r.prida.json")
    assert "Restore the earlier images again before you compare" in str(result.warnings)
    np.testing.assert_allclose(result.image, deconvolve(stack, kernel).image, rtol=1e-3)
    with pytest.raises(ValueError, match="wavelength is 670"):
        deblur(stack, like=tmp_path / "r.prida.json", optics=Optics(wavelength=670))


def test_a_kernel_that_is_shrunk_to_be_safe_is_reported_as_it_was_found(prida, monkeypatch):
    def favouring(easing):
        gains = np.array([5.0 if one == easing else 1.0 for one in EASINGS])
        monkeypatch.setattr(judgement, "forecast", lambda _: (gains, 0 * gains, 0))

    tifffile.imwrite("in.tif", image := blurred(mosaic(), disc(4)))
    favouring(1)
    found = deblur(image)
    favouring(0.65)
    eased = deblur(image)
    np.testing.assert_array_equal(eased.kernel, found.kernel)
    assert eased.width == found.width
    assert "shrunk to 65% of its width" in eased.notes[-1]
    assert np.abs(eased.image - image).mean() < 0.8 * np.abs(found.image - image).mean()
    prida("deblur", "in.tif", "-o", "out")
    assert "it was shrunk to 65%" in Path("out/prida-report.html").read_text("utf-8")
    np.testing.assert_allclose(tifffile.imread("out/in_sharp.kernel.ome.tif"), found.kernel, 1e-6)
    again = deblur(image, like="out/in_sharp.ome.tif")
    np.testing.assert_allclose(again.image, eased.image, atol=1e-4)
