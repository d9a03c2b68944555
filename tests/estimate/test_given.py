"""PSFs as people bring them. Each must restore within 1 dB of the true one."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scenes import beads, blurred, disc, gaussian, hook, likeness, mosaic, psnr
from scipy import ndimage, signal

from napari_prida import deconvolve
from napari_prida._estimate.given.preparing import prepare
from napari_prida._estimate.given.resampling import resampled
from napari_prida._progress import finish

SHARP, KERNEL = mosaic(96), gaussian(2, 2)
IMAGE = blurred(SHARP, KERNEL)
RNG = np.random.default_rng(0)
Y, X = np.mgrid[-20:21, -20:21]


def spot(y=0, x=0):
    return np.exp(-((Y - y) ** 2 + (X - x) ** 2) / 8)


def camera(light):
    return RNG.poisson(light).astype(float)


BEAD = camera(2000 * spot() + 100)
HOT = 4000 * ((Y == 6) & (X == -8))
FIELD = np.block([[2000 * spot(3, -4), 1500 * spot(-6.5, 2.2)], [1800 * spot(5.3), 2100 * spot()]])
SPOILED = {
    "counts": (1e6 * KERNEL).astype(np.uint16),
    "even": gaussian(2, 2, size=20),
    "off centre": np.pad(KERNEL, ((0, 30), (11, 2))),
    "huge frame": np.pad(KERNEL, 100),
    "stack": gaussian(3, 2, 2),
    "offset": 1e5 * KERNEL + 100,
    "bead": BEAD,
    "bead off centre": camera(1e5 * np.pad(KERNEL, ((25, 18), (9, 34))) + 100).astype(np.uint16),
    "subtracted": 1e5 * np.pad(KERNEL, 20) + RNG.normal(0, 10, (61, 61)),
    "zero padded": np.pad(BEAD, 12),
    "zero padded, no noise": np.pad(2000 * spot() + 100, 12),
    "padded on two sides": np.pad(BEAD, ((0, 23), (0, 23))),
    "NaN border": np.pad(BEAD, 3, constant_values=np.nan),
    "slope": camera(2000 * spot() + 120 + X),
    "slope, no noise": 2000 * spot() + 120 + X,
    "vignetted": camera(2000 * spot() + 160 - (X**2 + Y**2) / 20),
    "hot pixel": BEAD + HOT,
    "hot pixel, no noise": 2000 * spot() + HOT,
    "hot pixel and offset": 2000 * spot() + 100 + 15 * HOT,
    "dim": camera(60 * spot() + 10),
    "dim and cropped": camera(100 * spot() + 10)[15:26, 15:26],
    "cropped": BEAD[15:26, 15:26],
    "two beads": camera(2000 * spot() + 1600 * spot(9, 11) + 100),
    "two beads that touch": camera(2000 * spot(-3, -3) + 1600 * spot(3, 4) + 100),
    "two beads, no noise": 2000 * spot() + 1600 * spot(9, 11),
    "field": camera(FIELD + 100),
    "saturated": BEAD.clip(None, 1200),
    "saturated at 8 bits": camera(500 * spot() + 10).clip(None, 255).astype(np.uint8),
    "clipped": (BEAD - 100).clip(0),
    "origin in the corner": np.fft.ifftshift(spot()),
    "even, origin in the corner": np.fft.ifftshift(spot()[:40, :40]),
    "bead with its origin in the corner": np.fft.ifftshift(BEAD),
}


@pytest.fixture(scope="module")
def ideal():
    return psnr(deconvolve(IMAGE, KERNEL).image, SHARP)


@pytest.mark.parametrize("name", SPOILED)
def test_a_psf_works_however_it_is_brought(name, ideal):
    psf = SPOILED[name].copy()
    result = deconvolve(IMAGE, psf)
    assert psnr(result.image, SHARP) > ideal - 1
    assert result.kernel.sum() == pytest.approx(1)
    np.testing.assert_array_equal(psf, SPOILED[name])


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("field", "Used 4 beads"),
        ("hot pixel", "1 hot or dead pixel"),
        ("origin in the corner", "corner"),
        ("saturated", "beads are saturated"),
    ],
)
def test_the_result_says_what_was_done(name, said):
    result = deconvolve(IMAGE, SPOILED[name])
    assert said in " ".join(result.notes + result.warnings)


@pytest.mark.parametrize(
    "psf",
    [np.ones((7, 7)), gaussian(4, 4, size=9), disc(5), hook(), np.eye(9), spot(0, -7) + spot(0, 7)],
    ids=["box", "cut Gaussian", "disc", "hook", "diagonal", "double helix"],
)
def test_a_finished_kernel_is_left_alone(psf):
    result = deconvolve(IMAGE, psf)
    assert result.kernel.max() == pytest.approx(psf.max() / psf.sum(), 1e-3)
    assert result.notes == ()


@given(st.integers(0, 1000))
def test_the_ragged_kernel_of_a_blind_run_is_not_taken_for_a_recording(seed):
    rng = np.random.default_rng(seed)
    ragged = (gaussian(2, 2, size=13) + rng.normal(0, 0.004, (13, 13))).clip(0)
    assert finish(prepare(ragged[None] / ragged.sum(), np.ones(2), (96, 96))).notes == ()


def test_a_recorded_trace_of_motion_is_not_taken_for_beads():
    trace = ndimage.gaussian_filter(np.pad(np.kron(hook(), np.ones((2, 2))), (12, 11)), 0.8)
    kernel = deconvolve(IMAGE, camera(1e5 * trace + 100)).kernel
    assert likeness(kernel, trace) > 0.995


def test_a_volumes_psf_may_have_its_origin_in_the_corner():
    psf = gaussian(2, 1.5, 1.5, size=15)
    stack = signal.fftconvolve(beads((16, 32, 32)), psf, "same")
    assert likeness(deconvolve(stack, np.fft.ifftshift(psf)).kernel, psf) > 0.9999


@pytest.mark.parametrize("pixel", [0.05, 0.07, 0.16])
def test_a_psf_with_other_pixels_is_resampled(pixel, ideal):
    psf = gaussian(0.2 / pixel, 0.2 / pixel, size=41)
    result = deconvolve(IMAGE, psf, voxel_size=(0.1, 0.1), psf_voxel_size=(pixel, pixel))
    assert psnr(result.image, SHARP) > ideal - 0.3
    assert "resampled" in result.notes[-1]


def test_a_voxel_size_in_the_wrong_unit_is_doubted_and_not_followed(ideal):
    result = deconvolve(IMAGE, KERNEL, voxel_size=(0.1, 0.1), psf_voxel_size=(100, 100))
    assert psnr(result.image, SHARP) == ideal
    assert "Check the units" in result.warnings[0]


@given(st.floats(0.4, 2.5), st.floats(0.4, 2.5))
def test_resampling_keeps_a_psfs_light_centre_and_physical_width(down, across):
    kernel = resampled(gaussian(4, 4, size=41), np.array([down, across]))
    rows = (np.arange(len(kernel)) - len(kernel) // 2) * down
    assert kernel.sum() == pytest.approx(1)
    assert kernel.sum(axis=1) @ rows == pytest.approx(0, abs=1e-6)
    assert kernel.sum(axis=1) @ rows**2 == pytest.approx(16, 0.04)


def test_the_command_reads_both_files_pixel_sizes(prida, ideal):
    for name, pixels, size in ("in", IMAGE, 0.1), ("psf", gaussian(4, 4, size=41), 0.05):
        sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(f"{name}.ome.tif", pixels, metadata=sizes)
    assert "resampled" in prida("deblur", "in.ome.tif", "-o", "o.tif", "--psf", "psf.ome.tif").out
    assert psnr(tifffile.imread("o.tif"), SHARP) > ideal - 0.3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_psf_of_three_slices_stays_a_volume(prida):
    psf = gaussian(0.7, 1.5, 1.5, size=11)[4:7]
    tifffile.imwrite("psf.tif", psf.astype(np.float32))
    tifffile.imwrite("in.tif", signal.fftconvolve(beads((12, 32, 32)), psf, "same"))
    assert prida("deblur", "in.tif", "-o", "o.tif", "--psf", "psf.tif").code == 0
    assert likeness(tifffile.imread("o.kernel.ome.tif"), psf) > 0.999


def test_each_channel_may_have_its_own_psf():
    kernels = np.stack([KERNEL, disc(3)])
    image = np.stack([blurred(SHARP, kernel) for kernel in kernels])
    result = deconvolve(image, kernels, axes="CYX")
    np.testing.assert_array_equal(result.image[1], deconvolve(image[1], disc(3)).image)


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((9, 9)), "no light"),
        (-KERNEL, "no light"),
        (RNG.normal(100, 5, (31, 31)), "no light"),
        (KERNEL * np.nan, "not finite"),
        (np.ones(5), "spatial axes"),
        (np.ones((301, 301)), "further than the image"),
    ],
)
def test_a_useless_psf_is_refused(psf, cause):
    with pytest.raises(ValueError, match=cause):
        deconvolve(IMAGE, psf)


@pytest.mark.parametrize(("slices", "offset", "kept"), [(15, 0.35, 0.35), (14, 0, 0), (15, 2.3, 0)])
def test_a_volume_keeps_its_origin_along_z_if_that_is_in_its_brightest_slice(slices, offset, kept):
    """As a light sheet's does, which is brightest beside the focal plane."""
    z = np.arange(slices)[:, None, None] - (slices - 1) / 2
    psf = np.exp(-((z - offset) ** 2) / 4) * spot(0.3, 0)
    kernel = finish(prepare(psf, np.ones(3), (20, 96, 96))).kernel
    centre = np.subtract(ndimage.center_of_mass(kernel), np.array(kernel.shape) // 2)
    assert centre == pytest.approx((kept, 0, 0), abs=0.1)
