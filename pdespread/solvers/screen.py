"""A compiled first look at each new state, which spares nearly all of them the full check.

Steppers call it on a row while that row is in cache. It raises a flag if a condition of the model
fails, or if the diffusion matrix may be ill-posed. Only then does `violation` decide.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numba
import numpy as np

from ..compiler import System, address, aligned_zeros, screen_kernel
from ..jit import call, call_for_float, entry, inline, pointer, shift, to_bits
from . import row_operations as at
from .matrix_screens import CELLS, LINE, doubts_large, doubts_small

# The integers of a screen's plan. The size of each matrix comes last.
FLAG, ENTRIES, LARGE, MAPS, CONSTANTS, MAP_ROW, MAP_PITCH, WORK, LINES, PART, COUNT = range(11)
GROUPS, MAP_GROUP, CONSTANT_GROUP, SIZES = range(11, 15)
_LARGEST_SMALL = 3


def _screen_rows(
    plan: Any, here: Any, t: float, pitch: int, row: int, rows: int, start: int, n: int, part: int
) -> None:
    """Screen n cells from the column `start`, in rows that follow each other without a gap."""
    lines = shift(pointer(to_bits(plan[WORK])), part * to_bits(plan[PART]))
    work, groups = shift(lines, to_bits(plan[LINES]) * LINE), to_bits(plan[GROUPS])
    map_pitch, wide = to_bits(plan[MAP_PITCH]), groups * pitch
    for turn in range(rows * groups):
        k, g = turn // groups, turn % groups
        offset = g * to_bits(plan[MAP_GROUP]) + (row + k) * to_bits(plan[MAP_ROW]) + start
        maps = shift(pointer(to_bits(plan[MAPS])), offset)
        constants = shift(pointer(to_bits(plan[CONSTANTS])), g * to_bits(plan[CONSTANT_GROUP]))
        for first in range(0, n, CELLS):
            count, cells = min(CELLS, n - first), shift(here, g * pitch + k * n + first)
            known = shift(maps, first)
            arguments = (lines, cells, known, constants, t, wide, map_pitch, np.int64(LINE), count)
            call(to_bits(plan[ENTRIES]), arguments)
            matrix = lines
            for index in range(SIZES, SIZES + to_bits(plan[COUNT])):
                size = to_bits(plan[index])
                if (
                    doubts_small(matrix, size, count)
                    if size <= _LARGEST_SMALL
                    else call_for_float(to_bits(plan[LARGE]), (matrix, work, size, count)) != 0.0
                ):
                    plan[FLAG] = 1.0
                    return
                matrix = shift(matrix, size * size * LINE)


@cache
def _compiled() -> tuple[Any, Any]:
    compiled = entry("ppfiiiiii")(_screen_rows)
    kinds = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double, *[ctypes.c_int64] * 6]
    return compiled, ctypes.CFUNCTYPE(None, *kinds)(compiled.address)


@cache
def _compiled_large() -> Any:
    return entry("ppii", "f")(doubts_large)


@inline
def screen_row(
    frame: np.ndarray, here: Any, t: float, row: int, start: int, n: int, part: int
) -> bool:
    """Screen part of a register's row, if the frame has a screen. Return whether it has doubts."""
    if not frame[at.SCREEN]:
        return False
    plan = pointer(frame[at.SCREEN_PLAN])
    call(frame[at.SCREEN], (plan, here, t, frame[at.PITCH], row, np.int64(1), start, n, part))
    return plan[FLAG] != 0.0


class Screen:
    """The screen of a system that needs watching, with room for all threads of one run."""

    def __init__(self, system: System) -> None:
        self.system = system
        kernel, scalars, arrays = system.once(screen_kernel)
        self.is_timed = kernel.is_timed
        lines, largest = sum(size**2 for size in kernel.sizes), max(kernel.sizes)
        is_large, threads = largest > _LARGEST_SMALL, numba.config.NUMBA_NUM_THREADS
        self._work = aligned_zeros((threads, lines + is_large * (largest**2 + largest + 3), LINE))
        self._plan = np.array([0] * SIZES + kernel.sizes, dtype=np.int64)
        self._plan[ENTRIES:SIZES] = (
            kernel.module.entries.address,
            _compiled_large().address if is_large else 0,
            address(arrays),
            address(scalars),
            kernel.constants.arrays * system.layout.pitch,
            system.layout.pitch,
            address(self._work),
            lines,
            self._work[0].size,
            len(kernel.sizes),
            system.layout.groups,
            arrays[0].size if system.model.groups and len(arrays) > 1 else 0,
            scalars.shape[-1],
        )
        self.addresses = _compiled()[0].address, address(self._plan)

    def take_flag(self) -> bool:
        """Return whether a row was in doubt since the last call."""
        if not self._plan[FLAG]:
            return False
        self._plan[FLAG] = 0
        return True

    def doubts(self, data: np.ndarray, t: float) -> bool:
        """Screen a state that is given as [compartment, *groups, x, y]."""
        system, layout = self.system, self.system.layout
        if system.scheme.stored_fields:
            cells = system.cell_values(data, t, fields=system.scheme.stored_fields)
            data = np.array([cells[slot.name] for slot in system.scheme.stored])
        data = np.ascontiguousarray(data, dtype=float)
        rows, columns = layout.rows, layout.columns
        _compiled()[1](self.addresses[1], address(data), t, rows * columns, 0, rows, 0, columns, 0)
        return self.take_flag()
