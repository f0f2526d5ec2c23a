"""Find the table in a text file or a workbook."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from ..errors import InputError, PdespreadWarning
from .asides import is_comment, is_faulty_data, reads_as_note, reads_as_units, warn_of_skipped
from .decimals import NumberReader
from .numbers import check_cells
from .rows import Row, find_header, is_label, is_value, split_rows, valued_columns
from .tables import FORMULA_STARTS, Table, fold
from .text import WORKBOOK_MARKS, read_text

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".ods")
TOTALS = (
    "total",
    "totals",
    "grand total",
    "sum",
    "totale",
    "gesamt",
    "insgesamt",
    "итого",
    "всего",
)


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table with a header, skipping titles, comments, units, totals and empty rows.

    The separator, encoding, decimal mark and date spelling are detected, and so is the sheet of
    a workbook. Where the file leaves one open, the error asks for the option; `date_format` is
    in `strptime`'s notation.
    """
    file = Path(path)
    rows, separator, sheet = read_rows(file, encoding, sheet)
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{file} is empty.")
    start = find_header(rows, file)
    header = rows[start].cells
    check_cells(header)
    skipped = {row.line: "above the header" for row in rows[:start]}
    rows = _body(file, header, rows[start + 1 :], skipped)
    if not rows:
        raise InputError(f"{file} has a header and no rows below it.")
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{file}, line {line}: the row has {len(cells)} cells and the header has "
                f"{len(header)}. Put quotes round any cell that holds {separator!r}."
            )
        cells.extend([""] * (len(header) - len(cells)))
    columns = (header[0].removeprefix("# "), *header[1:])
    columns = tuple(c[1:] if c[:1] == "'" and c[1:2] in FORMULA_STARTS else c for c in columns)
    table = Table(file, columns, rows, NumberReader(file, rows, separator, decimal), date_format)
    table.sheet, table.skipped = sheet, skipped
    return table


def is_workbook(file: Path) -> bool:
    """Tell a workbook from text by its first bytes, since downloads are often misnamed."""
    try:
        # What is read from a pipe is gone.
        if not file.is_file():
            return False
        with file.open("rb") as stream:
            return stream.read(4) in WORKBOOK_MARKS
    except OSError:
        return False


def read_rows(
    file: Path, encoding: str | None, sheet: str | None
) -> tuple[list[Row], str, str | None]:
    """Return the rows of a text file or of a workbook, the separator, and the sheet's name."""
    if is_workbook(file):
        from .workbooks import read_sheet

        name, rows = read_sheet(file, sheet)
        return rows, "\t", name
    is_misnamed = file.suffix.lower() in WORKBOOK_SUFFIXES
    try:
        text = read_text(file, encoding)
    except InputError:
        if not (is_misnamed and file.is_file()):
            raise
        text = ""
    if is_misnamed and text.lstrip()[:1] in ("", "<"):  # "<" starts a server's page of apology
        raise InputError(f"{file} is not a workbook, or it is damaged. Save or download it again.")
    if sheet is not None:
        raise InputError(f"{file} is text, and has no sheet '{sheet}'. Leave out that option.")
    if text.lstrip()[:14].casefold().startswith(("<!doctype html", "<html")):
        raise InputError(f"{file} is a web page, not a table. Download the raw file instead.")
    rows, separator = split_rows(text, file)
    if len(rows) > 3 and not text.endswith("\n") and _is_cut(rows[-1], rows[-4:-1]):
        warnings.warn(
            f"{file} seems to be cut short: it ends within line {rows[-1].line}, which has fewer "
            "cells than those before it. Download it again, or complete that line.",
            PdespreadWarning,
            stacklevel=2,
        )
    return rows, separator, None


def _is_cut(last: Row, before: list[Row]) -> bool:
    is_short = len(last.cells) < min(len(row.cells) for row in before)
    is_data = any(map(is_value, last.cells)) and not last.cells[0].startswith("#")
    return is_short and is_data and not _is_total(last)


def _body(file: Path, header: list[str], below: list[Row], skipped: dict[int, str]) -> list[Row]:
    """Return the rows of data, and enter the others in `skipped`.

    A first or last row without a value stays if it is like the data, so that its reader can refuse
    it. One that is not plainly a note or a row of units either is left out with a warning.
    """
    rows = []
    for row in below:
        if row.cells == header or _is_comment(row.cells):
            skipped[row.line] = "a repeated header" if row.cells == header else "a comment"
        else:
            rows.append(row)
    margin = next(index for index, name in enumerate(header) if name)
    cells = [row.cells for row in rows]
    valued = valued_columns(cells)
    while rows and sum(map(bool, header)) > 1 and _is_note(cells[-1], margin):
        if is_faulty_data(cells[-1], cells[:-1], valued) and not _is_total(rows[-1]):
            break
        if valued and not (reads_as_note(cells[-1]) or _is_total(rows[-1])):
            warn_of_skipped(file, *rows[-1], "a note")
        skipped[rows.pop().line] = "a note under the table"
        cells.pop()
    if len(rows) > 1 and _is_total(rows[-1]) and not any(map(_is_total, rows[:-1])):
        skipped[rows.pop().line] = "a total under the table"
    if len(rows) > 1 and _is_units(*cells[:2]) and not is_faulty_data(cells[0], cells[1:], valued):
        above_values = [cell for k, cell in enumerate(cells[0]) if k in valued]
        if not reads_as_units(above_values):
            warn_of_skipped(file, *rows[0], "a row of units")
        skipped[rows.pop(0).line] = "a row of units"
    return rows


def _is_comment(cells: list[str]) -> bool:
    return is_comment(cells) and not any(map(is_value, cells[1:]))


def _is_total(row: Row) -> bool:
    return fold(row.cells[0]).rstrip(":") in TOTALS


def _is_units(cells: list[str], below: list[str]) -> bool:
    """Spot a second header row: it has no value, and words where the next row has one."""
    pairs = zip(cells, below, strict=False)
    return not any(map(is_value, cells)) and any(a and is_value(b) for a, b in pairs)


def _is_note(cells: list[str], margin: int) -> bool:
    # A row that was cut short, such as "3;abc", still starts with a value, and is kept.
    return any(map(is_label, cells[: margin + 1])) and not any(map(is_value, cells))
