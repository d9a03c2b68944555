import numpy as np
import pytest
import tifffile
from microscopes import psf_of
from scenes import LENS, VOXEL, bead_field, gaussian, likeness, mosaic
from scipy import signal

from napari_prida import Optics, deconvolve, measure_psf

PLACES = [(24.3, 20.6), (30.5, 70.2), (64.8, 104.4), (100.1, 30.9), (70.4, 52.5)]
KERNEL = gaussian(1.6, 2.0)
FIELD = bead_field(KERNEL, PLACES)


def reason_at(psf, place):
    return min(psf.beads, key=lambda b: np.hypot(*np.subtract(b.position[-2:], place))).rejected


def test_beads_are_located_aligned_and_averaged():
    psf = measure_psf(FIELD, voxel_size=(0.1, 0.1))
    np.testing.assert_allclose(sorted(b.position for b in psf.beads), sorted(PLACES), atol=0.05)
    assert likeness(psf.kernel, KERNEL) > 0.9995
    assert psf.fwhm == pytest.approx((0.377, 0.471), 0.02)


def test_flawed_beads_are_left_out_with_their_reasons():
    flawed = {(104, 80): "touching", (107, 86): "touching", (3, 100): "cut off"}
    flawed |= {(60, 16): "clumped", (60.5, 17): "clumped", (104, 112): "saturated"}
    field = bead_field(KERNEL, [*PLACES, *flawed, *[(104, 112)] * 3]).clip(None, 8000)
    psf = measure_psf(field)
    assert {place: reason_at(psf, place) for place in flawed} == flawed
    assert [reason_at(psf, place) for place in PLACES] == [""] * 5
    assert likeness(psf.kernel, KERNEL) > 0.999


def test_single_beads_are_preferred_where_most_are_pairs():
    partners = [(y + 2.5, x + 3) for y, x in PLACES[:3]]
    assert likeness(measure_psf(bead_field(KERNEL, PLACES + partners)).kernel, KERNEL) > 0.999


def test_the_beads_own_size_is_taken_out():
    y, x = np.mgrid[-3:4, -3:4]
    sphere = np.sqrt((2.5**2 - y**2 - x**2).clip(0))
    field, voxel = bead_field(signal.fftconvolve(KERNEL, sphere), PLACES), (0.1, 0.1)
    assert measure_psf(field, voxel_size=voxel).fwhm[0] > 0.44
    assert measure_psf(field, voxel_size=voxel, bead_diameter=0.5).fwhm[0] == pytest.approx(
        0.377, 0.04
    )


def test_each_channel_has_its_psf_and_its_shift():
    moved = [(y + 0.6, x - 1.2) for y, x in PLACES]
    both = np.stack([FIELD, bead_field(gaussian(2.4, 2.4), moved)])
    psf = measure_psf(both, axes="CYX", voxel_size=(0.1, 0.1))
    assert psf.shift[1] == pytest.approx((0.06, -0.12), abs=0.005)
    assert likeness(psf.kernel[1], gaussian(2.4, 2.4)) > 0.999


def test_a_pupil_gives_the_aberration_and_a_cone_beyond_the_stack():
    true = psf_of(slices=21, side=80, spherical=0.5, astigmatism=0.3)
    stack, optics = bead_field(true, PLACES), Optics("widefield", *LENS)
    psf = measure_psf(stack, voxel_size=VOXEL, optics=optics)
    assert psf.optics.spherical[0] == pytest.approx(0.5, abs=0.1)
    assert psf.optics.astigmatism == pytest.approx((0.3, 0), abs=0.08)
    assert len(psf.kernel) > len(stack)
    assert psf.ideal_fwhm[0] < psf.fwhm[0]


def test_a_measured_psf_brings_its_voxel_size_along():
    psf = measure_psf(FIELD, voxel_size=(0.05, 0.05))
    kernel = deconvolve(mosaic(48), psf, voxel_size=(0.1, 0.1)).kernel
    assert likeness(kernel, gaussian(0.85, 1.04)) > 0.995


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.random.default_rng(0).poisson(100, (9, 48, 48)), {}, "No bead stands out"),
        (FIELD.clip(None, 1500), {}, "5 saturated. Record them with less light"),
        (bead_field(KERNEL, [(60, 60), (64, 67)]), {}, "2 touching. Dilute"),
        (FIELD, {"bead_diameter": 0.1}, "give the voxel size"),
        (FIELD, {"bead_diameter": 100, "voxel_size": (0.1, 0.1)}, "Give it in µm"),
        (FIELD, {"drop": PLACES}, "5 dropped"),
    ],
)
def test_an_error_says_why_nothing_can_be_measured(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        measure_psf(image, **options)


def test_the_command_writes_the_psf_with_its_voxel_size(prida):
    tifffile.imwrite("beads.ome.tif", FIELD, metadata={"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1})
    done = prida("psf", "beads.ome.tif", "-o", "psf.ome.tif", "--bead-diameter", "0.05")
    assert done.code == 0
    assert "Used 5 beads" in done.out
    assert " nm " in done.out
    with tifffile.TiffFile("psf.ome.tif") as file:
        assert 'PhysicalSizeX="0.1"' in file.ome_metadata
        assert likeness(file.asarray(), KERNEL) > 0.999
    assert "--overwrite" in prida("psf", "beads.ome.tif", "-o", "psf.ome.tif").err
    assert "input" in prida("psf", "beads.ome.tif", "-o", "beads.ome.tif", "--overwrite").err
