"""The fine grid under a map's cells: how fine it is, and how its empty land is filled."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..limits import check_memory
from .place import bounds_of

if TYPE_CHECKING:
    from pde import CartesianGrid

MAX_FINE_PIXELS = 8_000_000
# A cell with more pixels along its side is solved on squares of several pixels.
MOST_SOLVED = 32
_BYTES_PER_PIXEL = 200
_ROUND_SIZES = np.outer(10.0 ** np.arange(-4, 5), [1, 2, 5]).ravel()
# Of its people above the floor, a pixel gives at most this share to the empty land round it.
_MOST_GIVEN = 0.25


def round_pixel(side_km: float) -> float:
    """Return the side of the fine pixels for a raster's: 1, 2 or 5 times a power of ten.

    A round size divides the usual cell sizes, so that they all see the very same fine map.
    Pixels of over 1 km are about halved, since the two grids do not line up.
    """
    wanted = max(1.0, side_km / 2) if side_km > 1 else side_km
    return float(_ROUND_SIZES[np.abs(np.log(_ROUND_SIZES / wanted)).argmin()])


def split_cells(grid: CartesianGrid, pixel_km: float, most: int = MAX_FINE_PIXELS) -> CartesianGrid:
    """Cut a grid's cells into squares of at most `pixel_km`, but into no more than `most`."""
    from pde import CartesianGrid

    for side in (pixel_km, *_ROUND_SIZES[pixel_km < _ROUND_SIZES]):
        split = max(1, math.ceil(grid.discretization[0] / side - 1e-6))
        split += -split % math.ceil(split / MOST_SOLVED)
        if split == 1 or split**2 * math.prod(grid.shape) <= most:
            break
    shape = [split * count for count in grid.shape]
    check_memory(_BYTES_PER_PIXEL * math.prod(shape), "The fine map", "Set subgrid = false.")
    return CartesianGrid(bounds_of(grid), shape)


def blocks(values: np.ndarray, side: int) -> np.ndarray:
    """Return a view of an array over the pixels as [cell x, cell y, pixel x, pixel y]."""
    return values.reshape(len(values) // side, side, -1, side).swapaxes(1, 2)


def with_local_floor(
    density: np.ndarray, mask: np.ndarray, floor: float, grid: CartesianGrid
) -> np.ndarray:
    """Raise emptier pixels to `floor`, with people from the nearest that can spare them.

    Squares of 2, 4, 8, ... pixels settle what they can of their own shortfall, from each of their
    pixels in proportion to its excess over the floor. A region thus keeps its people. The squares
    start at the projection's centre, so they do not depend on the size of the cells.
    """
    ix, iy = np.nonzero(mask)
    owed, excess = np.maximum(floor - density[mask], 0), np.maximum(density[mask] - floor, 0)
    spare = _MOST_GIVEN * excess
    kept = excess - spare
    corner = np.round(bounds_of(grid)[:, 0] / grid.discretization).astype(int)
    for level in range(1, max(mask.shape).bit_length()):
        if not owed.any():
            break
        x, y = (((i + at) >> level) - (at >> level) for i, at in zip((ix, iy), corner, strict=True))
        square = x * (y.max() + 1) + y
        debts, means = np.bincount(square, owed), np.bincount(square, spare)
        paid = np.minimum(debts, means)
        owed *= 1 - (paid / np.where(debts > 0, debts, 1))[square]
        spare *= 1 - (paid / np.where(means > 0, means, 1))[square]
    excess = kept + spare
    population = np.zeros(mask.shape)
    population[mask] = floor + excess * (1 - owed.sum() / excess.sum())
    return population
