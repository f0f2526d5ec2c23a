"""Rasters that mark empty land as nodata, as they do the sea."""

from __future__ import annotations

import warnings

import numpy as np

from ..errors import InputError, PdespreadWarning
from .land import land_around
from .options import Options, number
from .projection import KM_PER_DEGREE, LONLAT, convert
from .rasters import Raster
from .shapes import Shape

# A country's outline touches about 3% of its pixels of 1 km, and settlements' outlines over half.
_RAGGED = 0.1
_CUT_OFF = 0.02
_POINTS_AT_ONCE = 2**20


def with_empty_land(raster: Raster, options: Options, part: Shape | None) -> Raster:
    """Give the land without a value the value `fill`, or else warn if it cuts people off."""
    if options.get("fill") is False:
        return raster
    missing = np.isnan(raster.values)
    if "fill" in options:
        if (fill := number(options, "fill")) < 0:
            raise InputError("'fill' cannot be negative in a population.")
        land = missing if raster.crs is None else _land_among(raster, missing)
        return raster.with_values(np.where(land, fill, raster.values))
    if raster.crs is not None and missing.any():
        _warn_of_pieces(raster, missing, part)
    return raster


def _land_among(raster: Raster, chosen: np.ndarray) -> np.ndarray:
    """Return which of the chosen pixels have their centre on land."""
    assert raster.crs is not None
    height, width = chosen.shape
    lattice = np.meshgrid(np.linspace(0, width, 65), np.linspace(0, height, 65))
    lon, lat = convert(*raster.position(*lattice), raster.crs, LONLAT)
    lon, lat = lon[np.isfinite(lon)], np.clip(lat[np.isfinite(lon)], -90, 90)
    span_km = KM_PER_DEGREE * np.ptp(lat)
    ground = land_around(lon, lat, span_km / height, span_km / 32 + 2)
    land, rows = np.zeros_like(chosen), max(1, _POINTS_AT_ONCE // width)
    for top in range(0, height, rows):
        row, column = np.nonzero(chosen[top : top + rows])
        if len(row):
            centres = convert(*raster.position(column + 0.5, row + top + 0.5), raster.crs, LONLAT)
            land[row + top, column] = ground.at(*centres) == 0
    return land


def _warn_of_pieces(raster: Raster, missing: np.ndarray, part: Shape | None) -> None:
    known = np.pad(~missing, 1, mode="edge")
    sides = known[:-2, 1:-1], known[2:, 1:-1], known[1:-1, :-2], known[1:-1, 2:]
    if np.sum(~missing & ~np.all(sides, axis=0)) < _RAGGED * np.sum(~missing):
        return
    from scipy import ndimage

    inside = np.ones_like(missing) if part is None else raster.cover(part) > 0
    settled = ~missing & inside
    pieces, count = ndimage.label(settled)
    people = np.bincount(pieces[settled], raster.values[settled], count + 1)
    if people.sum() - people.max() <= _CUT_OFF * people.sum():
        return
    land = _land_among(raster, missing & inside)
    if not np.mean(land[missing & inside & np.any(sides, axis=0)].tolist() or [0]) > 0.5:
        return  # islands
    # On each mass of land, all but the most populous piece are cut off.
    masses, count_of_masses = ndimage.label(settled | land)
    largest = np.zeros(count_of_masses + 1)
    np.maximum.at(largest, masses[settled], people[pieces[settled]])
    if (share := 1 - largest.sum() / people.sum()) > _CUT_OFF:
        warnings.warn(
            f"{raster.path} has nodata on land, and nodata counts as sea, which infection cannot "
            f"cross. Its pixels fall into {count:,} pieces, and {share:.0%} of its people are cut "
            "off in this way. If that land is only empty, write { file = ..., fill = 0 }, and "
            "give the border with 'within'. If it is meant as a barrier, write fill = false.",
            PdespreadWarning,
            stacklevel=2,
        )
