"""A first or last row whose value cannot be read is never lost without a word."""

import warnings

import pytest

import pdespread as ps
from pdespread.files import read_grid, read_table

TOWNS = "name,people\n", "Aosta,34000\nBari,316000\n"
TRIPS = "from,to,people\n", "a,b,5\nb,c,7\n"
RATES = "time,beta\n", "0,0.5\n9,0.2\n"
GRID = "", "1,2,3\n4,5,6\n"


@pytest.fixture(params=["first", "last"])
def with_row(request, tmp_path):
    def write(table, row):
        header, body = table
        file = tmp_path / "table.csv"
        file.write_text(
            header + (f"{row}\n{body}" if request.param == "first" else f"{body}{row}\n")
        )
        return file, bool(header) + (1 if request.param == "first" else 3)

    return write


@pytest.mark.parametrize(
    ("table", "row"),
    [
        *((TOWNS, f"Como,{sign}") for sign in ("n/a", "<5", "x", "-", "#REF!")),
        (TOWNS, "Bari,unknown"),
        (TRIPS, "c,a,many"),
        (TRIPS, "c,a,"),
        (RATES, "#REF!,#REF!"),
        (RATES, "NA,NA"),
    ],
)
def test_a_faulty_row_of_data_is_refused_by_its_line(with_row, table, row):
    file, line = with_row(table, row)
    found = read_table(file)
    with pytest.raises(ps.InputError, match=f"line {line}"):
        found.numbers(table[0].split(",")[-1].strip())


@pytest.mark.parametrize(("table", "row"), [(TOWNS, "Como,"), (RATES, "start,")])
def test_a_last_row_in_doubt_gives_a_warning(tmp_path, table, row):
    (file := tmp_path / "table.csv").write_text("".join(table) + row + "\n")
    with pytest.warns(ps.PdespreadWarning, match="line 4.* is left out as a note"):
        assert len(read_table(file)) == 2


def test_a_first_row_in_doubt_gives_a_warning(tmp_path):
    (file := tmp_path / "table.csv").write_text("time,beta,gamma\nstart,high,\n0,1,2\n1,2,3\n")
    with pytest.warns(ps.PdespreadWarning, match="line 2.* is left out as a row of units"):
        assert len(read_table(file)) == 2


@pytest.mark.parametrize("note", ["Source: a census", "* provisional", "Note,one\nNote,two"])
def test_plain_notes_and_units_are_skipped_in_silence(tmp_path, note):
    (file := tmp_path / "table.csv").write_text(f"{RATES[0]}(days),(1/day)\n{RATES[1]}{note}\n")
    with warnings.catch_warnings(action="error"):
        assert read_table(file).numbers("beta").tolist() == [0.5, 0.2]


@pytest.mark.parametrize("row", ["x,x,9", "*,*,*", "#REF!,8,9"])
def test_a_grid_keeps_a_row_of_signs(with_row, row):
    file, line = with_row(GRID, row)
    with pytest.raises(ps.InputError, match=f"line {line}"):
        read_grid(file)


def test_a_grid_warns_of_a_full_row_that_it_leaves_out(with_row):
    file, line = with_row(GRID, "sea,sea,9")
    with pytest.warns(ps.PdespreadWarning, match=f"line {line}"):
        assert read_grid(file).shape == (2, 3)
