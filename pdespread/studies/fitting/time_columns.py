"""Find the column of times, or the columns that make up a date."""

from __future__ import annotations

import datetime
import re
from functools import partial

import numpy as np

from ...errors import InputError
from ...files import (
    Table,
    by_format,
    fold,
    is_number,
    is_period,
    month_number,
    parse_period,
    period_days,
)
from .layout import Layout, column_of
from .reading import listed

_NUMBERS = ("time", "t", "day", "days")
_DATES = ("date", "datetime")
_WORDS = {
    "year": r"year|jahr|\b(?:anno|ann[ée]e|a[ñn]o|yr|год)\b",
    "season": r"season|saison|stagione|temporada|сезон",
    "month": r"month(?!ly)|monat|\b(?:mese|mois|mes|месяц)\b",
    "week": r"week(?!ly|day)|woche(?!ntag)|semaine|settimana|semana|недел|\b(?:kw|wk)\b|^mw$",
    "day": r"^(?:day|tag|giorno|jour|d[íi]a|день)$",
    "number": r"^(?:day|tag|giorno|jour|d[íi]a|день|kw"
    r"|(?:iso|epi|mmwr)? ?(?:week|month)(?: (?:number|no\.?))?)$",
    "start": r"start|begin|commenc|anfang|\b(?:from|week of|w/c|von|inizio|d[ée]but|in[ií]cio)\b"
    r"|\b(?:ini|first day)\b",
    "end": r"(?:\b|week)end(?:e|ed|ing|date)?\b|wochenende|\b(?:to|until|w/e|bis|fine?)\b",
    "published": r"updated|as of|publi[sc]|created|datenstand",
    "iso_weeks": r"\biso|kalenderwoche|meldewoche|\bkw\b|^mw$",
    "us_weeks": r"mmwr|\bcdc\b|epiweek",
}


def says(column: str, word: str) -> bool:
    """Say whether a column's name holds one of the words above, in any of their languages."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column)
    return any(re.search(_WORDS[word], fold(name)) for name in (column, spaced))


def calendar_columns(table: Table) -> dict[str, str]:
    """Return the columns that hold the number of a year, a month, a week or a day."""
    found = {}
    for part, most in (("year", 2199), ("month", 12), ("week", 53), ("day", 31)):
        least = 1600 if part == "year" else 1
        columns = [
            name
            for name in table.columns
            if says(name, part)
            and table.mostly(name, lambda c, a=least, b=most: a <= whole_number(c) <= b)  # type: ignore[misc]
        ]
        if len(columns) == 1:
            found[part] = columns[0]
    seasons = [name for name in table.columns if _holds_seasons(table, name)]
    if "year" not in found and "week" in found and len(seasons) == 1:
        found["year"] = seasons[0]
    return found


def first_year(cell: str) -> int | None:
    """Return the year in which a season such as 2020/21 or 2020-2021 begins."""
    found = re.fullmatch(r"(\d{4}) ?[-–/_] ?(?:\d\d)?(\d\d)", cell)
    return int(found[1]) if found and (int(found[1]) + 1) % 100 == int(found[2]) else None


def _holds_seasons(table: Table, column: str) -> bool:
    is_named = says(column, "season") or (says(column, "year") and not says(column, "week"))
    return is_named and not says(column, "month") and table.mostly(column, first_year)


def whole_number(cell: str) -> int:
    """Return the number in a cell such as "7", "7.0", "W07", "Week 7" or "July", or else -1."""
    found = re.fullmatch(r"(?:k?w|week)? ?([0-9]{1,4})(?:\.0)?", cell.casefold())
    return int(found[1]) if found else month_number(cell.casefold()) or -1


def time_columns(table: Table, layout: Layout, start: datetime.datetime | None) -> list[str]:
    """Return one column, or those of a year and a week, or of a year, a month and maybe a day."""
    parts = calendar_columns(table)
    if layout.time is not None:
        names = str(layout.time).split(",")
        if len(names) in (2, 3) and not table.find(str(layout.time)):
            return [column_of(table, name) for name in names]
        column = table.find(f"{layout.time} (end)") or column_of(table, layout.time)
        if "year" in parts and column in (parts.get("week"), parts.get("month")):
            # Otherwise, the numbers are the times of a model that counts in weeks or months.
            is_dated = start or layout.dates in ("months", "iso_weeks", "us_weeks")
            if is_dated or len(set(table.cells(parts["year"]))) > 1:
                return [parts["year"], column]
        return [column]

    named, counter = table.find(*_DATES), table.find(*_NUMBERS)
    dated = [named] if named else _dated(table)
    if counter and not table.mostly(counter, lambda c: is_number(c) and not table.is_date(c)):
        if counter in dated or not dated:
            return [counter]
    elif counter and not (named and start) and not _is_day_of_month(table, counter, parts, dated):
        if start and dated and not _agree(table, counter, dated[0], start):
            raise InputError(
                f"{table.path}: the times may be the numbers in '{counter}' or the dates in "
                f"'{dated[0]}', and they differ. Say which, with --time '{counter}' or "
                f"--time '{dated[0]}' (time= in Python)."
            )
        return [counter]
    ends = [name for name in dated if says(name, "end")]
    others = [name for name in dated if name not in ends]
    if len(ends) == 1 and all(says(n, "start") or says(n, "published") for n in others):
        return ends
    if len(dated) == 1:
        return dated
    if dated:
        options = " or ".join(f"--time '{name}'" for name in dated[:6])
        raise InputError(
            f"{table.path}: several columns hold dates. Say which to use, with {options} "
            "(time= in Python)."
        )
    for wanted in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if parts.keys() >= set(wanted):
            return [parts[part] for part in wanted]
    for name in table.columns:
        if (says(name, "week") or says(name, "month")) and (cell := table.cells(name)[0]):
            if month_format(table, name):
                return [name]
            if whole_number(cell) < 0 and not is_number(cell):
                raise InputError(
                    f"{table.at(cell, name)} is no week or month in a known spelling. Write it "
                    "as 2020-W10, 2020-03 or a date, or give its --date-format. If another "
                    "column holds the times, name it with --time (time= in Python)."
                )
    raise InputError(
        f"{table.path}: which column holds the times? Name it with --time (time= in Python). "
        f"The columns are {listed(filter(None, table.columns), 30)}."
    )


def _dated(table: Table) -> list[str]:
    """Return the columns of dates, or else of weeks or months, but for a date of publication."""
    names = [name for name in table.columns if name and table.columns.count(name) == 1]
    dates = [name for name in names if table.mostly(name, table.is_date)]
    periods = [
        name
        for name in names
        if name not in dates and holds_periods(table, name) and not _holds_seasons(table, name)
    ]
    varying = [[n for n in each if len(set(table.cells(n))) > 1] for each in (dates, periods)]
    return varying[0] or varying[1] or dates or periods


def holds_periods(table: Table, column: str) -> bool:
    """Say whether a column holds weeks or months. 202010 is one only if the name says so."""
    is_named = says(column, "week") or says(column, "month")
    return table.mostly(column, parse_period if is_named else is_period)


def month_format(table: Table, column: str) -> str | None:
    """Return the format of months such as Jan-21, if the column's name says that they are such."""
    formats = ("%b-%y", "%b %y", "%b '%y", "%y-%b") if says(column, "month") else ()
    return next(
        (f for f in formats if table.mostly(column, partial(by_format, date_format=f))), None
    )


def starts_its_period(table: Table, column: str, days: np.ndarray) -> str | None:
    """Return the calendar whose weeks or months `days` begin, if another column numbers them so."""
    distinct, rows = np.unique(days, return_index=True)
    for name in table.columns if len(distinct) > 1 else ():
        is_weekly = says(name, "week")
        if (
            name == column
            or table.columns.count(name) > 1
            or not (is_weekly or says(name, "month"))
        ):
            continue
        cells = table.cells(name)
        numbers = [(parse_period(cells[row]) or [whole_number(cells[row])])[-1] for row in rows]
        pairs = list(zip(distinct.tolist(), numbers, strict=True))
        if all(day.isocalendar().week == number and day.weekday() == 6 for day, number in pairs):
            continue  # In some years, the Sunday that ends an ISO week starts that US week.
        for kind in ("iso_weeks", "us_weeks") if is_weekly else ("months",):
            if all(_is_first_day(day, kind, int(number)) for day, number in pairs):
                return kind
    return None


def _is_first_day(day: datetime.date, kind: str, number: int) -> bool:
    spans = (period_days(kind, year, number) for year in (day.year, day.year + 1))
    return day.year < 9000 and any(span and span[0] == day for span in spans)


def _is_day_of_month(table: Table, column: str, parts: dict[str, str], dated: list[str]) -> bool:
    if parts.get("day") != column or max(map(whole_number, table.cells(column))) > 31:
        return False
    if "month" in parts and (dated or "year" in parts):
        return True
    if not (dated and table.mostly(dated[0], table.is_date)):
        return False
    days = table.dates(dated[0]).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return np.ptp(months) > 0 and np.array_equal(
        (days - months).astype(int) + 1, table.numbers(column)
    )


def _agree(table: Table, counter: str, dated: str, start: datetime.datetime) -> bool:
    if not table.mostly(dated, table.is_date) or len(set(table.cells(dated))) == 1:
        return True
    days = (table.dates(dated, near=start.year) - np.datetime64(start)) / np.timedelta64(1, "D")
    return bool(np.all(np.abs(days - table.numbers(counter)) < 1))
