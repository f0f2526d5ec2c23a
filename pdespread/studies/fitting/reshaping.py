"""Give a table named columns, and a row for each time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from ...files import Row, Table, fold, is_number, is_period, is_total, month_number
from .layout import check_size
from .reading import Reading
from .time_columns import calendar_columns

_RANGE = re.compile(r"(.{6,30}?)(?: (?:to|bis|au|al|-) | ?[–—] ?)(.{6,30})")
_ENOUGH_MONTHS = 6


def named(table: Table) -> Table:
    """Call a nameless column of dates or labels "column 1" or so. Row numbers stay nameless."""
    names = list(table.columns)
    for index in [index for index, name in enumerate(names) if not name]:
        cells = [row.cells[index] for row in table.rows]
        if any(cells) and not any(map(is_number, set(cells))):
            others = (other for other in range(len(names)) if names[other])
            if not any(all(row.cells[i] == row.cells[index] for row in table.rows) for i in others):
                names[index] = f"column {index + 1}"
    return table.with_rows(table.rows, names)


def with_ranges_split(table: Table) -> Table:
    """Part a column such as "2 March 2020 to 8 March 2020" into its starts and its ends."""

    def is_range(cell: str) -> bool:
        return bool((found := _RANGE.fullmatch(cell)) and all(map(table.is_date, found.groups())))

    for index, name in enumerate(table.columns):
        if name and is_range(table.rows[0].cells[index]):
            rows = []
            for line, cells in table.rows:
                found = _RANGE.fullmatch(cells[index])
                both = found.groups() if found else [cells[index]] * 2
                rows.append(Row(line, [*cells[:index], *both, *cells[index + 1 :]]))
            names = list(table.columns)
            names[index : index + 1] = f"{name} (start)", f"{name} (end)"
            return table.with_rows(rows, names)
    return table


def turned(table: Table, observe: Any, reading: Reading) -> tuple[Table, str] | None:
    """Give a table with times across its header a row for each count, and name their column.

    The times are the last column but one. Names of months take their year from each row.
    """
    columns, year = table.columns, None
    dated = [i for i, name in enumerate(columns) if table.is_date(name) or is_period(name)]
    if len(dated) < 2:
        dated = [i for i, name in enumerate(columns) if month_number(fold(name).rstrip("."))]
        if len(dated) < _ENOUGH_MONTHS or not (year := calendar_columns(table).get("year")):
            return None
    check_size(table, len(dated))
    kept = sorted(set(range(len(columns))) - set(dated))
    for index in kept:
        name = columns[index]
        is_among = dated[0] < index < dated[-1] and re.search(r"\d\d", name) and not is_total(name)
        if is_among or re.fullmatch(r"\d+([-/.])\d+\1\d+.*", name):
            reading.doubt("header", f"the column '{name}' is left out, since its name is no date.")
    # A corner such as "Week commencing" says what the dates beside it mark.
    corners = [name for name in columns[: dated[0]] if re.match(r"week|month|w/[ce]", fold(name))]
    header = f"the header ({corners[-1]})" if corners else "the header"
    names = list(observe) if isinstance(observe, Mapping) else []
    if len(names) > 1 or (names and table.find(str(names[0]))):
        raise InputError(
            f"{table.path} has its dates in the header, so all its counts measure one thing. "
            "Name it without a column, as in --observe cumulative (observe= in Python)."
        )
    counts = str(names[0]) if names else "the counts"
    years = [f" {cell}" for cell in table.texts(year)] if year else [""] * len(table)
    rows = [
        Row(line, [*labels, columns[index] + suffix if suffix else columns[index], cells[index]])
        for (line, cells), suffix in zip(table.rows, years, strict=True)
        for labels in [[cells[index] for index in kept]]
        for index in dated
    ]
    return table.with_rows(rows, [*(columns[i] for i in kept), header, counts]), counts
