"""A vector of 16 floats for Numba code, which LLVM maps to whatever SIMD the CPU has.

Offsets and strides count floats in a flat float32 array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _define(function: Callable, instruction: str) -> None:
    @type_callable(function)
    def typing(context: Any) -> Callable:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(function, _lanes, _lanes)
    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INDICES, list(picks)))


def _zip(builder: Any, first: Any, second: Any) -> list:
    picks = [i // 2 + LANES * (i % 2) for i in range(2 * LANES)]
    return [_shuffle(builder, first, second, half) for half in (picks[:LANES], picks[LANES:])]


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def splat(typing: Any, value: Any) -> tuple:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float32), generate


@intrinsic
def interleave(typing: Any, first: Any, second: Any) -> tuple:
    """Real and imaginary parts as they lie in a complex array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, _zip(builder, *args))

    return types.UniTuple(_lanes, 2)(_lanes, _lanes), generate


@intrinsic
def deinterleave(typing: Any, first: Any, second: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_shuffle(builder, args[0], args[1], range(i, 2 * LANES, 2)) for i in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(_lanes, _lanes), generate


@intrinsic
def transpose_tile(
    typing: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any
) -> tuple:
    """Copy a 16×16 tile, turning its rows into columns."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def rows(array_type: Any, array: Any, first: Any, step: Any) -> list:
            offsets = (builder.add(first, builder.mul(step, step.type(i))) for i in range(LANES))
            return [_pointer(context, builder, array_type, array, at) for at in offsets]

        tile = [builder.load(pointer, align=4) for pointer in rows(source, *args[:3])]
        for _ in range(4):  # four perfect shuffles make a transposition
            tile = [row for i in range(8) for row in _zip(builder, tile[i], tile[i + 8])]
        for row, pointer in zip(tile, rows(target, *args[3:]), strict=True):
            builder.store(row, pointer, align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate
