import numpy as np
import pytest
from scenes import beads, hook, mosaic
from scipy import ndimage

from napari_prida._metrics.profiles import Profile

SHARP = 1000 * mosaic()


@pytest.fixture
def simulator(dock):
    return dock("Simulate blur")


@pytest.mark.parametrize("blur", ["Gaussian", "defocus", "Airy", "motion", "a kernel layer"])
def test_the_blurred_layer_is_the_sharp_one_convolved_with_the_kernel_layer(
    viewer, simulator, press, blur
):
    simulator.kernel.value = viewer.add_image(hook())
    viewer.add_image(SHARP)
    simulator.blur.value, simulator.photons.value, simulator.size.value = blur, 0, 9
    added = press(simulator)
    kernel = added["true kernel"][0].data
    np.testing.assert_allclose(
        added["simulated"][0].data, ndimage.convolve(SHARP, kernel), atol=0.01
    )
    if blur in ("Gaussian", "defocus", "Airy"):
        middle = np.pad(kernel[len(kernel) // 2], 1)
        assert Profile("", np.arange(len(middle)), middle).width == pytest.approx(9, rel=0.03)


def test_the_noise_is_seeded_and_has_the_variance_asked_for(viewer, simulator, press):
    viewer.add_image(np.full((200, 200), 50.0))
    simulator.photons.value, simulator.read_noise.value = 100, 10
    first, again = (press(simulator)["simulated"][0].data for _ in range(2))
    simulator.seed.value = 1
    np.testing.assert_array_equal(first, again)
    assert (press(simulator)["simulated"][0].data != first).any()
    assert first.var() == pytest.approx((100 + 10**2) / 4, rel=0.03)


def test_a_stack_is_blurred_along_z_but_not_across_channels(viewer, simulator, press):
    viewer.add_image(np.stack([beads(), 0 * beads()]))
    simulator.depth.value, simulator.photons.value = 3, 0
    added = press(simulator)
    assert added["true kernel"][0].data.shape[:2] == (1, 11)
    assert not added["simulated"][0].data[1].any()


def test_a_kernel_layer_blurs_each_channel_on_its_own(viewer, simulator, press):
    simulator.kernel.value = viewer.add_image(hook())
    viewer.add_image(np.stack([SHARP, 0 * SHARP]))
    simulator.blur.value, simulator.photons.value = "a kernel layer", 0
    first, second = press(simulator)["simulated"][0].data
    np.testing.assert_allclose(first, ndimage.convolve(SHARP, hook()), atol=0.01)
    assert not second.any()


def test_a_varying_blur_is_made_found_and_drawn(viewer, simulator, widget, press):
    viewer.add_image(mosaic(256), scale=(0.1, 0.1), units="um")
    simulator.blur.value, simulator.variation.value, simulator.size.value = "Gaussian", "tilt", 5
    press(simulator)
    widget.form.varying.value, widget.form.blur.value = True, "optical"
    added = press(widget)
    (widths,), (grid,) = added["blur width"], added["kernel grid"]
    assert widths.data[2, [0, 2, 4]] == pytest.approx([0.26, 0.5, 0.74], rel=0.2)
    np.testing.assert_allclose(grid.extent.world.mean(axis=0), 12.75, atol=0.01)


def test_an_aberrated_cone_can_grow_with_depth(viewer, simulator, press):
    points = np.zeros((31, 41, 41))
    points[[5, 25], 20, 20] = 1
    viewer.add_image(points)
    simulator.blur.value, simulator.variation.value = "aberrated", "depth"
    simulator.size.value, simulator.depth.value, simulator.photons.value = 2, 3, 0
    stack = press(simulator)["simulated"][0].data
    assert stack[:15].max() > 1.2 * stack[16:].max()
