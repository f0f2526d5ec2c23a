"""Which cells polygons and lines cover. Coordinates count cells: cell i spans i to i + 1."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..limits import check_memory
from .geometry import Polygon, without_overlaps

_SCANS_PER_CELL = 16
_FEWEST_SCANS = 1024
_BYTES_PER_CROSSING = 128
_EDGE = 1e-9


def interval_cover(low: float, high: float, cells: int) -> np.ndarray:
    """Return the share of each cell i in [low, high]: max(0, min(i + 1, high) − max(i, low))."""
    edges = np.arange(cells + 1.0)
    return _snapped(np.diff(np.clip(edges, low, high)))


def polygon_cover(polygons: Iterable[Polygon], shape: tuple[int, ...]) -> np.ndarray:
    """Return the share of each cell inside the polygons: exact along x, scanned along y.

    The share is the mean, over level lines at y = (k + ½)/n, of the length of the line that is
    inside both the cell and a polygon. Inside is decided by the even–odd rule, which makes holes. n
    is at least 16, and more for a small polygon, so that about 1,024 lines cross it. Ground that
    several polygons cover counts once.
    """
    cover = np.zeros(shape)
    near = [
        p for p in polygons if np.all(p[0].max(axis=0) > 0) and np.all(p[0].min(axis=0) < shape)
    ]
    for rings in without_overlaps(near):
        points = np.concatenate(rings)
        low = np.clip(np.floor(points.min(axis=0)), 0, shape).astype(int)
        high = np.clip(np.ceil(points.max(axis=0)), 0, shape).astype(int)
        height = float(np.ptp(points[:, 1]))
        if np.all(high > low) and height > 0:
            scans = max(_SCANS_PER_CELL, min(math.ceil(_FEWEST_SCANS / height), 2**20))
            starts = points - low
            ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings]) - low
            cover[low[0] : high[0], low[1] : high[1]] += _scan(starts, ends, high - low, scans)
    return _snapped(cover)


def _scan(starts: np.ndarray, ends: np.ndarray, shape: np.ndarray, scans: int) -> np.ndarray:
    """Cut the edges with `scans` level lines a cell, and fill between alternate crossings."""
    first, last = (
        np.clip(np.ceil(y * scans - 0.5), 0, shape[1] * scans).astype(int)
        for y in (np.minimum(starts[:, 1], ends[:, 1]), np.maximum(starts[:, 1], ends[:, 1]))
    )
    counts = last - first
    check_memory(_BYTES_PER_CROSSING * counts.sum(), "The outline", "Simplify it.")
    edge = np.repeat(np.arange(len(starts)), counts)
    line = np.arange(len(edge)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    (x0, y0), (x1, y1) = starts[edge].T, ends[edge].T
    x = np.clip(x0 + (x1 - x0) * ((line + 0.5) / scans - y0) / (y1 - y0), 0, shape[0])

    order = np.lexsort((x, line))
    x, row = x[order], line[order] // scans
    entering = np.resize([1.0, -1.0], len(x)) / scans
    column = x.astype(int)
    steps = np.zeros((shape[0] + 2, shape[1]))
    np.add.at(steps, (column, row), entering * (column + 1 - x))
    np.add.at(steps, (column + 1, row), entering * (x - column))
    return np.cumsum(steps, axis=0, out=steps)[:-2]


def _snapped(cover: np.ndarray) -> np.ndarray:
    """Make cells that are wholly in or out exactly 1 or 0, whatever the round-off."""
    cover[cover < _EDGE] = 0
    cover[cover > 1 - _EDGE] = 1
    return cover


def line_cells(
    lines: Iterable[np.ndarray], shape: tuple[int, ...], spacing: np.ndarray, width: float
) -> np.ndarray:
    """Return the cells that lines pass through or come within `width`/2 of.

    Cells along a line always share a face, because nothing flows across a corner.
    """
    spine, band = np.zeros(shape, bool), np.zeros(shape, bool)
    for line in lines:
        for start, end in itertools.pairwise(line):
            _trace(spine, start, end)
            if width > 0:
                _widen(band, start, end, spacing, width / 2)
    if not band.any() or not spine.any():
        return spine | band
    from scipy import ndimage

    return ndimage.binary_propagation(spine, mask=spine | band)


def _trace(cells: np.ndarray, start: np.ndarray, end: np.ndarray) -> None:
    """Walk from `start` to `end`, crossing one face at a time.

    Faces are crossed in the order of s = (face − start)/(end − start), taken along each axis.
    """
    size = np.array(cells.shape)

    def cell_of(point: np.ndarray) -> np.ndarray:
        # The grid's own edges belong to it; all that lies beyond one counts as one cell.
        on_grid = (point > -_EDGE) & (point < size + _EDGE)
        return np.clip(np.floor(point), np.where(on_grid, 0, -1), size - on_grid).astype(int)

    first, last = cell_of(start), cell_of(end)
    times, moves = [], []
    for axis in range(2):
        faces = np.arange(min(first[axis], last[axis]), max(first[axis], last[axis])) + 1
        times.append((faces - start[axis]) / ((end[axis] - start[axis]) or 1))
        moves.append(np.tile(np.sign(last - first) * (np.arange(2) == axis), (len(faces), 1)))
    steps = np.concatenate(moves)[np.argsort(np.concatenate(times), kind="stable")]
    path = np.cumsum(np.vstack([first, steps]), axis=0)
    path = path[np.all((path >= 0) & (path < size), axis=1)]
    cells[path[:, 0], path[:, 1]] = True


def _widen(
    cells: np.ndarray, start: np.ndarray, end: np.ndarray, spacing: np.ndarray, reach: float
) -> None:
    """Mark the cells whose centre p is within `reach` of the segment from a to b.

    The distance is |p − a − s·(b − a)|, with s = (p − a)·(b − a)/|b − a|² clipped to [0, 1].
    """
    low = np.clip(np.minimum(start, end) - reach / spacing, 0, cells.shape).astype(int)
    high = np.clip(np.maximum(start, end) + reach / spacing + 1, 0, cells.shape).astype(int)
    x = (np.arange(low[0], high[0])[:, None] + 0.5 - start[0]) * spacing[0]
    y = (np.arange(low[1], high[1])[None, :] + 0.5 - start[1]) * spacing[1]
    dx, dy = (end - start) * spacing
    along = np.clip((x * dx + y * dy) / ((dx * dx + dy * dy) or 1), 0, 1)
    cells[low[0] : high[0], low[1] : high[1]] |= np.hypot(x - along * dx, y - along * dy) <= reach
