"""Read an origin–destination table: long, with a row for each pair, or square with labels."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .decimals import NumberReader
from .flow_strata import PERIODS, rows_to_add
from .labels import is_total, name_key
from .numbers import check_cells, is_missing, is_number
from .rows import Row
from .table_files import read_rows, read_table
from .tables import Table, fold

_FILE_KEYS = ("encoding", "decimal", "date_format", "sheet")
_HEADINGS = {
    "from": "from origin origins orig origine origen home residence residenza wohnort source src",
    "to": "to destination destinations dest destinazione destino work workplace lavoro arbeitsort "
    "travail visited target dst",
}
_SHORT = {
    "from": ("o", "i", "h geocode", "codgeo", "libgeo"),
    "to": ("d", "j", "w geocode", "dclt", "l dclt"),
}
_PEOPLE = "people commuters persons workers travellers travelers count flow flows trips total"
_TIMES = ("date", "time", "t", "day")
_HINTS = dict.fromkeys(
    ("from", "to"),
    " A list of columns joins the parts of a code. A square table needs the regions' names along "
    "both sides.",
)
_NOBODY = ("", "-", "–", "—")
_ROWS_SAMPLED = 40


class Flows(NamedTuple):
    """Entry k says that people[k] go from names[origins[k]] to names[destinations[k]].

    `lines` are the entries' lines in their file, and `times` are numbers, dates or None.
    """

    names: list[str]
    origins: np.ndarray
    destinations: np.ndarray
    people: np.ndarray
    lines: np.ndarray
    times: np.ndarray | None = None


def listed_flows(
    origins: Sequence[str], destinations: Sequence[str], people: Any, lines: Any, times: Any = None
) -> Flows:
    """Return the flows of columns that hold an entry in each row."""
    index = {name: k for k, name in enumerate(dict.fromkeys([*origins, *destinations]))}
    ends = (np.array([index[name] for name in each], int) for each in (origins, destinations))
    return Flows(list(index), next(ends), next(ends), np.asarray(people), np.asarray(lines), times)


def read_flows(
    path: Path, options: Mapping[str, Any], is_region: Callable[[str], bool], year: int | None
) -> Flows:
    """Read a file, with the options of a kernel's `flows`. Two-digit years lie near `year`."""
    rows, separator, _ = read_rows(path, options.get("encoding"), options.get("sheet"))
    rows = [row for row in rows if any(row.cells)]
    is_long = options.keys() & {"from", "to", "people", "time", "where"} or any(
        {"from", "to"} <= set(map(_end, row.cells)) and sum(map(is_region, row.cells)) < 2
        for row in rows[:_ROWS_SAMPLED]
    )
    if not is_long and (header := _square_header(rows, is_region)) is not None:
        numbers = NumberReader(path, rows, separator, options.get("decimal"))
        return _square(rows[header], rows[header + 1 :], numbers, options.get("transpose"), path)
    if "transpose" in options:
        raise InputError(f"{path} is not square. Name its columns with from and to.")
    table = read_table(path, **{key: options[key] for key in _FILE_KEYS if key in options})
    _check_skipped(table, rows, is_region)
    return _long(_with_upper_headings(table, rows), options, is_region, year)


def _check_skipped(table: Table, rows: list[Row], is_region: Callable[[str], bool]) -> None:
    """Refuse a trip that was taken for the header or a note, which its regions give away."""
    kept = {row.line for row in table.rows}
    for line, cells in (row for row in rows if row.line not in kept):
        ends = [cell for cell in cells if is_region(cell)]
        if len(set(ends)) > 1 and not cells[0].startswith("#") and not any(map(is_total, cells)):
            if line == rows[0].line:
                raise InputError(
                    f"{table.path}, line {line}: the table has no header. Add a first row that "
                    "names the columns, such as from,to,people."
                )
            raise InputError(
                f"{table.path}, line {line}: the row of '{ends[0]}' and '{ends[1]}' has no number "
                f"of people, but reads {', '.join(cells)!r}. Fill it in or remove the row."
            )


def _with_upper_headings(table: Table, rows: list[Row]) -> Table:
    """Tell columns of one name apart by the heading that spans them, such as "Residence"."""
    above = [row.cells for row in rows if table.skipped.get(row.line) == "above the header"]
    names, span = list(table.columns), ""
    for k, name in enumerate(table.columns if above else ()):
        span = "".join(above[-1][k : k + 1]) or span
        if name and table.columns.count(name) > 1:
            names[k] = f"{span} {name}".strip()
    return table.with_rows(table.rows, names)


def _joined(table: Table, columns: Sequence[str]) -> tuple[Table, str]:
    """Add a column that joins the parts of a code, such as a state's and a county's."""
    parts = [table.texts(column) for column in columns]
    for part in parts[1:]:  # A spreadsheet drops their leading zeros.
        width = max(map(len, part))
        part[:] = [cell.zfill(width) if cell.isdigit() else cell for cell in part]
    name, last = " + ".join(columns), len(table.columns)
    rows = [
        Row(row.line, [*row.cells[:last], "".join(code)])
        for row, *code in zip(table.rows, *parts, strict=True)
    ]
    return table.with_rows(rows, [*table.columns, name]), name


def _check_counts(cells: Sequence[str], lines: Sequence[int], path: Path) -> None:
    for cell, line in zip(cells, lines, strict=True):
        if cell.endswith("%"):
            raise InputError(
                f"{path}, line {line}: {cell!r} is a share, and flows are numbers of people. "
                "Multiply each share by the residents of its home."
            )


def frame_flows(
    frame: Any, options: Mapping[str, Any], is_region: Callable[[str], bool], year: int | None
) -> Flows:
    """Read a data frame: a long one, or a square one whose index holds the homes."""
    path, columns = Path("the data frame"), [*map(str, frame.columns)]
    is_square = sum(map(is_region, columns)) > 1 and "from" not in options
    cells = frame.itertuples(index=is_square)
    rows = [Row(line, [*map(str, row)]) for line, row in enumerate(cells, 1)]
    numbers = NumberReader(path, rows, ",", ".")
    if is_square:
        return _square(Row(0, ["", *columns]), rows, numbers, options.get("transpose"), path)
    return _long(Table(path, tuple(columns), rows, numbers, None), options, is_region, year)


def _end(heading: str) -> str | None:
    """Return "from" or "to" if a heading names that end of a trip alone."""
    words = set(re.findall(r"[^\W\d]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))))
    ends = [e for e, known in _HEADINGS.items() if words & {*known.split()}]
    ends = ends or [end for end, known in _SHORT.items() if fold(heading) in known]
    return ends[0] if len(ends) == 1 else None


def _long(
    table: Table, options: Mapping[str, Any], is_region: Callable[[str], bool], year: int | None
) -> Flows:
    """Return the flows of a table with a row for each pair, time and stratum."""
    for column, value in options.get("where", {}).items():
        table = table.where(column, value)
    options, parts = dict(options), set()
    for end in ("from", "to"):
        if isinstance(options.get(end), list):
            parts |= set(map(table.find, options[end]))
            table, options[end] = _joined(table, options[end])
    columns = [name for name in table.columns if name and name not in parts]

    def chosen(key: str, candidates: list[str], what: str) -> str:
        if key in options:
            table.cells(options[key])
            return table.find(options[key]) or ""
        if len(candidates) != 1:
            raise InputError(
                f"{table.path} has the columns {', '.join(columns[:30])}. Say which holds {what}, "
                f'with {key} = "...".{_HINTS.get(key, "")}'
            )
        return candidates[0]

    def best(end: str) -> list[str]:
        """Of a name and a code, take the one that the regions go by."""
        named = [name for name in columns if _end(name) == end]
        known = {name: sum(map(is_region, set(table.cells(name)))) for name in named}
        named.sort(key=lambda name: -known[name])
        return named[:1] if any(known.values()) or "rename" in options else named

    ends = chosen("from", best("from"), "the homes"), chosen("to", best("to"), "the destinations")
    time = chosen("time", [], "") if "time" in options else table.find(*_TIMES)
    others = [name for name in columns if name not in (*ends, time)]
    counts = [c for c in others if fold(c) not in PERIODS and table.mostly(c, is_number)]
    usual = table.find(*_PEOPLE.split())
    unnamed = [name for name in counts if not _end(name)] or counts
    people = chosen("people", [usual] if usual in others else unnamed, "the numbers of people")
    table = rows_to_add(table, ends, time, people, [c for c in others if c != people])
    origins, destinations = map(table.texts, ends)
    _check_counts(table.cells(people), table.lines, table.path)
    times = None
    if time is not None:
        times = table.dates(time, near=year) if table.holds_dates(time) else table.numbers(time)
        is_once = len(set(zip(origins, destinations, strict=True))) == len(table)
        if "time" not in options and times.dtype.kind == "f" and is_once and np.ptp(times) > 0:
            raise InputError(
                f"{table.path}: no pair of regions is listed at two times, so the column '{time}' "
                "may say how long each trip takes. If so, remove or rename it. If it says from "
                f'when each row holds, add time = "{time}".'
            )
    return listed_flows(origins, destinations, table.numbers(people), table.lines, times)


def _label(row: Row) -> int:
    return next(index for index, cell in enumerate(row.cells) if cell)


def _square_header(rows: list[Row], is_region: Callable[[str], bool]) -> int | None:
    """Find the first row whose cells are mostly regions, or the labels of the rows below."""
    for index, row in enumerate(rows[:_ROWS_SAMPLED]):
        below = {name_key(each.cells[_label(each)]) for each in rows[index + 1 :]}
        cells = [cell for cell in row.cells if cell]
        known = [cell for cell in cells if name_key(cell) in below or is_region(cell)]
        if len(set(known)) >= max(2, len(cells) / 2):
            # Rows of a long table repeat their first label, and are headed by no region.
            labels = [each.cells[_label(each)] for each in rows[index + 1 :]]
            is_under_header = index and sum(map(bool, rows[index - 1].cells)) >= len(cells)
            return index if len(set(labels)) == len(labels) and not is_under_header else None
        if sum(map(is_number, cells)) > 1:
            break
    return None


def _square(header: Row, rows: list[Row], numbers: NumberReader, flip: Any, path: Path) -> Flows:
    # A note, or the heading of the column of labels, has no numbers beside it.
    filled = [row for row in rows if any(row.cells[_label(row) + 1 :])]
    if not filled:
        raise InputError(f"{path} has a header and no rows below it.")
    first = min(map(_label, filled))
    names = header.cells
    if all(len(row.cells) == len(names) + 1 for row in filled):  # as R writes it
        names = ["", *names]
    corner = re.split(r"[\\/|]", names[first])[0]
    if flip is None and _end(corner) == "to":
        raise InputError(
            f"{path}: its corner says '{names[first]}'. Add transpose = true if each row is a "
            "destination, or transpose = false if each row is a home."
        )
    labels, used, cells, lines = [], [], [], []
    for line, row in filled:
        if len(row) < len(names) - names[::-1].index(next(filter(None, names[::-1]))):
            raise InputError(f"{path}, line {line}: the row has fewer cells than the header.")
        for column, cell in enumerate(row[first + 1 :], first + 1):
            if cell in _NOBODY or cell == "0":
                continue
            if column >= len(names) or not names[column]:
                raise InputError(f"{path}, line {line}: no region heads the column of {cell!r}.")
            if is_missing(cell) and name_key(row[first]) == name_key(names[column]):
                continue
            labels.append(row[first])
            used.append(names[column])
            cells.append(cell)
            lines.append(line)
    check_cells([*labels, *used, *cells])
    _check_counts(cells, lines, path)
    ends = (used, labels) if flip else (labels, used)
    return listed_flows(*ends, numbers.read(cells, lines, "", missing=False), lines)
