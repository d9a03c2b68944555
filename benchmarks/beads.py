"""The time to measure a PSF from a hundred beads, over that of one restoration of their stack."""

import time

import numpy as np
from scipy import signal

from napari_prida import Optics, deconvolve, measure_psf, optical_psf

SHAPE, VOXEL, LENS = (64, 1024, 1024), (0.2, 0.1, 0.1), (1.4, 520, 1.518)


def beads():
    rng, points = np.random.default_rng(0), np.zeros(SHAPE, np.float32)
    points[(32, *rng.integers(0, SHAPE[-1], (2, 100)))] = rng.uniform(0.7, 1, 100)
    psf = optical_psf(VOXEL, *LENS, shape=(65, 161, 161), spherical=0.4).astype(np.float32)
    light = signal.fftconvolve(points, 3000 * psf / psf.max(), "same").clip(0)
    return rng.poisson(light + 100).astype(np.uint16)


if __name__ == "__main__":
    stack, optics = beads(), Optics("widefield", *LENS)
    deconvolve(stack[24:40, :64, :64], np.ones((3, 3, 3)))  # compiles
    start = time.perf_counter()
    psf = measure_psf(stack, voxel_size=VOXEL, optics=optics)
    measured = time.perf_counter()
    deconvolve(stack, psf, voxel_size=VOXEL)
    measuring, restoring = measured - start, time.perf_counter() - measured
    print(psf.notes[0])
    print(f"Measuring {measuring:.0f} s, restoring {restoring:.0f} s: {measuring / restoring:.2f}")
