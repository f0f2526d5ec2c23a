"""The model time of each row, and the interval that it counts.

A date stands for the report of that day, so a week or a month ends at the date of its last day.
"""

from __future__ import annotations

import datetime
import functools
import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, PdespreadWarning
from ...files import Table, by_format, parse_period, period_days
from .layout import ALL, Layout
from .time_columns import (
    first_year,
    holds_periods,
    month_format,
    says,
    starts_its_period,
    whole_number,
)

_DAY = np.timedelta64(1, "D")
_CALENDARS = {
    "months": "calendar months",
    "iso_weeks": "ISO weeks, Monday to Sunday",
    "us_weeks": "US epidemiological (MMWR) weeks, Sunday to Saturday",
}
_ENOUGH_TO_SHOW_A_STEP = 5


class Timetable:
    """Holds `times`, at which the rows' intervals end, and `origin`, the date at time 0 if any.

    `kinds` are those of the observed quantities. In a line list, `groups` is None; otherwise it
    has each row's region. `unfinished` is the last date of rows that are counted by weeks or
    months, if it ends none.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[str],
        layout: Layout,
        start: datetime.datetime | None,
        kinds: Collection[str],
        groups: Sequence[str] | None,
    ) -> None:
        self._table, self._columns, self._name = table, columns, columns[-1]
        self._is_list = groups is None or ALL in layout.where
        self.period, self.label = layout.period, layout.dates
        self.origin, self._is_daily, self.unfinished = None, False, None
        if (moments := self._moments(start)) is None:
            if self.label in _CALENDARS:
                raise self._error(
                    f"holds plain numbers, and {self.label} need their year. If a column holds "
                    f"it, name both, as in --time 'year,{self._name}'"
                )
            self.times = table.numbers(self._name)
            if start and (says(self._name, "week") or says(self._name, "month")):
                self._warn(
                    "holds plain numbers, which are read as days since run.start_date. If they "
                    f"number weeks or months, add a column of years, for --time 'year,{self._name}'"
                )
        else:
            days = moments.astype("datetime64[D]")
            # Daily reports count as whole days, whatever hour they were filed at.
            distinct = (
                len(set(zip(groups or (), m.tolist(), strict=False))) for m in (moments, days)
            )
            self._is_daily = len(set(distinct)) == 1
            if self._is_daily and not self.label and {"incidence", "cumulative"} & set(kinds):
                # A total or a single day's count may well be reported on a week's first day.
                if "incidence" in kinds and self.period is None and not says(self._name, "end"):
                    self.label = starts_its_period(table, self._name, days)
                self.label = self.label or self._label_of_dates(
                    np.unique(days), "incidence" in kinds
                )
            if "incidence" in kinds and self.period is None and not (self.label or self._is_list):
                self._check_spans(days)
            if self.label in _CALENDARS:
                moments = self._last_days(days)
                if len(np.unique(days)) > len(np.unique(moments)) and days.max() < moments.max():
                    self.unfinished = days.max().item()
            elif self._is_daily:
                moments = days
            origin = np.datetime64(start or moments.min(), "s")
            self.times, self.origin = (moments - origin) / _DAY, origin.item()
        if self.label == "start":
            self._move_to_ends()

    def _error(self, text: str) -> InputError:
        option = re.findall(r"--(\w+)", text)[-1]
        return InputError(f"{self._table.path}: '{self._name}' {text} ({option}= in Python).")

    def _warn(self, text: str) -> None:
        warnings.warn(str(self._error(text)), PdespreadWarning, stacklevel=2)

    def _check_spans(self, ends: np.ndarray) -> None:
        """Refuse rows whose own first and last days belie the step between them."""
        table, steps = self._table, np.diff(np.unique(ends)) / _DAY
        names = [n for n in table.columns if says(n, "start") and table.mostly(n, table.is_date)]
        if len(names) != 1 or not steps.size or not says(self._name, "end"):
            return
        try:
            starts = table.dates(names[0], near=ends[0].item().year).astype("datetime64[D]")
        except InputError:  # the fit itself does not need that column
            return
        spans = (ends - starts) / _DAY + 1
        # Some agencies end an interval on the day on which the next one starts.
        if np.ptp(spans) == 0 and steps.min() not in (spans[0], spans[0] - 1):
            raise self._error(
                f"ends intervals of {spans[0]:g} days, by '{names[0]}', but the rows are "
                f"{steps.min():g} apart. Keep only rows that do not overlap, and give "
                f"--period {spans[0]:g}"
            )

    def _moments(self, start: datetime.datetime | None) -> np.ndarray | None:
        """Return each row's date, or a day in its week or month, or None for plain numbers."""
        table, name = self._table, self._name
        if not table.date_format and (months := month_format(table, name)):
            table = table.with_rows(table.rows)
            table.date_format = months
        date_format = table.date_format or ""
        is_weekly = bool(re.search("%[VWU]", date_format)) and not re.search("%[uwaA]", date_format)
        if is_weekly and not self.label:
            if "%V" not in date_format:
                raise self._error(
                    "holds weeks, which %W and %U number as no agency does. In place of the "
                    "format, give --dates iso_weeks or --dates us_weeks"
                )
            self.label = "iso_weeks"
        if len(self._columns) > 1:
            rows = list(zip(*map(table.texts, self._columns), strict=True))
            labels = {parts: ("", *map(whole_number, parts)) for parts in dict.fromkeys(rows)}
            if len(self._columns) == 2 and self.label != "months" and not says(name, "month"):
                self._carry_into_next_year(labels)
            return self._from_labels(rows, labels)
        cells = table.texts(name)
        is_formatted = date_format and not is_weekly and by_format(cells[0], date_format)
        if is_formatted and re.search("%[mbB]", date_format) and "%d" not in date_format:
            self.label = self.label if self.label in _CALENDARS else "months"
        is_compact = self.label in _CALENDARS and table.mostly(name, parse_period)
        if not is_formatted and (is_weekly or is_compact or holds_periods(table, name)):
            return self._from_labels(cells, {c: parse_period(c) for c in dict.fromkeys(cells)})
        # Observations lie in the past.
        near = start.year if start else datetime.date.today().year - 45
        return table.dates(name, near=near) if table.holds_dates(name) else None

    def _carry_into_next_year(self, labels: dict[Any, Any]) -> None:
        """Give the weeks of a season such as 2020/21 their years, going by the rows' order."""
        for year in dict.fromkeys(key[0] for key in labels):
            weeks = {key: label[2] for key, label in labels.items() if key[0] == year}
            numbers = np.array(list(weeks.values()))
            falls = np.flatnonzero(np.diff(numbers) < 0)
            runs_on = len(falls) == 1 and numbers[-1] < numbers[0] and len(numbers) > 2
            runs_on = runs_on and numbers[falls[0]] - numbers[falls[0] + 1] > 26
            if (first := first_year(year)) is None:
                if runs_on and numbers[falls[0]] >= 52 and numbers[0] - numbers[-1] > 1:
                    self._warn(
                        f"goes from {numbers[falls[0]]} on to {numbers[falls[0] + 1]} within "
                        f"{year}, and all are read as weeks of that year. If it names a season, "
                        "write it as 2020/21, or name a column of calendar years with --time"
                    )
                continue
            # Seasons begin in some week from 27 to 40. Rows in order show which.
            if not runs_on and ((numbers > 26) & (numbers < 40)).any():
                raise self._error(
                    f"has weeks from 27 to 39, which may lie in either year of {year}. Add a "
                    f"column of calendar years, and give --time 'year,{self._name}'"
                )
            for key, week in weeks.items():
                labels[key] = (
                    "week",
                    first + (week < min(numbers[0] if runs_on else 40, 40)),
                    week,
                )

    def _from_labels(self, cells: list[Any], labels: dict[Any, Any]) -> np.ndarray:
        def fault(cell: Any, problem: str) -> InputError:
            text = cell if isinstance(cell, str) else " ".join(cell).strip()
            line = self._table.lines[cells.index(cell)]
            return InputError(f"{self._table.path}, line {line}: '{text}' {problem}.")

        days = {}
        for cell, label in labels.items():
            if isinstance(cell, tuple) and not cell[0]:
                raise fault(cell, f"has no '{self._columns[0]}'. Fill it in on every row")
            if label is None or not 1600 <= label[1] < 2200 or min(label[2:]) < 0:
                raise fault(cell, "is no time like the others. Correct it or remove the row")
        if len(self._columns) < 3 and self.label not in _CALENDARS:
            self.label = self._calendar(list(labels.values()), str(cells[0]))
        for cell, (_, *parts) in labels.items():
            if len(parts) == 3:
                try:
                    days[cell] = datetime.date(*parts)
                except ValueError:
                    raise fault(cell, "is not a year, a month and a day") from None
            elif span := period_days(str(self.label), *parts):
                days[cell] = span[1]
            else:
                raise fault(
                    cell,
                    f"is none of the {_CALENDARS[str(self.label)].split(',')[0]} of {parts[0]}. "
                    "Correct it, or choose other weeks with --dates (dates= in Python)",
                )
        return np.array([days[cell] for cell in cells], dtype="datetime64[D]")

    def _calendar(self, labels: list[tuple[str, int, int]], example: str) -> str:
        """Tell months from weeks, and one way of numbering weeks from the other."""
        kinds = {kind for kind, _, _ in labels}
        if "month" in kinds and "week" in kinds:
            raise InputError(f"{self._table.path}: '{self._name}' mixes weeks with months.")
        is_weekly = says(self._name, "week") or max(number for *_, number in labels) > 12
        if "month" in kinds or says(self._name, "month") or not ("week" in kinds or is_weekly):
            return "months"
        weeks = ("us_weeks", "iso_weeks")
        if named := [kind for kind in weeks if says(self._name, kind)]:
            return named[0]
        possible = [k for k in weeks if all(period_days(k, *label[1:]) for label in labels)]
        if len(possible) == 1:  # only one of them has a week 53 in that year
            return possible[0]
        if not possible or re.fullmatch(r"\d{4}-?k?w\d\d?|kw.*", example.casefold()):
            return "iso_weeks"
        raise self._error(
            "may hold ISO weeks, which end on Sunday, or US epidemiological weeks, which end on "
            "Saturday. Say which, with --dates iso_weeks or --dates us_weeks"
        )

    def _label_of_dates(self, days: np.ndarray, is_incidence: bool) -> str | None:
        """Tell from the dates and their column's name whether they start their intervals."""
        name, months = self._name, days.astype("datetime64[M]")
        starts = says(name, "start") and not says(name, "end")
        if len(days) > 1 and (days == months).all() and not says(name, "end"):
            if starts or says(name, "month"):
                return "months"
            if is_incidence:
                self._doubt("the first days of months", "month", "months", self.period is None)
        elif len(days) > 2 and (days + 1 == months + 1).all() and self.period is None:
            return "months"
        elif says(name, "week") and not (starts or says(name, "end")) and len(self._columns) == 1:
            weekdays = {day.weekday() for day in days.tolist()}
            if len(days) > 1 and weekdays in ({0}, {6}):
                self._doubt(
                    "Mondays" if 0 in weekdays else "Sundays", "week", "start", 0 in weekdays
                )
        return "start" if starts else None

    def _doubt(self, dates: str, interval: str, option: str, must_ask: bool) -> None:
        """Ask which end the dates mark, or only warn where the default is the likely reading."""
        text = (
            f"holds {dates}. A row may count the {interval} that starts on its date, or the one "
            f"that ends on it{'' if must_ask else ', as it is taken to'}. Say which, with --dates "
            f"{option} or --dates end"
        )
        if must_ask:
            raise self._error(text)
        self._warn(text)

    def _last_days(self, days: np.ndarray) -> np.ndarray:
        if self.period not in (None, "previous", *([7] if self.label != "months" else [])):
            raise self._error(f"holds {self.label}, which have their own length. Omit --period")
        if self.label == "months":
            return (days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1
        last = "Sun" if self.label == "iso_weeks" else "Sat"
        return np.busday_offset(days, 0, roll="forward", weekmask=last)

    def _move_to_ends(self) -> None:
        starts, places = np.unique(self.times, return_inverse=True)
        if self.period == "previous" and len(starts) > 1:
            ends = np.r_[starts[1:], 2 * starts[-1] - starts[-2]]
            self._first = starts[0] - self._is_daily
        else:
            self.period = self.step()
            ends = starts + self.period
        self.times = ends[places] - self._is_daily

    def step(self) -> float:
        """Return the length of an interval, for rows of which some may be absent."""
        if self.label in _CALENDARS:
            return 7.0
        if self.period not in (None, "previous"):
            return float(self.period)
        gaps = np.diff(np.unique(self.times))
        is_shown = len(gaps) >= _ENOUGH_TO_SHOW_A_STEP
        is_sparse = self._is_list or (is_shown and self.label != "start")
        if is_sparse and np.array_equal(gaps, gaps.round()):
            return float(np.gcd.reduce(gaps.round().astype(int))) if is_shown else 1.0
        if gaps.size and np.allclose(
            gaps / gaps.min(), (gaps / gaps.min()).round(), rtol=0, atol=1e-3
        ):
            return float(gaps.min())
        raise self._error("is unevenly spaced. Give the time that a row counts, as in --period 7")

    @functools.cached_property
    def distinct_times(self) -> np.ndarray:
        """The times at which there are rows, in order."""
        return np.unique(self.times)

    @functools.cached_property
    def every_time(self) -> np.ndarray:
        """The ends of all intervals from the first row's to the last, with a row or not."""
        times = self.distinct_times
        if self.label == "months":
            first, last = self._dates(times[[0, -1]]).astype("datetime64[M]")
            days = np.arange(first + 1, last + 2).astype("datetime64[D]") - 1
            return times[0] + (days - days[0]).astype(float)
        counts = (times - times[0]) / (step := self.step())
        if not np.allclose(counts, counts.round(), rtol=0, atol=1e-3) or counts[-1] > 1e6:
            raise self._error(f"does not go in steps of {step:g}. Give the step with --period")
        ends = times[0] + step * np.arange(round(counts[-1]) + 1)
        ends[counts.round().astype(int)] = times
        return ends

    def _dates(self, times: np.ndarray) -> np.ndarray:
        return np.datetime64(self.origin, "s") + (times * 86_400).round().astype("timedelta64[s]")

    def begins(self, times: np.ndarray, what: str) -> np.ndarray:
        """Return when the interval began that each of some sorted rows of incidence counts."""
        gaps, period = np.diff(times), self.period
        if self.label == "months":
            days = self._dates(times)
            return times - ((days - days.astype("datetime64[M]")) / _DAY + 1)
        if self.label in _CALENDARS:
            return times - 7
        if period == "previous":
            first = times[0] - gaps[0] if gaps.size else 0.0
            if self.label == "start" and times[0] == self.times.min():
                first = self._first
            return np.r_[first, times[:-1]]
        if period is not None:
            if gaps.size and gaps.min() < period * (1 - 1e-3):
                raise InputError(
                    f"{what} has rows {gaps.min():g} apart, less than period = {period:g}."
                )
            return times - period
        # A gap may be a report that was lost, or one that was added to the next.
        if not gaps.size or np.ptp(gaps) > 1e-3 * gaps.min():
            raise InputError(
                f"{what} is incidence at uneven times, so say what a row counts: --period 1 for "
                "the cases of one day or time unit, or --period previous for all since the row "
                "before. If times without cases have no row, give --gaps zero (period= and gaps= "
                "in Python)."
            )
        return np.r_[times[0] - gaps[0], times[:-1]]

    def describe(self, lengths: np.ndarray, counts: bool) -> str:
        """Say how long the intervals are, or, if the rows `counts` none, how far apart they are."""
        if self.label in _CALENDARS:
            return f"{_CALENDARS[self.label]}, each taken at its last day"
        if not lengths.size:
            return "one time only"
        span = " to ".join(dict.fromkeys(f"{x:.4g}" for x in (lengths.min(), lengths.max())))
        span += (" day" if span == "1" else " days") if self.origin else " in model time"
        if not (counts or self.label == "start") or span == "1 day":
            return span
        side = "starting" if self.label == "start" else "ending"
        return f"{span}, {side} at each row's {'date' if self.origin else 'time'}"
