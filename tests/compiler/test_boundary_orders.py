"""Manufactured solutions show the second order of each kind of boundary condition."""

import numpy as np
import pde
import pytest
import scipy.sparse
import sympy
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

from pdespread import Model
from pdespread.compiler import numpy_rate
from pdespread.equation import system_of
from pdespread.model import grad, laplace, symbol

x, y, t, u, v = map(symbol, "xytuv")
KINDS = ["value", "derivative", "flux"]


def manufactured(exact, flux_of, kinds, axes, rate_of=lambda *_: 0):
    """Return a model with an exact solution. Its conditions are nonlinear in every compartment.

    `flux_of(name, gradient)` and `rate_of(name, gradient, laplacian)` take the operators to use.
    """
    transitions, fluxes, boundaries = {}, {}, {}
    off = sum(each**2 - solution**2 for each, solution in exact.items())
    for each, solution in exact.items():

        def at_solution(build, axis):
            return sympy.sympify(build(lambda e: e.xreplace(exact).diff(axis))).xreplace(exact)

        def curvature(e):
            return sum(e.xreplace(exact).diff(axis, 2) for axis in axes)

        flux = {a: at_solution(lambda g, n=each: flux_of(n, g), a) for a in axes}
        rate = at_solution(lambda g, n=each: rate_of(n, g, curvature), x)
        source = solution.diff(t) + sum(flux[a].diff(a) for a in axes) - rate + solution
        transitions[f"-> {each}"] = source - each + rate_of(each, grad, laplace)
        fluxes[each.name] = flux_of(each, grad)
        sides = boundaries[each.name] = {}
        for axis in axes:
            for sign, end in ((-1, "-"), (1, "+")):
                kind = kinds[each]
                given = {
                    "value": solution - off / 10,
                    "derivative": sign * solution.diff(axis) - off / 5,
                    "flux": sign * flux[axis] + off / 2,
                }
                sides[f"{axis}{end}"] = {kind: given[kind]}
    names = [each.name for each in exact]
    return Model(names, transitions=transitions, fluxes=fluxes, boundaries=boundaries)


def error(model, exact, axes, cells, maps):
    """Take two steps of backward Euler, which is exact for a solution linear in time."""
    grid = pde.CartesianGrid([[0, 1]] * len(axes), [cells, cells + cells // 2][: len(axes)])
    equation = model.compile(grid, maps=maps)
    system, places = system_of(equation), np.moveaxis(grid.cell_coords, -1, 0)
    solution = sympy.lambdify([t, *axes], list(exact.values()))
    state = np.array(solution(0.0, *places))
    for time in (0.5, 1.0):
        old, state = state, np.array(solution(time, *places))
        for _ in range(4):
            residual = (state - old) / 0.5 - numpy_rate(system, state, time)
            matrix = scipy.sparse.eye_array(state.size) / 0.5 - equation.jacobian(state, time)
            state -= spsolve(matrix.tocsc(), residual.ravel()).reshape(state.shape)
        assert np.abs(residual).max() < 1e-8  # so the Jacobian is the rate's own
    return np.abs(state - solution(1.0, *places)).max()


def order(model, exact, axes, maps=None):
    counts = [16, 32, 64, 128] if len(axes) == 1 else [12, 24, 48]
    errors = [error(model, exact, axes, cells, maps) for cells in counts]
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


@pytest.mark.parametrize("axes", [(x,), (x, y)], ids=["1D", "2D"])
@pytest.mark.parametrize("kind", KINDS)
def test_drift_and_maps(kind, axes):
    across = y if len(axes) == 2 else 0
    exact = {u: 2 + t / 2 * x + sympy.sin(2 * x + across + 1) * (1 + t) / 2}
    maps = {symbol("d"): 1 + x / 2 + across**2 / 3, symbol("psi"): 2 * x + x**2 - across}

    def flux_of(each, gradient):
        d, psi = maps if gradient is grad else maps.values()
        return -d * gradient(each) + each * gradient(psi)

    model = manufactured(exact, flux_of, {u: kind}, axes)
    assert order(model, exact, axes, {k.name: e for k, e in maps.items()}) > 1.9


@pytest.mark.parametrize(
    "kinds", [("flux", "flux"), ("derivative", "value"), ("value", "derivative")]
)
def test_cross_diffusion_and_coupled_conditions(kinds):
    exact = {u: 1 + sympy.sin(2 * x + 1) * (1 + t) / 4, v: 1 + x**3 / 2 + t * x / 4}

    def flux_of(each, gradient):
        return -gradient(u * (1 + v / 2)) if each == u else -gradient(v)

    assert (
        order(manufactured(exact, flux_of, dict(zip(exact, kinds, strict=True)), (x,)), exact, (x,))
        > 1.9
    )


@pytest.mark.parametrize("kind", ["value", "flux"])
@pytest.mark.parametrize("uneven", ["map", "drift", "cross-diffusion"])
def test_a_derivative_follows_the_slope_of_a_signal_with_uneven_transport(uneven, kind):
    exact = {u: 1 + sympy.sin(2 * x + 1) * (1 + t) / 4, v: 1 + x + x**3 / 2 + t * x / 4}

    def flux_of(each, gradient):
        if each == u:
            return -gradient(u) + u * gradient(v) / 2
        return {
            "map": -(1 + x) * gradient(v),
            "drift": -gradient(v) + v * gradient(x),
            "cross-diffusion": -gradient(v * (1 + u / 2)),
        }[uneven]

    assert order(manufactured(exact, flux_of, {u: "derivative", v: kind}, (x,)), exact, (x,)) > 1.9


@pytest.mark.parametrize("kind", KINDS)
def test_nonlinear_diffusion(kind):
    exact = {u: 1 + sympy.sin(2 * x + 1) * (1 + t) / 4}
    model = manufactured(exact, lambda each, gradient: -each * gradient(each), {u: kind}, (x,))
    assert order(model, exact, (x,)) > 1.9


@pytest.mark.parametrize("axes", [(x,), (x, y)], ids=["1D", "2D"])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_derivatives_in_a_rate(kind, axes):
    exact = {u: 2 + sympy.sin(2 * x + (y if len(axes) == 2 else 0) + 1) * (1 + t) / 2}

    def rate_of(each, gradient, laplacian):
        return (1 + x) * laplacian(each) - 2 * gradient(each) * gradient(x)

    model = manufactured(exact, lambda *_: 0, {u: kind}, axes, rate_of)
    assert order(model, exact, axes) > 1.9


@pytest.mark.parametrize("kind", KINDS[:2])
def test_products_of_derivatives_with_a_map(kind):
    exact, mu = {u: 2 + sympy.sin(2 * x + 1) * (1 + t) / 2}, 1 + x + x**2

    def rate_of(each, gradient, laplacian):
        m = symbol("mu") if gradient is grad else mu
        return gradient(m * gradient(each)) + laplacian(m * each) - gradient(m) * gradient(each)

    model = manufactured(exact, lambda *_: 0, {u: kind}, (x,), rate_of)
    assert order(model, exact, (x,), {"mu": mu}) > 1.9


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_tensor_along_a_side(kind):
    exact = 2 + sympy.sin(2 * x + 2 * sympy.pi * y + 1)
    along_x, along_y = (-a * exact.diff(x) - b * exact.diff(y) for a, b in ((4, 1), (1, 2)))
    source = exact + along_x.diff(x) + along_y.diff(y)
    given = {"value": (exact, exact), "derivative": (-exact.diff(x), exact.diff(x))}
    ends = given.get(kind, (-along_x + u - exact, along_x + u - exact))
    model = Model(
        equations={"u": f"4*u_xx + 2*u_xy + 2*u_yy - u + {source}"},
        boundaries={"u": {"x-": {kind: ends[0]}, "x+": {kind: ends[1]}}},
    )
    errors = []
    for cells in (16, 32, 64):
        grid = pde.CartesianGrid([[0, 1]] * 2, cells, periodic=[False, True])
        equation = model.compile(grid)
        state = equation.state(u=exact).data
        residual = numpy_rate(system_of(equation), state, 0.0).ravel()
        errors.append(np.abs(spsolve(equation.jacobian(state).tocsc(), residual)).max())
    assert np.log2(errors[0] / errors[2]) / 2 > 1.9


@pytest.mark.parametrize("inflow", [{"value": "2 - sin(3*t)"}, {"flux": "sin(3*t) - 2"}])
def test_the_limited_scheme_carries_a_wave_in_and_out(inflow):
    model = Model(
        ["u"], fluxes={"u": "u"}, boundaries={"u": {"x-": inflow, "x+": {"derivative": 0}}}
    )
    errors = []
    for cells in (20, 40):
        grid = pde.CartesianGrid([[0, 1]], cells)
        system, (places,) = system_of(model.compile(grid, scheme="limited")), grid.axes_coords
        run = solve_ivp(
            lambda time, state, system=system: numpy_rate(system, state[None], time)[0],
            (0, 1),
            2 + np.sin(3 * places),
            rtol=1e-6,
        )
        errors.append(np.abs(run.y[:, -1] - 2 - np.sin(3 * (places - 1))).mean())
    assert np.log2(errors[0] / errors[1]) > 1.8
