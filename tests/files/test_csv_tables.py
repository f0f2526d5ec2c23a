import csv
import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdespread.errors import InputError, PdespreadWarning
from pdespread.files import read_table, write_csv
from pdespread.files.grids import has_named_columns, read_grid


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "day,new cases\n1,0.5\n2,1234.25\n",
        "Day;New_Cases\r\n1;0,5\r\n2;1234,25",
        "day;new cases\n1;0,5\n2;1.234,25\n",
        "day;new cases\n1;0,5\n2;1\xa0234,25\n",
        "day;new cases\n1;0.5\n2;1'234.25\n",
        'day,new cases\n1,0.5\n2,"1,234.25"\n',
        'day,new cases\n1,"0,5"\n2,"1234,25"\n',
        "day\tnew cases\n1\t5e-1\n2\t+1234.25\n",
        "day | new cases\n1 | 50%\n2 | 1234.25\n",
        "day   new_cases\n 1    0.5\n 2 1234.25\n",
        "sep=;\nday;new cases\n1;0,5\n2;1234,25\n",
        "Influenza, by day\n\nday,new cases\n1,0.5\n\n,\n2,1234.25\n\nSource: a school\n",
        "Flu, school, 1978;\n;\nday;new cases;\n1;0,5;\n2;1234,25;\n",
        "Exported,2020-01-31\nday,new cases\n1,0.5\n2,1234.25\nTotal,1234.75\n",
        "# made by hand, in haste, at night\n# day,new cases\n1,0.5\n# skipped\n2,1234.25\n",
        "Flu\nday,new cases\n1,0.5\n2,1234.25\n",
        ",day,new cases\n0,1,0.5\n1,2,1234.25\n",
        "day,new cases\n,people\n1,0.5\n2,1234.25\n",
        "day,new cases\n[days],[people]\n1,0.5\n2,1234.25\n",
        "day,new cases\n1,0.5\nday,new cases\n2,1234.25\n",
        'day,note,new cases\n1,"a; b,\nc",0.5\n2,5" nail,1234.25\n',
    ],
)
def test_spellings_of_one_table(save, text):
    table = read_table(save(text))
    assert table.numbers("day").tolist() == [1, 2]
    assert table.numbers("new cases").tolist() == [0.5, 1234.25]


def test_a_russian_spreadsheet(save):
    table = read_table(save("Отчёт\nДата;Город;Доля\n31.01.2020;Минск;-0,5\n", "cp1251"))
    assert table.where("город", "МИНСК").numbers("доля").tolist() == [-0.5]
    assert table.dates("дата")[0] == np.datetime64("2020-01-31")


def test_one_column_with_decimal_commas(save):
    assert read_table(save("beta\n0,5\n1,25\n")).numbers("beta").tolist() == [0.5, 1.25]


@pytest.mark.parametrize("cell", ["1.234", "1,234"])
def test_a_mark_that_may_group_thousands_is_not_guessed(save, cell):
    path = save(f"day;cases\n1;17\n2;{cell}\n")
    with pytest.raises(InputError, match=rf"line 3, column 'cases': '{cell}'.*decimal = "):
        read_table(path).numbers("cases")
    values = {read_table(path, decimal=mark).numbers("cases")[1] for mark in ".,"}
    assert values == {1.234, 1234}


def test_another_column_settles_the_mark(save):
    assert read_table(save("share;cases\n0,5;1.234\n")).numbers("cases")[0] == 1234
    assert read_table(save("share;cases\n0.5;1.234\n")).numbers("cases")[0] == 1.234


@pytest.mark.parametrize(
    "cells",
    [
        ("2020-01-31", "2020-02-01"),
        ("2020/1/31", "2020/2/1"),
        ("31.01.2020", "1.2.2020"),
        ("31/01/2020", "01/02/2020"),
        ("1/31/20", "2/1/20"),
        ("20200131", "20200201"),
        ("31-Jan-20", "01-Feb-20"),
        ("Friday, January 31st, 2020", "Feb 1, 2020"),
        ("31 января 2020 г.", "1 февраля 2020 г."),
        ("2020-01-31T00:00:00Z", "2020-02-01 12:00 AM"),
        ("31/01/2020*", "01/02/2020 [note 2]"),
    ],
)
def test_spellings_of_dates(save, cells):
    table = read_table(save("date;n\n{};1\n{};2\n".format(*cells)))
    assert table.holds_dates("date")
    assert not table.holds_dates("n")
    assert table.dates("date").astype(str).tolist() == [
        "2020-01-31T00:00:00",
        "2020-02-01T00:00:00",
    ]


def test_day_and_month_are_not_guessed(save):
    path = save("date,n\n01/01/2020,1\n01/02/2020 18:30,2\n")
    with pytest.raises(InputError, match=r"line 3.*01 February 2020 or 02 January.*%d/%m/%Y"):
        read_table(path).dates("date")
    dates = read_table(path, date_format="%m/%d/%Y").dates("date")
    assert dates[1] == np.datetime64("2020-01-02T18:30")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,about 4\n", "line 3, column 'b': 'about 4' is not a number"),
        ("a,b\n1,2\n3,10²\n", "line 3.*not a number"),
        ("a,b\n1,2\n3,1e999\n", "line 3.*not a number"),
        ("a,b\n1,2\n3\n", "line 3, column 'b': the value is missing"),
        ("a;b\n1;0.5\n2;0,5\n", "line 3.*decimal mark"),
        ("a,b\n1,2\n2,3\n3,0,5\n", "line 4: the row has 3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3: a quotation mark"),
        ("a,bb\n1,2\n", "no column 'b'. Did you mean 'bb'"),
        ("b,b\n1,2\n", "2 columns are called 'b'"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("\n\n", "empty"),
        ("\n<!DOCTYPE html>\n<p>a,b</p>\n", "a web page"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(InputError, match=message):
        read_table(save(text)).numbers("b")


def test_a_compressed_table_is_named_so(tmp_path):
    (path := tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n"))
    with pytest.raises(InputError, match="compressed"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,640\n2,870\n3,1.130\n", "'1.130' is read as 1.13"),
        ("a,b,c\n1,2,3\n2,20,3\n3,200,3\n4,2", "cut short.*line 5"),
    ],
)
def test_a_suspect_file_gets_a_warning(save, text, message):
    with pytest.warns(PdespreadWarning, match=message):
        read_table(save(text)).numbers("b")


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,0\n2,5\n3,120\n4,1.125\n",
        "a,b\n1,640\n2,870\n3,1.130\n4,0.5\n",
        "a,b\n1,640\n2,1870\n3,1.130\n",
        "a,b,c\n1,2,3\n2,20,3\n3,200,3\n4,2\n",
        "a,b,c\n1,2,3\n2,20,3\n3,200,3\nTotal,222",
        "a,b,c\n1,2,3\n2,20,3\n3,200,3\nSource: a school",
    ],
)
def test_a_sound_file_gets_no_warning(save, text):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        read_table(save(text)).numbers("b")
    assert not heard


def test_gaps_can_be_allowed_and_case_tells_columns_apart(save):
    table = read_table(save("I,i\n1,NA\n,4\n"))
    np.testing.assert_equal(table.numbers("I", missing=True), [1, np.nan])
    np.testing.assert_equal(table.numbers("i", missing=True), [np.nan, 4])


def test_text_is_never_written_as_a_formula(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, ["=name", "-> F"], [["=1+1", -2.5], ["@a", np.int64(-3)], [" +b", np.nan]])
    with path.open(encoding="utf-8", newline="") as stream:
        rows = list(csv.reader(stream))
    assert rows == [["'=name", "'-> F"], ["'=1+1", "-2.5"], ["'@a", "-3"], ["' +b", ""]]
    assert read_table(path).columns == ("=name", "-> F")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError):
        write_csv(path, ["a"], ([1 / n] for n in (1, 0)), force=True)
    with pytest.raises(InputError, match="exists"):
        write_csv(path, ["a"], [[1]])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1))
def test_written_numbers_are_read_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    write_csv(path, ["a", "b"], rows, force=True)
    table = read_table(path)
    assert list(zip(table.numbers("a"), table.numbers("b"), strict=True)) == rows


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5,3\n4,5,6\n",
        "Population\n\n1;2,5;3;\n4;5;6;\n;;;\n",
        "# rows, north first\n1 2,5 3\n4 5 6\n",
        "V1,V2,V3\n1,2.5,3\n4,5,6\n",
        ",0,1,2\n0,1,2.5,3\n1,4,5,6\n",
    ],
)
def test_spellings_of_one_grid(save, text):
    path = save(text)
    assert not has_named_columns(path)
    assert read_grid(path).tolist() == [[1, 2.5, 3], [4, 5, 6]]


def test_a_map_with_empty_sea_keeps_its_empty_margin(save):
    values = read_grid(save(",,,\n,1,2,\n,,3,\n"))
    np.testing.assert_equal(np.nan_to_num(values), [[0, 0, 0, 0], [0, 1, 2, 0], [0, 0, 3, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n7,8,9\n", "line 2: the row has 2 cells"),
        ("1,2,3\n,,\n7,8,9\n", "line 2: an empty row"),
        ("1,x,3\n4,5,6\n", "line 1: 'x' is not a number"),
    ],
)
def test_faults_in_a_grid_are_named(save, text, message):
    with pytest.raises(InputError, match=message):
        read_grid(save(text))
