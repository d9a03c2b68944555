"""A strict stand-in for CuPy: it rejects host arrays, counts transfers, and notes every call."""

import operator
import threading
import types
import weakref
from collections import Counter
from functools import partial

import numpy as np
from scipy import fft, ndimage

NUMBERS = (bool, int, float, complex, np.generic)


class Streams:
    """It stands for every stream. `most` is how many threads have used one at once."""

    def __init__(self):
        self.users, self.most = [], 0

    def __enter__(self):
        self.users.append(threading.get_ident())
        self.most = max(self.most, len(set(self.users)))

    def __exit__(self, *_):
        self.users.remove(threading.get_ident())


class Gpu:
    """What has happened on the device."""

    def __init__(self, kernels):
        self.kernels, self.sources, self.capacity = kernels, {}, np.inf
        self.counts, self.calls, self.arrays = Counter(), {}, weakref.WeakValueDictionary()
        self.held_at_release, self.free, self.streams = [], 10**9, Streams()

    def held(self):
        return sum(array.values.nbytes for array in list(self.arrays.values()))

    def wrap(self, values):
        if values is None:
            return None
        if np.asarray(values).nbytes > self.capacity:
            raise MemoryError("Out of memory allocating")
        array = DeviceArray(self, np.asarray(values))
        self.arrays[id(array)] = array
        return array

    def call(self, path, function, *args, **keywords):
        self.calls[path, len(args), *keywords] = len(args), tuple(keywords)
        result = function(
            *unwrap(args), **dict(zip(keywords, unwrap([*keywords.values()]), strict=True))
        )
        if path == "ascontiguousarray" and result is args[0].values:
            return args[0]
        return keywords["out"] if keywords.get("out") is not None else self.wrap(result)


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("A host array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value.values if isinstance(value, DeviceArray) else value


class DeviceArray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, gpu, values):
        self.gpu, self.values = gpu, values
        self.shape, self.dtype = values.shape, values.dtype
        self.size, self.ndim = values.size, values.ndim

    def __getattr__(self, name):
        if name == "real":
            return self.gpu.wrap(self.values.real)
        if name.startswith("_") or name in ("item", "tolist"):
            raise AttributeError(name)
        method = getattr(np.ndarray, name)
        return lambda *args, **kw: self.gpu.call(f"ndarray.{name}", method, self, *args, **kw)

    def __len__(self):
        return len(self.values)

    def __getitem__(self, key):
        return self.gpu.wrap(self.values[unwrap(key)])

    def __setitem__(self, key, value):
        assert isinstance(value, (DeviceArray, *NUMBERS))
        self.values[unwrap(key)] = unwrap(value)

    def __neg__(self):
        return self.gpu.wrap(-self.values)

    def __abs__(self):
        return self.gpu.wrap(abs(self.values))

    def __array__(self, *_, **__):
        raise TypeError("A device array was converted implicitly")

    def _wait(self):
        raise TypeError("A device value was turned into a Python one, which waits for the GPU")

    __bool__ = __float__ = __int__ = __index__ = _wait

    def set(self, values):
        assert isinstance(values, np.ndarray)
        assert (values.shape, values.dtype) == (self.shape, self.dtype)
        self.gpu.counts["uploads"] += 1
        self.values[...] = values

    def get(self):
        self.gpu.counts["downloads"] += 1
        return self.values.copy()


def _operators(name):
    def apply(function, first, second):
        assert all(isinstance(operand, (DeviceArray, *NUMBERS)) for operand in (first, second))
        return function(unwrap(first), unwrap(second))

    def in_place(self, other):
        apply(getattr(operator, f"__i{name}__"), self, other)
        return self

    plain = getattr(operator, f"__{name}__")
    setattr(DeviceArray, f"__{name}__", lambda a, b: a.gpu.wrap(apply(plain, a, b)))
    if hasattr(operator, f"__i{name}__"):
        setattr(DeviceArray, f"__r{name}__", lambda a, b: a.gpu.wrap(apply(plain, b, a)))
        setattr(DeviceArray, f"__i{name}__", in_place)


for _name in ("add", "sub", "mul", "truediv", "pow", "and", "or", "gt", "lt", "ge", "le", "eq"):
    _operators(_name)


class _Noted:
    """A namespace whose calls are noted under their path in CuPy."""

    def __init__(self, gpu, path, **members):
        self._gpu, self._path, self._members = gpu, path, members

    def __getattr__(self, name):
        if name not in self._members:
            raise AttributeError(name)
        if not callable(member := self._members[name]):
            return member

        def call(*args, **keywords):
            self._gpu.calls[self._path + name, len(args), *keywords] = len(args), tuple(keywords)
            return member(*args, **keywords)

        return call


def hermitian_inverse(spectrum, shape, axes, norm):
    """cuFFT's result is undefined for a spectrum that no real array has."""
    values = fft.irfftn(spectrum, shape, axes, norm)
    if (
        np.abs(fft.rfftn(values, shape, axes, norm) - spectrum).max()
        > 1e-3 * np.abs(spectrum).max()
    ):
        raise ValueError("The spectrum is not Hermitian")
    return values


def modules_for(gpu):
    """By their names."""

    def kernel(source, name):
        gpu.sources[source] = name

        def launch(grid, block, arguments):
            assert 0 < grid[0] < 2**31
            assert 0 < grid[1] < 2**16
            assert 0 < block[0] <= 1024
            gpu.counts[name] += 1
            gpu.counts[name, "volumes"] += grid[1]
            gpu.kernels.launch(source, grid, block[0], unwrap(arguments))

        return launch

    def transform(name):
        function = hermitian_inverse if name == "irfftn" else fft.rfftn
        return lambda *args: gpu.call(f"fft.{name}", function, *args)

    def dirty(function):
        """Memory from the pool holds anything."""
        return lambda *args: np.full_like(function(*args), np.nan)

    def numpys(name):
        if name.startswith("_"):
            raise AttributeError(name)
        member = dirty(getattr(np, name)) if name.startswith("empty") else getattr(np, name)
        if isinstance(member, type):
            return member
        return lambda *args, **keywords: gpu.call(name, member, *args, **keywords)

    plans = _Noted(
        gpu,
        "fft._cache.PlanCache.",
        get_size=lambda: 16,
        get_curr_memsize=lambda: 0,
        set_size=lambda _: None,
        clear=lambda: gpu.counts.update(["plans cleared"]),
    )
    pool = _Noted(
        gpu,
        "cuda.MemoryPool.",
        free_all_blocks=lambda: gpu.held_at_release.append(gpu.held()),
        free_bytes=lambda: 0,
    )
    pinned = _Noted(gpu, "cuda.PinnedMemoryPool.", free_all_blocks=lambda: None)
    runtime = _Noted(
        gpu,
        "cuda.runtime.",
        getDevice=lambda: 0,
        memGetInfo=lambda: (gpu.free, 10**9),
        getDeviceProperties=lambda _: {"name": b"Stand-in", "totalGlobalMem": 10**9},
    )
    config = _Noted(gpu, "fft.config.", get_plan_cache=lambda: plans)
    top = _Noted(
        gpu,
        "",
        asnumpy=lambda array: array.get(),
        RawModule=lambda code: _Noted(gpu, "RawModule.", get_function=partial(kernel, code)),
        get_default_memory_pool=lambda: pool,
        get_default_pinned_memory_pool=lambda: pinned,
        cuda=_Noted(gpu, "cuda.", runtime=runtime, Stream=lambda non_blocking: gpu.streams),
        fft=_Noted(
            gpu, "fft.", config=config, rfftn=transform("rfftn"), irfftn=transform("irfftn")
        ),
    )
    module = types.ModuleType("cupy")
    module.__getattr__ = lambda name: getattr(top, name, None) or numpys(name)
    filters = types.ModuleType("cupyx.scipy.ndimage")
    filters.convolve1d = partial(gpu.call, "cupyx.scipy.ndimage.convolve1d", ndimage.convolve1d)
    return {module.__name__: module, filters.__name__: filters}
