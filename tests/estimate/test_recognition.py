"""The network that reads a stack's microscope, on the tests' own simulator."""

import numpy as np
import pytest
from microscopes import psf_of, spots
from scenes import LENS, VOXEL, beads, recorded

from napari_prida._estimate.lens.recognition import Told, cone_share, recognise
from napari_prida._estimate.lens.signature import signature_of
from napari_prida._estimate.networks import weights_of
from napari_prida._model.image import MaskedImage
from training.recordings import probe


def readings_of(pixels, voxel=VOXEL, known=True):
    image = MaskedImage(np.float32(pixels), np.ones(pixels.shape, bool) & known, (1.0,) * 3)
    return recognise(image, Told(voxel[0] / voxel[-1], voxel[-1]))


def test_the_signature_is_the_one_that_the_weights_were_trained_on():
    trained = weights_of("lenses")["example"]
    now = np.concatenate([part.ravel() for part in signature_of(probe())])
    np.testing.assert_allclose(now, trained, atol=2e-3)


@pytest.mark.parametrize("kind", ["widefield", "confocal", "light sheet"])
@pytest.mark.parametrize("peak", [150, 8000])
@pytest.mark.parametrize("specimen", [spots, beads])
def test_a_cone_is_told_from_a_section(kind, peak, specimen):
    stack, _ = recorded(specimen((24, 72, 72)), psf_of(kind, spherical=0.3), peak)
    assert cone_share(readings_of(stack)) == pytest.approx(float(kind == "widefield"), abs=0.1)


@pytest.mark.parametrize("voxel", [(0.15, 0.2, 0.2), (0.3, 0.08, 0.08), (0.3, 0.03, 0.03)])
def test_the_size_is_read_however_fine_the_voxels_are(voxel):
    scene = spots((24, 128, 128), 0.14 * voxel[-1] ** 2)
    stack, _ = recorded(scene, psf_of(voxel=voxel, side=96), 2000)
    reading, (na, wavelength, index) = readings_of(stack, voxel)["widefield"], LENS
    depth_of_focus = 1e-3 * wavelength / (index - (index**2 - na**2) ** 0.5)
    assert reading.across.value * voxel[-1] == pytest.approx(1e-3 * wavelength / na, rel=0.15)
    assert reading.along.value * voxel[0] == pytest.approx(depth_of_focus, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_gain_offset_and_mirroring_change_nothing(seed):
    rng, stack = np.random.default_rng(seed), recorded(spots(seed=seed), psf_of(), 600)[0]
    changed = np.flip(stack, seed) * 10 ** rng.uniform(-3, 3)
    one, other = (readings_of(s)["widefield"] for s in (stack, changed + 5 * changed.std()))
    assert other.probability == pytest.approx(one.probability, abs=0.01)
    np.testing.assert_allclose(other[2:], one[2:], rtol=0.02)


def test_what_stands_in_for_a_deskewed_stacks_wedge_is_not_read():
    stack = recorded(spots((24, 64, 96)), psf_of(), 600)[0]
    z, _, x = np.ogrid[:24, :64, :96]
    smeared = np.take_along_axis(stack, np.minimum(x, 50 + 3 * z), 2)
    whole, cut = readings_of(stack), readings_of(smeared, known=x <= 50 + 3 * z)
    assert cone_share(cut) > 0.97
    assert cut["widefield"].along.value == pytest.approx(whole["widefield"].along.value, rel=0.15)


@pytest.mark.parametrize("voxel", [(300, 120, 120), (3e-4, 1.2e-4, 1.2e-4), (300, 0.12, 0.12)])
def test_a_voxel_in_the_wrong_unit_does_not_spoil_the_reading(voxel):
    reading = readings_of(recorded(spots(), psf_of(), 600)[0], voxel)["widefield"]
    assert reading.probability > 0.99
    assert reading.across.value == pytest.approx(1e-3 * LENS[1] / LENS[0] / VOXEL[-1], rel=0.3)


def test_noise_alone_shows_no_kind_for_sure():
    noise = np.random.default_rng(0).poisson(50, (20, 64, 64))
    assert 0.1 < cone_share(readings_of(noise)) < 0.9
