"""Dates in their usual spellings. Day and month are never guessed."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

ORDERS = ("day first", "month first")

_MONTH_NAMES = (
    "january januar janvier gennaio enero январь января",
    "february februar février febbraio febrero февраль февраля",
    "march märz mrz mars marzo март марта",
    "april avril aprile abril апрель апреля",
    "may mai maggio mayo май мая",
    "june juni juin giugno junio июнь июня",
    "july juli juillet luglio julio июль июля",
    "august août agosto август августа",
    "september septembre settembre septiembre сентябрь сентября",
    "october oktober octobre ottobre octubre октябрь октября",
    "november novembre noviembre ноябрь ноября",
    "december dezember décembre dicembre diciembre декабрь декабря",
)
_CLOCK = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*"
    r"(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_DECORATION = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?<=\d)(?:st|nd|rd|th)\b|\s*г\.?$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_TOKEN = re.compile(r"\d+|[^\W\d]+")
_LONGEST = 60
_FOOTNOTE = re.compile(
    r"\s*(?:[*†‡]+|\[(?:note ?\d+|[pr])\]|\((?:[pr]|provisional|preliminary|revised)\))$"
)


class StoredDate(str):
    """A date that a workbook stores as one, in ISO spelling."""


def unmarked(text: str) -> str:
    """Return a label in lower case, without the mark of a footnote, such as "*" or "[note 1]"."""
    return _FOOTNOTE.sub("", text.casefold()) if len(text) <= _LONGEST else text


def parse_date(text: str, order: str) -> datetime | None:
    """Read `text` as a date and time of day, or return None.

    `order` decides spellings such as 01/02/2020. The time is kept as the clock showed it: an
    offset from UTC is ignored, so that daily reports stay a day apart when summer time starts.
    """
    if len(text) > _LONGEST:
        return None
    text = unmarked(text)
    time = timedelta()
    if clock := _CLOCK.search(text):
        hour, minute = int(clock[1]), int(clock[2])
        if hour > 24 or minute > 59:
            return None
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] == "pm")
        seconds = float((clock[3] or "0").replace(",", "."))
        time = timedelta(hours=hour, minutes=minute, seconds=seconds)
        text = text[: clock.start()]
    parts = _year_month_day(_DECORATION.sub("", text).strip(), order)
    if parts is None or len(parts[0]) not in (2, 4):
        return None
    year, month, day = map(int, parts)
    if len(parts[0]) == 2:
        year += 1900 if year >= 69 else 2000  # the POSIX rule
    try:
        return datetime(year, month, day) + time
    except (ValueError, OverflowError):
        return None


def by_format(text: str, date_format: str) -> datetime | None:
    """Read a date by its format; a time of day may follow, even if the format has none."""
    for suffix in ("", " %H:%M", " %H:%M:%S"):
        with suppress(ValueError, re.error):
            return datetime.strptime(text, date_format + suffix).replace(tzinfo=None)
    return parse_date(text, ORDERS[0]) if isinstance(text, StoredDate) else None


def is_date(text: str) -> bool:
    """Say whether `text` is a date in either order of day and month."""
    return any(parse_date(text, order) is not None for order in ORDERS)


def _year_month_day(text: str, order: str) -> tuple[str, str, str] | None:
    if match := _COMPACT.fullmatch(text):
        return match[1], match[2], match[3]
    if match := _NUMERIC.fullmatch(text):
        first, separator, second, third = match.groups()
        if len(first) == 4:
            return first, second, third
        # Those who write dates with dots put the day first.
        if order == "day first" or separator == ".":
            return third, second, first
        return third, first, second
    tokens = _TOKEN.findall(text)
    numbers = [token for token in tokens if token.isdecimal()]
    if len(tokens) != 3 or len(numbers) != 2:
        return None
    word = next(token for token in tokens if not token.isdecimal())
    if (month := month_number(word)) is None:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return year, str(month), day


def month_number(word: str) -> int | None:
    """Return the number of the month that a word in lower case names or abbreviates."""
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def swapped_by_spreadsheet(dates: Mapping[str, datetime]) -> str | None:
    """Return a stored date whose day and month a spreadsheet has probably swapped.

    Set to the other order, it converts the dates whose day is at most 12, wrongly, and leaves the
    rest as text. Such a split is innocent only if swapping would spread the dates further apart.
    """
    stored = {cell: date for cell, date in dates.items() if isinstance(cell, StoredDate)}
    typed = {cell: date for cell, date in dates.items() if cell not in stored}
    if not (stored and typed) or any(date.day > 12 for date in stored.values()):
        return None
    if not all(d.day > 12 and re.match(r"\d\d?[-/.]\d", cell) for cell, d in typed.items()):
        return None
    mended = [*typed.values(), *(d.replace(month=d.day, day=d.month) for d in stored.values())]
    if max(mended) - min(mended) > max(dates.values()) - min(dates.values()):
        return None
    return next((cell for cell, date in stored.items() if date.day != date.month), None)


def has_short_year(text: str) -> bool:
    """Say whether a date leaves out its century."""
    return not re.search(r"\d{4}", _CLOCK.sub("", text.casefold()))


def full_years(years: Collection[int], near: int | None) -> dict[int, int]:
    """Give two-digit years the centuries that keep them together, and nearest to `near`.

    Without `near`, the last of them falls from 1969 to 2068, which is the POSIX rule.
    """
    short = sorted({year % 100 for year in years})
    first = max(zip(short, [short[-1] - 100, *short], strict=False), key=lambda p: p[0] - p[1])[0]
    since = {year: (year - first) % 100 for year in years}
    span = max(since.values())
    if near is None:
        first = 1969 + (first + span - 69) % 100 - span
    else:
        first += 100 * round((near - span / 2 - first) / 100)
    return {year: first + after for year, after in since.items()}
