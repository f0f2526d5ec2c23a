"""Find the point at which an outbreak starts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .degrees import warn_if_degrees_on_map
from .options import Options, number
from .place import Place, bounds_of
from .projection import check_lonlat

if TYPE_CHECKING:
    from pde import CartesianGrid

# A harbour town's coordinates can lie this far off a map's coast.
_SHORE_KM = 2.0


def locate(point: Options, mask: np.ndarray, place: Place) -> tuple[float, ...]:
    """Return the grid coordinates of a point given by `x`, `y` or by `lon`, `lat`.

    A point just off the shore moves to the nearest cell of `mask`.
    """
    grid = place.grid
    if "x" in point:
        position = np.array([number(point, axis) for axis in "xy"])
        mend = "If they are degrees, write lon and lat for x and y."
        warn_if_degrees_on_map(position[None], place, _listed(tuple(position)), mend)
        distance, nearest = nearest_land(position, grid, mask)
        if distance <= _SHORE_KM:
            return nearest
        what = _listed(tuple(position))
        if _on_grid(position, grid):
            raise InputError(f"{what} is at sea. The nearest open cell is at {_listed(nearest)}.")
        ends = " and ".join(f"{low:g} to {high:g}" for low, high in bounds_of(grid))
        mend = " x and y are km from its centre; for degrees, write lon and lat."
        raise InputError(f"{what} is outside the grid, which spans {ends}.{mend * bool(place.crs)}")

    lon, lat = number(point, "lon"), number(point, "lat")
    what = f"lon = {lon:g}, lat = {lat:g}"
    check_lonlat(lon, lat, what)
    position = np.array(place.to_xy(lon, lat))
    distance, nearest = nearest_land(position, grid, mask)
    if distance <= _SHORE_KM:
        return nearest
    if abs(lon) <= 90 and nearest_land(np.array(place.to_xy(lat, lon)), grid, mask)[0] <= _SHORE_KM:
        raise InputError(
            f"{what} is off the map's land. Longitude and latitude seem to be swapped: "
            f"write lon = {lat:g}, lat = {lon:g}."
        )
    if not _on_grid(position, grid):
        raise InputError(f"{what} is off the map, which spans {place.describe()}.")
    shore = place.to_lonlat(*nearest)
    raise InputError(
        f"{what} is at sea or abroad, {distance:.0f} km from the map's nearest land, "
        f"at lon = {shore[0]:.3f}, lat = {shore[1]:.3f}."
    )


def _listed(position: tuple[float, ...]) -> str:
    return ", ".join(f"{axis} = {value:g}" for axis, value in zip("xy", position, strict=False))


def _on_grid(position: np.ndarray, grid: CartesianGrid) -> bool:
    low, high = bounds_of(grid).T
    return bool(np.all((position >= low) & (position <= high)))


def nearest_land(
    position: np.ndarray, grid: CartesianGrid, inside: np.ndarray
) -> tuple[float, tuple[float, ...]]:
    """Return the distance to the mask, and the point itself or else the nearest cell's centre."""
    low, spacing = bounds_of(grid)[:, 0], np.asarray(grid.discretization)
    if _on_grid(position, grid):
        cell = np.minimum((position - low) // spacing, np.array(grid.shape) - 1).astype(int)
        if inside[tuple(cell)]:
            return 0.0, tuple(map(float, position))
    if not inside.any():
        return np.inf, tuple(map(float, position))
    centres = low + (np.argwhere(inside) + 0.5) * spacing
    distances = np.linalg.norm(np.maximum(np.abs(centres - position) - spacing / 2, 0), axis=1)
    return float(distances.min()), tuple(map(float, centres[distances.argmin()]))
