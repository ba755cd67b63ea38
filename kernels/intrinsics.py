"""The few machine operations that Numba lacks, as portable LLVM IR: every CPU gets the best that it has."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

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


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. An index out of range is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), _I8.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, index), emit
