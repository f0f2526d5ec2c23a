"""The cells that a stroke of the brush covers."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    import pde


def stroke(grid: pde.CartesianGrid, points: Any, radius: float) -> np.ndarray:
    """Return True for the cells within `radius` of a path, and for every cell that it crosses.

    So even the thinnest road is connected, and the thinnest wall is tight.
    """
    path = _read_path(grid, points)
    if not 0 <= radius < math.inf:
        raise InputError(f"radius: expected a length of at least 0, not {radius!r}.")
    cells = np.zeros(grid.shape, dtype=bool)
    for point in path:
        if cell := cell_at(grid, point):
            cells[cell] = True
    if (path != path[0]).any():
        radius = max(radius, 0.5000001 * math.hypot(*grid.discretization))
    for start, end in itertools.pairwise([path[0], *path]):
        _cover(grid, cells, start, end, radius)
    return cells


def cell_at(grid: pde.CartesianGrid, point: Any) -> tuple[int, ...] | None:
    """Return the index of the cell that holds a point, or None if it is off the grid."""
    index = np.floor((point - np.array(grid.axes_bounds)[:, 0]) / grid.discretization + 1e-9)
    return tuple(map(int, index)) if ((index >= 0) & (index < grid.shape)).all() else None


def _read_path(grid: pde.CartesianGrid, points: Any) -> np.ndarray:
    try:
        path = np.array(points, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        path = np.empty(0)
    fits = path.shape[-1] == grid.dim or grid.dim == path.ndim == 1
    if not (path.size and fits and np.isfinite(path).all()):
        form = "x" if grid.dim == 1 else "(x, y)"
        raise InputError(f"Expected a point {form} or a list of them, not {points!r}.")
    return path.reshape(-1, grid.dim)


def _cover(
    grid: pde.CartesianGrid, cells: np.ndarray, start: np.ndarray, end: np.ndarray, radius: float
) -> None:
    """Set the cells whose centres c lie within `radius` of the segment from a to b.

    Its nearest point is a + s·(b − a), where s is (c − a)·(b − a)/|b − a|², kept within [0, 1].
    """
    box = tuple(
        slice(centres.searchsorted(low - radius), centres.searchsorted(high + radius, "right"))
        for centres, low, high in zip(
            grid.axes_coords, np.minimum(start, end), np.maximum(start, end), strict=True
        )
    )
    centres = np.ix_(*(axis[part] for axis, part in zip(grid.axes_coords, box, strict=True)))
    offsets = np.stack(np.broadcast_arrays(*centres), axis=-1) - start
    along = end - start
    share = np.clip(offsets @ along / (along @ along or 1.0), 0, 1)
    cells[box] |= np.linalg.norm(offsets - share[..., None] * along, axis=-1) <= radius
