"""Arithmetic on vectors of floats that writes its instructions instead of computing."""

import math
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .lanes import LANES, VECTOR, broadcast

INTEGERS = ir.VectorType(ir.IntType(32), LANES)
LIBERTIES = "contract", "nsz", "ninf", "arcp", "afn"  # but sums keep their order
MANTISSA = 23  # bits


@dataclass
class Symbol:
    """A vector that the generated code will hold: of floats, or of a comparison's answers."""

    builder: Any
    value: Any

    @classmethod
    def of(cls, builder: Any, number: Any) -> "Symbol":
        return cls(builder, broadcast(builder, number))

    def like(self, other: "Symbol | float") -> "Symbol":
        if isinstance(other, Symbol):
            return other
        return Symbol(self.builder, VECTOR(float(np.float32(other))))

    def _with(self, instruction: str, other: "Symbol | float") -> "Symbol":
        emit = getattr(self.builder, instruction)
        return Symbol(self.builder, emit(self.value, self.like(other).value, flags=LIBERTIES))

    def _reversed(self, instruction: str, other: float) -> "Symbol":
        return self.like(other)._with(instruction, self)

    def _compared(self, sign: str, other: "Symbol | float") -> "Symbol":
        answers = self.builder.fcmp_ordered(sign, self.value, self.like(other).value)
        return Symbol(self.builder, answers)

    def _called(self, function: str) -> "Symbol":
        kind, name = ir.FunctionType(VECTOR, [VECTOR]), f"llvm.{function}.v{LANES}f32"
        callee = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Symbol(self.builder, self.builder.call(callee, [self.value], fastmath=LIBERTIES))

    __add__ = __radd__ = partialmethod(_with, "fadd")
    __mul__ = __rmul__ = partialmethod(_with, "fmul")
    __sub__, __rsub__ = partialmethod(_with, "fsub"), partialmethod(_reversed, "fsub")
    __truediv__, __rtruediv__ = partialmethod(_with, "fdiv"), partialmethod(_reversed, "fdiv")
    __lt__, __gt__ = partialmethod(_compared, "<"), partialmethod(_compared, ">")
    __abs__, sqrt = partialmethod(_called, "fabs"), partialmethod(_called, "sqrt")

    def __neg__(self) -> "Symbol":
        return self * -1.0

    def where(self, yes: "Symbol | float", no: "Symbol | float") -> "Symbol":
        values = (self.like(choice).value for choice in (yes, no))
        return Symbol(self.builder, self.builder.select(self.value, *values))

    def exp(self) -> "Symbol":
        """The exponential: a power of two, times a series for the rest."""
        builder, octaves = self.builder, self * math.log2(math.e)
        octaves = (abs(octaves) < 126).where(octaves, (octaves < 0).where(-126, 126))
        exponent = builder.fptosi((octaves + 127.5).value, INTEGERS)
        whole = builder.bitcast(builder.shl(exponent, INTEGERS(MANTISSA)), VECTOR)
        rest = octaves - (Symbol(builder, builder.sitofp(exponent, VECTOR)) - 127)
        terms = [math.log(2) ** k / math.factorial(k) for k in range(7)]
        return _series(rest, terms) * Symbol(builder, whole)

    def log(self) -> "Symbol":
        """A positive number's logarithm: its octaves, and a series for the rest."""
        builder = self.builder
        bits = builder.bitcast(self.value, INTEGERS)
        lowest = INTEGERS(int(np.float32(0.5**0.5).view(np.int32)))
        octaves = builder.ashr(builder.sub(bits, lowest), INTEGERS(MANTISSA))
        bits = builder.sub(bits, builder.shl(octaves, INTEGERS(MANTISSA)))
        rest = Symbol(builder, builder.bitcast(bits, VECTOR))
        ratio = (rest - 1) / (rest + 1)
        whole = Symbol(builder, builder.sitofp(octaves, VECTOR)) * math.log(2)
        return whole + ratio * _series(ratio * ratio, [2 / k for k in (1, 3, 5, 7)])


def _series(x: Symbol, terms: list[float]) -> Symbol:
    return x.like(terms[0]) if len(terms) == 1 else x * _series(x, terms[1:]) + terms[0]
