"""Compiled operations on one row of a register, shared by all steppers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..jit import call, from_bits, inline, no_overlap, to_bits

# The entries of a frame: the integers that describe a compiled problem to a stepper.
ROW_KERNEL, MAPS, CONSTANTS, WORK, SPANS = range(5)
ROWS, COLUMNS, PITCH, SLOTS, STATES, ARRAYS, WRAP_ROWS, WRAP_COLUMNS = range(5, 13)
# The floats from one thread's work to the next one's.
WORK_SIZE = 13
# With groups or travel, the function that runs the kernel's turns, and the one that exchanges the
# regions' sums. Their plan then stands in place of the constants. Otherwise they are 0.
TURNS, EXCHANGE = range(14, 16)
# The function that screens a new state, or 0 if nothing needs watching, and its plan.
SCREEN, SCREEN_PLAN = range(16, 18)
FRAME_SIZE = 18

_SIZE_BITS = 2**63 - 1


@inline
def run_kernel(frame: Any, arguments: Any, row: int, start: int) -> None:
    """Compute the rate along part of a row, given the arguments of a row kernel."""
    if frame[TURNS]:
        call(frame[TURNS], arguments + (row, start, np.int64(-1)))  # noqa: RUF005
    else:
        call(frame[ROW_KERNEL], arguments)


@inline
def set_ghosts(row: Any, states: int, pitch: int, columns: int, wraps: int) -> None:
    """Copy the ends of each line beyond it. Mirror images make the flux through a wall zero."""
    for state in range(states):
        start = state * pitch
        first, last = row[start], row[start + columns - 1]
        row[start - 1] = last if wraps else first
        row[start + columns] = first if wraps else last


@inline
def neighbours(row: int, rows: int, wraps: int) -> tuple[int, int]:
    """Return the rows before and after. Beyond a wall, a row is its own neighbour."""
    back = row - 1 if row > 0 else (rows - 1 if wraps else 0)
    ahead = row + 1 if row < rows - 1 else (0 if wraps else row)
    return back, ahead


@inline
def extremes(line: Any, n: int) -> tuple[float, float]:
    """Return the largest size in a line, NaN if it has one, and the size of its lowest negative."""
    largest = below = 0
    # As integers, sizes keep their order, NaN comes last, and the loop vectorises.
    for j in range(n):
        bits = to_bits(line[j])
        size = bits & _SIZE_BITS
        largest = max(largest, size)
        below = max(below, size & (bits >> 63))
    return from_bits(largest), from_bits(below)


@inline
def add_scaled(out: Any, weight: float, line: Any, n: int) -> None:
    """out += weight·line."""
    no_overlap()
    for j in range(n):
        out[j] += weight * line[j]


@inline
def set_sum(out: Any, base: Any, weight: float, line: Any, n: int) -> None:
    """out = base + weight·line."""
    no_overlap()
    for j in range(n):
        out[j] = base[j] + weight * line[j]
