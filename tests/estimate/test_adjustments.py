"""The changes that the forecast may make to a plane's kernel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import gaussian

from napari_prida._estimate.search.adjustments import ADJUSTMENTS, HALO, Adjustment


def variance(kernel):
    profile = kernel.sum(axis=0)
    return profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sampled_from(ADJUSTMENTS), st.integers(0, 7), st.integers(0, 7), st.integers(0, 99))
def test_any_kernel_stays_a_kernel(adjustment, down, across, seed):
    kernel = np.random.default_rng(seed).random((2 * down + 1, 2 * across + 1)) ** 4
    before = (kernel := kernel / kernel.sum()).copy()
    adjusted = adjustment.of(kernel)
    assert adjusted.min() >= 0
    assert adjusted.sum() == pytest.approx(1)
    assert all(size % 2 for size in adjusted.shape)
    assert np.array_equal(kernel, before)


@pytest.mark.parametrize(
    ("adjustment", "expected"),
    [
        (Adjustment(power=0.85), 0.85 * 4),
        (Adjustment(power=1.15), 1.15 * 4),
        (Adjustment(halo=0.12), 4 + 0.12 * HALO**2),
    ],
)
def test_a_gaussians_variance_changes_as_theory_says(adjustment, expected):
    assert variance(adjustment.of(gaussian(2, 2, size=21))) == pytest.approx(expected, rel=0.04)
