"""Numbers as spreadsheets write them: either decimal mark, with or without digit groups."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from ..errors import InputError

MARKS = (".", ",")

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nodata", "-", "–", "—", "..", "н/д"}
_SUPPRESSED = re.compile(
    r"(?:<=?|≤|(?:less|fewer) than|under) ?\d+|[01] ?(?:-|–|to) ?\d\d?|\*+|[.:xc]|\[[xcu]\]"
    r"|suppressed|supp?\.?|masked|redacted|withheld",
    re.IGNORECASE,
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Stored(str):
    """A number that a workbook stores as one, so that no decimal mark is in doubt."""


class Faulty(str):
    """In place of a workbook's cell that cannot be read, the message that says why."""


def check_cells(cells: Iterable[str]) -> None:
    """Refuse the first of some cells that is `Faulty`."""
    for cell in cells:
        if isinstance(cell, Faulty):
            raise InputError(str(cell))


def is_suppressed(text: str) -> bool:
    """Say whether a cell withholds a count, as "<5" does."""
    return bool(_SUPPRESSED.fullmatch(text))


def is_missing(text: str) -> bool:
    """Say whether a cell is empty or holds a usual sign for 'no value'."""
    return text.casefold() in _MISSING


def parse_number(text: str, mark: str) -> float | None:
    """Read `text` with `mark` as its decimal mark; return None if it is no such number."""
    if not text.isascii():
        # Full-width digits become plain, but 10² must not become 102.
        wide = (unicodedata.normalize("NFKC", c) if c >= "\uff00" else c for c in text)
        text = "".join(wide).translate(_PLAIN)
    divisor = 1
    if text.endswith("%"):
        text, divisor = text[:-1].rstrip(), 100
    match = _PATTERNS[mark].fullmatch(text)
    if match is None:
        return None
    if match["group"]:
        text = text.replace(match["group"], "")
    return float(text.replace(",", ".")) / divisor


def is_number(text: str) -> bool:
    """Say whether `text` is a number under either decimal mark."""
    return any(parse_number(text, mark) is not None for mark in MARKS)


def required_mark(text: str) -> str | None:
    """Return the decimal mark that `text` proves, if it can be read in only one way."""
    if "." not in text and "," not in text:
        return None
    possible = [mark for mark in MARKS if parse_number(text, mark) is not None]
    return possible[0] if len(possible) == 1 else None
