"""Raw pointers for numba.

Kernels take pointers, not arrays: those compile several times faster, and LLVM vectorises a loop
over many rows only if it is told that they do not overlap.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

POINTER = types.CPointer(types.float64)
# What llvmlite raises for an attribute that it does not know. Ours are for speed alone.
_UNKNOWN_ATTRIBUTE = (AttributeError, TypeError, ValueError)


def _make_call(result: Any) -> Any:
    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
            returned = ir.VoidType() if result == types.void else context.get_value_type(result)
            function = ir.FunctionType(returned, [value.type for value in given])
            value = builder.call(builder.inttoptr(values[0], function.as_pointer()), given)
            return context.get_dummy_value() if result == types.void else value

        return result(types.int64, arguments), emit

    return call


# call(address, (arguments...)) runs an `entry`. The arguments must have exactly its types.
call = _make_call(types.void)
call_for_float = _make_call(types.float64)


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """Return a pointer to the floats at an address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(POINTER))

    return POINTER(types.int64), emit


@intrinsic
def shift(_: Any, start: Any, count: Any) -> Any:
    """Return the pointer `count` floats further on."""
    return POINTER(POINTER, types.int64), lambda _, builder, __, v: builder.gep(v[0], [v[1]])


@intrinsic
def no_overlap(_: Any) -> Any:
    """Promise that what this function writes through one argument, no other argument reaches."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with suppress(*_UNKNOWN_ATTRIBUTE):
            for argument in builder.function.args:
                if isinstance(argument.type, ir.PointerType):
                    argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def aligned_stack(_: Any) -> Any:
    """Align this function's stack, so that no vector kept there straddles two cache lines."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with suppress(*_UNKNOWN_ATTRIBUTE):
            builder.function.attributes.add("noinline")
            builder.function.attributes.alignstack = 64
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    """Return the bits of a float as an integer."""
    return types.int64(types.float64), lambda _, b, __, v: b.bitcast(v[0], ir.IntType(64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Return the float that has these bits."""
    return types.float64(types.int64), lambda _, b, __, v: b.bitcast(v[0], ir.DoubleType())
