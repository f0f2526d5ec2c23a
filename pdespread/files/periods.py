"""Weeks and months, as agencies label them."""

from __future__ import annotations

import re
from datetime import date, timedelta

from .dates import month_number, unmarked

_YEAR, _NUMBER = r"(?P<year>(?:1[6-9]|2[01])\d\d)", r"(?P<number>\d\d?)"
_WEEK = r"(?:[kce]?w|wk|se?|(?:epi ?)?week|woche|semaine|settimana|semana)\.?[-_ ]?"
_GAP = r"[-_/., ]{0,2}"
_WEEKS = (re.compile(_YEAR + _GAP + _WEEK + _NUMBER), re.compile(f"{_WEEK}{_NUMBER}{_GAP}{_YEAR}"))
_NAME = r"(?P<name>[^\W\d_]+)"
_MONTHS = (
    re.compile(f"{_YEAR}[- ]?m{_NUMBER}"),
    re.compile(_NAME + _GAP + _YEAR),
    re.compile(_YEAR + _GAP + _NAME),
)
_PAIRS = (re.compile(f"{_YEAR}[-_/ ]{_NUMBER}"), re.compile(f"{_NUMBER}[-/]{_YEAR}"))
_AS_NUMBERS = (re.compile(rf"{_YEAR}(?P<number>\d\d)(?:\.0)?"), re.compile(rf"{_NUMBER}\.{_YEAR}"))
_SPELLINGS = (("week", _WEEKS), ("month", _MONTHS), ("", _PAIRS + _AS_NUMBERS))


def parse_period(text: str) -> tuple[str, int, int] | None:
    """Return the kind, the year and the number of a week or a month, or None.

    The kind is "week", "month", or "" for a label such as 2020-10 or 202010, which may be either.
    """
    text = unmarked(text)
    for kind, patterns in _SPELLINGS:
        for found in filter(None, (pattern.fullmatch(text) for pattern in patterns)):
            parts = found.groupdict()
            number = month_number(parts["name"]) if "name" in parts else int(parts["number"])
            if number is not None and number <= 53:
                return kind, int(parts["year"]), number
    return None


def is_period(text: str) -> bool:
    """Say whether `text` is a week or a month, and cannot be a plain number."""
    is_number = any(pattern.fullmatch(text) for pattern in _AS_NUMBERS)
    return not is_number and parse_period(text) is not None


def period_days(kind: str, year: int, number: int) -> tuple[date, date] | None:
    """Return the first and last day of one of the "months", "iso_weeks" or "us_weeks" of a year.

    ISO weeks begin on Monday, and US epidemiological (MMWR) weeks on Sunday. Week 1 of either is
    the one that holds 4 January. The result is None if the year has no such week or month.
    """
    if kind == "months":
        if not 1 <= number <= 12:
            return None
        return date(year, number, 1), date(year + number // 12, number % 12 + 1, 1) - timedelta(1)
    fourth = date(year, 1, 4)
    first = fourth + timedelta(7 * (number - 1) - (fourth.weekday() + (kind == "us_weeks")) % 7)
    return (first, first + timedelta(6)) if (first + timedelta(3)).year == year else None
