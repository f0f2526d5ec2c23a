"""Parameters that follow a table of times and values."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning, naming
from ..model import symbol
from . import checks
from .checks import Table
from .document import is_file_name
from .reader import Reader, Value
from .run_table import days_since

_TABLE_OPTIONS = ("encoding", "decimal", "date_format", "sheet")
# An .xls file is among them so that it gets the message about tables.
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
TIME_COLUMNS = ("time", "t", "day", "days", "date")
_SPREADSHEET_DAY = 10_000  # Spreadsheets count from 1900, so their dates are all above this.


@dataclass(frozen=True, eq=False)
class Schedule:
    """Values at increasing times, held or joined by straight lines, and level beyond the ends.

    With `maps`, the value at `times[i]` is the array `maps[rows[i]]`, and `values[i]` is one of its
    extremes. If it `runs_out`, it stands for an endless cycle, and its last time is an error.
    """

    name: str
    times: np.ndarray
    values: np.ndarray
    linear: bool
    maps: np.ndarray | None = None
    rows: np.ndarray | None = None
    runs_out: bool = False

    def _at(self, row: int) -> Any:
        if self.maps is None or self.rows is None:
            return float(self.values[row])
        return self.maps[self.rows[row]]

    def from_time(self, t: float) -> dict[str, Value]:
        """Return the values that hold from `t` to the next of `times`.

        A line is an expression in three values, so moving to the next one compiles nothing.
        """
        row = int(np.searchsorted(self.times, t, side="right")) - 1
        if self.runs_out and row == len(self.times) - 1:
            raise InputError(f"'{self.name}' repeats only up to time {t:g}. Raise run.until.")
        level = self._at(max(row, 0))
        if not self.linear:
            return {self.name: level}
        slope = np.zeros_like(level) if np.ndim(level) else 0.0
        if 0 <= row < len(self.times) - 1:
            slope = (self._at(row + 1) - level) / float(self.times[row + 1] - self.times[row])
        numbers = {
            f"{self.name}_line_level": level,
            f"{self.name}_line_slope": slope,
            f"{self.name}_line_start": float(self.times[max(row, 0)]),
        }
        at_start, rise, start = map(symbol, numbers)
        return {self.name: at_start + rise * (symbol("t") - start), **numbers}


def may_be_seasonal(entry: Any) -> bool:
    """Tell whether an entry names a kind of file that can have a time axis."""
    file = entry.get("file") if isinstance(entry, dict) else entry
    return isinstance(file, str) and PurePath(file).suffix.lower() in (".nc", ".nc4", ".cdf")


def is_schedule(value: Any) -> bool:
    """Tell a parameter's schedule from its other forms. Under `[parameters]`, a CSV is one."""
    if isinstance(value, dict):
        if value.keys() & {"times", "values", "interpolation"}:
            return True
        value = value.get("file")
    return is_file_name(value) and PurePath(value).suffix.lower() in _TABLE_SUFFIXES


def read_schedule(name: str, value: Any, key: str, reader: Reader) -> Schedule:
    """Read `{ file, time, column }` or `{ times, values }`."""
    spec = {"file": value} if isinstance(value, str) else value
    if "file" in spec:
        checks.table(spec, key, ["file", "time", "column", "interpolation", *_TABLE_OPTIONS])
        for option, entry in spec.items():
            checks.text(entry, f"{key}.{option}")
        with naming(key):
            times, values = reader.sources.get(
                ["schedule", name, spec], lambda: _read_columns(name, spec, reader)
            )
        if times.dtype.kind == "M":
            times = np.array([days_since(reader.run.start_date, d, key) for d in times.tolist()])
    else:
        times, values = _written_columns(spec, key, reader)

    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    if (repeated := times[1:][np.diff(times) == 0]).size:
        raise InputError(f"{key}: two rows have the time {repeated[0]:g}. Keep one of them.")
    if times[0] > max(reader.run.until, _SPREADSHEET_DAY):
        raise InputError(
            f"{key}: the schedule starts at time {times[0]:g}, after the run has ended. "
            "If that is a spreadsheet's day number, save the column as dates."
        )
    if times[0] > 0:
        warnings.warn(
            f"{key}: the schedule starts at time {times[0]:g}, so its first value, "
            f"{values[0]:g}, is used until then.",
            PdespreadWarning,
            stacklevel=2,
        )
    interpolation = checks.choice(
        spec.get("interpolation", "step"), f"{key}.interpolation", ("step", "linear")
    )
    return Schedule(name, times, values, linear=interpolation == "linear")


def _written_columns(spec: Table, key: str, reader: Reader) -> tuple[np.ndarray, np.ndarray]:
    checks.table(spec, key, ["times", "values", "interpolation", "file"], ["times", "values"])
    times, values = (
        list(column) if isinstance(column, list | np.ndarray) else []
        for column in (spec["times"], spec["values"])
    )
    if not times or len(times) != len(values):
        raise InputError(f"{key}: times and values must be two lists of the same length.")
    return (
        np.array([reader.time(_native(time), f"{key}.times") for time in times]),
        np.array([reader.number(_native(value), f"{key}.values") for value in values]),
    )


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _read_columns(name: str, spec: Table, reader: Reader) -> tuple[np.ndarray, np.ndarray]:
    from ..files import read_table

    options = {option: spec[option] for option in _TABLE_OPTIONS if option in spec}
    table = read_table(reader.sources.path(spec["file"]), **options)
    columns = [column for column in table.columns if column]
    listed = f"{table.path} has the columns {', '.join(columns)}"
    # Beside a month, a day is that of the month.
    names = [each for each in TIME_COLUMNS if each != "day" or not table.find("month")]
    time = spec.get("time") or table.find(*names)
    if time is None:
        mend = " A table over space goes under [maps]." if table.find("x", "lon") else ""
        raise InputError(f'{listed}. Say which holds the times, with time = "...".{mend}')
    column = spec.get("column") or table.find(name, "value")
    others = [other for other in columns if other != table.find(time)]
    # A lone column that bears another parameter's name is more likely the wrong file.
    if column is None and (len(others) != 1 or others[0] in reader.declared):
        raise InputError(f'{listed}. Say which holds the values, with column = "...".')
    year = reader.run.start_date.year if reader.run.start_date else None
    times = table.dates(time, near=year) if table.holds_dates(time) else table.numbers(time)
    return times, table.numbers(column or others[0])
