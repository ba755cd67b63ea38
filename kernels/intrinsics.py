"""The machine operations that Numba lacks, as portable LLVM IR: every CPU gets the best that it has.

Among them are short SIMD vectors. Their arithmetic is lane by lane, wraps like C's, and takes a scalar on the right.
Sums have a fixed order, so that every CPU gives the same bits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic

_I1, _I8, _I32 = ir.IntType(1), ir.IntType(8), ir.IntType(32)


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    """The number of set bits in a 64-bit word."""
    return types.int64(types.uint64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """The index of the lowest set bit; 64 for zero."""
    return types.int64(types.uint64), lambda _context, builder, _signature, args: builder.cttz(args[0], _I1(0))


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    """The number of clear bits above the highest set one; 64 for zero."""
    return types.int64(types.uint64), lambda _context, builder, _signature, args: builder.ctlz(args[0], _I1(0))


def _emit_prefetch(locality: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _pointer(context, builder, signature, args, _I8)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(locality), _I32(1)])
        return context.get_dummy_value()

    return emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the nearest cache. An index out of range is harmless."""
    return types.void(array, index), _emit_prefetch(locality=3)


@intrinsic
def prefetch_far(_: Any, array: Any, index: Any) -> Any:
    """`prefetch` into the second cache only, which is quicker for many scattered reads from main memory."""
    return types.void(array, index), _emit_prefetch(locality=2)


@intrinsic
def scale_bits(_: Any, bits: Any, count: Any) -> Any:
    """Random bits as a whole number below `count`, and the bits that are left for another draw."""
    pair = types.Tuple((types.int64, types.uint64))

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        halves = builder.lshr(product, wide(64)), product
        return context.make_tuple(builder, pair, [builder.trunc(half, word) for half in halves])

    return pair(types.uint64, types.int64), emit


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


def _shuffle(builder: Any, vector: Any, lanes: Any, second: Any = None) -> Any:
    return builder.shuffle_vector(vector, second or vector, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    left, right = signature.args
    if isinstance(right, Vector):
        return args[0], args[1]
    scalar = context.cast(builder, args[1], right, left.dtype)
    first_lane = builder.insert_element(ir.Constant(args[0].type, None), scalar, _I32(0))
    return args[0], _shuffle(builder, first_lane, [0] * left.lanes)


def _define(function: Any, on_integers: Any, on_floats: Any = None) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)) else None

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = on_floats if isinstance(signature.return_type.dtype, types.Float) else on_integers
        return emit(builder, *_operands(context, builder, signature, args))


def _choose(compare: Any, relation: str) -> Any:
    return lambda builder, a, b: builder.select(compare(builder, relation, a, b), a, b)


_define(operator.add, ir.IRBuilder.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.lshr)
_define(min, _choose(ir.IRBuilder.icmp_signed, "<"), _choose(ir.IRBuilder.fcmp_ordered, "<"))
_define(max, _choose(ir.IRBuilder.icmp_signed, ">"), _choose(ir.IRBuilder.fcmp_ordered, ">"))


def _pointer(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), pointee.as_pointer())


def _load_as(kind: Any) -> Any:
    return lambda context, builder, signature, args: builder.load(
        _pointer(context, builder, signature, args, context.get_value_type(kind)), align=1
    )


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index : index + lanes]`, unchecked."""
    kind = Vector(array.dtype, lanes.literal_value)
    return kind(array, types.int64, lanes), _load_as(kind)


@intrinsic
def load_word(_: Any, array: Any, index: Any) -> Any:
    """The eight bytes from `array[index]` on, unchecked."""
    return types.uint64(array, types.int64), _load_as(types.uint64)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the vector's bytes from `array[index]` on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args, args[2].type), align=1)

    return types.void(array, types.int64, vector), emit


@intrinsic(prefer_literal=True)
def ramp(_: Any, dtype: Any, lanes: Any, slope: Any) -> Any:
    """0, slope, 2 slope and so on."""
    kind = Vector(dtype.dtype, lanes.literal_value)
    values = [slope.literal_value * lane for lane in range(kind.lanes)]
    return kind(dtype, lanes, slope), lambda context, *_: ir.Constant(context.get_value_type(kind), values)


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Signed integers or floats as floats of `dtype`."""
    kind = Vector(dtype.dtype, vector.lanes)
    emit = ir.IRBuilder.sitofp if isinstance(vector.dtype, types.Integer) else ir.IRBuilder.fptrunc
    return kind(vector, dtype), lambda context, builder, _, args: emit(builder, args[0], context.get_value_type(kind))


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    """Of each lane of a vector of floats, correctly rounded."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(args[0].type, [args[0].type]), f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return vector(vector), emit


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of `dtype`."""
    kind = Vector(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)
    return kind(vector, dtype), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(kind))


@intrinsic(prefer_literal=True)
def shuffle(_: Any, first: Any, second: Any, lanes: Any) -> Any:
    """The given lanes, a tuple of constants, of the two vectors laid end to end."""
    kind = Vector(first.dtype, len(lanes))

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], [lane.literal_value for lane in lanes], args[1])

    return kind(first, second, lanes), emit


@intrinsic
def reverse(_: Any, vector: Any) -> Any:
    """The vector with its lanes in the opposite order."""
    return vector(vector), lambda _context, builder, _, args: _shuffle(builder, args[0], range(vector.lanes)[::-1])


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector of floats, by halves."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value = args[0]
        while half := value.type.count // 2:
            value = builder.fadd(_shuffle(builder, value, range(half)), _shuffle(builder, value, range(half, 2 * half)))
        return builder.extract_element(value, _I32(0))

    return vector.dtype(vector), emit


@intrinsic
def exceeds(_: Any, left: Any, right: Any) -> Any:
    """A word with bit i set where lane i of `left` is greater than that of `right`, both signed integers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_signed(">", *_operands(context, builder, signature, args))
        return builder.zext(builder.bitcast(flags, ir.IntType(left.lanes)), ir.IntType(64))

    return types.uint64(left, right), emit
