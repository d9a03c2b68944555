"""Channels are laid on the first, and a time-lapse is steadied, only on request."""

import json

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from microscopes import spots
from scenes import gaussian
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from napari_prida import deconvolve, measure_psf
from napari_prida._model.displacements import Move
from napari_prida._pipeline import tiles

PSF, SHAPE, VOXEL = gaussian(1.5, 1.3, 1.3, size=13), (16, 128, 128), (0.3, 0.1, 0.1)
KNOWN = {"axes": "CZYX", "voxel_size": VOXEL}


def displaced(volume, shift=(0.8, 1.6, -1.2), zoom=1.012, degrees=0.6):
    cos, sin = np.cos(np.radians(degrees)) / zoom, np.sin(np.radians(degrees)) / zoom
    matrix, middle = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]]), np.subtract(SHAPE, 1) / 2
    return ndimage.affine_transform(volume, matrix, middle - matrix @ (middle + shift))


def recorded(*scenes):
    light = ndimage.gaussian_filter(np.array(scenes), (0, 1.5, 1.3, 1.3)).clip(0)
    return np.random.default_rng(0).poisson(100 + light * 2000 / light.max()).astype(np.uint16)


def two_colours(scene):
    return recorded(scene, displaced(scene))


def beads():
    points = np.zeros(SHAPE)
    points[8, 18::30, 18::30] = 1
    return two_colours(ndimage.gaussian_filter(points, 0.8))


def apart(image):
    """The most that two channels lie apart in any quarter, in voxels."""
    quarters = [np.s_[:, y : y + 56, x : x + 56] for y in (6, 66) for x in (6, 66)]
    first, second = ndimage.gaussian_filter(image - 100.0, (0, 1, 1, 1))
    options = {"upsample_factor": 20, "normalization": None}
    return max(
        abs(phase_cross_correlation(first[q], second[q], **options)[0]).max() for q in quarters
    )


SPECIMEN = two_colours(spots(SHAPE, 0.002))


def test_channels_stay_where_they_are_unless_asked():
    assert apart(deconvolve(SPECIMEN, PSF, **KNOWN).image) > 1.5


def test_the_specimen_registers_its_channels_with_a_warning():
    result = deconvolve(SPECIMEN, PSF, register=True, **KNOWN)
    assert apart(result.image) < 0.2
    assert "can create colocalisation" in result.warnings[-1]
    (entry,) = result._corrections[1]
    assert entry["shift"] == pytest.approx((0.8, 1.6, -1.2), abs=0.1)
    assert entry["magnification"] == pytest.approx(1.012, abs=0.002)
    assert entry["rotation"] == pytest.approx(0.6, abs=0.1)


def test_unrelated_channels_are_not_moved():
    image = recorded(spots(SHAPE, 0.002), spots(SHAPE, 0.002, seed=1))
    result = deconvolve(image, PSF, register=True, **KNOWN)
    assert "too little structure" in result.warnings[-1]
    assert result._corrections == ([], [])


@pytest.mark.parametrize("measured", [True, False])
def test_beads_register_the_channels_also_in_tiles(measured, monkeypatch):
    monkeypatch.setitem(tiles.TILE, 3, 16 * 70 * 70)
    psf = measure_psf(beads(), **KNOWN) if measured else beads()
    result = deconvolve(SPECIMEN, psf, register=True, **KNOWN)
    assert apart(result.image) < 0.2
    assert "multicolour beads" in result.notes[-1]
    assert "colocalisation" not in str(result.warnings)


def write(name, image):
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}
    tifffile.imwrite(name, image, metadata={"axes": "CZYX", **sizes})


def test_a_saved_psf_keeps_the_shift_and_the_record_and_methods_name_it(prida, tmp_path):
    write("beads.ome.tif", beads())
    write("cells.ome.tif", SPECIMEN)
    assert "magnified by +1." in prida("psf", "beads.ome.tif", "-o", "psf.ome.tif").out
    command = "deblur", "cells.ome.tif", "-o", "out", "--psf", "psf.ome.tif"
    assert prida(*command, "--register", "--skip", "banding, Hot pixels").code == 0
    assert apart(tifffile.imread("out/cells_sharp.ome.tif")) < 0.2
    record = json.loads((tmp_path / "out/cells_sharp.prida.json").read_text())
    assert record["settings"]["skip"] == ["hot-pixels", "banding"]
    (entry,) = record["chosen"]["psfs"][1]["corrections"]
    assert entry["text"] in (tmp_path / "out/prida-report.html").read_text().split("<table>")[0]


def test_the_viewer_measures_all_colours_and_registers_layers(
    viewer, dock, widget, press, tmp_path
):
    write(tmp_path / "beads.ome.tif", beads())
    write(tmp_path / "cells.ome.tif", SPECIMEN)
    viewer.open(tmp_path / "beads.ome.tif", plugin="napari-prida")
    measuring = dock("Measure PSF")
    added = press(measuring)
    assert "Against channel 0" in measuring.status.details.value
    (psf,) = added["kernel"]
    assert psf.metadata["prida"]["axes"] == "CZYX"
    viewer.layers.selection = viewer.open(tmp_path / "cells.ome.tif", plugin="napari-prida")
    widget.psf.value, widget.kernels.value = psf, False
    assert widget.corrections.register.text.endswith("by the beads")
    widget.corrections.register.value = True
    first, second = press(widget)["sharp"]
    assert apart(np.array([first.data, second.data])) < 0.2
    assert not np.array_equal(*(layer.metadata["prida"]["kernel"] for layer in (first, second)))


def test_drift_and_bleaching_are_undone_only_on_request():
    scene, times = ndimage.gaussian_filter(spots((16, 64, 64), 0.004), 0.7), np.arange(6)
    frames = (0.85**t * ndimage.shift(scene, np.multiply(t, (0.3, 0.9, -0.7))) for t in times)
    movie = recorded(*frames)
    left, steadied = (
        deconvolve(movie, PSF, axes="TZYX", correct=names).image[:, 2:-3, 2:-8, 8:-2] - 100
        for names in ((), ("drift", "time-bleaching"))
    )
    assert np.corrcoef(left[0].ravel(), left[-1].ravel())[0, 1] < 0.2
    assert left[-1].sum() < 0.55 * left[0].sum()
    assert np.corrcoef(steadied[0].ravel(), steadied[-1].ravel())[0, 1] > 0.93
    assert steadied[-1].sum() == pytest.approx(steadied[0].sum(), rel=0.2)


@given(st.tuples(*[st.floats(-2, 2)] * 3), st.floats(0.98, 1.02), st.floats(-0.02, 0.02))
def test_a_move_keeps_an_objects_light(shift, zoom, turn):
    spot, box = 1000 * np.pad(gaussian(1.5, 1.5, 1.5, size=15), 4), (slice(0, 23),) * 3
    move = Move.by(np.array(shift), complex(zoom, turn), 11 + 11j)
    moved = move.undone(spot + 100, box, box, 100) - 100
    assert moved.sum() == pytest.approx(1000, rel=0.005)
    back = move.inverse().shift_at(11 + 11j)
    assert ndimage.center_of_mass(moved) == pytest.approx(11 + back, abs=0.03)
