"""Diffusion tensors, against exact and manufactured solutions."""

import numpy as np
import pde
import pytest
import scipy.integrate
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
import sympy

import pdespread as ps
from pdespread.analysis import reproduction_number, steady_state
from pdespread.compiler import find_stiffness
from pdespread.equation import system_of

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


@pytest.mark.parametrize(
    ("c", "normal"),
    [(0, (1, 0)), (0, (0, 1)), (0, (0.6, 0.8)), (0.2, (0.3, 0.954)), (0.2, (0.3, -0.954))],
)
def test_a_plane_front_has_the_speed_of_its_normal(c, normal):
    # Fisher's slowest wave, U'' + 2U' + U(1 - U) = 0, needs no time to gather speed.
    wave = scipy.integrate.solve_ivp(
        lambda _, u: [u[1], -2 * u[1] - u[0] * (1 - u[0])], (-30, 70), [1 - 4e-6, -1.7e-6],
        dense_output=True, rtol=1e-9, atol=1e-40,
    ).sol  # fmt: skip
    grid = pde.CartesianGrid([[-15, 15], [-4.8, 4.8]], [121, 121])
    model = ps.Model(
        ["u"], transitions={"-> u": "u*(1 - u)"}, fluxes={"u": TENSOR if c else DIAGONAL}
    )
    eq = model.compile(grid, parameters={"a": 1, "b": 0.1} | ({"c": c} if c else {}))
    width = np.sqrt(normal @ np.array([[1, c], [c, 0.1]]) @ normal)
    start = wave(np.clip(grid.cell_coords @ normal / width + 3, -30, 70).ravel())[0]
    middle = eq.solve(start.reshape(grid.shape), 3, tracker=None, rtol=1e-5).data[0, 60, 60]
    moved = 3 - scipy.optimize.brentq(lambda z: wave(z)[0] - middle, -30, 30)
    assert moved * width / 3 == pytest.approx(2 * width, rel=0.005)


def test_diffusion_along_the_gradient_of_a_map_is_of_second_order():
    # The flux is -s*grad(P), where s vanishes on the walls but the slopes of u do not.
    potential, errors = X + Y**2 / 2 + Y, []
    exact = sympy.sin(2 * (X - sympy.log(1 + Y))) + (X * (1 - X) * Y * (1 - Y) * 10) ** 2 + 2
    s = exact.diff(X) * potential.diff(X) + exact.diff(Y) * potential.diff(Y)
    for n in (32, 64, 128):
        grid = pde.CartesianGrid([[0, 1], [0, 1]], n)
        eq = equation("-(grad(u)*grad(P))*grad(P)", n, {"P": on(grid, potential)})
        errors.append(steady_error(eq, exact, [-s * potential.diff(X), -s * potential.diff(Y)]))
    assert order(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("periodic", [[False, False], [True, False], [False, True]])
def test_the_kernel_lets_nothing_through_a_wall(periodic):
    eq = equation(TENSOR, [7, 16], {"a": 1, "b": 0.1, "c": 0.2}, periodic=periodic)
    state = eq.state(u=np.random.default_rng(0).random((7, 16)))
    np.testing.assert_allclose(eq.rate(state), eq.evolution_rate(state).data, atol=1e-11)
    assert abs(eq.rate(state).sum()) < 1e-11


def test_a_diagonal_tensor_is_the_fitted_flux_along_each_axis():
    values = {"a": "1 + 9*(x > 0.5)", "b": 0, "v": 30, "w": -2}
    eq = equation(DIAGONAL + WIND, [8, 5], values)
    state = np.random.default_rng(0).random((8, 5))
    along_x = equation("-a*grad(u)" + WIND, [8, 5], values | {"w": 0})
    along_y = equation("-a*grad(u)" + WIND, [8, 5], values | {"a": 0, "v": 0})
    rows = np.transpose([
        along_x.evolution_rate(along_x.state(u=np.tile(column[:, None], 5))).data[0, :, 0]
        for column in state.T
    ])  # fmt: skip
    expected = rows + along_y.evolution_rate(along_y.state(u=state)).data[0]
    np.testing.assert_allclose(eq.evolution_rate(eq.state(u=state)).data[0], expected)
    assert "faces" not in equation(DIAGONAL, 4, {"a": 1, "b": 2}).source


@pytest.mark.parametrize("periodic", [False, True])
def test_a_tensor_that_follows_time_and_state_has_its_kernel_jacobian_and_bound(periodic):
    values = {"a": "(1 + u)*(1 + x)", "b": "2 + t", "c": "sin(9*x*y + t)*u"}
    eq = equation(TENSOR, [7, 16], values, periodic=periodic, mask="(x - 0.5)**2 + y**2 > 0.1")
    random = np.random.default_rng(0)
    state, change = (eq.state(u=random.random((7, 16))) for _ in range(2))
    rate = eq.rate(state, 0.3)
    np.testing.assert_allclose(rate, eq.evolution_rate(state, 0.3).data, atol=1e-10)
    assert abs(rate.sum()) < 1e-10
    ahead, back = (eq.rate(state.data + step * change.data, 0.3) for step in (1e-6, -1e-6))
    jacobian = eq.jacobian(state, 0.3)
    np.testing.assert_allclose(
        jacobian @ change.data.ravel(), (ahead - back).ravel() / 2e-6, atol=1e-5
    )
    radius = np.abs(np.linalg.eigvals(jacobian.toarray())).max()
    assert radius <= find_stiffness(system_of(eq), state.data, 0.3).radius <= 2 * radius


@pytest.mark.parametrize("scheme", ["fitted", "limited"])
def test_a_dominant_diagonal_keeps_densities_positive_in_any_wind(scheme):
    values = {"a": 1, "b": 1, "c": "where(x < 0.5, 0.95, -1)", "v": 40, "w": "-9*y"}
    eq = equation(TENSOR + WIND, 12, values, mask="(x - 0.5)**2 + y**2 > 0.1", scheme=scheme)
    random = np.random.default_rng(0)
    for _ in range(20):
        state = eq.state(u=random.random((12, 12)) * (random.random((12, 12)) < 0.4))
        assert eq.evolution_rate(state).data[state.data == 0].min() > -1e-12


def test_a_semi_definite_tensor_never_amplifies_however_rough():
    random = np.random.default_rng(0)
    angle, size = random.uniform(0, np.pi, (9, 9)), 10 ** random.uniform(-3, 0, (9, 9))
    along = np.sqrt(size) * np.array([np.cos(angle), np.sin(angle)])
    values = {"a": along[0] ** 2, "b": along[1] ** 2, "c": along[0] * along[1]}
    eq = equation(TENSOR, 9, values, mask=random.random((9, 9)) > 0.2)
    matrix = eq.jacobian(np.ones((9, 9))).toarray()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix).max() < 1e-12


@pytest.mark.parametrize("options", [{}, {"solver": "rkc"}, {"solver": "euler", "dt": 2e-4}])
def test_an_undershoot_is_reported_once_and_neither_stalls_nor_is_clipped(options):
    model = ps.Model(["u", "R"], transitions={"u -> R": "u"}, fluxes={"u": TENSOR})
    eq = model.compile(pde.UnitGrid([16, 16]), parameters={"a": 1000, "b": 100, "c": 300})
    start = eq.state(u="abs(x - 8) + abs(y - 8) < 1.1")
    with pytest.warns(ps.PdespreadWarning, match="off-diagonal entries .* take u below") as caught:
        end = eq.solve(start, 0.004, tracker=None, **options)
    assert len(caught) == 1
    assert end.data[0].min() < -1e-3
    assert end.data.sum() == pytest.approx(4, rel=1e-13)
    assert eq.solve(end, 0.004, tracker=None, **options).data.sum() == pytest.approx(4, rel=1e-13)


@pytest.mark.parametrize(
    ("values", "place"),
    [
        ({"a": 1, "b": 0.0001, "c": 0.011}, ""),
        ({"a": -1, "b": -1, "c": 0}, ""),
        ({"a": 1, "b": "0.5 - y", "c": 0}, "at x = 0.125, y = 0.625"),
        ({"a": 1, "b": 1, "c": "2*x"}, "at x = 0.625, y = 0.125"),
    ],
)
def test_a_tensor_that_is_not_positive_is_refused(values, place):
    with pytest.raises(ps.InputError, match=f"tensor of u is not positive semi-definite.*{place}"):
        equation(TENSOR, 4, values)


def test_a_run_stops_when_its_tensor_ceases_to_be_positive():
    eq = equation(TENSOR, 4, {"a": 1, "b": 1, "c": "t*u"})
    with pytest.raises(ps.BlowUpError, match="not positive semi-definite") as stop:
        eq.solve(eq.state(u=2), 1, tracker=None)
    assert stop.value.time == pytest.approx(0.5, rel=1e-3)


def test_r0_and_the_steady_state_follow_the_tensor():
    # In a narrow channel, u hardly varies across it, and diffuses along it at a - c²/b.
    found = []
    for flux, values in (
        (TENSOR, {"a": 0.1, "b": 0.01, "c": 0.025}),
        ("-a*grad(u)", {"a": 0.0375}),
    ):
        rates = {"-> u": "(2 + cos(pi*x))*u*(1 - u)", "u ->": "u"}
        model = ps.Model(["u"], transitions=rates, fluxes={"u": flux}, infected=["u"])
        eq = model.compile(pde.CartesianGrid([[0, 1], [0, 1e-3]], [60, 4]), parameters=values)
        steady = steady_state(eq, {"u": 0.5})
        found.append(
            [reproduction_number(eq).value, steady.means["u"], steady.stability().growth_rate]
        )
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_the_form_of_a_flux_shows_its_tensor():
    form = ps.Model(["u"], fluxes={"u": TENSOR + " - d*grad(u) + u*grad(P)"}).flux_form("u")
    assert str(form.diffusion) == "Matrix([[a + d, c], [c, b + d]])"
    assert str(form.drift) == "((1, P),)"
    assert ps.Model(["u"], fluxes={"u": form.flux}).flux_form("u") == form
