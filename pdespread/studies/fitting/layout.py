"""The table of observations, the user's words on it, and the rows that those select."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ...files import NumberReader, Row, Table, fold, name_key, read_table
from .reading import Reading

MAX_OBSERVATIONS = 1_000_000
ALL = "*"
DATES = ("end", "start", "months", "iso_weeks", "us_weeks")
GAPS = ("zero", "missing")


@dataclass(frozen=True)
class Layout:
    """The user's words on how to read the table. They are the options of `fit`."""

    observe: Any = None
    time: str | None = None
    region: str | None = None
    rename: Mapping[str, str | None] = field(default_factory=dict)
    period: Any = None
    until: Any = None
    where: Any = None
    dates: str | None = None
    gaps: str | None = None

    def __post_init__(self) -> None:
        is_length = isinstance(self.period, numbers.Real) and 0 < float(self.period) < math.inf
        if not is_length and self.period not in (None, "previous"):
            raise InputError(f'period must be a positive time or "previous", not {self.period!r}.')
        for name, known in (("dates", DATES), ("gaps", GAPS)):
            if (given := getattr(self, name)) is not None:
                words = (each for each in known if fold(given) in (fold(each), fold(each)[:-1]))
                if (word := next(words, None)) is None:
                    raise InputError(f"{name} must be one of {', '.join(known)}, not {given!r}.")
                object.__setattr__(self, name, word)
        where = {ALL: ALL} if isinstance(self.where, str) and self.where == ALL else self.where
        if not isinstance(where, Mapping | None) or (where or {}).get(ALL, ALL) not in (ALL, [ALL]):
            raise InputError('where: expected a table such as {"age": "0-4"}, or "*".')
        object.__setattr__(self, "where", where or {})


def as_table(data: Any, **options: Any) -> Table:
    """Read a file, or take a data frame or a dict of columns as if it were one."""
    if isinstance(data, str | os.PathLike):
        return read_table(data, **options)
    if hasattr(data, "reset_index") and hasattr(data, "columns"):
        is_labelled = (
            any(data.index.names) or data.index.dtype.kind == "M" or hasattr(data.index, "freq")
        )
        data = dict((data.reset_index() if is_labelled else data).items())
    if not isinstance(data, Mapping) or not data or not all(map(np.iterable, data.values())):
        raise InputError("Give the data as a file, a data frame or a dict of columns.")
    columns = [[_as_text(cell) for cell in column] for column in data.values()]
    if len({len(column) for column in columns}) > 1 or not columns[0]:
        lengths = ", ".join(f"{name} has {len(c)}" for name, c in zip(data, columns, strict=True))
        raise InputError(f"The columns of the data must be equally long, and not empty: {lengths}.")
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
    reader = NumberReader(Path("data"), rows, ",", ".")
    return Table(Path("data"), tuple(map(str, data)), rows, reader, options.get("date_format"))


def _as_text(cell: Any) -> str:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[s]").item()
    text = str(cell).strip()
    return "nan" if cell is None or text in ("NaT", "<NA>") else text


def column_of(table: Table, name: Any) -> str:
    """Return the table's own spelling of a column's name."""
    if (found := table.find(str(name))) is None:
        known = filter(None, table.columns)
        raise InputError(f"{table.path} has no column '{name}'.{suggest(str(name), known)}")
    return found


def selected(table: Table, where: Mapping[str, Any], reading: Reading) -> Table:
    """Return the rows that hold one of the wanted values in each column of `where`."""
    for name, given in where.items():
        column = ALL if name == ALL else column_of(table, name)
        if ALL in (wanted := wanted_values(given)):
            continue
        cells = table.texts(column)
        keys = {cell: name_key(cell) for cell in set(cells)}
        for value in wanted:
            if name_key(value) not in keys.values():
                raise InputError(
                    f"where: no row of {table.path} is left that has '{value}' in the column "
                    f"'{column}'.{suggest(value, keys)}"
                )
        kept = set(map(name_key, wanted))
        rows = [(row, keys[cell] in kept) for row, cell in zip(table.rows, cells, strict=True)]
        reason = f"'{column}' is not {' or '.join(map(repr, wanted))}"
        reading.leave_out(reason, (row.line for row, keep in rows if not keep))
        table = table.with_rows([row for row, keep in rows if keep])
    return table


def wanted_values(given: Any) -> list[str]:
    """Return an entry of `where` as a list."""
    if not (values := [given] if isinstance(given, str) or not np.iterable(given) else list(given)):
        raise InputError("where: a list of values is empty.")
    return list(map(str, values))


def check_size(table: Table, columns: int) -> None:
    """Refuse a table with too many values to fit."""
    if len(table) * columns > MAX_OBSERVATIONS:
        raise InputError(
            f"{table.path} has over the limit of {MAX_OBSERVATIONS:,} observations. "
            "Choose rows with --where (where= in Python)."
        )
