"""The `[grid]` table: a box with cells, or a real place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import limits
from ..errors import InputError, naming
from . import checks
from .checks import Table
from .sources import Sources

if TYPE_CHECKING:
    import pde

    from ..geo import Place, Subgrid

# Kept among the sources, so that variants and copies of a resumed scenario inherit it.
FIRST_RELEASE = "first release"
_BOX_KEYS = ("bounds", "cells", "periodic")
_FILE_KEYS = {"crs", "nodata", "units", "band", "total"}
# The state, the stages of the leanest solver, and the copies that leave it.
_COPIES_OF_STATE = 6


@dataclass(frozen=True)
class Domain:
    """A grid, and the real place that it covers, if any. `spec` is the table that made it."""

    grid: pde.CartesianGrid
    place: Place | None
    spec: Table

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return ("x", "y")[: len(self.grid.shape)]

    @property
    def subgrid(self) -> Subgrid | None:
        """The fine map under the cells, if there is one."""
        return None if self.place is None else self.place.subgrid

    @property
    def cell_volume(self) -> float:
        """The length or area of one cell."""
        return float(math.prod(self.grid.discretization))

    def describe(self) -> str:
        """Return the grid's extent, for messages."""
        spans = zip(self.axes, self.grid.axes_bounds, strict=True)
        return " and ".join(
            f"{axis} runs from {low:.6g} to {high:.6g}" for axis, (low, high) in spans
        )


def read_domain(value: Any, sources: Sources, compartments: int) -> Domain:
    """Check `[grid]` and build its grid. The mask waits for the maps, which it may use."""
    spec = {key: entry for key, entry in checks.table(value, "grid").items() if key != "mask"}
    box, real = [key for key in spec if key in _BOX_KEYS], [k for k in spec if k not in _BOX_KEYS]
    if real:
        from ..geo import GRID_KEYS

        for key in sorted(spec.keys() & _FILE_KEYS):
            raise InputError(
                f"grid.{key}: this key goes with the file, as in "
                f"population = {{ file = ..., {key} = ... }}."
            )
        checks.table(spec, "grid", [*_BOX_KEYS, *GRID_KEYS, "mask"])
    if box and real:
        raise InputError(
            f"grid: '{box[0]}' and '{real[0]}' do not go together. Give bounds and cells, "
            "or else population (or country) and cell_km."
        )
    is_current = not sources.get(FIRST_RELEASE, bool)
    domain = sources.get(
        ["grid", spec], lambda: _place(spec, sources, is_current) if real else _box(spec)
    )
    cells = math.prod(domain.grid.shape)
    with naming("grid"):
        limits.check_memory(
            8.0 * cells * compartments * _COPIES_OF_STATE, f"A run on {cells:,} cells"
        )
    return domain


def count_axes(value: Any) -> int:
    """Return the dimension of the grid that `[grid]` describes, without building it."""
    table = checks.table(value or {}, "grid")
    return len(_bounds(table["bounds"])) if "bounds" in table else 2


def _place(spec: Table, sources: Sources, is_current: bool) -> Domain:
    from .. import geo

    with naming("grid"):
        place = geo.load_place(spec, sources.base, subgrid=is_current, count_once=is_current)
    return Domain(place.grid, place, spec)


def _box(spec: Table) -> Domain:
    checks.table(spec, "grid", required=["bounds", "cells"])
    bounds = _bounds(spec["bounds"])
    cells = _per_axis(spec["cells"], "grid.cells", len(bounds))
    for count in cells:
        if checks.number(count, "grid.cells", least=1) != int(count):
            raise InputError(f"grid.cells: expected whole numbers, not {count}.")
    cells = [int(count) for count in cells]
    with naming("grid.cells"):
        limits.check_cells(math.prod(cells))
    periodic = _per_axis(spec.get("periodic", False), "grid.periodic", len(bounds))
    periodic = [checks.flag(entry, "grid.periodic") for entry in periodic]

    import pde

    return Domain(pde.CartesianGrid(bounds, cells, periodic=periodic), None, spec)


def _bounds(value: Any) -> list[list[float]]:
    if isinstance(value, list) and value and not isinstance(value[0], list):
        value = [value]
    pairs = isinstance(value, list) and all(isinstance(v, list) and len(v) == 2 for v in value)
    if not pairs or len(value) not in (1, 2):
        raise InputError(
            "grid.bounds: expected [[low, high]] in 1D or [[low, high], [low, high]] in 2D, "
            f"not {checks.shown(value)}."
        )
    bounds = [[checks.number(edge, "grid.bounds") for edge in pair] for pair in value]
    for low, high in bounds:
        if not 0 < high - low < math.inf:
            raise InputError(f"grid.bounds: [{low:g}, {high:g}] must go from low to high.")
    return bounds


def _per_axis(value: Any, key: str, axes: int) -> list[Any]:
    if not isinstance(value, list):
        return [value] * axes
    if len(value) != axes:
        raise InputError(
            f"{key}: give one entry for each of the {axes} in grid.bounds, not {value}."
        )
    return value
