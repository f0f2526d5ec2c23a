import datetime
import re
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pytest

from pdespread.errors import InputError
from pdespread.files import has_named_columns, read_grid, read_table
from pdespread.studies.sweeping.points import read_points

DAYS = [datetime.date(2020, 3, day) for day in (1, 2, 3)]
PLAIN = [["date", "cases"], *zip(DAYS, [1, 1.234, 1234], strict=True)]
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)


class Xml(str):
    """A cell of an .ods file, written out."""


def write_xlsx(path, sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
        for top, left, bottom, right in merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def write_ods(path, sheets, merged=()):
    spans = {
        (top, left): f' table:number-rows-spanned="{bottom - top + 1}"'
        f' table:number-columns-spanned="{right - left + 1}"'
        for top, left, bottom, right in merged
    }

    def cell(value, span):
        if isinstance(value, Xml):
            return value
        if value is None:
            return "<table:table-cell/>"
        kind = 'office:value-type="string"'
        if isinstance(value, datetime.date):
            kind = f'office:value-type="date" office:date-value="{value}"'
        elif not isinstance(value, str):
            kind = f'office:value-type="float" office:value="{value}"'
        text = f"<text:p>{escape(str(value))}</text:p>"
        return f"<table:table-cell {kind}{span}>{text}</table:table-cell>"

    # LibreOffice ends a formatted sheet with a million empty rows.
    rest = (
        '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
    )
    body = ""
    for name, rows in sheets.items():
        body += f'<table:table table:name="{name}">'
        for i, row in enumerate(rows):
            cells = "".join(cell(value, spans.get((i, j), "")) for j, value in enumerate(row))
            body += f"<table:table-row>{cells or '<table:table-cell/>'}</table:table-row>"
        body += f"{rest}</table:table>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_SPACES}><office:body><office:spreadsheet>{body}"
            "</office:spreadsheet></office:body></office:document-content>",
        )


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


@pytest.fixture(params=["xlsx", "ods"])
def save(request, tmp_path):
    def save(rows, merged=()):
        path = tmp_path / f"book.{request.param}"
        write = write_xlsx if request.param == "xlsx" else write_ods
        write(path, rows if isinstance(rows, dict) else {"Data": rows}, merged)
        return path

    return save


def test_stored_dates_and_numbers_are_never_in_doubt(save):
    for options in ({}, {"decimal": ",", "date_format": "%d/%m/%Y"}):
        table = read_table(save(PLAIN), **options)
        assert table.dates("date").tolist() == [datetime.datetime(2020, 3, d) for d in (1, 2, 3)]
        assert table.numbers("cases").tolist() == [1, 1.234, 1234]


def test_numbers_typed_as_text_follow_the_rules_of_text(save):
    path = save([["a", "b"], [0.5, "1.234"], [2, 1.234]])
    with pytest.raises(InputError, match=r"line 2.*decimal = "):
        read_table(path).numbers("b")
    assert read_table(path, decimal=",").numbers("b").tolist() == [1234, 1.234]


def test_titles_margins_and_footnotes_are_skipped_and_listed(save):
    rows = [["Table 1: Cases"], ["Published", DAYS[0]], []]
    rows += [[None, *row] for row in PLAIN] + [[], [None, "1 Provisional"], ["Source: a survey"]]
    table = read_table(save(rows, [(0, 0, 0, 2), (9, 0, 9, 2)]))
    assert table.numbers("cases").tolist() == [1, 1.234, 1234]
    assert table.lines == [5, 6, 7]
    assert sorted(table.skipped) == [1, 2, 9, 10]


def test_merged_headers_are_joined_and_merged_labels_repeat(save):
    rows = [
        ["Region", "Date", "Cases", None, "Deaths", None],
        [None, None, "new", "all", "new", "all"],
        ["north", DAYS[0], 1, 2, 3, 4],
        [None, DAYS[1], 5, 6, None, 8],
    ]
    merged = [(0, 0, 1, 0), (0, 1, 1, 1), (0, 2, 0, 3), (0, 4, 0, 5), (2, 0, 3, 0), (2, 4, 3, 4)]
    table = read_table(save(rows, merged))
    assert table.columns == ("Region", "Date", "Cases new", "Cases all", "Deaths new", "Deaths all")
    assert table.texts("region") == ["north", "north"]
    np.testing.assert_equal(table.numbers("deaths new", missing=True), [3, np.nan])
    rows = [["Date", "Cases", None], [None, "north", "south"], [DAYS[0], 1, 2]]
    table = read_table(save(rows, [(0, 0, 1, 0), (0, 1, 0, 2)]))
    assert table.columns == ("Date", "north", "south")


def test_the_sheet_is_the_only_one_with_a_table_or_is_asked_for(save):
    notes = [["Notes"], ["Published", DAYS[0]]]
    assert read_table(save({"Cover": notes, "Empty": [], "Cases": PLAIN})).sheet == "Cases"
    path = save({"Cases": PLAIN, "Deaths": [["day", "dead"], [1, 7]]})
    with pytest.raises(InputError, match=r"'Cases' or 'Deaths'.*sheet = 'Cases'"):
        read_table(path)
    assert read_table(path, sheet="deaths").numbers("dead").tolist() == [7]
    with pytest.raises(InputError, match="Did you mean 'Deaths'"):
        read_table(path, sheet="Death")


def test_a_sheet_of_numbers_is_a_grid(save):
    path = save([["People"], [], [1, 2.5, 3], [4, 5, 6]])
    assert not has_named_columns(path)
    assert read_grid(path).tolist() == [[1, 2.5, 3], [4, 5, 6]]
    assert has_named_columns(save(PLAIN))


def test_formulas_give_their_stored_values_in_xlsx(tmp_path):
    path = tmp_path / "book.xlsx"
    rows = [["a", "b", "c", "d"], [1, "=1+1", "=2+2", "#DIV/0!"], [2, 3, "=3+3", 4]]
    write_xlsx(path, {"Data": rows})
    with zipfile.ZipFile(path) as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml").decode()
    rewrite(path, re.search(r"<f>1\+1</f>.*?</c>", sheet)[0], "<f>1+1</f><v>7</v></c>")
    table = read_table(path)
    assert table.numbers("b").tolist() == [7, 3]  # not 2: nothing is calculated
    with pytest.raises(
        InputError, match="sheet 'Data': the cell C2 holds a formula with no stored"
    ):
        table.numbers("c", missing=True)
    with pytest.raises(InputError, match="D2 holds the error #DIV/0!"):
        table.numbers("d", missing=True)
    rewrite(path, "<v>7</v>", "<v>0</v>")  # as XlsxWriter leaves every formula
    with pytest.raises(InputError, match="B2 holds a formula with no stored"):
        read_table(path).numbers("b")


def test_formulas_give_their_stored_values_in_ods(tmp_path):
    cell = '<table:table-cell table:formula="of:=1+1" {}>{}</table:table-cell>'.format
    row = [
        cell('office:value-type="float" office:value="7"', "<text:p>7</text:p>"),
        cell("", ""),
        cell('office:value-type="string" office:string-value=""', "<text:p>#DIV/0!</text:p>"),
        cell("", "<text:p/>"),
    ]
    write_ods(tmp_path / "book.ods", {"Data": [list("abcd"), map(Xml, row)]})
    table = read_table(tmp_path / "book.ods")
    assert table.numbers("a").tolist() == [7]
    assert table.texts("d") == [""]
    with pytest.raises(InputError, match="B2 holds a formula with no stored"):
        table.numbers("b", missing=True)
    with pytest.raises(InputError, match="C2 holds the error #DIV/0!"):
        table.numbers("c", missing=True)


def test_damaged_workbooks_are_named(save):
    path = save(PLAIN)
    whole = path.read_bytes()
    for content in (whole[:-200], whole[:3], b"", b"\0" * 99, b"<html>Not found</html>"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=rf"{path.name}.*(damaged|no rows)"):
            read_table(path)
    path.write_bytes(whole)
    rewrite(path, *(("</row>", "") if path.suffix == ".xlsx" else ("</table:table>", "")))
    with pytest.raises(InputError, match=f"{path.name} is a damaged workbook"):
        read_table(path)


def test_other_containers_are_named(tmp_path):
    path = tmp_path / "book.xls"
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match=r"old \.xls workbook"):
        read_table(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("cases.csv", "a,b\n1,2\n")
    with pytest.raises(InputError, match="Unpack it"):
        read_table(path)


def test_an_archive_that_claims_to_unpack_past_the_limit_is_refused(save):
    path = save(PLAIN)
    content = bytearray(path.read_bytes())
    size = content.rindex(b"PK\x01\x02") + 24
    content[size : size + 4] = (3 * 2**30).to_bytes(4, "little")
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"{path.name} unpacks to 3,072 MiB"):
        read_table(path)


def test_a_vast_sheet_is_refused_before_it_is_laid_out(save):
    path = save(PLAIN)
    if path.suffix == ".xlsx":
        rewrite(path, 'ref="A1:B4"', 'ref="A1:XFD1048576"')
        assert len(read_table(path)) == 3  # the claim alone costs nothing
        far = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
        rewrite(path, "</sheetData>", far + "</sheetData>")
    else:
        rewrite(path, '"1024"/>', '"1024" office:value-type="float" office:value="1"/>')
    with pytest.raises(InputError, match=r"sheet 'Data' spans 1,048,\d+ rows.*limit"):
        read_table(path)


def test_a_scenario_reads_its_tables_from_sheets(save, sir):
    sheets = {
        "Rates": [
            ["date", "day", "month", "beta"],
            ["31-Dec-44", 31, 12, 1],
            ["2-Jan-45", 2, 1, 3],
        ],
        "Profile": [["x", "people"], [0, 0], [10, 20]],
    }
    name = save(sheets).name
    scenario = sir(
        parameters={"beta": {"file": name, "sheet": "Rates"}},
        maps={"people": {"file": name, "sheet": "Profile"}},
        initial={"S": "people", "I": 0.1},
        run={"start_date": datetime.date(1944, 12, 31)},
    )
    assert scenario.maps["people"] == pytest.approx(2 * np.arange(10) + 1)
    assert scenario.plan.events[-1].time == 2


def test_a_sweep_reads_its_points_from_a_sheet(save):
    path = save([["beta", "gamma"], [0.5, 1], [0.25, 2]])
    assert read_points(path).values == {"beta": [0.5, 0.25], "gamma": [1, 2]}


@pytest.mark.parametrize(("first", "count"), [(DAYS[0], 20), (datetime.date(2021, 1, 1), 365)])
def test_dates_that_a_spreadsheet_swapped_are_refused(tmp_path, first, count):
    days = [first + datetime.timedelta(day) for day in range(count)]

    def read(convert):
        rows = [[convert(day) if day.day <= 12 else f"{day:%d/%m/%Y}", 1] for day in days]
        write_ods(tmp_path / "t.ods", {"Cases": [["date", "cases"], *rows]})
        return read_table(tmp_path / "t.ods").dates("date").astype("datetime64[D]").tolist()

    with pytest.raises(InputError, match="day and month swapped"):
        read(lambda day: datetime.date(day.year, day.day, day.month))
    assert read(str) == days
    if count < 31:  # later rows that were typed as text
        assert read(lambda day: day) == days
