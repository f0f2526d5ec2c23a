"""Read CSV tables by column, and write them so that no cell becomes a formula."""

from __future__ import annotations

import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .dates import ORDERS, is_date, parse_date
from .decimals import NumberReader
from .numbers import is_missing
from .output import new_file
from .rows import Row, find_header, is_label, is_value, split_rows
from .text import read_text

_TOTALS = ("total", "totals", "grand total", "sum", "totale", "итого", "всего")
_FORMULA_STARTS = ("=", "+", "-", "@")


def fold(name: object) -> str:
    """Return the form in which names are compared: case, spacing and underscores do not count."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("’", "'")
    return re.sub(r"[\s_-]+", " ", text).strip()


class Table:
    """The cells of a CSV file. Columns are found by name, whatever their letter case."""

    def __init__(
        self,
        path: Path,
        columns: tuple[str, ...],
        rows: list[Row],
        reader: NumberReader,
        date_format: str | None,
    ) -> None:
        self.path = path
        self.columns = columns
        self.lines = [row.line for row in rows]
        self._rows, self._reader, self._date_format = rows, reader, date_format

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, *names: str) -> str | None:
        """Return the column called by the first of `names` that the table has, or None."""
        for name in names:
            found = [c for c in self.columns if c == name]
            found = found or [c for c in self.columns if fold(c) == fold(name)]
            if len(found) > 1:
                raise InputError(f"{self.path}: {len(found)} columns are called '{name}'.")
            if found:
                return found[0]
        return None

    def texts(self, column: str) -> list[str]:
        """Return a column's cells, trimmed."""
        name = self.find(column)
        if name is None:
            known = filter(None, self.columns)
            raise InputError(f"{self.path} has no column '{column}'.{suggest(column, known)}")
        index = self.columns.index(name)
        return [row.cells[index] for row in self._rows]

    def numbers(self, column: str, *, missing: bool = False) -> np.ndarray:
        """Return a column as numbers. With `missing`, empty cells are NaN instead of an error."""
        return self._reader.read(self.texts(column), self.lines, f", column '{column}'", missing)

    def holds_dates(self, column: str) -> bool:
        """Say whether a column of times holds dates, as opposed to plain numbers."""
        cells = [cell for cell in self.texts(column) if not is_missing(cell)]
        return bool(self._date_format) or 2 * sum(map(is_date, cells)) > len(cells)

    def dates(self, column: str) -> np.ndarray:
        """Return a column as `datetime64[s]`. Day and month must be told apart by some row."""
        cells = self.texts(column)
        if self._date_format:
            readings = [[_by_format(cell, self._date_format) for cell in cells]]
            mend = f"does not fit date_format = {self._date_format!r}."
        else:
            readings = [[parse_date(cell, order) for cell in cells] for order in ORDERS]
            mend = "is not a date like the others. Write it as 2020-03-31, or set date_format."
        complete = [dates for dates in readings if None not in dates]
        if not complete:
            index = min(readings, key=lambda dates: dates.count(None)).index(None)
            raise InputError(f"{self._at(index, column)}: {cells[index]!r} {mend}")
        for index, (one, other) in enumerate(zip(complete[0], complete[-1], strict=True)):
            if one != other:
                mark = "/" if "/" in cells[index] else "-"
                year = "%Y" if re.search(r"\d{4}", cells[index]) else "%y"
                raise InputError(
                    f"{self._at(index, column)}: {cells[index]!r} is either {one:%d %B %Y} or "
                    f"{other:%d %B %Y}. Say which, with date_format = '%d{mark}%m{mark}{year}' "
                    f"or '%m{mark}%d{mark}{year}'."
                )
        return np.array(complete[0], dtype="datetime64[s]")

    def where(self, column: str, value: object) -> Table:
        """Return the rows in which `column` holds `value`, whatever its letter case."""
        cells, wanted = self.texts(column), fold(value)
        rows = [row for row, cell in zip(self._rows, cells, strict=True) if fold(cell) == wanted]
        if not rows:
            raise InputError(
                f"{self.path}: no row has '{value}' in column '{column}'."
                f"{suggest(str(value), set(cells))}"
            )
        return Table(self.path, self.columns, rows, self._reader, self._date_format)

    def _at(self, index: int, column: str) -> str:
        return f"{self.path}, line {self.lines[index]}, column '{column}'"


def _by_format(cell: str, date_format: str) -> datetime | None:
    """Read a date by its format; a time of day may follow, even if the format has none."""
    for suffix in ("", " %H:%M", " %H:%M:%S"):
        try:
            return datetime.strptime(cell, date_format + suffix).replace(tzinfo=None)
        except (ValueError, re.error):
            continue
    return None


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> Table:
    """Read a table with a header, skipping titles, comments, units, totals and empty rows.

    The separator, encoding, decimal mark and date spelling are detected. Where the file leaves
    one open, the error asks for the option; `date_format` is in `strptime`'s notation.
    """
    file = Path(path)
    rows, separator = split_rows(read_text(file, encoding), file)
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{file} is empty.")
    start = find_header(rows, file)
    header = rows[start].cells
    rows = [r for r in rows[start + 1 :] if r.cells != header and not _is_comment(r.cells)]
    while rows and sum(map(bool, header)) > 1 and _is_note(rows[-1].cells):
        rows.pop()
    if len(rows) > 1 and _is_total(rows[-1].cells) and not _is_total(rows[-2].cells):
        rows.pop()
    if len(rows) > 1 and _is_units(rows[0].cells, rows[1].cells):
        rows.pop(0)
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
    columns = tuple(c[1:] if c[:1] == "'" and c[1:2] in _FORMULA_STARTS else c for c in columns)
    return Table(file, columns, rows, NumberReader(file, rows, separator, decimal), date_format)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(map(is_value, cells[1:]))


def _is_total(cells: list[str]) -> bool:
    return fold(cells[0]).rstrip(":") in _TOTALS


def _is_units(cells: list[str], below: list[str]) -> bool:
    """Spot a second header row: it has no value, and words where the next row has one."""
    pairs = zip(cells, below, strict=False)
    return not any(map(is_value, cells)) and any(a and is_value(b) for a, b in pairs)


def _is_note(cells: list[str]) -> bool:
    # A row that was cut short, such as "3;abc", still starts with a value, and is kept.
    return is_label(cells[0]) and not any(map(is_value, cells))


def write_csv(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    force: bool = False,
) -> None:
    """Write a UTF-8 table, whole or not at all. None and NaN become empty cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with new_file(path, force=force) as draft:
        write_rows(draft, header, rows)


def write_rows(draft: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write the table of `write_csv` straight into a draft."""
    with draft.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out)
        writer.writerow(map(csv_cell, header))
        writer.writerows(map(csv_cell, row) for row in rows)


def csv_cell(value: Any) -> str:
    """Return a value as `write_csv` writes it."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, int | np.integer):
        return str(value)
    text = "" if value is None else str(value)
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text
