"""How states and maps lie in memory while kernels work on them.

A register holds one state as [row, slot, column]. A row is a line of cells along the last axis, so
a 1D grid is a single row. Lines start on a cache line and have a ghost cell at each end. With
groups, each slot has one line for each group, and a solver takes each such line for a compartment.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

# Kernels work on whole groups of this many columns. Those past the grid hold nothing of use.
LANES = 8
_BAND = 16


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Return zeros that start on a cache line, with a margin that may be read on both sides."""
    size = math.prod(shape)
    memory = np.zeros(size + 5 * LANES)
    start = 2 * LANES - (address(memory) // 8) % LANES
    return memory[start : start + size].reshape(shape)


def address(array: np.ndarray) -> int:
    """Return where an array starts in memory."""
    return array.ctypes.data


def padded(columns: int) -> int:
    """Return the distance between lines of `columns` cells."""
    lines = -(-columns // LANES) + 1
    # An odd number of cache lines spreads the lines of a stencil over the cache's sets.
    return LANES * (lines + 1 - lines % 2)


@dataclass(frozen=True)
class Layout:
    """The sizes of a register. `states` and `slots` count lines, and `mixed` fields have none."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    states: int
    slots: int
    groups: int = 1
    mixed: int = 0

    @property
    def rows(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else 1

    @property
    def columns(self) -> int:
        return self.shape[-1]

    @property
    def pitch(self) -> int:
        return padded(self.columns)

    def registers(self, count: int) -> np.ndarray:
        """Return `count` empty registers."""
        return aligned_zeros((count, self.rows, self.slots, self.pitch))

    def cells(self, register: np.ndarray) -> np.ndarray:
        """Return a view of a register as [line, *grid]."""
        view = register[:, :, : self.columns].transpose(1, 0, 2)
        return view if len(self.shape) > 1 else view[:, 0]

    def store(self, register: np.ndarray, data: np.ndarray, first: int = 0) -> None:
        """Put arrays into the lines of a register from `first` on, with their ghost cells."""
        data = data.reshape(-1, *self.shape)
        slots, last = slice(first, first + len(data)), self.columns - 1
        self.cells(register)[slots] = data
        before, after = (last, 0) if self.periodic[-1] else (0, last)
        register[:, slots, last + 1] = register[:, slots, after]
        # The ghost before a line is the last entry of the line before it.
        shifted = np.ndarray(
            register.shape[:2], float, register.base, _offset(register) - 8, register.strides[:2]
        )
        shifted[:, slots] = register[:, slots, before]

    def spans(self, mask: np.ndarray | None, band: int = _BAND) -> np.ndarray:
        """Return each row's first and last column of work, which lets kernels skip the sea.

        The rows of a band get the same, so that they can share the fluxes between them.
        """
        inside = np.broadcast_to(True if mask is None else mask, self.shape).reshape(self.rows, -1)
        used = np.logical_or.reduceat(inside, np.arange(0, self.rows, band))
        first, last = used.argmax(axis=1), self.columns - 1 - used[:, ::-1].argmax(axis=1)
        spans = LANES * np.column_stack([first // LANES, last // LANES + 1])
        return np.repeat(spans * used.any(axis=1, keepdims=True), band, axis=0)[: self.rows]


def _offset(view: np.ndarray) -> int:
    assert isinstance(view.base, np.ndarray)
    return address(view) - address(view.base)
