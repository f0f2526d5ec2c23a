"""Read GeoTIFF, NetCDF, ESRI ASCII, PNG, NPY and CSV grids as rasters."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError, require
from ..files import WORKBOOK_SUFFIXES, check_file, has_named_columns, read_grid, read_text
from . import nodata
from .images import IMAGE_SUFFIXES, grey_levels
from .options import Options, choice, coordinates, number, ranges
from .projection import LONLAT, check_lonlat
from .rasters import Raster, check_pixels, spanning, stated_crs, window
from .shapes import Shape

if TYPE_CHECKING:
    from .netcdf import Variable

TIFF_SUFFIXES = (".tif", ".tiff")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")
RASTER_SUFFIXES = (
    *TIFF_SUFFIXES,
    *NETCDF_SUFFIXES,
    ".asc",
    *IMAGE_SUFFIXES,
    ".npy",
    *TEXT_SUFFIXES,
)

_OWN_KEYS = {
    **dict.fromkeys(TIFF_SUFFIXES, ("band",)),
    **dict.fromkeys(IMAGE_SUFFIXES, ("range",)),
    **dict.fromkeys(TEXT_SUFFIXES, ("encoding", "decimal")),
    **dict.fromkeys(WORKBOOK_SUFFIXES, ("sheet", "decimal")),
    **dict.fromkeys(NETCDF_SUFFIXES, ("variable", "select", "content")),
    ".npy": ("layout",),
}
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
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
    return has_named_columns(path, encoding=options.get("encoding"), sheet=options.get("sheet"))


def read_raster(path: Path, options: Options, part: Shape | None = None) -> Raster:
    """Read a raster. Of a GeoTIFF or a NetCDF file, only the pixels round `part` are read."""
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        raster = _read_tiff(path, options, None if "extent" in options else part)
    elif suffix in NETCDF_SUFFIXES:
        with open_variable(path, options) as variable:
            if variable.times is not None:
                raise InputError(
                    f"{path} has maps for {len(variable.times.stamps):,} times, and only an entry "
                    "of [maps] or [parameters] can follow them. Choose one, as in "
                    f"{{ file = ..., select = {{ {variable.time} = ... }} }}."
                )
            raster = variable.raster(0, None if "extent" in options else part)
    elif _is_esri_ascii(path):
        raster = _read_esri_ascii(path, options)
    elif suffix in IMAGE_SUFFIXES:
        values, missing = read_picture(path, options)
        raster = Raster(np.where(missing, np.nan, values), path)
    elif suffix == ".npy":
        raster = Raster(_read_npy(path, options), path)
    else:
        given = {key: options.get(key) for key in ("encoding", "decimal", "sheet")}
        raster = Raster(read_grid(path, **given), path)
        _blank(raster.values, options)
    return checked(raster, options, part)


@contextmanager
def open_variable(path: Path, options: Options) -> Iterator[Variable]:
    """Give the variable of a NetCDF file that the options choose."""
    from ..files import open_netcdf
    from .netcdf import Variable

    with open_netcdf(path, options.get("content")) as dataset:
        yield Variable(dataset, path, options)


def checked(raster: Raster, options: Options, part: Shape | None = None) -> Raster:
    """Refuse a raster without usable values, and apply the options that say where it lies."""
    path = raster.path
    if np.isinf(raster.values).any():
        raise InputError(f"{path} holds an infinite value. Replace it with a number or nodata.")
    if np.isnan(raster.values).all():
        raise InputError(f"{path} holds only nodata{' inside within' if part else ''}.")
    return positioned(raster, options)


def positioned(raster: Raster, options: Options) -> Raster:
    """Apply the options that say where a raster lies."""
    crs = stated_crs(options) or raster.crs
    if "extent" in options:
        extent = ranges(options, "extent", 2)
        if crs == LONLAT:
            check_lonlat(extent[0], extent[1], f"The extent of {raster.path}")
        transform = spanning(extent, raster.values.shape)
        return replace(
            raster, transform=transform, crs=stated_crs(options), extent=extent, km_per_unit=1.0
        )
    if crs is not None and raster.transform is None:
        raise InputError(
            f"{raster.path} does not say where it lies. "
            "Add extent = [[west, east], [south, north]]."
        )
    return replace(raster, crs=crs)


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
    _check_local(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Naming the driver keeps GDAL from following a file that points to other sources.
            source = rasterio.open(path.resolve(), driver="GTiff")
        with source:
            band = number(options, "band", 1 if source.count == 1 else 0)
            if band not in source.indexes:
                raise InputError(f"{path} has {source.count} band(s). Choose one, as in band = 1.")
            crs = stated_crs(options) or (source.crs.to_wkt() if source.crs else None)
            matrix = np.reshape(tuple(source.transform)[:6], (2, 3)).astype(float)
            placed = not source.transform.is_identity
            whole = Raster(np.broadcast_to(0.0, source.shape), path, matrix, crs)
            low, high = window(whole, part if crs and placed else None)
            check_pixels(int(np.prod(high - low)), path)
            span = ((low[1], high[1]), (low[0], high[0]))
            values = source.read(int(band), window=span, masked=True, out_dtype="float64")
            scale, offset = source.scales[int(band) - 1], source.offsets[int(band) - 1]
            declared, kind = source.nodatavals[int(band) - 1], source.dtypes[int(band) - 1]
            tags = {k.lower(): v for k, v in (source.tags() | source.tags(int(band))).items()}
            units = source.units[int(band) - 1] or tags.get("units", "")
            title = source.descriptions[int(band) - 1] or tags.get("long_name", "")
    except rasterio.errors.RasterioError:
        raise InputError(f"{path} is not a GeoTIFF, or it is damaged or cut short.") from None
    matrix[:, 2] += matrix[:, :2] @ low
    stored = values.filled(np.nan)
    if declared is not None:  # GDAL's mask misses a rounded mark, or gives way to a stored mask.
        stored[nodata.holds(stored, declared, kind)] = np.nan
    if "nodata" in options and (mark := number(options, "nodata")) != declared:
        stored[nodata.in_scaled_band(stored, kind, scale, offset, mark, path)] = np.nan
    transform = matrix if placed else None
    return Raster(stored * scale + offset, path, transform, crs, scale, offset, units, title)


def _check_local(path: Path) -> None:
    """Refuse what would send GDAL elsewhere: it opens masks and overviews in any format."""
    file = path.resolve()
    if file.as_posix().startswith("/vsi"):
        raise InputError(f"{path}: GDAL takes this for a virtual path. Move the file.")
    for other in file.parent.iterdir():
        if other.name.lower() in (f"{file.name.lower()}.msk", f"{file.name.lower()}.ovr"):
            with check_file(other).open("rb") as stream:
                if stream.read(4) not in _TIFF_MARKS:
                    raise InputError(f"{other} lies beside {path}, but is not a TIFF. Remove it.")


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
    if crs and crs.lower().startswith("projection") and not stated_crs(options):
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
