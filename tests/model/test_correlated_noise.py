import numpy as np

from napari_prida._model.correlated_noise import _sparseness
from napari_prida._model.image import MaskedImage


def test_a_small_mask_in_a_large_stack_leaves_enough_to_sample():
    pixels = np.random.default_rng(0).normal(size=(104, 104, 104)).astype(np.float32)
    known = np.zeros(pixels.shape, bool)
    known[50, 40:52, 40:52] = True
    assert 0.5 < _sparseness(MaskedImage(pixels, known, (1, 1, 1)), 0.25) < 1.5
