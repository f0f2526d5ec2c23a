"""Run the turns of a kernel with groups, and mix between them while the row is in cache.

To a stepper, this is a row kernel like any other, and it is compiled once for all models. Each
mixed field has a room in the scratch: one line for its argument in each group, and then one for
each different row of its matrix. A row that only takes one group's value, as in a move, is read
from that group's line, and so costs nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..compiler import ROW_KINDS, System, address, mixing_turns, rate_constants, rate_kernel
from ..jit import MIXED_AT_ONCE, call, entry, mix_lines, pointer, shift, to_bits

# The integers of a plan. The turn of each mixed field follows, with the address of its table.
KERNEL, GROUPS, STATES, CONSTANTS, LINES, MAP_STEP, ROOM, TURNS, COUNT, FIELDS = range(10)


def _row(
    out: Any,
    back: Any,
    here: Any,
    ahead: Any,
    maps: Any,
    plan: Any,
    behind: Any,
    beyond: Any,
    along: Any,
    t: float,
    keep: float,
    gain: float,
    n: int,
    pitch: int,
    out_pitch: int,
    map_pitch: int,
    has_behind: int,
) -> None:
    groups, count, room = to_bits(plan[GROUPS]), to_bits(plan[COUNT]), to_bits(plan[ROOM])
    constants, mixed = (
        pointer(to_bits(plan[CONSTANTS])),
        shift(along, to_bits(plan[STATES]) * map_pitch),
    )
    places = (out, back, here, ahead, maps, constants, behind, beyond, along)
    numbers = (t, keep, gain, n, pitch, out_pitch, map_pitch, has_behind)
    for turn in range(to_bits(plan[TURNS])):
        lines = shift(pointer(to_bits(plan[LINES])), turn * groups * count)
        more = (mixed, lines, turn, groups, to_bits(plan[MAP_STEP]))
        call(to_bits(plan[KERNEL]), places + numbers + more)
        for k in range(count):
            if to_bits(plan[FIELDS + 2 * k]) == turn:
                table = pointer(to_bits(plan[FIELDS + 2 * k + 1]))
                mix_lines(shift(mixed, k * room * pitch), table, groups, pitch, n)


@cache
def _compiled() -> Any:
    return entry(ROW_KINDS)(_row)


def scratch_lines(system: System) -> int:
    """Return how many lines the mixing needs after the buffer of the fluxes along a row."""
    return system.layout.mixed * _room(system.layout.groups)


def _room(groups: int) -> int:
    return 2 * groups + -groups % MIXED_AT_ONCE


class GroupRows:
    """The kernel of a system with groups, and its constants. Get it through `system.once`."""

    def __init__(self, system: System) -> None:
        scheme, groups = system.scheme, system.layout.groups
        scalars, arrays = system.once(rate_constants)
        turns = mixing_turns(scheme)
        # By turn, group and field. In its own turn, a field's line is that of its argument.
        self._lines = np.zeros((max(turns, default=-1) + 2, groups, len(turns)), dtype=np.int64)
        self._tables = []
        for k, field in enumerate(scheme.in_row):
            places, table = _table(system.mixing(field).matrix)
            self._lines[:, :, k] = k * _room(groups) + places
            self._lines[turns[k], :, k] = k * _room(groups) + np.arange(groups)
            self._tables.append(table)
        head = [
            scheme.once(rate_kernel).module.row.address,
            groups,
            len(scheme.states),
            address(scalars),
            address(self._lines),
            arrays[0].size if len(arrays) > 1 else 0,
            _room(groups),
            len(self._lines),
            len(turns),
        ]
        fields = zip(turns, map(address, self._tables), strict=True)
        self._plan = _bits([*head, *(each for pair in fields for each in pair)])
        self.addresses = _compiled().address, address(self._plan)


def _table(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the line of its room that each group reads, and the table for `mix_lines`."""
    places = np.zeros(len(matrix), dtype=np.int64)
    rows: dict[bytes, int] = {}
    for group, row in enumerate(matrix):
        if np.count_nonzero(row) == 1 and row.max() == 1:
            places[group] = row.argmax()
        else:
            places[group] = len(matrix) + rows.setdefault(row.tobytes(), len(rows))
    spare = np.zeros(-len(rows) % MIXED_AT_ONCE * len(matrix))
    blocks = np.r_[np.frombuffer(b"".join(rows)), spare].reshape(-1, MIXED_AT_ONCE, len(matrix))
    parts = [_bits([len(blocks)])]
    for block in blocks:
        used = np.flatnonzero(block.any(axis=0))
        parts += [_bits([len(used)]), np.column_stack([_bits(used), block.T[used]]).ravel()]
    return places, np.concatenate(parts)


def _bits(integers: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.array(integers, dtype=np.int64).view(float)
