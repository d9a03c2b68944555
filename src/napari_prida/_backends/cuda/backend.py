"""The CUDA backend: cuFFT, a kernel for each fused operation, and array code for the rest."""

import importlib
import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from ..._progress import Progress, Run, T
from ..fusing import FUSED, Array, Arrays
from ..reference import Backend
from . import handwritten
from .kernels import source

BLOCK = 256  # threads
SUMMING_BLOCKS = 2048  # at most, in a kernel that sums: their warps take turns to add to the total
STREAMS = 2  # restorations at once, so that one's pixels travel while the other's are worked on
PLANS, KEPT_PLANS = 32, 100e6  # a level of the pyramid cycles through about 8; their bytes
BYTES_FOR_A_BLOCK = 1.2e9  # of the card's memory, for each time that a block is larger than a CPU's
# In these, a fourth axis is a batch.
OF_VOLUMES = ("poisson_hold", "poisson_residual", "irls_weights", "poisson_step")
FULL = ("CUFFT_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


class CudaBackend(Backend):
    name = "cuda"
    threads = 1  # FFT plans are cached for each thread, and only their own can free them
    batches = True

    def __init__(self) -> None:
        self.xp = importlib.import_module("cupy")
        self.fft, self.ndimage = self.xp.fft, importlib.import_module("cupyx.scipy.ndimage")
        vars(self).update({name: partial(_launch, self.xp, name) for name in FUSED})

    @cached_property
    def _card(self) -> dict:
        return self.xp.cuda.runtime.getDeviceProperties(self.xp.cuda.runtime.getDevice())

    def describe(self) -> str:
        return f"{self._card['name'].decode()}, {self._card['totalGlobalMem'] / 1e9:.1f} GB"

    def block_scale(self) -> float:
        return max(self._card["totalGlobalMem"] / BYTES_FOR_A_BLOCK, 1)

    def upload(self, array: np.ndarray, dtype: type = np.float32) -> Array:
        """CuPy's own way goes through locked memory, which is slow to come by."""
        values: np.ndarray = np.asarray(array, dtype, order="C")
        (copy := self.xp.empty(values.shape, dtype)).set(values)
        return copy

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> float:
        pooled = self.xp.get_default_memory_pool().free_bytes()
        return (self.xp.cuda.runtime.memGetInfo()[0] + pooled) / STREAMS

    def queued(self, work: Run[T]) -> Run[T]:
        streams, stream = _streams(self.xp), None
        while stream is None:
            try:
                stream = streams.get(timeout=0.05)
            except Empty:
                yield Progress(0, "Restoring")
        try:
            with stream:
                return (yield from work)
        finally:
            streams.put(stream)
            if (plans := self.fft.config.get_plan_cache()).get_curr_memsize() > KEPT_PLANS:
                plans.clear()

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
        if (own := array.shape[-len(shape) :]) != shape:  # CuPy would copy it for each axis
            padded = self.xp.zeros(array.shape[: -len(shape)] + shape, np.float32)
            padded[(..., *map(slice, own))], array = array, padded
        return super().transform(array, shape)

    def invert(
        self, spectrum: Array, shape: tuple[int, ...], corner: Any = None, out: Array = None
    ) -> Array:
        """It is scaled while it is cropped. CuPy would link a scaling anew for each shape."""
        single, axes = spectrum.astype(np.complex64, copy=False), tuple(range(-len(shape), 0))
        part = self.fft.irfftn(single, shape, axes, "forward")[(..., *map(slice, corner or shape))]
        out = self.xp.empty(part.shape, np.float32) if out is None else out
        return self.xp.multiply(part, np.float32(1 / math.prod(shape)), out=out)

    def perceptron(self, features: Array, layers: Arrays, out: Array) -> None:
        code = handwritten.perceptron((len(features), *map(len, layers)))
        _each(_compiled(self.xp, code, "perceptron"), out.shape[1], features, *layers, out)

    def coarsen(self, fine: Array, coarse: Array, corner: tuple[int, int]) -> None:
        self._add(_compiled(self.xp, handwritten.COARSEN, "coarsen"), coarse, fine, corner)

    def interpolate(self, coarse: Array, fine: Array, corner: tuple[int, int]) -> None:
        self._add(_compiled(self.xp, handwritten.INTERPOLATE, "interpolate"), fine, coarse, corner)

    def _add(self, kernel: Callable, target: Array, given: Array, corner: tuple[int, int]) -> None:
        """Some slices of each volume in a batch are not contiguous."""
        whole, given = map(self.xp.ascontiguousarray, (target, given))
        _each(kernel, whole.size, whole, whole.shape[-2:], given, given.shape[-2:], corner)
        if whole is not target:
            target[...] = whole


@cache
def _streams(cupy: Any) -> SimpleQueue:
    """They are the whole process's, and so bound the memory that its threads take together."""
    streams: SimpleQueue = SimpleQueue()
    for _ in range(STREAMS):
        streams.put(cupy.cuda.Stream(non_blocking=True))
    return streams


def _launch(cupy: Any, name: str, *arguments: Any, **constants: Any) -> Array:
    """In a batch of volumes, each number on the device is one for each volume."""
    batch = arguments[0].shape[:-3] if name in OF_VOLUMES else ()
    shape, sums = arguments[0].shape[len(batch) :], FUSED[name][1]
    totals: Any = (cupy.zeros((sums, *batch, *(1,) * 3 * len(batch)), np.float64),) if sums else ()
    kernel = _traced(cupy, name, len(shape), _kind(arguments), **constants)
    most = SUMMING_BLOCKS if sums else None
    _each(kernel, math.prod(shape), shape, arguments, totals, volumes=math.prod(batch), most=most)
    return totals[0] if sums else None


def _each(
    kernel: Callable, size: int, *arguments: Any, volumes: int = 1, most: int | None = None
) -> None:
    """Launch a thread for each of so many pixels, or at `most` so many blocks."""
    if size >= 2**31:
        raise MemoryError("The kernels index with 32 bits.")
    blocks = -(-size // BLOCK)
    kernel((min(blocks, most or blocks), volumes), (BLOCK,), (np.uint32(size), *_flat(arguments)))


@cache
def _traced(cupy: Any, name: str, ndim: int, kinds: tuple, **constants: Any) -> Callable:
    return _compiled(cupy, source(name, ndim, kinds, constants), name)


@cache
def _compiled(cupy: Any, code: str, name: str) -> Callable:
    return cupy.RawModule(code=code).get_function(name)


def _kind(value: Any) -> Any:
    """An argument's kind, as `source` takes it."""
    if isinstance(value, tuple):
        return tuple(map(_kind, value))
    if isinstance(value, int | float | np.generic):
        return "int" if isinstance(value, int) else "float"
    return value.dtype.char + ("*" if value.shape[1:] == (1, 1, 1) or not value.ndim else "[]")


def _flat(values: tuple) -> Iterator[Any]:
    """The arguments one by one, in the kernel's own types, which CuPy doesn't check."""
    for value in values:
        if isinstance(value, tuple):
            yield from _flat(value)
        elif isinstance(value, int | float | np.generic):
            yield np.int32(value) if isinstance(value, int) else np.float32(value)
        else:
            yield value
