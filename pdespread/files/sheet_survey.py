"""Look through a workbook's XML for what calamine does not tell.

It gives a cell with an error, or a formula with no stored value, as an empty cell. It knows no
merged cells in .ods files, and it allocates a sheet's whole rectangle however little that holds.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from ..errors import InputError

MAX_SHEET_CELLS = 20_000_000
UNSTORED = "a formula with no stored value"

_MAX_CELL_CHARACTERS = 32_767  # Excel's own limit
_REFERENCE = re.compile(r"\$?([A-Z]{1,7})\$?(\d{1,10})")
_ODS_CELLS = ("table-cell", "covered-table-cell")
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
Attributes = dict[str, str]


@dataclass
class Survey:
    """A sheet's faulty cells, and its merged ones as (top, left, bottom, right), from 0."""

    name: str
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    height: int = 0
    width: int = 0

    def reach(self, row: int, column: int, room: int) -> None:
        """Note a filled cell, and refuse a sheet whose rectangle has over `room` cells."""
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
        if self.height * self.width > room:
            raise InputError(
                f"sheet '{self.name}' spans {self.height:,} rows and {self.width:,} columns, "
                f"and the limit is {MAX_SHEET_CELLS:,} cells. Delete any stray cell far from the "
                "table, or keep only the part that you need."
            )


def cell_name(row: int, column: int) -> str:
    """Return a cell's name in a spreadsheet, such as B7."""
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _place(name: str) -> tuple[int, int]:
    if not (found := _REFERENCE.fullmatch(name.upper())):
        raise ValueError(name)
    column = 0
    for letter in found[1]:
        column = 26 * column + ord(letter) - 64
    return int(found[2]) - 1, column - 1


def _walk(
    archive: zipfile.ZipFile,
    member: str,
    start: Callable[[str, Attributes], object],
    end: Callable[[str], object] | None = None,
    text: Callable[[str], object] | None = None,
) -> None:
    """Stream a file's XML to some handlers, which get tags without their prefixes."""

    def refuse_entities(*_: object) -> None:
        raise ValueError(member)

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, given: start(tag.rpartition(":")[2], given)
    if end:
        parser.EndElementHandler = lambda tag: end(tag.rpartition(":")[2])
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, refuse_entities
    spelling = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    with archive.open(spelling[member.lower()]) as stream:
        parser.ParseFile(stream)


class XlsxSurveys:
    """Surveys the sheets of an .xlsx file, each when it is asked for."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        found: list[tuple[str, Attributes]] = []
        for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
            _walk(archive, member, lambda *element: found.append(element))
        targets = {each["Id"]: each["Target"] for tag, each in found if tag == "Relationship"}
        self._members = {
            each["name"]: posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
            for tag, each in found
            for key, link in each.items()
            if tag == "sheet" and key.endswith(":id")
        }
        # Programs that cannot calculate store 0 for each formula, and ask for a calculation.
        self._is_stale = any(each.get("fullCalcOnLoad") in ("1", "true") for _, each in found)
        for member in archive.namelist():
            if member.lower().endswith("sharedstrings.xml"):
                with archive.open(member) as stream:
                    claim = re.search(rb"uniqueCount=.(\d+)", stream.read(4096))
                if claim and int(claim[1]) > archive.getinfo(member).file_size:
                    raise ValueError(member)

    def __getitem__(self, name: str) -> Survey:
        survey, text = Survey(name), list[str]()
        row, column, kind, value, has_formula = -1, -1, "", "", False

        def start(tag: str, given: Attributes) -> None:
            nonlocal row, column, kind, value, has_formula
            text.clear()
            if tag == "c":
                row, column = _place(given["r"]) if "r" in given else (row, column + 1)
                kind, value, has_formula = given.get("t", "n"), "", False
            elif tag in ("v", "is", "f"):
                has_formula |= tag == "f"
                if row >= survey.height or column >= survey.width:
                    survey.reach(row, column, MAX_SHEET_CELLS)
            elif tag == "row":
                row, column = int(given.get("r", row + 2)) - 1, -1
            elif tag == "mergeCell":
                first, _, last = given["ref"].partition(":")
                survey.merged.append((*_place(first), *_place(last or first)))

        def end(tag: str) -> None:
            nonlocal value
            if tag == "v":
                value = "".join(text).strip()
            elif tag == "c" and kind == "e":
                survey.faults[row, column] = f"the error {value[:20]}"
            elif tag == "c" and has_formula and kind not in ("str", "inlineStr"):
                is_stored = value and not (self._is_stale and value == "0")
                if not is_stored:
                    survey.faults[row, column] = UNSTORED

        _walk(self._archive, self._members[name], start, end, text.append)
        return survey


def ods_surveys(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """Survey all sheets of an .ods file, since calamine loads them all at once."""
    sheets, text = list[Survey](), list[str]()
    row = column = room = 0
    rows, cell, has_paragraph = 1, Attributes(), False

    def start(tag: str, given: Attributes) -> None:
        nonlocal row, column, rows, cell, room, has_paragraph
        if tag in _ODS_CELLS:
            cell, has_paragraph = given, False
            text.clear()
        elif tag == "p":  # LibreOffice stores the result "" as an empty paragraph with no type
            has_paragraph = True
        elif tag == "table-row":
            column, rows = 0, int(given.get("table:number-rows-repeated", 1))
        elif tag == "table":
            row, room = 0, MAX_SHEET_CELLS - sum(each.height * each.width for each in sheets)
            sheets.append(Survey(given.get("table:name", "")))
        elif tag == "s" and int(given.get("text:c", 1)) > _MAX_CELL_CHARACTERS:
            raise ValueError(tag)

    def end(tag: str) -> None:
        nonlocal row, column
        if tag == "table-row":
            row += rows
        if tag not in _ODS_CELLS:
            return
        sheet, shown = sheets[-1], "".join(text).strip()
        columns = int(cell.get("table:number-columns-repeated", 1))
        is_typed, has_formula = "office:value-type" in cell, "table:formula" in cell
        if is_typed or has_formula or shown:
            sheet.reach(row + rows - 1, column + columns - 1, room)
        fault = None
        if cell.get("calcext:value-type") == "error" or (
            has_formula and _ODS_ERROR.fullmatch(shown)
        ):
            fault = f"the error {shown[:20]}"
        elif has_formula and not is_typed and (shown or not has_paragraph):
            fault = UNSTORED
        if fault:
            places = ((row + i, column + j) for i in range(rows) for j in range(columns))
            sheet.faults.update(dict.fromkeys(places, fault))
        down = int(cell.get("table:number-rows-spanned", 1))
        across = int(cell.get("table:number-columns-spanned", 1))
        if down * across > 1:
            sheet.merged.append((row, column, row + down - 1, column + across - 1))
        column += columns

    _walk(archive, "content.xml", start, end, text.append)
    return {sheet.name: sheet for sheet in sheets}
