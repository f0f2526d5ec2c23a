"""Groups in scenarios, against the same scenario written out and against exact final sizes."""

import pickle
from argparse import Namespace

import numpy as np
import pytest
from scipy.optimize import brentq

import pdespread as ps
from pdespread.cli.common import read_overrides

AGES = ["child", "adult", "old"]
HOME = np.array([[3.0, 4, 1], [2, 7, 1], [1, 2, 3]])
SCHOOL = np.array([[6.0, 1, 0], [0.5, 0.2, 0], [0, 0, 0]])
SHARE, GAMMA, D = [0.25, 0.5, 0.25], [0.2, 0.15, 0.1], [0.1, 0.5, 0.05]
MODEL = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "transitions": {"S -> I": "beta*S*mix(home + school, I/(S + I + R))", "I -> R": "gamma*I"},
    "fluxes": {"I": "-d*grad(I)"},
}
LINE = {"bounds": [[0, 10]], "cells": 20}
FIXED = {"until": 30, "solver": "rk4", "dt": 0.05}


def by_age(**tables):
    parameters = {
        "beta": 0.03,
        "home": {"age": HOME.tolist()},
        "school": {"age": SCHOOL.tolist()},
        "gamma": {"age": GAMMA},
        "d": {"age": D},
        "share": {"age": SHARE},
    } | tables.pop("parameters", {})
    usual = {"model": MODEL, "groups": {"age": AGES}, "grid": LINE, "run": FIXED}
    usual["initial"] = {"S": "100*share"}
    return ps.Scenario.from_dict(usual | {"parameters": parameters} | tables)


def run_to(scenario, t=None):
    simulation = scenario.simulation()
    simulation.advance(scenario.until if t is None else t)
    return simulation


def three_groups_and_their_copy():
    """Return a scenario with every kind of event, and the same one with nine compartments."""
    steps = {"times": [0, 8, 20], "values": [0.15, 0.25, 0.1]}
    town = {"where": "x < 3", "inside": 80, "outside": 40}
    grouped = by_age(
        parameters={"beta": 0.06, "gamma": {"age": {"adult": steps, "*": {"age": GAMMA}}}},
        initial={"S": {"age": ["20 + x", town, "100*share"]}},
        outbreaks=[
            {"x": 1.2, "people": 2, "move": "S -> I", "groups": "child"},
            {"x": 8.2, "people": 1, "move": "-> I[old]", "time": 3},
        ],
        zones=[
            {
                "where": "x < 6",
                "scale": {"school": 0.1},
                "trigger": {"measure": "prevalence[child]", "above": 0.1, "release": 0.09},
            },
            {"where": "x > 4", "scale": {"beta": 0.5, "d": 0.2}, "groups": ["old"], "start": 5},
            {"where": "everywhere", "scale": {"gamma": {"age": [1, 2, 3]}}, "start": 6, "end": 9},
        ],
        changes=[
            {"time": 4, "set": {"gamma": 0.3}, "groups": {"age": "child"}},
            {"time": 6, "remove": 0.1, "where": "x > 7", "groups": "adult"},
            {"time": 7, "add": {"S": {"age": [1, 0, 2]}}, "where": "x < 2"},
            {"time": 12, "wall": True, "where": "x > 9"},
        ],
    )
    transitions, parameters = {}, {"open": 1}
    for i in range(3):
        met = (f"({HOME[i, j]} + open*{SCHOOL[i, j]})*I{j}/(S{j} + I{j} + R{j})" for j in range(3))
        transitions[f"S{i} -> I{i}"] = f"beta{i}*S{i}*({' + '.join(met)})"
        transitions[f"I{i} -> R{i}"] = f"gamma{i}*I{i}"
        parameters |= {f"beta{i}": 0.06, f"gamma{i}": steps if i == 1 else GAMMA[i], f"d{i}": D[i]}
    written = {
        "model": {
            "compartments": [f"{name}{i}" for name in "SIR" for i in range(3)],
            "transitions": transitions,
            "fluxes": {f"I{i}": f"-d{i}*grad(I{i})" for i in range(3)},
        },
        "parameters": parameters,
        "grid": LINE,
        "initial": {"S0": "20 + x", "S1": town, "S2": 25},
        "outbreaks": [
            {"x": 1.2, "people": 2, "move": "S0 -> I0"},
            {"x": 8.2, "people": 1, "move": "-> I2", "time": 3},
        ],
        "zones": [
            {
                "where": "x < 6",
                "scale": {"open": 0.1},
                "trigger": {"measure": "I0/(S0 + I0 + R0)", "above": 0.1, "release": 0.09},
            },
            {"where": "x > 4", "scale": {"beta2": 0.5, "d2": 0.2}, "start": 5},
            {"where": "everywhere", "scale": {"gamma1": 2, "gamma2": 3}, "start": 6, "end": 9},
        ],
        "changes": [
            {"time": 4, "set": {"gamma0": 0.3}},
            {"time": 6, "remove": {"S1": 0.1, "I1": 0.1, "R1": 0.1}, "where": "x > 7"},
            {"time": 7, "add": {"S0": 1, "S2": 2}, "where": "x < 2"},
            {"time": 12, "wall": True, "where": "x > 9"},
        ],
        "run": FIXED,
    }
    return grouped, ps.Scenario.from_dict(written)


def test_three_groups_give_the_scenario_written_out(tmp_path):
    grouped, written = three_groups_and_their_copy()
    grouped.save(tmp_path / "ages.toml")
    ours, theirs = run_to(ps.load(tmp_path / "ages.toml")), run_to(written)
    assert [switch[1:] for switch in theirs.switches].count(("zones.0", True)) >= 1
    assert [s[0] for s in ours.switches] == pytest.approx([s[0] for s in theirs.switches], abs=1e-9)
    assert ours.data.reshape(9, 20) == pytest.approx(theirs.data, rel=1e-10, abs=1e-11)

    halfway = run_to(pickle.loads(pickle.dumps(grouped)), 10)
    resumed = grouped.simulation()
    resumed.restore(halfway.data, 10, halfway.checkpoint())
    resumed.advance(30)
    assert resumed.data.reshape(9, 20) == pytest.approx(theirs.data, rel=1e-10, abs=1e-11)


def test_a_stored_run_with_groups_resumes(tmp_path):
    scenario = three_groups_and_their_copy()[0].with_overrides({"run.every": 5})
    scenario.with_overrides({"run.until": 10}).run(out=tmp_path / "ages.nc")
    resumed = scenario.run(out=tmp_path / "ages.nc", resume=True)
    totals = run_to(scenario).data.sum(axis=(1, 2)) * 0.5
    assert [*resumed.summary()["total"].values()] == pytest.approx(totals, rel=1e-10)


def final_sizes(next_generation, seeded):
    """Solve 1 − z = (1 − seeded)·exp(−K·z) by iteration from above."""
    z = np.ones(len(next_generation))
    for _ in range(2000):
        z = 1 - (1 - seeded) * np.exp(-next_generation @ z)
    return z


def ever_infected(scenario):
    data = run_to(scenario.with_overrides({"run": {"until": 1500, "rtol": 1e-9}})).data.sum(axis=-1)
    return 1 - data[0] / data.sum(axis=0)


def test_final_sizes_with_an_uneven_matrix_solve_their_equation():
    uneven = np.array([[1.0, 9, 0], [0.3, 2, 4], [5, 0, 1]])
    scenario = by_age(
        parameters={"home": {"age": {"rows": uneven, "reciprocal": False}}},
        initial={"S": "0.999*share", "I": "0.001*share"},
    )
    expected = final_sizes(0.03 * (uneven + SCHOOL) / GAMMA, 0.001)
    assert ever_infected(scenario) == pytest.approx(expected, abs=1e-8)


def test_italys_eighteen_ages_have_the_published_matrixs_final_sizes(shared):
    scenario = by_age(
        groups={"age": [*range(18)]},
        parameters={
            "home": {"age": str(shared / "data/italy_contacts_18.csv")},
            "school": {"age": np.zeros((18, 18))},
            "people": {"age": str(shared / "data/italy_ages_18.csv")},
            "share": "people/sum_groups(people)",
            "beta": "2*gamma/13.98226",
            "gamma": 0.2,
            "d": 0,
        },
        initial={"S": "share - I", "I": "1e-9*share"},
    )
    sizes = ever_infected(scenario)
    people = np.loadtxt(shared / "data/italy_ages_18.csv", delimiter=",")[:, 1]
    assert sizes @ people / people.sum() == pytest.approx(0.683227, abs=1e-5)
    assert sizes[[0, 3, 17]] == pytest.approx([0.708069, 0.865268, 0.350831], abs=1e-5)


def infected(scenario):
    return np.array([f.integral for f in scenario.initial_state()]).reshape(3, -1)[1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"move": "S -> I"}, [1, 2, 1]),
        ({"move": "-> I"}, [1, 2, 1]),
        ({"move": "-> I", "groups": ["child", "adult"]}, [4 / 3, 8 / 3, 0]),
        ({"move": "S[adult,old] -> I"}, [0, 8 / 3, 4 / 3]),
        ({"move": "S -> I[age+1]"}, [0, 4 / 3, 8 / 3]),
    ],
)
def test_an_outbreak_draws_on_its_groups_in_proportion(keys, expected):
    assert infected(by_age(outbreaks=[{"x": 1, "people": 4, **keys}])) == pytest.approx(expected)


def test_two_axes_take_values_outbreaks_and_overrides():
    scenario = by_age(
        groups={"age": AGES, "vaccine": ["no", "yes"]},
        initial={"S": {"vaccine": ["100*share", 0]}, "I": {"vaccine": [0, {"age": [1, 2, 3]}]}},
        outbreaks=[{"x": 1, "people": 10, "move": "S[no] -> S[yes]", "groups": "old"}],
    )
    state = scenario.initial_state()
    assert (state["S[old,no]"].integral, state["S[old,yes]"].integral) == pytest.approx((240, 10))
    settings = ["initial.I[adult,no]=7", "initial.I[age=old,vaccine=yes]=5"]
    changed = scenario.with_overrides(read_overrides(Namespace(set=settings)))
    assert infected(changed) == pytest.approx([0, 10, 70, 20, 0, 50])


@pytest.mark.parametrize("form", [[0.2, 0.15, 0.1], dict(zip(AGES, GAMMA, strict=True)), "file"])
@pytest.mark.parametrize(
    "override",
    [
        {"gamma[adult]": 0.5},
        {"gamma.adult": 0.5},
        {"parameters.gamma.age.adult": 0.5},
        {"gamma": {"age": {"adult": 0.5}}},
    ],
)
def test_an_override_changes_one_group(form, override, tmp_path):
    if form == "file":
        (tmp_path / "rates.csv").write_text("age,d,gamma\nOld,1,0.1\nchild,2,0.2\nadult,3,0.15\n")
        form = str(tmp_path / "rates.csv")
    scenario = by_age(parameters={"gamma": {"age": form}}, initial={"I": "gamma", "S": "100*share"})
    scenario.with_overrides(override).save(tmp_path / "changed.toml")
    assert infected(ps.load(tmp_path / "changed.toml")) == pytest.approx([2, 5, 1])


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("gamma[kid]", "'kid' is not a group"),
        ("gamma.kid", "'kid' is not a group"),
        ("gama[old]", "no parameter 'gama'.*'gamma'"),
        ("home[old]", "'home' is a matrix"),
    ],
)
def test_an_override_of_no_group_is_refused(path, message):
    with pytest.raises(ps.InputError, match=message):
        by_age().with_overrides({path: 1})


def test_values_that_were_read_can_be_given_again():
    scenario = by_age()
    assert scenario.with_values(**scenario.parameters).to_toml() == scenario.to_toml()


def test_a_catalog_model_takes_groups_and_a_default_changes_in_one():
    plain = ps.load("fisher_kpp")
    name = plain.model.parameters[0]
    scenario = ps.load("fisher_kpp", {"groups.strain": ["a", "b"], f"{name}[b]": 0.123})
    rates = scenario.equation().rate(scenario.initial_state())[0]
    for rate, alone in zip(rates, (plain, plain.with_values(**{name: 0.123})), strict=True):
        assert rate == pytest.approx(alone.equation().rate(alone.initial_state())[0], abs=1e-12)


@pytest.mark.parametrize("form", ["inline", "file", "changed"])
def test_a_schedule_differs_by_group(form, tmp_path):
    (tmp_path / "gamma.csv").write_text("day,old,Adult,child\n0,0.1,0.1,0.1\n2,0.4,0.3,0.2\n")
    given = {
        "inline": {"times": [0, 2], "values": [0.1, {"age": [0.2, 0.3, 0.4]}]},
        "file": {"age": str(tmp_path / "gamma.csv")},
        "changed": {"times": [0, 2], "values": [0.1, 0.3]},
    }
    changes = [
        {"time": 1, "set": {"gamma": value}, "groups": age}
        for age, value in (("child", 0.7 / 4), ("old", 1.3 / 4))
    ]
    scenario = by_age(
        parameters={"gamma": given[form], "beta": 0},
        initial={"S": "share", "I": 1},
        changes=changes * (form == "changed"),
    )
    expected = np.exp(-0.2 - 3 * np.array([0.2, 0.3, 0.4]))
    assert run_to(scenario, 5).data[1, :, 0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("trigger", "weights"),
    [
        ({"measure": "R"}, [1, 1, 1]),
        ({"measure": "R", "groups": ["child", "old"]}, [1, 0, 1]),
        ({"measure": "R[adult] + 2*R[old]"}, [0, 1, 2]),
        ({"measure": "sum_groups(d*R)"}, D),
    ],
)
def test_a_trigger_counts_the_groups_that_it_names(trigger, weights):
    zone = {"where": "everywhere", "scale": {"beta": 0.5}, "trigger": trigger | {"above": 3}}
    scenario = by_age(parameters={"beta": 0}, initial={"S": "share", "I": 1}, zones=[zone])
    expected = brentq(lambda t: 10 * (1 - np.exp(-np.multiply(GAMMA, t))) @ weights - 3, 0, 30)
    assert run_to(scenario, 6).switches[0][0] == pytest.approx(expected, abs=1e-7)


def test_a_lag_acts_in_each_group_across_a_resumption():
    scenario = ps.Scenario.from_dict(
        {
            "model": {"equations": {"u": "-k*lag(u, 1)"}},
            "groups": {"age": AGES},
            "parameters": {"k": {"age": GAMMA}},
            "grid": LINE,
            "initial": {"u": 1},
            "run": {"until": 2, "rtol": 1e-9},
        }
    )
    halfway, resumed, k = run_to(scenario, 1.3), scenario.simulation(), np.array(GAMMA)
    resumed.restore(halfway.data, 1.3, halfway.checkpoint())
    resumed.advance(2)
    assert resumed.data[0, :, 0] == pytest.approx(1 - 2 * k + k**2 / 2, rel=1e-7)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"parameters": {"gamma": {"age": [1, 2]}}},
            "gamma.age: there are 2 values, and 'age' has 3",
        ),
        ({"parameters": {"gamma": {"ages": GAMMA}}}, "gamma.ages: there is no axis.*'age'"),
        ({"parameters": {"gamma": {"age": {"child": 1}}}}, "the group 'adult' has no value"),
        ({"parameters": {"gamma": {"age": {"kid": 1, "*": 2}}}}, "gamma.age.kid: there is no such"),
        ({"parameters": {"gamma": GAMMA}}, r"For groups, write \{ age = "),
        ({"parameters": {"gamma": {"age": [1, "b", 2]}}}, "gamma.age.adult: unknown name 'b'"),
        ({"parameters": {"home": {"age": [[1, 2], [3, 4]]}}}, "parameters.home: There are 2 rows"),
        (
            {"parameters": {"home": {"age": (-SCHOOL).tolist()}}},
            "'child' and column 'child' is neg",
        ),
        ({"groups": {"age": [*range(257)]}}, "257 groups, and the limit is 256"),
        ({"groups": {"file": AGES}}, "groups.file: .* Rename"),
        (
            {"outbreaks": [{"x": 1, "people": 1, "move": "S -> I", "groups": "kid"}]},
            "0.groups: 'kid'",
        ),
        ({"outbreaks": [{"x": 1, "people": 1, "move": "S -> I", "groups": []}]}, "at least one"),
        ({"zones": [{"where": "x < 10*share", "scale": {"d": 0}}]}, "0.where: it differs by group"),
        ({"changes": [{"time": 1, "set": {"home": 0}, "groups": "old"}]}, "for all groups at once"),
    ],
)
def test_bad_groups_are_refused_by_their_key(tables, message):
    with pytest.raises(ps.InputError, match=message):
        by_age(**tables)


def on_a_real_map(**tables):
    model = {"compartments": ["I"], "fluxes": {"I": "-d*population*grad(I/population)"}}
    grid = {"country": "Luxembourg", "cell_km": 10}
    return ps.Scenario.from_dict({"model": model, "grid": grid, "run": {"until": 1}} | tables)


def test_a_zone_for_one_group_acts_on_the_fine_map():
    start = "population*exp(-(x**2 + y**2)/400)/2"
    common = {"parameters": {"d": 30}, "initial": {"I": start}}
    zone = {"where": "abs(x - y/3 - 2) < 3", "scale": {"d": 0.05}}
    scenarios = (
        on_a_real_map(**common, groups={"age": ["young", "old"]}, zones=[zone | {"groups": "old"}]),
        on_a_real_map(**common, zones=[zone | {"scale": {"d": 1}}]),
        on_a_real_map(**common, zones=[zone]),
    )
    both, free, slowed = (s.equation().rate(s.initial_state())[0] for s in scenarios)
    assert abs(free - slowed).max() > 0.1 * abs(free).max()
    assert both == pytest.approx(np.array([free, slowed]), abs=1e-11 * abs(free).max())


def test_giving_every_group_the_whole_population_is_warned_of():
    with pytest.warns(ps.PdespreadWarning, match="add up to 3 times the population"):
        on_a_real_map(groups={"age": AGES}, parameters={"d": 1}, initial={"I": "population"})
