"""The few hot array operations, once for each kind of device.

Images are C-contiguous float32 arrays with one leading axis for the planes that share a
kernel, and then the spatial axes.
"""

from typing import Any, TypeAlias

from .cpu import CpuBackend

Array: TypeAlias = Any  # of the backend's own array module
Backend: TypeAlias = CpuBackend


def choose_backend(device: str) -> Backend:
    return CpuBackend()
