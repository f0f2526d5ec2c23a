"""The generated code against evaluations that share nothing with it."""

from functools import partial
from itertools import pairwise

import numba
import numpy as np
import pde
import pytest
from scipy.special import exprel

from pdespread import Model, catalog
from pdespread.jit import vector_math

NUMPY = {name: getattr(np, name) for name in ("exp", "log", "tanh", "sin", "sqrt", "where", "abs")}
NUMPY |= {"min": np.minimum, "max": np.maximum}
# Names that would clash with the generated code's own, were they used as they are.
NAMES = ["j", "pitch", "exp_", "I"]


def random_rate(rng, names, depth=3):
    if depth == 0:
        return str(rng.choice([*names, *names, "P", "k", "x", "t", "0.7"]))
    forms = ["({} + {})", "{}*{}", "{}/(1 + {}**2)", "exp(-abs({}))*{}", "tanh({} - {})"]
    forms += ["log(1 + abs({}))*{}", "where({} > 0.6, {}, k)", "min({}, {})", "abs({})**k*sin({})"]
    return rng.choice(forms).format(*(random_rate(rng, names, depth - 1) for _ in range(2)))


def log_mean(a, b):
    return a * exprel(np.log(b / a))


def through_layer(coefficients, before, after, steps):
    """Σ Δψ/D in equal steps, as the map goes from its value in one cell to that in the next."""
    points = [coefficients(before + k / steps * (after - before)) for k in range(steps + 1)]
    return sum((psi2 - psi) / log_mean(d, d2) for (d, psi), (d2, psi2) in pairwise(points))


def transport(u, coefficients, P, grid, mask, linked):
    """Scharfetter–Gummel as textbooks print it, with B(z) = 1/exprel(z)."""
    rate, (diffusivity, potential) = np.zeros_like(u), coefficients(P)
    for axis, h in enumerate(grid.discretization):
        u2, d2, psi2, mask2 = (np.roll(a, -1, axis) for a in (u, diffusivity, potential, mask))
        d = log_mean(diffusivity, d2) if linked else 2 / (1 / diffusivity + 1 / d2)
        z = (psi2 - potential) / d
        if linked:  # One map sets both, so its part of z is the integral that the manual gives.
            layer = partial(through_layer, coefficients, P, np.roll(P, -1, axis))
            z += (4 * layer(12) - layer(6)) / 3 - layer(1)
        flux = d / h * (u / exprel(-z) - u2 / exprel(z)) * mask * mask2
        np.moveaxis(flux, axis, 0)[-1] *= grid.periodic[axis]
        rate += (np.roll(flux, 1, axis) - flux) / h
    return rate


def random_problem(seed):
    rng = np.random.default_rng(seed)
    dimensions, names = 1 + seed % 2, NAMES[: rng.integers(2, 5)]
    shape, periodic = rng.integers(5, 30, dimensions), (rng.random(dimensions) < 0.5).tolist()
    grid = pde.CartesianGrid([[0, 1], [-1, 2]][:dimensions], shape, periodic=periodic)
    arrows = [(None, names[0]), (names[-1], None), *pairwise(names)]
    rates = {arrow: random_rate(rng, names) for arrow in arrows}
    potentials = ["0*P", "k*P", f"0.3*log(P) - 0.2*{names[0]}", f"k*{names[1]}*t"]
    moves = {
        name: (rng.choice(["k", "P", "0.1*k*P"]), rng.choice(potentials[: 2 + 2 * (index > 1)]))
        for index, name in enumerate(names)
    }
    moves[names[0]] = ("k", f"0.4*{names[1]} - P")
    model = Model(
        names,
        transitions={f"{a or ''} -> {b or ''}": rate for (a, b), rate in rates.items()},
        fluxes={u: f"-{d}*grad({u}) + {u}*grad({psi})" for u, (d, psi) in moves.items()},
    )
    mask = rng.random(shape) > (0.2 if seed % 3 == 0 else -1)
    values = {"k": rng.uniform(0.3, 1.5), "P": rng.uniform(0.2, 1, shape)}
    eq = model.compile(grid, parameters=values, mask=None if mask.all() else mask)
    data = rng.uniform(0.1, 1, (len(names), *shape)) * mask

    scope = NUMPY | values | dict(zip(names, data, strict=True))
    scope |= {"x": grid.cell_coords[..., 0], "t": 0.8}
    expected = dict.fromkeys([None, *names], 0.0)
    for (source, target), text in rates.items():
        expected[source] = expected[source] - eval(text, scope) * mask
        expected[target] = expected[target] + eval(text, scope) * mask
    for name, texts in moves.items():

        def coefficients(P, texts=texts):
            return [eval(text, scope | {"P": P}) * np.ones(shape) for text in texts]

        linked = all("P" in text for text in texts) and texts[1] != "0*P"
        moved = transport(scope[name], coefficients, values["P"], grid, mask, linked)
        expected[name] = expected[name] + moved
    return eq, data, np.array([expected[name] for name in names])


@pytest.mark.parametrize("seed", range(8))
def test_random_models_match_numpy(seed):
    eq, data, expected = random_problem(seed)
    tolerance = 1e-13 * np.abs(expected).max()
    np.testing.assert_allclose(eq.rate(data, 0.8), expected, rtol=0, atol=tolerance)
    twin = eq.evolution_rate(eq.state(**dict(zip(eq.model.compartments, data, strict=True))), 0.8)
    np.testing.assert_allclose(twin.data, expected, rtol=0, atol=tolerance)


def check_jacobian(eq, data):
    rng = np.random.default_rng(0)
    v, w = rng.normal(size=(2, *data.shape)) * (data > 0)
    jacobian = eq.jacobian(data, 0.8)
    difference = (eq.rate(data + 1e-6 * v, 0.8) - eq.rate(data - 1e-6 * v, 0.8)).ravel() / 2e-6
    np.testing.assert_allclose(jacobian @ v.ravel(), difference, atol=1e-7 * abs(difference).max())
    assert (jacobian.T @ w.ravel()) @ v.ravel() == pytest.approx(w.ravel() @ difference, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_jacobian_matches_differences(seed):
    check_jacobian(*random_problem(seed)[:2])


@pytest.mark.parametrize(
    "rate", ["S*conv(K, I*conv(K, S))", "S*laplace(I**2) + grad(S)*grad(laplace(I))/100"]
)
def test_jacobian_with_derived_fields(rate):
    fluxes = {"S": "-(1 + I)*grad(S) + S*grad(I)/sqrt(1 + grad(I)**2)"}
    model = Model(["S", "I"], transitions={"S -> I": rate}, fluxes=fluxes, kernels={"K": "exp(-r)"})
    eq = model.compile(pde.UnitGrid([7, 9], periodic=[True, False]))
    check_jacobian(eq, np.random.default_rng(1).uniform(0.2, 1, (2, 7, 9)))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("name", ["seird_fatigue", "sis_two_factor"])
def test_implicit_and_explicit_solvers_agree(name, periodic):
    model = catalog.model(name).with_counters()
    values = catalog.parameters(name) | {"b1": -0.05, "b2": 0.02}
    eq = model.compile(pde.CartesianGrid([[0, 9]], 19, periodic=periodic), parameters=values)
    start = eq.state(S="1 + x/9", I="0.1*exp(-x)")
    implicit, explicit = (
        eq.solve(start, 20, tracker=None, solver=solver, rtol=1e-10).data
        for solver in ("rosenbrock", "rk45")
    )
    np.testing.assert_allclose(implicit, explicit, atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "periodic", "mask"),
    [
        ([37, 2100], [False, False], None),
        ([21, 2101], [True, False], "sin(40*x*y) < 0.9"),
        ([150, 163], [False, True], None),
        ([3, 5], [True, True], None),
        ([41], [False], None),
    ],
)
def test_tiled_euler_steps_equal_plain_ones(compile_catalog, shape, periodic, mask):
    eq = compile_catalog("sis_two_factor", shape, periodic=periodic, mask=mask, b1=-0.01)
    data = np.random.default_rng(2).uniform(0.5, 1, (2, *shape)) * (1 if mask is None else eq.mask)
    dt = 2 / max(shape) ** 2 * 4
    run = eq.integrator(data, solver="euler", dt=min(dt, 0.1))
    for _ in range(19):
        data = data + min(dt, 0.1) * eq.rate(data)
    run.advance(19 * min(dt, 0.1))
    np.testing.assert_allclose(run.data, data, rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.r_[np.linspace(-700, 709.7, 20001), -np.inf, np.inf, np.nan, 710, 0]),
        ("tanh", np.r_[np.linspace(-30, 30, 20001), np.geomspace(1e-300, 1, 999), np.inf, np.nan]),
        ("log", np.r_[np.geomspace(1e-320, 1e308, 9999), np.linspace(-0.5, 2, 9999), 0, np.inf]),
    ],
)
def test_vectorised_functions_are_accurate(name, points):
    function = getattr(vector_math, name)
    computed = numba.vectorize(lambda value: function(value))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(computed(points), getattr(np, name)(points), rtol=7e-16)
