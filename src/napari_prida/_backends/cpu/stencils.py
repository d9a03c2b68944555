"""A fused operation as a loop of vector code.

Written so, it compiles several times as fast as a loop that Numba must type and vectorise. Along
the rows, an array may be rolled by one pixel in all, and by the operation's last whole argument.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..threads import share
from ..tracing import Complex, Shifts, Tracer
from .compiling import bare
from .lanes import LANES, VECTOR, broadcast, shuffle
from .symbols import Symbol

Index = cgutils.intp_t
_INT = ir.IntType(32)
_VECTORS = {
    types.float32: VECTOR,
    types.float64: ir.VectorType(ir.DoubleType(), LANES),
    types.complex64: ir.VectorType(ir.FloatType(), 2 * LANES),
}
ROWS: Any = None  # each loop has its own


def stencil(operation: Callable, sums: int) -> Callable:
    """Compiled for each set of constants and of the arguments' types, as they first occur."""

    @cache
    def loop_for(**constants: Any) -> Any:
        def loop(first: int, last: int, table: np.ndarray | None, *arguments: Any) -> None:
            ROWS(first, last, table, arguments)

        names = {"ROWS": rows_of(operation, sums, **constants), "__name__": __name__}
        own = FunctionType(loop.__code__, names)
        own.__qualname__ = "_".join([operation.__name__, *map(str, constants.values())])
        return bare(own)

    def run(first: np.ndarray, *others: Any, **constants: Any) -> Any:
        count = first.size // first.shape[-1]
        table = np.empty((count, sums), np.float32) if sums else None
        share(loop_for(**constants), count, first.nbytes // 4, table, first, *others)
        return None if table is None else table.sum(axis=0, dtype=float)

    return run


def rows_of(operation: Callable, sums: int, **constants: Any) -> Any:
    """For compiled code: ``rows(first, last, table, arguments)`` tables each row's sums."""

    @intrinsic
    def rows(typing: Any, first: Any, last: Any, table: Any, arguments: Any) -> tuple:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            write = partial(Tracer.write, operation=operation, constants=constants)
            _write_rows(write, sums, context, builder, signature, args)

        return types.void(types.intp, types.intp, table, arguments), generate

    return rows


class _Array(NamedTuple):
    data: Any
    vector: Any


@dataclass
class _Vector:
    """Writes the code for LANES pixels. At an `edge`, they or their neighbours pass a row's end."""

    builder: Any
    shape: list
    index: list  # along each axis
    edge: bool
    looks_sideways: bool = False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def place(self, axis: int) -> tuple[Symbol, Symbol]:
        index, size = (
            Symbol.of(self.builder, self.builder.sitofp(number[axis], ir.FloatType()))
            for number in (self.index, self.shape)
        )
        if axis % self.ndim == self.ndim - 1:
            index += Symbol(self.builder, VECTOR([*map(float, range(LANES))]))
        return index, size

    def load(self, array: _Array, shifts: Shifts) -> Symbol | Complex:
        builder, length, parts = self.builder, self.shape[-1], array.vector.count // LANES
        start, by = self._row(shifts), reduce(builder.sub, map(_whole, shifts[-1]), Index(0))
        self.looks_sideways |= bool(shifts[-1])
        if not self.edge:
            value = builder.load(self._at(array, start, by), align=4)
        else:  # each lane is read from before the row's start, from within it or from beyond it
            value = array.vector(None)
            for turn in (-1, 0, 1) if shifts[-1] else (0,):
                shift = builder.sub(by, builder.mul(length, Index(turn)))
                mask = self.lanes_within(builder.neg(shift), builder.sub(length, shift), parts)
                pointer = self._at(array, start, shift)
                value = self._masked("load", array.vector, pointer, _INT(4), mask, value)
        if parts == 2:
            picks = (range(part, 2 * LANES, 2) for part in (0, 1))
            return Complex(*(Symbol(builder, shuffle(builder, value, value, p)) for p in picks))
        return Symbol(builder, builder.fptrunc(value, VECTOR))

    def store(self, array: _Array, value: Any) -> None:
        if isinstance(value, Complex):
            picks = (i // 2 + i % 2 * LANES for i in range(2 * LANES))
            vector = shuffle(self.builder, value.real.value, value.imag.value, picks)
        else:
            vector = self.builder.fpext(value.value, array.vector)
        pointer = self._at(array, self._row(((),) * self.ndim), Index(0))
        if self.edge:
            mask = self.lanes_within(Index(0), self.shape[-1], array.vector.count // LANES)
            self._masked("store", array.vector, vector, pointer, _INT(4), mask)
        else:
            self.builder.store(vector, pointer, align=4)

    def lanes_within(self, low: Any, high: Any, parts: int = 1) -> Any:
        """Which lanes lie from `low` to before `high` along the row. Each has so many `parts`."""
        builder, kind = self.builder, ir.VectorType(_INT, parts * LANES)
        lanes, bounds = kind([i // parts for i in range(kind.count)]), []
        for sign, bound in ((">=", low), ("<", high)):
            relative = builder.trunc(builder.sub(bound, self.index[-1]), _INT)
            bounds.append(builder.icmp_signed(sign, lanes, broadcast(builder, relative, kind)))
        return builder.and_(*bounds)

    def _row(self, shifts: Shifts) -> Any:
        """Where the row starts that rolling has brought here."""
        builder, start = self.builder, Index(0)
        for axis, (at, size) in enumerate(zip(self.index[:-1], self.shape, strict=False)):
            for shift in shifts[axis]:
                at = builder.sub(at, _whole(shift))
                at = builder.select(builder.icmp_signed("<", at, size), at, builder.sub(at, size))
                at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
            start = builder.mul(builder.add(start, at), self.shape[axis + 1])
        return start

    def _at(self, array: _Array, start: Any, by: Any) -> Any:
        offset = self.builder.add(self.builder.add(start, by), self.index[-1])
        return self.builder.bitcast(
            self.builder.gep(array.data, [offset]), array.vector.as_pointer()
        )

    def _masked(self, action: str, vector: Any, *arguments: Any) -> Any:
        name = f"llvm.masked.{action}.v{vector.count}{vector.element.intrinsic_name}.p0"
        result = vector if action == "load" else ir.VoidType()
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        callee = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(callee, arguments)


def _whole(shift: Any) -> Any:
    return Index(shift) if isinstance(shift, int) else shift


def _write_rows(
    write: Callable, sums: int, context: Any, builder: Any, signature: Any, args: Any
) -> None:
    (first, last, table, packed), kinds = args, signature.args[3]
    totals, wholes = [cgutils.alloca_once(builder, VECTOR) for _ in range(sums)], [Index(0)]
    shapes = []

    def unpacked(kind: Any, value: Any) -> Callable[[Tracer], Any]:
        if isinstance(kind, types.BaseTuple):
            parts = [*map(unpacked, kind, cgutils.unpack_tuple(builder, value))]
            return lambda tracer: [part(tracer) for part in parts]
        if isinstance(kind, types.Array):
            if not kind.is_c_contig or kind.dtype not in _VECTORS:
                raise TypeError(f"A stencil can't take an {kind}.")
            array = context.make_array(kind)(context, builder, value)
            shapes.append(cgutils.unpack_tuple(builder, array.shape))
            source = _Array(array.data, _VECTORS[kind.dtype])
            return lambda tracer: tracer.array(source)
        if isinstance(kind, types.Integer):
            wholes.append(value)
        number = Symbol.of(builder, context.cast(builder, value, kind, types.float32))
        return lambda tracer: tracer.number(number, value)

    arguments, shape = unpacked(kinds, packed), shapes[0]

    def write_pixels(vector: _Vector) -> None:
        terms = write(tracer := Tracer(vector), arguments=arguments(tracer))
        for total, term in zip(totals, terms, strict=True):
            kept = term.value
            if vector.edge:
                kept = builder.select(vector.lanes_within(Index(0), shape[-1]), kept, VECTOR(0.0))
            builder.store(builder.fadd(builder.load(total), kept), total)

    with cgutils.for_range(builder, last, first) as loop:
        index, rest = list[Any](), loop.index
        for size in shape[-2:0:-1]:
            index, rest = [builder.urem(rest, size), *index], builder.udiv(rest, size)
        for total in totals:
            builder.store(VECTOR(0.0), total)
        row = _Vector(builder, shape, [rest, *index][: len(shape) - 1], True)
        _write_row(row, write_pixels, wholes[-1])
        for number, total in enumerate(totals):
            cells = context.make_array(signature.args[2])(context, builder, table).data
            at = builder.add(builder.mul(loop.index, Index(sums)), Index(number))
            builder.store(_sum_of_lanes(builder, builder.load(total)), builder.gep(cells, [at]))


def _write_row(row: _Vector, write_pixels: Callable[[_Vector], None], reach: Any) -> None:
    """Runs of whole vectors, and between them single ones that are masked."""
    builder, length = row.builder, row.shape[-1]
    x, widest = cgutils.alloca_once_value(builder, Index(0)), builder.add(reach, Index(1))
    choose, whole, test, masked, end = (builder.append_basic_block() for _ in range(5))
    builder.branch(choose)

    def write_vector(block: Any, edge: bool) -> _Vector:
        builder.position_at_end(block)
        write_pixels(vector := replace(row, index=[*row.index, builder.load(x)], edge=edge))
        builder.store(builder.add(vector.index[-1], Index(LANES)), x)
        builder.branch(choose)
        return vector

    spare = widest if write_vector(masked, True).looks_sideways else Index(0)
    write_vector(whole, False)
    builder.position_at_end(choose)
    at = builder.load(x)
    ends = builder.add(builder.add(at, spare), Index(LANES))
    fits = builder.icmp_signed(">=", at, spare), builder.icmp_signed("<=", ends, length)
    builder.cbranch(builder.and_(*fits), whole, test).set_weights([99, 1])
    builder.position_at_end(test)
    builder.cbranch(builder.icmp_signed("<", at, length), masked, end)
    builder.position_at_end(end)


def _sum_of_lanes(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        halves = (shuffle(builder, vector, vector, range(at, at + half)) for at in (0, half))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INT(0))
