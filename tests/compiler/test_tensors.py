"""Diffusion tensors, against exact and manufactured solutions."""

import numpy as np
import pde
import pytest
import scipy.sparse
import scipy.sparse.linalg
import sympy

import pdespread as ps

UX, UY = "(grad(u)*grad(x))", "(grad(u)*grad(y))"
DIAGONAL = f"-a*{UX}*grad(x) - b*{UY}*grad(y)"
TENSOR = f"-(a*{UX} + c*{UY})*grad(x) - (c*{UX} + b*{UY})*grad(y)"
WIND = " + u*v*grad(x) + u*w*grad(y)"
X, Y = sympy.symbols("x y", real=True)


def equation(flux, cells, values, *, bounds=((0, 1), (0, 1)), periodic=False, **options):
    grid = pde.CartesianGrid(bounds, cells, periodic=periodic)
    return ps.Model(["u"], fluxes={"u": flux}).compile(grid, parameters=values, **options)


def on(grid, expression):
    points = np.moveaxis(grid.cell_coords, -1, 0)
    return sympy.lambdify((X, Y), expression)(*points) + np.zeros(grid.shape)


def steady_error(eq, exact, flux):
    """Solve u + div(Q(u)) = f, where f makes `exact` the solution."""
    source = on(eq.grid, exact + flux[0].diff(X) + flux[1].diff(Y))
    matrix = scipy.sparse.eye_array(source.size) - eq.jacobian(source)
    found = scipy.sparse.linalg.spsolve(matrix.tocsc(), source.ravel()).reshape(source.shape)
    errors = (found - on(eq.grid, exact))[... if eq.mask is None else eq.mask]
    return np.sqrt(np.mean(errors**2))


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


@pytest.mark.parametrize("skew", [0, -0.2])
@pytest.mark.parametrize("shape", ["box", "L"])
def test_a_full_varying_tensor_with_walls_is_of_second_order(shape, skew):
    # The wind makes the total flux vanish on every wall, where neither slope of u does.
    exact = sympy.exp(X / 2 + sympy.sin(2 * Y + X))
    a, b, c = 1 + X * Y, 0.6 + X**2, 0.7 * sympy.cos(2 * X + Y)
    flux = [sympy.sin(2 * sympy.pi * X) * (1 + Y), sympy.sin(2 * sympy.pi * Y) * X]
    v = (flux[0] + a * exact.diff(X) + (c + skew) * exact.diff(Y)) / exact
    w = (flux[1] + c * exact.diff(X) + b * exact.diff(Y)) / exact
    text = f"{TENSOR}{WIND} - s*{UY}*grad(x)"
    errors = []
    for n in (32, 64, 128):
        grid = pde.CartesianGrid([[0, 1], [0, 1]], [n, 3 * n // 2])
        values = {k: on(grid, e) for k, e in zip("abcvw", (a, b, c, v, w), strict=True)}
        mask = "x < 0.5 or y < 0.5" if shape == "L" else None
        errors.append(
            steady_error(equation(text, grid.shape, values | {"s": skew}, mask=mask), exact, flux)
        )
    assert order(errors) == pytest.approx(2, abs=0.1)


def test_the_covariance_grows_by_twice_the_tensor():
    for flux, c in ((DIAGONAL, 0), (TENSOR, 0.1), (TENSOR, -0.1)):
        values = {"a": 1, "b": 0.1} | ({"c": c} if c else {})
        eq = equation(flux, [48, 24], values, bounds=[[-12, 12], [-6, 6]])
        start = eq.state(u="x**2 + y**2 < 1")
        points = eq.grid.cell_coords.reshape(-1, 2).T
        before, after = (
            np.cov(points, aweights=np.maximum(each.data.ravel(), 0), bias=True)
            for each in (start, eq.solve(start, 2, tracker=None))
        )
        np.testing.assert_allclose(after - before, [[4, 4 * c], [4 * c, 0.4]], 1e-5, 1e-9)
