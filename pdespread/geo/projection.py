"""Coordinate systems, and the equal-area projection in km on which places are simulated."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..errors import InputError, require

LONLAT = "OGC:CRS84"
KM_PER_DEGREE = 111.195
# At this distance from its centre, the projection changes lengths by 12%.
MAX_REACH_KM = 6_000
# Past this distance, it tears the far side of the Earth apart.
FAR_SIDE_KM = 10_000


def parse_crs(text: Any) -> Any:
    """Return pyproj's object for a code such as 'EPSG:4326', or for WKT."""
    pyproj = require("pyproj", "geo")
    try:
        return pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, TypeError):
        raise InputError(
            f"{str(text)[:80]!r} is not a known coordinate system. Use a code such as 'EPSG:4326'."
        ) from None


@functools.lru_cache(maxsize=16)
def in_degrees(crs: str | None) -> bool:
    """Say whether a coordinate system is one of longitude and latitude."""
    return crs is not None and (crs == LONLAT or parse_crs(crs).is_geographic)


@functools.lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    pyproj = require("pyproj", "geo")
    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"Coordinates in '{parse_crs(source).name}' cannot be converted to "
            f"'{parse_crs(target).name}'. Name their system with a key such as crs = 'EPSG:4326'."
        ) from None


def convert(x: Any, y: Any, source: str, target: str) -> tuple[Any, Any]:
    """Convert coordinates, east first. Points that do not exist come back infinite."""
    if np.ndim(x) and np.size(x) == 1:  # pyproj would take such an array for a scalar
        east, north = convert(np.ravel(x)[0], np.ravel(y)[0], source, target)
        return np.full(np.shape(x), east), np.full(np.shape(x), north)
    return _transformer(source, target).transform(x, y)


def check_lonlat(lon: Any, lat: Any, what: str) -> None:
    """Refuse numbers that cannot be degrees of longitude and latitude."""
    widest, highest = np.max(np.abs(lon)), np.max(np.abs(lat))
    if widest <= 360 and highest <= 90:
        return
    if widest <= 90 and highest <= 360:
        raise InputError(
            f"{what} has a latitude of {highest:g}, past the pole. "
            "Longitude and latitude seem to be swapped: longitude comes first."
        )
    raise InputError(f"{what} has a coordinate of {max(widest, highest):g}, which is not degrees.")


def equal_area_around(lon: np.ndarray, lat: np.ndarray) -> str:
    """Return, as WKT, Lambert's azimuthal equal-area projection centred on these points.

    PROJ computes it on the WGS 84 ellipsoid, in km. On a sphere of radius R, a point at the angle c
    from the centre keeps its bearing and lands at the distance 2R·sin(c/2). Lengths then shrink by
    cos(c/2) along the radius and grow by 1/cos(c/2) across it, so areas are true. The centre is the
    middle of the points' ranges of longitude and latitude, rounded to 0.1°.
    """
    # Longitudes count from the points' mean direction, so that a map may span the 180th meridian.
    mean = np.angle(np.exp(1j * np.radians(lon)).sum(), deg=True)
    east = (lon - mean + 180) % 360 - 180
    middle = (mean + (east.min() + east.max()) / 2 + 180) % 360 - 180
    centre = f"+lon_0={middle:.1f} +lat_0={(np.min(lat) + np.max(lat)) / 2:.1f}"
    return parse_crs(f"+proj=laea {centre} +datum=WGS84 +units=km").to_wkt()
