"""The CUDA backend: cuFFT through CuPy, and the fused kernels of kernels.cu.

Each operation does what `CpuBackend`'s does. Sums come back as arrays on the device, so that
nothing here waits for it but `download`.
"""

import importlib
import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from ..cpu.admm import RELAXATION
from ..cpu.backend import Slopes
from ..cpu.descent import EPSILON, LARGEST_GAIN, ROUNDING, TV_FLOOR
from ..cpu.photons import BIN, DARKEST

BLOCK = 256  # threads: a power of two, for the reductions
MOST_BLOCKS = 4096  # each thread loops over its share of a larger array
PLANS = 32  # a level of the pyramid cycles through about 8
CONSTANTS = {
    "BIN": BIN,
    "BLOCK": BLOCK,
    "DARKEST": f"{DARKEST!s}f",
    "EPSILON": EPSILON,
    "LARGEST_GAIN": LARGEST_GAIN,
    "RELAXATION": f"{RELAXATION!s}f",
    "ROUNDING": f"{ROUNDING}f",
    "TV_FLOOR": f"{TV_FLOOR!s}f",
}
FULL = ("CUFFT_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


def source() -> str:
    constants = "".join(f"#define {name} {value}\n" for name, value in CONSTANTS.items())
    return constants + files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")


@cache
def _kernel(cupy: Any, name: str) -> Any:
    return _module(cupy).get_function(name)


@cache
def _module(cupy: Any) -> Any:
    return cupy.RawModule(code=source())


class CudaBackend:
    name = "cuda"
    threads = 1  # FFT plans are cached for each thread, and only their own can free them

    def __init__(self) -> None:
        self.xp: Any = importlib.import_module("cupy")

    def describe(self) -> str:
        properties = self.xp.cuda.runtime.getDeviceProperties(self.xp.cuda.runtime.getDevice())
        return f"{properties['name'].decode()}, {properties['totalGlobalMem'] / 1e9:.1f} GB"

    def upload(self, array: np.ndarray, dtype: type = np.float32) -> Any:
        return self.xp.asarray(np.array(array, dtype, order="C"))

    def download(self, array: Any) -> np.ndarray:
        return self.xp.asnumpy(array)

    def release(self) -> None:
        self.xp.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def is_full(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or any(sign in str(error) for sign in FULL)

    # CuPy's pool reuses the memory of results, which serves instead of `out`.
    def transform(self, array: Any, shape: tuple[int, ...], out: Any = None) -> Any:
        plans = self.xp.fft.config.get_plan_cache()
        if 0 <= plans.get_size() < PLANS:
            plans.set_size(PLANS)
        single = array.astype(np.float32, copy=False)
        return self.xp.ascontiguousarray(
            self.xp.fft.rfftn(single, shape, tuple(range(-len(shape), 0)))
        )

    def invert(
        self,
        spectrum: Any,
        shape: tuple[int, ...],
        corner: tuple[int, ...] | None = None,
        out: Any = None,
    ) -> Any:
        single = spectrum.astype(np.complex64, copy=False)
        whole = self.xp.fft.irfftn(single, shape, tuple(range(-len(shape), 0)))
        return self.xp.ascontiguousarray(whole[(..., *map(slice, corner or shape))])

    def correlate(self, first: Any, second: Any, out: Any) -> None:
        self.xp.multiply(first, second.conj(), out=out)

    def weigh_residual(self, model: Any, blurred: Any, weight: Any) -> Any:
        terms = self.xp.empty_like(model)
        self._launch("weigh_residual", model.size, model, blurred, weight, terms)
        return terms.sum(dtype=np.float64) / 2

    def add_tv_gradient(
        self,
        gradient: Any,
        image: Any,
        extent: tuple[int, ...],
        slopes: Slopes,
        strength: float,
        isotropic: bool,
    ) -> Any:
        terms, space = self.xp.empty_like(image), _space(image.shape[1:], slopes)
        rest = *_sides(extent), float(strength), isotropic
        self._launch("add_tv_gradient", image.size, *space, gradient, image, terms, *rest)
        return terms.sum(dtype=np.float64) * strength

    def image_step(self, image: Any, gradient: Any, step: float) -> None:
        extremes = image.max(), self.xp.abs(gradient).max()
        self._launch("image_step", image.size, image, gradient, *extremes, float(step))

    def mirror_step(self, kernel: Any, gradient: Any, step: float) -> None:
        self._launch("mirror_step", kernel.size, kernel, gradient, float(step), blocks=1)

    def keep_edges(
        self, image: Any, slopes: Slopes, threshold: float, darkness: float, out: Any
    ) -> None:
        space, numbers = _space(image.shape, slopes), (float(threshold), float(darkness))
        self._launch("keep_edges", image.size, *space, image, out, *numbers)

    def strong_edges(
        self, image: Any, slopes: Slopes, weak: float, share: float
    ) -> tuple[Any, Any]:
        space, energy = _space(image.shape, slopes), self.xp.empty_like(image)
        out = self.xp.empty((image.ndim, *image.shape), np.float32)
        self._launch("gradient_energy", image.size, *space, image, energy)
        threshold = energy.mean(dtype=np.float64) * weak
        rest = threshold, float(share), image.ndim
        self._launch("strong_edges", image.size, *space, image, out, energy, *rest)
        return out, energy.sum(dtype=np.float64)

    def balance(
        self, spectrum: Any, pull: Any, response: Any, laplacian: Any, penalty: float
    ) -> None:
        self._launch("balance", response.size, spectrum, pull, response, laplacian, float(penalty))

    def edge_terms(
        self, spectra: Any, differences: Any, blurred: Any, gain: Any, noise: Any
    ) -> tuple[Any, Any]:
        power, cross = self.xp.empty_like(gain), self.xp.empty_like(blurred)
        given = spectra, differences, blurred, gain, noise
        self._launch("edge_terms", gain.size, *given, power, cross, len(spectra))
        return power, cross

    def local_mean(self, values: Any) -> Any:
        out = self.xp.empty_like(values)
        self._launch("local_mean", values.size, *_space(values.shape, ()), values, out)
        return out

    def mirror_search(
        self, history: Any, product: Any, target: Any, state: Any, most_gain: float, fresh: bool
    ) -> None:
        given = history, product, target, state, float(most_gain), fresh
        self._launch("mirror_search", product.size, *given, blocks=1)

    def fit_data(
        self, model: Any, state: Any, blurred: Any, weight: Any, penalty: float, fresh: bool
    ) -> None:
        self._launch("fit_data", model.size, model, state, blurred, weight, float(penalty), fresh)

    def fit_prior(
        self,
        image: Any,
        state: Any,
        floor_state: Any,
        least: Any,
        threshold: float,
        slopes: Slopes,
        floor: float,
        floor_penalty: float,
        isotropic: bool,
        fresh: bool,
    ) -> None:
        shrinking = state, least, float(threshold), image.ndim, isotropic, fresh
        both = *_space(image.shape, slopes), image, *shrinking
        self._launch("advance_gradient", image.size, *both)
        self._launch(
            "prior_pull", image.size, *both, floor_state, float(floor), float(floor_penalty)
        )

    def ease(
        self, image: Any, slopes: Slopes, reach: int, scale: float, edge: float, out: Any
    ) -> None:
        numbers = int(reach), float(scale), float(edge)
        self._launch("ease", image.size, *_space(image.shape, slopes), image, out, *numbers)

    def combine(self, prior: Any, data: Any, transfer: Any, divisor: Any, weight: float) -> None:
        self._launch("combine", divisor.size, prior, data, transfer, divisor, float(weight))

    def filter(self, transfer: Any, grid: tuple[int, ...]) -> "_Filter":
        return _Filter(self, transfer, grid)

    def coarsen(self, fine: Any, coarse: Any, corner: tuple[int, int]) -> None:
        places = map(int, (*fine.shape[1:], *corner))
        self._launch("coarsen", coarse.size, *_space(coarse.shape, ()), fine, coarse, *places)

    def refine(self, coarse: Any, fine: Any, corner: tuple[int, int]) -> None:
        places = map(int, (*coarse.shape[1:], *corner))
        self._launch("refine", fine.size, *_space(fine.shape, ()), coarse, fine, *places)

    def photon_residual(
        self,
        model: Any,
        blurred: Any,
        weight: Any,
        background: Any,
        noise: tuple[float, float, float],
    ) -> Any:
        terms = self.xp.empty((2, model.size), np.float32)
        arrays = model, blurred, weight, background
        self._launch("photon_residual", model.size, *arrays, *map(float, noise), terms)
        return terms.sum(axis=1, dtype=np.float64)

    def stiffen(
        self, image: Any, slopes: Slopes, strength: float, texture: float, faint: float, out: Any
    ) -> None:
        space, numbers = _space(image.shape, slopes), map(float, (strength, texture, faint))
        self._launch("stiffen", image.size, *space, image, out, len(out), *numbers)

    def photon_step(
        self,
        ahead: Any,
        image: Any,
        gradient: Any,
        sensitivity: Any,
        stiffness: Any,
        slopes: Slopes,
        step: float,
        momentum: float,
        fall: float,
    ) -> None:
        arrays = ahead, image, gradient, sensitivity, stiffness
        space, numbers = _space(image.shape, slopes), map(float, (step, momentum, fall))
        self._launch("photon_step", image.size, *space, *arrays, len(stiffness), *numbers)

    def _launch(self, name: str, size: int, *arguments: Any, blocks: int | None = None) -> None:
        """Python's numbers go as float and int. CuPy itself checks no types."""
        if size >= 2**32:
            raise MemoryError("The kernels index with 32 bits.")
        kinds: dict[type, Any] = {float: np.float32, int: np.int32, bool: np.int32}
        typed = (kinds[type(a)](a) if type(a) in kinds else a for a in arguments)
        grid = blocks or min(MOST_BLOCKS, math.ceil(size / BLOCK))
        _kernel(self.xp, name)((grid,), (BLOCK,), (np.int64(size), *typed))


class _Filter:
    def __init__(self, backend: CudaBackend, transfer: Any, grid: tuple[int, ...]) -> None:
        self._backend, self._transfer, self._grid = backend, transfer, grid

    def apply(self, source: Any, out: Any, adjoint: bool = False) -> None:
        spectrum = self._backend.transform(source, self._grid)
        spectrum *= self._transfer.conj() if adjoint else self._transfer
        out[...] = self._backend.invert(spectrum, self._grid, out.shape)


def _sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1,) * (3 - len(shape)) + tuple(map(int, shape))


def _space(shape: tuple[int, ...], slopes: Slopes) -> tuple[float, ...]:
    return _sides(shape) + (0.0,) * (3 - len(slopes)) + tuple(map(float, slopes))
