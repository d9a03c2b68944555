"""`prida info`: versions, devices, and the GPU's self-check."""

import argparse
import platform
from importlib.metadata import PackageNotFoundError, distributions, version

import numpy as np

SUMMARY = "Print versions and devices, and check a GPU's results against the CPU's."
EPILOG = "Exit codes: 0 the check passed or there is no usable GPU, 1 a GPU's results differ."
PACKAGES = ("napari-prida", "napari", "numpy", "scipy", "numba", "dask", "tifffile", "zarr")
OPTIONAL = ("distributed", "pylibCZIrw", "nd2", "liffile")
LEAST_DECIBELS = 45.0  # a blind search takes discrete decisions, which magnify rounding


def add_options(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def execute(_: argparse.Namespace) -> int:
    from .._backends.cuda.backend import CudaBackend  # every command imports this module, so late
    from .._backends.devices import gpu_problem
    from .._backends.threads import CORES

    print(f"Python {platform.python_version()} on {platform.platform()}")
    cupys = sorted({one.name for one in distributions() if (one.name or "").startswith("cupy")})
    for name in (*PACKAGES, *OPTIONAL, *(cupys or ["cupy"])):
        print(f"{name}: {_version(name)}")
    print(f"CPU: {CORES} cores", flush=True)
    if problem := gpu_problem():
        print(f"GPU: not used. {problem}")
        return int("disagrees" in problem)
    print(f"GPU: {CudaBackend().describe()}. Every operation agrees with the CPU's.")
    agreement = whole_runs()
    for name, decibels in agreement.items():
        verdict = "passed" if decibels > LEAST_DECIBELS else "FAILED"
        print(f"  {name}: the results agree to {decibels:.0f} dB, {verdict}")
    return int(not all(decibels > LEAST_DECIBELS for decibels in agreement.values()))


def whole_runs() -> dict[str, float]:
    """The PSNR of the GPU's result against the CPU's, for each kind of run."""
    from scipy import ndimage

    from .._api import deblur, deconvolve

    rng, agreement = np.random.default_rng(0), {}
    for shape in (64, 64), (12, 32, 32):
        sharp = ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0
        psf = ndimage.gaussian_filter(np.pad(np.ones((1,) * len(shape)), 4), 1.5)
        image = ndimage.convolve(sharp * 1.0, psf) + rng.normal(0, 0.005, shape)
        devices = "cuda", "cpu"
        runs = {
            "PSF given": [deconvolve(image, psf, device=one) for one in devices],
            "blind": [deblur(image, 9, iterations=3, device=one) for one in devices],
            "paper": [deblur(image, 5, preset="paper", iterations=20, device=d) for d in devices],
        }
        for name, (gpu, cpu) in runs.items():
            error = float(np.mean((gpu.image - cpu.image) ** 2))
            agreement[f"{len(shape)}-D, {name}"] = -10 * np.log10(error + 1e-20)
    return agreement


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"
