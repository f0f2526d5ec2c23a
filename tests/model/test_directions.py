"""Products of gradients keep the pairs that they were written with, or are refused."""

import numpy as np
import pde
import pytest

from pdespread import InputError, Model
from pdespread.model import as_scalar, grad, graddot, parse, split_vector, symbol
from pdespread.model.vectors import multiply

PLANE = pde.CartesianGrid([[0, 1], [0, 1]], 6)
LINE = pde.CartesianGrid([[0, 1]], 9)
u, c, x = map(symbol, "ucx")


def rate(grid, start, values=None, **parts):
    eq = Model(["u"], **parts).compile(grid, parameters=values)
    return eq.evolution_rate(eq.state(u=start)).data[0]


@pytest.mark.parametrize(
    ("flux", "expected"),
    [
        ("-(grad(u)*grad(x))*grad(x) - 0.1*(grad(u)*grad(y))*grad(y)", 2.6),
        ("-grad(x)*(grad(x)*grad(u))", 2),
        ("-grad(u)*grad(x)*grad(x)", 2),
        ("-(grad(u)*grad(P))*grad(P)", 34),
        ("-(grad(u)*grad(x + y))*(grad(x) + grad(y))", 18),
        ("-(grad(u)*grad(y)/2)*grad(x) - grad(u)", 10.5),
        ("-(grad(u)*grad(P))*grad(P)/grad(P)**2", 6.8),
        ("-u_x*grad(x)", 2),
        ("-where(x < 2, u_x, 0)*grad(x)", 2),
    ],
)
def test_diffusion_with_a_direction_keeps_it(flux, expected):
    values = {"P": "2*x + y", "u_x": "grad(u)*grad(x)"}
    found = rate(PLANE, "x**2 + 5*x*y + 3*y**2", values, fluxes={"u": flux})
    np.testing.assert_allclose(found[1:-1, 1:-1], expected)


def test_a_diffusivity_may_hold_the_slope_that_it_multiplies():
    found = rate(PLANE, "x**2", fluxes={"u": "-(grad(u)*grad(x))**2*grad(x)"})
    np.testing.assert_allclose(found[2:-2, 0], 8 * PLANE.axes_coords[0][2:-2])
    with pytest.raises(InputError, match="does not show a diffusivity"):
        rate(PLANE, "x", fluxes={"u": "-tanh(grad(u)*grad(x))*grad(x)"})


def test_three_vectors_from_sympy_do_not_show_their_pair():
    with pytest.raises(InputError, match="which two of them"):
        rate(PLANE, "x*y", fluxes={"u": -(grad(u) * grad(x)) * grad(x)})


@pytest.mark.parametrize(
    "flux",
    [
        "-(grad(u)*grad(x))*grad(x)",
        "-grad(u)*grad(x)",
        "-u_x",
        "-u_x*grad(x)",
        "-grad(2*x)*grad(u)*grad(x)/2",
    ],
)
def test_on_a_line_every_direction_is_the_same(flux):
    zigzag = np.arange(9) % 2
    expected = np.diff(np.pad(zigzag, 1, "edge"), 2) * 81
    found = rate(LINE, zigzag, {"u_x": "grad(u)*grad(x)"}, fluxes={"u": flux})
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(grad(u)*grad(x))**2", 4),
        ("u_x**2", 4),
        ("u_x*u_y", 6),
        ("(grad(u)*grad(x))*(grad(u)*grad(y))", 6),
        ("(grad(u)*grad(x))/(grad(u)*grad(y))", 2 / 3),
        ("(grad(u)**2*grad(u))*grad(x)", 26),
        ("grad(x)**2*grad(u)*grad(y)", 3),
        ("u_x/u_y", 2 / 3),
        ("abs(grad(u)*grad(x))", 2),
        ("hypot(grad(u)*grad(x), grad(u)*grad(y))**2", 13),
        ("grad(u)**2", 13),
        ("1/grad(u)**2", 1 / 13),
        ("grad(u)*grad(x - 2*y)", -4),
    ],
)
def test_scalar_products_in_a_rate(text, expected):
    values = {"u_x": "grad(u)*grad(x)", "u_y": "grad(u)*grad(y)"}
    found = rate(PLANE, "2*x + 3*y", values, transitions={"-> u": text})
    np.testing.assert_allclose(found[1:-1, 1:-1], expected)


def test_factors_are_multiplied_as_they_were_grouped():
    along = multiply(parse("grad(u)*grad(c)"), grad(c), parse("1/grad(c)**2"))
    assert split_vector(along) == (0, {c: graddot(c, u) / graddot(c, c)})
    assert split_vector(multiply(grad(c) ** 2, grad(u))) == (0, {u: graddot(c, c)})
    assert as_scalar(multiply(grad(u), grad(c))) == graddot(c, u)


def test_a_scalar_product_prints_as_it_can_be_read():
    written = parse("(grad(u)*grad(x))**2")
    assert parse(str(written)) == written


def test_a_divergence_in_a_rate_couples_neighbouring_cells():
    zigzag, d = np.arange(9) % 2 + 1, 1 + LINE.axes_coords[0]
    flow = np.pad((d[1:] + d[:-1]) / 2 * np.diff(zigzag), 1) * 81
    for text in ("grad(d*grad(u))", "d*laplace(u) + grad(d)*grad(u)", "grad((1 + x)*grad(u))"):
        found = rate(LINE, zigzag, {"d": d}, transitions={"-> u": text})
        np.testing.assert_allclose(found, np.diff(flow))


def test_the_slope_of_a_formula_has_no_wall_and_no_seam():
    ring = pde.CartesianGrid([[0, 2 * np.pi]], 8, periodic=True)
    for grid in (LINE, ring):
        found = rate(grid, 1, transitions={"-> u": "u*grad(2*x + sin(x))"})
        np.testing.assert_allclose(found, 2 + np.cos(grid.axes_coords[0]))


def test_advection_in_a_rate_has_no_slope_at_the_walls():
    """The eigenvalue of 0.1·u'' − 0.2·u' with u' = 0 at both ends is −0.1·π² − 0.1."""
    model = Model(["u"], transitions={"-> u": "0.1*laplace(u) - 0.2*grad(u)"})
    eq = model.compile(pde.CartesianGrid([[0, 1]], 100))
    values = np.sort(np.linalg.eigvals(eq.jacobian(eq.state(u=1)).toarray()).real)
    np.testing.assert_allclose(values[-2:], [-0.1 * np.pi**2 - 0.1, 0], atol=2e-4)
