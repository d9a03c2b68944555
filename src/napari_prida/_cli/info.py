"""`prida info`: versions, devices, and the GPU's self-check."""

import argparse
import platform
import traceback
from collections.abc import Iterable
from importlib.metadata import PackageNotFoundError, distributions, version
from typing import TYPE_CHECKING

from .._version import __version__

if TYPE_CHECKING:
    from .device_runs import Row

SUMMARY = "Print versions and devices, and check a GPU's results against the CPU's."
EPILOG = "Exit codes: 0 the check passed or there is no usable GPU, 1 it failed on a GPU."
PACKAGES = ("napari", "numpy", "scipy", "numba", "dask", "tifffile", "zarr")
OPTIONAL = ("distributed", "pylibCZIrw", "nd2", "liffile")
TIMES = {"cpu": "CPU", "cuda": "GPU", "plain": "Plain Richardson-Lucy on the GPU"}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--benchmark", action="store_true", help="Time the CPU against the GPU.")


def execute(options: argparse.Namespace) -> int:
    from .._backends import host  # every command imports this module, so these come late
    from .._backends.devices import missing_gpu
    from .._machine import CORES
    from .device_runs import timed

    print(f"Python {platform.python_version()} on {platform.platform()}")
    print(f"napari-prida: {__version__}")
    cupys = sorted({dist.name for dist in distributions() if (dist.name or "").startswith("cupy")})
    for name in (*PACKAGES, *OPTIONAL, *(cupys or ["cupy"])):
        print(f"{name}: {_version(name)}")
    print(f"CPU: {CORES} cores. {host().warning}".strip(), flush=True)
    if missing := missing_gpu():
        print(f"GPU: not used. {missing}")
        return int(options.benchmark and not _table(timed(("cpu",)), ["cpu"]))
    try:
        return int(not _gpu_passes(options.benchmark))
    except Exception:  # CuPy works, so the fault is ours
        traceback.print_exc()
        print("The check of the GPU failed. Please report all of the above.")
        return 1


def _gpu_passes(benchmark: bool) -> bool:
    from .._backends.cuda.backend import CudaBackend
    from .._backends.devices import wrong_operations
    from .device_runs import checked, timed

    print(f"GPU: {CudaBackend().describe()}.", flush=True)
    if wrong := wrong_operations():
        print(f"It disagrees with the CPU in {', '.join(wrong)}. Please report this.")
        return False
    print("Every operation agrees with the CPU's.")
    return _table(checked(), []) and (not benchmark or _table(timed(("cpu", "cuda")), [*TIMES]))


def _table(rows: "Iterable[Row]", times: list[str]) -> bool:
    """Print the rows in Markdown as they come, and say whether all passed."""
    compared, passed = times != ["cpu"], True
    titles = "Run", *map(TIMES.get, times), *["Agreement"] * compared
    print("\n|", *(f"{title} |" for title in titles), end=f"\n|{'---|' * len(titles)}\n")
    for row in rows:
        cells = [f"{row.seconds[name]:.2f} s" if name in row.seconds else "" for name in times]
        cells += [f"{row.decibels:.0f} dB, {'passed' if row.passed else 'FAILED'}"] * compared
        print("|", *(f"{cell} |" for cell in (row.name, *cells)), flush=True)
        passed &= row.passed
    return passed


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"
