"""Four numbers that are computed as one: a voxel's three velocities and its pressure.

A field is a C-ordered array [node, 4], of float32 or, where phases differ by many orders of magnitude, of float64.
Where the two meet, the result is double. No operation is fused or reordered, so every CPU rounds alike.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_cast, models, overload, register_model

from kernels.jit import INLINED

PRESSURE = 3
"""The lane of the pressure or the potential. Lanes 0 to 2 are the velocities along the axes."""


class _LanesType(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(f"Lanes{number.bitwidth}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.number == types.float32 else ir.DoubleType(), 4)

    def can_convert_to(self, _: Any, other: Any) -> Any:
        return Conversion.promote if other == _DOUBLE else None


_SINGLE, _DOUBLE = _LanesType(types.float32), _LanesType(types.float64)
_OF_NUMBER = {kind.number: kind for kind in (_SINGLE, _DOUBLE)}
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
lower_cast(_LanesType, _LanesType)(lambda _, builder, __, kind, value: builder.fpext(value, kind.vector))


def _wider(*kinds: Any) -> Any:
    return _DOUBLE if _DOUBLE in kinds else _SINGLE


def _zeros(kind: Any) -> Any:
    return ir.Constant(kind.vector, [0.0] * 4)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _kind_of(signature.args[0]).vector.as_pointer()), [arguments[1]])


def _kind_of(array: Any) -> Any:
    """None unless it is a field."""
    return _OF_NUMBER.get(array.dtype) if array.layout == "C" else None


@intrinsic
def load(_: Any, field: Any, node: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (kind(field, types.int64), build) if (kind := _kind_of(field)) else None


@intrinsic
def store(_: Any, field: Any, node: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(field, types.int64, kind), build) if (kind := _kind_of(field)) else None


@intrinsic
def flat_entry(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]`, unchecked. The length of a row is then a constant, and costs no multiplication."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return (array.dtype(array, types.int64), build) if array.layout == "C" else None


def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = _zeros(signature.return_type)
    for place, value in enumerate(arguments[-4:]):
        vector = builder.insert_element(vector, value, ir.IntType(32)(place))
    return vector


@intrinsic
def lanes(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """In single precision."""
    return _SINGLE(*[types.float32] * 4), _gather


@intrinsic
def lanes_like(_: Any, model: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """In the precision of the lanes `model`."""
    return model(model, *[model.number] * 4), _gather


@intrinsic
def lane(_: Any, vector: Any, place: Any) -> Any:
    return vector.number(vector, types.int64), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """`value` in the lanes in which `test` is above 0, and 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[0], _zeros(test)), arguments[1], _zeros(value))

    return value(test, value), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        kind = _wider(left, right)
        return kind(kind, kind), lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments)

    overload(operation, jit_options=INLINED)(
        lambda left, right: (lambda left, right: apply(left, right)) if {left, right} <= {_SINGLE, _DOUBLE} else None
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
