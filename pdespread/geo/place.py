"""A populated piece of the world on a grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..limits import check_cells, check_memory
from .projection import LONLAT, MAX_REACH_KM, convert

if TYPE_CHECKING:
    from pde import CartesianGrid

_BYTES_PER_CELL = 64


@dataclass(frozen=True, eq=False)
class Place:
    """A grid in km, with x to the east and y to the north, and the people who live on it.

    `Scenario.place` returns one. Arrays are indexed `[ix, iy]`.

    Attributes:
        grid: The py-pde grid.
        mask: True for the open cells.
        population: People per km² of the whole cell: positive inside `mask`, and zero outside.
        land: The share of each cell that is land.
        crs: The projection as WKT, or None for a map that is not tied to the Earth.
        extent: The ranges of x and y over which a picture without coordinates is laid.
        versions: The version of each package whose data or methods made the map.
        subgrid: The fine map under the cells, for pdespread's own use. None if `subgrid = false`.
    """

    grid: CartesianGrid
    mask: np.ndarray
    population: np.ndarray
    land: np.ndarray
    crs: str | None
    extent: np.ndarray
    versions: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    subgrid: Any = field(default=None, kw_only=True, repr=False)

    def to_xy(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        """Project points of the Earth on to the grid.

        Args:
            lon: Degrees east, as a number or an array.
            lat: Degrees north, likewise.

        Returns:
            The pair (x, y), in km.
        """
        return convert(lon, lat, LONLAT, projection_of(self))

    def to_lonlat(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Find points of the grid on the Earth.

        Args:
            x: The eastward coordinate in km, as a number or an array.
            y: The northward coordinate, likewise.

        Returns:
            The pair (longitude, latitude), in degrees.
        """
        return convert(x, y, projection_of(self), LONLAT)

    def describe(self) -> str:
        """Return the longitudes and latitudes that the land spans, for messages."""
        ix, iy = np.nonzero(self.mask)
        lon, lat = self.to_lonlat(self.grid.axes_coords[0][ix], self.grid.axes_coords[1][iy])
        return f"lon {lon.min():.1f} to {lon.max():.1f} and lat {lat.min():.1f} to {lat.max():.1f}"


def projection_of(place: Place | None, mend: str = "Give x and y instead.") -> str:
    """Return the projection of the grid, which longitudes and latitudes need."""
    if place is None or place.crs is None:
        raise InputError(
            "Longitude and latitude need a grid made from a country or from a population map "
            f"with a projection. {mend}"
        )
    return place.crs


def bounds_of(grid: CartesianGrid) -> np.ndarray:
    """Return the low and high end of each axis."""
    return np.array(grid.axes_bounds, dtype=float)


def square_cells(low: np.ndarray, high: np.ndarray, cell_km: float) -> CartesianGrid:
    """Return the smallest grid from the corner `low` that reaches `high`."""
    from pde import CartesianGrid

    counts = np.clip(np.ceil((high - low) / cell_km - 1e-9), 1, 1e15)
    shape = [int(count) for count in counts]
    check_cells(shape[0] * shape[1])
    check_memory(_BYTES_PER_CELL * shape[0] * shape[1], "The map", "Raise cell_km.")
    return CartesianGrid(np.column_stack([low, low + counts * cell_km]), shape)


def grid_around(x: np.ndarray, y: np.ndarray, margin: float, cell_km: float) -> CartesianGrid:
    """Return a grid that holds projected points, with cell edges at multiples of `cell_km`."""
    if not np.all(np.hypot(x, y) <= MAX_REACH_KM):
        raise InputError(
            f"The map reaches more than {MAX_REACH_KM:,} km from its centre, too far for a flat "
            "grid. Choose a part of it with 'within'."
        )
    low = np.floor((np.array([x.min(), y.min()]) - margin) / cell_km) * cell_km
    return square_cells(low, np.array([x.max(), y.max()]) + margin, cell_km)
