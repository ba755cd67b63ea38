"""Four single-precision numbers that are computed as one: a voxel's three velocities and its pressure.

A field is a C-ordered float32 array [node, 4]. No operation is fused or reordered, so every CPU rounds alike.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

PRESSURE = 3
"""The lane of the pressure or the potential. Lanes 0 to 2 are the velocities along the axes."""

_VECTOR = ir.VectorType(ir.FloatType(), 4)
_ZEROS = ir.Constant(_VECTOR, [0.0] * 4)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _is_field(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(_: Any, field: Any, node: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LANES(field, types.int64), build) if _is_field(field) else None


@intrinsic
def store(_: Any, field: Any, node: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(field, types.int64, _LANES), build) if _is_field(field) else None


@intrinsic
def flat_entry(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]`, unchecked. The length of a row is then a constant, and costs no multiplication."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return (array.dtype(array, types.int64), build) if array.layout == "C" else None


@intrinsic
def lanes(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _ZEROS
        for place, value in enumerate(arguments):
            vector = builder.insert_element(vector, value, ir.IntType(32)(place))
        return vector

    return _LANES(*[types.float32] * 4), build


@intrinsic
def lane(_: Any, vector: Any, place: Any) -> Any:
    return types.float32(_LANES, types.int64), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """`value` in the lanes in which `test` is above 0, and 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[0], _ZEROS), arguments[1], _ZEROS)

    return _LANES(_LANES, _LANES), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments)

    overload(operation, jit_options={"forceinline": True})(
        lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
