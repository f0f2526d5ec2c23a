"""The compiled passes of travel, which work in place on blocks of eight cells along a row.

A block belongs to one district, so a place on a border has several. Fields lie in `memory`: the
cell (row, column) of the field k is at start + row·row_size + k·pitch + column, and `where` holds
(start, row_size, pitch). Each row is padded with zeros to a whole number of blocks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...jit import cached_jit
from ..convolution import (
    LANES,
    add_up,
    aligned_zeros,
    load,
    multiply,
    multiply_add,
    repeat,
    store,
    zeros,
)

# Each band of rows has sums of its own, so the result does not depend on the number of threads.
BAND = 8

Where = tuple[int, int, int]


class Blocks(NamedTuple):
    """The blocks that hold the pieces of some districts. A patch is those of one in one band."""

    bands: np.ndarray  # the first patch of each band
    patches: np.ndarray  # the first block of each patch
    owners: np.ndarray  # the district of each patch
    rows: np.ndarray
    columns: np.ndarray


class Weights(NamedTuple):
    """The map v ↦ kept·v + written·(table @ Σ read·v), with a weight for each lane of a block."""

    read: np.ndarray
    written: np.ndarray
    kept: np.ndarray
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class Packing:
    """Where each piece of a cell lies among the blocks."""

    def __init__(self, shape: tuple[int, ...], cells: np.ndarray, owners: np.ndarray) -> None:
        self.rows, self.columns = math.prod(shape[:-1]), shape[-1]
        self._across, count = -(-self.columns // LANES), int(owners.max(initial=0)) + 1
        row, column = np.divmod(cells, self.columns)
        places = row * self._across + column // LANES
        # Sorted by band, then by district, then by place.
        per_band = BAND * self._across
        keys = (row // BAND * count + owners) * per_band + places % per_band
        keys, some, blocks = np.unique(keys, return_index=True, return_inverse=True)
        self._lanes, self._places = blocks * LANES + column % LANES, places[some]
        patches, firsts = np.unique(keys // per_band, return_index=True)
        bands = np.searchsorted(patches // count, np.arange(-(-self.rows // BAND) + 1))
        starts = row[some], column[some] // LANES * LANES
        parts = bands, np.append(firsts, len(keys)), patches % count, *starts
        self.blocks = Blocks(*(each.astype(np.uint32) for each in parts))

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

    def buffers(self, districts: int, fields: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the `sums` and the `totals` that the passes need for a stack of fields."""
        sums = aligned_zeros(len(self.blocks.owners), fields, LANES)
        return sums, np.zeros((2, fields, districts))


@cached_jit()
def gather(
    memory: np.ndarray,
    where: Where,
    blocks: Blocks,
    read: np.ndarray,
    sums: np.ndarray,
    bands: tuple[int, int],
) -> None:
    """Put into `sums` the weighted sum over each patch in a range of bands, lane by lane."""
    (start, row_size, pitch), fields = where, sums.shape[1]
    patches, rows, columns = blocks.patches, blocks.rows, blocks.columns
    for patch in range(blocks.bands[bands[0]], blocks.bands[bands[1]]):
        for k in range(fields):
            total, line = zeros(), start + k * pitch
            for b in range(patches[patch], patches[patch + 1]):
                values = load(memory, line + rows[b] * row_size + columns[b])
                total = multiply_add(load(read, np.int64(b) * LANES), values, total)
            store(sums, (np.int64(patch) * fields + k) * LANES, total)


@cached_jit(fastmath={"contract", "reassoc"})
def exchange(blocks: Blocks, weights: Weights, sums: np.ndarray, totals: np.ndarray) -> None:
    """Multiply the districts' totals by the table, into totals[1]."""
    indptr, indices, data, owners = weights.indptr, weights.indices, weights.data, blocks.owners
    totals[0] = 0.0
    for index in range(len(sums)):
        for k in range(sums.shape[1]):
            totals[0, k, owners[index]] += add_up(load(sums, (index * sums.shape[1] + k) * LANES))
    for k in range(totals.shape[1]):
        given, met = totals[0, k], totals[1, k]
        for home in range(len(indptr) - 1):
            total = 0.0
            for entry in range(indptr[home], indptr[home + 1]):
                total += data[entry] * given[indices[entry]]
            met[home] = total


@cached_jit()
def scatter(
    memory: np.ndarray,
    where: Where,
    blocks: Blocks,
    weights: Weights,
    totals: np.ndarray,
    bands: tuple[int, int],
) -> None:
    """Replace the values in a range of bands by what stays and what travel adds."""
    (start, row_size, pitch), (_, fields, districts) = where, totals.shape
    patches, rows, columns = blocks.patches, blocks.rows, blocks.columns
    written, kept = weights.written, weights.kept
    for patch in range(blocks.bands[bands[0]], blocks.bands[bands[1]]):
        for k in range(fields):
            met = repeat(totals, (fields + k) * districts + blocks.owners[patch])
            for b in range(patches[patch], patches[patch + 1]):
                here = start + k * pitch + rows[b] * row_size + columns[b]
                lanes = np.int64(b) * LANES
                stays = multiply(load(kept, lanes), load(memory, here))
                store(memory, here, multiply_add(load(written, lanes), met, stays))
