"""Run the turns of a kernel, and mix between groups or regions while the row is in cache.

It is compiled once for all models. Each mixed field has a room in the scratch: one line for its
argument in each group, and then one for each different row of its matrix. A row that only takes one
group's value, as in a move, is read from that group's line, and so costs nothing.

Travel needs the sums over all regions first. An earlier pass therefore runs the turns up to its
own and gathers them. Computing the argument twice costs less than a trip through memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..compiler import ROW_KINDS, System, address, mixing_turns, rate_constants, rate_kernel
from ..jit import call, entry, mix_lines, mixing_blocks, pointer, shift, to_bits

# The integers of a plan. Those of each mixed field follow.
KERNEL, GROUPS, STATES, CONSTANTS, LINES, MAP_STEP, ROOM, TURNS, COUNT, FIELDS = range(10)
# A field's turn and table, and the passes of travel, which are 0 for a matrix between groups.
TURN, TABLE, GATHER, EXCHANGE, SPREAD, FIELD_SIZE = range(6)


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
    row: int,
    start: int,
    gathered: int,
) -> None:
    """Do as a row kernel does, or stop at the turn `gathered` and gather its travel."""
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
            field, values = shift(plan, FIELDS + k * FIELD_SIZE), shift(mixed, k * room * pitch)
            if to_bits(field[TURN]) != turn:
                continue
            table = pointer(to_bits(field[TABLE]))
            travel = to_bits(field[GATHER]) if turn == gathered else to_bits(field[SPREAD])
            if travel:
                call(travel, (table, values, pitch, row, start, n))
            elif turn != gathered:
                mix_lines(values, table, groups, pitch, n)
        if turn == gathered:
            return


def _exchange(plan: Any, turn: int) -> None:
    for k in range(to_bits(plan[COUNT])):
        field = shift(plan, FIELDS + k * FIELD_SIZE)
        if to_bits(field[TURN]) == turn and to_bits(field[EXCHANGE]):
            call(to_bits(field[EXCHANGE]), (pointer(to_bits(field[TABLE])),))


@cache
def _compiled() -> tuple[Any, Any]:
    return entry(ROW_KINDS + "iii")(_row), entry("pi")(_exchange)


def scratch_lines(system: System) -> int:
    """Return how many lines the mixing needs after the buffer of the fluxes along a row."""
    return system.layout.mixed * _room(system.layout.groups)


def _room(groups: int) -> int:
    return groups + sum(height * count for height, count in mixing_blocks(groups).items())


class Turns:
    """The plan of one run's kernel, for a system with groups or travel.

    Attributes:
        addresses: Those of the functions for a row and for the exchange, and that of their plan.
        gathered: The turns that have travel.
        band: How many rows at a time must go to one thread.
    """

    def __init__(self, system: System) -> None:
        scheme, groups = system.scheme, system.layout.groups
        scalars, arrays = system.once(rate_constants)
        turns = mixing_turns(scheme)
        # By turn, group and field. In its own turn, a field's line is that of its argument.
        self._lines = np.zeros((max(turns, default=-1) + 2, groups, len(turns)), dtype=np.int64)
        self._tables: list[Any] = []
        self.band, fields, gathered = 1, [], set()
        for k, field in enumerate(scheme.in_row):
            if field in scheme.travels:
                visits, places = system.kernel(field.detail), np.arange(groups)
                table = visits.passes(groups, is_transposed=field.operator == "convT")
                fields += [turns[k], *table.addresses]
                gathered.add(turns[k])
                self.band = table.band
            else:
                places, table = system.once(_table, field)
                fields += [turns[k], address(table), 0, 0, 0]
            self._lines[:, :, k] = k * _room(groups) + places
            self._lines[turns[k], :, k] = k * _room(groups) + np.arange(groups)
            self._tables.append(table)
        head = [
            scheme.once(rate_kernel).module.row.address,
            groups,
            len(scheme.states),
            address(scalars),
            address(self._lines),
            arrays[0].size if groups > 1 and len(arrays) > 1 else 0,
            _room(groups),
            len(self._lines),
            len(turns),
        ]
        self._plan, self.gathered = _bits(head + fields), tuple(sorted(gathered))
        self.addresses = *(each.address for each in _compiled()), address(self._plan)


def _table(system: System, field: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the line of its room that each group reads, and the table for `mix_lines`."""
    matrix = system.mixing(field).matrix
    places = np.zeros(len(matrix), dtype=np.int64)
    rows: dict[bytes, int] = {}
    for group, row in enumerate(matrix):
        if np.count_nonzero(row) == 1 and row.max() == 1:
            places[group] = row.argmax()
        else:
            places[group] = len(matrix) + rows.setdefault(row.tobytes(), len(rows))
    waiting, parts = map(np.frombuffer, rows), []
    for height, count in mixing_blocks(len(rows)).items():
        parts.append(_bits([count]))
        for _ in range(count):
            block = np.array([next(waiting, np.zeros(len(matrix))) for _ in range(height)])
            used = np.flatnonzero(block.any(axis=0))
            parts += [_bits([len(used)]), np.column_stack([_bits(used), block.T[used]]).ravel()]
    return places, np.concatenate(parts)


def _bits(integers: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.array(integers, dtype=np.int64).view(float)
