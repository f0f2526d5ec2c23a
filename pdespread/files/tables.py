"""A table's columns as numbers or dates, and CSV files in which no cell becomes a formula."""

from __future__ import annotations

import csv
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .dates import (
    ORDERS,
    by_format,
    full_years,
    has_short_year,
    is_date,
    parse_date,
    swapped_by_spreadsheet,
)
from .decimals import NumberReader
from .numbers import check_cells, is_missing
from .output import new_file
from .rows import Row

_CELLS_SAMPLED = 200
FORMULA_STARTS = ("=", "+", "-", "@")


def fold(name: object) -> str:
    """Return the form in which names are compared: case, spacing and underscores do not count."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("’", "'")
    return re.sub(r"[\s_-]+", " ", text).strip()


class Table:
    """The cells of a CSV file or a sheet. Columns are found by name, whatever their letter case."""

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
        self.rows, self._reader, self.date_format = rows, reader, date_format
        self.sheet: str | None = None
        self.skipped: dict[int, str] = {}  # why a line of the file is no row of the table

    def __len__(self) -> int:
        return len(self.rows)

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

    def cells(self, column: str) -> list[str]:
        """Return a column's cells for a look at what they hold. Some may be `Faulty`."""
        name = self.find(column)
        if name is None:
            known = filter(None, self.columns)
            raise InputError(f"{self.path} has no column '{column}'.{suggest(column, known)}")
        index = self.columns.index(name)
        return [row.cells[index] for row in self.rows]

    def texts(self, column: str) -> list[str]:
        """Return a column's cells, trimmed."""
        check_cells(cells := self.cells(column))
        return cells

    def numbers(self, column: str, *, missing: bool = False) -> np.ndarray:
        """Return a column as numbers. With `missing`, empty cells are NaN instead of an error."""
        return self._reader.read(self.texts(column), self.lines, f", column '{column}'", missing)

    def holds_dates(self, column: str) -> bool:
        """Say whether a column of times holds dates, as opposed to plain numbers."""
        return bool(self.date_format) or self.mostly(column, self.is_date)

    def is_date(self, cell: str) -> bool:
        """Say whether a cell is a date, by `date_format` or in a usual spelling."""
        return is_date(cell) or bool(self.date_format and by_format(cell, self.date_format))

    def mostly(self, column: str, test: Callable[[str], object]) -> bool:
        """Say whether most of a column's filled cells pass a test, judging by a sample."""
        index = self.columns.index(self.find(column) or column)
        cells = [c for row in self.rows if not is_missing(c := row.cells[index])]
        sample = cells[:: 1 + len(cells) // _CELLS_SAMPLED]
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def dates(self, column: str, *, near: int | None = None) -> np.ndarray:
        """Return a column as `datetime64[s]`. Day and month must be told apart by some row.

        Two-digit years get the century that puts them closest to the year `near`.
        """
        texts = self.texts(column)
        cells = list(dict.fromkeys(texts))
        if self.date_format:
            readings = [[by_format(cell, self.date_format) for cell in cells]]
            mend = f"does not fit date_format = {self.date_format!r}."
        else:
            readings = [[parse_date(cell, order) for cell in cells] for order in ORDERS]
            mend = "is not a date like the others. Write it as 2020-03-31, or set date_format."
        complete = [dates for dates in readings if None not in dates]
        if not complete:
            index = min(readings, key=lambda dates: dates.count(None)).index(None)
            raise InputError(f"{self.at(cells[index], column)} {mend}")
        for index, (one, other) in enumerate(zip(complete[0], complete[-1], strict=True)):
            if one != other:
                mark = "/" if "/" in cells[index] else "-"
                year = "%Y" if re.search(r"\d{4}", cells[index]) else "%y"
                raise InputError(
                    f"{self.at(cells[index], column)} is either {one:%d %B %Y} or "
                    f"{other:%d %B %Y}. Say which, with date_format = '%d{mark}%m{mark}{year}' "
                    f"or '%m{mark}%d{mark}{year}'."
                )
        found: dict[str, Any] = dict(zip(cells, complete[0], strict=True))
        if short := list(filter(has_short_year, cells)):
            years = full_years({found[cell].year for cell in short}, near)
            for cell in short:
                try:
                    found[cell] = found[cell].replace(year=years[found[cell].year])
                except ValueError:
                    raise InputError(f"{self.at(cell, column)} needs its century.") from None
        if swapped := swapped_by_spreadsheet(found):
            raise InputError(
                f"{self.at(swapped, column)} seems to have its day and month swapped: the dates "
                "with a day above 12 are text, and the others were converted by a spreadsheet. "
                "Read the original text file, or store all the dates as dates."
            )
        moments = {cell: np.datetime64(date, "s") for cell, date in found.items()}
        return np.array([moments[cell] for cell in texts], dtype="datetime64[s]")

    def where(self, column: str, value: object) -> Table:
        """Return the rows in which `column` holds `value`, whatever its letter case."""
        cells, wanted = self.texts(column), fold(value)
        rows = [row for row, cell in zip(self.rows, cells, strict=True) if fold(cell) == wanted]
        if not rows:
            raise InputError(
                f"{self.path}: no row has '{value}' in column '{column}'."
                f"{suggest(str(value), set(cells))}"
            )
        return self.with_rows(rows)

    def with_rows(self, rows: list[Row], columns: Sequence[str] | None = None) -> Table:
        """Return a table of other rows, whose numbers and dates are read as this one's are."""
        return Table(
            self.path, tuple(columns or self.columns), rows, self._reader, self.date_format
        )

    def at(self, cell: str, column: str) -> str:
        """Begin a message about a cell with the place where it first stands."""
        line = self.lines[self.cells(column).index(cell)]
        return f"{self.path}, line {line}, column '{column}': {cell!r}"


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
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text
