"""Each kind of microscope restores a stack from its optics, and shows only its own fields."""

import numpy as np
import pytest
from microscopes import psf_of, spots
from scenes import LENS, VOXEL, recorded
from scipy import signal

from napari_prida import Optics, deblur, deconvolve, optical_psf
from napari_prida._model.optics.kinds import kind_named

STED = (0.3, 0.04, 0.04)


def score(image, scene):
    """In dB, at the best shift along Z."""
    inner = np.s_[..., 6:-6, 6:-6]
    shifts = (-1, 0, 1) if image.ndim == 3 else (0,)
    pairs = ((np.roll(image, by, 0)[inner].ravel(), scene[inner].ravel()) for by in shifts)
    return -10 * np.log10(1 - max(np.corrcoef(*pair)[0, 1] for pair in pairs) ** 2)


@pytest.mark.parametrize("kind", ["spinning disk", "two-photon", "light sheet", "sted"])
def test_a_stack_is_restored_from_its_optics(kind):
    voxel, scene = STED if kind == "sted" else VOXEL, spots((16, 56, 56), 0.003)
    psf = psf_of(kind, voxel=voxel, slices=25)
    stack, _ = recorded(scene, psf, 400)
    result = deblur(stack, voxel_size=voxel, optics=Optics(kind, *LENS))
    before, true = score(stack, scene), score(deconvolve(stack, psf, voxel_size=voxel).image, scene)
    assert result.blur == kind
    assert score(result.image, scene) - before > 0.55 * (true - before) > 2


def test_a_sted_planes_depletion_is_fitted():
    scene = spots((7, 160, 160), 0.004)[3]
    image, _ = recorded(scene, psf_of("sted", voxel=(0.025, 0.025)), 300)
    result = deblur(image, voxel_size=(0.025, 0.025), optics=Optics("sted", *LENS))
    assert 6 < result.optics.depletion < 40
    assert score(result.image, scene) > score(image, scene) + 2


def test_steds_beams_narrow_the_psf_across_and_along():
    def widths(**beams):
        psf = optical_psf(
            (0.04, 0.02, 0.02), 1.4, 650, 1.518, kind="sted", shape=(41,) * 3, **beams
        )
        return np.array([(line > psf.max() / 2).sum() for line in (psf[:, 20, 20], psf[20, 20])])

    confocal = widths(depletion=0)
    assert widths(depletion=25) / confocal == pytest.approx((1, 0.3), abs=0.12)
    assert (widths(depletion=0, axial_depletion=25) / confocal)[0] < 0.4


@pytest.mark.parametrize(("word", "kind"), [("STED", "sted"), ("Adjusted confocal", "confocal")])
def test_a_file_names_sted(word, kind):
    assert kind_named(word) == kind


def test_a_widefield_planes_haze_is_removed_on_request():
    scene = spots((41, 128, 128), 0.002)
    light = signal.fftconvolve(scene, psf_of(side=96), "same")[20]
    image, _ = recorded(light, np.ones((1, 1)), 3000)
    known = {"voxel_size": VOXEL[1:], "optics": Optics("widefield", *LENS)}
    hazy, clear = (deblur(image, dehaze=dehaze, **known) for dehaze in (False, True))
    assert score(clear.image, scene[20]) > score(hazy.image, scene[20]) + 0.3
    assert np.median(clear.image) < np.median(hazy.image)
    assert "This is an estimate" in clear.notes[-1]
    with pytest.raises(ValueError, match="needs a widefield microscope"):
        deblur(image, dehaze=True)


@pytest.mark.parametrize(
    ("kind", "shape", "own"),
    [
        ("widefield", (32, 32), {"dehaze"}),
        ("widefield", (8, 32, 32), set()),
        ("confocal", (8, 32, 32), {"pinhole"}),
        ("light sheet", (8, 32, 32), {"skew"}),
    ],
)
def test_each_kind_shows_only_its_own_fields(viewer, widget, kind, shape, own):
    viewer.add_image(np.zeros(shape))
    widget.form.optics.value = kind
    names = "dehaze", "pinhole", "skew", "skew_direction"
    hidden = {name for name in names if getattr(widget.form, name)._explicitly_hidden}
    assert set(names) - hidden == own
