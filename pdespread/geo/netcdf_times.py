"""Read the time axis of a NetCDF variable, in any of the CF calendars."""

from __future__ import annotations

import calendar
import datetime
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .netcdf_axes import coordinate

_DAY = 86_400
_IN_A_DAY = {"week": 1 / 7, "hour": 24, "minute": 1440, "second": _DAY}
_IN_A_DAY |= {"h": 24, "hr": 24, "min": 1440, "s": _DAY, "sec": _DAY}
_IN_A_DAY |= {"millisecond": _DAY * 10**3, "microsecond": _DAY * 10**6, "nanosecond": _DAY * 10**9}
_MONTHS_SINCE = re.compile(r"(month|year)s? since (\d{1,4})(?:-(\d\d?))?", re.IGNORECASE)


class Times(NamedTuple):
    """The time of each map, and the time from which it holds.

    Both are numbers, or rows of (year, month, day, second). Years are 0 where the axis has none.
    """

    stamps: np.ndarray
    starts: np.ndarray


def read_times(dataset: Any, dimension: Any, path: Path) -> Times:
    """Read an axis of dates, of months or days of the year, or of plain numbers."""
    labels = coordinate(dataset, dimension)
    name, units = str(labels.name).lower(), str(labels.attrs.get("units", ""))
    if labels.name not in dataset.variables or labels.dtype.kind not in "iuf":
        raise InputError(f"{path} gives no numbers or dates for '{dimension}'. Add them.")
    numbers = labels.values.astype(float)
    if not np.isfinite(numbers).all():
        raise InputError(f"{path}: some values of '{dimension}' are missing.")
    unit = re.sub(r"(?<=\w\w)s$", "", units.strip().lower())
    if " since " not in units and (name in ("month", "months", "dayofyear") or unit == "month"):
        return _of_the_year(numbers, name, path)
    if unit in ("year", "yr"):
        raise InputError(
            f"{path}: '{dimension}' is in years. Give it dates, or remove its units if it is the "
            "model's time."
        )
    edges = dataset.variables.get(str(labels.attrs.get("bounds")))
    has_edges = edges is not None and edges.shape == (len(numbers), 2)
    starts = edges.values.min(axis=1).astype(float) if has_edges else numbers
    if " since " not in units:
        return Times(numbers / _IN_A_DAY.get(unit, 1), starts / _IN_A_DAY.get(unit, 1))
    kind = str(labels.attrs.get("calendar", "standard")).lower()
    try:
        stamps, starts = _dates(numbers, units, kind), _dates(starts, units, kind)
    except (ValueError, OverflowError, TypeError):
        raise InputError(
            f"{path}: '{dimension}' has the units '{units}' and the calendar '{kind}', which give "
            "no dates. Use units such as 'days since 2020-01-01'."
        ) from None
    months = np.sort(12 * stamps[:, 0] + stamps[:, 1])
    in_month = np.ptp(stamps[:, 2]) <= 3
    if not has_edges and len(months) > 2 and in_month and np.all(np.diff(months) == 1):
        starts[:, 2:] = 1, 0  # Monthly means are stamped with any day of their month.
    return Times(stamps, starts)


def _of_the_year(numbers: np.ndarray, name: str, path: Path) -> Times:
    most = 366 if name == "dayofyear" else 12
    if sorted(numbers) != list(range(1, len(numbers) + 1)) or len(numbers) not in (most, 365):
        raise InputError(f"{path}: '{name}' must run from 1 to {most}. Or give the axis dates.")
    if name == "dayofyear":
        first = datetime.date(2000 if len(numbers) == 366 else 2001, 1, 1)
        days = [first + datetime.timedelta(number - 1) for number in numbers]
        starts = np.array([(0, day.month, day.day, 0) for day in days])
        return Times(starts, starts)
    starts = np.array([(0, month, 1, 0) for month in numbers], dtype=int)
    return Times(starts + np.array([0, 0, 15, 0]), starts)


def _dates(numbers: np.ndarray, units: str, kind: str) -> np.ndarray:
    if found := _MONTHS_SINCE.match(units):  # The CF library reads these in one calendar only.
        months = numbers * (12 if found[1].lower() == "year" else 1) + int(found[3] or 1) - 1
        whole, part = np.divmod(months + 12 * int(found[2]) + 1e-6, 1)
        return np.column_stack([whole // 12, whole % 12 + 1, 1 + 30 * part, 0 * part]).astype(int)
    from netCDF4 import num2date

    if units.startswith("nanoseconds"):
        numbers, units = numbers / 1000, units.replace("nano", "micro")
    if re.search(r"since 0+-", units) and kind in ("standard", "gregorian"):
        kind = "proleptic_gregorian"  # Climatologies are often dated in the year 0.
    rows = []
    for date in np.asarray(num2date(numbers, units, kind)) + datetime.timedelta(seconds=0.5):
        second = date.hour * 3600 + date.minute * 60 + date.second + (date.day - 1) * _DAY
        if kind == "360_day":  # Its months are stretched to their true lengths.
            second = second * calendar.monthrange(2000 + date.year % 400, date.month)[1] // 30
        rows.append((date.year, date.month, second // _DAY + 1, second % _DAY))
    return np.array(rows)
