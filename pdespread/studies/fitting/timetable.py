"""The table of observations, and the model time of each of its rows."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ...files import NumberReader, Row, Table, read_table

_NUMBERS = ("time", "t", "day", "days")
_DATES = ("date", "datetime")
_DAY = np.timedelta64(1, "D")


def as_table(data: Any, **options: Any) -> Table:
    """Read a CSV file, or take a data frame or a dict of columns as if it were one."""
    if isinstance(data, str | os.PathLike):
        return read_table(data, **options)
    if hasattr(data, "reset_index") and hasattr(data, "columns"):
        is_labelled = any(data.index.names) or data.index.dtype.kind == "M"
        data = dict((data.reset_index() if is_labelled else data).items())
    if not isinstance(data, Mapping) or not data or not all(map(np.iterable, data.values())):
        raise InputError("Give the data as a CSV file, a data frame or a dict of columns.")
    columns = [[_as_text(cell) for cell in column] for column in data.values()]
    if len({len(column) for column in columns}) > 1 or not columns[0]:
        lengths = ", ".join(f"{name} has {len(c)}" for name, c in zip(data, columns, strict=True))
        raise InputError(f"The columns of the data must be equally long, and not empty: {lengths}.")
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
    reader = NumberReader(Path("data"), rows, ",", ".")
    return Table(Path("data"), tuple(map(str, data)), rows, reader, options["date_format"])


def _as_text(cell: Any) -> str:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[s]").item()
    text = "" if cell is None else str(cell).strip()
    return "" if text in ("nan", "NaT", "<NA>") else text


def column_of(table: Table, name: Any) -> str:
    """Return the table's own spelling of a column's name."""
    if (found := table.find(str(name))) is None:
        known = filter(None, table.columns)
        raise InputError(f"{table.path} has no column '{name}'.{suggest(str(name), known)}")
    return found


def time_column(table: Table, given: str | None, prefers_dates: bool) -> str:
    """Return the column of times: the one named so, or else the only one with dates."""
    if given is not None:
        return column_of(table, given)
    if found := table.find(*((*_DATES, *_NUMBERS) if prefers_dates else (*_NUMBERS, *_DATES))):
        return found
    dated = [name for name in table.columns if name and table.holds_dates(name)]
    if len(dated) != 1:
        raise InputError(
            f"{table.path}: which column holds the times? Name it with --time (time= in Python). "
            f"The columns are {', '.join(filter(None, table.columns))}."
        )
    return dated[0]


def read_times(
    table: Table, column: str, start: datetime.datetime | None, groups: list[str]
) -> tuple[np.ndarray, datetime.datetime | None]:
    """Return each row's time and, if the rows are dated, the date at time 0.

    Daily reports count as whole days, whatever hour they were filed at.
    """
    if not table.holds_dates(column):
        return table.numbers(column), None
    moments = table.dates(column)
    days = moments.astype("datetime64[D]")
    distinct = len(set(zip(groups, moments.tolist(), strict=True)))
    if len(set(zip(groups, days.tolist(), strict=True))) == distinct:
        moments = days.astype("datetime64[s]")
    origin = np.datetime64(start, "s") if start else moments.min()
    return (moments - origin) / _DAY, origin.item()


def interval_starts(times: np.ndarray, period: Any, what: str) -> np.ndarray:
    """Return when the interval began that each of some sorted rows of incidence counts."""
    gaps = np.diff(times)
    if isinstance(period, str):
        return np.r_[times[0] - gaps[0] if gaps.size else 0.0, times[:-1]]
    if period is not None:
        if gaps.size and gaps.min() < period * (1 - 1e-3):
            raise InputError(
                f"{what} has rows {gaps.min():g} apart, less than period = {period:g}."
            )
        return times - period
    # A gap may be a report that was lost, or one that was added to the next.
    if not gaps.size or np.ptp(gaps) > 1e-3 * gaps.min():
        raise InputError(
            f"{what} is incidence at uneven times, so say what a row counts: --period 1 for the "
            "cases of one day or time unit, or --period previous for all since the row before "
            "(period= in Python)."
        )
    return np.r_[times[0] - gaps[0], times[:-1]]
