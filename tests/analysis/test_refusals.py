"""Equations in t are never frozen unasked, and an ill-posed state is never called stable."""

import json
import math

import numpy as np
import pytest

import pdespread as ps
from pdespread import analysis
from pdespread.cli import main

SEASONAL = ["two-factor-taxis", "--set", "grid.cells=[8]", "--set", "beta=0.5 + 0.4*cos(t)"]
# The even state has S = 0.8 and I = 0.4, so it is ill-posed where b1·b2·0.32 > d1·d2.
CROSS = {"grid.cells": [12], "a1": 0, "a2": 0, "b1": -0.02, "b2": -0.01}
CROSS |= {"initial.S": 0.8, "initial.I": 0.4}
LIMIT = -1e-4 / (0.02 * 0.32)


@pytest.mark.parametrize(
    "find",
    [
        analysis.reproduction_number,
        analysis.growth_rate,
        analysis.disease_free_state,
        analysis.steady_state,
        lambda *both: analysis.continuation(both[0], "gamma", (1, 2), both[1]),
    ],
)
@pytest.mark.parametrize("changes", [{"beta": "2 + sin(t)"}, {"d": "2 + sin(t)"}])
def test_equations_in_t_need_a_moment(sis, on_line, find, changes):
    equation = on_line(sis, 8, **{"beta": 2, "gamma": 1, "d": 1, "v": 0} | changes)
    with pytest.raises(ps.InputError, match=r"depend on t.*choose it with `time`"):
        find(equation, {"S": 1, "I": 0.1})


def test_the_command_gives_no_frozen_number_unless_asked(capsys):
    assert main(["analyze", *SEASONAL, "--json"]) == 1
    output = capsys.readouterr()
    found = json.loads(output.out)
    for key in (
        "R0",
        "growth_rate",
        "spreading_speed",
        "linear_speed",
        "steady_state",
        "stability",
    ):
        assert found[key] is None
        assert "--time" in found["skipped"][key]
    assert "depend on t" in output.err
    assert main(["analyze", *SEASONAL, "--vary", "gamma=0.1:1"]) == 2
    assert "--time" in capsys.readouterr().err
    assert main(["analyze", *SEASONAL, "--time", "0", "--no-steady"]) == 0
    text = capsys.readouterr().out
    assert "held for ever" in text
    assert "R0 = 1.5\n" in text


def test_an_ill_posed_state_is_marked(tmp_path):
    scenario = ps.load("two-factor-taxis", CROSS)
    assert analysis.steady_state(scenario, settle=False).stability().verdict == "stable"
    with pytest.warns(ps.PdespreadWarning, match="ill-posed"):
        state = analysis.steady_state(scenario.with_values(b2=-0.02), settle=False)
    assert "b1*b2*S*I > d1*d2" in state.ill_posed
    assert (state.stability().verdict, state.stability().growth_rate) == ("ill-posed", math.inf)
    assert state.plot(tmp_path / "state.png").subfigs[0].get_suptitle().endswith("ill-posed")


@pytest.mark.parametrize("time", [None, 2])
def test_a_branch_is_marked_where_it_is_ill_posed(tmp_path, time):
    with pytest.warns(ps.PdespreadWarning, match="ill-posed states for b2"):
        diagram = analysis.continuation(
            ps.load("two-factor-taxis", CROSS), "b2", (-0.03, 0), step=0.1, time=time
        )
    branch, healthy = diagram.branches
    assert branch.values.min() == -0.03
    assert np.array_equal(branch.ill_posed, branch.values < LIMIT)
    assert np.array_equal(branch.stable, branch.values > LIMIT)
    assert not healthy.ill_posed.any()
    assert not diagram.bifurcations
    legend = diagram.plot(tmp_path / "diagram.png").axes[1].get_legend()
    assert "ill-posed" in [text.get_text() for text in legend.get_texts()]


def test_the_command_marks_ill_posed_states(capsys):
    options = [f"--set={key}={value}" for key, value in CROSS.items()]
    assert main(["analyze", "two-factor-taxis", *options, "--vary", "b2=-0.03:0:6", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["ill_posed"] is None
    branch = found["continuation"]["branches"][0]
    assert branch["ill_posed"] == [value < LIMIT for value in branch["values"]]
    # This run starts well-posed, and stops on its way.
    later = ["--set=b2=-0.02", "--set=initial.S=1.19", "--set=initial.I=0.01", "--json"]
    assert main(["analyze", "two-factor-taxis", *options, *later]) == 0
    found = json.loads(capsys.readouterr().out)
    assert "ill-posed" in found["ill_posed"]
    assert found["stability"] is None
    assert found["R0"] == pytest.approx(1.5)
