"""Eight doubles as one value inside kernels, so that one pass of scalar-looking code fits 8 pairs.

The loops here are a few steps long and their sums belong in registers, which automatic
vectorisation does not manage. LLVM maps the type to whatever vectors the processor has. Offsets
count elements from the start of a C-contiguous float64 array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
# Wraps a constant argument: numba would compile the callee afresh for each bare literal.
plain_int = cast(Callable[[int], int], np.int64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    field = context.data_model_manager[signature.args[0]].get_field_position("data")
    return builder.gep(builder.extract_value(arguments[0], field), [arguments[1]])


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_typing: Any, array: Any, _offset: Any) -> Any:
    """The eight values from `offset` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.int64), build


@intrinsic
def load_one(_typing: Any, array: Any, _offset: Any) -> Any:
    """The value at `offset`, in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, arguments)))

    return _LANES(array, types.int64), build


@intrinsic
def item(_typing: Any, array: Any, _offset: Any) -> Any:
    """The one value at `offset`, of any type, without the checks of an index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, types.int64), build


@intrinsic
def store(_typing: Any, array: Any, _offset: Any, _value: Any) -> Any:
    """Write eight values from `offset` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), build


@intrinsic
def prefetch(_typing: Any, array: Any, _offset: Any) -> Any:
    """Ask for the values at `offset` to be cached. It is harmless past the array's end."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(function, [address, number(0), number(2), number(1)])  # Read; level 2; data.
        return context.get_dummy_value()

    return types.void(array, types.int64), build


@intrinsic
def spread(_typing: Any, _value: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _c, builder, _s, values: _spread(builder, values[0])


@intrinsic
def inverse_above(_typing: Any, _value: Any, _floor: Any) -> Any:
    """1 / value in the lanes where value > floor, and 0 in the others."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        inverse = builder.fdiv(_VECTOR([1.0] * LANES), arguments[0])
        return builder.select(builder.fcmp_ordered(">", *arguments), inverse, _VECTOR(None))

    return _LANES(_LANES, _LANES), build


@intrinsic
def below(_typing: Any, _value: Any, _limit: Any) -> Any:
    """An integer whose bit k is set if value < limit in lane k."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_LANES, _LANES), build


@intrinsic
def where_code(_typing: Any, codes: Any, _offset: Any, _code: Any, _one: Any, _other: Any) -> Any:
    """`one` in the lanes where the eight int8 `codes` from `offset` on are `code`, else `other`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, kind = _address(context, builder, signature, arguments), ir.IntType(8)
        found = builder.load(
            builder.bitcast(address, ir.VectorType(kind, LANES).as_pointer()), align=1
        )
        wanted = _spread(builder, arguments[2])
        matches = builder.fcmp_ordered("==", builder.sitofp(found, _VECTOR), wanted)
        return builder.select(matches, arguments[3], arguments[4])

    return _LANES(codes, types.int64, types.float64, _LANES, _LANES), build


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result(_context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
