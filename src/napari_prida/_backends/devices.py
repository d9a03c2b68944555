"""Choosing where a job runs, and going on with the CPU when a GPU is full."""

import traceback
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from .._progress import Run, within
from . import Backend, checks
from .cpu.backend import CpuBackend
from .cuda.backend import CudaBackend

T = TypeVar("T")

SMALLEST_GPU_JOB = 1_000_000  # pixels: below this, start-up and launches are expected to dominate
FULL = "full"
FULL_WARNING = "The GPU ran out of memory, so the work went on with the CPU."
INSTALL = 'pip install "napari-prida[cuda12]", or [cuda13] for a CUDA 13 driver'


@cache
def gpu_problem() -> str:
    """Why no GPU can be used; empty if one has just agreed with the CPU on tiny arrays."""
    try:
        backend = CudaBackend()
    except ImportError as error:
        return f"CuPy can't be imported ({_brief(error)}). Install it with: {INSTALL}."
    try:
        backend.transform(backend.xp.zeros(8, "float32"), (8,))  # cuFFT may be missing
        errors = checks.disagreements(backend, CpuBackend())
        backend.release()
    except Exception as error:  # a missing driver or library raises many kinds
        return f"CuPy can't use a GPU ({_brief(error)}). Check that nvidia-smi lists one."
    wrong = [name for name, error in errors.items() if not error < checks.TOLERANCE]
    return f"The GPU disagrees with the CPU in {', '.join(wrong)}. Please report this." * bool(
        wrong
    )


class Device:
    """Where a job of so many `pixels` runs. Leaving its context frees the GPU's memory."""

    def __init__(self, choice: str, pixels: int) -> None:
        self.pixels, self.used = pixels, set[str]()
        if choice == "cuda" and gpu_problem():
            raise ValueError(f"device is 'cuda', but {gpu_problem()} Or set device to 'cpu'.")
        gains = choice == "auto" and pixels >= SMALLEST_GPU_JOB and not gpu_problem()
        self._backend: Backend = CudaBackend() if choice == "cuda" or gains else CpuBackend()

    def __enter__(self) -> "Device":
        return self

    def __exit__(self, _: Any, __: Any, trace: Any) -> None:
        if self._backend.name != "cpu":
            traceback.clear_frames(trace)  # their variables hold the arrays
        self._backend.release()

    @property
    def name(self) -> str:
        return " and ".join(sorted(self.used - {FULL})) or self._backend.name

    @property
    def warnings(self) -> list[str]:
        return [FULL_WARNING] * (FULL in self.used)

    def run(self, work: Callable[[Backend], Run[T]]) -> Run[T]:
        """`work` must be safe to start again."""
        while True:
            try:
                done = yield from within(work(self._backend), 0, 1, device=self._backend.name)
            except Exception as error:
                if not self._backend.is_full(error):
                    raise
                traceback.clear_frames(error.__traceback__)
            else:
                self.used.add(self._backend.name)
                return done
            self._backend.release()
            self._backend = CpuBackend()
            self.used.add(FULL)


def _brief(error: Exception) -> str:
    lines = [line for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0].strip().rstrip(".") if lines else type(error).__name__
