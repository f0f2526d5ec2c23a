"""Read a CSV file or a sheet that holds a rectangle of numbers."""

from __future__ import annotations

import itertools
import os
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .asides import is_comment, is_mark, reads_as_note, warn_of_skipped
from .decimals import NumberReader
from .numbers import check_cells, is_number
from .rows import Row, find_header, is_label, split_rows
from .table_files import is_workbook, read_rows
from .text import read_text

_LINES_SAMPLED = 100
# What R, pandas and spreadsheets call columns that nobody named.
_AUTOMATIC_NAME = re.compile(r"(?i)(?:v|x|c|col|column|unnamed:)[ _]?\d+")


def read_grid(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Return the numbers as rows and columns, laid out as in the file. Empty cells are NaN.

    Titles, column names and closing notes are skipped, and so is an empty margin round a
    rectangle that has no empty cell of its own.
    """
    file = Path(path)
    rows, separator, _ = read_rows(file, encoding, sheet)
    data = [index for index, row in enumerate(rows) if _holds_data(row)]
    if not data:
        raise InputError(f"{file} holds no row of numbers.")
    first, last = data[0], data[-1] + 1
    # Names of columns may stand above the numbers, but hardly with a number among them.
    heading = [row for row in rows[:first][-1:] if any(map(is_number, row.cells[:50]))]
    for line, beside in [*heading, *rows[last : last + 1]]:
        is_as_wide = sum(map(bool, beside)) == sum(map(bool, rows[last - 1].cells))
        if is_as_wide and not (is_comment(beside) or reads_as_note(beside)):
            warn_of_skipped(file, line, beside, "a title or a note")
    body = _without_index([row for row in rows[first:last] if not is_comment(row.cells)])
    filled = [row for row in body if any(row.cells)]
    used = sorted({i for row in filled for i, cell in enumerate(row.cells) if cell})
    # Where empty cells mean "no data", empty rows and columns are part of the map too.
    has_gaps = any(not all(row.cells[used[0] : used[-1] + 1]) for row in filled)
    if has_gaps:
        above = list(itertools.takewhile(_is_empty, reversed(rows[:first])))[::-1]
        rows = above + body + list(itertools.takewhile(_is_empty, rows[last:]))
    else:
        rows = filled
        if len(filled) < len(body):
            raise InputError(
                f"{file}, line {next(filter(_is_empty, body)).line}: an empty row may be a gap in "
                "the file or a row of the map. Remove it, or write NA in its cells."
            )
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"{file}, line {row.line}: the row has {len(row.cells)} cells, and line "
                f"{rows[0].line} has {len(rows[0].cells)}. Give every row the same length."
            )
    columns = slice(None) if has_gaps else slice(used[0], used[-1] + 1)
    width = len(rows[0].cells[columns])
    cells = [cell for row in rows for cell in row.cells[columns]]
    check_cells(cells)
    lines = [row.line for row in rows for _ in range(width)]
    reader = NumberReader(file, rows, separator, decimal)
    return reader.read(cells, lines, "", missing=True).reshape(len(rows), width)


def _is_empty(row: Row) -> bool:
    return not any(row.cells)


def _holds_data(row: Row) -> bool:
    """Tell a row of the map, perhaps with a typo in it, from a title or a note."""
    cells = row.cells[:50] if any(row.cells[:50]) else row.cells
    if is_comment(cells) or not any(cells):
        return False
    # A lone "x" or "c" names its column.
    is_row = sum(map(bool, cells)) > 1
    labels = sum(is_label(c) and not (is_mark(c) and (is_row or not c.isalpha())) for c in cells)
    return labels == 0 or sum(map(is_number, cells)) > labels


def has_named_columns(
    path: str | os.PathLike[str], *, encoding: str | None = None, sheet: str | None = None
) -> bool:
    """Tell a table, whose header names its columns, from a rectangle of numbers."""
    file = Path(path)
    if is_workbook(file):
        rows, lines = read_rows(file, encoding, sheet)[0][:_LINES_SAMPLED], []
    else:
        rows, lines = [], read_text(file, encoding).split("\n", _LINES_SAMPLED)[:_LINES_SAMPLED]
    try:
        rows = [row for row in rows or split_rows("\n".join(lines), file)[0] if any(row.cells)]
        header = rows[find_header(rows, file)].cells
    except (InputError, IndexError, ValueError):
        return False
    names = [cell for cell in header if is_label(cell)]
    if all(_AUTOMATIC_NAME.fullmatch(name) for name in names) or header[0].startswith("#"):
        return False
    return len(names) >= max(2, sum(map(bool, rows[len(rows) // 2].cells)) / 2)


def _without_index(rows: list[Row]) -> list[Row]:
    """Drop the row and the column of counting numbers with which pandas frames a table."""
    header = rows[0].cells
    if len(rows) > 1 and header == ["", *map(str, range(len(header) - 1))]:
        return [Row(row.line, row.cells[1:]) for row in rows[1:]]
    return rows
