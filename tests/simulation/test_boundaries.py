"""Runs with boundary conditions: the balance, the solvers, walls, and what is refused."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.compiler import find_stiffness, numpy_rate
from pdespread.equation import system_of
from pdespread.simulation import final_summary
from pdespread.solvers.failure import explain
from pdespread.studies import simulate_individuals

HOSTILE, LEVEL = {"value": 0}, {"derivative": 0}
LINE, PLANE = pde.CartesianGrid([[0, 1]], 20), pde.CartesianGrid([[0, 1], [0, 2]], [6, 9])
ISLAND = {
    "model": {
        "infected": ["I"],
        "equations": {"S": "d*laplace(S) - q*S_x - S*I", "I": "d*laplace(I) + S*I - I/4"},
    },
    "boundaries": {
        "S": {"x-": {"value": "1 + y*sin(t)/4"}, "x+": LEVEL},
        "I": {"*": HOSTILE, "y-": {"flux": 0}, "mask": {"flux": "I**2/(1 + S)"}},
    },
    "parameters": {"d": 0.3, "q": 0.5},
    "grid": {"bounds": [[0, 4], [0, 3]], "cells": [12, 10], "mask": "(x-2)**2 + (y-1.5)**2 > 0.5"},
    "initial": {"S": 1, "I": "x/4"},
    "run": {"until": 2},
}


def heat(sides, flux="-grad(u)", grid=LINE, **options):
    return ps.Model(["u"], fluxes={"u": flux}, boundaries={"u": sides}).compile(grid, **options)


def rate(equation, u):
    return numpy_rate(system_of(equation), equation.state(u=u).data, 0.0)[0]


def test_the_balance_closes_and_a_stored_run_resumes(tmp_path):
    scenario, path = ps.Scenario.from_dict(ISLAND), tmp_path / "run.nc"
    scenario.with_values(**{"run.until": 1}).run(out=path)
    result = scenario.run(out=path, resume=True)
    summary = json.loads(json.dumps(result.summary()))
    left = summary["outflow"]
    assert {name: set(sides) for name, sides in left.items()} == {
        "S": {"x-", "x+"},
        "I": {"*", "mask"},
    }
    assert left["S"]["x-"] < 0 < min(left["S"]["x+"], *left["I"].values())
    infected, recovered = result.cumulative(), result.cumulative("I ->")
    for name, gain in {"S": -infected, "I": infected - recovered}.items():
        lost = sum(result.cumulative(f"{name} -> edge {side}") for side in left[name])
        totals = result.totals[name]
        assert np.abs(totals - totals[0] - gain + lost).max() < 1e-11 * totals[0]
    for name, sides in final_summary(scenario.plan)["outflow"].items():
        assert sides == pytest.approx(left[name], rel=1e-4)


def test_the_kernel_is_its_numpy_twin():
    equation = ps.Scenario.from_dict(ISLAND).simulation(counters=True).equation
    state = np.random.default_rng(0).random((len(equation.model.compartments), 12, 10))
    twin = numpy_rate(system_of(equation), state, 0.7)
    assert equation.rate(state, 0.7) == pytest.approx(twin, abs=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        *({"solver": name} for name in ("rosenbrock", "rk45", "rkc")),
        *({"solver": name, "dt": 1e-4} for name in ("rk4", "euler")),
        {"solver": "scipy", "method": "BDF", "rtol": 1e-7, "atol": 1e-9, "backend": "numpy"},
        {"solver": pde.solvers.RungeKuttaSolver, "dt": 2e-4, "backend": "numpy"},
    ],
    ids=lambda options: getattr(options["solver"], "__name__", options["solver"]),
)
def test_every_solver_follows_an_exact_solution(options):
    """The solution is exp(−t)·cos(x), whose outward flux at x = 1 is tan(1)·u."""
    equation = heat({"x-": {"value": "exp(-t)"}, "x+": {"flux": "tan(1)*u"}})
    final = equation.solve(equation.state(u="cos(x)"), 0.2, tracker=None, **options)
    assert final.data[0] == pytest.approx(math.exp(-0.2) * np.cos(LINE.axes_coords[0]), abs=3e-4)


def test_a_short_pulse_on_the_edge_is_not_stepped_over():
    equation = heat({"x-": {"flux": "-exp(-(100*(t - 7))**2)"}})
    final = equation.solve(equation.state(), 10, tracker=None)
    assert final["u"].integral == pytest.approx(math.sqrt(math.pi) / 100, rel=1e-4)


def test_a_stiff_edge_of_a_large_grid_limits_the_step():
    grid = pde.CartesianGrid([[0, 1], [0, 1]], [250, 250])
    sides = {"x+": {"flux": "where(abs(y - 0.502) < 0.001, 1e6, 0)*u"}}
    equation = heat(sides, flux="0", grid=grid)
    assert find_stiffness(system_of(equation), equation.state().data, 0.0).radius >= 250e6


@pytest.mark.parametrize("condition", [{"value": "1 + x*y"}, {"derivative": "u"}, {"flux": "u**2"}])
def test_a_rectangular_mask_is_a_smaller_grid(condition):
    wider, flux = pde.CartesianGrid([[-1, 2], [-2, 4]], [18, 27]), "-grad(u) + u*grad(x - y)"
    masked = heat({"mask": condition}, flux, wider, mask="0 < x < 1 and 0 < y < 2")
    expected = rate(heat({"*": condition}, flux, PLANE), "2 + x*y**2")
    assert rate(masked, "2 + x*y**2")[6:12, 9:18] == pytest.approx(expected)


def test_a_star_leaves_out_named_and_periodic_sides():
    ring = pde.CartesianGrid([[0, 1], [0, 2]], [6, 9], periodic=[False, True])
    found = rate(heat({"*": {"flux": 1}, "x-": {"flux": 2}}, grid=ring), 1)
    assert found == pytest.approx(np.tile([[-12], [0], [0], [0], [0], [-6]], 9))


def test_a_diagonal_tensor_has_its_own_diffusivity_on_each_side():
    model = ps.Model(equations={"u": "3*u_xx + u_yy"}, boundaries={"u": {"*": HOSTILE}})
    equation = model.compile(pde.CartesianGrid([[0, 1], [0, 1]], [40, 40]))
    mode = equation.state(u="sin(pi*x)*sin(pi*y)").data[0]
    assert rate(equation, mode) == pytest.approx(-4 * math.pi**2 * mode, rel=1e-3)


def test_a_wall_is_no_edge_of_the_mask():
    tables = {
        "model": {"equations": {"u": "u_xx"}},
        "boundaries": {"u": {"mask": HOSTILE}},
        "grid": {"bounds": [0, 10], "cells": 10, "mask": "x < 9"},
        "initial": {"u": "x < 9"},
        "changes": [{"time": 0, "where": "4 < x < 5", "wall": True, "people": "remove"}],
        "run": {"until": 1},
    }
    simulation = ps.Scenario.from_dict(tables).simulation()
    assert rate(simulation.equation, 1) == pytest.approx([0] * 8 + [-2, 0])


def test_an_evaluated_derivative_follows_the_conditions():
    equation = heat({"x-": {"value": 1}, "x+": {"derivative": 2}})
    state = equation.state(u="1 + 2*x")
    assert equation.evaluate("grad(u)", state) == pytest.approx(2)
    assert equation.evaluate("u", state) == pytest.approx(state.data[0])


def test_a_compartment_that_does_not_move_collects_a_flux():
    boundaries = {"u": {"x+": {"flux": "3*u"}}, "caught": {"x+": {"flux": "-3*u"}}}
    model = ps.Model(["u", "caught"], fluxes={"u": "-grad(u)"}, boundaries=boundaries)
    equation = model.compile(LINE)
    rates = numpy_rate(system_of(equation), equation.state(u=1).data, 0.0)
    assert rates[1] == pytest.approx([0] * 19 + [60 / (1 + 3 / 40)])
    assert rates.sum() == pytest.approx(0, abs=1e-12)
    assert model.conserved == [{"u": 1, "caught": 1}]


def test_a_catalog_model_takes_boundaries():
    tables = ps.load("fisher-kpp").to_dict()
    (name,) = ps.load("fisher-kpp").model.compartments
    tables["boundaries"] = {name: {"x+": {"flux": f"k*{name}"}}}
    tables["parameters"] = tables.get("parameters", {}) | {"k": 1}
    scenario = ps.Scenario.from_dict(tables)
    assert "k" in scenario.model.parameters
    assert [each.side for each in scenario.model.boundaries] == ["x+"]


def test_the_road_speeds_up_the_field():
    """Berestycki, Roquejoffre and Rossi (2013). The dispersion relation gives 3.206357."""
    road = {
        "model": {"equations": {"u": "10*u_xx", "v": "laplace(v) + v*(1 - v)"}},
        "boundaries": {"u": {"y-": {"flux": "w*u - v"}}, "v": {"y-": {"flux": "v - w*u"}}},
        "parameters": {"w": 0.5},
        "grid": {"bounds": [[0, 300], [0, 16]], "cells": [600, 32]},
        "initial": {"v": "x < 5"},
        "run": {"until": 80},
    }
    simulation, times, places = ps.Scenario.from_dict(road).simulation(), [40, 80], []
    for time in times:
        simulation.advance(time)
        places.append(simulation.data[0, :, 0].sum() * 0.5 * 0.5)
    # A pulled front lags by 3·ln(t)/(2λ), and λ = 0.3671 (Bramson 1983).
    (speed,) = np.diff(places + 1.5 / 0.3671 * np.log(times)) / np.diff(times)
    assert speed == pytest.approx(3.206357, rel=0.01)


RING = pde.CartesianGrid([[0, 1]], 8, periodic=True)


@pytest.mark.parametrize(
    ("sides", "options", "cause"),
    [
        ({"left": HOSTILE}, {}, "'left' is not a side"),
        ({"x-": {"value": 0, "flux": 1}}, {}, "one condition, but this one has value and flux"),
        ({"x-": {"dirichlet": 0}}, {}, "'dirichlet' is not a kind"),
        ({"x-": 0}, {}, "expected one condition"),
        ({"x-": {"flux": "grad(u)"}}, {}, "cannot hold a derivative"),
        ({"x-": {"value": "u"}}, {}, "says nothing"),
        ({"x-": {"value": -1}}, {}, "the value -1 is negative"),
        ({"x-": {"flux": "k*u"}}, {}, "'k'"),
        ({"x-": HOSTILE}, {"grid": RING}, "x axis is periodic"),
        ({"x-": {"flux": 0}}, {"grid": RING}, "x axis is periodic"),
        ({"*": HOSTILE}, {"grid": RING}, "no side is left"),
        ({"*": HOSTILE, "x-": LEVEL, "x+": LEVEL}, {}, "no side is left"),
        ({"y-": HOSTILE}, {}, "the grid is 1D"),
        ({"mask": HOSTILE}, {}, "there is no mask"),
        ({"*": HOSTILE}, {"mask": "0.2 < x < 0.8"}, 'use "mask"'),
        ({"x-": HOSTILE}, {"flux": "0"}, "u does not move"),
        ({"x-": HOSTILE}, {"flux": "-(1 + grad(u)**2)*grad(u)"}, "coefficient of a flux"),
    ],
)
def test_a_condition_without_meaning_is_refused(sides, options, cause):
    with pytest.raises(ps.InputError, match=cause):
        heat(sides, **options)


@pytest.mark.parametrize(
    ("equation", "boundaries", "cause"),
    [
        ("u_xx", {"U": {"x-": HOSTILE}}, "'U' is not a compartment. Did you mean 'u'"),
        ("u_xx", {"x-": HOSTILE}, r"under a compartment, as in \[boundaries.u\]"),
        ("(1 + x)*u_xx", {"u": {"x-": {"flux": 0}}}, "total flux is not defined"),
        ("2*u_xx + u_yy", {"u": {"mask": LEVEL}}, "diffuses by a tensor"),
    ],
)
def test_a_model_that_cannot_take_a_condition_says_so(equation, boundaries, cause):
    with pytest.raises(ps.InputError, match=cause):
        ps.Model(equations={"u": equation}, boundaries=boundaries).compile(PLANE)


@pytest.mark.parametrize(
    ("model", "flux", "cause"),
    [
        ({"equations": {"u": "u_xx"}}, "g", r"""boundaries.u."x-": 'g' has no value"""),
        ({"equations": {"u": "u_xx"}}, "-u_x", "cannot hold a derivative"),
        ({"equations": {"u": "Δu"}}, 0, r"laplace\(u\)"),
        ({"equations": {"u": "u_rr"}}, 0, "the axes are x and y"),
        ({"equations": {"u_t": "u_xx"}}, None, "write u for u_t"),
        ({"compartments": ["u"], "fluxes": {"u": "-u_x"}}, 0, r"write diff\(u, x\)"),
    ],
)
def test_a_name_without_a_value_is_traced_to_its_place_and_notation(model, flux, cause):
    tables = {"model": model, "grid": {"bounds": [0, 1], "cells": 4}, "run": {"until": 1}}
    boundaries = {} if flux is None else {"u": {"x-": {"flux": flux}}}
    with pytest.raises(ps.InputError, match=cause):
        ps.Scenario.from_dict(tables | {"boundaries": boundaries})


def test_a_condition_that_cannot_act_is_not_silent():
    with pytest.warns(ps.PdespreadWarning, match="value cannot be imposed at x = 0.975"):
        equation = heat({"*": {"value": 2}}, "u")
    assert rate(equation, 1) == pytest.approx([20] + [0] * 19)
    with pytest.warns(ps.PdespreadWarning, match="derivative cannot be imposed"):
        heat({"x+": {"derivative": 1}}, "u")
    with pytest.warns(ps.PdespreadWarning, match='mask reaches the side "x-"'):
        heat({"mask": HOSTILE}, grid=PLANE, mask="(x - 0.5)**2 + (y - 1)**2 < 0.3")


@pytest.mark.parametrize("d", ["x", "x*(1 - x)", "sin(pi*x)"])
@pytest.mark.parametrize("kind", ["value", "derivative"])
def test_a_diffusivity_that_fades_out_on_the_edge_is_not_silent(d, kind):
    grid = pde.CartesianGrid([[0, 1]], 50)
    with pytest.warns(ps.PdespreadWarning, match=f"{kind} cannot be imposed at x = 0.01"):
        heat({"x-": {kind: 1}}, "-d*grad(u)", grid, maps={"d": d})


def test_individuals_refuse_boundaries():
    tables = ps.load("nonlocal-sir").to_dict() | {"boundaries": {"I": {"*": HOSTILE}}}
    with pytest.raises(ps.InputError, match="boundaries"):
        simulate_individuals(ps.Scenario.from_dict(tables))


@pytest.mark.parametrize("kind", ["value", "derivative", "flux"])
def test_a_condition_that_is_infinite_on_the_edge_is_named(kind):
    model = ps.Model(equations={"u": "d*u_xx"}, boundaries={"u": {"x-": {kind: "1/x"}}})
    with pytest.raises(ps.InputError, match=f'The {kind} of u on "x-" is not finite on the edge'):
        equation = model.compile(pde.CartesianGrid([[0, 1]], 8), parameters={"d": 1})
        equation.solve(equation.state(u=1), 1, tracker=None)


def test_a_count_that_blows_up_is_named_by_its_arrow():
    model = ps.Model(["u"], boundaries={"u": {"x-": {"flux": -1}}}).with_counters()
    system = system_of(model.compile(pde.CartesianGrid([[0, 1]], 8)))
    cause = explain(SimpleNamespace(compartment=1, verdict=None), system, np.ones((2, 8)), 0, None)
    assert cause.startswith("The count of 'u -> edge x-' blows up")


@pytest.mark.parametrize(
    ("parts", "hint"),
    [
        ({"equations": {"u": "Δu"}}, r"laplace\(u\)"),
        ({"equations": {"u": "u_rr"}}, "the axes are x and y"),
        ({"transitions": {"-> u": "u_xx"}}, r"write diff\(u, x, x\)"),
        (
            {"equations": {"u": "u_xx"}, "boundaries": {"u": {"x-": {"flux": "u_x"}}}},
            "cannot hold a derivative",
        ),
    ],
)
def test_python_gets_the_hints_on_notation_too(parts, hint):
    with pytest.raises(ps.InputError, match=hint):
        ps.Model(["u"], **parts).compile(pde.CartesianGrid([[0, 1]], 8))
