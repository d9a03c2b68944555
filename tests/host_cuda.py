"""kernels.cu, compiled as C++ and run on the host."""

import ctypes
import re
import subprocess

import numpy as np

SHIM = r"""
#include <math.h>
#include <pthread.h>
#include <thread>
#include <vector>
#define __global__
#define __device__ inline
#define __shared__ static
struct Dim { unsigned x; };
static thread_local Dim threadIdx, blockIdx;
static Dim blockDim, gridDim;
static pthread_barrier_t barrier;
static void __syncthreads() { if (blockDim.x > 1) pthread_barrier_wait(&barrier); }

// A block's threads run at once. Blocks run from the last to the first.
template <class Body> void launch(unsigned blocks, unsigned threads, Body body) {
    gridDim.x = blocks;
    blockDim.x = threads;
    pthread_barrier_init(&barrier, 0, threads);
    while (blocks--) {
        auto work = [=](unsigned thread) { blockIdx.x = blocks; threadIdx.x = thread; body(); };
        std::vector<std::thread> others;
        for (unsigned thread = 1; thread < threads; thread++) others.emplace_back(work, thread);
        work(0);
        for (auto& other : others) other.join();
    }
    pthread_barrier_destroy(&barrier);
}
"""
TYPES = {
    "Index": np.int64,
    "int": np.int32,
    "float": np.float32,
    "double": np.float64,
    "Pair": np.complex64,
}


def signatures(source):
    """The C type of each parameter of each kernel."""
    macros = dict(re.findall(r"#define (SPACE|SHRINKING) (.*)", source))
    found = {}
    for name, text in re.findall(r"^KERNEL (\w+)\(([^)]*)\)", source, re.MULTILINE):
        text = re.sub("|".join(macros), lambda match: macros[match[0]], text)
        found[name] = [part.replace("const", "").split()[0] for part in text.split(",")]
    return found


class HostKernels:
    def __init__(self, source, folder):
        self.signatures, code = signatures(source), SHIM + source
        for name, kinds in self.signatures.items():
            values = ", ".join(f"*({kind}*)given[{i}]" for i, kind in enumerate(kinds))
            code += f'extern "C" void run_{name}(unsigned blocks, unsigned threads, void** given)'
            code += f" {{ launch(blocks, threads, [=] {{ {name}({values}); }}); }}\n"
        (folder / "kernels.cpp").write_text(code)
        flags = "-O2", "-shared", "-fPIC", "-pthread", "-o", folder / "kernels.so"
        subprocess.run(["g++", folder / "kernels.cpp", *flags], check=True)
        self.library = ctypes.CDLL(str(folder / "kernels.so"))

    def launch(self, name, blocks, threads, arguments):
        """Unlike CUDA, it checks each argument against the kernel's signature."""
        cells = []
        for kind, value in zip(self.signatures[name], arguments, strict=True):
            assert value.dtype == TYPES[kind.rstrip("*")], (name, kind, value.dtype)
            assert isinstance(value, np.ndarray) == kind.endswith("*"), (name, kind)
            assert value.flags.c_contiguous, name
            cells.append(np.array(value.ctypes.data if kind.endswith("*") else value))
        pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        getattr(self.library, f"run_{name}")(blocks, threads, pointers)
