"""The totals of a run over time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..files import PathLike, write_csv

_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Curves:
    """Each compartment's total at each of `times`, as `curves["I"]`. It never changes.

    `Session.curves` and `Session.ghosts` give these.

    Attributes:
        run: The number of the run in its session, from 1.
        compartments: The names that have a curve.
    """

    run: int
    compartments: tuple[str, ...]
    _rows: np.ndarray  # the time, then the totals

    @property
    def times(self) -> np.ndarray:
        """The times. One at which an edit moved people appears twice, for before and after."""
        return self._rows[:, 0]

    def __getitem__(self, name: str) -> np.ndarray:
        return dict(zip(self.compartments, self._rows.T[1:], strict=True))[name]


def start_curves(run: int, compartments: tuple[str, ...], totals: np.ndarray) -> Curves:
    """Return curves with one row, at time 0."""
    return Curves(run, compartments, np.array([[0.0, *totals]]))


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
    """Write one row for each run and time."""
    runs = list(runs)
    rows = ([curves.run, *row] for curves in runs for row in curves._rows.tolist())
    write_csv(path, ["run", "time", *runs[0].compartments], rows, force=force)
