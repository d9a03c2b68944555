"""How Numba compiles our loops.

They are serial and release the GIL: Numba's own parallel loops abort the process under its
workqueue threading layer when napari runs one at the same time.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

# Numba notices a change only in a loop's own file, so the cache's names follow all the backends'.
_SOURCES = b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
EDITION = f"{zlib.crc32(_SOURCES):08x}"


def compiled(function: Callable, **options: Any) -> Any:
    """Cached beside the source, or for a read-only install in the user's cache folder."""
    function.__qualname__ += f"_{EDITION}"
    options |= {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # neither can be written
        return njit(**options)(function)


def vectorised(function: Callable) -> Any:
    """Compiled with the freedom to reorder arithmetic."""
    return compiled(function, fastmath=True)


def bare(function: Callable) -> Any:
    """Vectorised, for a loop that makes no arrays. Counting no references, it compiles sooner."""
    return compiled(function, fastmath=True, _nrt=False)
