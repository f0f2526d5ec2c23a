"""Contact matrices and values by group from files, merged, made reciprocal and checked."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pdespread as ps
from pdespread.model import read_matrix

BANDS = ["0-4", "5-74", "75+"]
C = np.array([[8, 6, 0.5], [1, 7.5, 1], [0.25, 3, 2]])
PEOPLE = [100, 600, 200]  # C is reciprocal for these.


def scenario(matrix, base=".", *, labels=BANDS, people=PEOPLE, met="I/(S + I)"):
    tables = {
        "model": {"compartments": ["S", "I"], "transitions": {"S -> I": f"S*mix(C, {met})"}},
        "groups": {"age": labels},
        "parameters": {"C": {"age": matrix}},
        "grid": {"bounds": [[0, 1]], "cells": 5},
        "initial": {"S": {"age": people}},
        "run": {"until": 1},
    }
    return ps.Scenario.from_dict(tables, base=base)


def matrix_of(*given, **options):
    return scenario(*given, **options).parameters["C"].by_axis["age"]


@pytest.fixture
def from_text(tmp_path):
    def read(text, **options):
        (tmp_path / "c.csv").write_text(text, encoding="utf-8")
        return matrix_of({"file": "c.csv", **options}, tmp_path)

    return read


def long_form(header, row):
    pairs = [(i, j) for j in (2, 0, 1) for i in (1, 2, 0)]
    lines = (row.format(a=BANDS[i], b=BANDS[j], i=i, j=j, c=C[i, j]) for i, j in pairs)
    return "\n".join([header, *lines, ""])


PLAIN = "8,6,0.5\n1,7.5,1\n0.25,3,2\n"
LABELLED = "age,0-4,5-74,75+\n0-4,8,6,0.5\n5-74,1,7.5,1\n75+,0.25,3,2\n"
SAVED = {
    "plain": PLAIN,
    "spaces": PLAIN.replace(",", "  "),
    "labelled": LABELLED,
    "titled": f"Contacts, 2020\n\n{LABELLED}\nSource: a survey\n",
    "semicolons": LABELLED.replace(",", ";").replace(".", ","),
    "header only": f"0 to 4,5 to 74,75 and over\n{PLAIN}",
    "rows only": "Under 5,8,0.5,6\n≥75,0.25,2,3\n5–74 years,1,1,7.5\n",
    "other order": ",75+,0-4,5-74\n5 to 74,1,1,7.5\n0 to 4,0.5,8,6\n75 plus,2,0.25,3\n",
    "R": '"[0,5)" "[5,75)" "75+"\n"[0,5)" 8 6 0.5\n"[5,75)" 1 7.5 1\n"75+" 0.25 3 2\n',
    "total on top": LABELLED.replace("\n", "\nAll ages,9.25,16.5,3.5\n", 1),
    "first ages, shuffled": "age,0,5,75\n75,0.25,3,2\n0,8,6,0.5\n5,1,7.5,1\n",
    "long, contacted": long_form("contacted,contactor,c", "{b},{a},{c}"),
    "R's names": '"","X0.4","X5.74","X75."\n"1",8,6,0.5\n"2",1,7.5,1\n"3",0.25,3,2\n',
    "unnamed": f"V1,V2,V3\n{PLAIN}",
    "pandas": ",0,1,2\n0,8,6,0.5\n1,1,7.5,1\n2,0.25,3,2\n",
    "pandas, no index": f"0,1,2\n{PLAIN}",
    "first ages": "age,0,5,75\n0,8,6,0.5\n5,1,7.5,1\n75,0.25,3,2\n",
    "shared ends": f"0-5,5-75,75+\n{PLAIN}",
    "Eurostat": f"Y_LT5,Y5-74,Y_GE75\n{PLAIN}",
    "totals": ",0-4,5-74,75+,Total\n0-4,8,6,0.5,14.5\n5-74,1,7.5,1,9.5\n75+,0.25,3,2,5.25\n"
    "Total,9.25,16.5,3.5,29.25\n",
    "long": long_form("age_from,age_to,contacts", "{a},{b},{c}"),
    "long, met first": long_form("contact.age.group,age.group,n,value", "{b},{a},40,{c}"),
    "long, decimal commas": long_form("from;to;contacts", "{a};{b};{c}").replace(".", ","),
    "long, by index": long_form("i,j,c", "{i},{j},{c}"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_matrix_reads_the_same_however_it_was_saved(from_text, form):
    assert from_text(SAVED[form]).tolist() == C.tolist()


def test_a_workbook_a_data_frame_and_one_setting_of_a_long_table(tmp_path, from_text):
    frame = pd.DataFrame(C, BANDS, BANDS).iloc[::-1, [1, 2, 0]]
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        (2 * frame).to_excel(book, sheet_name="Spain")
        frame.to_excel(book, sheet_name="Italy", startrow=2, startcol=1)
    assert matrix_of({"file": "c.xlsx", "sheet": "Italy"}, tmp_path).tolist() == C.tolist()
    scenario(frame).save(tmp_path / "saved.toml")
    assert ps.load(tmp_path / "saved.toml").parameters["C"].whole.tolist() == C.tolist()
    settings = long_form(
        "setting,age_contactor,age_contactee,mean", "home,{a},{b},1\nall,{a},{b},{c}"
    )
    assert from_text(settings, where={"setting": "all"}).tolist() == C.tolist()
    with pytest.raises(ps.InputError, match=r'lines 2 and 3.*where = { "setting" = "all" }'):
        from_text(settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "it has 2 rows, and the axis has 3 groups"),
        ("8,6,0.5\n1,7.5,1\n", "2 rows of 3 numbers"),
        (PLAIN.replace("7.5", "-7.5"), "row '5-74' and column '5-74' is negative: -7.5"),
        (PLAIN.replace("7.5", ""), "line 2: the value is missing in the column 2"),
        (PLAIN.replace("7.5", "7.5x"), "line 2: '7.5x' is not a number"),
        (PLAIN.replace("7.5,", ""), "line 2: the row has 2 cells"),
        (PLAIN.replace("8", "#DIV/0!"), "line 1: '#DIV/0!' is not a number"),
        ("age,C\n0-4,1\n5-74,2\n75+,NA\n", "line 4: the value is missing"),
        (LABELLED.replace("75+", "75-79"), "'75-79' is not one of the groups"),
        (LABELLED.replace("5-74", "5-Sep"), "spreadsheet may have turned"),
        (LABELLED.replace("\n5-74", "\n0-4"), "two rows are called '0-4'"),
        (LABELLED.replace("\n5-74", "\n5-64"), "the column '5-74' has no row"),
        (
            SAVED["long"].replace("0-4,75+,0.5\n", ""),
            r"no row for the contacts of '0-4' with '75\+'",
        ),
    ],
)
def test_a_faulty_matrix_is_refused_by_its_entry(from_text, text, message):
    with pytest.raises(ps.InputError, match=f"parameters.C.age: .*c.csv.*{message}"):
        from_text(text)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["0-74", "75+"], {"merge": True, "bands": BANDS, "people": PEOPLE}),
        (["under 75", "75 and over"], {"merge": True, "bands": BANDS, "people": "people.csv"}),
        (["young", "old"], {"merge": [2, 1], "people": PEOPLE}),
        (
            ["young", "old"],
            {"merge": {"old": "75+", "young": BANDS[:2]}, "bands": BANDS, "people": PEOPLE},
        ),
    ],
)
def test_merging_keeps_the_number_of_contacts(labels, options, tmp_path):
    (tmp_path / "people.csv").write_text("age,people\n0-4,100\n5-39,250\n40-74,350\n75+,200\n")
    merged = matrix_of({"rows": C, **options}, tmp_path, labels=labels, people=[700, 200])
    assert merged * [[700], [200]] == pytest.approx(np.array([[6500, 650], [650, 400]]))


def test_counts_are_added_and_rates_averaged_in_a_merge(tmp_path):
    (tmp_path / "a.csv").write_text("age,people,S\n75+,200,0.9\n0-4,100,0.1\n5-74,600,0.8\n")

    def merged(**options):
        people = {"file": "a.csv", "merge": True, **options}
        two = scenario([[0, 0], [0, 0]], tmp_path, labels=["0-74", "75+"], people=people)
        return two.initial_state().data[:2, 0]

    assert merged(column="people") == pytest.approx([700, 200])
    assert merged(people="a.csv") == pytest.approx([0.7, 0.9])
    with pytest.raises(ps.InputError, match="weighs each band by its people"):
        merged()


def test_values_that_only_look_like_head_counts_are_not_added_up_unseen(tmp_path):
    (tmp_path / "a.csv").write_text("age,value\n0-4,365\n5-74,365\n75+,180\n")
    two = scenario([[0, 0], [0, 0]], tmp_path, labels=["0-74", "75+"], people=[1, 1])
    merged = {"age": {"file": "a.csv", "merge": True}}
    with pytest.warns(ps.PdespreadWarning, match="parameters.immunity.age: .* are added up"):
        two.with_overrides({"parameters.immunity": merged, "initial.I": "1/immunity"})
    with warnings.catch_warnings(action="error"):
        two.with_overrides({"parameters.N": merged, "initial.I": "1/N"})


@pytest.mark.parametrize("options", [{"merge": [2, 1], "people": "p.csv"}, {"merge": True}])
def test_bands_out_of_order_are_not_counted_off(options, tmp_path):
    (tmp_path / "p.csv").write_text("age,people\n0-4,100\n5-74,600\n75+,200\n")
    given = {"rows": C, "bands": ["0-4", "75+", "5-74"], "people": PEOPLE, **options}
    with pytest.raises(ps.InputError, match=r"'5-74' follows '75\+'"):
        scenario(given, tmp_path, labels=["0-74", "75+"], people=[700, 200])


def test_a_data_frame_is_read_as_the_file_that_it_came_from():
    frame = pd.DataFrame(C, BANDS, BANDS).iloc[[2, 0, 1], [2, 0, 1]]
    plain = scenario(C)
    for given in (frame.reset_index(), frame.reset_index(drop=True)):
        assert matrix_of(given).tolist() == C.tolist()
        read = read_matrix(plain.model.groups, {"age": given}, "C")
        assert read.whole.tolist() == C.tolist()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("C", "c.csv", 'write { age = "c.csv" }'),
        ("initial.S", {"file": "c.csv"}, 'write { age = "c.csv" }'),
        ("initial.S", {"0-4": 1, "*": 2}, "name the axis first"),
    ],
)
def test_a_forgotten_axis_is_pointed_out(key, value, message, tmp_path):
    (tmp_path / "c.csv").write_text(LABELLED)
    with pytest.raises(ps.InputError, match=message):
        scenario(C, tmp_path).with_overrides({key: value})


YEARS = [(age, 2000 - 17 * age) for age in range(101)]


def merged_by_years(folder, rows, header="age,population", row="{},{}"):
    lines = [header, *(row.format(*each) for each in rows)]
    (folder / "p.csv").write_text("\n".join(lines))
    given = {"rows": C, "bands": BANDS, "merge": True, "people": "p.csv", "reciprocal": False}
    return matrix_of(given, folder, labels=["0-74", "75+"], people=[1, 1])


@pytest.mark.parametrize(
    "layout",
    [
        (YEARS,),
        (YEARS[::-1],),
        (sorted(YEARS, key=str), "AgeGrpStart,population"),
        ([("All ages", 116150), *YEARS],),
        (YEARS[::-1], "country,year,age,population", "Italy,2020,{},{}"),
        ([*YEARS[:-1], ("100+", 300), ("Total", 116150)], "country,age,population", "Italy,{},{}"),
    ],
)
def test_single_years_are_matched_by_their_age(layout, tmp_path):
    small, big = (sum(people for _, people in part) for part in (YEARS[:5], YEARS[5:75]))
    expected = (small * np.array([14, 0.5]) + big * np.array([8.5, 1])) / (small + big)
    assert merged_by_years(tmp_path, *layout)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (YEARS[:7] + YEARS[8:], "no row for the age 7"),
        (YEARS[1:], "go from '1' to '100'"),
        ([*YEARS, (7, 5)], "'7' and '7' both stand"),
    ],
)
def test_a_lost_or_repeated_year_is_refused(rows, message, tmp_path):
    with pytest.raises(ps.InputError, match=message):
        merged_by_years(tmp_path, rows)


def test_groups_that_are_numbers_or_words_are_matched_by_label(tmp_path):
    (tmp_path / "s.csv").write_text("dose,S\n2,20\n0,70\n1,10\n")
    doses = scenario(np.eye(3), tmp_path, labels=["0", "1", "2"], people="s.csv")
    assert doses.initial_state().data[:3, 0].tolist() == [70, 10, 20]
    (tmp_path / "c.txt").write_text('"old" "young"\n"old" 3 1\n"young" 1 8\n')
    read = matrix_of("c.txt", tmp_path, labels=["young", "old"], people=[1, 1])
    assert read.tolist() == [[8, 1], [1, 3]]


@pytest.mark.parametrize("step", [1, 5])
def test_rows_that_another_column_numbers_out_of_order_are_refused(step, tmp_path):
    def load(order):
        rows = [f"{step * k},{100 + k * k}" for k in order]
        (tmp_path / "s.csv").write_text("\n".join(["leeftijd,population", *rows]))
        labels = list("abcd") if step == 1 else ["0-4", "5-9", "10-14", "15+"]
        return scenario(np.eye(4), tmp_path, labels=labels, people="s.csv")

    assert load([0, 1, 2, 3]).initial_state().data[:4, 0].tolist() == [100, 101, 104, 109]
    with pytest.raises(ps.InputError, match="'leeftijd' seems to number them in another order"):
        load([2, 0, 3, 1])


def test_a_bare_list_that_fits_both_the_cells_and_the_groups_is_pointed_out():
    five = scenario(np.eye(5), labels=list("abcde"), people=[1] * 5)
    with pytest.warns(ps.PdespreadWarning, match=r"for each cell.*write \{ age = "):
        five.with_overrides({"initial.I": [1, 2, 3, 4, 5]})


def test_bands_are_never_split():
    given = {"rows": C, "bands": BANDS, "merge": True, "people": PEOPLE}
    with pytest.raises(ps.InputError, match="'5-74' lies within no single one"):
        scenario(given, labels=["0-19", "20+"], people=[1, 1])


def test_a_matrix_is_made_reciprocal_for_the_people_at_the_start():
    given = {"rows": [[1, 4], [0.5, 2]], "reciprocal": True}
    made = matrix_of(given, labels=["a", "b"], people=[100, 400])
    assert made == pytest.approx(np.array([[1, 3], [0.75, 2]]))  # 400 and 200 contacts become 300


def test_a_lopsided_matrix_is_warned_of_unless_it_counts_no_contacts():
    with pytest.warns(ps.PdespreadWarning, match="Its transpose would fit"):
        scenario(C.T)
    with pytest.warns(ps.PdespreadWarning, match="'0-4' has 600 contacts with '5-74', which has 0"):
        scenario(np.triu(C))
    with warnings.catch_warnings(action="error"):
        assert matrix_of({"rows": C.T, "transpose": True}).tolist() == C.tolist()
        scenario({"rows": np.triu(C), "reciprocal": False})
        scenario(np.triu(C), met="I")


def test_a_changed_matrix_file_changes_the_digest_and_a_saved_copy_finds_it(tmp_path):
    (tmp_path / "c.csv").write_text(PLAIN)
    first = scenario("c.csv", tmp_path)
    (tmp_path / "elsewhere").mkdir()
    first.save(tmp_path / "elsewhere/s.toml")
    assert (
        ps.load(tmp_path / "elsewhere/s.toml").plan.sources.digest() == first.plan.sources.digest()
    )
    (tmp_path / "c.csv").write_text(PLAIN.replace("8", "9"))
    assert scenario("c.csv", tmp_path).plan.sources.digest() != first.plan.sources.digest()
