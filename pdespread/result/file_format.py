"""The result file: its variables and attributes, and the order of a record."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..plotting import Area
from .frames import Frame, Header
from .netcdf import LIBRARY

FORMAT = 2  # the newest. Only a run with groups needs it, and all others are written as 1.

_LABELLED = ("compartment", "transition", "region", "zone", "checkpoint")
_RESERVED = (
    *("time", "date", "x", "y", "crs", "area", "zone_on", *_LABELLED),
    *("total", "cumulative", "region_total", "region_cumulative"),
    *(f"{name}_bytes" for name in _LABELLED),
    *(f"{kind}_{x}" for kind in ("region", "zone") for x in ("size", "part", "cell", "share")),
)
_ROOM_TO_GROW = 128  # bytes after the scenario, for a resumed run's new end time

# A name, dimensions, values or a type, and attributes.
_Variable = tuple[str, tuple[str, ...], Any, dict[str, Any]]


def _field_names(header: Header) -> list[str]:
    """Return the variable of each field: the compartment's own name wherever that is possible."""
    wanted = [*header.scene.compartments]
    wanted += [f"cumulative {label.replace('->', ' to ')}" for label in header.transitions]
    names: list[str] = []
    for text in wanted:
        name = "_".join(re.findall(r"\w+", unicodedata.normalize("NFC", text)))[:60]
        while name in _RESERVED or name in names:
            name += "_"
        names.append(name)
    return names


def group_dimensions(header: Header) -> dict[str, str]:
    """Return the dimension of each axis of groups: the axis's own name, unless that is taken."""
    taken, names = {*_RESERVED, *_field_names(header)}, {}
    for axis in header.scene.groups.axes:
        name = unicodedata.normalize("NFC", axis)[:60]
        while taken & {name, f"{name}_bytes"}:
            name += "_"
        taken |= {name, f"{name}_bytes"}
        names[axis] = name
    return names


def turned(header: Header, field: np.ndarray) -> np.ndarray:
    """Turn a field [*groups, x, y] into the file's order [*groups, y, x], or back."""
    return field.swapaxes(-1, -header.scene.grid.dim)


def record_variables(header: Header) -> tuple[str, ...]:
    """Return the variables of a record, in the order of `record_parts`."""
    return tuple(name for name, *_ in _record_variables(header))


def record_parts(header: Header, frame: Frame) -> Iterator[np.ndarray]:
    """Yield a frame as the file holds it, one field at a time to spare memory."""
    yield np.array([frame.time, *([frame.time] if header.start_date else []), frame.area], ">f8")
    for field in frame.fields:
        yield np.ascontiguousarray(turned(header, field), ">f8")
    count = len(header.scene.compartments)
    for dimensions in _sums(header).values():
        rows = slice(1, None) if "region" in dimensions else 0
        columns = slice(count) if "compartment" in dimensions else slice(count, None)
        yield np.ascontiguousarray(frame.totals[rows, columns], ">f8")
    yield np.frombuffer(frame.zones_on.tobytes().ljust(header.zone_bytes, b"\0"), np.uint8)
    yield np.frombuffer(frame.checkpoint.ljust(header.checkpoint_size, b"\0"), np.uint8)


def empty_file(header: Header, run_id: str) -> bytes:
    """Return the bytes of a result file with no frames."""
    import netCDF4

    with LIBRARY:
        dataset = netCDF4.Dataset("result", "w", memory=1, format="NETCDF3_64BIT_OFFSET")
        dataset.setncatts(_global_attributes(header, run_id))
        _add_variables(dataset, header)
        return bytes(dataset.close())


def _add_variables(dataset: Any, header: Header) -> None:
    dataset.createDimension("time", None)
    dataset.createDimension("checkpoint_bytes", header.checkpoint_size)

    def define(variables: list[_Variable]) -> None:
        for name, dimensions, value, attributes in variables:
            for dimension, size in zip(dimensions, value.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dataset.createVariable(name, value.dtype, dimensions).setncatts(attributes)

    # Readers list variables in this order, so the fields come before the lists of cells.
    coordinates, shape = list(_coordinates(header)), header.scene.grid.shape
    areas = [*_ragged("region", header.regions, shape), *_ragged("zone", header.zones, shape)]
    define(coordinates)
    for name, dimensions, kind, attributes in _record_variables(header):
        fill = np.nan if "x" in dimensions else None
        variable = dataset.createVariable(name, kind, ("time", *dimensions), fill_value=fill)
        is_dated = header.start_date and name not in ("time", "date")
        variable.setncatts(attributes | ({"coordinates": "date"} if is_dated else {}))
    define(areas)
    # Values are written after all definitions, since each definition moves the data.
    dataset.set_auto_chartostring(False)
    for name, _, value, _ in coordinates + areas:
        dataset[name][...] = value


def _coordinates(header: Header) -> Iterator[_Variable]:
    """Yield the axes, the projection and the labels, each with its values."""
    scene, grid = header.scene, header.scene.grid
    for axis, centres in zip("xy", grid.axes_coords, strict=False):
        attributes = {"long_name": f"{axis} of the cell's centre"}
        if scene.crs:  # Without a projection, CF readers take the axis X for longitude.
            attributes["axis"] = axis.upper()
            attributes |= {"units": "km", "standard_name": f"projection_{axis}_coordinate"}
        yield axis, (axis,), np.array(centres, float), attributes
    if scene.crs:
        yield "crs", (), np.array(0, "i4"), _grid_mapping(scene.crs)
    labels = {
        "compartment": scene.compartments,
        "transition": header.transitions,
        "region": header.region_names,
        "zone": [zone.name for zone in header.zones],
    }
    axes = {name: axis for axis, name in group_dimensions(header).items()}
    labels |= {name: scene.groups.axes[axis] for name, axis in axes.items()}
    for name, texts in labels.items():
        if texts:
            letters = np.array([text.encode() for text in texts]).view("S1").reshape(len(texts), -1)
            about = {"long_name": f"groups by {axes[name]}"} if name in axes else {}
            yield name, (name, f"{name}_bytes"), letters, {"_Encoding": "utf-8", **about}


def _ragged(kind: str, areas: Sequence[Area], shape: tuple[int, ...]) -> Iterator[_Variable]:
    """List the cells of one area after another: a map of each is too much for thousands."""
    if not areas:
        return
    part, sizes = f"{kind}_part", np.array([len(area.cells) for area in areas], "i4")
    place = np.unravel_index(np.concatenate([area.cells for area in areas]), shape)
    cells = np.ravel_multi_index(place, shape, order="F").astype("i4")
    shares = np.concatenate([area.weights for area in areas], dtype=float)
    if not len(cells):  # A dimension cannot be empty.
        cells, shares = np.zeros(1, "i4"), np.zeros(1)
    count = {"long_name": f"number of cells in each {kind}", "sample_dimension": part}
    yield f"{kind}_size", (kind,), sizes, count
    yield f"{kind}_cell", (part,), cells, {"long_name": "index of the cell in a flattened field"}
    yield f"{kind}_share", (part,), shares, {"long_name": f"share of the cell in the {kind}"}


def _record_variables(header: Header) -> Iterator[_Variable]:
    """Yield the variables of a record, each with its type and its dimensions after time."""
    scene, start = header.scene, header.start_date
    calendar = {"standard_name": "time", "calendar": "proleptic_gregorian"}
    origin = start.isoformat(" ") if start else "0001-01-01 00:00:00"
    # CF demands a unit and an origin. Its grammar, that of UDUNITS, ignores the case of "since".
    # xarray does not, and so leaves the model's time a number, as users select by it.
    attributes = {"axis": "T", "units": f"days SINCE {origin}", **calendar}
    if start:
        yield "time", (), "f8", attributes | {"long_name": f"days since {origin}"}
        yield "date", (), "f8", {"units": f"days since {origin}", **calendar}
    else:
        nominal = "In the model's own unit. The unit and the origin given here are nominal."
        yield "time", (), "f8", attributes | {"long_name": "time", "comment": nominal}
    units = {"units": "km2"} if scene.crs else {}
    yield "area", (), "f8", {"long_name": "size of the domain", **units}
    groups = tuple(group_dimensions(header).values())
    meanings = [("compartment", name) for name in scene.compartments]
    meanings += [("transition", label) for label in header.transitions]
    for name, (kind, label) in zip(_field_names(header), meanings, strict=True):
        attributes = {kind: label, "long_name": label}
        if kind == "transition":
            attributes["long_name"] = f"{label} since the start"
        if scene.crs:
            attributes["grid_mapping"] = "crs"
            ends = {end.strip() for end in label.split("->")}
            if scene.has_population and ends.isdisjoint(scene.auxiliary):
                attributes["units"] = "km-2"
        yield name, (*groups, *("y", "x")[-scene.grid.dim :]), "f8", attributes
    for name, dimensions in _sums(header).items():
        what = "compartment" if "compartment" in dimensions else "transition since the start"
        where = "region" if "region" in dimensions else "domain"
        attributes = {"long_name": f"integral of each {what} over the {where}"}
        yield name, (*dimensions, *groups), "f8", attributes
    if header.zones:
        yield "zone_on", ("zone",), "i1", {"long_name": "1 while the zone is in force"}
    yield "checkpoint", ("checkpoint_bytes",), "S1", {"long_name": "JSON for resuming"}


def _global_attributes(header: Header, run_id: str) -> dict[str, Any]:
    scene, grid = header.scene, header.scene.grid
    return {
        "Conventions": "CF-1.8",
        "title": scene.title or f"A run of a model of {', '.join(scene.compartments)}",
        "model": scene.title,
        "source": f"pdespread {header.versions.get('pdespread', 'of an unknown version')}",
        "history": header.history,
        "pdespread_format": np.int32(FORMAT if scene.groups else 1),
        "versions": json.dumps(dict(header.versions)),
        "run_id": run_id,
        "scenario": header.scenario + " " * _ROOM_TO_GROW,
        **({"start_date": header.start_date.isoformat()} if header.start_date else {}),
        "inputs": header.inputs,
        "infected": json.dumps(scene.infected),
        "auxiliary": json.dumps(scene.auxiliary),
        "grid_bounds": json.dumps([[float(end) for end in ends] for ends in grid.axes_bounds]),
        "grid_periodic": json.dumps([bool(periodic) for periodic in grid.periodic]),
        **({"group_axes": json.dumps(group_dimensions(header))} if scene.groups else {}),
    }


def _sums(header: Header) -> dict[str, tuple[str, ...]]:
    """Return the dimensions, after time, of each variable of integrals."""
    sums: dict[str, tuple[str, ...]] = {"total": ("compartment",)}
    if header.transitions:
        sums["cumulative"] = ("transition",)
    if header.regions:
        sums |= {f"region_{name}": ("region", *dimensions) for name, dimensions in sums.items()}
    return sums


def _grid_mapping(crs: str) -> dict[str, Any]:
    """Return the CF attributes of a projection. Its WKT alone describes it fully."""
    try:
        import pyproj
    except ImportError:
        return {"crs_wkt": crs}
    return {**pyproj.CRS(crs).to_cf(), "crs_wkt": crs}
