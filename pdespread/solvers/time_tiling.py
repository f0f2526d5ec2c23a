"""Take several Euler steps in one pass over memory.

A large state does not fit in cache, so a plain step costs at least as much as copying it. Here a
wavefront moves down a strip of columns, with each step one row behind the step before it. The
steps in between live in small rings of three rows. Strips and threads overlap at their edges and
compute those cells twice, so they never wait for each other.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from ..compiler import LANES
from ..jit import cached_jit, pointer, shift
from . import row_operations as at
from .row_operations import extremes, neighbours, run_kernel
from .screen import screen_row

# Each step spoils one more column of a strip's overlap, which is LANES wide.
STEPS_IN_STRIPS = LANES
# Three rows of a ring, and two buffers for the fluxes between rows.
LINES_PER_STEP = 5
# The entries of a plan: two registers, the rings, and the shape of the work.
SOURCE, TARGET, RINGS, RINGS_SIZE, RING_PITCH, STRIP, STEPS, MEASURE, SCREENED, SIZE = range(10)


@cached_jit()
def run_strips(
    frame: np.ndarray,
    plan: np.ndarray,
    times: tuple[float, float, float],
    h: float,
    seen: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """Advance one thread's share of the rows."""
    rows, columns, pitch = frame[at.ROWS], frame[at.COLUMNS], frame[at.PITCH]
    states, wrap_rows, wraps = frame[at.STATES], frame[at.WRAP_ROWS], frame[at.WRAP_COLUMNS]
    steps, ring_pitch, row_size = plan[STEPS], plan[RING_PITCH], states * pitch
    width, ring_row = (columns + LANES - 1) // LANES * LANES, states * ring_pitch
    rings = shift(pointer(plan[RINGS]), part * plan[RINGS_SIZE])
    along = shift(pointer(frame[at.WORK]), part * frame[at.WORK_SIZE] + 3 * row_size)
    first_row, end_row = rows * part // parts, rows * (part + 1) // parts
    for strip in range(0, width, plan[STRIP]):
        strip_end = min(strip + plan[STRIP], width)
        wide, wide_end = max(strip - LANES, 0), min(strip_end + LANES, width)
        for front in range(first_row - steps + 1, end_row + steps - 1):
            for step in range(steps):
                row, margin = front - step, steps - 1 - step
                top = first_row - margin if wrap_rows else max(first_row - margin, 0)
                bottom = end_row + margin if wrap_rows else min(end_row + margin, rows)
                if row < top or row >= bottom:
                    continue
                stored = row % rows if wrap_rows else row
                start, stop = (wide, wide_end) if margin else (strip, strip_end)
                ring = shift(rings, step * LINES_PER_STEP * row_size)
                if step == 0:
                    source, size, in_pitch = shift(pointer(plan[SOURCE]), start), row_size, pitch
                    here = stored
                    back, ahead = neighbours(stored, rows, wrap_rows)
                else:
                    source = shift(ring, start - wide - LINES_PER_STEP * row_size)
                    size, in_pitch, here = ring_row, ring_pitch, row % 3
                    back = (row - 1) % 3 if wrap_rows or row > 0 else here
                    ahead = (row + 1) % 3 if wrap_rows or row < rows - 1 else here
                if margin:
                    out, out_pitch = shift(ring, (row % 3) * ring_row), ring_pitch
                else:
                    out, out_pitch = shift(pointer(plan[TARGET]), row * row_size + start), pitch
                arguments = (
                    out,
                    shift(source, back * size),
                    shift(source, here * size),
                    shift(source, ahead * size),
                    shift(pointer(frame[at.MAPS]), stored * frame[at.ARRAYS] * pitch + start),
                    pointer(frame[at.CONSTANTS]),
                    shift(ring, (3 + (row & 1)) * row_size),
                    shift(ring, (3 + (~row & 1)) * row_size),
                    along,
                    min(max(times[0] + step * h, times[1]), times[2]),
                    1.0,
                    h,
                    stop - start,
                    in_pitch,
                    out_pitch,
                    pitch,
                    int(row > top),
                )
                run_kernel(frame, arguments, stored, start)
                if plan[SCREENED] and not margin:
                    end = min(times[0] + steps * h, times[2])
                    screen_row(frame, out, end, row, start, min(stop, columns) - start, part)
                for state in range(states):
                    line: Any = shift(out, state * out_pitch - start)
                    if start == 0:
                        line[-1] = line[columns - 1] if wraps else line[0]
                    if stop >= columns:
                        line[columns] = line[0] if wraps else line[columns - 1]
                    if plan[MEASURE] and not margin:
                        largest, below = extremes(shift(line, start), min(stop, columns) - start)
                        if strip == 0 or largest > seen[0, state, row] or largest != largest:
                            seen[0, state, row] = largest
                        if strip == 0 or below > seen[1, state, row]:
                            seen[1, state, row] = below


@cached_jit(parallel=True)
def run_strips_parallel(
    frame: np.ndarray,
    plan: np.ndarray,
    times: tuple[float, float, float],
    h: float,
    seen: np.ndarray,
    parts: int,
) -> None:
    """Advance all rows, on several threads."""
    for part in numba.prange(parts):
        run_strips(frame, plan, times, h, seen, np.int64(part), parts)
