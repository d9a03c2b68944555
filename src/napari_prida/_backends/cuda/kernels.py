"""A fused operation as CUDA source, with a thread for each pixel."""

from functools import partialmethod
from typing import Any

import numpy as np

from ..fusing import FUSED
from ..tracing import Complex, Shifts, Tracer

TYPES = {"f": "float", "d": "double", "F": "Pair"}  # by NumPy's letter
KERNEL = """struct Pair {{ float real, imag; }};
__device__ int wrap(int at, int size) {{ return at < 0 ? at + size : at < size ? at : at - size; }}
__device__ void add_up(float own, double* total) {{
    for (int apart = warpSize / 2; apart; apart /= 2) own += __shfl_down_sync(~0u, own, apart);
    if (threadIdx.x % warpSize == 0) atomicAdd(total, (double)own);
}}

extern "C" __global__ void {name}({parameters}) {{
    {before}
    for (unsigned i = blockIdx.x * blockDim.x + threadIdx.x; i < size; i += {stride}) {{
        {body}
    }}
    {after}
}}
"""


def source(name: str, ndim: int, kinds: tuple, constants: dict) -> str:
    """An argument's kind is "int", "float", a tuple of kinds, or a dtype's letter and a mark.

    That is "[]" for an array, and "*" for one number on the device. The kernel takes the count of
    pixels, the shape, the arguments one by one, and the totals that it adds its sums to, if any.
    Each row of blocks works on one volume of a batch.
    """
    parameters = ["unsigned size", *(f"int n{axis}" for axis in range(ndim))]
    tracer, before, after = Tracer(thread := _Thread(ndim)), [], []

    def declared(kind: Any) -> Any:
        if isinstance(kind, tuple):
            return [*map(declared, kind)]
        own, dtype = f"a{len(parameters)}", kind.rstrip("[]*")
        parameters.append(f"{TYPES[dtype]}* {own}" if dtype in TYPES else f"{kind} {own}")
        if dtype in TYPES:
            before.append(f"{own} += blockIdx.y * {'1ull * size' if '[' in kind else 1};")
        if kind.endswith("[]"):
            return tracer.array((own, dtype))
        return tracer.number(_Value(thread, f"(float){'*' if dtype in TYPES else ''}{own}"), own)

    for number, term in enumerate(tracer.write(FUSED[name][0], declared(kinds), constants)):
        before.append(f"float sum{number} = 0;")
        thread.lines.append(f"sum{number} += {term};")
        after.append(f"add_up(sum{number}, totals + {number} * gridDim.y + blockIdx.y);")
    return KERNEL.format(
        name=name,
        parameters=", ".join([*parameters, "double* totals"] if after else parameters),
        stride="gridDim.x * blockDim.x" if after else "size",
        before="\n    ".join(before),
        body="\n        ".join(thread.lines),
        after="\n    ".join(after),
    )


class _Thread:
    """Writes the code for one pixel."""

    def __init__(self, ndim: int) -> None:
        self.ndim, self.lines = ndim, list[str]()

    def place(self, axis: int) -> tuple["_Value", "_Value"]:
        axis %= self.ndim
        return _Value(self, f"(float){self._index(axis)}"), _Value(self, f"(float)n{axis}")

    def load(self, array: tuple[str, str], shifts: Shifts) -> "_Value | Complex":
        (name, dtype), at = array, "0u"
        for axis, steps in enumerate(shifts):
            index = self._index(axis)
            for step in steps:
                index = f"wrap({index} - ({step}), n{axis})"
            at = f"({at} * n{axis} + {index})"
        pixel = f"{name}[{at if any(shifts) else 'i'}]"
        if dtype == "F":
            return Complex(_Value(self, f"{pixel}.real"), _Value(self, f"{pixel}.imag"))
        return _Value(self, f"(float){pixel}")

    def store(self, array: tuple[str, str], value: Any) -> None:
        text = f"{{{value.real}, {value.imag}}}" if isinstance(value, Complex) else value
        self.lines.append(f"{array[0]}[i] = {text};")

    def _index(self, axis: int) -> str:
        later = "".join(f" / n{other}" for other in range(self.ndim - 1, axis, -1))
        return f"(int)(i{later} % n{axis})"


class _Value:
    """A variable of the kernel. It is declared when it is made."""

    def __init__(self, thread: _Thread, expression: str) -> None:
        self._thread, self._name = thread, f"v{len(thread.lines)}"
        thread.lines.append(f"const auto {self._name} = {expression};")

    def __str__(self) -> str:
        return self._name

    def _of(self, form: str, *others: "_Value | float") -> "_Value":
        texts = (x if isinstance(x, _Value) else f"{np.float32(x):.8e}f" for x in others)
        return _Value(self._thread, form.format(self, *texts))

    __add__ = __radd__ = partialmethod(_of, "{} + {}")
    __mul__ = __rmul__ = partialmethod(_of, "{} * {}")
    __sub__, __rsub__ = partialmethod(_of, "{} - {}"), partialmethod(_of, "{1} - {0}")
    __truediv__, __rtruediv__ = partialmethod(_of, "{} / {}"), partialmethod(_of, "{1} / {0}")
    __lt__, __gt__ = partialmethod(_of, "{} < {}"), partialmethod(_of, "{} > {}")
    __abs__, __neg__ = partialmethod(_of, "fabsf({})"), partialmethod(_of, "-{}")
    where, sqrt = partialmethod(_of, "{} ? {} : {}"), partialmethod(_of, "sqrtf({})")
    exp, log = partialmethod(_of, "expf({})"), partialmethod(_of, "logf({})")
