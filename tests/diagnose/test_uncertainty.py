"""The stated uncertainty is the spread that repeated exposures show."""

import functools
import re

import dask.array as da
import numpy as np
import pytest
import tifffile
from microscopes import spots
from scenes import disc, gaussian, mosaic
from scipy import ndimage

from napari_prida import deblur, deconvolve
from napari_prida._diagnose.uncertainty import error_of_sum
from napari_prida._pipeline import run

CASES = {
    "plane": (1000 * mosaic(96), disc(2)),
    "stack": (40 + 40_000 * spots((12, 48, 48), 0.004), gaussian(1.3, 1.3, 1.3, size=9)),
}


def exposure(name, seed):
    light = ndimage.convolve(*CASES[name])
    return (np.random.default_rng(seed).poisson(light) + 100).astype(np.uint16)


@functools.cache
def restored(name):
    """One result with its uncertainty, and other exposures that were restored like it."""
    result = deconvolve(exposure(name, 0), CASES[name][1], uncertainty=True)
    return result, np.array([deblur(exposure(name, n), like=result).image for n in range(1, 13)])


@pytest.mark.parametrize("name", CASES)
def test_it_matches_repeated_exposures(name):
    result, others = restored(name)
    seen = others.std(axis=0, ddof=1)
    assert result.uncertainty.dtype == np.float32
    assert np.linalg.norm(result.uncertainty) / np.linalg.norm(seen) == pytest.approx(1, abs=0.3)
    assert np.corrcoef(result.uncertainty.ravel(), seen.ravel())[0, 1] > 0.55


@pytest.mark.parametrize("name", CASES)
def test_a_sums_error_allows_for_the_correlation_of_voxels(name):
    (result, others), stated, seen = restored(name), [], []
    for y, x in np.ndindex(3, 3):
        mask = np.zeros(result.image.shape, bool)
        mask[..., 6 + 12 * y : 17 + 12 * y, 6 + 12 * x : 17 + 12 * x] = True
        stated.append(error_of_sum(result.uncertainty, np.array(result._changes), mask))
        seen.append(others[:, mask].sum(axis=1).std(ddof=1))
    assert np.linalg.norm(stated) / np.linalg.norm(seen) == pytest.approx(1, abs=0.35)


def test_it_is_only_there_on_request_and_leaves_the_image_alone():
    plain = deconvolve(exposure("plane", 0), disc(2))
    assert plain.uncertainty is None
    np.testing.assert_array_equal(plain.image, restored("plane")[0].image)


def test_a_lazy_result_has_a_lazy_uncertainty(monkeypatch):
    monkeypatch.setattr(run, "LAZY_ABOVE", 1000)
    lazy = deconvolve(da.from_array(exposure("plane", 0), 48), disc(2), uncertainty=True)
    np.testing.assert_allclose(lazy.uncertainty.compute(), restored("plane")[0].uncertainty, 1e-4)


def test_the_command_writes_it_and_never_leaves_a_stale_one(prida, tmp_path):
    tifffile.imwrite("in.tif", exposure("plane", 0))
    tifffile.imwrite("psf.tif", disc(2))
    command = "deblur", "in.tif", "-o", "out.ome.tif", "--psf", "psf.tif"
    assert prida(*command, "--uncertainty").code == 0
    written = tifffile.imread("out.uncertainty.ome.tif")
    np.testing.assert_allclose(written, restored("plane")[0].uncertainty, 1e-3)
    assert prida(*command, "--overwrite").code == 0
    assert not (tmp_path / "out.uncertainty.ome.tif").exists()


def test_the_widget_adds_a_layer_and_sums_a_shape(viewer, widget, run, qtbot):
    widget.psf.value = viewer.add_image(disc(2), name="psf")
    viewer.add_image(exposure("plane", 0))
    widget.form.uncertainty.value, widget.kernels.value = True, False
    added = run()
    np.testing.assert_allclose(added["uncertainty"][0].data, restored("plane")[0].uncertainty, 1e-3)
    viewer.add_shapes([[[19.5, 19.5], [39.5, 39.5]]], shape_type="rectangle")
    widget.sum_button.native.click()
    qtbot.waitUntil(lambda: "±" in widget.status.message.value, timeout=30_000)
    total, error = re.search(
        r"([\d.e+]+) ± ([\d.e+]+) in 400", widget.status.message.value
    ).groups()
    assert float(total) == pytest.approx(added["sharp"][0].data[20:40, 20:40].sum(), rel=1e-4)
    assert float(error) == pytest.approx((float(total) - 100 * 400) ** 0.5, rel=0.5)
    assert "leaves out the bias" in widget.status.message.value
