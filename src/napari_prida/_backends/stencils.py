"""A loop over the pixels of periodic arrays, made from a plain function of one pixel.

The function runs on symbols, when the loop is compiled. It is given a `Field` for each array, a
`Symbol` for each float, a list for each tuple, and whole numbers and None as they are. The arrays
must have the shape of the first, which nothing checks. The arithmetic is in float32.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import bare
from .lanes import LANES, VECTOR, broadcast, shuffle
from .symbols import Complex, Symbol
from .threads import share

Index = cgutils.intp_t
_INT = ir.IntType(32)
_VECTORS = {
    types.float32: VECTOR,
    types.float64: ir.VectorType(ir.DoubleType(), LANES),
    types.complex64: ir.VectorType(ir.FloatType(), 2 * LANES),
}


@dataclass
class _Place:
    """Where the loop is. At an `edge`, its lanes or their neighbours may pass a row's end."""

    builder: Any
    shape: list
    row: Any
    index: list  # along each axis
    edge: bool
    looks_sideways: bool = False

    def lanes_within(self, low: Any, high: Any, parts: int = 1) -> Any:
        """Which lanes lie from `low` to before `high` along the row. Each has so many `parts`."""
        builder, kind = self.builder, ir.VectorType(_INT, parts * LANES)
        lanes, bounds = kind([i // parts for i in range(kind.count)]), []
        for sign, bound in ((">=", low), ("<", high)):
            relative = builder.trunc(builder.sub(bound, self.index[-1]), _INT)
            bounds.append(builder.icmp_signed(sign, lanes, broadcast(builder, relative, kind)))
        return builder.and_(*bounds)


@dataclass(frozen=True)
class Field:
    """An array as seen from the current pixel."""

    place: _Place
    data: Any
    _vector: Any
    offsets: tuple = ()  # pairs of an axis and a distance

    @property
    def ndim(self) -> int:
        return len(self.place.shape)

    def __getitem__(self, part: int) -> "Field":
        """Of an array that has one more axis, in front."""
        start = reduce(self.place.builder.mul, self.place.shape, Index(part))
        return replace(self, data=self.place.builder.gep(self.data, [start]))

    def moved(self, axis: int, by: Any) -> "Field":
        """Along the rows, by no more in all than one pixel and the last whole argument."""
        by = Index(by) if isinstance(by, int) else by
        return replace(self, offsets=(*self.offsets, (axis % len(self.place.shape), by)))

    def entry(self, index: Any = None) -> Symbol:
        """Of a table of any length; by default the one for the current row."""
        builder = self.place.builder
        index = self.place.row if index is None else Index(index)
        return Symbol(builder, broadcast(builder, builder.load(builder.gep(self.data, [index]))))

    def get(self) -> Any:
        place, builder = self.place, self.place.builder
        (start, by), length = self._start(), place.shape[-1]
        if not place.edge:
            value = builder.load(self._at(start, by), align=4)
        else:  # each lane is read from before the row's start, from within it or from beyond it
            value = self._vector(None)
            for turn in (-1, 0, 1) if by is not None else (0,):
                shift = builder.sub(by or Index(0), builder.mul(length, Index(turn)))
                mask = place.lanes_within(
                    builder.neg(shift), builder.sub(length, shift), self._parts
                )
                value = self._masked("load", self._at(start, shift), _INT(4), mask, value)
        if self._parts == 2:
            picks = (range(part, 2 * LANES, 2) for part in (0, 1))
            return Complex(*(Symbol(builder, shuffle(builder, value, value, p)) for p in picks))
        return Symbol(builder, builder.fptrunc(value, VECTOR))

    def set(self, new: Symbol | Complex) -> None:
        place, builder = self.place, self.place.builder
        if isinstance(new, Complex):
            picks = (i // 2 + i % 2 * LANES for i in range(2 * LANES))
            value = shuffle(builder, new.real.value, new.imag.value, picks)
        else:
            value = builder.fpext(new.value, self._vector)
        pointer = self._at(*self._start())
        if place.edge:
            mask = place.lanes_within(Index(0), place.shape[-1], self._parts)
            self._masked("store", value, pointer, _INT(4), mask)
        else:
            builder.store(value, pointer, align=4)

    @property
    def _parts(self) -> int:
        return self._vector.count // LANES

    def _start(self) -> tuple[Any, Any]:
        """Of the row; and how far the field is moved along it, if it is."""
        place, builder, start = self.place, self.place.builder, Index(0)
        for axis, (at, size) in enumerate(zip(place.index[:-1], place.shape, strict=False)):
            for by in (by for along, by in self.offsets if along == axis):
                at = builder.add(at, by)
                at = builder.select(builder.icmp_signed("<", at, size), at, builder.sub(at, size))
                at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
            start = builder.mul(builder.add(start, at), place.shape[axis + 1])
        moves = [by for along, by in self.offsets if along == len(place.shape) - 1]
        place.looks_sideways |= bool(moves)
        return start, reduce(builder.add, moves) if moves else None

    def _at(self, start: Any, by: Any) -> Any:
        builder = self.place.builder
        offset = builder.add(builder.add(start, by or Index(0)), self.place.index[-1])
        return builder.bitcast(builder.gep(self.data, [offset]), self._vector.as_pointer())

    def _masked(self, action: str, *arguments: Any) -> Any:
        builder, vector = self.place.builder, self._vector
        name = f"llvm.masked.{action}.v{vector.count}{vector.element.intrinsic_name}.p0"
        result = vector if action == "load" else ir.VoidType()
        kind = ir.FunctionType(result, [one.type for one in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


class Stencil:
    """Call it with the function's arguments. It returns the totals of what that returns.

    Compiled code calls ``rows(first, last, sums, arguments)``, which leaves each row's in `sums`.
    """

    def __init__(self, function: Callable, totals: int) -> None:
        self._function, self._totals = function, totals

        @intrinsic
        def rows(typing: Any, first: Any, last: Any, sums: Any, arguments: Any) -> tuple:
            return types.void(types.intp, types.intp, sums, arguments), self._write

        def loop(first: int, last: int, sums: np.ndarray | None, *arguments: Any) -> None:
            ROWS(first, last, sums, arguments)

        self.rows = rows
        own = FunctionType(loop.__code__, {"ROWS": rows, "__name__": __name__})
        own.__qualname__ = function.__name__
        self._loop = bare(own)

    def __call__(self, first: np.ndarray, *others: Any) -> Any:
        count = first.size // first.shape[-1]
        sums = np.empty((count, self._totals), np.float32) if self._totals else None
        share(self._loop, count, first.nbytes // 4, sums, first, *others)
        return None if sums is None else sums.sum(axis=0, dtype=float)

    def _write(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        (first, last, sums, packed), kinds = args, signature.args[3]
        leading = context.make_array(kinds[0])(context, builder, builder.extract_value(packed, 0))
        shape = cgutils.unpack_tuple(builder, leading.shape)
        totals = [cgutils.alloca_once(builder, VECTOR) for _ in range(self._totals)]
        wholes = [Index(0)]

        def unpacked(kind: Any, value: Any) -> Callable[[_Place], Any]:
            if isinstance(kind, types.Array):
                if not kind.is_c_contig or kind.dtype not in _VECTORS:
                    raise TypeError(f"A stencil can't take an {kind}.")
                data = context.make_array(kind)(context, builder, value).data
                return lambda place: Field(place, data, _VECTORS[kind.dtype])
            if isinstance(kind, types.BaseTuple):
                parts = [*map(unpacked, kind, cgutils.unpack_tuple(builder, value))]
                return lambda place: [part(place) for part in parts]
            if isinstance(kind, types.Integer):
                wholes.append(value)
            elif kind == types.none:
                value = None
            else:
                single = context.cast(builder, value, kind, types.float32)
                value = Symbol(builder, broadcast(builder, single))
            return lambda place: value

        arguments = unpacked(kinds, packed)

        def write_pixels(place: _Place) -> _Place:
            terms = self._function(*arguments(place)) or ()
            for total, term in zip(totals, terms, strict=True):
                kept = term.value
                if place.edge:
                    inside = place.lanes_within(Index(0), shape[-1])
                    kept = builder.select(inside, kept, VECTOR(0.0))
                builder.store(builder.fadd(builder.load(total), kept), total)
            return place

        with cgutils.for_range(builder, last, first) as loop:
            index, rest = list[Any](), loop.index
            for size in shape[-2:0:-1]:
                index, rest = [builder.urem(rest, size), *index], builder.udiv(rest, size)
            index = [rest, *index][: len(shape) - 1]
            for total in totals:
                builder.store(VECTOR(0.0), total)
            _write_row(_Place(builder, shape, loop.index, index, True), write_pixels, wholes[-1])
            for number, total in enumerate(totals):
                table = context.make_array(signature.args[2])(context, builder, sums).data
                at = builder.add(builder.mul(loop.index, Index(len(totals))), Index(number))
                builder.store(_across(builder, builder.load(total)), builder.gep(table, [at]))


ROWS: Any = None  # each loop has its own


def stencil(totals: int = 0) -> Callable[[Callable], Stencil]:
    return lambda function: Stencil(function, totals)


def _write_row(row: _Place, write_pixels: Callable[[_Place], _Place], reach: Any) -> None:
    """Runs of whole vectors, and between them single ones that are masked."""
    builder, length = row.builder, row.shape[-1]
    x, widest = cgutils.alloca_once_value(builder, Index(0)), builder.add(reach, Index(1))
    choose, whole, test, masked, end = (builder.append_basic_block() for _ in range(5))
    builder.branch(choose)

    def write_vector(block: Any, edge: bool, then: Any) -> _Place:
        builder.position_at_end(block)
        place = write_pixels(replace(row, index=[*row.index, builder.load(x)], edge=edge))
        builder.store(builder.add(place.index[-1], Index(LANES)), x)
        builder.branch(then)
        return place

    spare = widest if write_vector(masked, True, choose).looks_sideways else Index(0)
    write_vector(whole, False, choose)
    builder.position_at_end(choose)
    at = builder.load(x)
    ends = builder.add(builder.add(at, spare), Index(LANES))
    fits = builder.icmp_signed(">=", at, spare), builder.icmp_signed("<=", ends, length)
    builder.cbranch(builder.and_(*fits), whole, test).set_weights([99, 1])
    builder.position_at_end(test)
    builder.cbranch(builder.icmp_signed("<", at, length), masked, end)
    builder.position_at_end(end)


def _across(builder: Any, vector: Any) -> Any:
    """The sum of its lanes."""
    while (half := vector.type.count // 2) > 0:
        halves = (shuffle(builder, vector, vector, range(at, at + half)) for at in (0, half))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INT(0))
