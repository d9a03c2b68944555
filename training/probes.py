"""What the package makes of a fixed plane. It is kept with the weights, to show stale ones."""

import numpy as np
from scipy import signal
from skimage import data

from napari_prida._backends import host
from napari_prida._estimate.search import search
from napari_prida._estimate.search.evidence import Hearing
from napari_prida._estimate.search.jury import case_of, ruling_on
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import measure_noise
from napari_prida._progress import finish
from napari_prida._settings import Settings


def plane_evidence():
    """It depends on the search, the critic and the jury."""
    sharp, (y, x) = data.camera()[60:360:2, 120:420:2] / 255, np.ogrid[-6:7, -6:7]
    kernel = np.exp(-(y * y + x * (x + y)) / 6)
    light = signal.convolve(sharp, kernel / kernel.sum(), "valid")
    pixels = np.random.RandomState(0).normal(light, 0.01)  # this generator's draws never change
    image = MaskedImage(np.float32(pixels), np.ones(pixels.shape, bool), (1.0, 1.0))
    context = finish(search.propose(host(), image, measure_noise(image), Settings()))
    candidates = finish(search.all_candidates(context))
    hearing = Hearing(image, context.scorer, kernel)
    return ruling_on(hearing, candidates, case_of(hearing, candidates)).evidence
