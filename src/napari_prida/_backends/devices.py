"""Choosing where a job runs, and going on with the CPU when a GPU is full or fails."""

import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from .._progress import Run, first_line, within
from . import Backend, checks, host
from .cuda.backend import CudaBackend

T = TypeVar("T")

SMALLEST_GPU_JOB = 1_000_000  # pixels: below this, start-up and launches are expected to dominate
FULL_WARNING = "The GPU ran out of memory, so the work went on with the CPU."
FAILED_WARNING = "The GPU failed ({}), so the work went on with the CPU. Please report this."
INSTALL = 'pip install "napari-prida[cuda12]", or [cuda13] for a CUDA 13 driver'


def gpu_problem() -> str:
    """Why no GPU can be used; empty if one has agreed with the CPU on tiny arrays."""
    try:
        return _lasting_problem()
    except MemoryError:  # which is not cached, so the next run asks again
        return "The GPU's memory is full. Close the other programs that use it."


@cache
def _lasting_problem() -> str:
    try:
        backend = CudaBackend()
    except ImportError as error:
        return f"CuPy can't be imported ({first_line(error)}). Install it with: {INSTALL}."
    try:
        backend.transform(backend.xp.zeros(8, "float32"), (8,))  # cuFFT may be missing
        errors = checks.disagreements(backend)
        backend.release()
    except Exception as error:  # a missing driver or library raises many kinds
        if backend.is_full(error):
            raise MemoryError from None
        return f"CuPy can't use a GPU ({first_line(error)}). Check that nvidia-smi lists one."
    wrong = [name for name, error in errors.items() if not error < checks.TOLERANCE]
    if not wrong:
        return ""
    return f"The GPU disagrees with the CPU in {', '.join(wrong)}. Please report this."


class Device:
    """Where a job of so many `pixels` runs. Leaving its context frees the GPU's memory.

    `used` has the names of the devices that did work, and any warnings.
    """

    def __init__(self, choice: str, pixels: int) -> None:
        self.pixels, self.used, self._insisted = pixels, set[str](), choice == "cuda"
        if choice == "cuda" and gpu_problem():
            raise ValueError(f"device is 'cuda', but {gpu_problem()} Or set device to 'cpu'.")
        gains = choice == "auto" and pixels >= SMALLEST_GPU_JOB and not gpu_problem()
        self._backend: Backend = CudaBackend() if choice == "cuda" or gains else host()

    def __enter__(self) -> "Device":
        return self

    def __exit__(self, _: Any, __: Any, trace: Any) -> None:
        if self._backend.name != "cpu":
            traceback.clear_frames(trace)  # their variables hold the arrays
        self._backend.release()

    @property
    def name(self) -> str:
        return " and ".join(sorted(self.used & {"cpu", "cuda"})) or self._backend.name

    @property
    def warnings(self) -> list[str]:
        return sorted((self.used | {host().warning}) - {"cpu", "cuda", ""})

    @property
    def is_gpu(self) -> bool:
        return self._backend.name != "cpu"

    @property
    def free_bytes(self) -> float:
        return self._backend.free_bytes()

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
        backend, warning = self._backend, ""
        if small and not self._insisted:
            return (yield from within(work(host()), 0, 1, device="cpu"))
        try:
            with backend.own_queue():
                done = yield from within(work(backend), 0, 1, device=backend.name)
        except Exception as error:
            full = backend.is_full(error)
            if backend.name == "cpu" or (self._insisted and not full):
                raise
            warning = FULL_WARNING if full else FAILED_WARNING.format(first_line(error))
            self._backend = backend if full else host()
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
