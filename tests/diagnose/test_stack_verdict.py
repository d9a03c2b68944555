"""A stack is sound only if its PSF was checked and passed. Else the likely mistake is named."""

import re

import numpy as np
import pytest
from microscopes import psf_of, spots
from scenes import VOXEL, recorded

from napari_prida import deconvolve

STACK, _ = recorded(spots((20, 64, 64), 0.003), psf_of("confocal"), 500)


def judged(psf, stack=STACK):
    return deconvolve(stack, psf, voxel_size=VOXEL)


def test_the_right_psf_is_sound():
    assert judged(psf_of("confocal")).verdict == "sound"


@pytest.mark.parametrize("part", [np.s_[:], 10], ids=["stack", "plane"])
def test_richardson_lucy_spends_nothing_on_a_verdict_and_claims_none(monkeypatch, part):
    monkeypatch.setattr("napari_prida._pipeline.channel.doubts_on", None)
    monkeypatch.setattr("napari_prida._estimate.estimate.doubts_on_a_plane", None)
    psf = psf_of("confocal")
    psf = psf[len(psf) // 2] if part == 10 else psf
    result = deconvolve(STACK[part], psf, method="richardson-lucy", steps=1)
    assert result.verdict == "doubtful"
    assert "doesn't check its PSF" in result.reason


@pytest.mark.parametrize(
    ("voxel", "mistake", "fits"),
    [((0.15, 0.12, 0.12), "step along Z", 0.6), ((0.3, 0.06, 0.06), "pixel size", 0.24)],
)
def test_a_psf_of_the_wrong_scale_is_named_with_the_value_that_fits(voxel, mistake, fits):
    result = judged(psf_of("confocal", voxel=voxel))
    assert result.verdict == "doubtful"
    value = re.search(rf"{mistake} \(about ([\d.]+) µm", result.reason)[1]
    assert float(value) == pytest.approx(fits, rel=0.3)


def test_another_microscopes_psf_is_doubted():
    assert judged(psf_of("widefield")).verdict == "doubtful"
