"""Read a table over groups: a matrix, square or with a row for each pair, or one value for each."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .ages import age_band, is_of_ages
from .asides import is_comment
from .decimals import NumberReader
from .labels import is_total, name_key
from .numbers import Faulty, check_cells, is_missing, is_number
from .rows import Row
from .table_files import read_rows
from .tables import Table, fold

# The headings that mark the people who are met, in a table with a row for each pair.
_MET = {"contact", "contacts", "contactee", "cotactee", "contacted", "cnt", "met", "to", "alter"}
_MET |= {"j", "column", "col"}
_VALUES = ("value", "contacts", "mean", "rate", "people", "population")
# No survey has more bands than this, so a longer column of 0, 1, 2, ... holds years of age.
_MOST_BANDS = 40
_AUTOMATIC = re.compile(r"(?i)(?:v|x|c|col|column|unnamed:|\.\.\.)?[ _]?(\d+)(?:[.,]0*)?")


class Labelled(NamedTuple):
    """A matrix or a vector, with the labels of its rows and its columns where it has any."""

    numbers: np.ndarray
    rows: list[str] | None
    columns: list[str] | None = None


class GroupTable:
    """The cells of a file, without its titles, notes and totals.

    `labels` are those of the groups, and help to tell labels from other text.
    """

    def __init__(self, path: Path, options: Mapping[str, Any], labels: Collection[str]) -> None:
        self._path, self._known = path, set(map(name_key, labels))
        rows, separator, _ = read_rows(path, options.get("encoding"), options.get("sheet"))
        header, body = self._header_and_body([row for row in rows if any(row.cells)])
        self._reader = NumberReader(path, body, separator, options.get("decimal"))
        self.header = header
        names = header or [f"column {k + 1}" for k in range(len(body[0].cells))]
        self._table = Table(path, tuple(names), body, self._reader, None)
        for column, value in options.get("where", {}).items():
            self._table = self._table.where(column, value)

    def _is_band(self, cell: str) -> bool:
        return name_key(cell) in self._known or age_band(cell) is not None

    def _header_and_body(self, rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
        def filled(row: Row) -> int:
            return sum(map(bool, row.cells))

        data = [k for k, row in enumerate(rows) if _numbers(row) and not is_comment(row.cells)]
        if not data:
            raise InputError(f"{self._path} holds no row of numbers.")
        usual = Counter(filled(rows[k]) for k in reversed(data)).most_common(1)[0][0]
        data = [k for k in data if 2 * filled(rows[k]) > usual or k > data[0]]
        first, last = data[0], data[-1]
        while first > 0 and self._lacks_its_number(rows[first - 1], rows[data[0]]):
            first -= 1
        while last + 1 < len(rows) and self._lacks_its_number(rows[last + 1], rows[data[-1]]):
            last += 1
        above, body = rows[:first], rows[first : last + 1]
        if len(body) > 1 and self._heads(body[0], body[1]):
            header: Row | None = body.pop(0)
        else:
            # A title has fewer cells than the table, and a row of units repeats itself.
            width = min(usual, max(2, _numbers(body[0])))
            full = [row for row in above if width <= filled(row) <= len(body[0].cells)]
            header = max(reversed(full), key=self._likeness_to_header, default=None)
        body = [
            r for r in body if not (is_comment(r.cells) or (header and r.cells == header.cells))
        ]
        totals = [is_total(next(filter(None, row.cells))) for row in body]
        if len(body) > 1 and totals[-1] and sum(totals) == 1:
            body.pop()
        used = sorted({k for row in body for k, cell in enumerate(row.cells) if cell})
        length = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        for row in (row for row in body if len(row.cells) <= used[-1]):
            odd = row if length > used[-1] else next(r for r in body if any(r.cells[length:]))
            raise InputError(
                f"{self._path}, line {odd.line}: the row has {len(odd.cells)} cells, and most have "
                f"{length}. Give every row the same length."
            )
        body = [Row(row.line, [row.cells[k] for k in used]) for row in body]
        if header is None:
            return None, body
        cells = [header.cells[0].removeprefix("#").strip(), *header.cells[1:]]
        cells = [""] * (len(cells) == used[-1]) + cells  # R leaves out the corner.
        names = [cells[k] if k < len(cells) else "" for k in used]
        check_cells(names)
        return names, body

    def _lacks_its_number(self, row: Row, whole: Row) -> bool:
        """Tell a group's row with a faulty value from a header or a note, given a whole row."""
        pairs = list(zip(row.cells, whole.cells, strict=False))
        labels = [own for own, other in pairs if self._is_band(other) and not is_number(other)]
        values = [own for own, other in pairs if is_number(other)]
        return (
            bool(labels) and all(map(self._is_band, labels)) and not any(map(self._is_band, values))
        )

    def _likeness_to_header(self, row: Row) -> tuple[int, ...]:
        units = sum(cell.startswith("(") and not self._is_band(cell) for cell in row.cells)
        return sum(map(self._is_band, row.cells)) > 1, not units, len(set(row.cells) - {""})

    def _heads(self, first: Row, second: Row) -> bool:
        """Tell whether the first row with numbers is a header, by its corner or its labels."""
        start = next(k for k, cell in enumerate(second.cells) if cell)
        corner, rest = first.cells[start : start + 1], first.cells[start + 1 :]
        if len(first.cells) == len(second.cells) - 1:
            return _rises(first.cells)
        is_named = is_number(second.cells[start]) and not any(map(is_number, corner))
        if (corner == [""] or is_named) and len(rest) > 1 and _rises(rest):
            return True
        pairs = zip(first.cells, second.cells, strict=False)
        words = [a for a, b in pairs if is_number(b) and not is_number(a) and self._is_band(a)]
        return len(words) > 1 or (bool(words) and all(map(self._is_band, filter(None, rest))))

    def read(self, name: str, column: str | int | None) -> Labelled:
        """Return the matrix, or else the values in `column` or in the column called `name`."""
        cells = list(zip(*(row.cells for row in self._table.rows), strict=True))
        if pair := self._pair(cells):
            return self._long(cells, pair, name, column)
        texts = [k for k, own in enumerate(cells) if self._holds_text(own)]
        rest = [k for k in range(len(cells)) if k not in texts]
        labels = max(texts, key=lambda k: sum(map(self._is_band, cells[k])), default=None)
        count, names = len(cells[0]), self.header or [""] * len(cells)
        if len(rest) > 2 and is_total(names[rest[-1]]) and self._is_band(names[rest[-2]]):
            rest.pop()
        is_named = all(
            n and not self._is_band(n) and not _AUTOMATIC.fullmatch(n) for n in names[1:]
        )
        is_square = len(rest) == count and not (is_named and labels is None)
        if (ages := self._numbered_groups(cells, labels, rest, column)) is not None:
            labels, rest = ages, [k for k in rest if k != ages]
        elif len(rest) > 1 and _rises(cells[rest[0]]):
            has_corner = self.header is not None and not self._is_band(names[rest[0]])
            is_index = not is_square and (count > 1 or has_corner) and column != rest[0] + 1
            if is_index and (labels is None or not names[rest[0]]):
                index = rest.pop(0)
                labels = index if labels is None else labels
        if not rest:
            raise InputError(f"{self._path} has no column of numbers.")
        rows = None if labels is None else list(cells[labels])
        totals = [k for k, row in enumerate(rows or ()) if is_total(row) and not self._is_band(row)]
        if len(totals) == 1 < count:
            kept = [row for k, row in enumerate(self._table.rows) if k not in totals]
            self._table = Table(self._path, self._table.columns, kept, self._reader, None)
            return self.read(name, column)
        check_cells(rows or [])
        if count == 1 and len(rest) > 1 and column is None:
            return Labelled(self._numbers(rest)[0], self._named([names[k] for k in rest]))
        is_table = column is not None or len(rest) == 1 or is_named
        if (
            is_table
            and (chosen := self._chosen(rest, name, column, len(rest) != count)) is not None
        ):
            are_years = ages is not None and count > max(_MOST_BANDS, len(self._known))
            rows = rows if are_years else self._named(rows)
            if rows is None:
                for k in (k for k in rest if k != chosen):
                    self._check_order(cells[k], _column_title(names, k))
            return Labelled(self._numbers([chosen])[:, 0], rows)
        for row, k in itertools.product(self._table.rows, rest):
            if is_missing(row.cells[k]):
                raise InputError(
                    f"{self._path}, line {row.line}: the value is missing in the column "
                    f"{_column_title(names, k)}. Write 0 if there are no contacts."
                )
        numbers, columns = self._numbers(rest), [names[k] for k in rest]
        if self.header is None and count == len(rest) + 1 and _rises(self._cells(rest)[0]):
            columns, numbers, rows = self._cells(rest)[0], numbers[1:], rows and rows[1:]
        return Labelled(numbers, self._named(rows), self._named(columns))

    def _numbered_groups(
        self, cells: list[tuple[str, ...]], labels: int | None, rest: list[int], column: Any
    ) -> int | None:
        """Find a headed column that names the groups by bare numbers, in whatever order.

        Passed over as just another column of numbers, it would leave the rows to their position.
        """
        if not self.header or len(rest) < 2:
            return None
        if labels is not None and any(map(self._is_band, cells[labels])):
            return None
        headed = [k for k in rest if self.header[k] and not self._is_band(self.header[k])]
        for k in (k for k in headed if column not in (k + 1, self.header[k])):
            own = [cell for cell in cells[k] if not is_total(cell)]
            if not own or not all(map(self._is_band, own)):
                continue
            distinct = sorted(set(_whole([cell for cell in own if is_number(cell)]) or ()))
            are_years = len(distinct) > _MOST_BANDS and distinct[0] <= 1 and distinct[-1] < 130
            if is_of_ages(self.header[k]) or are_years or set(map(name_key, own)) == self._known:
                return k
        return None

    def _check_order(self, cells: tuple[str, ...], column: str) -> None:
        """Refuse to go by position beside a column that numbers the rows in another order."""
        numbers = _whole(list(cells)) or []
        steps = set(np.diff(ordered := sorted(numbers)).tolist())
        is_scale = len(numbers) > 3 and ordered[0] in (0, 1) and len(steps) == 1 and 0 not in steps
        if is_scale and numbers != ordered:
            raise InputError(
                f"{self._path}: the rows have no labels, and the column {column} seems to number "
                "them in another order. If it holds ages, head it 'age'. Otherwise, sort the rows "
                "by it or remove it."
            )

    def _holds_text(self, cells: tuple[str, ...]) -> bool:
        words = [cell for cell in cells if not (_is_figure(cell) or is_missing(cell))]
        return 2 * len(words) > len(cells) or (bool(words) and all(map(self._is_band, cells)))

    def _named(self, labels: list[str] | None) -> list[str] | None:
        """Return labels, unless they are only what programs number rows and columns with."""
        if not labels or not any(labels):
            return None
        if all(name_key(label) in self._known for label in labels):
            return labels
        found = [_AUTOMATIC.fullmatch(label) for label in labels]
        counted = [int(each[1]) - k for k, each in enumerate(found) if each]
        return None if all(found) and set(counted) in ({0}, {1}) else labels

    def _cells(self, columns: list[int]) -> list[list[str]]:
        return [[row.cells[k] for k in columns] for row in self._table.rows]

    def _numbers(self, columns: list[int]) -> np.ndarray:
        cells = [cell for row in self._cells(columns) for cell in row]
        check_cells(cells)
        lines = [line for line in self._table.lines for _ in columns]
        return self._reader.read(cells, lines, "", missing=False).reshape(-1, len(columns))

    def _chosen(
        self, columns: list[int], name: str, wanted: str | int | None, is_needed: bool = True
    ) -> int | None:
        """Return the one column of values."""
        table = self._table
        if isinstance(wanted, int):
            if not 1 <= wanted <= len(table.columns):
                raise InputError(f"{self._path} has the columns 1 to {len(table.columns)}.")
            return wanted - 1
        if wanted is not None:
            table.cells(wanted)
        found = table.find(*([wanted] if wanted else [name, *_VALUES]))
        if found is not None and (wanted or table.columns.index(found) in columns):
            return table.columns.index(found)
        if len(columns) != 1 and is_needed:
            raise InputError(
                f"{self._path} has the columns {', '.join(filter(None, table.columns[:30]))}. "
                'Say which holds the values, with column = "...".'
            )
        return columns[0] if len(columns) == 1 else None

    def _pair(self, cells: list[tuple[str, ...]]) -> tuple[int, int] | None:
        """Find the two columns that name the groups of a table with a row for each pair."""
        count = len(cells[0])
        is_tall = count > len(cells) + 1 or (count, len(cells)) == (4, 3)
        kinds = {
            k: {age_band(cell) or name_key(cell) for cell in set(own)}
            for k, own in enumerate(cells)
            if 1 < len(set(own)) < count
            and (self._holds_text(own) or (is_tall and all(map(self._is_band, set(own)))))
        }
        for a, b in itertools.combinations(kinds, 2):
            shared, pairs = kinds[a] & kinds[b], set(zip(cells[a], cells[b], strict=True))
            if 2 * len(shared) > len(kinds[a]) and 2 * len(pairs) > len(shared) ** 2:
                marks = [self._marks_the_met(self._table.columns[k]) for k in (a, b)]
                return (b, a) if marks == [True, False] else (a, b)
        return None

    @staticmethod
    def _marks_the_met(heading: str) -> bool:
        words = re.findall(r"[^\W\d]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))
        return not _MET.isdisjoint(words)

    def _long(
        self, cells: list[tuple[str, ...]], pair: tuple[int, int], name: str, column: Any
    ) -> Labelled:
        table, others = self._table, [k for k in range(len(cells)) if k not in pair]
        values = [k for k in others if not self._holds_text(cells[k]) and table.columns[k]]
        chosen = self._chosen(values, name, column)
        assert chosen is not None
        check_cells([*cells[pair[0]], *cells[pair[1]]])
        found: dict[tuple[str, str], int] = {}
        for row, ends in enumerate(zip(cells[pair[0]], cells[pair[1]], strict=True)):
            if (first := found.setdefault(ends, row)) != row:
                differing = [k for k in others if k != chosen and cells[k][first] != cells[k][row]]
                mend = "Keep one."
                for k in [k for k in differing if table.columns[k]][:1]:
                    mend = (
                        f'Choose one, with where = {{ "{table.columns[k]}" = "{cells[k][row]}" }}.'
                    )
                raise InputError(
                    f"{self._path}, lines {table.lines[first]} and {table.lines[row]}: both give "
                    f"the contacts of '{ends[0]}' with '{ends[1]}'. {mend}"
                )
        rows, columns = (_in_order(cells[k]) for k in pair)
        for ends in (each for each in itertools.product(rows, columns) if each not in found):
            raise InputError(
                f"{self._path} has no row for the contacts of '{ends[0]}' with '{ends[1]}'. "
                "Add it, with 0 if there are none."
            )
        order = [[found[one, other] for other in columns] for one in rows]
        return Labelled(
            self._numbers([chosen])[:, 0][order], self._named(rows), self._named(columns)
        )


def _is_figure(cell: str) -> bool:
    return is_number(cell) or isinstance(cell, Faulty)


def _numbers(row: Row) -> int:
    return sum(map(_is_figure, row.cells))


def _column_title(names: Sequence[str], index: int) -> str:
    """Return a column's heading for a message, or else its position from 1."""
    return repr(names[index]) if names[index] else str(index + 1)


def _whole(cells: Collection[str]) -> list[int] | None:
    """Return cells as whole numbers, if all are. NumPy writes those as 1.000 or as 1.0e+00."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
        return [int(n) for n in numbers] if all(n == int(n) for n in numbers) else None
    except (ValueError, OverflowError):
        return None


def _rises(cells: Collection[str]) -> bool:
    """Tell whether cells are an index, or the first ages of bands."""
    numbers = _whole(list(filter(None, cells)))
    return bool(numbers and numbers[0] in (0, 1) and numbers == sorted(set(numbers)))


def _in_order(cells: Collection[str]) -> list[str]:
    labels = list(dict.fromkeys(cells))
    return sorted(labels, key=lambda cell: _whole([cell]) or []) if _whole(labels) else labels
