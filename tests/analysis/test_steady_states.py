import math

import numpy as np
import pde
import pytest
from scipy.optimize import brentq

import pdespread as ps
from pdespread.analysis import disease_free_state, steady_state

EVEN = {"beta": 2, "gamma": 1, "v": 0}


def test_newton_finds_the_exact_state_of_the_lemma():
    scenario = ps.load("two-factor-taxis").with_values(a1=0.02, b1=0)
    found = steady_state(scenario, {"S": 0.9, "I": 0.3})
    profile = (6 * np.sin(np.pi * scenario.grid.axes_coords[0] / 2) ** 2 + 1) ** 2 / 41
    assert found.state.data == pytest.approx(np.outer([1.6, 0.8], profile), rel=1e-9)
    assert found.totals == pytest.approx({"S": 1.6, "I": 0.8}, rel=1e-10)
    assert found.residual < 1e-11
    assert not found.disease_free


@pytest.mark.parametrize(
    ("values", "mean"),
    [
        ({}, 0.96146),
        ({"a1": 0.02, "b1": 0, "b2": -0.04}, 0.88717),
        ({"a1": 0.02, "b1": 0, "b2": -0.08}, 1.17019),
        ({"a1": 0.06}, 0.80760),
    ],
)
def test_reference_steady_states(values, mean):
    found = steady_state(ps.load("two-factor-taxis").with_values(**values))
    assert found.means["S"] == pytest.approx(mean, abs=2e-4)
    assert sum(found.means.values()) == pytest.approx(1.2, rel=1e-12)
    assert found.stability().verdict == "stable"


def test_clumps_that_the_grid_makes_are_no_steady_state():
    values = {"beta": 1.01, "d2": 0.027, "a1": -0.025, "a2": 0.042, "b1": 0.035, "b2": 0.032}
    scenario = ps.load("two-factor-taxis", {"grid.cells": [100], **values})
    with pytest.raises(ps.ComputationError, match="ill-posed"):
        steady_state(scenario)


def test_an_epidemic_that_ends_leaves_what_its_course_decides():
    scenario = ps.load("mortality")
    found = steady_state(scenario)
    assert found.disease_free
    assert found.means["S"] == pytest.approx(0.08654, abs=2e-5)
    assert found.stability().neutral_directions == 1
    with pytest.raises(ps.ComputationError, match="settle=True"):
        steady_state(scenario, settle=False)
    # Without deaths, the total is conserved and the infection stays.
    assert sum(steady_state(scenario.with_values(theta=0)).means.values()) == pytest.approx(
        0.3, 1e-4
    )


def test_a_tiny_seed_is_settled_or_ignored_as_asked():
    scenario = ps.load("two-factor-taxis").with_values(a1=0.02, b1=0)
    seeded = {"S": "2.4/41*exp(2*P)", "I": 1e-12}
    assert steady_state(scenario, seeded, settle=True).means["I"] == pytest.approx(0.4)
    nearest = steady_state(scenario, seeded)
    assert nearest.disease_free
    assert nearest.stability().growth_rate == pytest.approx(0.3)
    assert steady_state(scenario.with_values(beta=0.5)).disease_free


def test_each_island_keeps_its_people(sis):
    grid = pde.CartesianGrid([[0, 3], [0, 1]], [30, 8], periodic=[False, True])
    mask = "abs(x - 1) > 0.1 and abs(x - 2) > 0.1"
    equation = sis.compile(grid, parameters=EVEN | {"d": 0.1}, mask=mask)
    start = equation.state(S="x*(1 + y)", I="where(x < 2, x, 0)")
    found = steady_state(equation, start, settle=True)
    for island, infected in ((slice(0, 9), 0.5), (slice(11, 19), 0.5), (slice(21, 30), 0)):
        people = start.data[:, island].sum(axis=0).mean()
        assert found.state.data[0, island] == pytest.approx((1 - infected) * people, rel=1e-9)
        assert found.state.data[1, island] == pytest.approx(infected * people, rel=1e-9, abs=0)
    assert not found.state.data[:, ~equation.mask].any()
    assert found.stability().growth_rate == pytest.approx(1)


@pytest.mark.parametrize(("periodic", "means"), [(False, [0.225, 0.775]), (True, [0.5, 0.5])])
def test_a_wall_of_zero_diffusivity_parts_the_totals(sis, on_line, periodic, means):
    equation = on_line(sis, periodic=periodic, d="abs(x - 0.5) > 0.05", **EVEN)
    people = steady_state(equation, {"S": "0.4*x", "I": "0.6*x"}).state.data.sum(axis=0)
    assert people[[0, -1]] == pytest.approx(means)
    assert people[45:55] == pytest.approx(equation.grid.axes_coords[0][45:55])


def test_each_cell_keeps_its_immobile_hosts(on_line):
    model = ps.Model(
        ["S", "I", "U", "W"],
        infected=["I", "W"],
        transitions={"S -> I": "3*S*W", "I -> S": "I", "U -> W": "2*U*I", "W -> U": "W"},
        fluxes={"U": "-0.1*grad(U)", "W": "-0.1*grad(W)"},
    )
    equation = on_line(model)
    start = equation.state(S="0.3*(1 + x)", I="0.7*(1 + x)", U="x", W=0.5)
    found = steady_state(equation, start)
    S, I, U, W = found.state.data
    assert pytest.approx(1 + equation.grid.axes_coords[0], rel=1e-12) == S + I
    assert pytest.approx(np.ones(100), rel=1e-9) == U + W
    assert pytest.approx(3 * S * W, rel=1e-9) == I
    assert found.stability().verdict == "stable"


def test_weights_other_than_one_are_conserved(on_line):
    rates = {"A ->": "2*A**2", "-> B": "A**2", "B ->": "B", "-> A": "2*B"}
    model = ps.Model(["A", "B"], transitions=rates, fluxes={"A": "-grad(A)"})
    found = steady_state(on_line(model), {"A": "6*x"})
    assert found.means == pytest.approx({"A": 1, "B": 1})


def test_births_on_one_island_leave_the_other_its_total(sis, on_line):
    model = sis.replace(transitions={"S -> I": "S*I", "I -> S": "I", "-> S": "b", "S ->": "b*S"})
    equation = on_line(model, mask="abs(x - 0.5) > 0.1", b="x < 0.5", d=50, v=0)
    S = disease_free_state(equation, {"S": "10*x"}).state.data[0]
    assert S[[0, -1]] == pytest.approx([1, 8], rel=1e-10)


@pytest.mark.parametrize(("cells", "d"), [(60, 0.01), (400, 0), (400, 0.01)])
def test_a_kernel_on_a_ring(nonlocal_sis, on_line, cells, d):
    equation = on_line(nonlocal_sis, cells, periodic=True, beta=4, gamma=1, d=d, L=0.1)
    found = steady_state(equation, {"S": "0.3 + 0.1*sin(2*pi*x)", "I": "0.7 - 0.1*sin(2*pi*x)"})
    assert found.state.data == pytest.approx(np.outer([0.25, 0.75], np.ones(cells)), rel=1e-7)
    # The total diffuses. If nobody moves, the even mode of I is the slowest.
    slowest = -d * (2 * cells * math.sin(math.pi / cells)) ** 2 if d else -3
    assert found.stability(count=2).growth_rate == pytest.approx(slowest, rel=1e-5)


def test_final_size_of_the_nonlocal_model():
    overrides = {"grid.cells": [100], "grid.periodic": [True], "maps.infected_share": 1e-6}
    found = steady_state(ps.load("nonlocal-sir", overrides | {"run.unbounded": False}))
    spared = brentq(lambda s: s - math.exp(-2.5 * (1 - s)), 0, 0.5)
    assert found.means["S"] == pytest.approx(0.01 * spared, rel=1e-4)


def test_disease_free_state_with_taxis_is_exact():
    scenario = ps.load("mortality").with_values(a1=-0.05)
    profile = (np.cos(np.pi * scenario.grid.axes_coords[0] / 2) + 2) ** -5.0
    people = scenario.initial_state().data.sum(axis=0).mean()
    S, I = disease_free_state(scenario).state.data
    assert pytest.approx(people * profile / profile.mean(), rel=1e-9) == S
    assert not I.any()


def test_disease_free_state_keeps_immunity_and_the_dead():
    scenario = ps.load("seird-hospitals").with_overrides({"grid.cells": [10, 10]})
    start = {"S": "x/50", "E": 0.1, "I": 0.2, "R": "y/100", "D": "x*y", "F": 3}
    found = disease_free_state(scenario, start)
    S, _, _, R, D, _, F = found.state.data
    assert pytest.approx(np.full((10, 10), 0.5)) == S  # E and I never return to S
    assert pytest.approx(np.full((10, 10), 0.25)) == R
    assert pytest.approx(np.outer(*scenario.grid.axes_coords)) == D
    assert not F.any()
    assert found.stability().neutral_directions == 3 + 100 - 2


def test_disease_free_state_with_births(sis, on_line):
    def with_births(rates):
        return on_line(sis.replace(transitions={"S -> I": "S*I", "I ->": "I"} | rates), d=0.1, v=0)

    logistic = with_births({"-> S": "S*(1 - S/5)"})
    assert disease_free_state(logistic, {"S": "1e-6*x"}).means["S"] == pytest.approx(5)
    waning = with_births({"-> S": "2 + cos(pi*x)", "S ->": "S/2"})
    x = waning.grid.axes_coords[0]
    exact = 4 + np.cos(np.pi * x) / (0.5 + 0.1 * np.pi**2)
    assert disease_free_state(waning, {}).state.data[0] == pytest.approx(exact, abs=1e-4)
    with pytest.raises(ps.ComputationError, match="need deaths"):
        disease_free_state(with_births({"-> S": "1"}), {"S": 1})


@pytest.mark.parametrize(
    ("rate", "cause"),
    [("1 + u**2", "closer|moving"), ("-1 - u", "u = -1 at x = .* cannot be negative")],
)
def test_failure_says_what_to_try(on_line, rate, cause):
    model = ps.Model(["u"], transitions={"-> u": rate}, fluxes={"u": "-grad(u)"})
    with pytest.raises(ps.ComputationError, match=rf"({cause}).*Try settle=True"):
        steady_state(on_line(model), {"u": 0.7})


def test_a_state_that_the_model_forbids_is_refused():
    with pytest.raises(ps.ComputationError, match="diffuses backwards"):
        steady_state(ps.load("contact-expansion"), {"u": 0.95})


def test_a_result_outlives_changes_to_its_equation(sis, on_line):
    equation = on_line(sis, d=1, **EVEN)
    found = steady_state(equation, {"S": 0.4, "I": 0.6})
    equation.update({"beta": 50})
    found.state.data[...] = 0
    assert found.means["S"] == pytest.approx(0.5)
    assert found.stability().growth_rate == pytest.approx(-1)


def test_a_frozen_moment_is_run_like_any_other(on_line):
    # Where an epidemic ends depends on its course, so implicit leaps would miss it.
    rates = {"S -> I": "beta*S*I", "I ->": "I"}
    equation = on_line(ps.Model(["S", "I"], infected=["I"], transitions=rates), 4, beta="1 + t")
    left = steady_state(equation, {"S": 1, "I": 1e-9}, settle=True, time=1).means["S"]
    assert left < 0.5
    assert np.log(left) == pytest.approx(2 * (left - 1), abs=1e-4)
