"""What a blur that varies costs in time and memory, over a run with one kernel."""

import time
import tracemalloc

import numpy as np
from scipy import signal
from workloads import scene

from napari_prida import Optics, deblur, optical_psf
from napari_prida._progress import finish
from napari_prida._simulation import Simulation

VOXEL, LENS = (0.2, 0.08, 0.08), (1.4, 520, 1.518)


def plane(side):
    tilted = Simulation("defocus", 8, variation="tilt")
    return finish(tilted.run(scene((side, side)), "YX"))[0], {}


def stack(shape=(64, 96, 96)):
    """Spots, through an oil lens that focuses into a watery specimen."""
    rng, light = np.random.default_rng(0), 0
    points = (rng.random(shape) > 0.998).astype(np.float32)
    for z in range(0, shape[0] + 1, 16):
        share = np.clip(1 - np.abs(np.arange(shape[0]) - z) / 16, 0, 1)[:, None, None]
        place = {"specimen_index": 1.42, "depth": z * VOXEL[0], "shape": (31, 31, 31)}
        light += signal.fftconvolve(
            points * share, optical_psf(VOXEL, *LENS, kind="confocal", **place), "same"
        )
    return rng.poisson(20_000 * light.clip(0) + 2), {
        "voxel_size": VOXEL,
        "optics": Optics("confocal", *LENS),
    }


def cost(image, **keywords):
    """Tracing the memory slows both runs."""
    tracemalloc.start()
    start = time.perf_counter()
    deblur(image, **keywords)
    found = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.array(found)


if __name__ == "__main__":
    deblur(plane(96)[0])  # loads the compiled loops
    for image, known in plane(600), plane(2048), stack():
        one, varying = (cost(image, varying=flag, **known) for flag in (False, True))
        print(f"{image.shape}: {varying.round(1)} s and MB, ratios {(varying / one).round(1)}")
