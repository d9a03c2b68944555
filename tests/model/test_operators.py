"""Each operator is the blur that it stands for, and has the adjoint that it claims."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import LENS, VOXEL, gaussian
from scipy import ndimage, signal

from napari_prida import Optics, optical_psf
from napari_prida._backends import host
from napari_prida._model.displacements import Subpixel
from napari_prida._model.geometry import Geometry, Skew
from napari_prida._model.operators.depth import DepthVarying, LayeredBlur
from napari_prida._model.operators.displaced import Displaced
from napari_prida._model.operators.field import FieldVarying, reblurred
from napari_prida._model.operators.haze import Blur
from napari_prida._model.optics.fields import DepthSeries, KernelGrid
from napari_prida._model.optics.microscope import Microscope

CONE = optical_psf(VOXEL, *LENS, shape=(39, 101, 101)) * np.linspace(1, 2, 101)
CORE = CONE[15:-15, 40:-40, 42:-42]
GRID = KernelGrid.of(np.array([0.0]), np.array([3.0, 8.0]), [CORE, CORE[:, :, ::-1]])
FIELDS = st.tuples(st.integers(2, 9), st.integers(9, 70), st.integers(9, 70))


def even(kernel, field):
    return Blur.of(kernel).operator(host(), field, (0, 0, 0))


def layered(kernels, field):
    return DepthVarying([even(kernel, field) for kernel in kernels], np.array([0, field[0] - 1]))


def displaced(field):
    rng = np.random.default_rng(0)
    shifts = (rng.uniform(-0.5, 0.5, (field[0], rows, 1)) for rows in (1, field[1]))
    return Displaced(even(CORE, field), Subpixel(*shifts))


OPERATORS = {
    "displaced": displaced,
    "even": lambda field: even(CORE, field),
    "hazy": lambda field: even(CONE, field),
    "over depth": lambda field: layered([CONE, CONE[:, :, ::-1]], field),
    "over the field": lambda field: FieldVarying(host(), GRID, field),
}


def light_of(operator, scene):
    specimen, light = operator.uniform(0), np.empty(scene.shape, np.float32)
    specimen[0][operator.inside] = scene
    operator.forward(specimen, light)
    return light


@pytest.mark.parametrize("name", OPERATORS)
@settings(max_examples=5)
@given(FIELDS)
def test_the_adjoint_is_adjoint(name, field):
    operator, (scene, probe) = OPERATORS[name](field), np.random.default_rng(0).random((2, *field))
    operator.adjoint(probe.astype(np.float32), back := operator.uniform(0))
    expected = np.vdot(probe, light_of(operator, scene**20))
    assert np.vdot(back[0][operator.inside], scene**20) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("kernel", [CORE, CONE], ids=["core", "cone"])
@settings(max_examples=4)
@given(FIELDS)
def test_an_even_blur_is_a_convolution(kernel, field):
    scene = np.random.default_rng(0).random(field) ** 20
    expected = signal.convolve(scene, kernel, "same")
    for operator in even(kernel, field), layered([kernel] * 2, field):
        np.testing.assert_allclose(light_of(operator, scene), expected, atol=0.01 * expected.max())


def test_reblurring_mirrors_the_scene_at_its_border():
    image, kernel = np.random.default_rng(0).random((20, 31)), CORE[4, 5:-5, 5:-5]
    np.testing.assert_allclose(reblurred(image, kernel), ndimage.convolve(image, kernel), rtol=1e-4)


def test_the_cores_of_a_depths_layers_line_up():
    optics = Optics("confocal", 1.4, 520, 1.518, specimen_index=1.37, depth=0)
    microscope = Microscope(optics, Geometry((100, 32, 32), (0.15, 0.08, 0.08), True))
    layers = LayeredBlur.through(DepthSeries(microscope)).layers
    profiles = np.array([layer.core.max(axis=(1, 2)) for layer in layers], float) ** 4
    assert np.ptp(profiles @ np.arange(profiles.shape[1]) / profiles.sum(axis=1)) < 0.5


def test_a_skewed_stack_is_blurred_by_the_sheared_kernel():
    def skewed(volume):
        return np.array([np.roll(plane, 2 * z, 1) for z, plane in enumerate(volume)])

    skew, upright = Skew(60, "+x", (0.4, 0.1, 0.1)), gaussian(1, 1, 1, size=7)
    scene = np.pad(np.random.default_rng(0).random((6, 8, 20)), [(3, 3), (4, 4), (10, 34)])
    light = light_of(even(skew.sheared(upright), scene.shape), skewed(scene))
    np.testing.assert_allclose(light, skewed(signal.convolve(scene, upright, "same")), atol=1e-5)
