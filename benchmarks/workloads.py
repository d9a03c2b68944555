"""Generated images of any size, and the ways that the benchmarks measure."""

import os
import platform
import subprocess
import sys
import time

import numpy as np
from scipy import ndimage, signal
from skimage import data


def defocus(radius=5):
    disc = np.clip(radius + 0.5 - np.hypot(*np.mgrid[-10:11, -10:11]), 0, 1)
    return disc / disc.sum()


def confocal():
    z, y, x = np.mgrid[-7:8, -7:8, -7:8]
    spot = np.exp(-(z**2) / 10 - (y**2 + x**2) / 5)
    return spot / spot.sum()


def scene(shape):
    """A mirrored photograph in 2-D, and solid bodies in 3-D; within [0, 1]."""
    if len(shape) == 3:
        field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 3)
        return (field > 1.2 * field.std()).astype(np.float32)
    picture = data.camera()[64:, 128:] / np.float32(255)
    return np.pad(picture, [(0, n) for n in shape], "symmetric")[: shape[0], : shape[1]]


def exposed(sharp, kernel, photons=2000):
    padded = np.pad(sharp, [(k // 2,) * 2 for k in kernel.shape], "symmetric")
    light = signal.fftconvolve(padded, kernel.astype(np.float32), "valid").clip(0)
    return (np.random.default_rng(0).poisson(light * photons) / photons).astype(np.float32)


def seconds(call, repeats=2):
    """The shortest of several."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_a_process(*arguments):
    """The seconds and the peak resident bytes of a Python process. Linux and macOS only."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
