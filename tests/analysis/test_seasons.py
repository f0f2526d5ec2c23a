import json

import numpy as np
import pde
import pytest
from PIL import Image
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import pdespread as ps
from pdespread.analysis import floquet_exponent, periodic_reproduction_number
from pdespread.cli import main
from pdespread.errors import InputError, PdespreadWarning

SIS = {
    "compartments": ["S", "I"],
    "infected": ["I"],
    "transitions": {"S -> I": "beta*S*I/(S + I)", "I -> S": "gamma*I"},
    "fluxes": {"S": "-d*grad(S)", "I": "-d*grad(I)"},
}
HOT_SPOT = "1 + 0.8*cos(pi*x)*cos(2*pi*t/10)"


def sis(cells=100, until=10, tables=None, **parameters):
    return ps.Scenario.from_dict(
        {
            "model": SIS,
            "parameters": {"beta": HOT_SPOT, "gamma": 1.15, "d": 0.05} | parameters,
            "grid": {"bounds": [[0, 1]], "cells": [cells]},
            "initial": {"S": 1, "I": 1e-8},
            "run": {"until": until},
        }
        | (tables or {})
    )


def test_the_command_gives_peng_and_zhao_s_threshold(tmp_path, capsys):
    (file := tmp_path / "seasons.toml").write_text(sis().to_toml())
    figure = tmp_path / "seasons.png"
    assert main(["analyze", str(file), "--period", "10", "--json", "--figure", str(figure)]) == 0
    found = json.loads(capsys.readouterr().out)
    # From the monodromy of a system of cosines. Freezing t = 0 gives 1.18, and averaging 0.87.
    assert found["R0"] == pytest.approx(0.973041, rel=1e-4)
    assert found["growth_rate"] == pytest.approx(-0.0338015, rel=1e-3)
    assert found["disease_free"]["mean"] == pytest.approx({"S": 1, "I": 0})
    assert (found["period"], found["steady_state"], found["warnings"]) == (10, None, [])
    assert Image.open(figure).width > 1000
    assert main(["analyze", str(file), "--period", "7"]) == 2
    assert "do not repeat with the period 7" in capsys.readouterr().err
    assert main(["analyze", str(file)]) == 1
    assert "give --period" in capsys.readouterr().err


def test_the_start_of_the_period_and_its_multiples_change_nothing():
    once = periodic_reproduction_number(sis(20), 10)
    twice = periodic_reproduction_number(sis(20), 20, time=3.3)
    assert twice.value == pytest.approx(once.value, rel=1e-5)
    assert twice.growth_rate == pytest.approx(once.growth_rate, abs=1e-6)


@pytest.mark.parametrize("mean", [0.05, 1.2, 30])
def test_without_space_it_is_the_ratio_of_the_means_however_much_a_year_multiplies(mean):
    beta = "b*(1 + 0.9*sin(2*pi*t/365))"
    found = periodic_reproduction_number(sis(3, beta=beta, b=mean, gamma=3), 365)
    assert found.value == pytest.approx(mean / 3, rel=1e-4)
    assert found.growth_rate == pytest.approx(mean - 3, rel=1e-4)


def test_constant_equations_keep_their_r0_where_places_almost_tie():
    scenario = sis(60, beta="1 + 0.5*cos(6*pi*x) + 0.01*x", d=1e-3)
    plain = ps.analysis.reproduction_number(scenario)
    found = periodic_reproduction_number(scenario, 1)
    assert found.value == pytest.approx(plain.value, rel=1e-4)
    assert found.growth_rate == pytest.approx(plain.growth_rate, abs=1e-4)


def test_schedules_and_zones_are_followed_through_the_period():
    cells, h = 10, 0.1
    beta = {"times": [0, 4], "values": [2.0, 1.0]}
    zone = {"where": "x < 0.5", "start": 2, "end": 7, "scale": {"beta": 0.5}}
    found = periodic_reproduction_number(sis(cells, beta=beta, tables={"zones": [zone]}), 10)
    walk = np.eye(cells, k=1) + np.eye(cells, k=-1)
    walk = 0.05 / h**2 * (walk - np.diag(walk.sum(axis=0)))
    left = np.where(np.arange(cells) < 5, 0.5, 1)
    even = np.ones(cells)

    def exponent(r):
        whole = np.eye(cells)
        for length, rate in [(2, 2 * even), (2, 2 * left), (3, left), (3, even)]:
            whole = expm(length * (walk + np.diag(rate / r - 1.15))) @ whole
        return np.log(np.abs(np.linalg.eigvals(whole)).max()) / 10

    assert found.growth_rate == pytest.approx(exponent(1), abs=1e-6)
    assert found.value == pytest.approx(brentq(exponent, 0.5, 2), rel=1e-5)


def test_vectors_that_breed_by_season_come_to_their_cycle_from_a_few():
    model = ps.Model(
        ["M", "V", "I"],
        infected=["V", "I"],
        transitions={
            "-> M": "(1.5 + 1.4*cos(2*pi*t/12))*M",
            "M ->": "(1 + 0.5*M)*M",
            "M -> V": "a*M*I",
            "V ->": "V",
            "-> I": "b*V",
            "I ->": "0.4*I",
        },
    )
    equation = model.compile(pde.CartesianGrid([[0, 1]], 2), parameters={"a": 0.9, "b": 0.7})
    found = periodic_reproduction_number(equation, 12, {"M": 1e-6}, infections=["M -> V"], time=6)

    def rate(t, y, r):
        (m,), seed = y[:1], y[1:].reshape(2, 2)
        linear = np.array([[-1, 0.9 * m / r], [0.7, -0.4]])
        return [m * (0.5 + 1.4 * np.cos(2 * np.pi * t / 12) - 0.5 * m), *(linear @ seed).flat]

    def after(m, periods, r):
        start = [m, 1, 0, 0, 1]
        return solve_ivp(rate, (0, 12 * periods), start, args=(r,), rtol=1e-10, atol=1e-13).y[:, -1]

    cycle = after(1, 8, 1e9)[0]

    def exponent(r):
        return np.log(np.linalg.eigvals(after(cycle, 1, r)[1:].reshape(2, 2)).real.max()) / 12

    assert found.growth_rate == pytest.approx(exponent(1), abs=1e-6)
    assert found.value == pytest.approx(brentq(exponent, 0.3, 3), rel=1e-5)


def test_a_population_that_takes_centuries_to_settle():
    transitions = {
        "-> S": "mu*2*(1 + cos(2*pi*t))",
        "S ->": "mu*S",
        "S -> I": "3*S*I",
        "I ->": "4*I",
    }
    model = ps.Model(["S", "I"], infected=["I"], transitions=transitions)
    equation = model.compile(pde.CartesianGrid([[0, 1]], 2), parameters={"mu": 1 / 70})
    # The mean of S over its cycle is 2.
    assert periodic_reproduction_number(equation, 1, {"S": 9}).value == pytest.approx(1.5, rel=1e-5)


def test_no_infection_and_no_recovery():
    assert periodic_reproduction_number(sis(3, beta=0), 10).value == 0
    assert periodic_reproduction_number(sis(3, gamma=0), 10).value == np.inf


def test_a_net_rate_has_an_exponent_but_no_r0():
    model = ps.Model(["u"], infected=["u"], transitions={"-> u": "(0.3 + sin(t))*u*(1 - u)"})
    equation = model.compile(pde.CartesianGrid([[0, 1]], 2))
    assert floquet_exponent(equation, 6.2832) == pytest.approx(0.3, rel=1e-4)
    with pytest.raises(InputError, match="R0 is not defined"):
        periodic_reproduction_number(equation, 6.2832)


@pytest.mark.parametrize(
    ("period", "changes", "message"),
    [
        (7, {}, "do not repeat with the period 7"),
        (10.05, {}, "do not repeat"),
        (0, {}, "must be a positive"),
        (10, {"beta": "2*exp(-t/100)"}, "do not repeat"),
        (10, {"gamma": "1 + lag(I, 1)"}, "together with a lag"),
    ],
)
def test_what_does_not_repeat_is_refused(period, changes, message):
    with pytest.raises(InputError, match=message):
        floquet_exponent(sis(3, **changes), period)


def test_a_scenario_whose_next_period_differs_says_so():
    beta = {"times": [0, 4], "values": [2.0, 1.0]}
    with pytest.warns(PdespreadWarning, match="does not repeat.*0 to 10, repeated"):
        assert floquet_exponent(sis(3, until=30, beta=beta), 10) == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize("options", [["--period", "-1"], ["--period", "1", "--steady"]])
def test_the_command_refuses_a_bad_period(options, capsys):
    assert main(["analyze", "mortality", *options]) == 2
    assert "--period" in capsys.readouterr().err


def vital(changes=(), until=8, **tables):
    model = {"infected": ["I"], "equations": {"S": "(1 - S)/10 - 3*S*I", "I": "3*S*I - I"}}
    tables |= {"model": model, "parameters": {}, "changes": list(changes)}
    return sis(1, until, tables)


def pulses(times, **action):
    return [{"time": t, "where": "everywhere", **action} for t in times]


@pytest.mark.parametrize("times", [(2, 6), (4, 8)])
def test_pulses_of_vaccination_and_culling_are_followed(times):
    found = periodic_reproduction_number(vital(pulses(times, remove={"S": 0.8, "I": 0.5})), 4)
    # Just after a pulse S is `low`, and it then relaxes to 1 at the rate 0.1.
    kept = np.exp(-0.4)
    low = 0.2 * (1 - kept) / (1 - 0.2 * kept)
    mean, loss = 1 - (1 - low) * (1 - kept) / 0.4, 1 + np.log(2) / 4
    assert found.growth_rate == pytest.approx(3 * mean - loss, abs=1e-5)
    assert found.value == pytest.approx(3 * mean / loss, rel=1e-4)


def test_people_who_are_added_count_but_cases_do_not():
    outbreaks = [{"time": 1, "x": 0.5, "people": 0.1, "move": "S -> I"}]
    scenario = vital(pulses([2], add={"S": 0.2, "I": 1}), outbreaks=outbreaks)
    with pytest.warns(PdespreadWarning, match="differs between the times 2 and 6"):
        # Over a period, the inflow 0.2 and the births balance the deaths.
        assert floquet_exponent(scenario, 4) == pytest.approx(3 * 1.5 - 1, rel=1e-5)


def test_neither_a_short_season_nor_a_table_hides_a_wrong_period():
    short = sis(3, beta="0.5 + 900*(abs(mod(t, 4) - 1.5) < 0.002)")
    zone = {"where": "x < 0.5", "start": 1, "end": 2, "scale": {"gamma": 2}}
    for scenario in (short, sis(3, until=3, tables={"zones": [zone]})):
        with pytest.raises(InputError, match="do not repeat with the period 3"):
            floquet_exponent(scenario, 3)


def test_a_seasonal_outflow_is_one_loss():
    edge = {"I": {"x+": {"flux": "h*(1 + sin(2*pi*t/10))*I"}}}
    found = periodic_reproduction_number(
        sis(1, beta=2, gamma=1, d=1e4, h=0.5, tables={"boundaries": edge}), 10
    )
    assert found.infections == ("S -> I",)
    assert found.value == pytest.approx(2 / 1.5, rel=1e-4)
