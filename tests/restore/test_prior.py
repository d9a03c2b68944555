"""The trained prior runs as it was trained, and brings in nothing that it was trained on."""

import functools
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from microscopes import even_cell, psf_of, spots
from scenes import beads, blurred, disc, gain, gaussian, mosaic, photograph, photons
from scipy import ndimage, signal

from napari_prida import deconvolve
from napari_prida._backends import Backend, host
from napari_prida._progress import finish
from napari_prida._restore import blocks, plan, prior
from napari_prida._restore.response import Response
from napari_prida._restore.steps import Solver
from training.cases import probe

PSFS = {
    "plane": lambda: disc(2.5),
    "confocal": lambda: psf_of("confocal", slices=15, side=24),
    "widefield": lambda: psf_of("widefield", slices=31, side=88),
}
psf_for = functools.cache(lambda kind: PSFS[kind]())
kinds = pytest.mark.parametrize("kind", PSFS)


def exposed(scene, kind, peak, seed=0):
    """Counts on an offset of 100, and their expected values."""
    psf, rng = psf_for(kind), np.random.default_rng(seed)
    margins = [(n // 2, n // 2) for n in psf.shape]
    light = signal.fftconvolve(np.pad(scene, margins, "edge"), psf, "valid").clip(0)
    light *= peak / light.max()
    return rng.poisson(light) + rng.normal(100, 1.5, light.shape), light + 100


def like_the_psf(volume, kind):
    return volume[len(volume) // 2] if kind == "plane" else volume


@pytest.mark.parametrize("backend", [Backend, host])
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_code_gives_what_the_training_gave_with_these_weights(ndim, backend):
    problem, kernel, *traits = probe(ndim)
    response = Response.of(kernel, problem.start.shape, ndim)
    solver = Solver(backend(), response, prior.TrainedPrior(response, *traits))
    found = finish(solver.solve(problem))
    np.testing.assert_allclose(found, prior.weights_for(ndim).example, atol=2e-4)
    assert np.abs(found - problem.start).max() > 0.1


@kinds
@pytest.mark.parametrize("level", [5, 500])
def test_noise_alone_gains_no_structure(kind, level):
    counts, _ = exposed(like_the_psf(np.ones((20, 72, 72)), kind), kind, level)
    image = deconvolve(counts, psf_for(kind)).image
    assert image.std() < 0.2 * counts.std()
    assert image.max() - np.median(image) < 1.5 * counts.std()


@kinds
@pytest.mark.parametrize("peak", [100, 3000])
def test_an_even_body_gains_no_foci(kind, peak):
    cell = like_the_psf(even_cell((24, 80, 80)), kind)
    light = deconvolve(exposed(cell, kind, peak)[0], psf_for(kind)).image - 100
    core = ndimage.binary_erosion(cell > 0.95, iterations=3)
    grain = light - ndimage.gaussian_filter(light, 2, axes=(-2, -1))
    assert np.abs(grain[core]).max() < 0.15 * light[core].mean()


@kinds
def test_objects_unlike_any_in_the_training_are_restored_and_gain_nothing(kind):
    """A lattice of square frames. Noise differs between the frames, so only a bias is in all."""
    z, y, x = np.ogrid[:20, :96, :96]
    edge = np.maximum(np.abs(y % 24 - 11.5), np.abs(x % 24 - 11.5))
    scene = ndimage.gaussian_filter(1.0 * ((np.abs(edge - 7) < 2) & (np.abs(z - 10) < 4)), 0.6)
    counts, _ = exposed(scene := like_the_psf(scene, kind), kind, 1000)
    image = deconvolve(counts, psf_for(kind)).image
    light = image.reshape(-1, 96, 96)[10 * (kind != "plane")] - image.min()
    likeness = [np.corrcoef(one.ravel(), scene.ravel())[0, 1] for one in (counts, image)]
    assert 1 - likeness[1] < 0.5 * (1 - likeness[0])
    empty, wall = light[(edge[0] < 3) | (edge[0] > 11)], light[np.abs(edge[0] - 7) < 1]
    assert np.ptp(empty) < 0.2 * wall.mean()
    assert wall.std() < 0.15 * wall.mean()


@pytest.mark.parametrize("kind", ["plane", "confocal"])
@pytest.mark.parametrize("method", ["auto", "tv"])
@settings(max_examples=3)
@given(st.integers(0, 1000), st.floats(50, 3000))
def test_a_result_that_is_blurred_again_explains_the_data(kind, method, seed, peak):
    scene = 0.01 + like_the_psf(spots((20, 56, 56), 0.01, seed), kind)
    counts, light = exposed(scene, kind, peak, seed)
    result = deconvolve(counts, psf_for(kind), method=method)
    again = signal.fftconvolve(result.image - 100, result.kernel, "same") + 100
    inner = (slice(7, -7),) * scene.ndim
    assert 0.5 < np.mean(((counts - again) ** 2 / (light - 100 + 1.5**2))[inner]) < 1.5


@pytest.mark.parametrize("kind", ["plane", "confocal"])
def test_it_prefers_no_direction(kind):
    counts, _ = exposed(like_the_psf(spots((16, 60, 60), 0.01), kind), kind, 300)
    image, turned = (
        deconvolve(one, psf_for(kind), skip="all").image
        for one in (counts, np.flip(counts).swapaxes(-1, -2))
    )
    assert np.std(np.flip(turned.swapaxes(-1, -2)) - image) < 0.01 * image.std()


def test_fine_texture_under_a_psf_of_one_pixel_is_not_taken_for_noise():
    texture = np.random.default_rng(0).gamma(4, 100, (96, 96)) * (1 + photograph(96))
    image = deconvolve(texture, np.ones((1, 1))).image
    assert np.std(image - texture) < 0.03 * texture.std()


@kinds
def test_blocks_meet_without_a_seam(kind, monkeypatch):
    shape = (16, 260, 260) if kind == "plane" else (16, 130, 130)
    scene = like_the_psf(0.01 * even_cell(shape) + spots(shape, 0.003), kind)
    counts, _ = exposed(scene, kind, 1000)
    whole = deconvolve(counts, psf_for(kind), skip="all").image
    monkeypatch.setattr(blocks, "VOXELS", {2: 1, 3: 1})
    parts = deconvolve(counts, psf_for(kind), skip="all").image
    assert 0 < np.std(parts - whole) < 0.05 * whole.std()


@given(st.tuples(st.integers(1, 200), *[st.integers(4, 900)] * 2), st.integers(13, 60))
def test_the_blocks_share_out_each_voxel_whole(shape, halo):
    for size, cut in zip(shape, blocks._layout(shape, [12, halo, halo], 3, False), strict=True):
        total = np.zeros(size)
        for read, kept, weight in blocks._spans(size, cut):
            assert 0 <= read.start <= kept.start < kept.stop <= read.start + cut.length <= size
            total[kept] += weight
        np.testing.assert_allclose(total, 1, atol=1e-6)


@pytest.mark.parametrize("options", [{"method": "tv"}, {"tv": "anisotropic"}], ids=str)
def test_total_variation_uses_no_trained_part(options, monkeypatch):
    for module in prior, plan:
        monkeypatch.setattr(module, "weights_for", None)
    sharp, kernel = mosaic(), gaussian(1.5, 1.5)
    image = photons(sharp, kernel, 1000)
    assert gain(deconvolve(image, kernel, **options).image, image, sharp) > 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            (),
            f"on other specimens as its prior (weights {prior.edition(2)})",
        ),
        (("--method", "tv"), "with isotropic total variation as its prior."),
        (
            ("--tv", "anisotropic", "--sharpness", -1),
            "anisotropic total variation as its prior, at 2 times",
        ),
        (("--method", "richardson-lucy"), "by 30 Richardson-Lucy steps."),
    ],
)
def test_the_methods_name_what_was_used(prida, options, words):
    tifffile.imwrite("in.tif", blurred(photograph(64), disc(2)))
    tifffile.imwrite("psf.tif", disc(2))
    prida("deblur", "in.tif", "-o", "out", "--psf", "psf.tif", *options)
    assert words in Path("out/prida-report.html").read_text("utf-8")


@pytest.mark.parametrize("lone_spots", [False, True])
def test_the_methods_credit_the_networks_only_where_they_chose(prida, lone_spots):
    scene = beads((160, 160), 25) if lone_spots else photograph(160)
    tifffile.imwrite("in.tif", blurred(scene / scene.max(), disc(3), noise=0.001))
    prida("deblur", "in.tif", "-o", "out")
    report = Path("out/prida-report.html").read_text("utf-8")
    assert "estimated from the image" in report
    assert ("Small networks" in report) != lone_spots
