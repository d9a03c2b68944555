import numpy as np
import pytest
from scenes import gaussian
from scipy import signal

from napari_prida import optical_psf
from napari_prida._solver.blind.pupil.haze import kind_shown
from napari_prida._solver.problem import Plane

PSFS = {
    "confocal": gaussian(2.2, 1.6, 1.6, size=13),
    "widefield": optical_psf((0.3, 0.16, 0.16), 0.8, 520, 1.0, shape=(31, 61, 61)),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", PSFS)
def test_a_specimen_that_fills_the_stack_evenly_does_not_hide_the_kind(kind, seed):
    rng, psf = np.random.default_rng(seed), PSFS[kind]
    spots = rng.random(np.add((24, 128, 128), psf.shape)) > 0.998
    light = signal.fftconvolve(spots, psf, "valid").clip(0)
    stack = rng.poisson(1000 * light / light.max()).astype(np.float32) / 1000
    assert kind_shown(Plane(stack, np.ones(stack.shape, bool), (2, 1, 1)))[0] == kind
