"""Choosing where a job runs, and going on with the CPU when a GPU is full or fails."""

import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from .._progress import Run, T, first_line, within
from . import Backend, checks, host
from .cuda.backend import CudaBackend

SMALLEST_GPU_JOB = 1_000_000  # pixels: below this, start-up and launches are expected to dominate
FULL_WARNING = "The GPU ran out of memory, so the work went on with the CPU."
FAILED_WARNING = "The GPU failed ({}), so the work went on with the CPU. Please report this."
FULL = "The GPU's memory is full. Close the other programs that use it."
OUR_FAULT = "The GPU {}. Please report this, with what `prida info` prints."
INSTALL = 'pip install "napari-prida[cuda12]", or [cuda13] for a CUDA 13 driver'


def gpu_problem() -> str:
    """Why no GPU can be used; empty if one has agreed with the CPU on tiny arrays."""
    try:
        return _lasting_problem()
    except MemoryError:  # which is not cached, so the next run asks again
        return FULL


def missing_gpu() -> str:
    """What is lacking for CuPy itself to work. None of our code for the GPU runs in this."""
    try:
        backend = CudaBackend()
    except ImportError as error:
        return f"CuPy can't be imported ({first_line(error)}). Install it with: {INSTALL}."
    try:
        backend.fft.rfftn(backend.xp.ones((2, 8), "float32"), (2, 8), (0, 1))
    except Exception as error:  # a missing driver, compiler or library raises many kinds
        if backend.is_full(error):
            return FULL
        return f"CuPy can't use a GPU ({first_line(error)}). Check that nvidia-smi lists one."
    return ""


def wrong_operations() -> list[str]:
    """Those in which the GPU disagrees with the CPU."""
    errors = checks.disagreements(backend := CudaBackend())
    backend.release()
    return [name for name, error in errors.items() if not error < checks.TOLERANCE]


@cache
def _lasting_problem() -> str:
    if (missing := missing_gpu()) == FULL:
        raise MemoryError
    try:
        wrong = [] if missing else wrong_operations()
    except Exception as error:
        if CudaBackend().is_full(error):
            raise MemoryError from None
        return OUR_FAULT.format(f"failed ({first_line(error)})")
    return OUR_FAULT.format(f"disagrees with the CPU in {', '.join(wrong)}") if wrong else missing


def takes_the_gpu(choice: str, pixels: int) -> bool:
    """Whether a job of so many pixels runs on a GPU."""
    return choice == "cuda" or (
        choice == "auto" and pixels >= SMALLEST_GPU_JOB and not gpu_problem()
    )


class Device:
    """Where a job of so many `pixels` runs. Leaving its context frees the GPU's memory.

    `used` has the names of the devices that did work, and any warnings.
    """

    def __init__(self, choice: str, pixels: int) -> None:
        self.pixels, self.used, self._insisted = pixels, set[str](), choice == "cuda"
        if choice == "cuda" and gpu_problem():
            raise ValueError(f"device is 'cuda', but {gpu_problem()} Or set device to 'cpu'.")
        self.backend: Backend = CudaBackend() if takes_the_gpu(choice, pixels) else host()

    def __enter__(self) -> "Device":
        return self

    def __exit__(self, _: Any, __: Any, trace: Any) -> None:
        if self.backend.name != "cpu":
            traceback.clear_frames(trace)  # their variables hold the arrays
        self.backend.release()

    @property
    def name(self) -> str:
        return " and ".join(sorted(self.used & {"cpu", "cuda"})) or self.backend.name

    @property
    def warnings(self) -> list[str]:
        return sorted((self.used | {host().warning}) - {"cpu", "cuda", ""})

    @property
    def is_gpu(self) -> bool:
        return self.backend.name != "cpu"

    def run(
        self,
        work: Callable[[Backend], Run[T]],
        small: bool = False,
        in_parts: Callable[[], Run[T]] | None = None,
    ) -> Run[T]:
        """`work` must be safe to start again. If its arrays are `small`, launches would dominate.

        If a GPU is full, the work is done `in_parts`, or else on the CPU. A GPU that was full gets
        the next work again, and one that failed does not.
        """
        backend, warning = self.backend, ""
        if small and not self._insisted:
            return (yield from within(work(host()), 0, 1, device="cpu"))
        try:
            done = yield from within(work(backend), 0, 1, device=backend.name)
        except Exception as error:
            full = backend.is_full(error)
            if backend.name == "cpu" or (self._insisted and not full):
                raise
            warning = FULL_WARNING if full else FAILED_WARNING.format(first_line(error))
            self.backend = backend if full else host()
            traceback.clear_frames(error.__traceback__)
        if not warning:
            self.used |= {backend.name, backend.warning}
            return done
        with suppress(Exception):  # a broken context can't even free its memory
            backend.release()
        if in_parts and warning == FULL_WARNING:
            return (yield from in_parts())
        done = yield from within(work(host()), 0, 1, device="cpu")
        self.used |= {"cpu", warning}
        return done
