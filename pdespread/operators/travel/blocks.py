"""The compiled passes of travel, which work in place on blocks of eight cells along a row.

A block belongs to one district, so a place on a border has several. `gather` and `spread` take n
cells of one row from the column `start`, both multiples of eight, with one line for each field.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...jit import cached_jit, call, entry, inline, pointer, shift, to_bits
from ..convolution import (
    LANES,
    add_up,
    aligned_zeros,
    load,
    load_index,
    multiply,
    multiply_add,
    prefetch,
    repeat,
    store,
    zeros,
)

# Each band of rows has sums of its own, so the result does not depend on the number of threads.
_BAND = 8
# A row reads too few weights for the processor to fetch the next by itself.
_AHEAD = 32 * LANES
# The integers of a plan: four sizes, and the addresses of the blocks, the weights and the buffers.
_FIELDS, _COLUMNS, _PATCHES, _DISTRICTS, _FIRSTS, _BLOCKS, _OWNERS = range(7)
_READ, _WRITTEN, _KEPT, _INDPTR, _INDICES, _DATA, _SUMS, _TOTALS = range(7, 15)


class Weights(NamedTuple):
    """The map v ↦ kept·v + written·(table @ Σ read·v), with a weight for each lane of a block."""

    read: np.ndarray
    written: np.ndarray
    kept: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class Packing:
    """Where each piece of a cell lies among the blocks. A patch is a district's part of a band.

    Attributes:
        firsts: The first block of each row.
        blocks: The column, the patch and the district of each block.
        owners: The district of each patch.
    """

    def __init__(self, shape: tuple[int, ...], cells: np.ndarray, owners: np.ndarray) -> None:
        self.rows, self.columns = math.prod(shape[:-1]), shape[-1]
        self._across, count = -(-self.columns // LANES), int(owners.max(initial=0)) + 1
        row, column = np.divmod(cells, self.columns)
        places = row * self._across + column // LANES
        keys, blocks = np.unique(places * count + owners, return_inverse=True)
        self._lanes, self._places = blocks * LANES + column % LANES, keys // count
        (row, across), owners = np.divmod(self._places, self._across), keys % count
        patches, patch = np.unique(row // _BAND * count + owners, return_inverse=True)
        self.firsts = np.searchsorted(row, np.arange(self.rows + 1)).astype(np.uint32)
        self.blocks = np.column_stack([across * LANES, patch, owners]).astype(np.uint32, order="C")
        self.owners = (patches % count).astype(np.uint32)

    @property
    def width(self) -> int:
        """The length of a padded row."""
        return self._across * LANES

    def of_pieces(self, values: np.ndarray) -> np.ndarray:
        """Return the lanes that hold a value for each piece."""
        lanes = aligned_zeros(len(self._places) * LANES)
        lanes[self._lanes] = values
        return lanes

    def of_cells(self, factors: np.ndarray) -> np.ndarray:
        """Return the lanes that apply a factor to each cell once, however many blocks it is in."""
        padded = np.zeros((self.rows, self.width))
        padded[:, : self.columns] = factors.reshape(self.rows, -1)
        lanes = aligned_zeros(len(self._places), LANES)
        places, firsts = np.unique(self._places, return_index=True)
        lanes[:] = 1.0
        lanes[firsts] = padded.reshape(-1, LANES)[places]
        return lanes.ravel()


class Passes:
    """Convolves a stack of fields: gather all rows, exchange, and then spread any row.

    It holds the sums, so each run needs its own. Threads may share the rows by whole bands.

    Attributes:
        addresses: Those of its plan, and of the three passes, which take the plan first.
    """

    band = _BAND

    def __init__(self, packing: Packing, weights: Weights, fields: int) -> None:
        patches, districts = len(packing.owners), len(weights.indptr) - 1
        buffers = aligned_zeros(patches, fields, LANES), np.zeros((2, fields, districts))
        self._arrays = packing.firsts, packing.blocks, packing.owners, *weights, *buffers
        places = [each.ctypes.data for each in self._arrays]
        self._plan = np.array([fields, packing.columns, patches, districts, *places], np.int64)
        self.addresses = self._plan.ctypes.data, *(each.address for each in _compiled())

    def convolve(self, lines: np.ndarray) -> None:
        """Run all passes on a contiguous array [field, row, padded column]."""
        _convolve(self.addresses, lines.ctypes.data, *lines.shape[1:])


@inline
def _floats(plan: Any, index: int) -> Any:
    return pointer(to_bits(plan[index]))


@inline
def _gather_fields(
    plan: Any, lines: Any, pitch: int, row: int, start: int, n: int, fields: int
) -> None:
    """Add a row's weighted values to the sums of its patches, lane by lane."""
    firsts, blocks = to_bits(plan[_FIRSTS]), to_bits(plan[_BLOCKS])
    read, sums = _floats(plan, _READ), _floats(plan, _SUMS)
    # Past the grid a line may hold NaN, which a weight of 0 would not remove.
    for column in range(to_bits(plan[_COLUMNS]) - start, n):
        for k in range(fields):
            lines[k * pitch + column] = 0.0
    for b in range(load_index(firsts, row), load_index(firsts, row + 1)):
        column = load_index(blocks, 3 * b) - start
        prefetch(read, b * LANES + _AHEAD)
        if 0 <= column < n:
            weights, own = load(read, b * LANES), load_index(blocks, 3 * b + 1) * fields
            for k in range(fields):
                values, total = load(lines, k * pitch + column), load(sums, (own + k) * LANES)
                store(sums, (own + k) * LANES, multiply_add(weights, values, total))


@cached_jit(fastmath={"contract", "reassoc"})
def _multiply(met: Any, indptr: int, indices: int, data: Any, given: Any, districts: int) -> None:
    for home in range(districts):
        total = 0.0
        for index in range(load_index(indptr, home), load_index(indptr, home + 1)):
            total += data[index] * given[load_index(indices, index)]
        met[home] = total


def _exchange(plan: Any) -> None:
    """Empty the sums into the districts' totals, and multiply these by the table."""
    fields, districts = to_bits(plan[_FIELDS]), to_bits(plan[_DISTRICTS])
    sums, met = _floats(plan, _SUMS), _floats(plan, _TOTALS)
    given = shift(met, fields * districts)
    for index in range(fields * districts):
        given[index] = 0.0
    for patch in range(to_bits(plan[_PATCHES])):
        owner = load_index(to_bits(plan[_OWNERS]), patch)
        for k in range(fields):
            given[k * districts + owner] += add_up(load(sums, (patch * fields + k) * LANES))
            store(sums, (patch * fields + k) * LANES, zeros())
    indptr, indices, data = to_bits(plan[_INDPTR]), to_bits(plan[_INDICES]), _floats(plan, _DATA)
    for k in range(fields):
        first = k * districts
        _multiply(shift(met, first), indptr, indices, data, shift(given, first), districts)


@inline
def _spread_fields(
    plan: Any, lines: Any, pitch: int, row: int, start: int, n: int, fields: int
) -> None:
    """Replace a row's values by what stays and what travel adds."""
    firsts, blocks = to_bits(plan[_FIRSTS]), to_bits(plan[_BLOCKS])
    written, kept = _floats(plan, _WRITTEN), _floats(plan, _KEPT)
    met, districts = _floats(plan, _TOTALS), to_bits(plan[_DISTRICTS])
    for b in range(load_index(firsts, row), load_index(firsts, row + 1)):
        column = load_index(blocks, 3 * b) - start
        prefetch(kept, b * LANES + _AHEAD)
        prefetch(written, b * LANES + _AHEAD)
        if 0 <= column < n:
            stay, share = load(kept, b * LANES), load(written, b * LANES)
            owner = load_index(blocks, 3 * b + 2)
            for k in range(fields):
                stays = multiply(stay, load(lines, k * pitch + column))
                added = multiply_add(share, repeat(met, k * districts + owner), stays)
                store(lines, k * pitch + column, added)


def _gather(plan: Any, lines: Any, pitch: int, row: int, start: int, n: int) -> None:
    # A single field gets a copy of the code with no loop over fields.
    if to_bits(plan[_FIELDS]) == 1:
        _gather_fields(plan, lines, pitch, row, start, n, np.int64(1))
    else:
        _gather_fields(plan, lines, pitch, row, start, n, to_bits(plan[_FIELDS]))


def _spread(plan: Any, lines: Any, pitch: int, row: int, start: int, n: int) -> None:
    if to_bits(plan[_FIELDS]) == 1:
        _spread_fields(plan, lines, pitch, row, start, n, np.int64(1))
    else:
        _spread_fields(plan, lines, pitch, row, start, n, to_bits(plan[_FIELDS]))


@cache
def _compiled() -> tuple[Any, Any, Any]:
    return entry("ppiiii")(_gather), entry("p")(_exchange), entry("ppiiii")(_spread)


@cached_jit()
def _convolve(addresses: tuple[int, int, int, int], place: int, rows: int, width: int) -> None:
    plan, gather, exchange, spread = addresses
    for step in (gather, spread):
        for row in range(rows):
            lines = shift(pointer(place), row * width)
            call(step, (pointer(plan), lines, rows * width, row, np.int64(0), width))
        if step == gather:
            call(exchange, (pointer(plan),))
