"""Copy each cell's neighbours into the slots of a register, for stencils of more than two cells."""

from __future__ import annotations

import numpy as np

from ..compiler import Discretisation
from ..jit import cached_jit, inline, no_overlap, pointer, shift
from . import row_operations as at


def neighbour_table(scheme: Discretisation) -> np.ndarray | None:
    """Return the line to fill, the one to read and the steps in rows and columns, for limiters.

    It is None if the scheme has other derived fields, which NumPy must compute.
    """
    if len(scheme.neighbours) < len(scheme.stored_fields):
        return None
    last, groups = scheme.structure.dimensions - 1, scheme.structure.model.groups.count
    rows = [
        (
            scheme.stored.index(slot) * groups + g,
            index * groups + g,
            *((0, step) if axis == last else (step, 0)),
        )
        for slot, (index, axis, step) in scheme.neighbours.items()
        if (index, axis) in scheme.limiters
        for g in range(groups)
    ]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)


@inline
def _copy(out: np.ndarray, line: np.ndarray, n: int) -> None:
    no_overlap()
    for j in range(n):
        out[j] = line[j]


@cached_jit()
def copy_neighbours(frame: np.ndarray, place: int, table: np.ndarray) -> None:
    """Fill the slots of the table. Past a wall they hold a density that the fluxes ignore."""
    rows, columns, pitch = frame[at.ROWS], frame[at.COLUMNS], frame[at.PITCH]
    register, row_size = pointer(place), frame[at.SLOTS] * pitch
    for row in range(rows):
        back, ahead = at.neighbours(row, rows, frame[at.WRAP_ROWS])
        for k in range(len(table)):
            source = back if table[k, 2] < 0 else (ahead if table[k, 2] > 0 else row)
            out = shift(register, row * row_size + table[k, 0] * pitch)
            line = shift(register, source * row_size + table[k, 1] * pitch + table[k, 3])
            _copy(out, line, columns)
            at.set_ghosts(out, 1, pitch, columns, frame[at.WRAP_COLUMNS])
