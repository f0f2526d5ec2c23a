"""Read GeoTIFF, ESRI ASCII, PNG, NPY and CSV grids as rasters."""

from __future__ import annotations

import codecs
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError, require
from ..files import has_named_columns, read_grid, read_text
from . import nodata
from .images import IMAGE_SUFFIXES, grey_levels
from .options import Options, choice, coordinates, flag, number, ranges
from .projection import LONLAT, check_lonlat
from .rasters import Raster, check_pixels, outline_in_pixels, spanning
from .shapes import Shape

TIFF_SUFFIXES = (".tif", ".tiff")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
RASTER_SUFFIXES = (*TIFF_SUFFIXES, ".asc", *IMAGE_SUFFIXES, ".npy", *TEXT_SUFFIXES)

_OWN_KEYS = {
    **dict.fromkeys(TIFF_SUFFIXES, ("band",)),
    **dict.fromkeys(IMAGE_SUFFIXES, ("range",)),
    **dict.fromkeys(TEXT_SUFFIXES, ("encoding", "decimal")),
    ".npy": ("layout",),
}
_ESRI_HEADER = re.compile(r"\s*((?!nan)[a-z_]+)[ \t]+(\S+)[ \t]*\n", re.IGNORECASE)


def raster_keys(path: Path) -> tuple[str, ...]:
    """Return the options that a file of this kind takes."""
    if path.suffix.lower() not in RASTER_SUFFIXES:
        raise InputError(
            f"{path}: maps cannot be read from this kind of file. "
            f"Convert it to one of {', '.join(RASTER_SUFFIXES)}."
        )
    return ("nodata", "extent", "lonlat", "crs", *_OWN_KEYS.get(path.suffix.lower(), ()))


def _is_esri_ascii(path: Path) -> bool:
    if path.suffix.lower() != ".txt":  # ArcGIS writes its grids under either name
        return path.suffix.lower() == ".asc"
    with path.open("rb") as stream:
        return stream.read(64).removeprefix(codecs.BOM_UTF8).lstrip().lower().startswith(b"ncols")


def is_map_format(path: Path) -> bool:
    """Tell the formats that should say where they lie from pictures and bare arrays."""
    return path.suffix.lower() in TIFF_SUFFIXES or _is_esri_ascii(path)


def is_table(path: Path, options: Options) -> bool:
    """Tell a table with named columns from a raster."""
    if path.suffix.lower() not in TEXT_SUFFIXES or _is_esri_ascii(path):
        return False
    return has_named_columns(path, encoding=options.get("encoding"))


def read_raster(path: Path, options: Options, part: Shape | None = None) -> Raster:
    """Read a raster. Of a GeoTIFF, only the pixels round `part` are read."""
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        raster = _read_tiff(path, options, None if "extent" in options else part)
    elif _is_esri_ascii(path):
        raster = _read_esri_ascii(path, options)
    elif suffix in IMAGE_SUFFIXES:
        values, missing = read_picture(path, options)
        raster = Raster(np.where(missing, np.nan, values), path)
    elif suffix == ".npy":
        raster = Raster(_read_npy(path, options), path)
    else:
        encoding, decimal = options.get("encoding"), options.get("decimal")
        raster = Raster(read_grid(path, encoding=encoding, decimal=decimal), path)
        _blank(raster.values, options)
    if np.isinf(raster.values).any():
        raise InputError(f"{path} holds an infinite value. Replace it with a number or nodata.")
    if np.isnan(raster.values).all():
        raise InputError(f"{path} holds only nodata{' inside within' if part else ''}.")
    return positioned(raster, options)


def positioned(raster: Raster, options: Options) -> Raster:
    """Apply the options that say where a raster lies."""
    crs = _stated_crs(options) or raster.crs
    if "extent" in options:
        extent = ranges(options, "extent", 2)
        if crs == LONLAT:
            check_lonlat(extent[0], extent[1], f"The extent of {raster.path}")
        transform = spanning(extent, raster.values.shape)
        return replace(raster, transform=transform, crs=_stated_crs(options))
    if crs is not None and raster.transform is None:
        raise InputError(
            f"{raster.path} does not say where it lies. "
            "Add extent = [[west, east], [south, north]]."
        )
    return replace(raster, crs=crs)


def _stated_crs(options: Options) -> str | None:
    if "crs" in options:
        return str(options["crs"])
    return LONLAT if flag(options, "lonlat") else None


def _blank(values: np.ndarray, options: Options, stored_as: DTypeLike = float) -> None:
    if "nodata" in options:
        values[nodata.holds(values, number(options, "nodata"), stored_as)] = np.nan


def read_picture(
    path: Path, options: Options, *, skip_colours: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return a picture's values within its `range`, and which pixels `nodata` marks."""
    black, white = coordinates({"range": [0, 1], **options}, "range", (2,), "[black, white]")
    shades, white_level = grey_levels(path, skip_colours=skip_colours)
    values = black + (white - black) * shades
    if "nodata" not in options:
        return values, np.zeros(values.shape, bool)
    return values, nodata.in_picture(values, shades * white_level, number(options, "nodata"), path)


def _read_tiff(path: Path, options: Options, part: Shape | None) -> Raster:
    rasterio = require("rasterio", "geo")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Naming the driver keeps GDAL from following a file that points to other sources.
            source = rasterio.open(path.resolve(), driver="GTiff")
        with source:
            band = number(options, "band", 1 if source.count == 1 else 0)
            if band not in source.indexes:
                raise InputError(f"{path} has {source.count} band(s). Choose one, as in band = 1.")
            crs = _stated_crs(options) or (source.crs.to_wkt() if source.crs else None)
            matrix = np.reshape(tuple(source.transform)[:6], (2, 3)).astype(float)
            placed = not source.transform.is_identity
            whole = Raster(np.broadcast_to(0.0, source.shape), path, matrix, crs)
            low, high = _window(whole, part if crs and placed else None)
            check_pixels(int(np.prod(high - low)), path)
            window = ((low[1], high[1]), (low[0], high[0]))
            values = source.read(int(band), window=window, masked=True, out_dtype="float64")
            scale, offset = source.scales[int(band) - 1], source.offsets[int(band) - 1]
            declared, kind = source.nodatavals[int(band) - 1], source.dtypes[int(band) - 1]
    except rasterio.errors.RasterioError:
        raise InputError(f"{path} is not a GeoTIFF, or it is damaged or cut short.") from None
    matrix[:, 2] += matrix[:, :2] @ low
    stored = values.filled(np.nan)
    if declared is not None:  # GDAL's mask misses a rounded mark, or gives way to a stored mask.
        stored[nodata.holds(stored, declared, kind)] = np.nan
    if "nodata" in options and (mark := number(options, "nodata")) != declared:
        stored[nodata.in_scaled_band(stored, kind, scale, offset, mark, path)] = np.nan
    transform = matrix if placed else None
    return Raster(stored * scale + offset, path, transform, crs, scale=scale, offset=offset)


def _window(raster: Raster, part: Shape | None) -> tuple[np.ndarray, np.ndarray]:
    size = np.array(raster.values.shape[::-1])
    if part is None or not len(points := outline_in_pixels(raster, part).points):
        return 0 * size, size
    low, high = np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))
    return np.clip(low, 0, size).astype(int), np.clip(high, 0, size).astype(int)


def _read_esri_ascii(path: Path, options: Options) -> Raster:
    # GDAL reads a mistyped value as 0, so this simple format is parsed here.
    text = read_text(path).replace(",", ".")
    header, start = {}, 0
    try:
        while line := _ESRI_HEADER.match(text, start):
            header[line[1].lower()], start = float(line[2]), line.end()
        rows, columns = int(header["nrows"]), int(header["ncols"])
        dx, dy = (header.get(key) or header["cellsize"] for key in ("dx", "dy"))
        west, south = (
            header[f"{axis}llcorner"]
            if f"{axis}llcorner" in header
            else header[f"{axis}llcenter"] - size / 2
            for axis, size in (("x", dx), ("y", dy))
        )
        check_pixels(rows * columns, path)
        values = np.array(text[start:].split(), dtype=float)
    except KeyError as error:
        raise InputError(f"{path} is not an ESRI ASCII grid: it has no line {error}.") from None
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a valid ESRI ASCII grid: {error}.") from None
    if min(rows, columns, dx, dy) <= 0 or values.size != rows * columns:
        raise InputError(
            f"{path} holds {values.size:,} values, and its header promises {rows} rows of "
            f"{columns} cells of size {dx:g}."
        )
    values[nodata.holds(values, header.get("nodata_value", -9999))] = np.nan
    _blank(values, options)
    extent = np.array([[west, west + columns * dx], [south, south + rows * dy]])
    sidecars = [file for end in (".prj", ".PRJ") if (file := path.with_suffix(end)).is_file()]
    crs = read_text(sidecars[0]).strip() if sidecars else None
    if crs and crs.lower().startswith("projection") and not _stated_crs(options):
        raise InputError(
            f"{sidecars[0]} is in the old ArcInfo form, which is not read. Name the system "
            "yourself, as in { file = ..., crs = 'EPSG:32632' }."
        )
    return Raster(values.reshape(rows, columns), path, spanning(extent, (rows, columns)), crs)


def _read_npy(path: Path, options: Options) -> np.ndarray:
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # refuses pickled objects
    except (ValueError, OSError, EOFError):
        raise InputError(
            f"{path} is not a plain array of numbers. Write it with numpy.save; "
            "pickled objects are never loaded."
        ) from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{path} holds {array.dtype} in the shape {array.shape}. "
            "A map is real numbers in one or two dimensions."
        )
    check_pixels(array.size, path)
    values = np.array(array, dtype=float, ndmin=2)
    _blank(values, options, array.dtype)
    indexed_by_xy = choice(options, "layout", ("picture", "xy")) == "xy"
    return values.T[::-1] if indexed_by_xy and array.ndim == 2 else values
