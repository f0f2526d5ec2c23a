"""Parts of the grid, as a scenario's `where` describes them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ..compiler import evaluate
from ..errors import InputError, naming
from ..model import parse_condition
from . import checks
from .document import is_file_name
from .reader import Reader, names_in, needs
from .region import Region, check_open

_AREAS = {"circle", "box", "polygon", "file"}
_RUN_OF_CELLS = re.compile(r"\s*([0-9]{1,12})\s*(?:-\s*([0-9]{1,12})\s*)?")


def encode_cells(selected: np.ndarray) -> str:
    """Return the text for `where = { cells = ... }` that picks the true cells of an array."""
    steps = np.diff(np.asarray(selected, dtype=bool).ravel().astype(np.int8), prepend=0, append=0)
    runs = zip(np.flatnonzero(steps == 1), np.flatnonzero(steps == -1) - 1, strict=True)
    return ",".join(f"{first}-{last}" if last > first else f"{first}" for first, last in runs)


def read_region(where: Any, key: str, reader: Reader) -> Region:
    """Return the cells that `where` describes. Matching none is an error."""
    region = _region(where, key, reader)
    if not region.cells.size:
        raise InputError(
            f"{key}: {checks.shown(where)} matches no cell of the grid, where "
            f"{reader.domain.describe()}. Check its position, or use smaller cells."
        )
    return region


def read_open_region(where: Any, key: str, reader: Reader) -> Region:
    """Return the cells that `where` describes, of which some must be inside the domain."""
    region = read_region(where, key, reader)
    check_open(region, key, reader.extent)
    return region


def _region(where: Any, key: str, reader: Reader) -> Region:
    shape = reader.domain.grid.shape
    if is_file_name(where):
        where = {"file": where}
    if isinstance(where, np.ndarray):
        weights = reader.array(where, key)
        if not ((weights >= 0) & (weights <= 1)).all():
            raise InputError(f"{key}: the shares of cells must lie between 0 and 1.")
        return Region.from_weights(weights)
    if isinstance(where, list) and where:
        if isinstance(where[0], list | bool | int | float):
            if len(where) != shape[0]:
                raise InputError(
                    f"{key}: a list of numbers is a share for each cell. For a shape, name it, as "
                    f"in {{ box = ... }} or {{ polygon = ... }}."
                )
            return _region(reader.array(where, key), key, reader)
        parts = [read_region(part, f"{key}.{i}", reader) for i, part in enumerate(where)]
        return _union(_counted_once(where, parts, key, reader), reader)
    if isinstance(where, str):
        return _from_text(where, key, reader)
    if not isinstance(where, dict):
        raise InputError(
            f'{key}: expected a condition such as "x < 1", a shape or a file, '
            f"not {checks.shown(where)}."
        )
    if "region" in where:
        name = checks.table(where, key, ["region"])["region"]
        return reader.regions[checks.choice(name, f"{key}.region", reader.regions, "region")]
    if "cells" in where:
        chosen = reader.on_grid("cells", where, lambda: _decode_cells(where, key, shape))
        if "within" not in where:
            return chosen
        whole = read_region(where["within"], f"{key}.within", reader)
        return whole.in_cells(chosen.cells, reader.domain.subgrid)

    def from_place() -> Region:
        from .. import geo

        domain = reader.domain
        place, base = domain.place, reader.sources.base
        with naming(key):
            if place and place.subgrid and (fine := geo.pixel_weights(where, place, base)):
                region = Region.from_pixels(place.subgrid, *map(Region.from_weights, fine))
                return replace(region, is_line="line" in where and not where.get("invert"))
            return Region.from_weights(geo.region_weights(where, domain.grid, place, base))

    return reader.on_grid("region", where, from_place)


def _counted_once(where: list[Any], parts: list[Region], key: str, reader: Reader) -> list[Region]:
    """Join the areas of a list, whose shares of one cell would add where they overlap."""
    where = [{"file": entry} if is_file_name(entry) else entry for entry in where]
    kinds = [kind for entry in where if isinstance(entry, dict) for kind in entry.keys() & _AREAS]
    if len(kinds) < 2 or len(reader.domain.grid.shape) != 2:
        return parts
    from .. import geo

    place = reader.domain.place

    def on_earth() -> tuple[np.ndarray, Region] | None:
        assert place is not None
        if not (found := geo.joint_weights(where, place, reader.sources.base)):
            return None
        # Ferries and the sea have no people to go by.
        summed = np.minimum(sum(parts[i].on_pixels(place.subgrid).dense() for i in found[0]), 1)
        shares = np.where(place.subgrid.fine.land > 0, found[1], summed)
        return found[0], Region.from_pixels(place.subgrid, Region.from_weights(shares))

    if "file" in kinds and place and place.crs and place.subgrid:
        joint = reader.on_grid("union", where, on_earth)
        if joint is not None:
            return [joint[1], *(part for i, part in enumerate(parts) if i not in joint[0])]
    if (joined := geo.joined_where_they_overlap(where)) is where:
        return parts
    return [read_region(part, key, reader) for part in joined]


def _union(parts: list[Region], reader: Reader) -> Region:
    subgrid = reader.domain.subgrid
    if subgrid is None or not any(part.pixels for part in parts):
        return Region.from_weights(np.minimum(sum(part.dense() for part in parts), 1.0))

    def on_pixels() -> Region:
        shares = np.minimum(sum(part.on_pixels(subgrid).dense() for part in parts), 1.0)
        region = Region.from_pixels(subgrid, Region.from_weights(shares))
        return replace(region, is_line=all(part.is_line for part in parts))

    return subgrid.kept(tuple(part.digest for part in parts), on_pixels)


def _from_text(where: str, key: str, reader: Reader) -> Region:
    shape = reader.domain.grid.shape
    if where == "everywhere":
        return reader.on_grid("region", where, lambda: Region.from_weights(np.ones(shape)))
    if where in reader.regions and where not in reader.declared:
        raise InputError(f'{key}: for an entry of [regions], write {{ region = "{where}" }}.')
    if where.isidentifier() and where not in {*reader.declared, *reader.model.compartments}:
        raise InputError(
            f"{key}: '{where}' is not a map. Give a condition such as \"x < 1\", a shape, "
            'a file, or "everywhere".'
        )
    with naming(key):
        condition = sympy.Piecewise((1, parse_condition(where)), (0, True))
    weights = reader.fixed_field(condition, key)
    given = {
        n: reader.values[n] for n in sorted(needs(names_in(condition), reader.values) - {*"xy"})
    }
    subgrid = reader.domain.subgrid
    if (
        subgrid is None
        or not np.ndim(weights)
        or not all(isinstance(v, float | sympy.Basic) for v in given.values())
    ):
        return Region.from_weights(np.broadcast_to(weights, shape))

    def on_pixels() -> Region:
        shares = np.asarray(evaluate(condition, subgrid.fine.grid, given, what=key))
        return Region.from_pixels(subgrid, Region.from_weights(shares))

    return subgrid.kept((where, *given.items()), on_pixels)


def _decode_cells(where: checks.Table, key: str, shape: tuple[int, ...]) -> Region:
    checks.table(where, key, ["cells", "of", "within"])
    if where.get("of", list(shape)) != list(shape):
        raise InputError(
            f"{key}: these cells were drawn on a grid of {where['of']} cells, and this one has "
            f"{list(shape)}. Restore the grid, or describe the region by a shape."
        )
    selected = np.zeros(shape, dtype=bool)
    for run in filter(str.strip, checks.text(where["cells"], f"{key}.cells").split(",")):
        found = _RUN_OF_CELLS.fullmatch(run)
        if not found or not int(found[1]) <= int(found[2] or found[1]) < selected.size:
            raise InputError(
                f"{key}.cells: {checks.shown(run)} is not a cell or a range such as 12-20, "
                f"between 0 and {selected.size - 1}."
            )
        selected.flat[int(found[1]) : int(found[2] or found[1]) + 1] = True
    return Region.from_weights(selected)


def read_named_regions(value: Any, reader: Reader) -> None:
    """Fill `reader.regions` from `[regions]`: one region a key, or all those of a file."""
    spec = checks.table(value, "regions")
    if "file" not in spec:
        for name, where in spec.items():
            reader.regions[name] = read_region(where, f"regions.{name}", reader)
        return

    def from_file() -> dict[str, Region]:
        from .. import geo

        domain = reader.domain
        with naming("regions"):
            named = geo.named_regions(spec, domain.grid, domain.place, reader.sources.base)
        if subgrid := domain.subgrid:
            fine = subgrid.home.shape
            return {
                n: Region.from_pixels(subgrid, Region(fine, *pair)) for n, pair in named.items()
            }
        return {name: Region.from_weights(weights) for name, weights in named.items()}

    reader.regions.update(reader.on_grid("regions", spec, from_file))
    # A sidecar can change the names alone. Stored digests of GeoJSON were made without them.
    if not str(spec["file"]).lower().endswith((".geojson", ".json")):
        names = "\0".join(reader.regions).encode()
        reader.on_grid("names", spec, lambda: np.frombuffer(names, np.uint8))
