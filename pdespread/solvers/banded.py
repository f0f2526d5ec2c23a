"""Solve s·I − J as a band matrix: for periodic grids, and for models with many compartments."""

from __future__ import annotations

from functools import cache
from typing import Any

from ..compiler import BEFORE, IN_CELL
from ..jit import entry, inline, shift

# The memory of a factorisation starts with these numbers, then the Jacobian's list of entries.
STATES, WRAPS, HALF_WIDTH, ENTRIES, HEADER = range(5)


def half_width(states: int, wraps: bool) -> int:
    """Return how far the band reaches from its diagonal."""
    return (3 if wraps else 2) * states - 1


@inline
def _place(cell: int, n: int, wraps: bool) -> int:
    """Number a ring from both ends in turn, so that neighbours stay at most two apart."""
    cell %= n
    if not wraps:
        return cell
    return 2 * cell if 2 * cell < n else 2 * (n - cell) - 1


@inline
def _read_header(memory: Any) -> tuple[int, bool, int, Any]:
    states, wraps = int(memory[STATES]), memory[WRAPS] != 0
    band = shift(memory, HEADER + 3 * int(memory[ENTRIES]))
    return states, wraps, int(memory[HALF_WIDTH]), band


def _factor(memory: Any, slopes: Any, s: float, pitch: int, n: int) -> float:
    """Factor s·I − J = L·U by Gaussian elimination within the band, without exchanging rows.

    Return −1 if a leading minor that ends with a whole cell is not positive, which shows that a
    mode grows faster than s. Otherwise return 1.
    """
    states, wraps, half, start = _read_header(memory)
    size, band = n * states, shift(start, half)
    # Entry (i, k) lies at band[2*half*i + k].
    for i in range(size * (2 * half + 1)):
        start[i] = 0.0
    for i in range(size):
        band[2 * half * i + i] = s
    for index in range(int(memory[ENTRIES])):
        listed = shift(memory, HEADER + 3 * index)
        kind, row, column = int(listed[0]), int(listed[1]), int(listed[2])
        for j in range(0 if wraps or kind == IN_CELL else 1, n):
            slope, after = slopes[index * pitch + j], _place(j, n, wraps) * states
            before = _place(j - 1, n, wraps) * states
            cause = (before if kind == BEFORE else after) + column
            band[2 * half * (after + row) + cause] -= slope
            if kind != IN_CELL:
                band[2 * half * (before + row) + cause] += slope
    smallest = sign = 1.0
    for k in range(size):
        pivot_row, end = shift(band, 2 * half * k), min(k + half + 1, size)
        sign = sign if pivot_row[k] > 0 else -sign
        smallest = min(smallest, sign) if k % states == states - 1 else smallest
        pivot_row[k] = 1.0 / pivot_row[k]
        for i in range(k + 1, end):
            other = shift(band, 2 * half * i)
            if other[k] != 0.0:
                other[k] = multiple = other[k] * pivot_row[k]
                for m in range(k + 1, end):
                    other[m] -= multiple * pivot_row[m]
    return smallest


def _solve(x: Any, memory: Any, pitch: int, n: int) -> None:
    """Replace x by (s·I − J)⁻¹·x, by substitution forwards through L and backwards through U."""
    states, wraps, half, start = _read_header(memory)
    size, band = n * states, shift(start, half)
    vector = shift(start, size * (2 * half + 1))
    for j in range(n):
        for state in range(states):
            vector[_place(j, n, wraps) * states + state] = x[state * pitch + j]
    for i in range(size):
        total = vector[i]
        for k in range(max(i - half, 0), i):
            total -= band[2 * half * i + k] * vector[k]
        vector[i] = total
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(min(i + half, size - 1), i, -1):
            total -= band[2 * half * i + k] * vector[k]
        vector[i] = total * band[2 * half * i + i]
    for j in range(n):
        for state in range(states):
            x[state * pitch + j] = vector[_place(j, n, wraps) * states + state]


@cache
def compiled() -> tuple[Any, Any]:
    """Return `factor` and `solve`, with the same arguments as the generated ones."""
    return entry("ppfii", "f")(_factor), entry("ppii")(_solve)
