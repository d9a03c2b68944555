"""`prida info`: versions, devices, and the GPU's self-check."""

import argparse
import platform
import time
from importlib.metadata import PackageNotFoundError, distributions, version

import numpy as np

from .._version import __version__

SUMMARY = "Print versions and devices, and check a GPU's results against the CPU's."
EPILOG = "Exit codes: 0 the check passed or there is no usable GPU, 1 a GPU's results differ."
PACKAGES = ("napari", "numpy", "scipy", "numba", "dask", "tifffile", "zarr")
OPTIONAL = ("distributed", "pylibCZIrw", "nd2", "liffile")
LEAST_DECIBELS = 45.0
# A blind search takes discrete decisions, which magnify rounding. So its result on a GPU also
# passes if it is within this many dB as near the truth as the CPU's.
AS_GOOD = 1.0
TIMED = (2048, 2048), (64, 256, 256)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--benchmark", action="store_true", help="Time the CPU against the GPU.")


def execute(options: argparse.Namespace) -> int:
    from .._backends import host  # every command imports this module, so these come late
    from .._backends.cuda.backend import CudaBackend
    from .._backends.devices import gpu_problem
    from .._machine import CORES

    print(f"Python {platform.python_version()} on {platform.platform()}")
    print(f"napari-prida: {__version__}")
    cupys = sorted({dist.name for dist in distributions() if (dist.name or "").startswith("cupy")})
    for name in (*PACKAGES, *OPTIONAL, *(cupys or ["cupy"])):
        print(f"{name}: {_version(name)}")
    print(f"CPU: {CORES} cores. {host().warning}".strip(), flush=True)
    problem = gpu_problem()
    if options.benchmark:
        _benchmark(["cpu"] if problem else ["cpu", "cuda"])
    if problem:
        print(f"GPU: not used. {problem}")
        return int("disagrees" in problem)
    print(f"GPU: {CudaBackend().describe()}. Every operation agrees with the CPU's.")
    agreement = whole_runs()
    for name, (decibels, passed) in agreement.items():
        print(
            f"  {name}: the results agree to {decibels:.0f} dB, {'passed' if passed else 'FAILED'}"
        )
    return int(not all(passed for _, passed in agreement.values()))


def whole_runs() -> dict[str, tuple[float, bool]]:
    """For each kind of run, the PSNR of the GPU's result against the CPU's, and if that will do."""
    from .._api import deblur, deconvolve

    agreement = {}
    for shape in (64, 64), (12, 32, 32):
        sharp, psf, image = _example(shape)
        devices = "cuda", "cpu"
        runs = {
            "PSF given": [deconvolve(image, psf, device=d) for d in devices],
            "blind": [deblur(image, 9, iterations=3, device=d) for d in devices],
            "paper": [deblur(image, 5, preset="paper", iterations=20, device=d) for d in devices],
        }
        for name, (gpu, cpu) in runs.items():
            decibels = _psnr(gpu.image, cpu.image)
            as_good = (
                name == "blind" and _psnr(gpu.image, sharp) > _psnr(cpu.image, sharp) - AS_GOOD
            )
            agreement[f"{len(shape)}-D, {name}"] = decibels, decibels > LEAST_DECIBELS or as_good
    return agreement


def _benchmark(devices: list[str]) -> None:
    from .._api import deconvolve

    for shape in TIMED:
        (_, psf, image), times = _example(shape), []
        for device in devices:
            deconvolve(image[..., :48, :48], psf, device=device)  # compiles
            start = time.perf_counter()
            deconvolve(image, psf, device=device)
            times.append(f"{time.perf_counter() - start:.1f} s on {device}")
        print(f"{'x'.join(map(str, shape))}, PSF given: {', '.join(times)}", flush=True)


def _example(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sharp image, a PSF, and the blurred image."""
    from scipy import ndimage

    rng = np.random.default_rng(0)
    sharp = 1.0 * (ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0)
    psf = ndimage.gaussian_filter(np.pad(np.ones((1,) * len(shape)), 4), 1.5)
    return sharp, psf, ndimage.gaussian_filter(sharp, 1.5) + rng.normal(0, 0.005, shape)


def _psnr(image: np.ndarray, other: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - other) ** 2) + 1e-20))


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"
