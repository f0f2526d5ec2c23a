"""Towns as points with populations, and how their people are spread over the cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..files import Table, read_table
from .options import Options, flag, number
from .place import bounds_of
from .projection import LONLAT, check_lonlat, convert

if TYPE_CHECKING:
    from pde import CartesianGrid

TABLE_KEYS = ("column", "spread", "crs", "lonlat", "encoding", "decimal", "sheet")
MAX_TOWNS = 1_000_000

_LONGITUDES = ("lon", "long", "lng", "longitude", "долгота")
_LATITUDES = ("lat", "latitude", "широта")
_POPULATIONS = ("population", "people", "pop", "inhabitants", "residents", "население")

# A town is a Gaussian that is at least this wide and, for a large one, this dense at its centre.
_LEAST_SPREAD_KM = 2.0
_CENTRE_DENSITY = 8_000
_WIDTHS_KEPT = 4


@dataclass(frozen=True)
class Towns:
    """Points in `crs` (None: the grid's own), their people, and their widths on the grid."""

    x: np.ndarray
    y: np.ndarray
    people: np.ndarray
    spread: np.ndarray
    labels: np.ndarray
    crs: str | None

    def to(self, crs: str) -> Towns:
        """Return the towns in another coordinate system."""
        if self.crs is None:
            return self
        x, y = convert(self.x, self.y, self.crs, crs)
        return replace(self, x=x, y=y, crs=crs)

    def only(self, keep: np.ndarray) -> Towns:
        """Return some of the towns."""
        parts = (self.x, self.y, self.people, self.spread, self.labels)
        x, y, people, spread, labels = (part[keep] for part in parts)
        return Towns(x, y, people, spread, labels, self.crs)

    def cells(self, grid: CartesianGrid) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of each town's cell; a town off the grid is an error."""
        low, high = bounds_of(grid).T
        points = np.column_stack([self.x, self.y])
        on_grid = np.all((points >= low) & (points <= high), axis=1)
        if not on_grid.all():
            raise InputError(
                f"{self.labels[~on_grid][0]}: the place is off the map. "
                "Are its two coordinates swapped?"
            )
        cells = np.minimum((points - low) // grid.discretization, np.array(grid.shape) - 1)
        return cells[:, 0].astype(int), cells[:, 1].astype(int)


def natural_spread(people: np.ndarray) -> np.ndarray:
    """Return the standard deviation, in km, over which towns of these sizes spread.

    σ² = (2 km)² + people/(2π·8,000 km⁻²), so the centre's density stays below 8,000 per km².
    """
    return np.sqrt(_LEAST_SPREAD_KM**2 + people / (2 * np.pi * _CENTRE_DENSITY))


def open_table(path: Path, options: Options) -> Table:
    """Read a table with the options that a map passes on."""
    return read_table(path, **{key: options.get(key) for key in ("encoding", "decimal", "sheet")})


def read_towns(path: Path, options: Options, *, in_km: bool = True) -> Towns:
    """Read a table of places. On a grid that is not `in_km`, they are points by default."""
    table = open_table(path, options)
    if len(table) > MAX_TOWNS:
        raise InputError(
            f"{path} has {len(table):,} places, and the limit is {MAX_TOWNS:,}. Use a raster."
        )
    east, north = table.find(*_LONGITUDES), table.find(*_LATITUDES)
    crs = LONLAT if (east and north) or flag(options, "lonlat") else None
    if not (east and north):
        east, north = table.find("x"), table.find("y")
    column = options.get("column") or table.find(*_POPULATIONS)
    if not (east and north and column):
        raise InputError(
            f"{path} has the columns {', '.join(table.columns)}. A table of places needs lon and "
            "lat (or x and y), and population (or another column, named by column = ...)."
        )
    x, y, people = table.numbers(east), table.numbers(north), table.numbers(str(column))
    labels = np.array([f"{path}, line {line}" for line in table.lines], dtype=object)
    if people.min() < 0:
        raise InputError(f"{labels[people.argmin()]}: '{column}' is negative.")
    crs = str(options["crs"]) if "crs" in options else crs
    if crs == LONLAT:
        worst = int(np.maximum(np.abs(x) / 360, np.abs(y) / 90).argmax())
        check_lonlat(x[worst], y[worst], labels[worst])
    spread = natural_spread(people) if in_km else np.zeros(len(people))
    if "spread" in options:
        spread[:] = number(options, "spread")
        if spread[0] < 0:
            raise InputError("'spread' cannot be negative.")
    return Towns(x, y, people, spread, labels, crs)


def spread_out(towns: Towns, grid: CartesianGrid, land: np.ndarray) -> np.ndarray:
    """Return people per cell. Each town keeps all of its people, on the land around it.

    A cell's weight is its share of land times the integral over it of the town's Gaussian, which is
    cut off at 4σ, rounded up to whole cells. Each town's weights are scaled to sum to 1.
    """
    from scipy.special import ndtr

    low, high = bounds_of(grid).T
    edges = [np.linspace(low[axis], high[axis], grid.shape[axis] + 1) for axis in range(2)]
    spacing = [float(step) for step in grid.discretization]

    def along(axis: int, cell: int, centre: float, width: float) -> tuple[slice, np.ndarray]:
        reach = math.ceil(_WIDTHS_KEPT * width / spacing[axis])
        low, high = max(cell - reach, 0), cell + reach + 1
        if reach == 0:
            return slice(low, high), np.ones(1)
        below = ndtr((edges[axis][low : high + 1] - centre) / width)
        return slice(low, high), below[1:] - below[:-1]

    counts = np.zeros(grid.shape)
    for index, (ix, iy) in enumerate(zip(*towns.cells(grid), strict=True)):
        columns, across = along(0, ix, towns.x[index], towns.spread[index])
        rows, upward = along(1, iy, towns.y[index], towns.spread[index])
        weights = across[:, None] * upward * land[columns, rows]
        total = weights.sum()
        if not total > 0:
            raise InputError(f"{towns.labels[index]}: the place is at sea or outside the mask.")
        counts[columns, rows] += towns.people[index] / total * weights
    return counts
