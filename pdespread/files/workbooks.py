"""Read a sheet of an .xlsx or .ods workbook as rows. Only stored values are read: nothing runs."""

from __future__ import annotations

import datetime
import io
import itertools
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..errors import InputError, naming, suggest
from .archives import check_archive
from .dates import StoredDate
from .numbers import Faulty, Stored, is_number
from .rows import INVISIBLE, Row, is_value
from .sheet_survey import UNSTORED, Survey, XlsxSurveys, cell_name, ods_surveys
from .tables import fold
from .text import MAX_TEXT_BYTES, check_file

_WHAT = "an .xlsx or .ods workbook"
_HEADER_ROWS = 40
_YEAR = re.compile(r"(?:19|20)\d\d")


def read_sheet(path: Path, sheet: str | None) -> tuple[str, list[Row]]:
    """Return the name and the rows of `sheet`, or else of the only sheet that holds a table."""
    content = check_file(path, MAX_TEXT_BYTES).read_bytes()
    if not content.startswith(b"PK"):
        raise InputError(
            f"{path} is an old .xls workbook, or is protected by a password. "
            "Save it as .xlsx, .ods or CSV, without a password."
        )
    members = {name.lower().replace("\\", "/") for name in check_archive(path, _WHAT)}
    if not members & {"content.xml", "xl/workbook.xml"}:
        raise InputError(
            f"{path} is an archive, but not {_WHAT}. Unpack it, or save it as one of those."
        )
    try:
        with naming(str(path)), zipfile.ZipFile(io.BytesIO(content)) as archive:
            surveys = XlsxSurveys(archive) if "xl/workbook.xml" in members else ods_surveys(archive)
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            return _choose(book, surveys, sheet, path)
    except InputError:
        raise
    except BaseException as error:
        kinds = (CalamineError, ExpatError, LookupError, ValueError, OverflowError)
        # Rust's panics have a class that cannot be imported.
        if not isinstance(error, kinds) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{path} is a damaged workbook. Save or download it again.") from error


def _choose(book: Any, surveys: Any, sheet: str | None, path: Path) -> tuple[str, list[Row]]:
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if sheet is not None:
        name = next((n for n in names if n == sheet or fold(n) == fold(sheet)), None)
        if name is None:
            raise InputError(f"there is no sheet '{sheet}'.{suggest(str(sheet), names)}")
        return name, _rows(book, surveys[name], path)
    shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    tables, notes = list[tuple[str, list[Row]]](), list[tuple[str, list[Row]]]()
    for name in shown:
        if len(tables) < 2 and (rows := _rows(book, surveys[name], path)):
            filled = (row for row in rows if any(map(is_value, row.cells)))
            is_table = len(list(itertools.islice(filled, 2))) == 2 or any(
                sum(map(is_number, row.cells)) > 1 for row in rows
            )
            (tables if is_table else notes).append((name, rows))
    if not (found := tables or notes):
        raise InputError("the workbook is empty.")
    if len(found) > 1:
        raise InputError(
            f"the table may be on the sheet '{found[0][0]}' or '{found[1][0]}'. Say which, as in "
            f"sheet = '{found[0][0]}' (--sheet in a command). The sheets are {', '.join(shown)}."
        )
    return found[0]


def _rows(book: Any, survey: Survey, path: Path) -> list[Row]:
    """Return the rows from the first filled one, without the empty columns on their left."""
    values = book.get_sheet_by_name(survey.name).to_python(skip_empty_area=False)
    grid = [[_text(value) for value in row[: survey.width]] for row in values[: survey.height]]
    grid += [[] for _ in range(survey.height - len(grid))]
    for cells in grid:
        cells.extend([""] * (survey.width - len(cells)))
    for (row, column), fault in survey.faults.items():
        mend = "Open the file in a spreadsheet program, recalculate it and save it."
        grid[row][column] = Faulty(
            f"{path}, sheet '{survey.name}': the cell {cell_name(row, column)} holds {fault}. "
            + (mend if fault == UNSTORED else "Correct the cell or empty it.")
        )
    _unmerge(grid, survey)
    filled = [index for index, cells in enumerate(grid) if any(cells)]
    left = next((i for i in range(survey.width) if any(cells[i] for cells in grid)), 0)
    return [Row(i + 1, grid[i][left:]) for i in range(filled[0], filled[-1] + 1)] if filled else []


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip(INVISIBLE)
    if isinstance(value, datetime.date):
        return StoredDate(value.isoformat())
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return str(value)


def _unmerge(grid: list[list[str]], survey: Survey) -> None:
    """Repeat a merged label in each of its rows, and make one row of a header of several."""
    groups = set()
    merged = [box for box in survey.merged if box[0] < survey.height and box[1] < survey.width]
    # A title or a note is alone in its row, and stays one cell.
    is_alone = {top: sum(map(bool, grid[top])) < 2 for top in {box[0] for box in merged}}
    data = next((i for i, cells in enumerate(grid) if _holds_counts(cells)), 0)
    room = survey.height * survey.width
    for top, left, bottom, right in merged:
        cell = grid[top][left]
        # A count that spans rows must not be counted in each.
        if is_alone[top] or (is_number(cell) and not _YEAR.fullmatch(cell)):
            continue
        is_header = right > left and top < min(data - 1, _HEADER_ROWS)
        groups |= {top} if is_header else set()
        right = min(right, survey.width - 1) if is_header else left
        for cells in grid[top : bottom + 1]:
            cells[left : right + 1] = [cell] * (right + 1 - left)
            if (room := room - max(1, right + 1 - left)) < 0:
                raise ValueError("merged cells overlap")
    if not groups:
        return
    # The header runs from the first row with a group down to the row under the last.
    first = last = max(groups)
    while first - 1 in groups:
        first -= 1
    last += any(grid[last + 1])
    names = [
        list(dict.fromkeys(filter(None, c))) for c in zip(*grid[first : last + 1], strict=True)
    ]
    uses = Counter(parts[-1] for parts in names if parts)
    is_plain = all(uses[parts[-1]] == 1 for parts in names if parts)
    grid[first:last] = [[""] * survey.width for _ in range(first, last)]
    grid[last] = [
        parts[-1] if len(parts) == 1 or (parts and is_plain) else " ".join(parts) for parts in names
    ]


def _holds_counts(cells: list[str]) -> bool:
    """Tell the first row of data from a title or a header, which may hold dates or years."""
    numbers = [cell for cell in cells if is_number(cell) or isinstance(cell, Faulty)]
    return sum(map(bool, cells)) > 1 and not all(map(_YEAR.fullmatch, numbers))
