from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import block_reduce

from napari_prida._model import averaging

shapes = st.lists(st.integers(3, 70), min_size=2, max_size=3)


@given(shapes, st.sampled_from([3, 5, 7, 15]), st.booleans())
def test_box_means_match_scipys_across_bands(shape, size, lateral):
    pixels = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.uniform_filter(pixels, size, axes=(-2, -1) if lateral else None)
    with patch.object(averaging, "BAND", 100):
        np.testing.assert_allclose(averaging.box_mean(pixels, size, lateral), expected, atol=1e-6)


@given(shapes, st.integers(1, 3), st.floats(0, 1))
def test_block_means_and_quantiles_match_the_libraries(shape, side, share):
    pixels = np.random.default_rng(0).random(shape, np.float32)
    expected = block_reduce(pixels, side, np.mean)[tuple(slice(n // side) for n in shape)]
    found = averaging.block_mean(pixels, (side,) * len(shape))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    found = averaging.quantile(np.sort(pixels), share)
    np.testing.assert_allclose(found, np.quantile(pixels, share, axis=-1), atol=1e-5)
