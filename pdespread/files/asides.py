"""Tell a note, a comment or a row of units from a row of data whose values cannot be read."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..errors import PdespreadWarning
from .numbers import is_missing, is_number, is_suppressed

# A source, a footnote, a caption with its colon, or a sentence.
_NOTE = re.compile(
    r"(?:sources?|notes?|fonte|quelle|fuente|источник|примечание|copyright|end)\b.*"
    r"|(?:[*†‡©]+|\(?\d\d?[).]?|[(\[]\w[)\]]) ?[^\W\d]{2}.*|\(?\d\d?[).]? \w.*"
    r"|[^\W\d][^:]*:(?: .*)?|(?:\S+ ){4}.*|(?:\S+ )+\w{3,}\.",
    re.IGNORECASE | re.DOTALL,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°‰²].*|(?:.* )?per .*|(?!n/a$)\w* ?/ ?[^\W\d]\w*|[dmy]+(?:[-./][dmy]+)+"
    r"|(?:day|week|month|year|hour|degree|deg|unit|count|number|person|case|thousand|million)s?"
    r"|d|k?m2?|n|no\.|people|inhabitants|date|percent|share|rate|dimensionless",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")


def is_comment(cells: Sequence[str]) -> bool:
    """Say whether a row starts with #, other than as a spreadsheet's errors such as #REF! do."""
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def is_mark(cell: str) -> bool:
    """Say whether a cell holds a sign that stands in for a value, such as NA, <5 or #REF!."""
    is_error = _SPREADSHEET_ERROR.fullmatch(cell)
    return bool(cell and (is_missing(cell) or is_suppressed(cell) or is_error))


def reads_as_note(cells: Sequence[str]) -> bool:
    """Say whether a row is worded as a note is."""
    return bool(_NOTE.fullmatch(next(filter(None, cells), "")))


def reads_as_units(cells: Sequence[str]) -> bool:
    """Say whether the cells that head some values are units. A dash stands for no unit."""
    units = [cell for cell in cells if cell not in ("", "-", "–", "—")]
    return bool(units) and all(map(_UNIT.fullmatch, units))


def is_faulty_data(cells: Sequence[str], others: Sequence[Sequence[str]], valued: set[int]) -> bool:
    """Say whether a row without a value is like the others, whose values are in `valued`.

    It is if a sign such as NA stands in for each value, or if the others use its names too.
    """
    values = [cell for k, cell in enumerate(cells) if k in valued and cell]
    if reads_as_units(values):
        return False
    names = {cell for k, cell in enumerate(cells) if k not in valued and cell and not is_mark(cell)}
    # Without a name, one character may be a heading, as "x" is, or a rule.
    if values and all(map(is_mark, values)) and (names or max(map(len, values)) > 1):
        return True
    alike = (row for row in others if names and not names.isdisjoint(row))
    return any(is_number(cell) for row in alike for cell in row)


def warn_of_skipped(path: Path, line: int, cells: Sequence[str], taken_for: str) -> None:
    """Warn of a row that is left out, although it may have been meant as data."""
    warnings.warn(
        f"{path}, line {line}: {', '.join(filter(None, cells))[:80]!r} is left out as {taken_for}. "
        "If it is a row of data, write its values as numbers. If not, start it with #.",
        PdespreadWarning,
        stacklevel=3,
    )
