"""The totals of a run over time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..files import PathLike, write_csv
from ..model import Groups, Model

_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Curves:
    """Each compartment's total at each of `times`, as `curves["I"]`. It never changes.

    `Session.curves` and `Session.ghosts` give these. Groups are added up, unless the name chooses
    some, as `curves["I[child]"]` does.

    Attributes:
        run: The number of the run in its session, from 1.
        compartments: The names that have a curve.
    """

    run: int
    compartments: tuple[str, ...]
    _rows: np.ndarray  # the time, then the totals of each compartment in each group
    _groups: Groups = field(default_factory=Groups)

    @property
    def times(self) -> np.ndarray:
        """The times. One at which an edit moved people appears twice, for before and after."""
        return self._rows[:, 0]

    def __getitem__(self, name: str) -> np.ndarray:
        name, _, labels = name.partition("[")
        totals = dict(zip(self.compartments, by_group(self), strict=True))[name]
        return totals[self._groups.select(labels.removesuffix("]") or {}).ravel()].sum(axis=0)


def by_group(curves: Curves) -> np.ndarray:
    """Return the totals as [compartment, group, time]."""
    return curves._rows.T[1:].reshape(len(curves.compartments), curves._groups.count, -1)


def added_up(curves: Curves, chosen: np.ndarray) -> Curves:
    """Return curves without groups, which are the sums of the chosen ones."""
    totals = by_group(curves)[:, chosen.ravel()].sum(axis=1)
    return Curves(curves.run, curves.compartments, np.vstack([curves.times, totals]).T)


def start_curves(run: int, model: Model, totals: np.ndarray) -> Curves:
    """Return curves with one row, at time 0."""
    return Curves(run, model.compartments, np.array([[0.0, *totals]]), model.groups)


def extended(curves: Curves, t: float, totals: np.ndarray) -> Curves:
    """Return the curves with one more row. A very long run loses every other one."""
    rows, row = curves._rows, np.array([t, *totals])
    if np.array_equal(rows[-1], row):
        return curves
    if t == 0 or (len(rows) > 1 and rows[-2, 0] == t):
        rows = rows[:-1]
    elif len(rows) >= _MOST_ROWS:
        rows = rows[::2]
    return replace(curves, _rows=np.vstack([rows, row]))


def export_curves(path: PathLike, runs: Iterable[Curves], *, force: bool) -> None:
    """Write one row for each run and time. With groups, a column for each follows the sums."""
    runs = list(runs)
    names, groups = runs[0].compartments, runs[0]._groups
    apart = [label for name in names for label in groups.labels(name)] if groups else []

    def rows(curves: Curves) -> list[list[float]]:
        sums = added_up(curves, np.ones(groups.shape, bool))._rows
        table = np.hstack([sums, curves._rows[:, 1 : 1 + len(apart)]])
        return [[curves.run, *row] for row in table.tolist()]

    lines = (row for curves in runs for row in rows(curves))
    write_csv(path, ["run", "time", *names, *apart], lines, force=force)
