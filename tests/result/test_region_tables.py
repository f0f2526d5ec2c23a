"""Tables and choropleths by region, on logistic growth, whose solution is known."""

import csv

import numpy as np
import pytest
from matplotlib.colors import to_rgba

import pdespread as ps
from pdespread.cli import main
from pdespread.plotting import EMPTY, SEA

NAMES = ["west", "=1+1", "spared"]
RATES, SIZES, SEED = np.array([0.5, 0.25]), np.array([160, 160]), 1e-4
TABLES = {
    "model": {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "transitions": {"S -> I": "beta*S*I/10"},
    },
    "parameters": {"beta": "where(x < 4, 0.5, 0.25)"},
    "grid": {"bounds": [[0, 16], [0, 4]], "cells": [16, 4], "mask": "x < 15"},
    "initial": {"S": "10 - 1e-3*(x < 8)", "I": "1e-3*(x < 8)"},
    "regions": dict(zip(NAMES, ["x < 4", "abs(x - 6) < 2", "abs(x - 10) < 2"], strict=True)),
    "run": {"until": 24, "every": 1, "rtol": 1e-10, "start_date": "2020-03-01"},
}


def infected(t):
    return SIZES / (1 + (1 / SEED - 1) * np.exp(-RATES * t))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("regions") / "run.nc"
    ps.Scenario.from_dict(TABLES).run(out=path)
    return path


@pytest.mark.parametrize("time", [24, 20])
def test_the_measures_of_each_region(stored, time):
    table = ps.open_result(stored).region_table(time=time)
    assert list(table["region"]) == NAMES
    cases = infected(time) - infected(0)
    exact = {
        "population": [*SIZES, 160],
        "total_I": [*infected(time), 0],
        "incidence": [*infected(time) - infected(time - 1), 0],
        "cumulative": [*cases, 0],
        "attack_rate": [*cases / SIZES, 0],
        "peak": [*infected(time), 0],
        "peak_time": [time, time, np.nan],
    }
    for name, values in exact.items():
        assert table[name] == pytest.approx(values, rel=1e-7, nan_ok=True), name
    arrivals = np.log((1 / SEED - 1) / 99) / RATES
    assert table["arrival_time"] == pytest.approx([*arrivals, np.nan], rel=2e-4, nan_ok=True)
    assert [date[:10] for date in table["arrival_date"]] == ["2020-03-10", "2020-03-19", ""]


def test_the_series_by_region_in_memory_and_in_a_file(stored):
    exact = np.array([infected(t) for t in range(25)]).T.ravel()
    for result in (ps.open_result(stored), ps.Scenario.from_dict(TABLES).run()):
        table = result.table(by_region=True)
        assert list(table) == ["time", "date", "region", "total_S", "total_I", "new_S_to_I"]
        assert list(table["region"][24:26]) == NAMES[:2]
        assert table["total_I"][:50] == pytest.approx(exact, rel=1e-7)
        assert table["new_S_to_I"][25:50] == pytest.approx([0, *np.diff(exact[25:])], rel=1e-6)


def test_the_command_writes_a_safe_table_and_a_map(stored, tmp_path, capsys):
    table, picture = tmp_path / "t.csv", tmp_path / "t.png"
    command = ["plot", str(stored), "--regions", "arrival_time", "--arrival", "0.5"]
    assert main([*command, "--out", str(table), "--out", str(picture)]) == 0
    header, *rows = csv.reader(table.read_text().splitlines())
    assert header == ["region", "arrival_time"]
    assert rows[1:] == [["'=1+1", ""], ["spared", ""]]
    assert float(rows[0][1]) == pytest.approx(np.log(1 / SEED - 1) / 0.5, abs=0.1)
    assert picture.read_bytes().startswith(b"\x89PNG")
    for flags, words in [
        (["--regions", "atack_rate", "--out", "x.csv"], "'attack_rate'"),
        (["--regions", "--by-region", "--out", "x.csv"], "--by-region does not apply"),
        (["--regions", "--out", "x.gif"], "not a movie"),
    ]:
        assert main(["plot", str(stored), *flags[:-1], str(tmp_path / flags[-1])]) == 2
        assert words in capsys.readouterr().err


def test_a_choropleth_colours_each_region_by_its_value(stored, tmp_path):
    figure = ps.open_result(stored).plot_regions(tmp_path / "map.png")
    assert [axes.get_title()[:7] for axes in figure.axes] == ["Attack ", "Arrival", "Time of"]
    image = figure.axes[1].images[0]
    row = image.get_array()[0]
    assert row[:8].data == pytest.approx(np.repeat(np.log(9999 / 99) / RATES, 4), rel=2e-4)
    colours = [tuple(colour) for colour in image.to_rgba(image.get_array())[0]]
    assert colours[8:] == [to_rgba(EMPTY)] * 7 + [to_rgba(SEA)]
    assert to_rgba(EMPTY) not in colours[:8]


def test_undefined_columns_are_named(sir):
    model = {"compartments": ["S", "I", "R"], "transitions": {"S -> I": "beta*S*I"}}
    model["transitions"] |= {"I -> R": "gamma*I"}
    model["fluxes"] = {u: f"-d*grad({u})" for u in "SIR"}
    result = sir(model=model, regions={"left": "x < 5"}).run()
    with pytest.warns(UserWarning, match="The table has no (incidence|peak), "):
        assert list(result.region_table())[1:] == ["population", "total_S", "total_I", "total_R"]
    with pytest.raises(ps.InputError, match="lists no `infected`"):
        result.region_table(columns="peak")
    assert result.region_table(columns="peak", compartments="I")["peak"] == pytest.approx([0.5])
    with pytest.raises(ps.InputError, match="this run is 1D"):
        result.plot_regions(columns="total_I")
    with pytest.raises(ps.InputError, match="no regions"):
        sir().run().region_table()
