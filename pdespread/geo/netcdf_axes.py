"""Find where a NetCDF variable lies and when, by the CF conventions or else by usual names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from .projection import LONLAT, in_degrees, parse_crs

_NAMES = {
    "X": r"x|xc|r?lon|long|longitude|grid_longitude|easting|projection_x_coordinate|degrees?_?e\w*",
    "Y": r"y|yc|r?lat|latitude|grid_latitude|northing|projection_y_coordinate|degrees?_?n\w*",
    "T": r"t|time|valid_time|dates?|days?|months?|dayofyear|\w+ since .*",
}
_DEGREES = r"lon|long|longitude|lat|latitude|degrees?_?[en]\w*"
_PLACING = r"(?:nav_|x)?(?:lon|long|longitude|lat|latitude)(?:_?2d|_rho)?|degrees?_?[en]\w*"
_METRES = {"m": 1.0, "km": 1000.0}
# Gaussian grids, and coordinates in single precision, are off by less than this share of a pixel.
_UNEVEN = 0.05
_MAPPINGS = ("crs", "spatial_ref")


def _fits(pattern: str, name: Any, variable: Any) -> bool:
    words = (name, variable.attrs.get("standard_name"), variable.attrs.get("units"))
    return any(re.fullmatch(pattern, str(word).lower()) for word in words)


def coordinate(dataset: Any, dimension: Any) -> Any:
    """Return the variable that labels a dimension: its namesake, or a lone longitude or such."""
    if dimension not in dataset.variables:
        for name, other in dataset.variables.items():
            if other.dims == (dimension,) and any(_fits(p, name, other) for p in _NAMES.values()):
                return dataset[name]
    return dataset[dimension]


def roles(dataset: Any, variable: Any) -> dict[str, Any]:
    """Return which dimensions of a variable are X, Y and T."""
    found: dict[str, Any] = {}
    for dimension in variable.dims:
        labels = coordinate(dataset, dimension)
        fitting = (role for role, names in _NAMES.items() if _fits(names, labels.name, labels))
        stated = str(labels.attrs.get("axis")).upper()
        if role := stated if stated in _NAMES else next(fitting, None):
            found.setdefault(role, dimension)
    return found


def is_curvilinear(dataset: Any, variable: Any) -> bool:
    """Say whether the file places a variable's pixels one by one, in degrees."""
    # A packed DataArray keeps only the names of such coordinates.
    packed = str(variable.attrs.get("pixel_coordinates", "")).lower().split()
    return any(re.fullmatch(_PLACING, name) for name in packed) or any(
        len({*other.dims} & {*variable.dims}) > 1 and _fits(_PLACING, name, other)
        for name, other in dataset.variables.items()
        if name != variable.name
    )


@dataclass(frozen=True)
class Axis:
    """Evenly spaced pixels: `order` lists the file's indices from the lowest coordinate up."""

    order: np.ndarray
    low: float
    step: float
    is_labelled: bool
    in_degrees: bool
    metres: float | None  # in one unit, if the file says


def read_axis(dataset: Any, dimension: Any, path: Path, *, wraps: bool = False) -> Axis:
    """Read the centres of pixels. With `wraps`, they may be longitudes in any turn of the Earth."""
    labels = coordinate(dataset, dimension)
    if labels.name not in dataset.variables:
        return Axis(np.arange(labels.size), 0, 1, False, False, None)
    centres = labels.values.astype(float) * labels.attrs.get("scale_factor", 1)
    centres += labels.attrs.get("add_offset", 0)
    if len(centres) < 2:
        raise InputError(f"{path} has one value of '{labels.name}', so its pixels have no size.")
    order = np.argsort(centres, kind="stable")
    centres, is_degrees = centres[order], _fits(_DEGREES, labels.name, labels)
    if wraps and is_degrees:
        gaps = np.diff(centres, append=centres[0] + 360)
        if abs(gaps[-1]) < _UNEVEN * np.median(gaps):  # Some files repeat the first meridian.
            centres, order = centres[:-1], order[:-1]
        elif gaps[first := gaps.argmax()] > 1.5 * gaps[-1] > 0:
            centres = np.concatenate([centres[first + 1 :] - 360, centres[: first + 1]])
            order = np.roll(order, -first - 1)
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    if not np.abs(centres - centres[0] - step * np.arange(len(centres))).max() < _UNEVEN * step:
        raise InputError(
            f"{path}: '{labels.name}' is not evenly spaced. Interpolate the file on to a regular "
            "grid first, as with xarray's interp."
        )
    unit = str(labels.attrs.get("units")).lower()
    metres = _METRES.get(re.sub(r"met(er|re)s?$", "m", unit).replace("kilo", "k"))
    return Axis(order, centres[0] - step / 2, step, True, is_degrees, metres)


def grid_mapping(dataset: Any, variable: Any, path: Path) -> str | None:
    """Return the coordinate system that a variable names, as WKT."""
    named = str(variable.attrs.get("grid_mapping", "")).split(":")[0].strip()
    name = next((name for name in (named, *_MAPPINGS) if name in dataset.variables), None)
    stated = variable.attrs.get("crs", dataset.attrs.get("crs"))
    if name is None and not isinstance(stated, str):
        return None
    pyproj = require("pyproj", "geo")
    try:
        system = pyproj.CRS.from_cf(dataset[name].attrs) if name else pyproj.CRS(stated)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        if name != named:
            return None
        raise InputError(
            f"{path}: the grid mapping '{name}' is not understood. Name the system yourself, as "
            "in { file = ..., crs = 'EPSG:32632' }."
        ) from None
    return LONLAT if system.equals("EPSG:4326", ignore_axis_order=True) else system.to_wkt()


def units_of_system(axis: Axis, crs: str | None) -> float:
    """Return what turns the file's coordinates, perhaps km, into those of its projection."""
    if crs is None or axis.metres is None or in_degrees(crs):
        return 1.0
    return axis.metres / parse_crs(crs).axis_info[0].unit_conversion_factor
