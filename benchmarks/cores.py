"""How near the inner loops are to their transforms' cost, and what more cores gain."""

import os
import tempfile
import time
from functools import partial
from unittest.mock import patch

import numpy as np
from large_stack import VOXEL, recorded
from workloads import defocus, exposed, in_a_process, machine, scene, seconds

from napari_prida import deblur, deconvolve
from napari_prida._backends.fft.transforms import Sweep
from napari_prida._machine import CORES, on_cores
from napari_prida._restore.descent import Descent

FIRST_RUN = (
    "from scipy import ndimage; from skimage import data; from napari_prida import deblur;"
    "deblur(ndimage.uniform_filter(data.camera()[:255, 128:383], (1, 9)))"
)


def timed(method, times):
    def wrapper(*arguments):
        start = time.perf_counter()
        method(*arguments)
        times.append(time.perf_counter() - start)

    return wrapper


def steps_over_transforms(call):
    """On one core, since trials would else run side by side."""
    steps, sweeps, within, advance = [], [], [], Descent.advance

    def step(descent):
        sweeps.clear()
        advance(descent)
        within.extend(sweeps)

    with (
        patch.object(Descent, "advance", timed(step, steps)),
        patch.object(Sweep, "__call__", timed(Sweep.__call__, sweeps)),
        on_cores(1),
    ):
        call()
    return sum(steps) / sum(within)


def first_run():
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        return [in_a_process("-c", FIRST_RUN)[0] for _ in range(2)]


if __name__ == "__main__":
    stack, psf = recorded((40, 160, 160))
    small, large = (exposed(scene((n, n)), defocus()) for n in (256, 2048))
    calls = {
        "64 frames of 256×256, PSF given": partial(
            deconvolve, np.stack([small] * 64), defocus(), axes="TYX"
        ),
        "2048×2048, PSF given": partial(deconvolve, large, defocus()),
        "2048×2048, blind": partial(deblur, large),
        "40×160×160, widefield, PSF given": partial(deconvolve, stack, psf, voxel_size=VOXEL),
    }
    print(f"| Work | Seconds on {CORES} cores | Times as fast as on one |\n|---|---|---|")
    for name, call in calls.items():
        call()
        with on_cores(1):
            alone = seconds(call)
        print(f"| {name} | {(taken := seconds(call)):.1f} | {alone / taken:.1f} |", flush=True)
    print(f"A stack's steps take {steps_over_transforms(call):.2f} times their transforms.")
    print("A new install's first run: {:.1f} s, and its second: {:.1f} s.".format(*first_run()))
    print(machine())
