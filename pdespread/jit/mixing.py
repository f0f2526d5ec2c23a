"""Multiply the lines of a row by a matrix between groups.

It is written in LLVM's vectors, which keep all sums of a tile in registers. A loop in numba would
load and store a sum for each term.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from .pointers import POINTER

# A tile has this many rows of the matrix. Together they make up any even number from four on.
_HEIGHTS = 6, 4


def mixing_blocks(rows: int) -> dict[int, int]:
    """Return how many blocks of each height hold the rows of a matrix, with the fewest to spare."""
    tall, short = _HEIGHTS
    even = max(rows + rows % 2, short) if rows else 0
    shorts = even % 3
    return {tall: (even - shorts * short) // tall, short: shorts}


def _tile_width() -> int:
    """Return the columns of a tile. Its sums must fit in the processor's vector registers."""
    try:
        features = config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system.
        features = ""
    return 16 if "+avx512f" in features else 8


@intrinsic
def mix_lines(_: Any, lines: Any, table: Any, groups: Any, pitch: Any, n: Any) -> Any:
    """Put weighted sums of the first `groups` lines after them, for n columns in whole tiles.

    For each height of `mixing_blocks`, `table` holds the number of blocks and then the blocks, each
    of which fills that many more lines. A block is its number of terms, and then for each the line
    to read and one weight for each line to fill. Counts and lines are the bits of integers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lines, table, groups, pitch, n = values
        width = _tile_width()
        whole, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), width)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
        sums = [cgutils.alloca_once(builder, vector) for _ in range(max(_HEIGHTS))]
        cursor = cgutils.alloca_once(builder, table.type)
        next_line = cgutils.alloca_once(builder, whole)

        def take() -> Any:
            place = builder.load(cursor)
            builder.store(builder.gep(place, [whole(1)]), cursor)
            return builder.load(place)

        def tile(line: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(line, pitch), column)
            return builder.bitcast(builder.gep(lines, [offset]), vector.as_pointer())

        def fill(totals: list[Any], column: Any) -> None:
            for total in totals:
                builder.store(ir.Constant(vector, None), total)
            with cgutils.for_range(builder, builder.bitcast(take(), whole)):
                cells = builder.load(tile(builder.bitcast(take(), whole), column), align=8)
                for total in totals:
                    weight = builder.insert_element(ir.Constant(vector, None), take(), whole(0))
                    weights = builder.shuffle_vector(weight, weight, first_lane)
                    term = builder.fmul(weights, cells, flags=["contract"])
                    added = builder.fadd(builder.load(total), term, flags=["contract"])
                    builder.store(added, total)
            for total in totals:
                line = builder.load(next_line)
                builder.store(builder.load(total), tile(line, column), align=8)
                builder.store(builder.add(line, whole(1)), next_line)

        with cgutils.for_range_slice(builder, whole(0), n, whole(width)) as (column, _):
            builder.store(table, cursor)
            builder.store(groups, next_line)
            for height in _HEIGHTS:
                with cgutils.for_range(builder, builder.bitcast(take(), whole)):
                    fill(sums[:height], column)
        return context.get_dummy_value()

    return types.void(POINTER, POINTER, types.int64, types.int64, types.int64), emit
