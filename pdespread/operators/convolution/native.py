"""Tools for the compiled loops: vectors of eight numbers, scratch memory and threads.

numba's vectoriser keeps no block of sums in registers across a loop, which is what makes a
matrix product fast. `Lanes` says so outright; LLVM splits it to fit any processor.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from ...jit import cached_jit, parallel_region

LANES = 8
# Multiply-adds that take about a millisecond. Less work does not repay starting a thread.
_WORK_PER_THREAD = 3e7
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_this_thread = threading.local()

jit = cached_jit(nogil=True, error_model="numpy")


def share_out(task: Callable[[int, int], None], count: int, work: float) -> None:
    """Call `task(first, last)` on parts of range(count), side by side if `work` is large."""
    if work < 2 * _WORK_PER_THREAD:
        task(0, count)
        return
    with parallel_region() as allowed:
        threads = max(1, min(allowed, count, int(work / _WORK_PER_THREAD)))
        cuts = [count * part // threads for part in range(threads + 1)]
        with ThreadPoolExecutor(threads) as pool:
            others = pool.map(task, cuts[1:-1], cuts[2:])
            task(0, cuts[1])
            list(others)


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    skip = -memory.ctypes.data // 8 % LANES
    return memory[skip : skip + size].reshape(shape)


def scratch(shapes: Sequence[tuple[int, int]]) -> list[np.ndarray]:
    """Return zeroed arrays that last until this thread's next call.

    Fresh memory would come from the system page by page, which takes as long as the sums do.
    """
    size = sum(rows * columns for rows, columns in shapes)
    if not size <= len(getattr(_this_thread, "memory", ())) <= 4 * size + 2**22:
        _this_thread.memory = aligned_zeros(size)
    memory = _this_thread.memory
    memory[:size] = 0.0
    arrays = []
    for rows, columns in shapes:
        arrays.append(memory[: rows * columns].reshape(rows, columns))
        memory = memory[rows * columns :]
    return arrays


class Lanes(types.Type):
    """The numba type of eight float64 numbers in a register."""

    def __init__(self) -> None:
        super().__init__(name="pdespread.Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of element arguments[1] of a contiguous array, or after a pointer."""
    if isinstance(signature.args[0], types.CPointer):
        return builder.gep(arguments[0], [arguments[1]])
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _vector_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 8]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _vector_address(context, builder, signature, arguments)
        return builder.load(address, align=8, typ=_VECTOR)

    return Lanes()(array, types.intp), emit


@intrinsic
def load_index(_: Any, address: Any, index: Any) -> Any:
    """Element `index` of the uint32 array at an address"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.inttoptr(arguments[0], ir.IntType(32).as_pointer())
        return builder.zext(builder.load(builder.gep(first, [arguments[1]])), ir.IntType(64))

    return types.int64(types.int64, types.int64), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array.flat[index] into the cache. The index may lie past the end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, place = ir.IntType(32), _address(context, builder, signature, arguments)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into all levels, as data.
        builder.call(hint, [builder.bitcast(place, cgutils.voidptr_t), *map(whole, (0, 3, 1))])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """array.flat[index : index + 8] = vector"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _vector_address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), emit


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """Eight copies of array.flat[index]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = builder.load(_address(context, builder, signature, arguments))
        first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return Lanes()(array, types.intp), emit


@intrinsic
def zeros(_: Any) -> Any:
    """Eight zeros"""
    return Lanes()(), lambda *_: _VECTOR([0.0] * LANES)


@intrinsic
def add_up(_: Any, vector: Any) -> Any:
    """The sum of the eight numbers, added in pairs"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(LANES)]
        while half := len(terms) // 2:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(vector), emit


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """a + b"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return Lanes()(a, b), emit


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    """a*b"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return Lanes()(a, b), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a*b + c"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, arguments)

    return Lanes()(a, b, c), emit
