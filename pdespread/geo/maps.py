"""Read a file as a map: one value for each cell of a grid."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, PdespreadWarning, naming
from ..limits import check_memory
from .formats import checked, is_table, open_variable, raster_keys, read_raster
from .options import Options, check_keys, choice, file_options, number
from .place import Place, bounds_of, projection_of
from .rasters import Raster, no_projection
from .regrid import overlay, sample, scatter
from .towns import TABLE_KEYS, open_table, read_towns, spread_out

if TYPE_CHECKING:
    from pde import CartesianGrid

_SHARE_WORTH_A_WARNING = 1e-3
_CORNER = 0.02  # of a cell


def read_map(
    spec: Any, grid: CartesianGrid, place: Place | None, base: Path, *, on_land: bool = False
) -> np.ndarray:
    """Return a file's mean over each cell, NaN where it has no value.

    Counts of people, in a table of places or with `units = "people"`, become densities. With
    `on_land`, a density holds on the land of the fine map alone, and a cell's sea counts as 0.
    """
    path, options = file_options(spec, base)
    if is_table(path, options):
        if grid.dim == 1:
            return _profile(path, options, grid)
        return _places(path, options, grid, place)
    _check_keys(path, options)
    raster = read_raster(path, options)
    values = _as_map(raster, options, grid, place)
    # A raster with a pixel for each cell, such as an earlier result, has counted the sea already.
    if not on_land or _holds_counts(options) or raster.values.shape == grid.shape[::-1]:
        return values
    assert place is not None
    fine = place.subgrid.fine
    pixels = on_grid(raster, options, fine.grid, fine)
    missing = number(options, "fill") if "fill" in options else values.flat[place.subgrid.home]
    return place.subgrid.mean(np.where(np.isnan(pixels), missing, pixels) * fine.land)


def read_map_series(
    spec: Any, grid: CartesianGrid, place: Place | None, base: Path
) -> tuple[np.ndarray, ...]:
    """Return the maps of a NetCDF file, followed by the parts of its `Times` if it has several."""
    path, options = file_options(spec, base)
    _check_keys(path, options)
    with open_variable(path, options) as variable:
        count = len(variable.times.stamps) if variable.times else 1
        check_memory(
            8.0 * count * np.prod(grid.shape),
            f"Keeping the {count:,} maps of {path}",
            "Keep only the times that you need, average them by week or month, or use fewer cells.",
        )
        maps = np.empty((count, *grid.shape))
        for index in range(count):
            with naming(f"map {index + 1} of {count}" if index else ""):
                maps[index] = _as_map(
                    checked(variable.raster(index), options), options, grid, place
                )
        return maps, *(variable.times or ())


def _check_keys(path: Path, options: Options) -> None:
    known = (*raster_keys(path), "units", "fill")
    check_keys(options, known, f"a map from a {path.suffix.lower()} file")


def _holds_counts(options: Options) -> bool:
    return choice(options, "units", ("density", "people")) == "people"


def _as_map(
    raster: Raster, options: Options, grid: CartesianGrid, place: Place | None
) -> np.ndarray:
    path = raster.path
    values = on_grid(raster, options, grid, place, counts=_holds_counts(options))
    if place is not None:
        values[~place.mask] = 0
        if raster.crs and place.crs and "fill" not in options and np.isnan(values).any():
            _fill_slivers(values, raster, place)
    if "fill" in options:
        values[np.isnan(values)] = number(options, "fill")
    elif place is not None and (gaps := np.isnan(values).sum()):
        raise InputError(
            f"{path} has no value for {gaps:,} of the map's {place.mask.sum():,} cells. "
            "Give one for them, as in { file = ..., fill = 0 }."
        )
    return values


def _fill_slivers(values: np.ndarray, raster: Raster, place: Place) -> None:
    """Give values to the cells whose little land the sample points have missed."""
    from scipy.ndimage import distance_transform_edt

    assert place.crs is not None
    amounts, covered = scatter(raster, place.grid, place.crs, per_km2=True)
    met = np.isnan(values) & (covered > 0)
    values[met] = amounts[met] / (covered[met] * np.prod(place.grid.discretization))
    # A pixel's corner can reach into a cell on the fine map alone.
    distance, nearest = distance_transform_edt(np.isnan(values) | ~place.mask, return_indices=True)
    corners = np.isnan(values) & (place.land > 0) & (place.land < _CORNER) & (distance < 2)
    values[corners] = values[tuple(nearest)][corners]


def on_grid(
    raster: Raster,
    options: Options,
    grid: CartesianGrid,
    place: Place | None,
    *,
    counts: bool = False,
    beyond: float | None = None,
) -> np.ndarray:
    """Return a raster's means, or its `counts` as densities. It is `beyond` past its edges."""
    cell_area = float(np.prod(grid.discretization))
    if raster.crs is not None:
        mend = f"To lay {raster.path} over this grid as it is, give its extent in x and y."
        crs = projection_of(place, mend)
        assert place is not None
        if not counts:
            return sample(raster, grid, crs, place.mask, beyond)
        people = scatter(raster, grid, crs)[0]
    else:
        values, extent = _picture(raster, options, grid, place)
        known = overlay(1.0 * ~np.isnan(values), extent, grid)
        integral = overlay(values, extent, grid)
        if not counts:
            if beyond is not None:
                past = np.maximum(cell_area - overlay(np.ones((1, 1)), extent, grid), 0)
                known, integral = known + past, integral + beyond * past
            return np.divide(integral, known, out=np.full(grid.shape, np.nan), where=known > 0)
        people = integral * values.size / np.prod(np.diff(extent))
    total = np.nansum(raster.values)
    lost = total - (people if place is None else people[place.mask]).sum()
    if lost > _SHARE_WORTH_A_WARNING * total:
        warnings.warn(
            f"{raster.path}: {lost:,.6g} of its {total:,.6g} people are off the map.",
            PdespreadWarning,
            stacklevel=2,
        )
    return people / cell_area


def _picture(
    raster: Raster, options: Options, grid: CartesianGrid, place: Place | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a raster with no projection, and the ranges that they cover."""
    values, path = raster.upright(), raster.path
    if grid.dim == 1:
        if min(values.shape) > 1 or "extent" in options:
            raise InputError(
                f"The grid is 1D, so {path} must be one row or column, with no extent."
            )
        if raster.extent is None:
            return raster.values.reshape(1, -1), bounds_of(grid)
    if raster.extent is not None:
        if len(raster.extent) != grid.dim:
            raise InputError(f"{path} has x and no y, but the grid is 2D.")
        if place is not None and place.crs and not options.keys() & {"extent", "lonlat"}:
            raise no_projection(path, "or write lonlat = false if x and y are the grid's own")
        return values, raster.extent * (1 if place is None else raster.km_per_unit)
    if place is not None and place.crs is not None and values.shape != grid.shape[::-1]:
        width, height = grid.shape
        raise no_projection(path, f"or give it the grid's {width} columns and {height} rows")
    transposed = values.shape == tuple(grid.shape) != values.shape[::-1]
    if transposed and path.suffix.lower() == ".npy" and "layout" not in options:
        raise InputError(
            f"{path} has the shape {values.shape}, like a py-pde field, but maps are read as "
            "pictures: rows from north to south. Say which it is: layout = 'xy' or 'picture'."
        )
    return values, bounds_of(grid) if place is None else place.extent


def _places(path: Path, options: Options, grid: CartesianGrid, place: Place | None) -> np.ndarray:
    check_keys(options, TABLE_KEYS, "a table of places")
    towns = read_towns(path, options, in_km=place is not None)
    if towns.crs is not None:
        towns = towns.to(projection_of(place, f"Give {path} the columns x and y instead."))
    land = np.ones(grid.shape) if place is None else place.land * place.mask
    return spread_out(towns, grid, land) / np.prod(grid.discretization)


def _profile(path: Path, options: Options, grid: CartesianGrid) -> np.ndarray:
    """Interpolate a table of x and a value along a 1D grid."""
    check_keys(options, ("column", "encoding", "decimal", "sheet"), "a profile")
    table = open_table(path, options)
    x = table.numbers("x")
    others = [name for name in table.columns if name and name != table.find("x")]
    if "column" not in options and len(others) != 1:
        raise InputError(f"{path} has the columns {', '.join(others)}. Choose with column = ....")
    values = table.numbers(str(options.get("column") or others[0]))
    order, centres = np.argsort(x), grid.axes_coords[0]
    if np.any(np.diff(x[order]) == 0):
        raise InputError(f"{path} gives some value of x twice.")
    slack = grid.discretization[0] / 2
    if x.min() > centres[0] + slack or x.max() < centres[-1] - slack:
        low, high = bounds_of(grid)[0]
        raise InputError(
            f"{path} covers x from {x.min():g} to {x.max():g}, and the grid {low:g} to {high:g}."
        )
    return np.interp(centres, x[order], values[order])
