"""A map inside a gradient, as in −∇(μu), on maps that jump from each cell to the next."""

import numpy as np
import pde
import pytest
from scipy.linalg import null_space

import pdespread as ps
from pdespread import Model

SCHEMES = ["fitted", "central"]
GRIDS = {
    "line": pde.CartesianGrid([[0, 1]], 12),
    "plane": pde.CartesianGrid([[0, 1], [0, 2]], [5, 4], periodic=[False, True]),
}


def rough(grid, seed):
    return 10 ** np.random.default_rng(seed).uniform(-2, 1, grid.shape)


def rate(eq, *densities, t=0.7):
    state = eq.state(**dict(zip(eq.model.compartments, densities, strict=True)))
    return eq.evolution_rate(state, t).data[0]


def five_points(grid, values):
    total = 0
    for axis, h in enumerate(grid.discretization):
        width = [(int(k == axis),) * 2 for k in range(grid.dim)]
        padded = np.pad(values, width, "wrap" if grid.periodic[axis] else "edge")
        total = total + np.diff(padded, 2, axis) / h**2
    return total


# The pressure F of u_t = ΔF in NumPy's words, and spellings of the flux.
PRESSURES = {
    "m*u": [
        "-grad(m*u)",
        "-m*grad(u) - u*grad(m)",
        "-m*(grad(u) + u*grad(log(m)))",
        "-m*u*grad(log(m*u))",
        "-copy*grad(u) - u*grad(m)",
        "-twin*grad(u) - u*grad(m)",
        "-m*grad(u) - u*grad(twin)",
        "-m*grad(u) - u*grad(copy)",
    ],
    "(a + b*m)*u": [
        "-grad((a + b*m)*u)",
        "-a*grad(u) - b*grad(m*u)",
        "-(a + b*m)*grad(u) - b*u*grad(m)",
        "-line*grad(u) - b*u*grad(m)",
    ],
    "(m + n)*u": ["-grad(m*u) - grad(n*u)", "-(m + n)*grad(u) - u*grad(m + n)"],
    "m*n*u": ["-grad(m*n*u)", "-m*grad(n*u) - n*u*grad(m)"],
    "u/m": ["-grad(u/m)", "u/m**2*grad(m) - grad(u)/m", "u/m**2*grad(m) - inverse*grad(u)"],
    "m*u/(1 + n)": ["-grad(m*u/(1 + n))"],
    "m**a*u": ["-grad(m**a*u)", "-m**a*grad(u) - a*m**(a - 1)*u*grad(m)"],
    "exp(-m)*u": ["-grad(exp(-m)*u)", "exp(-m)*(u*grad(m) - grad(u))"],
    "m*u**2": ["-grad(m*u**2)", "-2*m*u*grad(u) - u**2*grad(m)"],
    "m*u**a": ["-grad(m*u**a)", "-m*grad(u**a) - u**a*grad(m)"],
    "m*u + n*u**2": ["-grad(m*u + n*u**2)", "-(m + 2*n*u)*grad(u) - u*grad(m) - u**2*grad(n)"],
    "m*u/(1 + u)": ["-grad(m*u/(1 + u))", "-m/(1 + u)**2*grad(u) - u/(1 + u)*grad(m)"],
    "m*tanh(u)": ["-grad(m*tanh(u))", "-m*grad(tanh(u)) - tanh(u)*grad(m)"],
    "m*exp(u)": ["-grad(m*exp(u))", "-exp(u)*(m*grad(u) + grad(m))"],
    "m*u + u**2": ["-grad(m*u + u**2) + zero*u*grad(m)"],
    "m*(u + 1)": ["-grad(m*(u + 1))"],
    "(m + a*v + b*u)*u": ["-grad((m + a*v + b*u)*u)", "-grad(m*u) - a*grad(u*v) - 2*b*u*grad(u)"],
    "v*u": ["-grad(v*u)", "-v*grad(u) - u*grad(v)"],
    "(m + 0.7*n)*u": ["-grad((m + t*n)*u)", "-grad(timed*u)", "-timed*grad(u) - u*grad(timed)"],
    "where(x < 0.5, 1, 0.1)*u": [
        "-grad(where(x < 0.5, 1, 0.1)*u)",
        "-grad(where(x < 0.5, u, u/10))",
        "-grad((1 - 0.9*(x >= 0.5))*u)",
    ],
    "(1.1 - tanh(50*(x - 0.7)))*u": ["-grad((1.1 - tanh(50*(x - t)))*u)"],
    "holes*u": ["-grad(holes*u)", "-holes*grad(u) - u*grad(holes)"],
    "holes*u**2": ["-grad(holes*u**2)"],
}


def values_on(grid):
    m, n = rough(grid, 1), rough(grid, 2)
    arrays = {"m": m, "n": n, "twin": m.copy(), "holes": m * (n > 0.3), "a": 1.5, "b": 0.3}
    return arrays | {
        "zero": 0,
        "copy": "m",
        "line": "a + b*m",
        "inverse": "1/m",
        "timed": "m + t*n",
    }


@pytest.mark.parametrize(("place", "scheme"), [("line", "central"), ("plane", "fitted")])
@pytest.mark.parametrize("pressure", PRESSURES)
def test_the_flux_of_a_pressure_gives_its_laplacian(pressure, place, scheme):
    grid = GRIDS[place]
    values, u, v = values_on(grid), rough(grid, 3), rough(grid, 4)
    scope = {"u": u, "v": v, "x": grid.cell_coords[..., 0], **vars(np), **values}
    expected = five_points(grid, eval(pressure, scope))
    models = [Model(["u", "v"], fluxes={"u": flux}) for flux in PRESSURES[pressure]]
    models.append(Model(["u", "v"], transitions={"-> u": f"laplace({pressure})"}))
    for model in models:
        found = rate(model.compile(grid, parameters=values, scheme=scheme), u, v)
        np.testing.assert_allclose(
            found, expected, atol=1e-12 * abs(expected).max(), err_msg=str(model)
        )


@pytest.mark.parametrize("place", GRIDS)
@pytest.mark.parametrize(
    ("flux", "steady", "schemes"),
    [
        ("-n*grad(m*u)", "1/m", SCHEMES),
        ("-m*grad(m*u)", "1/m", SCHEMES),
        ("-u*grad(m*u)", "1/m", SCHEMES),
        ("-(1 + m)*grad(m*u/(1 + m))", "1 + 1/m", SCHEMES),
        ("-m*grad(u) - u/(1 + m)*grad(m)", "1 + 1/m", SCHEMES),
        ("-n*m*grad(u/m)", "m", SCHEMES),
        ("-grad(u) + u*grad(log(m/n))", "m/n", SCHEMES),
        ("-sqrt(m)*grad(sqrt(m)*u)", "1/sqrt(m)", SCHEMES),
        ("-n*grad(m*u/n)", "n/m", SCHEMES),
        ("-grad(m*u) + b*m*u*grad(n)", "exp(b*n)/m", ["fitted"]),
        ("-a*m*grad(u) - b*u*grad(m)", "m**(-b/a)", ["fitted"]),
        ("-grad(m*u) + b*u*grad(m)", "m**(b - 1)", ["fitted"]),
        ("-(a + m*n)*grad(u) + b*u*grad(m*n)", "(a + m*n)**b", ["fitted"]),
        ("-line*grad(u) + u*grad(m)", "line**(1/b)", ["fitted"]),
    ],
)
def test_equilibria_hold_across_jumps(flux, steady, schemes, place):
    grid, model = GRIDS[place], Model(["u"], fluxes={"u": flux})
    for scheme in schemes:
        eq = model.compile(grid, parameters=values_on(grid), scheme=scheme)
        u = eq.state(u=steady).data[0]
        assert abs(rate(eq, u)).max() < 1e-11 * abs(rate(eq, u * rough(grid, 5))).max()


@pytest.mark.parametrize(
    "flux", ["-grad(holes*u) + 9*u*grad(n)", "-holes*grad(u) + b*u*grad(holes)"]
)
def test_a_motility_of_zero_keeps_densities_positive(flux):
    grid = GRIDS["plane"]
    eq = Model(["u"], fluxes={"u": flux}).compile(grid, parameters=values_on(grid))
    jacobian = eq.jacobian(eq.state(u=1)).toarray()
    assert (jacobian - np.diag(jacobian.diagonal())).min() >= 0
    np.testing.assert_allclose(jacobian.sum(axis=0), 0, atol=1e-10)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("flux", ["-grad(mu*u) + 2*u", "-grad((1 + x)*u) + 2*u"])
def test_a_wind_beside_a_pressure_is_of_second_order(flux, scheme):
    errors = []
    for cells in (20, 40):
        grid = pde.CartesianGrid([[0, 1]], cells)
        eq = Model(["u"], fluxes={"u": flux}).compile(grid, maps={"mu": "1 + x"}, scheme=scheme)
        steady = null_space(eq.jacobian(eq.state(u=1)).toarray())[:, 0]
        errors.append(np.ptp(steady / steady.mean() / (1 + grid.axes_coords[0])))
    assert errors[1] < 1e-3
    assert errors[1] < errors[0] / 3.5 + 1e-12


@pytest.mark.parametrize("place", GRIDS)
def test_the_product_rule_holds_among_the_transitions(place):
    grid = GRIDS[place]
    values, u, mask = values_on(grid), rough(grid, 3), rough(grid, 6) > 0.03
    expanded = "m*laplace(u) + 2*grad(m)*grad(u) + u*laplace(m)"
    models = [Model(["u"], transitions={"-> u": text}) for text in ("laplace(m*u)", expanded)]
    values["m"] = np.where(mask, values["m"], np.nan)
    expected, *others = (
        rate(model.compile(grid, parameters=values, mask=mask), u)
        for model in [Model(["u"], fluxes={"u": "-grad(m*u)"}), *models]
    )
    for found in others:
        np.testing.assert_allclose(found, expected, atol=1e-12 * abs(expected).max())


def test_a_diffusivity_that_scales_the_whole_flux_needs_no_relation():
    grid, model = GRIDS["line"], Model(["u"], fluxes={"u": "-d*m*grad(u/m)"})
    m, u = rough(grid, 1), rough(grid, 2)
    related, apart = (rate(model.compile(grid, maps={"m": m, "d": d}), u) for d in ("1 + m", 1 + m))
    np.testing.assert_array_equal(related, apart)


def test_a_coefficient_outside_a_laplacian_is_solved_as_written():
    grid = GRIDS["plane"]
    m, u = rough(grid, 1), rough(grid, 2)
    eq = Model(["u"], transitions={"-> u": "m*laplace(u)"}).compile(grid, maps={"m": m})
    np.testing.assert_allclose(rate(eq, u), m * five_points(grid, u))


@pytest.mark.parametrize(
    "tables",
    [
        {"maps": {"mu": "where(x < 0.5, 1, 0.1)"}},
        {"maps": {"mu": [1.0] * 10 + [0.1] * 10}},
        {"maps": {"mu": "mu.npy"}},
        {"parameters": {"mu": 1}, "zones": [{"where": "x > 0.5", "scale": {"mu": 0.1}}]},
    ],
)
def test_ecological_diffusion_settles_at_the_inverse_of_the_motility(tables, tmp_path):
    np.save(tmp_path / "mu.npy", np.repeat([1, 0.1], 10))
    tables |= {
        "model": {"compartments": ["u"], "fluxes": {"u": "-grad(mu*u)"}},
        "grid": {"bounds": [[0, 1]], "cells": [20]},
        "initial": {"u": 1},
        "run": {"until": 100},
    }
    end = ps.Scenario.from_dict(tables, base=tmp_path).run(progress=False).to_xarray()["u"][-1]
    np.testing.assert_allclose(end, np.repeat([2 / 11, 20 / 11], 10), rtol=1e-6)


@pytest.mark.parametrize(
    "flux",
    [
        "-grad(timed*u**2) + u*grad(v) - b*u*grad(holes)",
        "-timed*grad(u) + b*u*grad(timed)",
    ],
)
def test_the_compiled_kernel_and_the_jacobian_agree_with_numpy(flux):
    grid = GRIDS["plane"]
    eq = Model(["u", "v"], fluxes={"u": flux}).compile(grid, parameters=values_on(grid))
    data, change = np.array([rough(grid, 3), rough(grid, 4)]), np.array([rough(grid, 5)] * 2)
    np.testing.assert_allclose(eq.rate(data, 0.7)[0], rate(eq, *data), rtol=1e-10)
    difference = (eq.rate(data + 1e-7 * change, 0.7) - eq.rate(data - 1e-7 * change, 0.7)) / 2e-7
    slope = eq.jacobian(data, 0.7) @ change.ravel()
    np.testing.assert_allclose(slope, difference.ravel(), atol=1e-6 * abs(slope).max())
