"""Analyses with boundary conditions, against closed forms and values found by shooting."""

import math

import numpy as np
import pde
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

import pdespread as ps
from pdespread import symbolic
from pdespread.analysis import (
    continuation,
    disease_free_state,
    growth_rate,
    periodic_reproduction_number,
    reproduction_number,
    spreading_speed,
    steady_state,
)

HOSTILE, LEVEL = {"value": 0}, {"derivative": 0}
J0 = jn_zeros(0, 1)[0]


def scenario(equations, boundaries, bounds, cells, *, infected=("I",), mask=None, **tables):
    grid = {"bounds": bounds, "cells": cells} | ({"mask": mask} if mask else {})
    model = {"equations": equations, "infected": list(infected)}
    tables = {"initial": {"I": 0.1}, "run": {"until": 1}} | tables
    return ps.Scenario.from_dict({"model": model, "boundaries": boundaries, "grid": grid, **tables})


def patch(length):
    return scenario({"I": "I_xx + 2*I*(1 - I) - I"}, {"I": {"*": HOSTILE}}, [0, length], 100)


def disc(radius, condition=HOSTILE, cells=90):
    bounds, mask = [[-1.05 * radius, 1.05 * radius]] * 2, f"x**2 + y**2 < {radius**2}"
    equations = {"I": "laplace(I) + 2*I*(1 - I) - I"}
    return scenario(equations, {"I": {"mask": condition}}, bounds, [cells] * 2, mask=mask)


def river(sides, rate="(3 - 2.5*x)*I - I", length=1, movement="0.1*I_xx - 0.2*I_x"):
    return scenario({"I": f"{movement} + {rate}"}, {"I": sides}, [0, length], 100)


def test_a_hostile_interval():
    assert reproduction_number(patch(4)).value == pytest.approx(2 / (1 + math.pi**2 / 16), rel=1e-4)
    assert growth_rate(patch(4)) == pytest.approx(1 - math.pi**2 / 16, rel=2e-4)
    assert brentq(lambda L: growth_rate(patch(L)), 2, 4, xtol=1e-5) == pytest.approx(math.pi, 1e-4)


def test_a_hostile_square_and_its_critical_diffusivity():
    equations, bounds = {"I": "D*laplace(I) + I*(1 - I)"}, [[0, 10]] * 2
    square = scenario(equations, {"I": {"*": HOSTILE}}, bounds, [48, 48], parameters={"D": 4})
    assert growth_rate(square) == pytest.approx(1 - 8 * math.pi**2 / 100, rel=2e-3)
    critical = brentq(lambda D: growth_rate(square.with_values(D=D)), 4, 6, xtol=1e-5)
    assert critical == pytest.approx(50 / math.pi**2, rel=1e-3)


def test_a_hostile_disc():
    assert reproduction_number(disc(4)).value == pytest.approx(2 / (1 + (J0 / 4) ** 2), rel=0.01)
    assert growth_rate(disc(0.99 * J0)) < 0 < growth_rate(disc(1.01 * J0))


@pytest.mark.parametrize("condition", [{"flux": "0.3*I"}, {"derivative": "-0.3*I"}])
def test_a_leaky_disc_loses_through_its_true_rim_and_not_the_longer_staircase(condition):
    k = brentq(lambda k: k * j1(2 * k) - 0.3 * j0(2 * k), 0.01, 1.2)
    assert 1 - growth_rate(disc(2, condition, 60)) == pytest.approx(k**2, rel=0.01)


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        ({"x-": {"flux": 0}, "x+": LEVEL}, 1.555695),
        ({"x+": {"flux": "0.2*I"}}, 1.555695),
        ({"*": {"flux": 0}}, 1.648250),
        ({"*": LEVEL}, 2.274456),
        ({"x-": {"flux": "-0.2*I"}, "x+": LEVEL}, 2.274456),
    ],
)
def test_a_river(sides, expected):
    assert reproduction_number(river(sides)).value == pytest.approx(expected, rel=2e-4)


def test_the_growth_and_the_critical_length_of_a_river():
    def growth(length):
        return growth_rate(river({"x+": LEVEL}, "I", length))

    assert growth(1) == pytest.approx(0.729295, rel=1e-4)
    assert brentq(growth, 0.1, 0.5, xtol=1e-6) == pytest.approx(0.214500, rel=1e-4)


def test_a_fixed_inflow_without_diffusion():
    sides = {"x-": {"value": 0.77}, "x+": LEVEL}
    stream = scenario({"I": "-0.6*I_x - 0.006*I"}, {"I": sides}, [0, 320], 320, run={"until": 2000})
    assert stream.run().summary()["mean"]["I"] == pytest.approx(0.230817, rel=2e-3)
    assert steady_state(stream).means["I"] == pytest.approx(0.230817, rel=2e-3)
    with pytest.raises(ps.InputError, match=r"no disease-free state.*on the edges too"):
        reproduction_number(stream)


def test_the_edge_may_be_the_only_way_out():
    equations = {"S": "-2*S*I", "I": "I_xx + 2*S*I"}
    leaky = scenario(equations, {"I": {"*": HOSTILE}}, [0, 4], 100, initial={"S": 1})
    assert reproduction_number(leaky).value == pytest.approx(32 / math.pi**2, rel=2e-4)
    level = scenario(
        equations | {"I": "I_xx - I_x + 2*S*I"}, {"I": {"*": LEVEL}}, [0, 4], 50, initial={"S": 1}
    )
    assert reproduction_number(level).value == math.inf


def test_infection_on_the_edge_is_new_infection():
    """With I'' = I, I'(1) = 0 and −I'(0) = 3·I(0)/R0, R0 is 3/tanh(1)."""
    equations, sides = {"S": "S_xx", "I": "I_xx - I"}, {"x-": {"flux": "-3*S*I"}}
    boundaries = {"I": sides, "S": {"x-": {"flux": "3*S*I"}}}
    shore = scenario(equations, boundaries, [0, 1], 50, initial={"S": 1})
    found = reproduction_number(shore)
    assert found.value == pytest.approx(3 / math.tanh(1), rel=2e-4)
    assert found.infections == ("I -> edge x-",)
    assert shore.model.conserved == []
    alone = scenario({"I": "I_xx - I"}, {"I": {"x-": {"flux": "-3*I"}}}, [0, 1], 50)
    with pytest.warns(ps.PdespreadWarning, match="brings in infected"):
        assert reproduction_number(alone).value == pytest.approx(found.value)


def test_an_exchange_through_the_edge_is_no_new_infection():
    equations = {"I": "I_xx + 2*I - I*g", "J": "J_xx + 2*J - J*g"}
    boundaries = {"I": {"x-": {"flux": "50*(I - J)"}}, "J": {"x-": {"flux": "50*(J - I)"}}}
    pair = scenario(equations, boundaries, [0, 1], 20, infected="IJ", parameters={"g": 0.5})
    assert reproduction_number(pair).value == pytest.approx(4)


def test_the_edge_sets_the_disease_free_state():
    equations = {"S": "S_xx - S*I + I", "I": "I_xx + S*I - I"}
    sides = {"x-": {"value": 1}, "x+": {"value": 3}}
    fed = scenario(equations, {"S": sides}, [0, 1], 10, initial={"S": 7, "I": 1})
    assert disease_free_state(fed).state["S"].data == pytest.approx(np.linspace(1.1, 2.9, 10))


def test_level_ends_in_a_current_keep_a_weighted_total():
    """Under S_t = S_xx − S_x with S_x = 0 at both ends, ∫ S·exp(−x) dx is constant."""
    equations = {"S": "S_xx - S_x - S*I", "I": "S*I - I"}
    current = scenario(equations, {"S": {"*": LEVEL}}, [0, 1], 100, initial={"S": "x"})
    expected = (1 - 2 / math.e) / (1 - 1 / math.e)
    assert disease_free_state(current).state["S"].data == pytest.approx(expected, rel=1e-3)


def test_continuation_finds_the_critical_rate():
    equations = {"I": "I_xx + beta*I*(1 - I) - I"}
    varied = scenario(equations, {"I": {"*": HOSTILE}}, [0, 4], 50, parameters={"beta": 2})
    (point,) = continuation(varied, "beta", (1, 3)).thresholds
    assert point.value == pytest.approx(1 + math.pi**2 / 16, rel=1e-3)


def test_seasonal_infection_on_the_edge_counts_in_the_periodic_r0():
    """Fast diffusion keeps I level, so that only the mean rate matters."""
    sides = {"x+": {"flux": "-(1 - cos(2*pi*t))*I"}}
    seasonal = scenario({"I": "1000*I_xx - I/2"}, {"I": sides}, [0, 1], 8)
    with pytest.warns(ps.PdespreadWarning, match="brings in infected"):
        found = periodic_reproduction_number(seasonal, 1)
    assert (found.value, found.growth_rate) == pytest.approx((2, 0.5), rel=2e-3)


def test_only_a_total_that_stays_inside_is_proved_conserved():
    def verdict(boundaries, total="S + I", S="S_xx - S*I"):
        model = ps.Model(equations={"S": S, "I": "I_xx + S*I"}, boundaries=boundaries)
        return symbolic.Problem(model, bounds=[[0, 1]]).check_conserved(total).verdict

    assert verdict({"I": {"x-": HOSTILE}}) == "undecided"
    assert verdict({"I": {"x-": {"flux": "I"}}, "S": {"x+": {"flux": "-I"}}}) == "undecided"
    assert verdict({"S": {"*": LEVEL}}, S="S_xx - S_x - S*I") == "undecided"
    assert verdict({"S": {"*": LEVEL}}) == "proved"
    assert verdict({"I": {"x-": {"flux": "I"}}, "S": {"x-": {"flux": "-I"}}}) == "proved"
    in_rate = ps.Model(["u"], transitions={"-> u": "laplace(u)"}, boundaries={"u": {"*": HOSTILE}})
    assert not symbolic.Problem(in_rate).check_conserved("u")


def test_a_steady_state_must_meet_its_conditions():
    sides = {"x-": {"value": 1}, "x+": {"flux": "u - 4"}}
    problem = symbolic.Problem(
        ps.Model(equations={"u": "u_xx"}, boundaries={"u": sides}), bounds=[[0, 2]]
    )
    assert problem.check_steady({"u": "1 + x"})
    assert problem.check_steady({"u": "1"}).verdict == "refuted"
    assert problem.check_steady({"u": "4"}).verdict == "refuted"


def test_births_on_the_edge_give_the_r0_of_an_infection_age():
    """Here x is the age of an infection, and R0 is the integral of 1.5·exp(−x/4) from 1 to 3."""
    sides = {"x-": {"value": "integral(where(1 < x < 3, 1.5, 0)*I)"}, "x+": LEVEL}
    ageing = scenario({"I": "-I_x - I/4"}, {"I": sides}, [0, 4], 400)
    with pytest.warns(ps.PdespreadWarning, match="brings in infected"):
        found = reproduction_number(ageing)
    assert found.value == pytest.approx(6 * (math.exp(-0.25) - math.exp(-0.75)), rel=1e-3)
    assert found.growth_rate == pytest.approx(0.326723, rel=1e-3)


def test_a_kernel_has_a_hostile_outside_without_any_condition():
    model = {
        "compartments": ["I"],
        "infected": ["I"],
        "kernels": {"J": "exp(-r**2/2)/sqrt(2*pi)"},
        "transitions": {"-> I": "conv(J, I) - I + beta*I", "I ->": "gamma*I"},
    }
    tables = {
        "model": model,
        "parameters": {"beta": "2 + cos(pi*x/4)", "gamma": 1},
        "grid": {"bounds": [0, 4], "cells": 100},
        "run": {"until": 1},
    }
    assert reproduction_number(ps.Scenario.from_dict(tables)).value == pytest.approx(2.04621, 1e-4)
    with pytest.raises(ps.InputError, match="already loses those who jump out"):
        ps.Scenario.from_dict(tables | {"boundaries": {"I": {"*": HOSTILE}}}).equation()


def test_a_kernel_that_keeps_everybody_in():
    equations = {"I": "conv(J, I) - conv(J, 1)*I + beta*I*(1 - I) - I"}
    model = ps.Model(equations=equations, infected=["I"], kernels={"J": "exp(-r**2/2)/sqrt(2*pi)"})
    habitat = model.compile(pde.CartesianGrid([[0, 4]], 100), maps={"beta": "2 + cos(pi*x/4)"})
    assert reproduction_number(habitat).value == pytest.approx(2.531387, rel=1e-4)
    assert spreading_speed(model, parameters={"beta": 2}).speed == pytest.approx(math.sqrt(math.e))
