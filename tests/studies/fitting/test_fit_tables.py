import csv
import datetime
import json

import numpy as np
import pandas as pd
import pytest

import pdespread as ps
from pdespread import cli

pytestmark = pytest.mark.filterwarnings("error::pdespread.PdespreadWarning")
TIMES = np.arange(0.0, 25, 3)
DATES = [datetime.date(2021, 3, 1) + datetime.timedelta(days) for days in TIMES]
TRUE = pytest.approx(0.5, rel=1e-5)


@pytest.fixture(scope="module")
def exact(valley_by_scipy):
    totals = valley_by_scipy(TIMES, beta=0.5)
    return totals | {"incidence": np.diff(totals["cumulative"], axis=0)}


@pytest.fixture
def beta_from(valley):
    def fit(data, overrides=None, **options):
        options = {"vary": {"beta": (0.1, 2)}, "starts": 1, **options}
        return ps.fit(valley(overrides), data, **options).values["beta"]

    return fit


def long_table(exact, names=("west", "MIDDLE", "East_End")):
    rows = [
        (date, name, cases)
        for date, row in zip(DATES[1:], exact["incidence"], strict=True)
        for name, cases in zip(names, row, strict=True)
    ]
    return pd.DataFrame(rows, columns=["date", "area", "cases"]).sample(frac=1, random_state=0)


def test_a_long_dated_table_in_any_order(beta_from, exact):
    table = long_table(exact)
    options = {"observe": "incidence", "region": "area"}
    assert beta_from(table, {"run.start_date": DATES[0]}, **options) == TRUE
    assert beta_from(table, **options) == TRUE  # time 0 is where the first interval begins


def test_regions_are_renamed_added_up_and_left_out(beta_from, exact):
    table = long_table(exact, ("West", "Middle", "Abroad"))
    options = {"observe": "incidence", "region": "area"}
    with pytest.raises(ps.InputError, match=r"no region 'Abroad'.*--rename"):
        beta_from(table, **options)
    assert beta_from(table, rename={"Abroad": None}, **options) == TRUE
    whole = dict.fromkeys(("West", "Middle", "*"), "everywhere")
    with pytest.warns(ps.PdespreadWarning, match="2 lines.*other parts have no row"):
        assert beta_from(table.iloc[1:], rename=whole, **options) == TRUE


def test_columns_may_measure_different_things_in_different_places(beta_from, exact):
    data = {"day": TIMES, "ill": exact["I"][:, 1], "share": exact["R"].sum(axis=1) / 12_000}
    assert beta_from(data, observe={"ill": "I in Middle", "share": "R/(S + I + R)"}) == TRUE
    assert beta_from(pd.DataFrame(data).set_index("day"), observe={"ILL": "I in middle"}) == TRUE


def test_a_wide_table_skips_remarks_and_adds_up_renamed_columns(beta_from, exact):
    data = {"time": TIMES, "remarks": ["checked"] * len(TIMES), "West": exact["I"][:, 0]}
    assert beta_from(data, observe="I") == TRUE
    data |= {"Rest": exact["I"][:, 1:].sum(axis=1)}
    assert beta_from(data, observe="I", rename=dict.fromkeys(("West", "*"), "everywhere")) == TRUE


def test_an_untidy_file_reads_as_a_clean_one(beta_from, exact, tmp_path):
    cells = [f"{value:.9f}".replace(".", ",") for value in exact["I"].sum(axis=1)]
    cells[2], cells[4] = "", "NA"
    rows = [f"{d:%d.%m.%Y} {17 + d.day % 2}:00;{c}" for d, c in zip(DATES, cells, strict=True)]
    path = tmp_path / "ill.csv"
    path.write_text("\r\n".join(["Сводка", "", "Дата;Больные", *rows, ""]), encoding="utf-16")
    assert beta_from(path, observe={"больные": "I"}) == TRUE


def test_a_gap_in_incidence_is_not_guessed_at(beta_from, exact):
    cases, times = exact["incidence"].sum(axis=1), np.delete(TIMES[1:], 3)
    lost = {"time": times, "incidence": np.delete(cases, 3)}
    with pytest.raises(ps.InputError, match="--period"):
        beta_from(lost)
    assert beta_from(lost, period=3) == TRUE
    late = {"time": times, "incidence": np.diff(np.delete(cases.cumsum(), 3), prepend=0)}
    assert beta_from(late, period="previous") == TRUE
    assert beta_from({"time": TIMES[1:], "incidence": [*cases[:3], None, *cases[4:]]}) == TRUE


def test_rows_before_time_0_and_after_until_are_left_out(beta_from, exact):
    data = {"time": [-3, *TIMES, 27], "I": [900, *exact["I"].sum(axis=1), 1e6]}
    with pytest.warns(ps.PdespreadWarning, match="before time 0"):
        assert beta_from(data, until=25) == TRUE


def test_a_rare_negative_count_is_left_out_with_a_warning(beta_from, valley_by_scipy):
    times = np.arange(0, 30.5, 0.5)
    cases = np.diff(valley_by_scipy(times, beta=0.5)["cumulative"].sum(axis=1)).round()
    cases[30] = np.nan
    without = beta_from({"time": times[1:], "incidence": cases}, loss="poisson")
    cases[30] = -40
    with pytest.warns(ps.PdespreadWarning, match="line 31.*corrections"):
        found = beta_from({"time": times[1:], "incidence": cases}, loss="poisson")
    assert found == pytest.approx(without, rel=1e-5)


GOOD = {"time": [1, 2, 3], "I": [20, 30, 45]}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GOOD, {"vary": {"betta": (0, 1)}}, "Did you mean 'beta'"),
        (GOOD, {"vary": {"beta": (1, 0)}}, "must be below"),
        (GOOD, {"vary": {"beta": (0, np.inf)}}, "finite"),
        (GOOD, {"vary": {"beta": (0, 1, 21)}}, "first guess"),
        (GOOD, {"vary": {"beta": 0.5}}, "lower and an upper"),
        (GOOD, {"overrides": {"beta": "0.1*x"}}, "varies in space or time"),
        (GOOD, {"overrides": {"beta": {"times": [0, 2], "values": [1, 2]}}}, "varies in space"),
        (GOOD, {"vary": dict.fromkeys(("beta", "gamma", "d"), (0, 1))}, "more than 3 observations"),
        (GOOD, {"observe": {"J": "I"}}, "no column 'J'"),
        (GOOD, {"observe": "rho*I"}, "unknown name 'rho'"),
        (GOOD, {"observe": "incidence(S -> R)"}, "no transition"),
        (GOOD, {"observe": "open('x')"}, "Cannot read"),
        (GOOD, {"loss": "poison"}, "Did you mean 'poisson'"),
        (GOOD, {"level": 95}, "between 0 and 1"),
        (GOOD, {"rename": {"Nowhere": "West"}}, "has no 'Nowhere'"),
        ({"time": [1, 2, 3], "I": [1, 2.5, 3]}, {"loss": "poisson"}, "line 2: 'I' is 2.5"),
        ({"time": [1, 2], "cumulative": [4, 9.5]}, {"loss": "poisson"}, "changes by 5.5"),
        ({"time": [1, 1, 3], "I": [1, 2, 3]}, {}, "lines 1 and 2.*--region"),
        ({"time": [1, 2, 3], "I": [1, "many", 3]}, {}, "many"),
        ({"time": [1, 2, 3], "I": [None] * 3}, {}, "no values"),
        ({"time": [43885, 43886], "I": [1, 2]}, {}, "after run.until"),
        ({"time": [1, 2, 3], "I": [1, 2]}, {}, "equally long"),
        ({"week": [1, 2, 3], "I": [1, 2, 3]}, {}, "--time"),
        ({"time": [1, 2], "a": [1, 2], "b": [1, 2]}, {"observe": "I"}, "which column"),
        ({"time": [1, 2], "West": [1, 2], "Midle": [1, 2]}, {"observe": "I"}, "mean 'Middle'"),
        ({"date": ["01/02/2021", "01/03/2021"], "I": [1, 2]}, {}, "date_format"),
    ],
)
def test_bad_input_is_named(beta_from, data, options, message):
    with pytest.raises(ps.InputError, match=message):
        beta_from(data, **options)


def test_the_figure_has_a_panel_for_each_region(valley, exact):
    options = {"observe": "incidence", "region": "area", "starts": 1}
    figure = ps.fit(valley(), long_table(exact), {"beta": (0.1, 2)}, **options).plot()
    panels = {axes.get_title(): axes for axes in figure.axes}
    for name, cases in zip(("West", "Middle", "East End"), exact["incidence"].T, strict=True):
        fitted, observed = panels[name].lines
        assert observed.get_ydata().tolist() == cases.tolist()
        assert fitted.get_ydata() == pytest.approx(cases, abs=0.01)


def test_the_command_writes_a_scenario_that_runs(valley, exact, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    valley().save("valley.toml")
    table = long_table(exact)
    table.assign(cases=table["cases"] / 4).to_csv("cases.csv", index=False)
    command = ["fit", "valley.toml", "cases.csv", "--region", "area", "--starts", "1"]
    command += ["--vary", "beta=0.1:2", "--vary", "rho=0:1", "--observe", "cases=rho*incidence"]
    outputs = ["--save", "fitted.toml", "--out", "fitted.csv", "--figure", "fit.png"]
    assert cli.main([*command, *outputs, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["values"] == pytest.approx({"beta": 0.5, "rho": 0.25}, rel=1e-5)
    assert report["start_date"] == "2021-03-01"
    assert report["reading"]["totals"] == {
        "in cases (rho*incidence)": pytest.approx(exact["incidence"].sum() / 4)
    }
    assert ps.load("fitted.toml").parameters["beta"] == TRUE
    with open("fitted.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == len(table)
    assert all(abs(float(row["fitted"]) - float(row["observed"])) < 0.01 for row in rows)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")

    assert cli.main([*command, *outputs]) == 2
    assert cli.main([*command, "--out", "cases.csv", "--force"]) == 2
    assert "would replace the data" in capsys.readouterr().err
    assert cli.main(command) == 0
    text = capsys.readouterr().out
    assert text.startswith("Read 24 rows of cases.csv.\n  time      date\n")
    assert "95% interval" in text


def test_the_command_passes_on_the_options_of_a_table(valley, exact, tmp_path, capsys):
    valley({"run.start_date": DATES[0]}).save(tmp_path / "valley.toml")
    rows = [
        (date + datetime.timedelta(1), kind, cases / 2)
        for date, cases in zip(DATES, exact["incidence"].sum(axis=1), strict=False)
        for kind in ("sure", "likely", "false")
    ]
    with pd.ExcelWriter(tmp_path / "cases.xlsx") as book:
        for name, part in (("old", rows[:6]), ("new", rows)):
            pd.DataFrame(part, columns=["date", "kind", "n"]).to_excel(book, sheet_name=name)
    command = ["fit", str(tmp_path / "valley.toml"), str(tmp_path / "cases.xlsx"), "--json"]
    command += ["--vary", "beta=0.1:2", "--observe", "n=incidence", "--starts", "1"]
    command += ["--where", "kind=sure", "--where", "kind=likely", "--sheet", "new"]
    assert cli.main([*command, "--dates", "start", "--gaps", "zero"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["values"]["beta"] == TRUE
    assert "8 lines (4, 7, 10" in output.err


def test_the_account_comes_before_the_search(valley, monkeypatch):
    monkeypatch.setattr("pdespread.studies.fitting.calibration.Search", None)
    heard = []
    with pytest.raises(TypeError, match="NoneType"):
        ps.fit(valley(), GOOD, {"beta": (0.1, 2)}, report=heard.append)
    assert "times     1.0 to 3.0" in heard[0]
