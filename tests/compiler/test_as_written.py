"""A printed term that is no divergence is solved as it is written."""

import numpy as np
import pde
import pytest
import scipy.linalg

import pdespread as ps
from pdespread.analysis import growth_rate
from pdespread.compiler import numpy_rate

RANDOM = np.random.default_rng(5)
LINE, PLANE = pde.CartesianGrid([[0, 1]], 12), pde.CartesianGrid([[0, 1], [0, 2]], [9, 7])


def rate(equation, u):
    return numpy_rate(equation._system, np.array([u], dtype=float), 0.3)[0]


def compiled(side, grid, boundaries=None, **options):
    return ps.Model(equations={"u": side}, boundaries=boundaries).compile(grid, **options)


def second_difference(u, grid, axis):
    padded = np.pad(u, [(int(k == axis),) * 2 for k in range(u.ndim)], mode="edge")
    return np.diff(padded, 2, axis=axis) / grid.discretization[axis] ** 2


@pytest.mark.parametrize("scheme", ["fitted", "central"])
@pytest.mark.parametrize("grid", [LINE, PLANE], ids=["1D", "2D"])
@pytest.mark.parametrize(
    "coefficient",
    [
        "d",
        "2*d*m",
        "(1 + d)",
        "d**2",
        "d/m",
        "(d + m)",
        "d*x",
        "where(x < 0.5, 1, 0.1)",
        "d*u",
        "s",
    ],
)
def test_diffusion_outside_the_derivative_is_exact_on_a_rough_map(coefficient, grid, scheme):
    d, m, u = RANDOM.uniform(0.1, 3, (3, *grid.shape))
    d.flat[3] = 0
    values = {"d": d, "m": m, "s": "d*(1 + x*t)"}
    equation = compiled(f"{coefficient}*laplace(u)", grid, maps=values, scheme=scheme)
    factor = equation.evaluate(coefficient, equation.state(u=u), t=0.3)
    expected = factor * sum(second_difference(u, grid, axis) for axis in range(grid.dim))
    np.testing.assert_allclose(rate(equation, u), expected, rtol=1e-9, atol=1e-9)
    assert equation.model.conserved == []


def test_second_derivatives_along_one_axis_are_compact():
    a, b, u = RANDOM.uniform(0.1, 3, (3, *PLANE.shape))
    found = rate(compiled("a*u_xx + b*u_yy", PLANE, maps={"a": a, "b": b}), u)
    expected = a * second_difference(u, PLANE, 0) + b * second_difference(u, PLANE, 1)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_mixed_derivative_uses_the_four_corners():
    b, u = RANDOM.uniform(0.1, 1, (2, *PLANE.shape))
    side = "b*(u_xx + u_xy + u_yy)"
    mixed = rate(compiled(side, PLANE, maps={"b": b}), u) / b
    mixed -= second_difference(u, PLANE, 0) + second_difference(u, PLANE, 1)
    corners = (u[2:, 2:] - u[2:, :-2] - u[:-2, 2:] + u[:-2, :-2]) / 4 / PLANE.discretization.prod()
    np.testing.assert_allclose(mixed[1:-1, 1:-1], corners, atol=1e-9)


def steady_error(side, exact, cells, boundaries, maps):
    """Solve u − side(u) = source, whose solution is `exact`, by Newton's method."""
    equation = compiled(
        f"{side} - u + f", pde.CartesianGrid([[0, 1]], cells), boundaries, maps=maps
    )
    wanted = equation.state(u=exact).data[0]
    u = wanted.copy()
    for _ in range(3):
        u -= np.linalg.solve(equation.jacobian(u[None]).toarray(), rate(equation, u))
    return np.abs(u - wanted).max()


GIVEN = {
    "values": {"x-": {"value": 1}, "x+": {"value": "exp(1)"}},
    "derivatives": {"x-": {"derivative": -1}, "x+": {"derivative": "exp(1)"}},
}


@pytest.mark.parametrize("kind", GIVEN)
@pytest.mark.parametrize("d", ["d", "(1 + x**2)", "(1 + x**2)*u/exp(x)"])
def test_maps_outside_the_derivatives_keep_the_second_order(d, kind):
    maps = {"d": "1 + x**2", "q": "2 - 3*x", "f": "exp(x)*(2 - 3*x - x**2)"}
    coarse, fine = (
        steady_error(f"{d}*u_xx - q*u_x", "exp(x)", n, {"u": GIVEN[kind]}, maps) for n in (40, 80)
    )
    assert np.log2(coarse / fine) > 1.85


@pytest.mark.parametrize("low", ["d - q", "-1"], ids=["by maps", "by numbers"])
def test_a_flux_keeps_the_second_order_under_a_sloping_map(low):
    maps = {"d": "1 + x", "q": "2 - 3*x", "f": "exp(x)*(2 - 4*x)"}
    edges = {"u": {"x-": {"flux": low}, "x+": {"flux": "u - 4*exp(1)"}}}
    coarse, fine = (steady_error("d*u_xx - q*u_x", "exp(x)", n, edges, maps) for n in (40, 80))
    assert np.log2(coarse / fine) > 1.85


@pytest.mark.parametrize(
    ("model", "c"),
    [
        ({"equations": {"u": "a*u_xx + c*u_yy"}}, "2 + y"),
        ({"equations": {"u": "a*laplace(u)"}}, "a"),
        ({"compartments": ["u"], "transitions": {"u ->": "-a*laplace(u)"}}, "a"),
    ],
    ids=["in a rate", "as a flux", "as a loss"],
)
def test_what_diffuses_through_each_side_is_counted_there(model, c):
    sides = {"x-": {"value": 0}, "*": {"value": 0}}
    grid, maps = pde.CartesianGrid([[0, 1]] * 2, 100), {"a": "1 + x", "c": c}
    plain = ps.Model(**model, boundaries={"u": sides}).compile(grid, maps=maps)
    counted = plain.model.with_counters()
    equation = counted.compile(grid, maps=maps)
    state = equation.state(u="sin(pi*x)*sin(pi*y)").data
    totals = numpy_rate(equation._system, state, 0.0).mean(axis=(1, 2))
    (own,) = (name for label, name in counted.counters.items() if "edge" not in label)
    found = dict(zip(counted.compartments, totals, strict=True))
    low, rest = (found[counted.counters[f"u -> edge {side}"]] for side in sides)
    # The slope is π·sin(πs) along each side, so twice the mean of the coefficient leaves.
    assert low == pytest.approx(2, rel=0.006)
    assert rest == pytest.approx(10 if c == "a" else 14, rel=0.006)
    gained = -found[own] if "transitions" in model else found[own]
    assert found["u"] == pytest.approx(gained - low - rest, rel=1e-12)


def test_a_run_counts_all_that_a_hostile_edge_takes_from_a_rate():
    tables = {
        "model": {"equations": {"u": "a*u_xx + c*u_yy"}},
        "maps": {"a": "1 + y", "c": "2 + x"},  # so that the term is a divergence after all
        "boundaries": {"u": {"*": {"value": 0}}},
        "grid": {"bounds": [[0, 1]] * 2, "cells": 8},
        "initial": {"u": 1},
        "run": {"until": 2},
    }
    result = ps.Scenario.from_dict(tables).run()
    assert result.summary()["outflow"]["u"]["*"] == pytest.approx(1, abs=1e-6)
    left = result.cumulative("u -> edge *") - result.cumulative("-> u (as written)")
    assert left[-1] + result.totals["u"][-1] == pytest.approx(1, abs=1e-11)


def test_the_total_flux_through_the_edge_stays_zero_when_the_wind_is_a_map():
    # u = 1 + x + x² has u_x = q·u at both ends.
    maps = {"q": "1 + x - x**2", "f": "x + x**2 - 1 + q*(1 + 2*x)"}
    errors = [steady_error("u_xx - q*u_x", "1 + x + x**2", n, None, maps) for n in (40, 80)]
    assert errors[1] < 1e-3
    assert np.log2(errors[0] / errors[1]) > 1.85


@pytest.mark.parametrize("side", ["d*u_xx - q*u_x", "d*(u_xx - 3*u_x)", "d*u_xx - d*q*u_x"])
def test_a_uniform_density_does_not_feel_jumps_in_the_coefficients(side):
    d, q = RANDOM.uniform(0.1, 3, (2, 12))
    ring = pde.CartesianGrid([[0, 1]], 12, periodic=True)
    found = rate(compiled(side, ring, maps={"d": d, "q": q - 1}), np.ones(12))
    np.testing.assert_allclose(found, 0, atol=1e-10)


def test_a_map_keeps_the_implicit_solver_and_a_number_gets_the_flux():
    model = ps.Model(equations={"u": "d*u_xx"})
    equation = model.compile(LINE, parameters={"d": 1.0})
    assert equation.model.conserved == [{"u": 1}]
    equation.update(scales={"d": "where(x < 0.5, 1, 0.1)"})
    assert equation.model.conserved == []
    start = equation.state(u="where(x < 0.5, 1, 0)")
    end = equation.solve(start, t_range=100, solver="rosenbrock", tracker=None)
    # The integral of u/d is kept, and u becomes uniform.
    np.testing.assert_allclose(end.data, 1 / 11, rtol=1e-4)


def test_radial_heat_as_printed():
    grid = pde.CartesianGrid([[0, 12]], 240)
    start = np.exp(-(grid.axes_coords[0] ** 2))
    for side in ("u_xx + u_x/x", "diff(x*u_x, x)/x"):
        matrix = compiled(side, grid).jacobian(start[None]).toarray()
        assert (scipy.linalg.expm(matrix) @ start)[0] == pytest.approx(1 / 5, rel=2e-3)


@pytest.mark.parametrize("side", ["u_xx + 2*u_x/x", "diff(x**2*u_x, x)/x**2", "diff(x*u, x, 2)/x"])
def test_a_hostile_ball_decays_at_one_rate_in_each_spelling(side):
    equation = compiled(side, pde.CartesianGrid([[0, 1]], 40), {"u": {"x+": {"value": 0}}})
    rates = np.linalg.eigvals(equation.jacobian(np.ones((1, 40))).toarray())
    assert rates.real.max() == pytest.approx(-(np.pi**2), rel=2e-3)


@pytest.mark.parametrize(
    ("side", "axes"),
    [
        ("diff(A*u_x/10 - 0.3*u, x)/A", 1),
        ("diff(A*(u_x/10 + 0.3*u), x)/A", 1),
        ("div(A*(grad(u)/10 - [0.3, 0.1]*u))/A", 2),
    ],
)
def test_a_drift_inside_a_weighted_divergence_stops_at_a_closed_edge(side, axes, recwarn):
    # The integral of A·u is conserved, so the growth rate is 0, here with an error of first order.
    errors = []
    for cells in (12, 24):
        tables = {
            "model": {"equations": {"u": side}, "infected": ["u"]},
            "maps": {"A": "1 + x" if axes == 1 else "1 + x*y"},
            "grid": {"bounds": [[0, 1]] * axes, "cells": cells},
            "run": {"until": 1},
        }
        errors.append(abs(growth_rate(ps.Scenario.from_dict(tables))))
    assert errors[1] < min(0.03, 0.6 * errors[0])
    assert not [each for each in recwarn if "nothing uses" in str(each.message)]


@pytest.mark.filterwarnings("ignore:The drift of u")
@pytest.mark.parametrize("drift", ["u*(1 - u)", "u/(1 + u)"])
@pytest.mark.parametrize("flow", ["1", "A"])
def test_a_nonlinear_drift_keeps_the_total_at_the_edge_and_at_a_jump(drift, flow):
    grid = pde.CartesianGrid([[0, 1]], 100)
    area = np.where(grid.axes_coords[0] < 0.4, 1.0, 3.0)
    equation = compiled(f"diff(A*u_x - {flow}*{drift}, x)/A", grid, maps={"A": area})
    change = rate(equation, np.full(100, 0.5))
    assert change[0] < -10 and change[-1] > 5  # People pile up downstream.
    assert np.mean(area * change) == pytest.approx(0, abs=1e-12)


def test_a_flux_cannot_be_given_where_diffusion_has_none():
    with pytest.raises(ps.InputError, match="no total flux to fix"):
        compiled("m*u*u_xx - u_x", LINE, {"u": {"x-": {"flux": -1}}}, maps={"m": "1 + x"})
