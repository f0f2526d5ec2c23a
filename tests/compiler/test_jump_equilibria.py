"""Equilibria across a jump in a map, against the integral of the flux through a thin layer."""

import numpy as np
import pde
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from pdespread import Model

GRID = pde.CartesianGrid([[0, 1]], 8)
LEFT = GRID.axes_coords[0] < 0.5


def patches(left, right):
    return np.where(LEFT, left, right).astype(float)


def at_rest(flux, **maps):
    """The density on the right at which nothing crosses to the density 1 on the left."""
    values = {"a": 0.3, "m": patches(1, 10), **maps}
    eq = Model(["u"], fluxes={"u": flux}).compile(GRID, parameters=values)
    return brentq(lambda u: eq.evolution_rate(eq.state(u=patches(1, u))).data[0, 4], 1e-3, 1e3)


@pytest.mark.parametrize(
    ("flux", "constant"),
    [
        ("-grad(log(m*u))", lambda m, u: m * u),
        ("-grad(u)/u + grad(m)/m", lambda m, u: u / m),
        ("u*grad(m/u)", lambda m, u: u / m),
        ("u*grad(m - u)", lambda m, u: u - m),
        ("m*u*grad(m - u)", lambda m, u: u - m),
        ("u*grad(where(x < 0.5, 1, 10)) - grad(u**2)/2", lambda m, u: u - m),
        ("-a*grad(u) + u*grad(m - u)", lambda m, u: 0.3 * np.log(u) + u - m),
        ("-(1 + u)**2*grad(u) + u*grad(m)", lambda m, u: np.log(u) + 2 * u + u**2 / 2 - m),
    ],
)
def test_what_is_constant_at_rest_is_so_across_a_jump(flux, constant):
    assert constant(10, at_rest(flux)) == pytest.approx(constant(1, 1), abs=1e-9)


@pytest.mark.parametrize(
    ("flux", "slope"),
    [
        ("-(1 + m**2)*grad(u) + u*grad(m)", lambda m: 1 / (1 + m**2)),
        ("-(1 + max(t, 1)*m**2)*grad(u) + u*grad(m)", lambda m: 1 / (1 + m**2)),
        ("-exp(a*m)*grad(u) + u*grad(m)", lambda m: np.exp(-0.3 * m)),
        ("-grad(m*u) + a*m*u*grad(m)", lambda m: 0.3 - 1 / m),
    ],
)
def test_diffusion_and_drift_that_are_unlike_functions_of_one_map(flux, slope):
    assert at_rest(flux) == pytest.approx(np.exp(quad(slope, 1, 10)[0]), rel=3e-3)


@pytest.mark.parametrize("given", [patches(2, 5), "where(x < 0.5, 2, 5)"])
def test_two_maps_with_the_same_patches(given):
    exact = np.exp(-quad(lambda s: 9 / (2 + 3 * s), 0, 1)[0])
    assert at_rest("-D*grad(u) - u*grad(m)", D=given) == pytest.approx(exact, rel=1e-9)


def test_a_rough_array_that_was_computed_from_another():
    grid = pde.CartesianGrid([[0, 1], [0, 1]], [5, 4])
    m = 10 ** np.random.default_rng(0).uniform(-2, 1, grid.shape)
    mask = np.arange(20).reshape(grid.shape) != 6
    maps = {"m": m, "D": np.where(mask, 2 * m + 1, np.nan)}
    eq = Model(["u"], fluxes={"u": "-D*grad(u) - u*grad(m)"}).compile(grid, maps=maps, mask=mask)
    assert abs(eq.evolution_rate(eq.state(u=mask / np.sqrt(2 * m + 1))).data).max() < 1e-11


def test_maps_that_jump_at_different_places_keep_the_harmonic_mean():
    maps = {"D": patches(1, 3), "m": "x > 0.8"}
    eq = Model(["u"], fluxes={"u": "-D*grad(u) - u*grad(m)"}).compile(GRID, maps=maps)
    assert eq.evolution_rate(eq.state(u=patches(1, 0))).data[0, 4] == pytest.approx(1.5 * 64)


def test_smooth_maps_that_vary_along_one_axis_are_not_patches():
    grid = pde.CartesianGrid([[0, 4], [0, 4]], 4)
    maps = {"D": "x**2", "m": "sin(x)"}
    eq = Model(["u"], fluxes={"u": "-D*grad(u) + a*u*grad(m)"})
    eq = eq.compile(grid, parameters={"a": 0}, maps=maps)
    harmonic = 2 / (1 / 0.5**2 + 1 / 1.5**2)
    assert eq.evolution_rate(eq.state(u="x < 1")).data[0, 1] == pytest.approx(harmonic)


IDEAL_FREE = Model(["u"], fluxes={"u": "-a*grad(u) + u*grad(m - u)"})


@pytest.mark.parametrize("a", [0, 1])
def test_ideal_free_movement_is_of_second_order(a):
    errors = []
    for cells in (100, 200):
        grid = pde.CartesianGrid([[0, 2 * np.pi]], cells, periodic=True)
        x = grid.axes_coords[0]
        u, m = 2 + np.cos(x), 3 * np.sin(x)
        exact = -a * np.cos(x) + np.sin(x) * (3 * np.cos(x) + np.sin(x)) + u * (m - np.cos(x))
        eq = IDEAL_FREE.compile(grid, parameters={"a": a, "m": m})
        errors.append(abs(eq.evolution_rate(eq.state(u=u)).data[0] - exact).mean())
    assert errors[0] / errors[1] > 3.7


def test_a_run_ends_in_the_ideal_free_distribution():
    # With u = m − 2 where that is positive, the poorest patch is left empty.
    m = np.array([1.0, 1, 3, 3, 7, 7, 4, 4])
    eq = IDEAL_FREE.compile(GRID, parameters={"a": 0, "m": m})
    end = eq.solve(eq.state(u=[8, 8, 0, 0, 0, 0, 0, 0]), 1e5, tracker=None)
    assert end.data[0] == pytest.approx(np.maximum(m - 2, 0), abs=1e-5)
