"""A drift whose speed follows its density, against the exact solutions of conservation laws."""

import numpy as np
import pde
import pytest
from scipy.integrate import solve_ivp

import pdespread as ps
from pdespread.compiler import numpy_rate
from pdespread.equation import system_of

SCHEMES = ["fitted", "limited"]
# With a = 0 and b = 1/2 this is Burgers' equation, and with a = 1 and b = −1 it is traffic.
LAW = "d*u_xx - diff(a*u + b*u**2 + c*u**3, x)"
OPEN = {"u": {"*": {"derivative": 0}}}


def law(cells, scheme, *, side=LAW, periodic=False, **values):
    grid = pde.CartesianGrid([[0, 1]], cells, periodic=periodic)
    model = ps.Model(equations={"u": side}, boundaries=None if periodic else OPEN)
    values = {"a": 0, "b": 0, "c": 0, "d": 0} | values
    return model.compile(grid, parameters=values, scheme=scheme), grid.axes_coords[0]


def course(equation, start, until):
    system = system_of(equation)
    return solve_ivp(
        lambda t, u: numpy_rate(system, u[None], t)[0], (0, until), start, rtol=1e-6, atol=1e-8
    ).y


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("values", "left", "right", "speed"),
    [
        ({"b": 0.5}, 1.0, 0.0, 0.5),
        ({"b": -0.5}, 0.2, 1.0, -0.6),
        ({"c": 1}, 1.0, 0.0, 1.0),
        ({"a": 1, "b": -1}, 0.4, 1.0, -0.4),
    ],
    ids=["Burgers", "leftwards", "cubic", "traffic jam"],
)
def test_a_shock_keeps_its_bounds_and_its_speed(values, left, right, speed, scheme):
    equation, x = law(50, scheme, **values)
    u = course(equation, np.where(x < 0.5, left, right), 0.2)
    assert min(left, right) - 1e-5 < u.min() and u.max() < max(left, right) + 1e-5
    exact = np.where(x < 0.5 + 0.2 * speed, left, right)
    assert np.abs(u[:, -1] - exact).mean() < 1 / 50


def test_a_shock_keeps_its_bounds_beside_a_pressure():
    side = "laplace(m*u) - u*u_x"
    equation, x = law(50, "fitted", side=side, m="1e-6*(1 + x)")
    assert course(equation, 1.0 * (x < 0.5), 0.2).max() < 1 + 1e-4


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_jam_dissolves_into_a_fan(scheme):
    equation, x = law(50, scheme, a=1, b=-1)
    u = course(equation, 1.0 * (x < 0.5), 0.3)[:, -1]
    assert np.abs(u - np.clip(0.5 - (x - 0.5) / 0.6, 0, 1)).mean() < 0.03


def test_the_limited_scheme_keeps_its_order_before_the_wave_breaks():
    errors = []
    for cells in (50, 100):
        equation, x = law(cells, "limited", periodic=True, b=0.5)
        exact = start = 1 + np.sin(2 * np.pi * x) / 4
        for _ in range(40):  # along the characteristics
            exact = 1 + np.sin(2 * np.pi * (x - 0.2 * exact)) / 4
        errors.append(np.abs(course(equation, start, 0.2)[:, -1] - exact).mean())
    assert np.log2(errors[0] / errors[1]) > 1.7


@pytest.mark.parametrize("unevenness", [0, 1e-15, 1])
def test_where_diffusion_resolves_the_drift_the_flux_is_the_plain_fitted_one(unevenness):
    equation, _ = law(20, "fitted", periodic=True, b=0.5, d=0.1)

    def plain(u):
        w = (u + np.roll(u, -1)) / 4
        flux = w * u + w / np.expm1(w / 20 / 0.1) * (u - np.roll(u, -1))
        return 20 * (np.roll(flux, 1) - flux)

    u = 1 + unevenness * np.random.default_rng(0).random(20)
    found = numpy_rate(system_of(equation), u[None], 0.0)[0]
    np.testing.assert_allclose(found, plain(u), atol=1e-11)
    slopes = np.transpose([plain(u + 1e-20j * step).imag * 1e20 for step in np.eye(20)])
    np.testing.assert_allclose(equation.jacobian(u[None]).toarray(), slopes, atol=1e-8)
