"""Running array code on stand-ins, which write it as the body of one loop over the pixels.

A fused operation may use arithmetic, comparisons, the functions of `Tracer.xp`, assignment to a
whole argument, and sums that it returns. Its arrays have the shape of the first, which nothing
checks. It may not roll or read again an array that it has assigned to. Its keyword arguments are
constants of the loop. The arithmetic is in float32.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, Protocol, TypeAlias

from .operations import Operations

Shifts: TypeAlias = tuple[tuple, ...]  # for each axis, how far an array was rolled, step by step


class Writer(Protocol):
    """Writes a loop's body. Its values have arithmetic, and `where`, `sqrt`, `exp` and `log`."""

    @property
    def ndim(self) -> int: ...
    def load(self, array: Any, shifts: Shifts) -> Any: ...
    def store(self, array: Any, value: Any) -> None: ...
    def place(self, axis: int) -> tuple[Any, Any]: ...  # the pixel's index, and the axis's length


@dataclass
class Complex:
    real: Any
    imag: Any

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def conj(self) -> "Complex":
        """The compiler folds the change of sign into the next sum."""
        return Complex(self.real, -self.imag)


class Traced:
    """An array, as a function that writes the code for its value `at` any shift from the pixel.

    `source` is the writer's own name for an argument: an array, or a whole number to roll by.
    """

    def __init__(self, tracer: "Tracer", at: Callable[[Shifts], Any], source: Any = None) -> None:
        self.tracer, self.at, self.source = tracer, cache(at), source
        self.ndim = tracer.writer.ndim

    def __setitem__(self, _: Any, value: "Traced") -> None:
        self.tracer.assigned.append((self.source, value))

    def __bool__(self) -> bool:
        raise TypeError("A traced array has no value yet. Choose with `where`.")

    def sum(self, dtype: type) -> "Traced":
        return self

    real = property(lambda self: _mapped(operator.attrgetter("real"), self))
    imag = property(lambda self: _mapped(operator.attrgetter("imag"), self))

    def conj(self) -> "Traced":
        return _mapped(Complex.conj, self)


def _mapped(function: Callable, *operands: Any) -> Traced:
    def at(shifts: Shifts) -> Any:
        return function(*(x.at(shifts) if isinstance(x, Traced) else x for x in operands))

    return Traced(next(x.tracer for x in operands if isinstance(x, Traced)), at)


for _name in ("add", "sub", "mul", "truediv", "lt", "gt", "abs", "neg"):
    _plain = getattr(operator, _name)
    setattr(Traced, f"__{_name}__", lambda *operands, op=_plain: _mapped(op, *operands))
    setattr(Traced, f"__r{_name}__", lambda right, left, op=_plain: _mapped(op, left, right))


def _roll(array: Traced, shift: int | Traced, axis: int) -> Traced:
    def at(shifts: Shifts) -> Any:
        each = [*shifts]
        if isinstance(shift, int) and each[axis] == (-shift,):
            each[axis] = ()
        else:
            each[axis] += (shift if isinstance(shift, int) else shift.source,)
        return array.at(tuple(each))

    return Traced(array.tracer, at)


_where = partial(_mapped, lambda condition, yes, no: condition.where(yes, no))


class Tracer(Operations):
    xp = SimpleNamespace(
        roll=_roll,
        where=_where,
        maximum=lambda first, second: _where(first > second, first, second),
        minimum=lambda first, second: _where(first < second, first, second),
        **{name: partial(_mapped, operator.methodcaller(name)) for name in ("sqrt", "exp", "log")},
    )

    def __init__(self, writer: Writer) -> None:
        self.writer, self.assigned = writer, list[tuple[Any, Traced]]()

    def array(self, source: Any) -> Traced:
        return Traced(self, partial(self.writer.load, source), source)

    def number(self, value: Any, whole: Any = None) -> Traced:
        return Traced(self, lambda _: value, whole)

    def places(self, array: Traced, axis: int) -> tuple[Traced, Traced]:
        """What depends on them may be rolled along the other axes only."""
        index, size = self.writer.place(axis)
        return self.number(index), self.number(size)

    def write(self, operation: Callable, arguments: list, constants: dict) -> list:
        """Write the operation for one pixel, and return its terms of the sums."""
        terms, here = operation(self, *arguments, **constants) or (), ((),) * self.writer.ndim
        found = [term.at(here) for term in terms]
        for array, value in [(array, value.at(here)) for array, value in self.assigned]:
            self.writer.store(array, value)
        return found
