"""Read a variable of a NetCDF file as a raster, or as one raster for each time."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..files import fold
from . import nodata
from .netcdf_axes import coordinate, grid_mapping, is_curvilinear, read_axis, roles, units_of_system
from .netcdf_times import Times, read_times
from .options import Options, is_real, number
from .projection import LONLAT
from .rasters import Raster, check_pixels, stated_crs, window
from .shapes import Shape


class Variable:
    """The chosen variable of an open file, with its axes. `times` is None if it is one map."""

    def __init__(self, dataset: Any, path: Path, options: Options) -> None:
        self._path, self._options = path, options
        whole = dataset[_chosen_name(dataset, path, options)]
        found = roles(dataset, whole)
        self._space = [found[role] for role in "YX" if role in found]
        if "X" not in found or ("Y" not in found and is_curvilinear(dataset, whole)):
            raise InputError(
                f"{path}: '{whole.name}' has the dimensions {', '.join(map(str, whole.dims))}. A "
                "map needs a regular grid along x and y, or along lon and lat. Rename its "
                "dimensions, or interpolate it on to such a grid."
            )
        self._data = whole.isel(_selection(dataset, whole, found, path, options))
        self.time = found.get("T") if found.get("T") in self._data.dims else None
        self.times: Times | None = self.time and read_times(dataset, self.time, path)

        x = read_axis(dataset, found["X"], path, wraps=True)
        y = read_axis(dataset, found["Y"], path) if "Y" in found else None
        # Rows run from north to south, as in every other raster.
        self._orders = [x.order] if y is None else [y.order[::-1], x.order]
        shape = (1 if y is None else len(y.order), len(x.order))
        words = (whole.name, *map(whole.attrs.get, ("long_name", "standard_name")))
        self._frame = Raster(
            np.broadcast_to(0.0, shape),
            path,
            scale=float(whole.attrs.get("scale_factor", 1)),
            offset=float(whole.attrs.get("add_offset", 0)),
            units=str(whole.attrs.get("units", "")),
            title=" ".join(str(word) for word in words if word),
        )
        axes = [x] if y is None else [x, y]
        is_labelled = all(axis.is_labelled for axis in axes)
        crs = stated_crs(options) if is_labelled else None
        is_own = options.get("lonlat") is False or bool(options.keys() & {"extent", "pixel_km"})
        if is_labelled and crs is None and y is not None and options.get("lonlat") is not False:
            crs = grid_mapping(dataset, whole, path) or (LONLAT if x.in_degrees else None)
        if crs is None and not (is_own or x.metres) and is_curvilinear(dataset, whole):
            raise InputError(
                f"{path}: '{whole.name}' gives a longitude and a latitude for each pixel, and no "
                "regular grid. Interpolate it on to a grid along lon and lat. If its x and y are "
                "the grid's own, write lonlat = false."
            )
        if not is_labelled:
            return
        ends = [axis.low + np.array([0, len(axis.order) * axis.step]) for axis in axes]
        if crs is None or y is None:
            km = (x.metres or 1000) / 1000
            self._frame = replace(self._frame, extent=np.array(ends), km_per_unit=km)
        else:
            transform = np.array([[x.step, 0, ends[0][0]], [0, -y.step, ends[1][1]]])
            transform *= units_of_system(x, crs)
            self._frame = replace(self._frame, transform=transform, crs=crs)

    def raster(self, moment: int = 0, part: Shape | None = None) -> Raster:
        """Read the map of one time. Only the pixels round `part` are read."""
        frame = self._frame
        low, high = window(frame, part if frame.crs else None)
        check_pixels(int(np.prod(high - low)), self._path)
        if np.any(high <= low):
            return frame.with_values(np.full((1, 1), np.nan))
        spans = list(map(slice, low, high))[: len(self._space)][::-1]
        wanted = [order[span] for order, span in zip(self._orders, spans, strict=True)]
        block = {d: slice(w.min(), w.max() + 1) for d, w in zip(self._space, wanted, strict=True)}
        data = self._data.variable.isel(block | ({self.time: moment} if self.time else {}))
        stored = data.load().transpose(*self._space).values[np.ix_(*(w - w.min() for w in wanted))]
        frame = frame.with_values(self._decoded(np.atleast_2d(stored)))
        if frame.transform is None:
            return frame
        corner = frame.position(*low)
        return replace(frame, transform=np.column_stack([frame.transform[:, :2], corner]))

    def _decoded(self, stored: np.ndarray) -> np.ndarray:
        """Apply the CF attributes. xarray would miss a valid range and the default fill value."""
        from netCDF4 import default_fillvals

        attributes, kind, frame = self._data.attrs, stored.dtype, self._frame
        is_unsigned = kind.kind == "i" and attributes.get("_Unsigned") == "true"

        def as_numbers(content: Any) -> np.ndarray:
            numbers = np.array(content, dtype=float, ndmin=1)
            return numbers % 256**kind.itemsize if is_unsigned else numbers

        values = as_numbers(stored)
        has_default = kind.itemsize > 1 and not is_unsigned
        unwritten: Any = default_fillvals[kind.str[1:]] if has_default else []
        marks = attributes.get("_FillValue", unwritten), attributes.get("missing_value", [])
        for mark in np.concatenate([as_numbers(each) for each in marks]):
            values[nodata.holds(values, mark, kind)] = np.nan
        if "nodata" in self._options:
            packing = kind, frame.scale, frame.offset, number(self._options, "nodata")
            values[nodata.in_scaled_band(values, *packing, self._path)] = np.nan
        unpacked = values * frame.scale + frame.offset
        for key, sign, index in (("valid_min", -1, 0), ("valid_max", 1, -1)):
            if (end := attributes.get(key, attributes.get("valid_range"))) is not None:
                # Against the conventions, some files give the range of the unpacked values.
                is_unpacked = kind.kind != "f" and np.asarray(end).dtype.kind == "f"
                judged = unpacked if is_unpacked else values
                unpacked[sign * judged > sign * as_numbers(end)[index]] = np.nan
        return unpacked


def _chosen_name(dataset: Any, path: Path, options: Options) -> str:
    labels = {
        word
        for variable in dataset.variables.values()
        for key in ("bounds", "climatology", "coordinates")
        for word in str(variable.attrs.get(key, "")).split()
    }
    labels |= {coordinate(dataset, dimension).name for dimension in dataset.dims}
    usable = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "iuf" and variable.ndim and variable.size and name not in labels
    }
    if "variable" in options:
        wanted = str(options["variable"])
        names = [wanted] if wanted in usable else [n for n in usable if fold(n) == fold(wanted)]
        if len(names) != 1:
            raise InputError(f"{path} has no map '{wanted}'.{suggest(wanted, usable)}")
        return names[0]
    ranks = {name: len(roles(dataset, each).keys() - {"T"}) for name, each in usable.items()}
    names = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if not names:
        raise InputError(f"{path} holds no map of numbers outside its groups, which are not read.")
    if len(names) > 1:
        raise InputError(
            f"{path} has the variables {', '.join(names[:20])}. "
            f"Choose one, as in {{ file = ..., variable = '{names[0]}' }}."
        )
    return names[0]


def _selection(
    dataset: Any, variable: Any, found: dict[str, Any], path: Path, options: Options
) -> dict[Any, int]:
    """Return the index that `select` gives along each dimension that is not a map's own."""
    select = options.get("select", {})
    if not isinstance(select, dict):
        raise InputError("'select' must be a table, such as { level = 850 }.")
    others = {str(d): d for d in variable.dims if d not in (found.get("X"), found.get("Y"))}
    for name in sorted(select.keys() - others.keys()):
        raise InputError(f"{path} has no dimension '{name}' to select.{suggest(name, others)}")
    indices: dict[Any, int] = {}
    for name, dimension in others.items():
        is_time = dimension == found.get("T")
        if name not in select and (is_time or variable.sizes[dimension] == 1):
            indices |= {dimension: 0} if variable.sizes[dimension] == 1 else {}
            continue
        labels = coordinate(dataset, dimension)
        known, wanted = labels.values.tolist(), select.get(name)
        if labels.ndim == 2:  # NetCDF 3 keeps a word as a row of letters.
            known = [b"".join(letters).decode(errors="replace") for letters in known]
        if is_time and " since " in str(labels.attrs.get("units")):
            stamps = read_times(dataset, dimension, path).stamps
            known = [
                f"{y:04}-{m:02}-{d:02}T{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}"
                for y, m, d, s in stamps
            ]
            fits = [label.startswith(str(wanted).replace(" ", "T")) for label in known]
            known = [label.removesuffix("T00:00:00") for label in known]
        elif is_real(wanted) and labels.dtype.kind in "iuf":
            fits = [math.isclose(label, select[name], rel_tol=1e-7) for label in known]
        else:
            fits = [label == wanted for label in known]
        if sum(fits) != 1:
            raise InputError(
                f"{path} has {len(known):,} values of '{name}', from {known[0]} to {known[-1]}"
                f"{f', and {sum(fits)} of them fit {wanted}' if name in select else ''}. "
                f"Choose one, as in {{ file = ..., select = {{ {name} = {known[0]!r} }} }}."
            )
        indices[dimension] = fits.index(True)
    return indices
