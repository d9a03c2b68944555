"""The compiled loops against the plain array code that they are made from."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scenes import beads, blurred, disc, gaussian, mosaic

from napari_prida import deconvolve
from napari_prida._backends import Backend, checks, threads
from napari_prida._backends.cpu import loops
from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._backends.cpu.stencils import stencil
from napari_prida._machine import on_cores


def _rolled(backend, image, out, down, across):
    roll = backend.xp.roll
    out[...] = roll(roll(roll(image, down, 0), across, -1), -1, -1)
    return image.sum(dtype=float), (image * 0 + 1).sum(dtype=float)


def _functions(backend, values, exponentials, logarithms):
    exponentials[...] = grown = backend.xp.exp(values)
    logarithms[...] = backend.xp.log(grown)


rolled, functions = stencil(_rolled, 2), stencil(_functions, 0)


@pytest.mark.parametrize("shapes", [[(72, 45), (36, 4, 9)], checks.SHAPES])
def test_every_compiled_operation_agrees_with_the_reference(monkeypatch, shapes):
    monkeypatch.setattr(checks, "SHAPES", shapes)
    errors = checks.disagreements(backend := CpuBackend())
    assert backend.warning == ""
    assert set(loops.COMPILED) - set(errors) == {"mirror_trial"}  # a part of mirror_search
    assert {name: error for name, error in errors.items() if not error < checks.TOLERANCE} == {}


def test_a_loop_that_fails_to_compile_hands_over_to_the_reference(monkeypatch):
    monkeypatch.setitem(loops.COMPILED, "local_mean", lambda *_: 1 / 0)
    backend, out = CpuBackend(), np.empty((3, 3), np.float32)
    backend.local_mean(np.eye(3, dtype=np.float32), out)
    np.testing.assert_allclose(out, 1 / 3)
    assert "could not compile the solver (division by zero)" in backend.warning


@pytest.mark.parametrize(
    ("sharp", "psf"),
    [(mosaic(64), disc(2)), (beads((10, 30, 30), 9), gaussian(1, 1, 1, size=5))],
    ids=["plane", "stack"],
)
def test_without_numba_the_command_warns_and_gives_the_same_result(tmp_path, sharp, psf):
    tifffile.imwrite(tmp_path / "in.tif", image := blurred(sharp, psf))
    tifffile.imwrite(tmp_path / "psf.tif", psf)
    code = "import sys; sys.modules['numba'] = None; import napari_prida.__main__"
    options = "deblur", "in.tif", "-o", "out.tif", "--psf", "psf.tif"
    done = subprocess.run(
        [sys.executable, "-c", code, *options], cwd=tmp_path, capture_output=True, text=True
    )
    assert "plain array code" in done.stderr
    plain = tifffile.imread(tmp_path / "out.tif")
    np.testing.assert_allclose(plain, deconvolve(image, psf).image, atol=1e-3 * plain.max())


@given(st.data(), st.lists(st.integers(1, 40), min_size=2, max_size=3))
def test_neighbours_wrap_round_and_nothing_beyond_the_array_is_touched(data, shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    down, across = (data.draw(st.integers(0, n - 1)) for n in (shape[0], shape[-1]))
    space = np.full((3, *shape), -1, np.float32)
    total, count = rolled(image, space[1], down, across)
    np.testing.assert_array_equal(space[1], np.roll(image, (down, across - 1), (0, -1)))
    assert (space[::2] == -1).all()
    assert total == pytest.approx(image.sum(), rel=1e-5)
    assert count == image.size


@given(
    st.tuples(*[st.integers(1, 40)] * 3),
    st.lists(st.sampled_from([1, 2, 4]), min_size=1, max_size=3).map(tuple),
    st.booleans(),
)
def test_smoothing_keeps_the_light_and_touches_nothing_beyond_the_array(shape, distances, axial):
    image = np.random.default_rng(0).random(shape, np.float32)
    space, expected = np.full((3, *shape), -1, np.float32), np.empty_like(image)
    loops.smooth(image, space[1], distances, axial)
    Backend().smooth(image, expected, distances, axial)
    np.testing.assert_allclose(space[1], expected, atol=1e-6)
    assert (space[::2] == -1).all()
    assert space[1].sum() == pytest.approx(image.sum(), rel=1e-5)
    if not axial:
        loops.smooth(image, image, distances, axial)
        np.testing.assert_array_equal(image, space[1])


def test_exp_and_log_have_single_precision():
    values = np.linspace(-30, 30, 1001, dtype=np.float32)
    functions(values, *(out := np.empty((2, 1001), np.float32)))
    np.testing.assert_allclose(out[0], np.exp(values), rtol=3e-6)
    np.testing.assert_allclose(out[1], values, atol=5e-6)


def test_a_shared_loop_does_each_part_once_and_passes_an_error_on():
    def loop(first, last, counts):
        counts[first:last] += 1
        if last == len(counts):
            raise MemoryError

    counts = np.zeros(101)
    with on_cores(4), pytest.raises(MemoryError):
        threads.share(loop, len(counts), 10**7, counts)
    assert (counts == 1).all()
