"""Sort a table's cells by quantity, region, group and stratum."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ...errors import InputError
from ...files import Row, Table, fold, is_missing, is_suppressed, is_total
from ...scenario import Scenario
from .columns import ROWS, RegionNames, observed_columns, region_column
from .group_columns import Matched, TableGroups
from .layout import (
    ALL,
    Layout,
    check_size,
    column_of,
    name_key,
    selected,
    wanted_values,
)
from .quantity import Quantity
from .reading import Reading, listed
from .reshaping import named, turned, with_ranges_split
from .strata import Part, divides_people, same_time_error
from .time_columns import calendar_columns, says, time_columns
from .timetable import Timetable

_RATE = re.compile(r"%|\b(?:rates?|percent\w*|pct|share|per \d+\w*|inzidenz|taux|tasso|tasa)\b")


@dataclass
class Group:
    """The parts whose sum is one series. `within` names the model's groups that it counts."""

    quantity: Quantity
    region: str | None
    within: str = ""
    columns: dict[str, None] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)


class SortedTable:
    """Holds the `groups`, the `timetable`, and the columns of `strata` that are added up.

    In a table of `records`, such as a line list, any number of rows may share a time.
    `named` has the labels that the user asked for one by one. The strata in `grouping` hold the
    model's groups, and are added up only within each.
    """

    def __init__(
        self,
        table: Table,
        layout: Layout,
        scenario: Scenario,
        fitted: Collection[str],
        reading: Reading,
    ) -> None:
        self._reading, start = reading, scenario.start_date
        self._by_group = by_group = TableGroups(scenario, layout.rename, reading)
        whole = table = by_group.lengthened(with_ranges_split(named(table)), layout.observe)
        wanted = {
            column_of(table, c): wanted_values(v) for c, v in layout.where.items() if c != ALL
        }
        table = selected(table, layout.where, reading)
        names = RegionNames(by_group.rename, scenario.plan.regions, table)
        self.named = {*names.targets, *(name_key(v) for each in wanted.values() for v in each)}
        added = [column for column, values in wanted.items() if ALL in values]
        region = region_column(table, layout, added, scenario.plan.regions)

        observe = layout.observe
        has_time = layout.time and table.find(str(layout.time))
        if not has_time and (long := turned(table, observe, reading)):
            table, counts = long
            times = [table.columns[-2]]
            if observe is None:
                raise InputError(
                    f"{table.path} has its dates in the header. Say what its counts measure, as "
                    "in --observe cumulative (observe= in Python)."
                )
            observe = {counts: observe} if isinstance(observe, str) else observe
        else:
            times = time_columns(table, layout, start)
        parts = calendar_columns(table)
        # Without a year, a name such as "cases per week" is more likely one of counts.
        taken = {name for name in parts.values() if "year" in parts or says(name, "number")}
        taken |= {*times, *wanted, region or ""}
        explicit = map(table.find, map(str, observe)) if isinstance(observe, Mapping) else ()
        self.grouping = grouping = by_group.find(
            table, {*times, *added, region or "", *filter(None, explicit)}
        )
        texts = observed_columns(table, observe, times[-1], {*taken, *grouping}, names, scenario)
        by_group.check_observed(texts, table.path)
        check_size(table, len(texts))
        self._read = cache(lambda text, choice: Quantity(text, scenario, fitted, choice))
        for text in (text for text in texts.values() if not isinstance(text, str)):
            raise InputError(f'observe: expected an expression such as "I", not {text!r}.')
        self._texts = texts
        self._quantities = {c: self._read(texts[c], None if grouping else ()) for c in texts}
        kinds = {kind for quantity in self._quantities.values() for kind in quantity.kinds}
        self.is_list = ROWS in texts and not table.find(ROWS)
        self.records = self.is_list or ALL in layout.where
        if self.is_list and kinds not in ({"incidence"}, {"cumulative"}):
            raise InputError(
                f"{table.path}: with a row for each case, observe incidence or cumulative, "
                f"not '{texts[ROWS]}'."
            )

        self._table = table = self._with_times(table, times)
        self._names = table.texts(region) if region else [""] * len(table)
        groups = None if self.is_list else self._names
        self.timetable = Timetable(table, times, layout, start, kinds, groups)
        reading.time = times
        by_group.read(table, whole, self.is_list, self.records or layout.gaps == "zero")
        self.named |= set(map(name_key, by_group.labels))
        names.check_used({*(self._names if region else ()), *texts, *by_group.labels})
        is_wide = isinstance(observe, str) and len(texts) > 1
        first_lines = dict(zip(self._names[::-1], table.lines[::-1], strict=True))
        self._places = names.match(dict(reversed(first_lines.items()))) if region else {}
        if is_wide and not region:
            self._places = names.match({c: 0 for c, q in self._quantities.items() if not q.region})
        self.strata = [c for c, v in wanted.items() if c != region and (len(v) > 1 or ALL in v)]
        rows_of = self._rows_by_part(region, {*times, *texts, region or ""})
        self.groups = self._groups(rows_of, region, names)

    def _with_times(self, table: Table, columns: list[str]) -> Table:
        """Leave out rows of unknown date. An empty cell may instead mean "as above"."""
        cells = zip(*map(table.texts, columns), strict=True)
        unknown = [any(is_missing(c) and (c or self.records) for c in each) for each in cells]
        if all(unknown):
            raise InputError(f"{table.path}: the column '{columns[-1]}' is empty.")
        rows = list(zip(table.rows, unknown, strict=True))
        self._reading.leave_out("the time is unknown", (row.line for row, u in rows if u), "")
        return table.with_rows([row for row, is_unknown in rows if not is_unknown])

    def _rows_by_part(
        self, region: str | None, taken: set[str]
    ) -> dict[tuple[str, ...], list[int]]:
        table, times = self._table, self.timetable.times
        others = [c for c in table.columns if c and c not in taken and c not in self.strata]
        if self.records:  # only totals need to be told from the other rows
            self.strata = [
                name
                for name in ([] if self.is_list else [*self.strata, *others])
                if divides_people(name) or any(map(is_total, set(table.cells(name))))
            ]
        self.strata += [name for name in self._by_group.columns if name not in self.strata]
        spelling: dict[tuple[str, str | None], str] = {}
        same = {
            name: spelling.setdefault((name_key(name), self._places.get(name)), name)
            for name in dict.fromkeys(self._names)
        }
        while True:
            labels = (self._by_group.texts(table, name) for name in self.strata)
            keys = list(zip(map(same.get, self._names), *labels, strict=True))
            rows_of = defaultdict(list)
            for index in np.argsort(times, kind="stable").tolist():
                rows_of[keys[index]].append(index)
            repeats = (
                rows[index : index + 2]
                for key, rows in rows_of.items()
                if not (self.records or (region and self._places[key[0]] == ""))
                for index in np.flatnonzero(np.diff(times[rows]) == 0)
            )
            if (pair := next(repeats, None)) is None:
                return rows_of
            people = [c for c in others if divides_people(c) and c not in self.strata]
            if not (people and self._are_counts()):
                raise same_time_error(table, pair, taken, bool(region))
            self.strata += people

    def _are_counts(self) -> bool:
        """Shares and rates of groups cannot be added."""
        return not any(
            "/" in quantity.text
            or "prevalence" in quantity.text
            or _RATE.search(fold(c))
            or (self._values(c)[0] % 1 > 0).any()
            for c, quantity in self._quantities.items()
        )

    def _values(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's numbers, and which of them are suppressed."""
        table = self._table
        if self.is_list and column == ROWS:
            return np.ones(len(table)), np.zeros(len(table), bool)
        cells = table.texts(column)
        hidden = set(filter(is_suppressed, set(cells)))
        rows = [Row(n, ["" if c in hidden else c]) for n, c in zip(table.lines, cells, strict=True)]
        values = table.with_rows(rows, [column]).numbers(column, missing=True)
        for row in np.flatnonzero(values > 1)[:1] if self._quantities[column].is_prevalence else ():
            raise InputError(
                f"{table.path}, line {table.lines[row]}: '{column}' is {values[row]:g}, and "
                f"prevalence is a share between 0 and 1. For people, use --observe "
                f"'{column}=infected', and for a percentage '{column}=100*prevalence' (observe= in "
                "Python)."
            )
        return values, np.array([cell in hidden for cell in cells])

    def _groups(
        self, rows_of: dict[tuple[str, ...], list[int]], region: str | None, names: RegionNames
    ) -> list[Group]:
        groups: dict[tuple[str, str | None, Matched], Group] = {}
        times, lines = self.timetable.times, np.array(self._table.lines)
        used = [key for key in rows_of if not region or self._places[key[0]] != ""]
        matches = self._by_group.match(used, self.strata)
        for column, quantity in self._quantities.items():
            if region and quantity.region:
                raise InputError(
                    f"'{quantity.text} in {quantity.region}' names a region, and so does the "
                    f"column '{region}'. Keep one."
                )
            values, hidden = self._values(column)
            for (name, *labels), rows in rows_of.items():
                matched = matches.get((name, *labels), Matched())
                name = name if region else column
                place = quantity.region or self._places.get(name, names.find(name))
                if place == "":
                    why = "a total of regions" if is_total(name) else "left out by rename"
                    if region:
                        self._reading.leave_out(why, lines[rows])
                    else:
                        self._reading.note(f"the column '{name}' is not fitted: it is {why}")
                    continue
                if isinstance(matched, str):
                    self._by_group.leave_out(matched, lines[rows])
                    continue
                # In a wide table, the columns to add up are those renamed to the same region.
                key = quantity.text if place and not region and not quantity.region else column
                group = groups.setdefault(
                    (key, place, matched),
                    Group(self._read(self._texts[column], matched.choice), place, matched.label),
                )
                group.columns[column] = None
                part = Part((name, *labels), times[rows], values[rows], lines[rows], hidden[rows])
                group.parts.append(part)
        for name in self._by_group.columns:
            self._check_sums(groups.values(), name)
        return list(groups.values())

    def _check_sums(self, groups: Iterable[Group], column: str) -> None:
        """Refuse to add up the rates of bands that are finer than the model's groups."""
        place = 1 + self.strata.index(column)
        sums = (labels for g in groups if len(labels := {p.labels[place] for p in g.parts}) > 1)
        if (labels := next(sums, set())) and not self.records and not self._are_counts():
            raise InputError(
                f"{self._table.path}: {listed(map(repr, sorted(labels)), 4)} of '{column}' make up "
                "one group of the model, but only whole counts can be added up. Fit counts, or "
                "give the model the table's groups."
            )
