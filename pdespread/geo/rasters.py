"""A rectangle of pixels, with its position on the Earth if it has one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..limits import check_memory
from .coverage import polygon_cover
from .geometry import cut_at_meridian
from .options import Options, flag
from .projection import LONLAT, convert, in_degrees
from .seam import past_the_edge, seam_of, share_on_earth
from .shapes import Shape

MAX_PIXELS = 400_000_000
_BYTES_PER_PIXEL = 32


@dataclass(frozen=True)
class Raster:
    """Values indexed `[row, column]`, NaN where there are none.

    `transform` is the 2 × 3 matrix that takes (column, row, 1) to coordinates in `crs`; whole
    numbers are the corners of pixels. A bare picture has neither, and its first row is north.
    The file stores each value as (value − `offset`)/`scale`. `units` and `title` are the file's
    own words. A file in plain x and y has their ranges in `extent`, in units of `km_per_unit`.
    """

    values: np.ndarray
    path: Path
    transform: np.ndarray | None = None
    crs: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    units: str = ""
    title: str = ""
    extent: np.ndarray | None = None
    km_per_unit: float = 1.0

    def as_stored(self, value: float) -> float:
        """Return the number that stands for a value in the file, to ten digits."""
        return float(f"{(value - self.offset) / (self.scale or 1):.10g}")

    def position(self, column: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of points given in pixels."""
        assert self.transform is not None
        (a, b, c), (d, e, f) = self.transform
        return a * column + b * row + c, d * column + e * row + f

    def pixel(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns and rows, with fractions, of points given by coordinates."""
        assert self.transform is not None
        (a, b), (d, e) = np.linalg.inv(self.transform[:, :2])
        x, y = x - self.transform[0, 2], y - self.transform[1, 2]
        return a * x + b * y, d * x + e * y

    def cover(self, shape: Shape) -> np.ndarray:
        """Return the share of each pixel that lies inside a shape."""
        polygons = outline_in_pixels(self, shape).polygons
        cover = polygon_cover(polygons, self.values.shape[::-1]).T
        if not in_degrees(self.crs):  # A pixel's people all live on its part that is on the Earth.
            row, column = np.nonzero((cover > 0) & (cover < 1))
            whole = share_on_earth(partial(self._converted, crs=LONLAT), column, row)
            cover[row, column] /= np.maximum(whole, cover[row, column])
        return cover

    def on_earth(self) -> np.ndarray | float:
        """Return the share of each inhabited pixel that is on the Earth."""
        to_degrees = partial(self._converted, crs=LONLAT)
        corners = np.meshgrid(*([0, size] for size in self.values.shape[::-1]))
        if self.crs is None or in_degrees(self.crs) or np.isfinite(to_degrees(*corners)).all():
            return 1.0
        shares, (row, column) = np.ones(self.values.shape), np.nonzero(self.values > 0)
        shares[row, column] = share_on_earth(to_degrees, column, row)
        return shares

    def projected(self, column: np.ndarray, row: np.ndarray, crs: str) -> np.ndarray:
        """Return x and y, in `crs`, of points given in pixels."""
        return past_the_edge(partial(self._converted, crs=crs), column, row)

    def _converted(self, column: np.ndarray, row: np.ndarray, crs: str) -> np.ndarray:
        assert self.crs is not None
        return np.array(convert(*self.position(column, row), self.crs, crs))

    def at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Return the values at points of the Earth, NaN past the raster's edges."""
        assert self.crs is not None
        height, width = self.values.shape
        x, y = convert(lon, lat, LONLAT, self.crs)
        with np.errstate(invalid="ignore"):
            if in_degrees(self.crs):
                middle = self.position(np.array(width / 2), np.array(height / 2))[0]
                x = middle + (x - middle + 180) % 360 - 180
            column, row = self.pixel(x, y)
        on = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        values = np.full(len(lon), np.nan)
        values[on] = self.values[row[on].astype(int), column[on].astype(int)]
        return values

    def upright(self) -> np.ndarray:
        """Return the values with north in the first row and west in the first column."""
        if self.transform is None:
            return self.values
        eastward, southward = self.transform[0, 0] > 0, self.transform[1, 1] < 0
        return self.values[:: 1 if southward else -1, :: 1 if eastward else -1]

    def with_values(self, values: np.ndarray) -> Raster:
        """Return other values on the same pixels."""
        return replace(self, values=values)


def outline_in_pixels(raster: Raster, shape: Shape) -> Shape:
    """Return a shape with columns and rows for coordinates."""
    assert raster.crs is not None
    if in_degrees(shape.crs) and not in_degrees(raster.crs):
        shape = Shape(cut_at_meridian(shape.polygons, seam_of(raster.crs)), [], shape.crs)
    elif shape.crs != raster.crs and not in_degrees(shape.crs):
        # A shape that is whole in its own projection may straddle the raster's cut.
        degrees = shape.to(LONLAT)
        if degrees.polygons and np.ptp(degrees.points[:, 0]) > 180 and not _is_polar(degrees):
            return outline_in_pixels(raster, degrees.the_short_way())
    shape = shape.to(raster.crs)
    if in_degrees(raster.crs):
        # Longitudes run from -180 in one file and from 0 in the next.
        turns = [shape.mapped(np.array([turn, 0]).__add__) for turn in (-360, 0, 360)]
        shape = Shape.union(turns, raster.crs)
    in_pixels = shape.mapped(lambda points: np.column_stack(raster.pixel(*points.T)))
    size = raster.values.shape[::-1]
    return Shape(
        [p for p in in_pixels.polygons if np.all(p[0].max(0) > 0) and np.all(p[0].min(0) < size)]
    )


def _is_polar(shape: Shape) -> bool:
    """Say whether an outline in degrees goes round a pole."""
    return any(abs(np.round(np.diff(rings[0][:, 0]) / 360).sum()) for rings in shape.polygons)


def window(raster: Raster, part: Shape | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the first column and row of the pixels round `part`, and those past the last."""
    size = np.array(raster.values.shape[::-1])
    if part is None or not len(points := outline_in_pixels(raster, part).points):
        return 0 * size, size
    low, high = np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))
    return np.clip(low, 0, size).astype(int), np.clip(high, 0, size).astype(int)


def stated_crs(options: Options) -> str | None:
    """Return the coordinate system that the keys `crs` and `lonlat` give."""
    if "crs" in options:
        return str(options["crs"])
    return LONLAT if flag(options, "lonlat") else None


def spanning(extent: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the transform that lays a picture, north up, over ranges of x and y."""
    (west, east), (south, north) = extent
    return np.array([[(east - west) / shape[1], 0, west], [0, (south - north) / shape[0], north]])


def check_pixels(pixels: int, path: Path) -> None:
    """Refuse a file that is too large, before it is read."""
    mend = (
        "Crop it or make it coarser; 'within' in [grid] reads only a part of a GeoTIFF or NetCDF."
    )
    if pixels > MAX_PIXELS:
        raise InputError(f"{path} has {pixels:,} pixels, and the limit is {MAX_PIXELS:,}. {mend}")
    check_memory(_BYTES_PER_PIXEL * pixels, f"Reading {path}", mend)


def no_projection(path: Path, other_mend: str) -> InputError:
    """Return the error for a raster that does not say where on the Earth it lies."""
    return InputError(
        f"{path} has no projection. Name it, as in {{ file = ..., crs = 'EPSG:4326' }} for "
        f"longitude and latitude, {other_mend}."
    )
