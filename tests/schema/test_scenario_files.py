import datetime
import pickle
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdespread as ps
from pdespread.schema.where import encode_cells

TEXT = """\
# Эпидемия в городе: восприимчивые и заражённые
[model]
name = "sis_two_factor"

[parameters]
beta = 0.75

[grid]
bounds = [[0, 2]]
cells = [8]

[initial]
S = "1 + x"

[[zones]]
name = "центр"
where = "x < 1"
scale = { beta = 0.5 }

[run]
until = 5
"""
SQUARE = {"bounds": [[0, 4], [0, 3]], "cells": [4, 3]}
SEED = {"x": 2.5, "people": 0.5, "move": "S -> I"}
ZONE = {"where": "x < 5", "scale": {"beta": 0.5}}


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "town.toml"
    path.write_text(TEXT, encoding="utf-8")
    return path


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1251"])
def test_a_file_reads_the_same_however_it_was_saved(file, encoding, newline):
    file.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert ps.load(file).to_dict() == tomllib.loads(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.75", "0,75", "decimals with a point"),
        ('"1 + x"', "1 + x", "go in quotes"),
        ('"1 + x"', "“1 + x”", "straight quotes"),
        ("beta = 0.75", "beta = 0.75\nbeta = 1", "once"),
        ("beta = 0.75", "β = 0.75", "outside A to Z in quotes"),
        ("[[zones]]", "[zones]", "[[zones]]"),
        ("[initial]", "[intial]", "intial: unknown key. Did you mean 'initial'"),
        ("beta = 0.75", "betta = 0.75", "parameters.betta: nothing uses this name. Did you mean"),
        ("[run]\nuntil = 5", "", "[run] is required"),
    ],
)
def test_a_slip_names_the_file_and_the_mend(file, old, new, words):
    file.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ps.InputError, match=f"town.toml: .*{re.escape(words)}"):
        ps.load(file)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"bta": 1}, "bta: there is no such parameter. Did you mean 'beta'"),
        ({"until": 1}, "Did you mean 'run.until'"),
        ({"parameters.bta": 1}, "parameters.bta: nothing uses this name"),
        ({"run.untill": 1}, "run.untill: unknown key. Did you mean 'until'"),
        ({"run.until": -1}, "run.until: must be at least 0"),
        ({"run.until": "soon"}, "run.until: expected a finite number"),
        ({"run.until.x": 1}, "has no keys"),
        ({"run.every": 1e-9}, "run.every: 1e-09 gives 1e+10 frames"),
        ({"run.dt": 1e-12}, "run.dt: 1e-12 gives 1e+13 steps"),
        ({"run.solver": "rk54"}, "run.solver: there is no solver 'rk54'"),
        ({"run.unbounded": "yes"}, "expected true or false"),
        ({"beta": float("nan")}, "parameters.beta: expected a finite number"),
        ({"beta": True}, "parameters.beta: expected a finite number, not true"),
        ({"beta": "0,3"}, "decimal point"),
        ({"beta": "2*gama"}, "parameters.beta: unknown name 'gama'. Did you mean 'gamma'"),
        ({"beta": "y"}, "the grid is 1D"),
        ({"beta": "gamma", "gamma": "beta"}, "defined through itself"),
        ({"beta": "__import__('os')"}, "parameters.beta: Cannot read"),
        ({"beta": "rates.csv"}, "rates.csv"),
        ({"beta": [[0, 1], [5, 2]]}, "A schedule is a CSV file, or { times"),
        ({"beta": {"table": "rates.csv"}}, "a table here is { file"),
        ({"parameters.beta": None}, "model.transitions.S -> I: 'beta' has no value"),
        ({"parameters.S": 1}, "'S' is a compartment"),
        ({"maps.beta": 1}, "[parameters] defines 'beta' already"),
        ({"model.infectd": ["I"]}, "Did you mean 'infected'"),
        ({"model.compartments": "S, I"}, "expected a list of names"),
        ({"model.name": "fisher_kpp"}, "either the name or the model's equations"),
        ({"model": {"name": "fisher_kp"}}, "Did you mean 'fisher_kpp'"),
        ({"model": {"name": "sis_mortality", "movment": "x"}}, "Did you mean 'movement'"),
        ({"grid.cells": [10**12]}, "grid.cells: The grid has 1,000,000,000,000 cells"),
        ({"grid.cells": [2.5]}, "whole numbers"),
        ({"grid.cells": [4, 4]}, "one entry for each"),
        ({"grid.bounds": [[3, 1]]}, "from low to high"),
        ({"grid.cell_km": 5}, "do not go together"),
        ({"grid.nodata": 0}, "goes with the file"),
        ({"grid.mask": "x > 99"}, "grid.mask: 'x > 99' matches no cell"),
        ({"initial.Z": 1}, "initial.Z: there is no compartment 'Z'"),
        ({"zones.0.start": 1}, "zones has no such entry"),
        ({"zones": [ZONE | {"where": "x > 99"}]}, "zones.0.where: 'x > 99' matches no cell"),
        ({"zones": [ZONE | {"where": "a"}], "regions.a": "x < 1"}, '{ region = "a" }'),
        ({"zones": [ZONE | {"where": [0, 1]}]}, "For a shape, name it"),
        ({"zones": [ZONE | {"scale": {"d": "laplace(x)"}}]}, "zones.0.scale.d: grad, laplace"),
        ({"zones": [ZONE | {"where": "t > 1"}]}, "cannot depend on 't'"),
        ({"zones": [ZONE | {"where": "I > 1"}]}, "the compartment 'I' cannot be used"),
        ({"zones": [ZONE], "grid.mask": "x > 5"}, "only cells outside the mask"),
        ({"zones": [ZONE | {"scale": {"bta": 1}}]}, "zones.0.scale.bta: there is no parameter"),
        ({"zones": [ZONE | {"scale": {"beta": "t"}}]}, "cannot vary with t"),
        ({"zones": [ZONE | {"scale": {"q": 1}}], "parameters.q": 1}, "would do nothing"),
        ({"zones": [ZONE | {"start": 5, "end": 2}]}, "before its start"),
        ({"zones": [ZONE | {"start": "2020-03-09"}]}, "needs run.start_date"),
        ({"zones": [ZONE | {"start": "09/03/2020"}]}, "year-month-day"),
        ({"zones": [ZONE | {"trigger": {"above": 5}}]}, "a share between 0 and 1"),
        ({"zones": [ZONE | {"trigger": {"above": 0.1, "release": 0.1}}]}, "must be below"),
        ({"zones": [ZONE | {"where": {"cells": "3-10"}}]}, "between 0 and 9"),
        ({"zones": [ZONE | {"where": {"cells": "3", "of": [20]}}]}, "drawn on a grid of [20]"),
        ({"outbreaks": [SEED | {"x": 11}]}, "outbreaks.0.x: 11 is outside the grid"),
        ({"outbreaks": [SEED | {"y": 1}]}, "give its position as x"),
        ({"outbreaks": [SEED | {"lon": 1}]}, "need a real map"),
        ({"outbreaks": [SEED | {"move": "S to I"}]}, 'expected "S -> I"'),
        ({"outbreaks": [SEED | {"time": -1}]}, "outbreaks.0.time: must be at least 0"),
        ({"outbreaks": [SEED], "grid.mask": "x > 5"}, "at sea or in a wall"),
        ({"changes": [{"time": 1}]}, "exactly one of"),
        ({"changes": [{"time": 1, "set": {"d": 1}, "where": "x < 1"}]}, "does not go with 'set'"),
        ({"changes": [{"time": 1, "remove": 2, "where": "x < 1"}]}, "between 0 and 1"),
    ],
)
def test_bad_entries_are_named(sir, overrides, words):
    with pytest.raises(ps.InputError, match=re.escape(words)):
        sir().with_overrides(overrides)


@pytest.mark.parametrize(
    ("density", "words"),
    [("x - 1", "initial.I: a density cannot be negative.* x = 0.5"), ("log(x - 1)", "not finite")],
)
def test_a_bad_initial_density_is_named(sir, density, words):
    with pytest.raises(ps.InputError, match=words):
        sir(initial={"I": density}).initial_state()


def test_a_non_finite_map_is_blamed_rather_than_what_uses_it(sir):
    scenario = sir(maps={"P": "log(x - 1)", "K": "exp(P) + P"}, initial={"S": "K"})
    with pytest.raises(ps.InputError, match=r"'P' is not finite at x = 0\.5"):
        scenario.initial_state()


def test_a_grid_too_large_for_memory_is_refused(sir, monkeypatch):
    monkeypatch.setattr("pdespread.limits.available_memory", lambda: 2**28)
    with pytest.raises(ps.InputError, match="grid: A run on 25,000,000 cells needs"):
        sir(grid={"bounds": [[0, 1], [0, 1]], "cells": 5000})


def test_an_idle_parameter_of_a_written_model_is_a_warning(sir):
    with pytest.warns(ps.PdespreadWarning, match="parameters.spare"):
        sir(parameters={"spare": 1})


def test_overrides_reach_defaults_maps_lists_and_named_entries(file):
    overrides = {"a1": 0.5, "P": "x", "grid.cells.0": 4, "zones[0].end": 3, "zones.центр.start": 1}
    scenario = ps.load(file, overrides)
    assert (scenario.parameters["a1"], scenario.parameters["beta"]) == (0.5, 0.75)
    assert str(scenario.parameters["P"]) == "x"
    assert scenario.grid.shape == (4,)
    assert scenario.event_times == (1, 3)
    assert scenario.with_overrides({"zones": []}).event_times == ()
    assert scenario.event_times == (1, 3)


@pytest.mark.parametrize("date", ["2020-03-15", "2020/03/15", "15.03.2020", "3/15/2020"])
def test_a_date_in_quotes_is_never_read_as_arithmetic(sir, date):
    scenario = sir(zones=[ZONE | {"start": date}], run={"start_date": "2020-03-01"})
    assert scenario.event_times == (14,)


def test_a_transition_is_overridden_however_its_arrow_is_spaced(sir):
    model = sir().with_overrides({"model.transitions.I->R": "2*gamma*I"}).model
    assert [str(t.rate) for t in model.transitions] == ["I*S*beta", "2*I*gamma"]


def test_initial_densities_may_use_each_other_maps_and_files(sir, tmp_path):
    np.save(tmp_path / "people.npy", np.arange(10.0) + 1)
    scenario = sir(
        maps={"people": "people.npy", "focus": {"where": "x < 2", "inside": 0.5}},
        initial={"S": "people - I", "I": "focus", "R": np.full(10, 2.0)},
    )
    S, I, R = scenario.initial_state().data
    assert S.tolist() == [0.5, 1.5, *range(3, 11)]
    assert I.tolist() == [0.5, 0.5, *[0] * 8]
    assert R.tolist() == [2] * 10


def test_a_pickled_scenario_and_its_variants_need_no_files(sir, tmp_path):
    np.save(tmp_path / "people.npy", np.arange(10.0))
    (tmp_path / "gamma.csv").write_text("time,gamma\n0,0.25\n4,0.5\n")
    packed = pickle.dumps(sir(initial={"S": "people.npy"}, parameters={"gamma": "gamma.csv"}))
    for name in ("people.npy", "gamma.csv"):
        (tmp_path / name).unlink()
    scenario = pickle.loads(packed).with_values(beta=2)
    assert scenario.initial_state()["S"].data.tolist() == list(range(10))
    assert (scenario.parameters["gamma"], scenario.event_times) == (0.25, (4,))


def test_saving_elsewhere_keeps_paths_and_dates_and_replaces_nothing(sir, tmp_path):
    np.save(tmp_path / "people.npy", np.arange(10.0))
    scenario = sir(
        initial={"S": "people.npy"},
        zones=[ZONE | {"start": datetime.date(2020, 3, 1), "name": 'the "old"\ntown'}],
        run={"start_date": datetime.date(2020, 2, 21)},
    )
    assert tomllib.loads(scenario.to_toml()) == scenario.to_dict()
    (tmp_path / "saved").mkdir()
    scenario.save(tmp_path / "saved" / "copy.toml")
    copy = ps.load(tmp_path / "saved" / "copy.toml")
    assert copy.to_dict()["initial"] == {"S": "../people.npy"}
    assert copy.event_times == (9,)  # 2020 is a leap year
    with pytest.raises(ps.InputError, match="exists"):
        scenario.save(tmp_path / "saved" / "copy.toml")


def test_regions_by_condition_cells_shape_and_union(sir):
    regions = {
        "west": "x < 1",
        "drawn": {"cells": "4-5, 11"},
        "half": {"box": [[3.5, 4], [0, 1]]},
        "all": [{"region": "west"}, {"region": "drawn"}, "x < 1 and y < 1"],
    }
    found = sir(grid=SQUARE, regions=regions).regions
    assert np.argwhere(found["drawn"]).tolist() == [[1, 1], [1, 2], [3, 2]]
    assert found["half"].sum() == found["half"][3, 0] == pytest.approx(0.5)
    assert (found["all"].sum(), found["all"].max()) == (6, 1)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.booleans(), min_size=12, max_size=12).filter(any))
def test_any_cells_survive_their_text(cells):
    drawn = np.reshape(cells, (4, 3))
    tables = {"model": {"name": "fisher_kpp"}, "run": {"until": 1}}
    grid = SQUARE | {"mask": {"cells": encode_cells(drawn)}}
    assert (ps.Scenario.from_dict(tables | {"grid": grid}).mask == drawn).all()


def test_a_file_given_to_a_catalog_scenario_is_found_in_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("habitat.npy", np.arange(200.0))
    assert ps.load("mortality", {"P": "habitat.npy"}).maps["P"].tolist() == list(range(200))


@pytest.mark.parametrize("name", ps.catalog.models())
def test_a_model_name_stands_for_a_scenario(name):
    assert ps.load(name).to_dict()["model"]["name"] == name


@pytest.mark.parametrize(
    ("name", "words"),
    [("mortalty", "Did you mean 'mortality'"), ("towm.toml", "Did you mean 'town.toml'")],
)
def test_a_missing_scenario_gets_a_suggestion(file, monkeypatch, name, words):
    monkeypatch.chdir(file.parent)
    with pytest.raises(ps.InputError, match=words):
        ps.load(name)


def test_a_schedule_does_not_take_another_parameters_column(sir, tmp_path):
    (tmp_path / "rates.csv").write_text("time,gamma\n0,0.25\n")
    with pytest.raises(ps.InputError, match="Say which holds the values"):
        sir(parameters={"beta": "rates.csv"})


def test_a_path_from_windows_is_read_and_saved(sir, tmp_path):
    for folder in ("data", "saved"):
        (tmp_path / folder).mkdir()
    (tmp_path / "data" / "rates.csv").write_text("time,gamma\n0,0.25\n")
    sir(parameters={"gamma": "data\\rates.csv"}).save(tmp_path / "saved" / "copy.toml")
    assert ps.load(tmp_path / "saved" / "copy.toml").parameters["gamma"] == 0.25


def test_a_name_that_two_zones_share_overrides_neither(sir):
    with pytest.raises(ps.InputError, match="Use an index"):
        sir(zones=[ZONE | {"name": "town"}] * 2).with_overrides({"zones.town.start": 1})
