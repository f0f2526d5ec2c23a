"""Count people and land in each cell, from a raster, a table of places or a country."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, PdespreadWarning
from .country import Country, country_land
from .degrees import warn_if_map_in_degrees
from .formats import is_map_format
from .land import land_around, land_step
from .options import Options, is_real, positive
from .pixel_shares import PixelShares, subdivided, trimmed
from .pixels import MAX_FINE_PIXELS, round_pixel, split_cells
from .place import grid_around, square_cells
from .projection import LONLAT, equal_area_around
from .raster_units import in_known_units
from .rasters import Raster, no_projection
from .regrid import longest_side, outline, overlay, scatter
from .shapes import Shape
from .towns import Towns, spread_out
from .unsettled_land import with_empty_land

if TYPE_CHECKING:
    from pde import CartesianGrid

_MOST_IN_A_PIXEL = 2e9
_NEGATIVE_NODATA = (-9999, -32768, -99999)
_USUAL_NODATA = (*_NEGATIVE_NODATA, 255, 9999, 32767, 65535, 99999)
_EQUATOR_KM = 40_075
_MARGIN_KM = 20.0
_OFFSHORE_KM = 10.0
_RURAL_SPREAD_KM = 20.0
_LAND_UNDER_A_TOWN_KM2 = 1.0
_TOWN_PIXEL_KM = 1.0
_MOST_TOWN_PIXELS = 3_000_000
_TRACE = 1e-30


@dataclass
class Census:
    """People in each cell, and the share of it that is land.

    On a fine map, `grid` is that of the pixels, and `cells` the one that it divides.
    """

    grid: CartesianGrid
    people: np.ndarray
    land: np.ndarray
    crs: str | None
    extent: np.ndarray | None = None
    cells: CartesianGrid | None = None
    shares: PixelShares | None = None


def from_raster(
    raster: Raster, options: Options, cell_km: float, part: Shape | None, fine: bool = False
) -> Census:
    """Count a raster of people per pixel, or per km², on the cells or on a `fine` map."""
    _check_counts(raster)
    raster, per_km2 = in_known_units(raster, options)
    raster = with_empty_land(raster, options, part)
    if raster.crs is None or "pixel_km" in options:
        return _from_picture(raster, options, cell_km, per_km2, fine)
    if part is None and "fill" not in options:
        _warn_of_unmarked_sea(raster)
    if per_km2 and np.ndim(on_earth := raster.on_earth()):
        raster = raster.with_values(raster.values * on_earth)
    whole, raster = raster, _cropped(raster, part)
    crs = equal_area_around(*outline(raster, LONLAT))
    x, y = outline(raster, crs)
    # The edges of large pixels are curved, and bulge a little past their corners.
    bulge = 0.05 * max(np.ptp(x), np.ptp(y)) / max(raster.values.shape)
    grid = grid_around(x, y, cell_km + bulge, cell_km)
    if not fine:
        return Census(grid, *scatter(raster, grid, crs, per_km2=per_km2), crs)

    side = longest_side(raster, crs)
    pixels = split_cells(grid, round_pixel(side))
    # A border must be drawn on pixels no larger than the fine map's.
    if (parts := round(side / pixels.discretization[0] + 0.25)) > 1:
        uncut = whole.with_values(np.where(np.isnan(raster.values), np.nan, whole.values))
        raster, side = _cropped(subdivided(trimmed(uncut), parts, per_km2), part), side / parts
    raster = trimmed(raster)
    if raster.values.size > 2 * MAX_FINE_PIXELS:  # too large to keep, and far finer than the map
        return Census(pixels, *scatter(raster, pixels, crs, per_km2=per_km2), crs, None, grid)
    # With a trace of people on it, empty land is shared out by its area.
    raster = raster.with_values(raster.values.astype(float) + _TRACE * np.nanmax(raster.values))
    people, land = scatter(raster, pixels, crs, per_km2=per_km2, pixel_km=side)
    shares = PixelShares(raster, side, part, pixels, crs, people.copy(), per_km2)
    return Census(pixels, people, land, crs, None, grid, shares)


def _edge(raster: Raster) -> np.ndarray:
    values = raster.values
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _check_counts(raster: Raster) -> None:
    """Catch a mark for nodata that the file does not declare, and that would count as people."""
    lowest, highest = np.nanmin(raster.values), np.nanmax(raster.values)
    # An offset can turn a negative mark into a number of people.
    odd = lowest if lowest < 0 or raster.as_stored(lowest) in _NEGATIVE_NODATA else highest
    message = (
        f"{raster.path} holds the {'negative ' if odd < 0 else ''}population {odd:g} in a pixel. "
        f"If that marks the sea, write {{ file = ..., nodata = {raster.as_stored(odd):.10g} }}."
    )
    if not 0 <= odd <= _MOST_IN_A_PIXEL:
        raise InputError(message)
    is_usual = odd in _USUAL_NODATA or raster.as_stored(odd) in _USUAL_NODATA
    if raster.crs and is_usual and np.mean(_edge(raster) == odd) > 0.05:
        warnings.warn(message, PdespreadWarning, stacklevel=2)


def _warn_of_unmarked_sea(raster: Raster) -> None:
    if np.mean(_edge(raster) == 0) > 0.5 and not np.isnan(raster.values).any():
        warnings.warn(
            f"{raster.path} has no nodata, and its edge is mostly 0. All of it counts as land, "
            "which infection crosses. If 0 is the sea, give the land with 'within', or set "
            f"nodata = {raster.as_stored(0):.10g}, which closes empty land too.",
            PdespreadWarning,
            stacklevel=2,
        )


def _from_picture(
    raster: Raster, options: Options, cell_km: float, per_km2: bool, fine: bool
) -> Census:
    height, width = raster.values.shape
    if raster.extent is not None and ("extent" in options or "pixel_km" not in options):
        extent = raster.extent * raster.km_per_unit
        if len(extent) < 2:
            raise InputError(f"{raster.path} has x and no y, but a population needs both.")
        if "lonlat" not in options and raster.km_per_unit == 1:
            if "extent" not in options and np.abs(extent).max() > _EQUATOR_KM:
                raise InputError(
                    f"{raster.path} has a coordinate of {np.abs(extent).max():,.0f}, which is too "
                    "large for km. Name its projection, as in { file = ..., crs = 'EPSG:32632' }, "
                    "or give x and y the units 'm'."
                )
            people = options.get("total", 0 if per_km2 else np.nansum(raster.values))
            warn_if_map_in_degrees(extent.T, people if is_real(people) else 0, str(raster.path))
    elif "pixel_km" in options or not is_map_format(raster.path):
        extent = np.array([[0, width], [0, height]]) * positive(options, "pixel_km", cell_km)
    else:
        raise no_projection(raster.path, "or give the size of its pixels, as in pixel_km = 1")
    grid = cells = square_cells(extent[:, 0], extent[:, 1], cell_km)
    if fine:
        grid = split_cells(cells, float(min(np.diff(extent)[:, 0] / (width, height))))
    pixel_km2 = np.prod(np.diff(extent)) / raster.values.size
    values = raster.upright()
    people = overlay(values, extent, grid) / (1 if per_km2 else pixel_km2)
    land = (
        overlay(1.0 * ~np.isnan(values), extent, grid)
        / (grid.discretization[0] if fine else cell_km) ** 2
    )
    return Census(grid, people, np.minimum(land, 1), None, extent, cells)


def _cropped(raster: Raster, part: Shape | None) -> Raster:
    """Keep the pixels inside `part`; those on its edge keep their share of the people."""
    if part is None:
        return raster
    cover = raster.cover(part)
    values = np.where(cover > 0, raster.values * cover, np.nan)
    if np.isnan(values).all():
        raise InputError(
            "'within' covers no land of this map. Check that it gives longitude before latitude."
        )
    return raster.with_values(values)


def _towns_inside(towns: Towns, part: Shape | None) -> Towns:
    if part is None:
        return towns
    from matplotlib.path import Path as Outline

    degrees = towns.to(LONLAT)
    inside = np.zeros(len(towns.x), bool)
    for rings in part.to(LONLAT).polygons:
        west = rings[0][:, 0].min()
        points = np.column_stack([west + (degrees.x - west) % 360, degrees.y])
        inside |= np.logical_xor.reduce([Outline(ring).contains_points(points) for ring in rings])
    if not inside.any():
        raise InputError("'within' holds no town. Check that it gives longitude before latitude.")
    return towns.only(inside)


def from_towns(
    towns: Towns, cell_km: float, part: Shape | None, country: Country | None, fine: bool = False
) -> Census:
    """Spread towns over the land: that of `part` or `country`, or else all that is near them."""
    margin = max(_MARGIN_KM, 4 * towns.spread.max())
    if towns.crs is None:
        corners = np.array([[towns.x.min(), towns.y.min()], [towns.x.max(), towns.y.max()]])
        low = np.floor((corners[0] - margin) / cell_km) * cell_km
        coarse = square_cells(low, corners[1] + margin, cell_km)
        grid = split_cells(coarse, _TOWN_PIXEL_KM, _MOST_TOWN_PIXELS) if fine else coarse
        land = np.ones(grid.shape)
        return Census(grid, spread_out(towns, grid, land), land, None, None, coarse)

    trusted = country is not None and towns is country.towns
    towns = _towns_inside(towns, part).to(LONLAT)
    crs = equal_area_around(towns.x, towns.y)
    projected = towns.to(crs)
    grid_around(projected.x, projected.y, 0, cell_km)  # refuses a huge grid before the slow part
    ground, points = _ground(towns, cell_km, part, country, margin), [[projected.x, projected.y]]
    if not np.isnan(ground.values).all():
        points.append(list(outline(ground, crs)))
    x, y = np.hstack(points)
    grid = coarse = grid_around(x, y, cell_km, cell_km)
    if fine:
        grid = split_cells(coarse, _TOWN_PIXEL_KM, _MOST_TOWN_PIXELS)
        if land_step(detail := 3 * grid.discretization[0]) < land_step(cell_km):
            ground = _ground(towns, detail, part, country, margin)
        cell_km = float(grid.discretization[0])
    towns = projected
    land = scatter(ground, grid, crs)[1]
    if not trusted:
        _check_ashore(towns, grid, land, "outside the country" if country else "at sea")
    # The land mask misses islets and reclaimed ground, and a town proves that there is some.
    cells = towns.cells(grid)
    land[cells] = np.maximum(land[cells], min(1, _LAND_UNDER_A_TOWN_KM2 / cell_km**2))
    people = spread_out(towns, grid, land)
    if country is not None and trusted:
        share = len(towns.x) / len(country.towns.x)
        people += share * country.rural_people * _countryside(cells, land, cell_km)
    return Census(grid, people, land, crs, None, coarse)


def _ground(
    towns: Towns, cell_km: float, part: Shape | None, country: Country | None, margin: float
) -> Raster:
    if country is not None:
        ground = country_land(country, cell_km, part)
    elif part is not None:
        lon, lat = part.to(LONLAT).dense_points.T
        ground = land_around(lon, lat, cell_km)
    else:
        ground = land_around(towns.x, towns.y, cell_km, margin)
    return ground if np.isnan(ground.values).all() else _cropped(ground, part)


def _check_ashore(towns: Towns, grid: CartesianGrid, land: np.ndarray, astray: str) -> None:
    from scipy.ndimage import distance_transform_edt

    cell_km = grid.discretization[0]
    offshore = cell_km * distance_transform_edt(land == 0)[towns.cells(grid)]
    lost = (offshore > _OFFSHORE_KM + cell_km) | (not land.any())
    if lost.any():
        raise InputError(
            f"{towns.labels[lost][0]}: the place is {astray} ({lost.sum()} of {len(lost)} are). "
            "Are its longitude and latitude swapped?"
        )


def _countryside(
    cells: tuple[np.ndarray, np.ndarray], land: np.ndarray, cell_km: float
) -> np.ndarray:
    """Return shares that sum to 1 and follow the number of towns nearby.

    They are proportional to land·(G ∗ towns)/(G ∗ land), where G is a Gaussian with σ = 20 km.
    """
    from scipy.ndimage import gaussian_filter

    towns = np.zeros(land.shape)
    np.add.at(towns, cells, 1)
    near_towns, near_land = (
        gaussian_filter(values, _RURAL_SPREAD_KM / cell_km, mode="constant")
        for values in (towns, land)
    )
    weights = np.divide(land * near_towns, near_land, out=np.zeros(land.shape), where=land > 0)
    return weights / weights.sum()
