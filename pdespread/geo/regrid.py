"""Carry a raster on to a grid: counts so that their total is kept, other values as means."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .place import bounds_of
from .projection import FAR_SIDE_KM, check_lonlat, convert, in_degrees
from .rasters import Raster

if TYPE_CHECKING:
    from pde import CartesianGrid

_POINTS_AT_ONCE = 2**18
_MOST_SAMPLES = 16
_ROUND_OFF = 1e-9


def overlay(values: np.ndarray, extent: np.ndarray, grid: CartesianGrid) -> np.ndarray:
    """Lay a picture over `extent`, and return its integral over each cell. NaN counts as 0.

    The integral is Σ value·|pixel ∩ cell| over the pixels. It is exact, since the overlap of two
    upright rectangles is the product of their overlaps along each axis.
    """
    from scipy import sparse

    result = np.nan_to_num(values[0] if grid.dim == 1 else values[::-1].T)
    for axis, (low, high) in enumerate(bounds_of(grid)):
        pixel_edges = np.linspace(extent[axis, 0], extent[axis, 1], result.shape[axis] + 1)
        cell_edges = np.linspace(low, high, grid.shape[axis] + 1)
        cuts = np.union1d(pixel_edges, cell_edges)
        cuts = cuts[(cuts >= max(low, extent[axis, 0])) & (cuts <= min(high, extent[axis, 1]))]
        lengths = np.diff(cuts)
        real = lengths > _ROUND_OFF * min(np.diff(pixel_edges)[0], np.diff(cell_edges)[0])
        middles = (cuts[:-1] + lengths / 2)[real]
        indices = [np.searchsorted(edges, middles) - 1 for edges in (cell_edges, pixel_edges)]
        shared = sparse.csr_array((lengths[real], indices), (grid.shape[axis], result.shape[axis]))
        result = (shared @ result.swapaxes(0, axis)).swapaxes(0, axis)
    return np.ascontiguousarray(result)


def _projected(raster: Raster, column: np.ndarray, row: np.ndarray, crs: str) -> np.ndarray:
    return raster.projected(column, row, crs)


def outline(raster: Raster, crs: str) -> np.ndarray:
    """Return x and y, in `crs`, of the corners of pixels along the edge of a raster's data."""
    known = np.pad(~np.isnan(raster.values), 1)
    # A corner is on the edge if the four pixels round it are neither all known nor all not.
    around = known[1:, 1:].astype(np.uint8) + known[:-1, 1:] + known[1:, :-1] + known[:-1, :-1]
    row, column = np.nonzero(around % 4)
    if in_degrees(raster.crs):
        lon, lat = raster.position(column, row)
        check_lonlat(np.round(lon, 3), np.round(lat, 3), str(raster.path))
    points = _projected(raster, column, row, crs)
    if not np.isfinite(points).all():
        raise InputError(
            f"Part of {raster.path} lies off the Earth. Check its projection, give the "
            "nodata that it has there, or choose a part of it with 'within'."
        )
    return points


def longest_side(raster: Raster, crs: str) -> float:
    """Return the longest side in km of a raster's pixels, from a sample of those with a value."""
    step = max(1, math.isqrt(np.count_nonzero(~np.isnan(raster.values))) // 100)
    row, column = (each[:: step**2] for each in np.nonzero(~np.isnan(raster.values)))
    corner = _projected(raster, column, row, crs)
    ends = (_projected(raster, column + dx, row + 1 - dx, crs) for dx in (0, 1))
    return float(max(np.hypot(*(end - corner)).max() for end in ends))


def _known_pixels(values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rows = max(1, _POINTS_AT_ONCE // values.shape[1])
    for top in range(0, len(values), rows):
        row, column = np.nonzero(~np.isnan(values[top : top + rows]))
        if len(row):
            yield column, row + top


def scatter(
    raster: Raster, grid: CartesianGrid, crs: str, *, per_km2: bool = False, pixel_km: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Share each pixel's count among the cells under it. Return counts and the share covered.

    A cell gets Σ count·|pixel ∩ cell|/|pixel|. A pixel's area is |a × b|, where a and b are its
    sides as projected at its centre. With `per_km2`, its count is its value times that area.

    Pixels are cut into pieces of at most half a cell. Each piece is then taken for an upright
    rectangle, whose overlaps with up to four cells sum to one, so no count is lost on the grid.
    Given the `pixel_km` of a whole raster, every part of it is cut alike.
    """
    corner, cell_km = bounds_of(grid)[:, :1], float(grid.discretization[0])
    size = np.array(grid.shape)[:, None]
    sums = np.zeros((2, grid.shape[0] + 2, grid.shape[1] + 2))  # a rim takes what misses the grid
    for column, row in _known_pixels(raster.values):
        centre = _projected(raster, column + 0.5, row + 0.5, crs)
        with np.errstate(invalid="ignore"):
            across = 2 * (_projected(raster, column + 1.0, row + 0.5, crs) - centre)
            down = 2 * (_projected(raster, column + 0.5, row + 1.0, crs) - centre)
            sides = np.maximum(np.abs(across), np.abs(down)) / cell_km
            area = np.abs(across[0] * down[1] - across[1] * down[0])
            at = (centre - corner) / cell_km
            near = np.all((at > -sides) & (at < size + sides), axis=0)
            near &= np.hypot(*centre) < FAR_SIDE_KM
        if not near.any():
            continue
        counts = raster.values[row, column] * (area if per_km2 else 1)
        amounts = np.array([counts, area / cell_km**2])
        cuts = math.ceil(2 * (pixel_km / cell_km or sides[:, near].max()))
        if cuts == 1:
            _deposit(sums, at[:, near], sides[:, near], amounts[:, near])
            continue
        pixels, offsets = np.flatnonzero(near), (np.arange(cuts) + 0.5) / cuts
        for start in range(0, len(pixels) * cuts**2, _POINTS_AT_ONCE):
            piece = np.arange(start, min(start + _POINTS_AT_ONCE, len(pixels) * cuts**2))
            which = pixels[piece // cuts**2]
            right, lower = offsets[piece % cuts], offsets[piece // cuts % cuts]
            at = _projected(raster, column[which] + right, row[which] + lower, crs) - corner
            _deposit(sums, at / cell_km, sides[:, which] / cuts, amounts[:, which] / cuts**2)
    return sums[0, 1:-1, 1:-1].copy(), np.minimum(sums[1, 1:-1, 1:-1], 1)


def _deposit(sums: np.ndarray, centres: np.ndarray, sides: np.ndarray, amounts: np.ndarray) -> None:
    """Add each rectangle's amounts to the four cells that it may touch.

    Along an axis, the first cell's share is min(1, (⌊low⌋ + 1 − low)/side), where low is the
    rectangle's lower edge. A cell gets the product of its shares along the two axes.
    """
    low = centres - sides / 2
    first = np.floor(low)
    in_first = np.minimum((first + 1 - low) / sides, 1)
    shares = (in_first, 1 - in_first)
    for right, up in itertools.product((0, 1), repeat=2):
        ix = np.clip(first[0] + 1 + right, 0, sums.shape[1] - 1).astype(int)
        iy = np.clip(first[1] + 1 + up, 0, sums.shape[2] - 1).astype(int)
        share, index = shares[right][0] * shares[up][1], ix * sums.shape[2] + iy
        for total, amount in zip(sums, amounts, strict=True):
            np.add.at(total.reshape(-1), index, amount * share)


def sample(
    raster: Raster, grid: CartesianGrid, crs: str, mask: np.ndarray, beyond: float | None
) -> np.ndarray:
    """Return a raster's mean over each cell in `mask`, or NaN. It is `beyond` past its edges.

    This is the midpoint rule on n × n points of a cell, each with the value of the pixel under it.
    n gives about two points to a pixel, and lies from 2 to 16. Points without a value are left out
    of the mean.
    """
    assert raster.crs is not None
    source, wraps = raster.crs, in_degrees(raster.crs)
    height, width = raster.values.shape
    middle = raster.position(np.array(width / 2), np.array(height / 2))[0]

    def pixels(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        east, north = convert(x, y, crs, source)
        with np.errstate(invalid="ignore"):
            east = middle + (east - middle + 180) % 360 - 180 if wraps else east
            return np.array(raster.pixel(east, north))

    ix, iy = np.nonzero(mask)
    x, y, cell_km = grid.axes_coords[0][ix], grid.axes_coords[1][iy], grid.discretization[0]
    diagonal = np.diff(pixels(x[0] + np.array([0, cell_km]), y[0] + np.array([0, cell_km])))
    samples = int(np.clip(np.ceil(np.nan_to_num(2 * np.abs(diagonal).max())), 2, _MOST_SAMPLES))
    offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * cell_km
    total, found = np.zeros(len(x)), np.zeros(len(x))
    for dx, dy in itertools.product(offsets, offsets):
        column, row = pixels(x + dx, y + dy)
        on = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        values = np.full(len(x), np.nan if beyond is None else beyond, dtype=float)
        values[on] = raster.values[row[on].astype(int), column[on].astype(int)]
        total += np.nan_to_num(values)
        found += ~np.isnan(values)
    means = np.full(grid.shape, np.nan)
    means[ix[found > 0], iy[found > 0]] = total[found > 0] / found[found > 0]
    return means
