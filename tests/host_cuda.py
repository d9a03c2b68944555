"""The CUDA kernels, compiled as C++ and run on the host."""

import ctypes
import functools
import re
import subprocess
import tempfile

import numpy as np

SHIM = r"""
#define __global__
#define __device__ inline
extern "C" { float fabsf(float), sqrtf(float), expf(float), logf(float); }
static thread_local struct { unsigned x, y; } threadIdx, blockIdx, blockDim, gridDim;
const int warpSize = 1;
inline float __shfl_down_sync(unsigned, float, int) { return 0; }
inline void atomicAdd(double* total, double value) { *total += value; }
"""
# A GPU promises no order, so the threads run from the last to the first.
LAUNCH = """
extern "C" void launch(unsigned blocks, unsigned rows, unsigned threads, void** given) {{
    blockDim.x = threads;
    for (blockIdx.y = gridDim.y = rows; blockIdx.y--;)
        for (blockIdx.x = gridDim.x = blocks; blockIdx.x--;)
            for (threadIdx.x = threads; threadIdx.x--;) {name}({values});
}}
"""
TYPES = {
    "unsigned": np.uint32,
    "int": np.int32,
    "float": np.float32,
    "double": np.float64,
    "Pair": np.complex64,
}


class HostKernels:
    def __init__(self, folder):
        self._compiled = functools.cache(functools.partial(_compiled, folder))

    def launch(self, source, grid, threads, arguments):
        """Unlike CUDA, it checks each argument against the kernel's signature."""
        (function, kinds), cells = self._compiled(source), []
        for kind, value in zip(kinds, arguments, strict=True):
            assert value.dtype == TYPES[kind.rstrip("*")], kind
            assert isinstance(value, np.ndarray) == kind.endswith("*"), kind
            assert value.flags.c_contiguous
            cells.append(np.array(value.ctypes.data if kind.endswith("*") else value))
        function(*grid, threads, (ctypes.c_void_p * len(cells))(*(c.ctypes.data for c in cells)))


def _compiled(folder, source):
    """The function that launches the kernel, and the C type of each of its parameters."""
    name, parameters = re.search(r"__global__ void (\w+)\((.*)\)", source).groups()
    kinds = [parameter.split()[0] for parameter in parameters.split(",")]
    values = ", ".join(f"*({kind}*)given[{i}]" for i, kind in enumerate(kinds))
    code = SHIM + source + LAUNCH.format(name=name, values=values)
    library = f"{tempfile.mkdtemp(dir=folder)}/{name}.so"
    command = "g++", "-O1", "-shared", "-fPIC", "-o", library, "-x", "c++", "-"
    subprocess.run(command, input=code, text=True, check=True)
    return ctypes.CDLL(library).launch, kinds
