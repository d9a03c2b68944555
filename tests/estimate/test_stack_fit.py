"""Finding which microscope made a stack, and its aberrations, through `deblur` and the command."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import tifffile
from microscopes import even_cell, psf_of, spots
from scenes import LENS, VOXEL, likeness, recorded
from scipy import ndimage

from napari_prida import Optics, deblur, deconvolve, optical_psf
from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._cli.main import main
from napari_prida._estimate.lens.free_form import freed
from napari_prida._estimate.lens.patches import patches_of
from napari_prida._estimate.lens.recognition import Reading, Size, recognise
from napari_prida._estimate.unknowns import Specimen
from napari_prida._model.averaging import block_mean
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import measure_noise
from napari_prida._progress import finish

STATED = Optics("widefield", *LENS)


@cache
def stack_of(kind="widefield", seed=0, **lens):
    return recorded(spots(seed=seed), psf_of(kind, **lens), 600)


def error(image, sharp):
    return 1 - np.corrcoef(image.ravel(), sharp.ravel())[0, 1] ** 2


def test_spherical_aberration_is_found_with_its_sign_and_its_error():
    stack, _ = stack_of(spherical=0.6)
    result = deblur(stack, voxel_size=VOXEL, optics=replace(STATED, astigmatism=0))
    assert result.optics.spherical[0] == pytest.approx(0.6, abs=0.15)
    assert result.optics.astigmatism == (0, 0)
    assert result.optics.na == LENS[0]
    assert re.search(r"spherical aberration of 0\.\d+ ± 0\.\d+ waves.*collar", result.notes[1])
    assert "set aside" not in " ".join(result.warnings)
    assert len(result.levels) >= 3
    again = optical_psf(VOXEL, **vars(result.optics), shape=(9, 21, 21))
    assert likeness(again, psf_of(spherical=0.6)) > 0.9


def test_the_levels_run_from_coarse_to_fine_and_each_shows_its_own_region():
    stack, sharp = stack_of("confocal")
    levels = deblur(stack, voxel_size=VOXEL).levels
    zooms = [np.floor_divide(sharp[level.region].shape, level.image.shape) for level in levels]
    assert [zoom.tolist() for zoom in zooms[:2]] == [[1, 2, 2], [1, 1, 1]]
    for level, zoom in zip(levels, zooms, strict=True):
        truth, before = (block_mean(one[level.region], (*zoom,)) for one in (sharp, 1.0 * stack))
        assert error(level.image, truth) < error(before, truth)
        assert level.kernel.sum() == pytest.approx(1)
    assert levels[0].kernel.max() > 1.5 * levels[1].kernel.max()


def test_a_widefield_stacks_levels_are_about_as_bright_as_its_result():
    result = deblur(stack_of()[0], voxel_size=VOXEL, optics=STATED)
    for level in result.levels:
        own, final = (np.mean(a - np.median(a)) for a in (level.image, result.image[level.region]))
        assert own == pytest.approx(final, rel=0.3)


def test_an_even_cell_under_a_perfect_lens_stays_even():
    cell = even_cell()
    result = deblur(recorded(cell, psf_of(), 300)[0], voxel_size=VOXEL, optics=STATED)
    light, inside = result.image[8] - np.median(result.image[:, :4, :4]), cell[8] > 0.95
    y, x = np.mgrid[-36:36, -36:36]
    sides = [light[inside & (u > 14)].mean() / light[inside & (u < -14)].mean() for u in (y, x)]
    assert sides == pytest.approx([1, 1], abs=0.05)
    assert not any(result.optics.coma or ())
    assert not re.search("Check|Adjust|Look", " ".join(result.notes))


@pytest.mark.parametrize("kind", ["widefield", "confocal", "light sheet"])
def test_with_only_a_voxel_size_most_of_the_true_psfs_gain_is_reached(kind):
    stack, sharp = stack_of(kind)
    result = deblur(stack, voxel_size=VOXEL)
    known = deconvolve(stack, psf_of(kind), voxel_size=VOXEL)
    blind, true = (np.log(error(stack, sharp) / error(r.image, sharp)) for r in (result, known))
    assert blind > 0.6 * true
    assert result.blur == ("widefield" if kind == "widefield" else "sectioned")
    assert result.notes[0].startswith(f"The {result.blur} PSF")
    assert "not stated" in result.notes[1]
    assert "state the kind" not in result.reason


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_a_specimen_that_hardly_changes_along_z_asks_for_the_kind(kind):
    texture = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(60, 72, 72)), (25, 1, 1)
    )
    stack = recorded(np.exp(0.5 * texture / texture.std()), psf_of(kind), 100)[0][22:38, 8:-8, 8:-8]
    result = deblur(stack, voxel_size=VOXEL)
    assert result.verdict == "doubtful"
    assert "state the kind of microscope" in result.reason
    stated = deblur(stack, voxel_size=VOXEL, optics=replace(STATED, kind=kind))
    assert stated.blur == kind
    assert "state the kind" not in stated.reason


def test_steep_walls_under_a_thick_sheet_are_not_taken_for_a_cone():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(30, 80, 80)), (8, 5, 5))
    walls = np.exp(-np.square(5 * field / field.std()))
    stack = recorded(walls, psf_of("light sheet", sheet=(3.5, 0)), 6000)[0][5:-5, 8:-8, 8:-8]
    assert deblur(stack, voxel_size=VOXEL).blur == "sectioned"


def test_a_thick_specimen_that_goes_on_beyond_the_stack_is_still_widefield():
    scene = ndimage.gaussian_filter(
        1.0 * (np.random.default_rng(0).random((56, 80, 80)) < 0.002), 0.7
    )
    stack, sharp = (one[20:36, 8:-8, 8:-8] for one in recorded(scene, psf_of(slices=71), 3000))
    result = deblur(stack, voxel_size=VOXEL)
    assert result.blur == "widefield"
    assert error(result.image, sharp) < 0.3 * error(stack, sharp)


def test_an_open_pinhole_is_found():
    stack, _ = stack_of("confocal", pinhole=2.5)
    result = deblur(stack, voxel_size=VOXEL, optics=replace(STATED, kind="confocal"))
    assert result.optics.pinhole == pytest.approx(2.5, rel=0.25)


def test_a_light_sheets_thickness_and_offset_are_found():
    stack, _ = stack_of("light sheet", sheet=(1.6, 0.6))
    result = deblur(stack, voxel_size=VOXEL, optics=replace(STATED, kind="light sheet"))
    assert result.optics.sheet == pytest.approx(1.6, rel=0.25)
    assert result.optics.sheet_offset == pytest.approx(0.6, abs=0.25)


@pytest.mark.parametrize(
    "wrong", [replace(STATED, kind="confocal"), Optics("widefield", 0.3, 560, 1)]
)
def test_wrong_optics_are_set_aside(wrong):
    stack, sharp = stack_of()
    result = deblur(stack, voxel_size=VOXEL, optics=wrong)
    assert "set aside" in result.warnings[0]
    assert result.blur == "widefield"
    assert error(result.image, sharp) < 0.3 * error(stack, sharp)


def test_right_optics_are_not_set_aside_on_the_recognisers_word(monkeypatch):
    def too_narrow(image, told):
        readings = recognise(image, told)
        sizes = {kind: (Size(0.7 * s.value, 0.02) for s in r[2:]) for kind, r in readings.items()}
        wrong = {kind: Reading(r.probability, True, *sizes[kind]) for kind, r in readings.items()}
        return readings if told.across else wrong

    monkeypatch.setattr("napari_prida._estimate.lens.lens.recognise", too_narrow)
    stack, _ = recorded(spots(), psf_of("confocal"), 40)
    result = deblur(stack, voxel_size=VOXEL, optics=replace(STATED, kind="confocal"))
    assert "set aside" not in " ".join(result.warnings)
    assert result.optics.na == LENS[0]


@pytest.mark.parametrize("seed", range(2))
def test_right_optics_are_not_set_aside_for_a_dim_specimen_of_soft_bodies(seed):
    bodies = ndimage.gaussian_filter(spots((20, 72, 72), 0.0004, seed), (0.8, 1.6, 1.6))
    stack, _ = recorded(bodies, psf_of("confocal"), 40)
    result = deblur(stack, voxel_size=VOXEL, optics=replace(STATED, kind="confocal"))
    assert "set aside" not in " ".join(result.warnings)
    assert result.kernel.max() > 0.7 * psf_of("confocal").max()


def test_a_skewed_stack_is_doubted_for_its_skew():
    upright = stack_of("confocal")[0][2:-2, :32]
    skewed = [np.roll(plane, 2 * number, axis=1)[:, 30:70] for number, plane in enumerate(upright)]
    result = deblur(skewed, voxel_size=VOXEL, optics=replace(STATED, kind="confocal"))
    assert result.verdict == "doubtful"
    assert "State the skew" in result.reason


def test_a_stack_of_noise_is_unchanged_for_its_lack_of_structure():
    stack = np.random.default_rng(0).poisson(50, (12, 48, 48))
    result = deblur(stack, voxel_size=VOXEL)
    assert result.verdict == "unchanged"
    assert "too little structure" in result.reason


def test_a_stack_with_voxels_larger_than_the_blur_is_unchanged_for_that_reason():
    rng = np.random.default_rng(0)
    stack = rng.poisson(20 + 900 * (rng.random((10, 40, 40)) < 0.02) + 60 * even_cell((10, 40, 40)))
    result = deblur(stack, voxel_size=(4, 1.5, 1.5), optics=replace(STATED, kind="confocal"))
    assert result.verdict == "unchanged"
    assert "smaller pixels" in result.reason
    np.testing.assert_array_equal(result.image, stack)


def test_channels_share_one_lens_even_where_one_shows_little():
    colours = 500, 650
    bright = stack_of(wavelength=500, spherical=0.6)[0]
    smooth = recorded(even_cell(bright.shape), psf_of(wavelength=650, spherical=0.46), 100)[0]
    optics = replace(STATED, wavelength=colours, astigmatism=0, coma=0)
    green, red = deblur([bright, smooth], axes="CZYX", voxel_size=VOXEL, optics=optics).optics
    assert (green.wavelength, red.wavelength) == colours
    assert green.fill == red.fill
    assert red.spherical[0] == pytest.approx(0.46, abs=0.15)
    assert red.spherical[0] * 650 == pytest.approx(green.spherical[0] * 500)


def test_the_scenes_of_a_scan_share_a_psf_even_after_a_resume(tmp_path):
    blank = np.random.default_rng(0).poisson(100, spots().shape).astype(np.uint16)
    sizes = dict(zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), VOXEL, strict=True))
    with tifffile.TiffWriter(source := tmp_path / "scan.ome.tif") as file:
        for tile in (blank, stack_of("confocal")[0], stack_of("confocal", seed=1)[0]):
            file.write(tile, metadata={"axes": "ZYX", **sizes})

    def last_kernels():
        assert main(["deblur", str(source), "-o", str(tmp_path / "out")]) == 0
        return [tifffile.imread(path) for path in sorted(tmp_path.glob("out/*.kernel.*"))[1:]]

    second, third = last_kernels()
    np.testing.assert_array_equal(second, third)
    record = json.loads(next(tmp_path.glob("out/*scene3*.json")).read_text())
    assert "fitted on scene 2" in record["chosen"]["notes"][-1]
    for path in tmp_path.glob("out/*scene3*"):
        path.unlink()
    np.testing.assert_array_equal(last_kernels()[1], third)


@pytest.mark.parametrize(
    ("shape", "optics"),
    [((2, 40, 40), None), ((3, 13, 90), Optics(None, 1.1)), ((40, 12, 12), Optics("light sheet"))],
)
def test_the_thinnest_and_narrowest_stacks_are_restored(shape, optics):
    scene = ndimage.gaussian_filter(np.random.default_rng(0).random(shape) ** 30, 1.5)
    stack = np.random.default_rng(0).poisson(5000 * scene).astype(float)
    stack[0, :3] = np.nan
    result = deblur(stack, axes="ZYX", voxel_size=VOXEL, optics=optics)
    assert np.isfinite(result.image[1:]).all()
    assert result.blur != "none"


def test_a_psf_whose_lean_changes_as_it_is_refined_keeps_its_grid():
    """Its dim outer slices lean, and refining makes them too dim to count."""
    z, y, x = np.ogrid[-3:4, -45:46, -45:46]
    leaning = np.exp(-(y**2 + (x - 4 * z) ** 2) / 3)
    true, start = (leaning * np.where(z == 0, 1, share) * (abs(z) < 2) for share in (0.0, 0.16))
    stack, _ = recorded(spots(), true / true.sum(), 600)
    image = MaskedImage(np.float32(stack / stack.max()), np.ones(stack.shape, bool), (1.0,) * 3)
    patches = patches_of(CpuBackend(), image, measure_noise(image), start, (1,) * 3)
    seen, unseen = (finish(p.predict(lambda: start / start.sum(), Specimen())) for p in patches)
    kernel, _ = finish(freed(patches[0], seen, patches[1], unseen, seen.kernel))
    assert likeness(kernel, true) > likeness(start, true)
