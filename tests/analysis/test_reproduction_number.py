import math
import tracemalloc

import numpy as np
import pde
import pytest
import scipy.linalg
from scipy.optimize import brentq

import pdespread as ps
from pdespread.analysis import disease_free_state, reproduction_number

WAVY = {"beta": "1 + 0.8*cos(pi*x)", "gamma": 1.2, "v": 0}


def laplacian(cells, length=1):
    matrix = np.eye(cells, k=1) + np.eye(cells, k=-1)
    return (matrix - np.diag(matrix.sum(axis=0))) * (cells / length) ** 2


def seed_growth(equation, healthy, time):
    """The rate at which a simulated seed grows, once it has found its shape."""
    run = equation.integrator(equation.state(S=healthy, I=1e-12 * healthy), rtol=1e-8)
    run.advance(time)
    before = run.data[1].sum()
    run.advance(time + 10)
    return math.log(run.data[1].sum() / before) / 10


@pytest.mark.parametrize(
    ("d", "expected"), [(1e-4, 1.4799), (0.01, 1.3170), (0.1, 1.0464), (100, 0.8337)]
)
def test_reference_values(sis, on_line, d, expected):
    found = reproduction_number(on_line(sis, 400, d=d, **WAVY), {"S": 1})
    assert found.value == pytest.approx(expected, abs=1e-4)
    assert (found.growth_rate > 0) == (expected > 1)


@pytest.mark.parametrize(("d", "limit"), [(0, 1.8 / 1.2), (1e-12, 1.8 / 1.2), (1e4, 1 / 1.2)])
def test_limits_of_slow_and_fast_diffusion(sis, on_line, d, limit):
    found = reproduction_number(on_line(sis, 1000, d=d, **WAVY), {"S": 1})
    assert float(found) == pytest.approx(limit, abs=1e-5)


@pytest.mark.parametrize("d", [1e-9, 1e-6, 1e-3])
def test_rough_map_with_a_clustered_spectrum(sis, on_line, d):
    beta = 1 + 1e-3 * np.random.default_rng(1).random(200)
    found = reproduction_number(on_line(sis, 200, beta=beta, gamma=0.5, d=d, v=0), {"S": 1})
    losses = 0.5 * np.eye(200) - d * laplacian(200)
    values, vectors = scipy.linalg.eigh(np.diag(beta), losses)
    new = beta * vectors[:, -1]
    assert found.value == pytest.approx(values[-1], rel=1e-7)
    assert found.map == pytest.approx(new / new.mean(), abs=1e-3 * found.map.max())
    assert found.secondary_cases == pytest.approx(np.linalg.solve(losses, beta))


@pytest.mark.parametrize("periodic", [False, True])
def test_drift_without_diffusion(sis, on_line, periodic):
    equation = on_line(sis, 80, periodic=periodic, **WAVY | {"d": 0, "v": 0.05})
    upwind = np.eye(80) - np.roll(np.eye(80), 1, axis=0)
    upwind[:, -1] *= periodic
    beta = 1 + 0.8 * np.cos(np.pi * equation.grid.axes_coords[0])
    generation = np.linalg.inv(1.2 * np.eye(80) + 0.05 * 80 * upwind) * beta
    expected = (
        np.abs(np.linalg.eigvals(generation)).max() if periodic else generation.diagonal().max()
    )
    assert reproduction_number(equation, {"S": 1}).value == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_seed_grows_exactly_above_one_with_taxis(factor):
    scenario = ps.load("mortality").with_values(a1=-0.02, a2=0.02)
    critical = 0.6 / reproduction_number(scenario).value
    scenario = scenario.with_values(beta=factor * critical)
    found, healthy = reproduction_number(scenario), disease_free_state(scenario).state.data[0]
    assert found.value == pytest.approx(factor)
    growth = seed_growth(scenario.equation(), healthy, 400)
    assert (growth > 0) == (factor > 1)
    assert growth == pytest.approx(found.growth_rate, rel=1e-3)


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_seed_grows_exactly_above_one_with_a_kernel(nonlocal_sis, on_line, factor):
    equation = on_line(nonlocal_sis, 60, beta=1, gamma="1 + x", d=0.01, L=0.2)
    equation.update({"beta": factor / reproduction_number(equation, {"S": 1}).value})
    growth = seed_growth(equation, np.ones(60), 60)
    assert (growth > 0) == (factor > 1)
    assert growth == pytest.approx(reproduction_number(equation, {"S": 1}).growth_rate, rel=1e-3)


def test_a_kernel_together_with_taxis(nonlocal_sis, on_line):
    model = nonlocal_sis.replace(fluxes={"S": "-grad(S) + 2*S*grad(x)", "I": "-0.1*grad(I)"})
    equation = on_line(model, 50, beta=1, gamma=1, L=0.2)
    healthy = np.exp(2 * equation.grid.axes_coords[0])
    kernel = np.transpose([equation.evaluate("conv(K, I)", [cell, cell]) for cell in np.eye(50)])
    gains = (healthy / healthy.mean())[:, None] * kernel
    expected = scipy.linalg.eigvals(gains, np.eye(50) - 0.1 * laplacian(50)).real.max()
    assert reproduction_number(equation, {"S": 1}).value == pytest.approx(expected, rel=1e-8)


def test_exponential_kernel_on_an_interval():
    # Its eigenfunction is cos(k x), where k tan(50 k) = 1, with the eigenvalue 1/(1 + k²).
    k = brentq(lambda k: k * math.tan(50 * k) - 1, 0.01, math.pi / 100 - 1e-9)
    found = reproduction_number(ps.load("nonlocal-sir"))
    assert found.value == pytest.approx(2.5 / (1 + k**2), rel=2e-5)
    assert found.growth_rate == pytest.approx(1 / (1 + k**2) - 0.4, rel=5e-5)


def test_strong_taxis_keeps_the_tails_that_the_rate_sees():
    # S falls to 1e-127 at the walls, where S/(S + I) is still 1.
    found = reproduction_number(ps.load("two-factor-taxis").with_values(a1=1.5))
    assert found.value == pytest.approx(0.9 / 0.6)


def test_large_map_needs_no_dense_matrix(sis):
    grid = pde.CartesianGrid([[0, 1], [0, 1]], 256)
    equation = sis.compile(grid, parameters=WAVY | {"d": 0.01})
    tracemalloc.start()
    found = reproduction_number(equation, {"S": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.value == pytest.approx(1.3170, abs=1e-4)
    assert peak < 300 * 8 * 256**2
    assert found.map.mean() == pytest.approx(1)
    assert found.map[0].min() > 100 * found.map[-1].max()


def test_the_worst_island_decides_and_ties_follow_the_people(sis):
    grid = pde.CartesianGrid([[0, 3], [0, 1]], [30, 6])
    values = {"beta": "where(x < 2, 2, 1.9)", "gamma": 1, "d": 1, "v": 0}
    equation = sis.compile(grid, parameters=values, mask="abs(x - 1) > 0.1 and abs(x - 2) > 0.1")
    found = reproduction_number(equation, {"S": "where(x < 1, 3, 1)"})
    assert found.value == pytest.approx(2)
    assert found.map[5, 0] == pytest.approx(3 * found.map[15, 0], rel=1e-3)  # ties within rounding
    assert found.map[20:].max() < 1e-6
    assert not found.map[~equation.mask].any()
    assert found.secondary_cases[[5, 10, 25], 0] == pytest.approx([2, 0, 1.9])


def test_hosts_and_vectors_take_the_geometric_mean(on_line):
    model = ps.Model(
        ["S", "I", "U", "W"],
        infected=["I", "W"],
        transitions={
            "S -> I": "a*S*W",
            "I -> S": "0.1*I",
            "-> U": "2",
            "U ->": "0.5*U",
            "U -> W": "b*U*I",
            "W ->": "0.5*W",
        },
        fluxes={"S": "-0.1*grad(S)", "I": "-0.1*grad(I)"},
    )
    equation = on_line(model, a=0.3, b=0.2)
    expected = math.sqrt(0.3 * 2 / 0.5 * 0.2 * 4 / 0.1)
    assert reproduction_number(equation, {"S": "4*x"}).value == pytest.approx(expected)
    equation.update({"b": 0})
    assert reproduction_number(equation, {"S": 2}).value == 0


def test_incubation_and_immunity():
    scenario = ps.load("seird-hospitals").with_overrides({"grid.cells": [12, 12]})
    whole = 0.35 / (1 / 7 + 0.002)
    assert reproduction_number(scenario).value == pytest.approx(whole)
    assert reproduction_number(scenario, {"S": 0.6, "V": 0.4}).value == pytest.approx(0.6 * whole)
    with pytest.warns(ps.PdespreadWarning, match="lasting vaccination"):
        assert reproduction_number(scenario.with_values(nu=0.01)).value == pytest.approx(whole)


def test_movement_by_a_kernel_is_no_infection(on_line):
    model = ps.Model(
        ["S", "I"],
        infected=["I"],
        transitions={"S -> I": "2*S*I", "I -> S": "I", "-> I": "conv(K, I)", "I ->": "I"},
        kernels={"K": {"shape": "exp(-r/0.1)/0.2", "edge": "reflect"}},
    )
    equation = on_line(model, 40)
    assert reproduction_number(equation, {"S": 1}, infections="S->I").value == pytest.approx(2)
    assert reproduction_number(equation, {"S": 1}).value == pytest.approx(2)
    both = reproduction_number(equation, {"S": 1}, infections=["S -> I", "-> I"])
    assert both.value == pytest.approx(1.5)


def test_a_laplacian_written_as_a_transition_is_movement(sis, on_line):
    rates = {each.label: each.rate for each in sis.transitions}
    model = sis.replace(transitions={**rates, "-> I": "d*laplace(I)"}, fluxes={})
    found = reproduction_number(on_line(model, 200, d=0.01, **WAVY), {"S": 1})
    assert found.value == pytest.approx(1.3170, abs=1e-4)
    assert found.infections == ("S -> I",)


@pytest.mark.parametrize("edge", ["closed", "reflect"])
def test_jumps_written_as_one_transition_are_movement(on_line, edge):
    rates = {"S -> I": "2*S*I", "I -> S": "I", "-> I": "conv(K, I) - I"}
    kernels = {"K": {"shape": "exp(-r/0.02)/0.04", "edge": edge}}
    model = ps.Model(["S", "I"], infected=["I"], transitions=rates, kernels=kernels)
    found = reproduction_number(on_line(model), {"S": 1})
    assert found.infections == ("S -> I",)
    # The slowest mode loses at most (pi*0.02)**2 through closed edges.
    assert 2 / (1 + (np.pi * 0.02) ** 2) < found.value < 2 + 1e-6


def test_nobody_recovers(sis, on_line):
    found = reproduction_number(on_line(ps.catalog.model("fisher_kpp"), D=1, k=0.7))
    assert found.value == math.inf
    assert found.growth_rate == pytest.approx(0.7)
    assert found.secondary_cases is None
    assert found.map == pytest.approx(np.ones(100))
    # Recovery in one part is enough, as long as everybody gets there.
    values = {"beta": 1, "gamma": "x > 0.5", "v": 0}
    assert reproduction_number(on_line(sis, d=0, **values), {"S": 1}).value == math.inf
    assert reproduction_number(on_line(sis, d=1e3, **values), {"S": 1}).value == pytest.approx(
        2, 1e-3
    )


def test_time_chooses_the_values(sis, on_line):
    equation = on_line(sis, beta="1 + t", gamma=1, d=1, v=0)
    assert reproduction_number(equation, {"S": 1}, time=2).value == pytest.approx(3)
    assert reproduction_number(equation, {"S": 1}, time=0).value == pytest.approx(1)


def test_italy(shared):
    pytest.importorskip("rasterio")
    scenario = ps.load(shared / "scenarios/italy.toml", {"grid.cell_km": 10, "zones.0.start": 0})
    found = reproduction_number(scenario)
    assert found.value == pytest.approx(0.35 / 0.14)
    assert found.secondary_cases[scenario.mask].min() == pytest.approx(0.3 * 2.5, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infected": []}, "who is infected"),
        ({"transitions": {"S -> I": "0.01*S", "I -> S": "I"}}, "imported infections"),
        ({"transitions": {"S -> I": "S*I*(1 - 2*S)", "I ->": "I"}}, "a gain and a loss"),
        ({"transitions": {"-> I": "I/2 - I", "I ->": "I"}}, "a gain and a loss"),
    ],
)
def test_models_without_a_reproduction_number(sis, on_line, changes, message):
    with pytest.raises(ps.InputError, match=message):
        reproduction_number(on_line(sis.replace(**changes), d=1, **WAVY), {"S": 1})


def test_bad_arguments(sis, on_line):
    equation = on_line(sis, d=1, **WAVY)
    with pytest.raises(ps.InputError, match="needs a state"):
        reproduction_number(equation)
    with pytest.raises(ps.InputError, match="Scenario or an Equation"):
        reproduction_number(sis)
    with pytest.raises(ps.InputError, match="not a transition into an infected"):
        reproduction_number(equation, {"S": 1}, infections=["I -> S"])
    with pytest.raises(ps.InputError, match="negative"):
        reproduction_number(equation, -np.ones((2, 100)))
    with pytest.raises(ps.InputError, match="time must be"):
        reproduction_number(equation, {"S": 1}, time=math.nan)
