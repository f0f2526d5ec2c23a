"""Every expected value is an exact solution: exponential decay, or logistic growth."""

import math

import numpy as np
import pytest
import scipy.sparse

import pdespread as ps

SEED = {"x": 2.5, "people": 0.5, "move": "S -> I"}


def run_to(scenario, t=None):
    simulation = scenario.simulation()
    simulation.advance(scenario.until if t is None else t)
    return simulation


def decayed(exponent):
    return pytest.approx(0.1 * np.exp(-np.asarray(exponent)), rel=1e-8)


def test_an_outbreak_moves_exactly_its_people_in_proportion(sir):
    scenario = sir(
        grid={"bounds": [[0, 8], [0, 3]], "cells": [4, 6]},
        initial={"S": "x"},
        outbreaks=[{"x": 2, "y": 1.25, "radius": 1.01, "people": 2, "move": "S -> I"}],
    )
    S, I, _ = scenario.initial_state()
    assert np.argwhere(I.data).tolist() == [[0, 2], [1, 2]]
    assert I.data[:2, 2] == pytest.approx([0.5, 1.5])
    assert (I.integral, S.integral) == pytest.approx((2, 96 - 2))


def test_an_outbreak_wraps_round_a_periodic_grid_and_may_bring_its_people(sir):
    grid = {"bounds": [[0, 10]], "cells": [10], "periodic": True}
    arrival = {"x": 0, "radius": 0.6, "people": 4, "move": "-> I"}
    state = sir(grid=grid, initial={}, outbreaks=[arrival]).initial_state()
    assert state["I"].data.tolist() == [2, *[0] * 8, 2]


def test_too_few_people_for_an_outbreak_is_an_error(sir):
    with pytest.raises(ps.InputError, match=r"outbreaks.0.people: .* only 0.9 are there"):
        sir(outbreaks=[SEED | {"people": 1}]).initial_state()


def test_a_timed_outbreak_happens_at_its_instant(sir):
    simulation = run_to(sir(initial={"S": 1}, outbreaks=[SEED | {"time": math.pi}]), 3.14)
    assert not simulation.data[1].any()
    simulation.advance(math.pi)
    assert simulation.data[1, 2] == 0.5
    simulation.advance(10)
    assert simulation.data[1, 2] == pytest.approx(0.5 * math.exp(-0.1 * (10 - math.pi)), rel=1e-8)


def test_zones_hold_between_their_times_and_multiply(sir):
    zones = [
        {"where": "x < 2", "scale": {"gamma": 3}, "start": 1 / 3, "end": "2020-01-05"},
        {"where": "x > 1 and x < 3", "scale": {"gamma": "q"}, "start": "3*q"},
    ]
    scenario = sir(zones=zones, parameters={"q": 0.5}, run={"start_date": "2020-01-01"})
    both = 1 / 3 + 3 * (1.5 - 1 / 3) + 1.5 * (4 - 1.5) + 0.5 * 6
    exposure = np.array([10 + 2 * (4 - 1 / 3), both, 1.5 + 0.5 * 8.5, 10])
    assert run_to(scenario).data[1, :4] == decayed(0.1 * exposure)


def test_a_zone_reaches_a_parameter_through_another(sir):
    zones = [{"where": "everywhere", "scale": {"days": 0.5}, "start": 4}]
    scenario = sir(parameters={"gamma": "1/days", "days": 10}, zones=zones)
    assert run_to(scenario).data[1, 0] == decayed(0.4 + 1.2)


def test_crossing_roads_do_not_multiply(sir):
    roads = [
        {"where": "x < 2", "scale": {"gamma": 2}},
        {"where": "x > 1 and x < 3", "scale": {"gamma": 3}},
    ]
    assert run_to(sir(roads=roads)).data[1, :4] == decayed([2, 3, 3, 1])


@pytest.mark.parametrize(
    ("interpolation", "integral"), [("step", 0.2 + 1.2 + 0.4), ("linear", 0.4 + 0.8 + 0.4)]
)
@pytest.mark.parametrize(
    "table",
    [
        b"day,gamma\n0,0.1\n2,0.3\n6,0.1\n",
        "Ставки\nDate;Cases;GAMMA\n03.03.2020;5;0,3\n01.03.2020;1;0,1\n07.03.2020;9;0,1\n".encode(
            "utf-16"
        ),
    ],
)
def test_a_schedule_is_followed_exactly(sir, tmp_path, table, interpolation, integral):
    (tmp_path / "rates.csv").write_bytes(table)
    gamma = {"file": "rates.csv", "interpolation": interpolation}
    scenario = sir(parameters={"gamma": gamma}, run={"start_date": "2020-03-01"})
    assert run_to(scenario).data[1, 0] == decayed(integral)


def test_doubtful_schedules_are_spoken_of(sir, tmp_path):
    with pytest.warns(ps.PdespreadWarning, match="starts at time 2"):
        sir(parameters={"gamma": {"times": [2, 3], "values": [1, 2]}})
    with pytest.raises(ps.InputError, match="two rows have the time 0"):
        sir(parameters={"gamma": {"times": [0, 0], "values": [1, 2]}})
    with pytest.raises(ps.InputError, match="spreadsheet's day number"):
        sir(parameters={"gamma": {"times": [43891, 43911], "values": [1, 2]}})
    (tmp_path / "rates.csv").write_text("day,low,high\n0,1,2\n")
    with pytest.raises(ps.InputError, match="Say which holds the values"):
        sir(parameters={"gamma": "rates.csv"})


def test_a_change_sets_a_value_and_ends_its_schedule(sir):
    scenario = sir(
        parameters={"gamma": {"times": [0, 2, 6], "values": [0.1, 0.2, 5]}},
        changes=[{"time": 4, "set": {"gamma": 0.05}}],
    )
    assert run_to(scenario).data[1, 0] == decayed(0.2 + 0.4 + 0.3)


def test_people_are_painted_in_the_order_written(sir):
    changes = [
        {"time": 1, "where": "x < 3", "add": {"S": 1.1}},
        {"time": 1, "where": "x < 2", "remove": {"S": 0.25}},
        {"time": 1, "where": "x < 1", "remove": 1},
    ]
    S, I, _ = run_to(sir(changes=changes), 1).data
    assert S[:4] == pytest.approx([0, 1.5, 2, 0.9])
    assert I[0] == 0 < I[1]


@pytest.mark.parametrize(("people", "beside"), [("move", 1.8), ("remove", 0.9)])
def test_a_wall_moves_people_aside_unless_told_otherwise(sir, people, beside):
    wall = {"time": 1, "where": "x > 4 and x < 6", "wall": True, "people": people}
    simulation = run_to(sir(changes=[wall]), 1)
    assert simulation.data[0, 2:8] == pytest.approx([0.9, beside, 0, 0, beside, 0.9])


def test_nothing_crosses_a_wall_until_it_opens(sir):
    scenario = sir(
        parameters={"d": 5, "gamma": 0},
        grid={"bounds": [[0, 10]], "cells": [10], "mask": "x < 4 or x > 5"},
        initial={"I": "x < 4"},
        changes=[{"time": 5, "where": {"cells": "4"}, "wall": False}],
    )
    simulation = run_to(scenario, 5)
    assert not simulation.data[1, 4:].any()
    simulation.advance(60)
    assert simulation.data[1] == pytest.approx(0.4, rel=1e-7)


@pytest.mark.parametrize("outputs", [1, 7, 200])
def test_a_trigger_fires_at_the_exact_time_whatever_the_outputs(sir, outputs):
    zone = {"where": "everywhere", "scale": {"beta": 0}, "trigger": {"above": 0.4}}
    simulation = sir(parameters={"beta": 1, "gamma": 0}, zones=[zone]).simulation()
    for time in np.linspace(0, 10, outputs + 1):
        simulation.advance(time)
    logistic = math.log((0.4 / 0.6) / (0.1 / 0.9))
    assert simulation.switches == [(pytest.approx(logistic, rel=1e-8), "zones.0", True)]
    assert simulation.data[1] == pytest.approx(0.4, rel=1e-9)


def test_a_trigger_is_released_and_fires_again(sir):
    trigger = {"measure": "I", "above": 2, "release": 1.5, "within": "x < 10"}
    scenario = sir(
        parameters={"beta": 1},
        zones=[{"where": "x > 0", "scale": {"beta": 0}, "trigger": trigger, "name": "stay home"}],
    )
    times, names, states = zip(*run_to(scenario).switches, strict=True)
    assert states[:4] == (True, False, True, False)
    assert set(names) == {"stay home"}
    assert times[1] - times[0] == pytest.approx(math.log(2 / 1.5) / 0.1, rel=1e-7)


def test_a_trigger_waits_for_its_start_and_stops_at_its_end(sir):
    zone = {"where": "x < 1", "scale": {"gamma": 2}, "start": 2, "end": 5}
    simulation = run_to(sir(zones=[zone | {"trigger": {"above": 0.01}}]))
    assert simulation.switches == [(2, "zones.0", True), (5, "zones.0", False)]
    assert simulation.data[1, 0] == decayed(1.3)


@pytest.mark.parametrize(("margin", "fires"), [(-3e-5, True), (3e-5, False)])
def test_a_peak_that_grazes_the_threshold_between_steps_is_seen(sir, margin, fires):
    peak = 1 - 0.3 * (1 + math.log(0.9 / 0.3))  # Kermack and McKendrick's, for R0 = 1/0.3
    zone = {"where": "everywhere", "scale": {"beta": 0}, "trigger": {"above": peak * (1 + margin)}}
    scenario = sir(parameters={"beta": 1, "gamma": 0.3}, zones=[zone], run={"rtol": 1e-6})
    assert bool(run_to(scenario).switches) == fires


@pytest.mark.parametrize("suffix", ["npy", "npz", "csv"])
def test_a_visiting_matrix_comes_from_a_file(tmp_path, suffix):
    visits = np.array([[0.5, 0.5, 0], [0, 1, 0], [0.25, 0, 0.75]])
    np.save(tmp_path / "visits.npy", visits)
    scipy.sparse.save_npz(tmp_path / "visits.npz", scipy.sparse.csr_array(visits))
    rows = [f"{i},{j},{visits[i, j]}" for i, j in np.argwhere(visits)]
    (tmp_path / "visits.csv").write_text("\n".join(["home,visited,share", *rows]))
    tables = {
        "model": {
            "compartments": ["u"],
            "transitions": {"-> u": "conv(f, u)"},
            "kernels": {"f": {"file": f"visits.{suffix}"}},
        },
        "grid": {"bounds": [[0, 6]], "cells": [3]},
        "run": {"until": 1},
    }
    scenario = ps.Scenario.from_dict(tables, base=tmp_path)
    u = np.array([1.0, 10, 100])
    assert scenario.equation().rate(u[None])[0] == pytest.approx(visits @ u)
    with pytest.raises(ps.InputError, match=r"model\.kernels\.f: .*visits"):
        scenario.with_overrides({"grid.cells": [2]})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"changes": [{"time": 9, "set": {"d": -1}}]}, "changes.0, at time 9: .*negative"),
        ({"changes": [{"time": 9, "set": {"d": "log(x - 5)"}}]}, "changes.0.*not finite"),
        ({"parameters": {"d": {"times": [0, 8, 9], "values": [0, -1, 1]}}}, "parameters.d.* 8"),
        (
            {"zones": [{"where": "x < 5", "scale": {"d": "x - 2"}, "trigger": {"above": 0.9}}]},
            "zones.0.scale.d: a factor cannot be negative",
        ),
    ],
)
def test_a_later_value_is_refused_before_the_run(sir, tmp_path, tables, words):
    with pytest.raises(ps.InputError, match=words):
        sir(**tables).run(out=tmp_path / "run.nc")
    assert not list(tmp_path.iterdir())


def test_trying_later_values_leaves_the_run_alone(sir):
    result = sir(changes=[{"time": 9, "set": {"gamma": 0.5}}], run={"every": 10}).run()
    assert result.means["I"][-1] == decayed(0.9 + 0.5)


def test_a_trigger_may_count_the_infected(sir):
    trigger = {"measure": "-infected", "above": -0.5}
    zone = {"where": "everywhere", "scale": {"gamma": 0}, "trigger": trigger}
    ((time, _, _),) = run_to(sir(zones=[zone])).switches
    assert time == pytest.approx(10 * math.log(2), rel=1e-8)


def test_a_long_run_keeps_its_early_transient(sir):
    times = sir(run={"until": 1000, "rtol": 1e-4}).run().times
    assert times.tolist() == list(range(1001))
