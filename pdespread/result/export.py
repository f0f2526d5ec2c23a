"""Hand a run to other programs: CSV, GeoTIFF and xarray."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, require
from ..files import Output, PathLike, new_file
from ..limits import check_memory
from ..plotting import Scene
from .file_format import group_dimensions
from .frames import Frames
from .groups import groups_of, whole_of
from .netcdf import LIBRARY, is_nameable, open_netcdf
from .writer import check_space, write_file

if TYPE_CHECKING:
    import xarray
    from pde import CartesianGrid


def check_geotiff(grid: CartesianGrid) -> None:
    """Refuse a GeoTIFF that could not be written, before any work."""
    if grid.dim != 2:
        raise InputError("A GeoTIFF holds a 2D map, and this run is 1D. Export it as CSV.")
    require("rasterio", "geo")


def write_geotiff(
    scene: Scene, bands: Mapping[str, np.ndarray], path: PathLike, *, time: float, force: bool
) -> None:
    """Write maps as the bands of one raster, north up, with NaN where there is no value."""
    check_geotiff(scene.grid)
    if not bands:
        raise InputError("Name at least one map to write.")
    for name, values in bands.items():
        if np.shape(values) != scene.grid.shape:
            raise InputError(
                f"The map '{name}' has the shape {np.shape(values)}, not {scene.grid.shape}."
            )
    rasterio = require("rasterio", "geo")
    crs, unit = None, 1.0
    if scene.crs:
        # The grid is in km, but many programs take every projected raster to be in metres.
        crs, unit = rasterio.crs.CRS.from_wkt(scene.crs), 1000.0
        if crs.linear_units_factor[1] != 1:
            crs = rasterio.crs.CRS.from_dict(crs.to_dict() | {"units": "m"})
    (west, _), (_, north) = np.multiply(scene.grid.axes_bounds, unit)
    dx, dy = np.multiply(scene.grid.discretization, unit)
    width, height = scene.grid.shape
    # In memory, because GDAL only logs a failed write to disk.
    with new_file(path, force=force) as draft, rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=width,
            height=height,
            count=len(bands),
            dtype="float64",
            crs=crs,
            transform=rasterio.Affine(dx, 0, west, 0, -dy, north),
            nodata=np.nan,
            compress="deflate",
        ) as raster:
            raster.update_tags(time=repr(time))
            for band, (name, values) in enumerate(bands.items(), start=1):
                raster.write(np.asarray(values, float).T[::-1], band)
                raster.set_band_description(band, name)
        draft.write_bytes(memory.getbuffer())


def write_netcdf(frames: Frames, path: PathLike, *, force: bool) -> None:
    """Write all frames to a new result file."""
    with contextlib.closing(Output(path, force=force)) as output, output.draft() as draft:
        check_space(output, len(frames.times) * frames.header.frame_size)
        write_file(draft, frames.header, map(frames.frame, range(len(frames.times))))


def to_dataset(frames: Frames) -> xarray.Dataset:
    """Return what xarray reads from the run's file, so that both kinds of run look alike."""
    whole = _whole_dataset(whole_of(frames))
    if frames.chosen is None:
        return whole
    labels = groups_of(frames).axes
    part = whole.sel({name: list(labels[a]) for a, name in group_dimensions(frames.header).items()})
    part.set_close(whole.close)
    return part


def _whole_dataset(frames: Frames) -> xarray.Dataset:
    import xarray

    def open_file(path: Path) -> xarray.Dataset:
        options: Any = {"decode_coords": "all", "decode_times": {"time": False}, "cache": False}
        with LIBRARY:
            if is_nameable(path):
                return xarray.open_dataset(path, engine="netcdf4", **options)
            store = xarray.backends.NetCDF4DataStore(open_netcdf(path))
            return xarray.open_dataset(store, **options)

    if frames.path is None:
        size = len(frames.times) * frames.header.frame_size
        check_memory(size, "A dataset of this run", "Save the run, and open the file.")
        with tempfile.TemporaryDirectory() as folder:
            write_netcdf(frames, Path(folder, "run.nc"), force=False)
            with LIBRARY, open_file(Path(folder, "run.nc")) as dataset:
                return dataset.load()
    frames.areas()  # words the error if the file has gone
    whole = open_file(frames.path)
    try:
        frames.areas()  # refuses a file that was replaced, even a moment ago
    except InputError:
        whole.close()
        raise
    dataset = whole.isel(time=slice(len(frames.times)))
    dataset.set_close(whole.close)
    return dataset
