import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft

from napari_prida._backends.fft import transforms
from napari_prida._backends.fft.filtering import Filter

FAST = sorted({fft.next_fast_len(n, real=True) for n in range(1, 82)})


@settings(max_examples=150)
@given(st.data(), st.lists(st.sampled_from(FAST), min_size=2, max_size=3), st.integers(1, 3))
def test_padded_and_pruned_transforms_match_scipy(data, shape, planes):
    shape = tuple(shape)
    small = tuple(data.draw(st.integers(1, n) | st.just(n)) for n in shape)
    array = np.random.default_rng(0).normal(size=(planes, *small)).astype(np.float32)
    expected = fft.rfftn(array.astype(float), shape)
    spectrum = transforms.forward(array, shape)
    np.testing.assert_allclose(spectrum, expected, atol=2e-6 * np.abs(expected).max())
    np.testing.assert_allclose(transforms.inverse(spectrum, shape, small), array, atol=5e-6)


def test_a_transform_shared_between_threads_matches_scipy():
    array = np.random.default_rng(0).normal(size=(750, 1080)).astype(np.float32)
    spectrum = transforms.forward(array, array.shape)
    np.testing.assert_allclose(spectrum, fft.rfftn(array), atol=5e-3)
    np.testing.assert_allclose(transforms.inverse(spectrum, array.shape), array, atol=5e-6)


@pytest.mark.parametrize(("shape", "cause"), [((8, 14), "fast FFT size"), ((4, 8), "not fit")])
def test_unusable_sizes_are_refused(shape, cause):
    with pytest.raises(ValueError, match=cause):
        transforms.forward(np.ones((8, 8)), shape)


@given(st.data(), st.lists(st.sampled_from(FAST[:20]), min_size=3, max_size=3), st.booleans())
def test_a_filter_convolves_or_correlates_between_any_two_corners(data, grid, adjoint):
    had, kept = (tuple(data.draw(st.integers(1, n)) for n in grid) for _ in range(2))
    rng = np.random.default_rng(0)
    source, transfer = rng.random(had, np.float32), fft.rfftn(rng.random(grid, np.float32))
    product = fft.rfftn(source, grid) * (transfer.conj() if adjoint else transfer)
    expected = fft.irfftn(product, grid)[tuple(map(slice, kept))]
    Filter(transfer, tuple(grid))(source, out := np.empty(kept, np.float32), adjoint)
    np.testing.assert_allclose(out, expected, atol=1e-5 * source.sum())
