"""The kernel of a table of trips: gather by region, multiply by the table, and spread."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from .blocks import Passes, Weights
from .districts import Districts
from .trip_table import Trips, check_trips


@dataclass(frozen=True, eq=False)
class Timetable:
    """The trips that hold from each of some increasing times on. The first also hold before."""

    districts: Districts
    times: np.ndarray
    tables: list[Trips]

    def __post_init__(self) -> None:
        for time, trips in zip(self.times, self.tables, strict=True):
            when = f" at time {time:g}" if len(self.times) > 1 else ""
            check_trips(trips, self.districts.names, self.districts.residents, when)


@dataclass(frozen=True)
class Travel:
    """One row of a timetable, with the factors in force. The key None is for all trips."""

    timetable: Timetable
    row: int = 0
    factors: tuple[tuple[Hashable, float], ...] = ()

    @classmethod
    def of(cls, districts: Districts, times: np.ndarray, tables: list[Trips]) -> Travel:
        """Check a timetable, and return its travel at time 0."""
        return cls(Timetable(districts, times, tables)).at(0.0, ())

    def at(self, t: float, factors: Iterable[tuple[Hashable, float]]) -> Travel:
        """Return the travel at a time, with a factor for each zone's key."""
        row = max(int(np.searchsorted(self.timetable.times, t, side="right")) - 1, 0)
        return Travel(self.timetable, row, tuple(each for each in factors if each[1] != 1))

    def scaled(self, scale: Any, name: str) -> Travel:
        """Return the travel under an entry of `scales`: a number, None, or another travel."""
        if isinstance(scale, Travel):
            return scale
        if scale is not None and not (
            isinstance(scale, numbers.Real) and 0 <= float(scale) < math.inf
        ):
            raise InputError(
                f"The scale of the flows '{name}' must be one number that is not negative. "
                "To scale the travel of some places, use a scenario's zones."
            )
        zoned = tuple(each for each in self.factors if each[0] is not None)
        return replace(self, factors=zoned if scale is None else (*zoned, (None, float(scale))))

    def operator(self, mask: np.ndarray | None, name: str) -> Visits:
        """Return the operator on the open cells."""
        return Visits(self, mask, name)


class Visits:
    """The matrix W = diag(stay) + S·A·Sᵀ·diag(n), which is never formed.

    S[i, d] is the share of cell i in the district d, and n counts each cell's people. For a
    district d of the region a and e of b, A[d, e] = f·people(a, b)/(residents(a)·residents(b)),
    where f is the product of the factors of the zones that hold d or e. `stay` makes each row of W
    add up to 1, so a trip that a zone or a closed cell prevents is spent at home.
    """

    def __init__(self, travel: Travel, mask: np.ndarray | None, name: str) -> None:
        homes = self._homes = travel.timetable.districts
        self._mask, self._table = mask, _between_districts(travel)
        is_open = np.ones(homes.people.size) if mask is None else 1.0 * mask.ravel()
        away = self._table @ homes.total(homes.people.ravel() * is_open)
        for district in np.flatnonzero(away > 1 + 1e-9)[:1]:
            raise InputError(
                f"With its factors, '{name}' sends {away[district]:.1%} of the residents of "
                f"'{homes.names[homes.regions[district]]}' away, which is more than there are. "
                "Lower the factor."
            )
        shares = homes.shares * is_open[homes.cells]
        stay = is_open - np.bincount(homes.cells, shares * away[homes.owners], is_open.size)
        self._stay = homes.packing.of_cells(np.maximum(stay, 0.0))  # which only rounding needs
        self._shares = homes.packing.of_pieces(shares)
        self._people = homes.packing.of_pieces(shares * homes.people.ravel()[homes.cells])

    @cached_property
    def _forward(self) -> Weights:
        """The weights of `conv`."""
        return Weights(self._people, self._shares, self._stay, *_entries(self._table))

    @cached_property
    def _backward(self) -> Weights:
        """The weights of `convT`."""
        return Weights(self._shares, self._people, self._stay, *_entries(self._table.T.tocsr()))

    def passes(self, fields: int, *, is_transposed: bool) -> Passes:
        """Return the compiled passes of `conv` or `convT`, for a stack of fields."""
        weights = self._backward if is_transposed else self._forward
        return Passes(self._homes.packing, weights, fields)

    def apply(self, values: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return `conv` of an array of the grid's shape, or of each in a stack of them."""
        return self._product(values, is_transposed=False)

    def apply_transposed(self, values: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return `convT` of an array of the grid's shape, or of each in a stack of them."""
        return self._product(values, is_transposed=True)

    def _product(self, values: np.ndarray, *, is_transposed: bool) -> np.ndarray:
        packing, shape = self._homes.packing, self._homes.people.shape
        stack = np.broadcast_shapes(np.shape(values), shape)[: -len(shape)]
        memory = np.zeros((*stack, *shape[:-1], packing.width))
        cells, fields = memory[..., : packing.columns], math.prod(stack)
        # Not a product: values outside may be NaN, such as 0/0 where nobody lives.
        np.copyto(cells, values, where=True if self._mask is None else self._mask)
        lines = memory.reshape(fields, packing.rows, -1)
        self.passes(fields, is_transposed=is_transposed).convolve(lines)
        return np.ascontiguousarray(cells)


def _entries(table: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return table.indptr.astype(np.uint32), table.indices.astype(np.uint32), table.data


def _between_districts(travel: Travel) -> Any:
    import scipy.sparse

    homes, trips = travel.timetable.districts, travel.timetable.tables[travel.row]
    count, residents = len(homes.regions), homes.residents
    weights = trips.people / residents[trips.origins] / residents[trips.destinations]
    regions = scipy.sparse.csr_array((weights, trips[:2]), shape=(len(residents),) * 2)
    table = scipy.sparse.csr_array(regions[homes.regions][:, homes.regions])
    origins = np.repeat(np.arange(count), np.diff(table.indptr))
    for key, factor in travel.factors:
        inside = np.ones(count, bool) if key is None else homes.zoned[key]
        table.data[inside[origins] | inside[table.indices]] *= factor
    return table
