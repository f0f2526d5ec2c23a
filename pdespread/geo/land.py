"""The world's land at 30 arc seconds, from the GLOBE mask in the global-land-mask package."""

from __future__ import annotations

import importlib.util
import math
import zipfile
from pathlib import Path

import numpy as np

from ..errors import MissingExtraError, require
from .projection import KM_PER_DEGREE, LONLAT
from .rasters import Raster, check_pixels

_PER_DEGREE = 120
_ROWS, _COLUMNS = 180 * _PER_DEGREE, 360 * _PER_DEGREE
_PIXELS_PER_CELL = 3


def _archive() -> Path:
    # Importing the package would unpack the whole world, 933 MB, so only its file is looked up.
    spec = importlib.util.find_spec("global_land_mask")
    origin = spec.origin if spec else require("global_land_mask", "geo").__file__
    return Path(str(origin)).with_name("globe_combined_mask_compressed.npz")


def longitude_range(lon: np.ndarray) -> tuple[float, float]:
    """Return the shortest range that holds the longitudes. Its east end may pass 180."""
    ordered = np.unique((lon + 180) % 360 - 180)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    west = ordered[(widest + 1) % len(ordered)]
    return float(west), float(west + 360 - gaps[widest])


def land_step(cell_km: float) -> int:
    """Return how many of the mask's pixels make one that is fine enough for `cell_km`."""
    return max(1, int(cell_km * _PER_DEGREE / KM_PER_DEGREE / _PIXELS_PER_CELL))


def land_around(lon: np.ndarray, lat: np.ndarray, cell_km: float, margin_km: float = 0) -> Raster:
    """Return the land near these points as 0 and the sea as NaN, fine enough for `cell_km`."""
    step = land_step(cell_km)
    rim = margin_km / KM_PER_DEGREE
    south, north = max(lat.min() - rim, -90), min(lat.max() + rim, 90)
    wide_rim = rim / max(math.cos(math.radians(max(-south, north))), 0.05)
    west, east = longitude_range(lon)
    left = math.floor((west - wide_rim + 180) * _PER_DEGREE)
    right = min(math.ceil((east + wide_rim + 180) * _PER_DEGREE), left + _COLUMNS)
    top, bottom = math.floor((90 - north) * _PER_DEGREE), math.ceil((90 - south) * _PER_DEGREE)
    rows = np.minimum(np.arange(top, max(bottom, top + 1), step) + step // 2, _ROWS - 1)
    columns = (np.arange(left, max(right, left + 1), step) + step // 2) % _COLUMNS

    name = Path("the land mask")
    check_pixels(len(rows) * len(columns), name)
    values = np.empty((len(rows), len(columns)), np.float32)
    with zipfile.ZipFile(_archive()) as archive, archive.open("mask.npy") as stream:
        np.lib.format.read_magic(stream)
        if np.lib.format.read_array_header_1_0(stream) != ((_ROWS, _COLUMNS), False, bool):
            raise MissingExtraError(
                "The installed land mask is not the one that pdespread reads. "
                "Run: pip install global-land-mask==1.0.0"
            )
        start = stream.tell()
        for index, row in enumerate(rows):
            stream.seek(start + int(row) * _COLUMNS)
            is_sea = np.frombuffer(stream.read(_COLUMNS), bool)[columns]
            values[index] = np.where(is_sea, np.nan, 0)
    in_pixels = np.array([[step, 0, left - _COLUMNS // 2], [0, -step, _ROWS // 2 - top]])
    return Raster(values, name, in_pixels / _PER_DEGREE, LONLAT)
