"""How Numba compiles our loops.

They are serial and release the GIL: Numba's own parallel loops abort the process under its
workqueue threading layer when napari runs one at the same time.
"""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable, **options: Any) -> Any:
    """Cached beside the source, or for a read-only install in the user's cache folder."""
    try:
        return njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither can be written
        return njit(nogil=True, **options)(function)


def fused(function: Callable) -> Any:
    """Free to reorder arithmetic, so that it vectorises."""
    return compiled(function, fastmath=True, error_model="numpy")


def inlined(function: Callable) -> Any:
    """A part of fused loops. If it were called, a cached loop would round unlike a fresh one."""
    return njit(nogil=True, fastmath=True, error_model="numpy", forceinline=True)(function)
