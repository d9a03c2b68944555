"""The mathematics of one level."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._estimate.paper.objective import Objective

CPU = CpuBackend()
SHAPES = [((2, 13), (1, 5)), ((9, 12), (3, 5)), ((6, 7, 8), (3, 1, 5))]
seeds = st.integers(0, 2**32 - 1)


def convolve(image, kernel):
    return np.array([signal.convolve(plane, kernel, "valid") for plane in image])


def plain_objective(image, kernel, blurred, weight, strength, isotropic):
    """In float64, on voxels of size 1, 2, 3, with the TV rounded off below 1e-3."""
    axes = range(1, image.ndim)
    slopes = np.array([np.diff(image, axis=a, append=image.take([-1], a)) / a for a in axes])
    size = np.sqrt((slopes**2).sum(axis=0)) if isotropic else np.abs(slopes)
    variation = np.where(size > 1e-3, size, size**2 / 2e-3 + 5e-4).sum()
    return (weight * (convolve(image, kernel) - blurred) ** 2).sum() / 2 + strength * variation


def finite_differences(function, point):
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(function(point + step) - function(point - step)) / 2e-6 for step in steps]
    return np.reshape(slopes, point.shape)


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize(("shape", "kernel_shape"), SHAPES)
def test_gradients_match_finite_differences(shape, kernel_shape, isotropic):
    rng = np.random.default_rng(0)
    blurred, weight = rng.random((2, 2, *shape), np.float32)
    objective = Objective(
        CPU, blurred, weight, kernel_shape, 0.3, isotropic, (1.0, 2.0, 3.0)[: len(shape)]
    )
    image, kernel = (
        rng.random((2, *objective.extent), np.float32).astype(float),
        rng.random(kernel_shape),
    )
    kernel /= kernel.sum()

    value, image_gradient, kernel_gradient = objective(
        objective.place(image, objective.latent), kernel
    )

    rest = blurred, weight, 0.3, isotropic
    assert value == pytest.approx(plain_objective(image, kernel, *rest), rel=2e-3)
    in_image = finite_differences(lambda f: plain_objective(f, kernel, *rest), image)
    in_kernel = finite_differences(lambda k: plain_objective(image, k, *rest), kernel)
    np.testing.assert_allclose(image_gradient[objective.latent], in_image, atol=2e-4)
    np.testing.assert_allclose(kernel_gradient, in_kernel, atol=2e-4)


def stepped(kernel, gradient, step):
    kernel = kernel.copy()
    CPU.mirror_step(kernel, gradient, step)
    return kernel


@given(seeds, st.floats(1e-4, 1e-2), st.integers(-12, 12))
def test_the_kernel_stays_positive_and_on_the_simplex(seed, step, magnitude):
    rng = np.random.default_rng(seed)
    kernel = rng.dirichlet(np.full(35, 20.0))
    for _ in range(5):
        kernel = stepped(kernel, rng.normal(size=35) * 10.0**magnitude, step)
        assert kernel.min() > 0
        assert kernel.sum() == pytest.approx(1, abs=1e-12)


@given(seeds, st.floats(1e-3, 1.0))
def test_a_perturbed_gradient_moves_the_step_by_at_most_the_papers_bound(seed, size):
    """‖Δk‖₁ ≤ 2η‖noise‖∞. From a uniform kernel all entries share one η, as in the proof."""
    rng = np.random.default_rng(seed)
    kernel, step = np.full(25, 1 / 25), 0.5
    gradient, noise = rng.uniform(-1, 1, 25), rng.choice([-size, size], 25)
    gradient[0], noise[0] = 2, 0  # the steepest entry sets η, for both steps alike
    moved = np.abs(stepped(kernel, gradient, step) - stepped(kernel, gradient + noise, step)).sum()
    assert 0 < moved <= 2 * (step / 2) * size


def test_a_vanishing_entry_grows_at_most_a_thousandfold():
    kernel = stepped(np.array([1e-30, 1.0]), np.array([-1.0, 0.0]), 1e-3)
    assert kernel[0] == pytest.approx(1e-27, rel=1e-6, abs=0)
