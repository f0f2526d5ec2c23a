"""The linear speed stands as the spreading speed only where nothing pushes the front."""

import json
import math
import warnings

import pytest

import pdespread as ps
from pdespread.analysis import spreading_speed
from pdespread.cli import main


def front(rate, flux="-grad(u)", **options):
    model = ps.Model(["u"], infected=["u"], transitions={"-> u": rate}, fluxes={"u": flux})
    return spreading_speed(model, **options)


@pytest.mark.parametrize(
    ("rate", "flux"),
    [
        ("u*(1 - u)*(1 + u)", "-grad(u)"),
        ("u*(1 - u/1e9)", "-grad(u)/(1 + u)"),
        ("u*(1 - 1e9*u)", "-grad(u) + 3*u"),
        ("u", "-grad(u)"),
        ("u*(1 - u)", "0"),
    ],
)
def test_fronts_that_meet_the_kpp_condition(rate, flux):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert front(rate, flux).pulled


@pytest.mark.parametrize(
    ("rate", "flux", "speed"),
    [
        # Hadeler and Rothe (1975): for ν > 2, u(1 − u)(1 + νu) moves at √(2/ν) + √(ν/2).
        ("u*(1 - u)*(1 + 2.1*u)", "-grad(u)", math.sqrt(2 / 2.1) + math.sqrt(2.1 / 2)),
        ("u*(1 - u/1e6)*(1 + 8*u/1e6)", "-grad(u)", 2.5),
        ("u*(1 - u)", "-u*grad(u)", math.sqrt(0.5)),
        # With the flux k·u²/2 and k > 2, the front 1/(1 + exp(k·x/2)) moves at k/2 + 2/k.
        ("u*(1 - u)", "-grad(u) + 2*u**2", 2.5),
    ],
)
def test_fronts_that_are_known_to_be_faster(rate, flux, speed):
    with pytest.warns(ps.PdespreadWarning, match="only a lower bound"):
        found = front(rate, flux, measure=False)
    assert not found.pulled
    assert found.speed < speed


@pytest.mark.parametrize(
    ("changes", "pulled"),
    [
        ({}, True),
        ({"S -> I": "2*S*I/(S + I + R)"}, True),
        ({"S -> I": "2*S*I*(1 + 30*I)"}, False),
        ({"S -> I": "2*S*I*(1 + 20*R)"}, False),
        ({"I -> R": "I/(1 + 50*I)"}, False),
    ],
)
@pytest.mark.filterwarnings("ignore:The linear speed")
def test_epidemics(changes, pulled):
    rates, fluxes = {"S -> I": "2*S*I", "I -> R": "I"} | changes, {"I": "-grad(I)"}
    model = ps.Model(["S", "I", "R"], infected=["I"], transitions=rates, fluxes=fluxes)
    found = spreading_speed(model, ahead={"S": 1}, measure=False)
    assert (found.speed, found.pulled) == (pytest.approx(2), pulled)


def test_an_unknown_habitat_behind_the_front_leaves_a_bound():
    with pytest.warns(ps.PdespreadWarning, match="vary in space or time"):
        assert not front("u*(1 - u)*(1 + nu*u)", parameters={"nu": "x**2"}).pulled


@pytest.mark.parametrize("name", ["fisher-kpp", "contact-wave", "nonlocal-sir", "seird-hospitals"])
def test_the_fronts_of_the_catalog_are_pulled(name):
    assert spreading_speed(ps.load(name)).pulled


def test_the_command_gives_a_bound_under_its_own_name(capsys):
    options = ["fisher-kpp", "--set", "k=1 + 8*u*x", "--set", "grid.cells=[20]", "--no-steady"]
    assert main(["analyze", *options, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["spreading_speed"], found["linear_speed"]) == (None, pytest.approx(2))
    assert (found["front"], found["speed_error"], found["speeds"]) == ("unknown", None, None)
    assert "pushed" in found["skipped"]["spreading_speed"]
    assert main(["analyze", *options]) == 0
    assert "is a lower bound" in capsys.readouterr().out
