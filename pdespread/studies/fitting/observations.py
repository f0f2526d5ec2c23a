"""Turn a table into series, each with its quantity and its region, and account for the rest."""

from __future__ import annotations

import datetime
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...files import Table, fold, name_key
from ...result import date_text
from ...scenario import Scenario
from ...schema import as_date, days_since
from ..quantities import EVERYWHERE
from .corrections import corrected, rebounds
from .layout import Layout
from .quantity import Quantity
from .reading import Reading, listed
from .sorting import Group, SortedTable
from .strata import Part, check_unnamed_total, tabulate, without_overlap
from .suspicions import check_codes, check_line_list, check_rise, check_weekly

_IF_ZEROS = "If those stand for no new cases, give --gaps zero (gaps= in Python)."


@dataclass(frozen=True)
class Series:
    """One quantity in one region, and `within` some groups or all.

    A value of incidence counts from its `begins` to its time.
    """

    column: str
    region: str | None
    quantity: Quantity
    times: np.ndarray
    begins: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    within: str = ""

    @property
    def label(self) -> str:
        is_plain = self.region is None or fold(self.region) == fold(self.column)
        name = f"{self.column}[{self.within}]" if self.within else self.column
        return name if is_plain else f"{name} in {self.region}"

    def only(self, rows: np.ndarray) -> Series:
        arrays = ("times", "begins", "values", "lines")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})


def read_series(
    table: Table, layout: Layout, scenario: Scenario, fitted: Collection[str], counts: bool = True
) -> tuple[list[Series], datetime.datetime | None, Reading]:
    """Return the series, the date at time 0 if the table is dated, and the account of it all.

    `counts` says that the loss is one for counts.
    """
    reading = Reading(table)
    cells = SortedTable(table, layout, scenario, fitted, reading)
    for group in cells.groups:
        group.parts = without_overlap(group.parts, cells.strata, cells.named, reading)
    found = [_added(group, cells, layout.gaps, reading) for group in cells.groups]
    _check_everywhere(found, cells, reading)

    origin, lead = cells.timetable.origin, 0.0
    if origin and not scenario.start_date:  # time 0 is where the first interval begins
        lead = -min((each.begins.min() for each in found), default=0.0)
        origin -= datetime.timedelta(days=lead)
        found = [replace(s, times=s.times + lead, begins=s.begins + lead) for s in found]
    until = _last_time(layout.until, origin or scenario.start_date)
    series = []
    for each, group in zip(found, cells.groups, strict=True):
        parts = [replace(part, times=part.times + lead) for part in group.parts]
        if (each := _usable(each, parts, until, counts, bool(origin), reading)).times.size:
            series.append(_monotone(each, counts, reading))
            if cells.is_list and origin:
                check_line_list(parts, until, reading)
            elif not cells.is_list:
                check_codes(each.column, each.values, each.lines, counts, reading)
                if each.quantity.kinds == {"incidence"}:
                    check_rise(each.column, each.values, reading)
                    if origin and layout.period is None and np.all(each.times - each.begins == 1):
                        check_weekly(each.label, each.times, each.values, each.lines, reading)
            if each.region:
                names = (part.labels[0] or "no name" for part in parts)
                known = reading.regions.get(each.region, [])
                reading.regions[each.region] = list(dict.fromkeys([*known, *names]))
    if not series:
        raise InputError(
            f"{table.path} has no values from time 0{f' to {until:g}' if until < np.inf else ''}. "
            "Check the columns, the regions and run.start_date."
            + "".join(f" Left out {loss}." for loss in reading.losses())
        )
    if (
        cells.records
        and (day := cells.timetable.unfinished)
        and max(each.times[-1] for each in series) == cells.timetable.times.max() + lead
    ):
        reading.doubt(
            "unfinished",
            f"the rows end on {day}, before their week or month does, so its count may be "
            "incomplete. To leave it out, give --until with that date (until= in Python).",
        )
    _sum_up(series, cells, origin, counts, reading)
    reading.warn()
    return series, origin, reading


def _added(group: Group, cells: SortedTable, gaps: str | None, reading: Reading) -> Series:
    """Add up the parts of one series. A time that any of them lacks is missing from the sum."""
    parts, kinds, timetable = group.parts, group.quantity.kinds, cells.timetable
    is_cumulative = kinds == {"cumulative"} and not cells.is_list
    if cells.is_list or (cells.records and gaps is None and kinds == {"incidence"}):
        gaps = gaps or "zero"
    is_filled = gaps == "zero" and ("incidence" in kinds or cells.is_list)
    times = timetable.every_time if is_filled else timetable.distinct_times
    values, is_known = tabulate(parts, times, gaps, is_cumulative, reading)
    check_unnamed_total(parts, values, cells.strata, cells.named, reading)
    column, used = " + ".join(group.columns), is_known.sum(axis=0) > 0
    lines, total = np.zeros(len(times), int), values.sum(axis=0)
    for part in parts:
        lines[np.searchsorted(times, part.times)] = part.lines
    if cells.is_list:
        reading.note("each row is one case")
        total = np.where(used, np.nancumsum(total), np.nan) if kinds == {"cumulative"} else total
    if gaps == "zero":
        reading.note("where there is no row or no value, there are no new cases")
    for axis, name in enumerate(cells.strata, 1):
        if len({part.labels[axis] for part in parts}) > 1 and name not in cells.grouping:
            reading.note(f"rows that differ in '{name}' are added up")
    series = Series(column, group.region, group.quantity, times, times, total, lines, group.within)
    series = series.only(used)

    has_strata = len({part.labels[0] for part in parts}) < len(parts)
    if gaps is None and has_strata and "incidence" in kinds:
        for index, place in np.argwhere(~is_known & used)[:1]:
            raise InputError(
                f"{reading.path}, line {lines[place]}: '{series.label}' has no row for "
                f"{', '.join(map(repr, parts[index].labels[1:]))} at this time. That may mean no "
                "cases, or no report. Say which, with --gaps zero or --gaps missing (gaps= in "
                "Python)."
            )
    if "incidence" not in kinds:
        return series
    series = _on_report_days(series, parts, timetable.period, reading)
    begins = timetable.begins(series.times, f"{reading.path}: '{series.label}'")
    return replace(series, begins=np.where(np.abs(begins) < 1e-9 * series.times, 0.0, begins))


def _on_report_days(series: Series, parts: list[Part], period: Any, reading: Reading) -> Series:
    """Leave out the empty or zero rows that fill the days between reports a `period` apart."""
    reports = series.times[np.nan_to_num(series.values) != 0]
    if period in (None, "previous") or len(reports) < 2:
        return series
    is_between = (series.times - reports[0]) % period != 0
    is_padded = np.diff(series.times).min() < period * (1 - 1e-3)
    if not is_padded or np.isin(reports, series.times[is_between]).any():
        return series
    for part in parts:
        lines = part.lines[np.isin(part.times, series.times[is_between])]
        reading.leave_out("rows without cases between the reports", lines)
    return series.only(~is_between)


def _check_everywhere(found: list[Series], cells: SortedTable, reading: Reading) -> None:
    """Refuse leftovers, such as unassigned cases, that "*" has made the whole domain's count."""
    for whole, group in zip(found, cells.groups, strict=True):
        names = {part.labels[0] for part in group.parts}
        is_named = group.quantity.region or {*cells.named, EVERYWHERE} & set(map(name_key, names))
        if whole.region != EVERYWHERE or is_named or group.quantity.is_prevalence:
            continue
        alike = [s for s in found if s.quantity.text == whole.quantity.text and s is not whole]
        alike = [s for s in alike if s.within == whole.within]
        times = whole.times[~np.isnan(whole.values)]
        regional = sum(np.nansum(s.values[np.isin(s.times, times)]) for s in alike if s.region)
        if np.nansum(whole.values) < 0.9 * regional and "/" not in whole.quantity.text:
            raise InputError(
                f"{reading.path}: '*' stands only for {listed(map(repr, sorted(names)), 4)}, which "
                "count less than the scenario's own regions, and so cannot be everywhere. Leave "
                "them out with --rename '*=', or rename each region to everywhere too (rename= "
                "in Python)."
            )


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


def _usable(
    series: Series, parts: list[Part], until: float, counts: bool, is_dated: bool, reading: Reading
) -> Series:
    """Return the values to fit, and enter the lines of all others in the account."""
    times, values, lines, hidden = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("times", "values", "lines", "is_suppressed")
    )

    def without(rows: np.ndarray, reason: str, warn: str | None = None) -> Series:
        reading.leave_out(reason, lines[np.isin(times, series.times[rows])], warn)
        return series.only(~rows)

    series = without(series.times > until, "values after until")
    is_lost = np.isin(times, series.times[np.isnan(series.values)])
    is_empty = np.isnan(values) & ~hidden
    bias = "They are not zeros, and without them the small counts are under-represented."
    reading.leave_out("suppressed counts", lines[is_lost & hidden], bias)
    reading.leave_out("empty cells", lines[is_lost & is_empty])
    is_lost &= ~np.isnan(values)
    by_suppression = np.isin(times, times[hidden])
    reading.leave_out("parts of sums with a suppressed count", lines[is_lost & by_suppression], "")
    reason = "parts of sums whose other parts have no row or no value"
    reading.leave_out(reason, lines[is_lost & ~by_suppression], _IF_ZEROS)
    series = series.only(~np.isnan(series.values))
    remedy = "To fit them, start the run before the first day that they count." if is_dated else ""
    series = without(series.begins < 0, "values that lie or are counted before time 0", remedy)
    if counts and series.quantity.kinds == {"incidence"}:
        series = without(rebounds(series.values), "negative counts and their rebounds", "")
    if counts and series.quantity.kinds != {"cumulative"}:
        without(series.values < 0, "negative counts")  # `Noise` drops them, or refuses
    return series


def _monotone(series: Series, counts: bool, reading: Reading) -> Series:
    """Replace whole cumulative counts that fall by their monotone fit."""
    values, falls = series.values, -np.minimum(np.diff(series.values), 0)
    if series.quantity.kinds != {"cumulative"} or not falls.any() or (values % 1).any():
        return series
    fitted = corrected(values)
    changes = np.abs(fitted - values)
    changed, worst = int(np.count_nonzero(changes)), changes.argmax()
    # Corrections are rare or small. A curve that rises and then declines is something else.
    if changed > max(2, len(values) / 4) and changes.sum() > 0.2 * values.sum():
        problem = (
            f"'{series.label}' does not look cumulative: {changed:,} of its "
            f"{len(values):,} values would have to change for it never to fall. If it counts new "
            "cases, observe it as incidence. If it starts again from 0, stop earlier with --until."
        )
        if counts:
            raise InputError(f"{reading.path}: {problem}")
        reading.doubt("not cumulative", problem)
        return series
    reading.monotone.append(
        {
            "series": series.label,
            "falls": float(falls.sum()),
            "changed": changed,
            "largest_change": float(changes[worst]),
            "line": int(series.lines[worst]),
        }
    )
    return replace(series, values=fitted)


def _sum_up(
    series: list[Series],
    cells: SortedTable,
    origin: datetime.datetime | None,
    counts: bool,
    reading: Reading,
) -> None:
    """Enter the interval, the first and last time, and the totals in the account."""
    flows = [each for each in series if "incidence" in each.quantity.kinds]
    lengths = [s.times - s.begins for s in flows] or [np.diff(s.times) for s in series]
    reading.interval = cells.timetable.describe(np.concatenate(lengths), bool(flows))
    # The first day that a row counts is the one after its interval begins.
    firsts = [s.begins[0] + 1 for s in flows if origin and s.begins[0] % 1 == 0]
    ends = (min(*firsts, *(s.times[0] for s in series), np.inf), max(s.times[-1] for s in series))
    reading.first, reading.last = (date_text(origin, t) if origin else float(t) for t in ends)
    alike: dict[tuple[str, str], list[Series]] = {}
    for each in series:
        is_wide = each.region and each.column.split(" + ")[0] in reading.regions[each.region]
        name = "" if is_wide and not each.quantity.region else each.column
        alike.setdefault((name, each.quantity.text), []).append(each)
    for (name, text), members in alike.items():
        members = [each for each in members if each.region == EVERYWHERE] or members
        kinds, what = members[0].quantity.kinds, f"in {name or 'the columns'} ({text})"
        if kinds == {"incidence"}:
            total = sum(s.values[(s.values >= 0) | (not counts)].sum() for s in members)
        elif kinds == {"cumulative"}:
            total, what = sum(s.values[-1] for s in members), f"{what}, at the end"
        else:
            total, what = max(s.values.max() for s in members), f"{what}, the largest value"
        reading.totals[what] = float(total)
