"""Outbreaks: a number of people who change compartment, or arrive, at a point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, naming
from . import checks
from .checks import Table
from .domain import Domain
from .reader import Reader
from .region import Region

if TYPE_CHECKING:
    from ..geo import Subgrid

KEYS = ("x", "y", "lon", "lat", "people", "move", "radius")


@dataclass(frozen=True, eq=False)
class Outbreak:
    """Moves exactly `people`, from each of `cells` in proportion to those who are there.

    On a fine map, `region` says what share of each cell is within the outbreak's radius.
    """

    key: str
    time: float
    cells: np.ndarray
    people: float
    source: str | None
    target: str
    region: Region | None = None


def read_outbreak(spec: Table, key: str, time: float, reader: Reader) -> Outbreak:
    """Read the keys of an outbreak other than its time."""
    checks.table(spec, key, required=["people", "move"])
    source, arrow, target = map(
        str.strip, checks.text(spec["move"], f"{key}.move").replace("→", "->").partition("->")
    )
    if not arrow or not target or source == target:
        raise InputError(
            f'{key}.move: expected "S -> I", or "-> I" for people who arrive, '
            f"not {checks.shown(spec['move'])}."
        )
    for name in filter(None, (source, target)):
        checks.choice(name, f"{key}.move", reader.model.compartments, "compartment")
    radius = reader.number(spec.get("radius", 0), f"{key}.radius", least=0)
    point, region = _point(spec, key, reader), None
    cells = _cells_near(point, radius, reader.domain)
    if subgrid := reader.domain.subgrid:
        cells, region = _on_fine_map(point, radius, subgrid, cells, reader.extent)
    if reader.extent is not None and not reader.extent.flat[cells].any():
        raise InputError(f"{key}: that point is outside the mask, at sea or in a wall. Move it.")
    people = reader.number(spec["people"], f"{key}.people", least=0)
    return Outbreak(key, time, cells, people, source or None, target, region)


def _point(spec: Table, key: str, reader: Reader) -> Any:
    domain = reader.domain
    given = tuple(name for name in ("x", "y", "lon", "lat") if name in spec)
    if domain.place is None and {"lon", "lat"} & set(given):
        raise InputError(
            f"{key}: lon and lat need a real map, from grid.population or grid.country. "
            f"On this grid, give {' and '.join(domain.axes)}."
        )
    if given not in (domain.axes, ("lon", "lat")):
        other = ", or lon and lat" if domain.place else ""
        raise InputError(f"{key}: give its position as {' and '.join(domain.axes)}{other}.")
    point: Table = {name: reader.number(spec[name], f"{key}.{name}") for name in given}
    if domain.place is not None:
        from .. import geo

        assert reader.extent is not None
        with naming(key):
            return geo.locate(point, reader.extent, domain.place)
    for (name, value), (low, high) in zip(point.items(), domain.grid.axes_bounds, strict=True):
        if not low <= value <= high:
            raise InputError(f"{key}.{name}: {value:g} is outside the grid: {domain.describe()}.")
    return list(point.values())


def _on_fine_map(
    point: Any, radius: float, subgrid: Subgrid, cells: np.ndarray, is_open: Any
) -> tuple[np.ndarray, Region | None]:
    """Return the cells that count the land at a point or round it, and their shares in a disc."""
    pixel, fine = subgrid.pixel_near(point), subgrid.fine
    if pixel is None or not is_open.flat[subgrid.home.flat[pixel]]:
        return cells, None
    if radius == 0:
        return subgrid.home.flat[[pixel]], None
    near = _cells_near(point, radius, Domain(fine.grid, fine, {}))
    near = np.union1d(near[fine.mask.flat[near]], pixel)
    region = Region.from_pixels(subgrid, Region(fine.grid.shape, near, np.ones(len(near))))
    return region.cells, region


def _cells_near(point: Any, radius: float, domain: Domain) -> np.ndarray:
    """Return the cell that holds the point, and those whose centres are within `radius` of it."""
    grid = domain.grid
    offsets, holder = [], []
    for axis, (low, high) in enumerate(grid.axes_bounds):
        offset = np.abs(grid.axes_coords[axis] - point[axis])
        offsets.append(np.minimum(offset, high - low - offset) if grid.periodic[axis] else offset)
        index = math.floor((point[axis] - low) / grid.discretization[axis] + 1e-9)
        holder.append(min(index, grid.shape[axis] - 1))
    distance = offsets[0] if len(offsets) == 1 else np.hypot.outer(*offsets)
    near = distance <= radius * (1 + 1e-12)
    near[tuple(holder)] = True
    return np.flatnonzero(near)
