"""Expansions in moments, against equations from the literature and against quadrature."""

import numpy as np
import pde
import pytest
import sympy
from scipy.integrate import dblquad, quad

from pdespread import BlowUpError, InputError, Model, catalog
from pdespread.model import parse, symbol
from pdespread.symbolic import Problem, check_equal, expand_convolutions

x, y, w = symbol("x"), symbol("y"), symbol("w")
VISITS = catalog.model("contact_epidemic")


def spreading(shape, rate="conv(K, u)"):
    return Model(["u"], transitions={"-> u": rate}, kernels={"K": shape})


def rate_at(model, profile, dimensions=1, **values):
    return Problem(model, values=values, dimensions=dimensions, maps=()).rates({"u": profile})["u"]


def test_first_order_reads_like_equation_18():
    rate = expand_convolutions(VISITS, uniform=["n"]).reactions["u"]
    assert rate == parse("k*n*(u*(1 - u) - gamma*(grad(u)**2 + (2*u - 1)*laplace(u)))")


@pytest.mark.parametrize("kernel", ["gaussian", "exponential", "top_hat"])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_first_order_depends_on_the_variance_alone(kernel, dimensions):
    model = catalog.model("contact_epidemic", kernel=kernel, dimensions=dimensions)
    expanded = expand_convolutions(model, dimensions=dimensions, uniform=["n"])
    assert expanded.transitions == catalog.model("contact_expansion").transitions
    assert not expanded.kernels
    assert set(map(str, expanded.requires)) - {"True"} == {"k >= 0", "n >= 0"}


def test_high_order_matches_the_generating_function():
    # A Gaussian multiplies exp(p*x) by M(p) = exp(gamma*p**2/2), which solves (7) exactly.
    gamma = symbol("gamma")
    modes = [1, 2, -3]
    exact = sum(sympy.exp(gamma * p**2) for p in modes) - sum(
        sympy.exp(gamma * (p**2 + q**2 + p * q)) for p in modes for q in modes
    )
    series = sum(
        exact.diff(gamma, n).subs(gamma, 0) * gamma**n / sympy.factorial(n) for n in range(6)
    )
    expanded = expand_convolutions(VISITS, order=5, uniform=["n"])
    profile = sum(sympy.exp(p * x) for p in modes)
    assert sympy.expand(rate_at(expanded, profile, k=1, n=1).subs(x, 0) - series) == 0


def test_a_very_high_order_is_the_geometric_series():
    # This kernel multiplies exp(x) by 1/(1 - w**2).
    expanded = expand_convolutions(spreading("exp(-r/w)/(2*w)"), order=20)
    assert check_equal(rate_at(expanded, "exp(x)").subs(x, 0), sum(w ** (2 * n) for n in range(21)))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_error_falls_at_the_next_order_with_a_map_and_a_nonlinear_function(order):
    model = spreading("exp(-r/w)/(2*w)", "tanh(conv(K, n*u))/conv(K, n)")
    expanded = expand_convolutions(model, order=order)
    approximate = rate_at(expanded, "cos(x)/2", n="2 + sin(x)").subs(x, 0.3)

    def error(width):
        def mean(f):
            return quad(
                lambda s: np.exp(-s) * (f(0.3 + width * s) + f(0.3 - width * s)) / 2, 0, 50
            )[0]

        top = mean(lambda z: (2 + np.sin(z)) * np.cos(z) / 2)
        return np.tanh(top) / mean(lambda z: 2 + np.sin(z)) - float(approximate.subs(w, width))

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(2 * order + 2, abs=0.05)


def test_second_order_in_two_dimensions_is_exact_on_a_quadratic():
    model = spreading("exp(-r/w)", "conv(K, u*(1 - u))")
    expanded = expand_convolutions(model, order=2, dimensions=2)

    def integrand(r, angle):
        a, b = 0.3 + r * np.cos(angle), -0.2 + r * np.sin(angle)
        u = a * b + a**2 - b / 2
        return r * np.exp(-r / 0.5) * u * (1 - u)

    value = rate_at(expanded, "x*y + x**2 - y/2", 2, w=0.5).subs({x: 0.3, y: -0.2})
    assert float(value) == pytest.approx(dblquad(integrand, 0, 2 * np.pi, 0, 40)[0], rel=1e-8)


@pytest.mark.parametrize(("operator", "sign"), [("conv", 1), ("convT", -1)])
def test_a_skew_kernel_gives_a_drift(operator, sign):
    model = spreading("exp(-(zx - x - w)**2/2 - (zy - y)**2/8)/(4*pi)", f"{operator}(K, u)")
    u = sympy.Function("u", real=True)(x, y)
    expected = u + sign * w * u.diff(x) + (1 + w**2) / 2 * u.diff(x, 2) + 2 * u.diff(y, 2)
    assert check_equal(rate_at(expand_convolutions(model, dimensions=2), u, 2), expected)


def test_visits_whose_range_depends_on_home_give_the_fokker_planck_form():
    model = spreading("exp(-r**2/(2*(1 + x**2)))/sqrt(2*pi*(1 + x**2))", "convT(K, u)")
    u = sympy.Function("u", real=True)(x)
    assert check_equal(rate_at(expand_convolutions(model), u), u + ((1 + x**2) * u).diff(x, 2) / 2)


def test_a_convolution_in_a_flux_is_expanded():
    model = Model(["u"], fluxes={"u": "u*grad(conv(K, u))"}, kernels={"K": "exp(-r/w)/(2*w)"})
    u = sympy.Function("u", real=True)(x)
    expected = -(u * (u + w**2 * u.diff(x, 2)).diff(x)).diff(x)
    assert check_equal(rate_at(expand_convolutions(model), u), expected)


def test_given_moments_replace_the_shape():
    expanded = expand_convolutions(spreading("1"), order=2, moments={"K": [2, "m2", "m4"]})
    expected = parse("2*u + m2/2*laplace(u) + m4/24*laplace(laplace(u))")
    assert sympy.expand(expanded.reactions["u"] - expected) == 0


@pytest.mark.parametrize("dimensions", [1, 2])
def test_second_order_compiles_and_refuses_to_step_where_it_is_ill_posed(dimensions):
    model = catalog.model("contact_epidemic", dimensions=dimensions)
    expanded = expand_convolutions(model, order=2, dimensions=dimensions, uniform=["n"])
    values = {"k": 1, "n": 1, "gamma": 0.25}
    profile = "0.2 + cos(x)/10" + ("*cos(y)" if dimensions == 2 else "")
    grid = pde.CartesianGrid([[0, np.pi]] * dimensions, 48)
    equation = expanded.compile(grid, parameters=values)
    state = equation.state(u=profile)

    exact = sympy.lambdify((x, y)[:dimensions], rate_at(expanded, profile, dimensions, **values))
    expected = exact(*np.moveaxis(grid.cell_coords, -1, 0))
    np.testing.assert_allclose(equation.rate(state.data)[0], expected, atol=3e-5)
    with pytest.raises((InputError, BlowUpError), match="ill-posed"):
        equation.solve(state, t_range=0.1, tracker=None)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (spreading("1/(1 + r**2)"), {}, "tail is too heavy"),
        (spreading("exp(-r)", "sqrt(conv(K, u) - 2*u)"), {}, "no power series"),
        (spreading("exp(-r)", "abs(conv(K, u) - 2*u)"), {}, "no power series"),
        (spreading("exp(-r)", "where(conv(K, u) > 2*u, u, 0)"), {}, "no power series"),
        (spreading("exp(-(zy - y)**2 - r)"), {}, "dimensions=2"),
        (VISITS, {"order": -1}, "whole number"),
        (VISITS, {"order": 10**9}, "whole number from 0 to 100"),
        (VISITS, {"dimensions": 3}, "1 or 2"),
        (VISITS, {"uniform": ["N"]}, "Did you mean 'n'"),
        (VISITS, {"moments": {"F": [1, 1]}}, "Did you mean 'f'"),
        (VISITS, {"order": 2, "moments": {"f": [1, "gamma"]}}, "3 moments"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(InputError, match=message):
        expand_convolutions(model, **options)
