"""Multiply the lines of a row by a matrix between groups.

It is written in LLVM's vectors, which keep all sums of a tile in registers. A loop in numba would
load and store a sum for each term.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .pointers import POINTER

# A tile has this many rows of the matrix, and this many columns of the grid.
MIXED_AT_ONCE, _WIDTH = 4, 16


@intrinsic
def mix_lines(_: Any, lines: Any, table: Any, groups: Any, pitch: Any, n: Any) -> Any:
    """Put weighted sums of the first `groups` lines after them, for n columns rounded up to 16.

    `table` holds the number of blocks, each of which fills the next `MIXED_AT_ONCE` lines. A block
    is its number of terms, and then for each the line to read and one weight for each line to
    fill. Counts and lines are stored as the bits of integers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lines, table, groups, pitch, n = values
        whole, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), _WIDTH)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), _WIDTH), None)
        sums = [cgutils.alloca_once(builder, vector) for _ in range(MIXED_AT_ONCE)]
        cursor = cgutils.alloca_once(builder, table.type)

        def take() -> Any:
            place = builder.load(cursor)
            builder.store(builder.gep(place, [whole(1)]), cursor)
            return builder.load(place)

        def tile(line: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(line, pitch), column)
            return builder.bitcast(builder.gep(lines, [offset]), vector.as_pointer())

        with cgutils.for_range_slice(builder, whole(0), n, whole(_WIDTH)) as (column, _):
            builder.store(table, cursor)
            with cgutils.for_range(builder, builder.bitcast(take(), whole)) as block:
                for total in sums:
                    builder.store(ir.Constant(vector, None), total)
                with cgutils.for_range(builder, builder.bitcast(take(), whole)):
                    read = tile(builder.bitcast(take(), whole), column)
                    cells = builder.load(read, align=8)
                    for total in sums:
                        weight = builder.insert_element(ir.Constant(vector, None), take(), whole(0))
                        weights = builder.shuffle_vector(weight, weight, first_lane)
                        term = builder.fmul(weights, cells, flags=["contract"])
                        added = builder.fadd(builder.load(total), term, flags=["contract"])
                        builder.store(added, total)
                first = builder.add(groups, builder.mul(block.index, whole(MIXED_AT_ONCE)))
                for k, total in enumerate(sums):
                    written = tile(builder.add(first, whole(k)), column)
                    builder.store(builder.load(total), written, align=8)
        return context.get_dummy_value()

    return types.void(POINTER, POINTER, types.int64, types.int64, types.int64), emit
