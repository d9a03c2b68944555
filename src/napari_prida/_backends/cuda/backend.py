"""The CUDA backend: cuFFT, a kernel for each fused operation, and array code for the rest."""

import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any

import numpy as np

from ..fusing import FUSED, Array
from ..reference import Backend
from .kernels import source

BLOCK = 256  # threads
PLANS = 32  # a level of the pyramid cycles through about 8
# In these, a fourth axis is a batch.
OF_VOLUMES = ("poisson_hold", "poisson_residual", "irls_weights", "poisson_step")
FULL = ("CUFFT_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


class CudaBackend(Backend):
    name = "cuda"
    threads = 1  # FFT plans are cached for each thread, and only their own can free them
    batches = True

    def __init__(self) -> None:
        self.xp = importlib.import_module("cupy")
        self.fft = self.xp.fft
        vars(self).update({name: partial(_launch, self.xp, name) for name in FUSED})

    def describe(self) -> str:
        properties = self.xp.cuda.runtime.getDeviceProperties(self.xp.cuda.runtime.getDevice())
        return f"{properties['name'].decode()}, {properties['totalGlobalMem'] / 1e9:.1f} GB"

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> float:
        return self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()

    def own_queue(self) -> AbstractContextManager:
        return self.xp.cuda.Stream.ptds  # a stream for each thread

    def release(self) -> None:
        self.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def is_full(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or any(sign in str(error) for sign in FULL)

    def transform(self, array: Array, shape: tuple[int, ...], out: Array = None) -> Array:
        plans = self.fft.config.get_plan_cache()
        if 0 <= plans.get_size() < PLANS:
            plans.set_size(PLANS)
        return super().transform(array, shape)


def _launch(cupy: Any, name: str, *arguments: Any, **constants: Any) -> Array:
    """In a batch of volumes, each number on the device is one for each volume."""
    batch = arguments[0].shape[:-3] if name in OF_VOLUMES else ()
    shape = arguments[0].shape[len(batch) :]
    count, size, sums = math.prod(batch), math.prod(shape), FUSED[name][1]
    if size >= 2**32 - BLOCK:
        raise MemoryError("The kernels index with 32 bits.")
    terms = cupy.empty((sums, *batch, *(1,) * 3 * len(batch), size), np.float32)
    kernel = _kernel(cupy, name, len(shape), _kind(arguments), **constants)
    grid = -(-size // BLOCK), count
    kernel(grid, (BLOCK,), (np.uint32(size), *_flat((shape, arguments, terms))))
    return terms.sum(axis=-1, dtype=np.float64) if sums else None


@cache
def _kernel(cupy: Any, name: str, ndim: int, kinds: tuple, **constants: Any) -> Callable:
    return cupy.RawModule(code=source(name, ndim, kinds, constants)).get_function(name)


def _kind(value: Any) -> Any:
    """An argument's kind, as `source` takes it."""
    if isinstance(value, tuple):
        return tuple(map(_kind, value))
    if np.isscalar(value):
        return "int" if isinstance(value, int) else "float"
    return value.dtype.name + ("*" if value.shape[1:] == (1, 1, 1) or not value.ndim else "[]")


def _flat(value: Any) -> Iterator[Any]:
    """The arguments one by one, in the kernel's own types, which CuPy doesn't check."""
    if isinstance(value, tuple):
        for part in value:
            yield from _flat(part)
    elif np.isscalar(value):
        yield np.int32(value) if isinstance(value, int) else np.float32(value)  # type: ignore[arg-type]
    else:
        yield value
