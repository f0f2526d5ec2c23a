"""Split delimited text into rows, and find the header among titles and notes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .asides import is_faulty_data
from .dates import is_date
from .numbers import Faulty, is_missing, is_number, is_suppressed
from .periods import is_period

_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
INVISIBLE = " \t\n\xa0\u200b\u200e\u200f\u202f"
_ROWS_SAMPLED = 40


class Row(NamedTuple):
    """The trimmed cells of a row, and the line of the file on which it starts."""

    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    """Say whether a cell holds a number, a date, a week or a month, or was meant to."""
    return is_number(cell) or is_time(cell) or isinstance(cell, Faulty)


def is_time(cell: str) -> bool:
    """Say whether a cell holds a date, a week or a month."""
    return is_date(cell) or is_period(cell)


def is_label(cell: str) -> bool:
    """Say whether a cell holds words."""
    return not is_missing(cell) and not is_value(cell)


def valued_columns(rows: list[list[str]]) -> set[int]:
    """Return the columns in which the first rows with any value have more values than words."""
    sample = [cells for cells in rows[:_ROWS_SAMPLED] if any(map(is_value, cells))]
    lead: Counter[int] = Counter()
    for cells in sample:
        lead.update({k: is_value(cell) - is_label(cell) for k, cell in enumerate(cells)})
    return set(+lead)


def split_rows(text: str, path: Path) -> tuple[list[Row], str]:
    """Return the rows of `text`, without blank lines, and its separator ('' for one column)."""
    lines = text.split("\n")
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
    else:
        sample = [line for line in lines if line.strip() and not line.startswith("#")]
        separator = _find_separator(sample[:_ROWS_SAMPLED])
    try:
        return _split(lines, separator, strict=True), separator
    except csv.Error as error:
        raise InputError(f"{path}, {error}") from None


def _split(lines: list[str], separator: str, *, strict: bool = False) -> list[Row]:
    if separator == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator or "\x1f", skipinitialspace=True
    )
    rows, line = [], 1
    unclosed = 'a quotation mark (") opens a cell and is never closed. Close or remove it.'
    try:
        for cells in reader:
            # Only an open quote runs to the very end of the file and takes its last line break.
            if strict and cells and reader.line_num == len(lines) and cells[-1].endswith("\n"):
                raise csv.Error
            trimmed = [cell.strip(INVISIBLE) for cell in cells]
            if len(trimmed) > 1 or any(trimmed):
                rows.append(Row(line, trimmed))
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise csv.Error(f"line {line}: {unclosed}") from None
    return rows


def _find_separator(lines: list[str]) -> str:
    """Choose the separator that gives rows of one length whose cells are values."""

    def merit(separator: str) -> float:
        rows = [row.cells for row in _split(lines, separator)]
        if not rows:
            return 0
        width, count = Counter(len(cells) for cells in reversed(rows)).most_common(1)[0]
        if separator and width == 1:
            return 0
        cells = [cell for row in rows if len(row) == width for cell in row[:50]]
        values = sum(not is_label(cell) for cell in cells) / len(cells)
        if not separator:
            # One column, under a header that no separator splits: "1,5" is then a number.
            alone = "," not in lines[0] and set(present) <= {",", " "}
            alone &= not any("," in cell and is_label(cell) for cell in cells)
            # "child 8 4 1" is a row of a matrix, whose header R writes without a corner.
            spaced = [cell.split()[-2:] for cell in cells if " " in cell and is_label(cell)]
            alone &= 2 * sum(all(map(is_number, end)) for end in spaced) <= len(cells)
            return alone * (1 + values + 1 / len(rows))
        # Beside text, as in "west;city;1,5", decimal commas look like the better separator.
        header = next(row for row in rows if len(row) == width)
        is_headed = separator in "\t;|" and all(is_label(c) and "," not in c for c in header)
        share = count / len(rows)
        return share + values * (0.5 if separator == " " else 1) + 0.5 * (is_headed and share > 0.5)

    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    return max([*present, ""], key=merit)


def find_header(rows: list[Row], path: Path) -> int:
    """Return the index of the header: the row with the most labels, nearest to the data."""
    if (dated := _dated_header(rows[:_ROWS_SAMPLED])) is not None:
        return dated
    labels = [sum(map(is_label, row.cells)) for row in rows[:_ROWS_SAMPLED]]
    has_values = [any(map(is_value, row.cells)) for row in rows[:_ROWS_SAMPLED]]
    comment = [row.cells[0].startswith("#") for row in rows[:_ROWS_SAMPLED]]
    units = [row.cells[-1].startswith(("(", "[")) for row in rows[:_ROWS_SAMPLED]]
    width = Counter(len(row.cells) for row in reversed(rows[:_ROWS_SAMPLED])).most_common(1)[0][0]
    # Commas in a title or a comment can split it into more cells than the table has.
    scores = [min(count, width) for count in labels]
    if max(scores) == 0:
        raise InputError(
            f"{path}, line {rows[0].line}: the table has no header. "
            "Add a first row that names the columns."
        )
    best = scores.index(max(scores))
    data = next((i for i in range(best, len(scores)) if has_values[i]), None)
    if data is None or data == best:
        return best
    tied = [i for i in range(best, data) if scores[i] == scores[best]]
    if len(tied) > 1:  # A first row of data without its number has as many words as the header.
        below = [row.cells for row in rows[data:]]
        valued = valued_columns(below)
        tied[1:] = [i for i in tied[1:] if not is_faulty_data(rows[i].cells, below, valued)]
    return ([i for i in tied if not (comment[i] or units[i])] or tied)[-1]


def _dated_header(rows: list[Row]) -> int | None:
    """Find a header that has times across it, with counts under them."""
    for index, row in enumerate(rows):
        cells = row.cells[:50]
        dated = [i for i, cell in enumerate(cells) if is_time(cell) and not is_number(cell)]
        if len(dated) > 1 and not any(map(is_number, cells)):
            below = [r.cells[i] for r in rows[index + 1 :][:3] for i in dated if i < len(r.cells)]
            below = [cell for cell in below if not is_missing(cell)]
            counts = (is_number(c) or is_suppressed(c) or isinstance(c, Faulty) for c in below)
            if 2 * sum(counts) > len(below):
                return index
        # The weeks' numbers may stand above their dates.
        if sum(map(is_number, cells)) > 1 and not cells[0].casefold().startswith("week"):
            break
    return None
