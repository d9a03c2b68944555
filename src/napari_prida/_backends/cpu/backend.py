"""The CPU backend: compiled loops, or the reference if Numba can't provide them."""

from collections.abc import Callable
from functools import cache
from typing import Any

from ..._progress import first_line
from ..reference import Backend

SLOW = (
    "Numba could not compile the solver ({}), so it ran as plain array code, which is slower and "
    "needs more memory. Reinstall or upgrade Numba."
)


class CpuBackend(Backend):
    def __init__(self) -> None:
        try:
            from .loops import COMPILED
        except Exception as error:  # Numba is missing, or its internals have changed
            self._fall_back(error)
        else:
            vars(self).update({name: self._guarded(name, loop) for name, loop in COMPILED.items()})

    def _guarded(self, name: str, loop: Callable) -> Callable:
        """A loop that can't be compiled fails before it has changed its arguments."""

        def operation(*arguments: Any, **constants: Any) -> Any:
            try:
                return loop(*arguments, **constants)
            except MemoryError:
                raise
            except Exception as error:
                result = getattr(Backend(), name)(*arguments, **constants)
                self._fall_back(error)  # only now is it sure that the arguments weren't at fault
                return result

        return operation

    def _fall_back(self, error: Exception) -> None:
        self.__dict__ = {"warning": SLOW.format(first_line(error))}


host = cache(CpuBackend)
