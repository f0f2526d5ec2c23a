"""The kernel of a table of trips: gather by region, multiply by the table, and scatter."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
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
        if scale is not None and not (isinstance(scale, numbers.Real) and 0 <= scale < math.inf):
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

    Attributes:
        table: A, as a sparse matrix.
        stay: The share of each cell's residents who do not travel, and 0 in closed cells.
    """

    steady = True

    def __init__(self, travel: Travel, mask: np.ndarray | None, name: str) -> None:
        import scipy.sparse

        homes = self.districts = travel.timetable.districts
        self._shape, self.mask = homes.people.shape, mask
        self.table = _between_districts(travel)
        is_open = np.ones(homes.people.size) if mask is None else 1.0 * mask.ravel()
        self._people = homes.people.ravel() * is_open
        away = self.table @ homes.total(self._people)
        for district in np.flatnonzero(away > 1 + 1e-9)[:1]:
            raise InputError(
                f"With its factors, '{name}' sends {away[district]:.1%} of the residents of "
                f"'{homes.names[homes.regions[district]]}' away, which is more than there are. "
                "Lower the factor."
            )
        self._shares = scipy.sparse.csr_array(
            (homes.shares * is_open[homes.cells], (homes.cells, homes.owners)),
            shape=(is_open.size, len(away)),
        )
        self.stay = np.maximum(is_open - self._shares @ away, 0.0)  # which only rounding needs

    def apply(self, values: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return `conv` of an array of the grid's shape, or of each in a stack of them."""
        cells = self._columns(values)
        met = self._shares @ (self.table @ (self._shares.T @ (self._people[:, None] * cells)))
        return (self.stay[:, None] * cells + met).T.reshape(np.shape(values))

    def apply_transposed(self, values: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return `convT` of an array of the grid's shape, or of each in a stack of them."""
        cells = self._columns(values)
        brought = self._people[:, None] * (self._shares @ (self.table.T @ (self._shares.T @ cells)))
        return (self.stay[:, None] * cells + brought).T.reshape(np.shape(values))

    def _columns(self, values: np.ndarray) -> np.ndarray:
        # Not a product: values outside may be NaN, such as 0/0 where nobody lives.
        inside = values if self.mask is None else np.where(self.mask, values, 0.0)
        return np.reshape(inside, (-1, self.stay.size)).T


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
