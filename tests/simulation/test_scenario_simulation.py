import json
import math
import warnings
from pathlib import Path

import numpy as np
import pde
import pytest
from pde.trackers.base import FinishedSimulation

import pdespread as ps

SEED = {"x": 2.5, "people": 0.5, "move": "S -> I"}
LOCKDOWN = {"where": "x < 6", "scale": {"gamma": 8}, "trigger": {"above": 0.2, "release": 0.05}}


@pytest.fixture
def eventful(sir):
    return sir(
        parameters={"beta": {"times": [0, 6], "values": [1, 0.8]}, "d": 0.3},
        zones=[LOCKDOWN],
        outbreaks=[{"x": 9, "people": 0.5, "move": "-> I", "time": 2}],
        changes=[{"time": 1.5, "where": {"cells": "7"}, "wall": True}],
        regions={"west": "x < 5"},
        run={"every": 1},
    )


def stop_at(time, error):
    def stop(state, t):
        raise error

    return pde.CallbackTracker(stop, interrupts=[time])


def test_edits_during_a_run_replay_from_the_saved_file(sir, tmp_path):
    simulation = sir(parameters={"beta": 1, "d": 0.5}).simulation(editable=["gamma"])
    source = simulation.equation.source
    simulation.change(outbreak=SEED)
    simulation.advance(10, max_steps=7)
    zone = simulation.add_zone(where={"cells": "0-3"}, scale={"gamma": 4})
    simulation.change(set={"beta": 0.5})
    simulation.change(where="x > 8", add={"S": 2})
    simulation.change(outbreak={"x": 9.5, "people": 2.5, "move": "S -> I"})
    simulation.change(where={"cells": "9"}, wall=True)
    simulation.advance(6)
    simulation.end_zone(zone)
    simulation.add_road(where="x > 6", scale={"gamma": 0})
    simulation.advance(10)
    assert simulation.equation.source == source
    assert simulation.data.sum() == pytest.approx(10 + 4, rel=1e-12)

    simulation.scenario.save(tmp_path / "saved.toml")
    replay = ps.load(tmp_path / "saved.toml").simulation()
    replay.advance(10)
    assert replay.data == pytest.approx(simulation.data, rel=1e-8)


@pytest.mark.parametrize(
    "entry",
    [{"set": {"d": -1}}, {"outbreak": SEED | {"people": 9}}, {"where": "x > 0", "wall": True}],
)
def test_a_refused_edit_changes_nothing(sir, entry):
    simulation = sir().simulation(editable=["gamma"])
    simulation.advance(1)
    with pytest.raises(ps.InputError):
        simulation.change(**entry)
    assert "changes" not in simulation.scenario.to_dict()
    simulation.advance(10)
    assert simulation.data[1] == pytest.approx(0.1 / math.e, rel=1e-8)


def test_a_refused_restart_leaves_no_value_behind(sir):
    requires = {"model.requires": {"I < 1": "Too many."}}
    scenario = sir(parameters={"seed": 0.1}, initial={"I": "seed"}).with_overrides(requires)
    simulation = scenario.simulation()
    with pytest.raises(ps.InputError, match="Too many"):
        simulation.restart(seed=2, gamma=5)
    simulation.restart()
    simulation.advance(10)
    assert simulation.data[1] == pytest.approx(0.1 / math.e, rel=1e-8)


def test_an_edit_is_undone_by_restoring(sir):
    simulation = sir().simulation(editable=["gamma"])
    simulation.advance(1)
    saved = simulation.data, simulation.t, json.loads(json.dumps(simulation.checkpoint()))
    scenario = simulation.scenario
    simulation.change(where="x < 3", wall=True)
    simulation.add_zone(where="x > 5", scale={"gamma": 9})
    simulation.advance(2)
    simulation.restore(*saved, scenario=scenario)
    simulation.advance(10)
    assert simulation.data[1] == pytest.approx(0.1 / math.e, rel=1e-8)


def test_a_restart_follows_its_values_into_the_start_and_the_events(sir):
    scenario = sir(
        parameters={"seed": 0.1, "late": 5},
        initial={"I": "seed"},
        changes=[{"time": "late", "set": {"gamma": 0}}],
    )
    simulation = scenario.simulation()
    for values, exponent in [
        ({"gamma": 0.2}, 1),
        ({"seed": 3}, 0.5),
        ({"late": 8}, 0.8),
        ({}, 0.5),
    ]:
        simulation.restart(**values)
        simulation.advance(10)
        expected = values.get("seed", 0.1) * math.exp(-exponent)
        assert simulation.data[1] == pytest.approx(expected, rel=1e-8)
        assert simulation.scenario.parameters == scenario.parameters | values
    with pytest.raises(ps.InputError, match="Did you mean 'gamma'"):
        simulation.restart(gama=1)
    with pytest.raises(ps.InputError, match="keeps the model"):
        simulation.restart(**{"run.rtol": 1e-3})


def test_a_run_has_frames_incidence_and_regions(sir):
    result = sir(regions={"west": "x < 3"}, run={"every": 3}).run(gamma=0.2)
    assert result.times.tolist() == [0, 3, 6, 9, 10]
    infected = np.exp(-0.2 * result.times)
    assert result.totals["I"] == pytest.approx(infected, rel=1e-8)
    assert result.totals_in("west")["I"] == pytest.approx(0.3 * infected, rel=1e-8)
    assert result.cumulative("I -> R") == pytest.approx(1 - infected, rel=1e-8)


def test_a_frame_at_an_event_includes_it(sir):
    scenario = sir(initial={"S": 1}, outbreaks=[SEED | {"time": 2.1}], run={"every": 0.7})
    assert scenario.run().totals["I"][2:4].tolist() == [0, 0.5]


def test_trackers_are_called_on_time_and_can_end_the_run(sir):
    storage = pde.MemoryStorage()
    result = sir(run={"every": 2}).run(
        tracker=[storage.tracker(0.7), stop_at(3, FinishedSimulation("enough"))]
    )
    assert storage.times == pytest.approx([0, 0.7, 1.4, 2.1, 2.8])
    assert storage[-1].labels == ["S", "I", "R"]
    assert storage[-1]["I"].integral == pytest.approx(math.exp(-0.28), rel=1e-8)
    assert result.times.tolist() == [0, 2, 3]


def test_an_interrupted_run_resumes_to_the_unbroken_one(eventful, tmp_path):
    unbroken, out = eventful.run(), tmp_path / "run.nc"
    with pytest.raises(KeyboardInterrupt):
        eventful.run(out=out, tracker=stop_at(2.5, KeyboardInterrupt()))
    stored = ps.open_result(out)
    assert stored.times.tolist() == [0, 1, 2]
    west = stored.final.data[:, :6].sum(axis=1)
    assert 0.05 < west[1] / west.sum() < 0.2  # only the checkpoint knows that the zone is on

    resumed = eventful.run(out=out, resume=True)
    assert resumed.times.tolist() == unbroken.times.tolist()
    assert resumed.final.data == pytest.approx(unbroken.final.data, rel=1e-7)
    assert resumed.field("I -> R")[7] == stored.field("I -> R")[7] > 0  # counted before its wall
    assert resumed.cumulative() == pytest.approx(unbroken.cumulative(), rel=1e-7)
    assert sum(resumed.summary()["total"].values()) == pytest.approx(10.5, rel=1e-12)


def test_resuming_notices_another_scenario_or_a_changed_file(sir, tmp_path):
    out = tmp_path / "run.nc"
    np.save(tmp_path / "people.npy", np.ones(10))
    scenario = sir(initial={"I": "people.npy"})
    scenario.run(out=out)
    with pytest.raises(ps.InputError, match="exists"):
        scenario.run(out=out)
    with pytest.raises(ps.InputError, match=r"parameters\.gamma was"):
        scenario.run(out=out, resume=True, gamma=1)
    with pytest.raises(ps.InputError, match=r"past run\.until"):
        scenario.with_overrides({"run.until": 5}).run(out=out, resume=True)
    longer = scenario.with_overrides({"run.until": 20}).run(out=out, resume=True)
    assert longer.totals["I"][-1] == pytest.approx(10 * math.exp(-2), rel=1e-8)
    np.save(tmp_path / "people.npy", np.zeros(10))
    with pytest.raises(ps.InputError, match="has changed"):
        sir(initial={"I": "people.npy"}, run={"until": 30}).run(out=out, resume=True)


def test_frames_too_many_for_memory_are_refused_before_the_run(sir):
    scenario = sir(grid={"bounds": [[0, 1]], "cells": [10**6]}, run={"every": 1e-4})
    with pytest.raises(ps.InputError, match=r"100,001 frames .*--out"):
        scenario.run()


def test_an_unbounded_run_warns_when_the_far_edge_is_reached(sir):
    scenario = sir(
        parameters={"beta": 1, "d": 0.2},
        initial={"S": 1, "I": "0.1*(x < 1)"},
        run={"until": 20, "unbounded": True},
    )
    with warnings.catch_warnings(action="error", category=ps.PdespreadWarning):
        scenario.with_overrides({"run.until": 2}).run()
    with pytest.warns(ps.PdespreadWarning, match="edge x = 10") as caught:
        scenario.run()
    assert len(caught) == 1


def test_the_progress_bar_goes_to_standard_error_and_changes_nothing(sir, capsys):
    quiet = sir(run={"every": 5}).run()
    assert capsys.readouterr() == ("", "")
    shown = sir(run={"every": 5}).run(progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err
    assert shown.final.data == pytest.approx(quiet.final.data, rel=1e-12)


def test_a_scenario_of_the_first_release_still_means_the_same():
    """Never edit this file or these values: users' scenarios must run in every later release."""
    result = ps.load(Path(__file__).parent / "first_release" / "scenario.toml").run()
    left = math.exp(-(0.2 + 0.4 + 0.3))  # the integral of k
    expected = [
        [left * math.exp(-0.2), left * math.exp(-0.2)],  # the zone
        [left * 0.5, left * 0.25],  # the outbreak and the removal
        [left + math.exp(-0.1), left**3],  # the painted people and the road
        [0.5, 0],  # the trigger and the wall
    ]
    assert result.times.tolist() == [0, 5, 10]
    assert result.final["A"].data == pytest.approx(np.array(expected), rel=1e-7)
    assert result.totals_in("west")["A"][0] == 2
