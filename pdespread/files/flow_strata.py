"""Decide which rows of one pair of regions may be added up, so that nobody is counted twice."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError, PdespreadWarning
from .labels import is_total
from .numbers import is_number
from .rows import is_time
from .tables import Table, fold

PERIODS = ("year", "quarter", "month", "week", "period", "weekday", "hour")
_YEAR = re.compile(r"(?:19|20)\d\d(?:[01]\d[0-3]\d)?")
# Censuses round or perturb each count, so a total is only near the sum of its parts.
_NEAR = 0.02
_FEWEST_PAIRS, _MOST_STRATA = 3, 100


def rows_to_add(
    table: Table, ends: Sequence[str], time: str | None, people: str, others: Sequence[str]
) -> Table:
    """Return the rows that count each traveller once. `others` are the remaining columns."""
    keys = [*ends, *filter(None, [time])]
    pairs = _numbered(zip(*map(table.cells, keys), strict=True)).tolist()
    count = len(set(pairs))
    # A column that names a region again divides nobody, whatever its heading.
    strata = [c for c in others if len(set(zip(pairs, table.cells(c), strict=True))) > count]
    for column in others if time is None else ():
        labels = list(dict.fromkeys(table.cells(column)))
        is_dated = column in strata and all(map(_is_moment, labels))
        if len(labels) > 1 and (is_dated or fold(column) in PERIODS):
            raise InputError(
                f"{table.path}: the rows of each {fold(column)} would be added up. Choose one, "
                f'with where = {{ "{column}" = "{labels[0]}" }}. If the flows change with time, '
                'name a column of dates, with time = "...".'
            )
    if count < len(table):
        for column in strata:
            table = _without_parts(table, column, keys)
        kept = _numbered(zip(*map(table.cells, keys), strict=True))
        counts = table.numbers(people)
        for column in strata:
            _check_hidden_total(table, column, kept, counts)
        _warn_of_repeats(table, ends, people)
    return table


def _is_moment(cell: str) -> bool:
    return bool(_YEAR.fullmatch(cell)) or (is_time(cell) and not is_number(cell))


def _is_whole(label: str) -> bool:
    return is_total(label) or fold(label).startswith("all categories")


def _numbered(items: Iterable[object]) -> np.ndarray:
    """Give equal items one number, counting from 0."""
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(item, len(seen)) for item in items])


def _without_parts(table: Table, column: str, keys: list[str]) -> Table:
    """Use a pair's total over a column's strata, where it has one, in place of its parts."""
    labels = table.cells(column)
    if not (totals := set(filter(_is_whole, set(labels)))):
        return table
    rows = list(zip(table.rows, labels, zip(*map(table.cells, keys), strict=True), strict=True))
    whole = {pair for _, label, pair in rows if label in totals}
    return table.with_rows([r for r, label, pair in rows if label in totals or pair not in whole])


def _check_hidden_total(table: Table, column: str, pairs: np.ndarray, counts: np.ndarray) -> None:
    """Find a total by its numbers, since a code such as T or 9 does not say that it is one."""
    labels = list(dict.fromkeys(cells := table.cells(column)))
    strata, whole = _numbered(cells), np.bincount(pairs, counts)
    for k, label in enumerate(labels if 1 < len(labels) <= _MOST_STRATA else ()):
        own = np.bincount(pairs, counts * (strata == k))
        if np.count_nonzero(own) < _FEWEST_PAIRS or abs(whole - 2 * own).sum() > _NEAR * own.sum():
            continue
        message = (
            f"{table.path}: in column '{column}', the rows of '{label}' hold as many people as all "
            "the others together, so adding them up may count everybody twice. If they are the "
            f'total, keep them alone, with where = {{ "{column}" = "{label}" }}.'
        )
        if len(labels) > 2:
            raise InputError(f"{message} If not, remove that column.")
        # Two halves may well be equal.
        warnings.warn(message, PdespreadWarning, stacklevel=2)
        return


def _warn_of_repeats(table: Table, ends: Sequence[str], people: str) -> None:
    """Warn of two rows that differ in nothing but their number of people."""
    count = table.columns.index(people)
    seen: dict[tuple[str, ...], int] = {}
    for (line, cells), home, away in zip(table.rows, *map(table.cells, ends), strict=True):
        first = seen.setdefault((*cells[:count], *cells[count + 1 :]), line)
        if first != line and home != away:
            warnings.warn(
                f"{table.path}, lines {first} and {line}: both count the people from '{home}' to "
                f"'{away}', and no column tells them apart. Such rows are added up.",
                PdespreadWarning,
                stacklevel=2,
            )
            return
