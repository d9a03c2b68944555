"""The few hot array operations, once for each kind of device.

Images are C-contiguous float32 arrays. `CpuBackend` documents each operation.
"""

from typing import Any, TypeAlias

from .cpu.backend import CpuBackend
from .cuda.backend import CudaBackend

Array: TypeAlias = Any  # of the backend's own array module
Backend: TypeAlias = CpuBackend | CudaBackend
