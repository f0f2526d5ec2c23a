"""Sort a table's cells into series, each with its quantity and its region."""

from __future__ import annotations

import datetime
import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, PdespreadWarning, suggest
from ...files import Table, fold, is_missing, is_value
from ...scenario import Scenario
from ...schema import as_date, days_since
from ..quantities import EVERYWHERE, find_region, no_such_region
from .quantity import WORDS, Quantity
from .timetable import column_of, interval_starts, read_times, time_column

MAX_OBSERVATIONS = 1_000_000


@dataclass(frozen=True)
class Series:
    """One quantity in one region. A value of incidence counts from its `begins` to its time."""

    column: str
    region: str | None
    quantity: Quantity
    times: np.ndarray
    begins: np.ndarray
    values: np.ndarray
    lines: np.ndarray

    @property
    def label(self) -> str:
        is_plain = self.region is None or fold(self.region) == fold(self.column)
        return self.column if is_plain else f"{self.column} in {self.region}"

    def only(self, rows: np.ndarray) -> Series:
        arrays = ("times", "begins", "values", "lines")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})


@dataclass(frozen=True)
class Layout:
    """The user's words on how to read the table. They are the options of `fit`."""

    observe: Any
    time: str | None
    region: str | None
    rename: Mapping[str, str | None]
    period: Any
    until: Any


def read_series(
    table: Table, layout: Layout, scenario: Scenario, fitted: Collection[str]
) -> tuple[list[Series], datetime.datetime | None]:
    """Return the series, and the date at time 0 if the table is dated."""
    time = time_column(table, layout.time, scenario.start_date is not None)
    region = table.find("region") if layout.region is None else column_of(table, layout.region)
    groups = table.texts(region) if region else [""] * len(table)
    times, origin = read_times(table, time, scenario.start_date, groups)
    names = _RegionNames(layout.rename, scenario.plan.regions, table)
    texts = _columns(table, layout.observe, {time, region}, names, scenario)
    if len(table) * len(texts) > MAX_OBSERVATIONS:
        raise InputError(f"{table.path} has over the limit of {MAX_OBSERVATIONS:,} observations.")
    rows_of = defaultdict(list)
    for index in np.argsort(times, kind="stable").tolist():
        if region and is_missing(groups[index]) and names.find(groups[index]) is None:
            raise InputError(f"{table.path}, line {table.lines[index]}: the region is missing.")
        rows_of[fold(groups[index])].append(index)
    names.candidates = dict.fromkeys(groups if region else ())
    names.check_used([*(groups if region else ()), *texts])

    parts: dict[tuple[str, Any], list[Series]] = defaultdict(list)
    lines, is_wide = np.array(table.lines), isinstance(layout.observe, str) and len(texts) > 1
    for column, text in texts.items():
        quantity, values = Quantity(text, scenario, fitted), table.numbers(column, missing=True)
        for row in np.flatnonzero(values > 1)[:1] if quantity.is_prevalence else ():
            raise InputError(
                f"{table.path}, line {lines[row]}: '{column}' is {values[row]:g}, and prevalence "
                f"is a share between 0 and 1. For people, use --observe '{column}=infected', and "
                f"for a percentage '{column}=100*prevalence' (observe= in Python)."
            )
        if region and quantity.region:
            raise InputError(
                f"'{text}' names a region, and so does the column '{region}'. Keep one."
            )
        for rows in rows_of.values():
            where: str | None
            if region:
                where = names.require(groups[rows[0]])
            else:
                where = quantity.region or (names.require if is_wide else names.find)(column)
            if where != "":
                _check_distinct(table, times, rows, region)
                series = Series(
                    column, where, quantity, times[rows], times[rows], values[rows], lines[rows]
                )
                # In a wide table, the columns to add up are those renamed to the same region.
                key = text if where and not region and not quantity.region else column
                parts[key, where].append(series)
    found = [_with_intervals(_added(each), layout.period, table) for each in parts.values()]

    if origin and not scenario.start_date:  # time 0 is where the first interval begins
        lead = -min((each.begins.min() for each in found), default=0.0)
        origin -= datetime.timedelta(days=lead)
        found = [replace(s, times=s.times + lead, begins=s.begins + lead) for s in found]
    return _usable(found, _last_time(layout.until, origin or scenario.start_date), table), origin


class _RegionNames:
    """Finds the scenario's region for a name in the table. "" is for rows to leave out."""

    def __init__(self, rename: Any, regions: Collection[str], table: Table) -> None:
        if not isinstance(rename, Mapping):
            raise InputError('rename: expected a table such as {"Bolzano": "Trentino"}.')
        self._given, self._regions, self._path = rename, regions, table.path
        self.candidates: Collection[str] = ()  # for one message to list all that are unknown
        self._targets = {}
        for name, target in rename.items():
            if (found := find_region(str(target), regions) if target else "") is None:
                raise no_such_region(str(target), regions)
            self._targets[fold(name)] = found

    def find(self, name: str) -> str | None:
        return self._targets.get(fold(name), find_region(name, self._regions))

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None and (found := self._targets.get("*")) is None:
            others = [f"'{n}'" for n in self.candidates if n != name and self.find(n) is None]
            also = f" Nor has it {', '.join(others[:10])}." if others else ""
            raise InputError(
                f"{self._path}: {no_such_region(name, self._regions)}{also} Say where its rows "
                f"belong with --rename '{name}=REGION', leave them out with --rename '{name}=', "
                f"or add up all such names with --rename '*={EVERYWHERE}' (rename= in Python)."
            )
        return found

    def check_used(self, names: Collection[str]) -> None:
        present = {fold(name) for name in set(names)} | {"*"}
        for name in self._given:
            if fold(name) not in present:
                raise InputError(
                    f"rename: {self._path} has no '{name}'.{suggest(name, set(names))}"
                )


def _columns(
    table: Table, observe: Any, taken: set[str | None], names: _RegionNames, scenario: Scenario
) -> dict[str, str]:
    """Return the expression for each column that is fitted."""
    others = [name for name in table.columns if name and name not in taken]
    if isinstance(observe, Mapping) and observe:
        return {column_of(table, name): text for name, text in observe.items()}
    if isinstance(observe, str):
        regional = [name for name in others if names.find(name) is not None]
        # Remarks are no data, but numbers under an unknown name may be a misspelt region's.
        filled = [n for n in others if n in regional or any(map(is_value, table.texts(n)))]
        if regional:
            return dict.fromkeys(filled, observe)
        if len(filled or others) == 1:
            return dict.fromkeys(filled or others, observe)
    elif observe is None:
        known = (*scenario.model.compartments, *WORDS)
        named = {column: word for word in known if (column := table.find(word)) in others}
        if named:
            return {c: c if c in known else word for c, word in named.items()}
    example = others[0] if others else "cases"
    raise InputError(
        f"{table.path}: say which column measures what, as in --observe {example}=incidence "
        f'(observe={{"{example}": "incidence"}} in Python). Besides the times, it has '
        f"{', '.join(others) or 'no columns'}."
    )


def _check_distinct(table: Table, times: np.ndarray, rows: list[int], region: str | None) -> None:
    for repeat in np.flatnonzero(np.diff(times[rows]) == 0)[:1]:
        mend = "" if region else " If a column holds regions, name it with --region (region=)."
        raise InputError(
            f"{table.path}, lines {table.lines[rows[repeat]]} and {table.lines[rows[repeat + 1]]}: "
            f"two rows have the same time{' and region' if region else ''}. Keep one.{mend}"
        )


def _added(parts: list[Series]) -> Series:
    """Add up the series of one region. A time that any of them lacks is missing from the sum."""
    if len(parts) == 1:
        return parts[0]
    times = np.unique(np.concatenate([each.times for each in parts]))
    values, lines = np.full((len(parts), len(times)), np.nan), np.zeros(len(times), int)
    for row, each in zip(values, parts, strict=True):
        places = np.searchsorted(times, each.times)
        row[places], lines[places] = each.values, each.lines
    column = " + ".join(dict.fromkeys(each.column for each in parts))
    return replace(
        parts[0], column=column, times=times, begins=times, values=values.sum(axis=0), lines=lines
    )


def _with_intervals(series: Series, period: Any, table: Table) -> Series:
    if "incidence" not in series.quantity.kinds:
        return series
    begins = interval_starts(series.times, period, f"{table.path}: '{series.label}'")
    return replace(series, begins=np.where(np.abs(begins) < 1e-9 * series.times, 0.0, begins))


def _last_time(until: Any, origin: datetime.datetime | None) -> float:
    if until is None:
        return np.inf
    if date := as_date(until, "until"):
        return days_since(origin, date, "until")
    try:
        return float(until)
    except (TypeError, ValueError):
        raise InputError(
            f"until: expected a time or a date like 2020-03-31, not {until!r}."
        ) from None


def _usable(found: list[Series], until: float, table: Table) -> list[Series]:
    found = [each.only(~np.isnan(each.values) & (each.times <= until)) for each in found]
    early = [line for each in found for line in each.lines[each.begins < 0].tolist()]
    found = [kept for each in found if (kept := each.only(each.begins >= 0)).times.size]
    if not found:
        raise InputError(
            f"{table.path} has no values from time 0{f' to {until:g}' if until < np.inf else ''}. "
            "Check the columns, the regions and run.start_date."
        )
    if early:
        warnings.warn(
            f"{table.path}: what lies or is counted before time 0 is left out, which is "
            f"{len(early):,} of the values, from line {min(early)}.",
            PdespreadWarning,
            stacklevel=4,
        )
    return found
