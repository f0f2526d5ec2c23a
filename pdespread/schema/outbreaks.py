"""Outbreaks: a number of people who change compartment, or arrive, at a point."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, naming
from ..model import Across, matrix_across
from . import checks
from .by_group import read_chosen
from .checks import Table
from .domain import Domain
from .reader import Reader
from .region import Region

if TYPE_CHECKING:
    from ..geo import Subgrid

KEYS = ("x", "y", "lon", "lat", "people", "move", "radius", "groups")
_IN_GROUPS = re.compile(r"(\w+)\s*\[(.+)\]")


@dataclass(frozen=True, eq=False)
class Outbreak:
    """Moves exactly `people`, from each of `cells` in proportion to those who are there.

    On a fine map, `pixels` are those of the point or within the radius. With a radius, `region`
    says what share of each cell they are. If it names `groups`, it draws only on those. People
    keep their group, unless the matrix `regrouping`, as [to, from], leads them to another.
    """

    key: str
    time: float
    cells: np.ndarray
    people: float
    source: str | None
    target: str
    region: Region | None = None
    pixels: np.ndarray | None = None
    groups: np.ndarray | None = None
    regrouping: np.ndarray | None = None

    def counted_in(self, homes: np.ndarray, subgrid: Subgrid) -> Outbreak:
        """Return the outbreak with each of its pixels in the given cell, or left out for −1."""
        assert self.pixels is not None
        if self.region is None:
            return replace(self, cells=homes)
        cells, index = np.unique(homes[homes >= 0], return_inverse=True)
        pixels, fine = self.pixels[homes >= 0], subgrid.fine
        people, areas = (
            np.bincount(index, part.flat[pixels]) / np.where(whole > 0, whole, 1).flat[cells]
            for part, whole in ((fine.population, subgrid.population), (fine.land, subgrid.land))
        )
        shares = (np.minimum(each / subgrid.split**2, 1) for each in (people, areas))
        return replace(self, cells=cells, region=Region(self.region.shape, cells, *shares))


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
    (source, leaving), (target, entering) = map(_with_labels, (source, target))
    chosen, regrouping = _groups(
        spec, key, *((leaving, entering) if source else (entering, "")), reader
    )
    for name in filter(None, (source, target)):
        checks.choice(name, f"{key}.move", reader.model.compartments, "compartment")
    radius = reader.number(spec.get("radius", 0), f"{key}.radius", least=0)
    cells, region, pixels = _round(_point(spec, key, reader), radius, reader.domain, reader.extent)
    if reader.extent is not None and not reader.extent.flat[cells].any():
        raise InputError(f"{key}: that point is outside the mask, at sea or in a wall. Move it.")
    people = reader.number(spec["people"], f"{key}.people", least=0)
    return Outbreak(
        key, time, cells, people, source or None, target, region, pixels, chosen, regrouping
    )


def _with_labels(side: str) -> tuple[str, str]:
    found = _IN_GROUPS.fullmatch(side)
    return (found[1], found[2]) if found else (side, "")


def _groups(
    spec: Table, key: str, labels: str, destination: str, reader: Reader
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return an outbreak's `groups` and `regrouping`, given the texts in its arrow's brackets."""
    groups, chosen = reader.model.groups, read_chosen(spec, key, reader)
    if not labels and not destination:
        return chosen, None
    with naming(f"{key}.move"):
        named = groups.select(labels or {})
        matrix = matrix_across(groups, Across("move", destination)) if destination else None
    if matrix is not None:
        named &= matrix.any(axis=0).reshape(groups.shape)
    if not (chosen := named if chosen is None else named & chosen).any():
        raise InputError(f"{key}.move: no group fits all the labels that the outbreak names.")
    return chosen, matrix


def seeded_shares(point: Any, radius: float, domain: Domain, is_open: np.ndarray) -> np.ndarray:
    """Return the share of each cell's people on whom an outbreak at a point draws."""
    cells, region, _ = _round(point, radius, domain, is_open)
    return (region or Region(domain.grid.shape, cells, np.ones(cells.size))).dense() * is_open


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


def _round(
    point: Any, radius: float, domain: Domain, is_open: Any
) -> tuple[np.ndarray, Region | None, np.ndarray | None]:
    """Return the `cells`, the `region` and the `pixels` of an outbreak."""
    subgrid = domain.subgrid
    pixel = subgrid.pixel_near(point) if subgrid else None
    if subgrid is None or pixel is None or not is_open.flat[subgrid.home.flat[pixel]]:
        return _cells_near(point, radius, domain), None, None
    if radius == 0:
        return subgrid.home.flat[[pixel]], None, np.array([pixel])
    fine = subgrid.fine
    near = _cells_near(point, radius, Domain(fine.grid, fine, {}))
    near = np.union1d(near[fine.mask.flat[near]], pixel)
    region = Region.from_pixels(subgrid, Region(fine.grid.shape, near, np.ones(len(near))))
    return region.cells, region, near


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
