"""The diffusion matrix, and the states in which it is ill-posed. Nothing here is compiled."""

import numpy as np
import pde
import pytest

from pdespread import InputError, Model, catalog
from pdespread.compiler import needs_watching, violation
from pdespread.equation import system_of

LINE = pde.CartesianGrid([[0, 1]], 10)
SQUARE = pde.CartesianGrid([[0, 1], [0, 1]], 10)


def complaint(eq, t=0.0, **densities):
    return violation(system_of(eq), eq.state(**densities).data, t, {})


def two_factor(grid=LINE, mask=None, **values):
    parameters = catalog.parameters("sis_two_factor") | values
    return catalog.model("sis_two_factor").compile(grid, parameters=parameters, mask=mask)


def test_cross_taxis_is_ill_posed_where_its_determinant_is_negative():
    eq = two_factor(b1=-0.02, b2=-0.015)  # So where S*I > 1/3.
    assert complaint(eq, S=1, I=0.333) is None
    assert "ill-posed at x = 0.35, where b1*b2*S*I > d1*d2." in complaint(eq, S=1, I="x")
    assert complaint(two_factor(b1=-0.02, b2=-0.015, mask="x < 0.3"), S=1, I="x") is None


def test_complex_eigenvalues_are_fine():
    assert complaint(two_factor(b1=2, b2=-3), S=10, I=10) is None
    assert complaint(two_factor(b1=2, b2=-3, d1=0, d2=0), S=10, I=10) is None


def test_a_matrix_that_is_triangular_by_its_values_is_not_watched_until_they_change():
    eq = two_factor(b1=-0.06, b2=0)
    assert not needs_watching(system_of(eq))
    eq.update({"b2": -0.01})
    assert needs_watching(system_of(eq))
    eq.update({"b2": "0*x"})
    assert not needs_watching(system_of(eq))
    eq.update({"b2": "where(t > 1, -1, 0)"})
    assert complaint(eq, S=1, I=1) is None
    assert "ill-posed" in complaint(eq, t=2, S=1, I=1)


@pytest.mark.parametrize(
    "spelling",
    [
        {"fluxes": {"u": "-grad(u) - b*grad(v)", "v": "-grad(v + u**2/2)"}},
        {"transitions": {"-> u": "laplace(u + b*v)", "-> v": "laplace(v) + laplace(u**2)/2"}},
        {"fluxes": {"u": "-grad(u + b*max(v, 0))"}, "transitions": {"v ->": "-laplace(v + u*u/2)"}},
    ],
)
@pytest.mark.parametrize("grid", [LINE, SQUARE])
def test_the_spelling_does_not_matter(spelling, grid):
    eq = Model(["u", "v"], **spelling).compile(grid, parameters={"b": 2})
    assert complaint(eq, u=0.499, v=1) is None
    assert "ill-posed" in complaint(eq, u=0.501, v=1)


def linear_model(size):
    names = [f"u{i}" for i in range(size)]
    fluxes = {
        name: " ".join(f"- a{i}_{j}*grad(u{j})" for j in range(size))
        for i, name in enumerate(names)
    }
    return Model(names, fluxes=fluxes)


def entries(matrix):
    return {f"a{i}_{j}": value for (i, j), value in np.ndenumerate(matrix)}


@pytest.mark.parametrize("size", [2, 3, 5])
def test_matrices_with_known_eigenvalues_in_any_units(size):
    rng = np.random.default_rng(size)
    eq = linear_model(size).compile(pde.UnitGrid([2]), parameters=entries(np.eye(size)))
    for trial in range(60):
        spectrum = np.diag(rng.uniform(0.1, 1, size) * (rng.random(size) < 0.7))
        least = (0.0, 1e-3, -1e-3)[trial % 3]
        spectrum[0, 0], spectrum[-1, -1] = least, 1.0
        if trial % 2:
            spectrum[:2, :2] = [[least, 1], [-1, least]]
        basis = rng.normal(size=(size, size)) + 3 * np.eye(size)
        units = 10.0 ** rng.uniform(-9, 9, size)
        matrix = basis @ spectrum @ np.linalg.inv(basis) * units[:, None] / units
        eq.update(entries(matrix * 10.0 ** rng.uniform(-12, 12)))
        assert (complaint(eq, u0=1) is not None) == (least < 0)


def test_a_slow_compartment_is_not_lost_beside_a_fast_one():
    eq = two_factor(d1=1e6, d2=1e-9, b1=1, b2=1e-3)
    assert complaint(eq, S=1, I=0.99) is None
    assert "ill-posed" in complaint(eq, S=1, I=1.01)


def test_a_cycle_of_three_is_one_block():
    fluxes = {a: f"-grad({a}) - k*grad({b})" for a, b in ("uv", "vw", "wu")}
    eq = Model(["u", "v", "w", "z"], fluxes=fluxes).compile(LINE, parameters={"k": 1.99})
    assert complaint(eq, u=1) is None  # The eigenvalues are 1 + k·ω with ω³ = 1.
    eq.update({"k": 2.01})
    assert "where 1 + k**3 > 9. The diffusion matrix of u, v and w" in complaint(eq, u=1)


@pytest.mark.parametrize("names", ["SI", "SIR", "SEIRD"])
def test_crowding_has_zero_eigenvalues_and_is_fine(names):
    fluxes = {name: f"-0.3*{name}*grad({' + '.join(names)})" for name in names}
    eq = Model(list(names), fluxes=fluxes).compile(pde.UnitGrid([2000]))
    rng = np.random.default_rng(0)
    data = 10.0 ** rng.uniform(-30, 6, (len(names), 2000)) * (rng.random((len(names), 2000)) < 0.8)
    data[0, ::7] = -1e-14
    assert violation(system_of(eq), data, 0.0, {}) is None


def test_the_solvers_own_error_raises_no_alarm():
    fluxes = {"u": "-(1 - u)*grad(v)", "v": "-grad(v) + grad(u)"}
    eq = Model(["u", "v"], fluxes=fluxes).compile(LINE)
    assert complaint(eq, u=1 + 1e-8, v=1) is None
    assert "ill-posed" in complaint(eq, u=1 + 1e-4, v=1)


@pytest.mark.parametrize(("grid", "ramp"), [(LINE, "x"), (SQUARE, "(x + y)/sqrt(2)")])
def test_a_diffusivity_that_falls_with_the_gradient(grid, ramp):
    # The flux of Perona and Malik, p/(1 + p²), falls once the slope p is above 1.
    eq = Model(["u"], fluxes={"u": "-grad(u)/(1 + grad(u)**2)"}).compile(grid)
    assert complaint(eq, u=f"0.99*{ramp}") is None
    assert "ill-posed" in complaint(eq, u=f"1.01*{ramp}")


def test_a_gradient_that_only_the_matrix_needs():
    # The flux is −(1 + v')·u', so the matrix is [[1 + v', u'], [1, 1]].
    fluxes = {"u": "-(1 + grad(v)*grad(x))*grad(u)", "v": "-grad(u + v)"}
    eq = Model(["u", "v"], fluxes=fluxes).compile(LINE)
    assert complaint(eq, u="0.99*x", v=1) is None
    assert "ill-posed" in complaint(eq, u="1.01*x", v=1)


def test_a_convolution_is_no_diffusion():
    fluxes = {"u": "-grad(u) + 9*u*grad(conv(K, v))", "v": "-grad(v) + 9*v*grad(u)"}
    eq = Model(["u", "v"], fluxes=fluxes, kernels={"K": "exp(-r)"}).compile(LINE)
    assert not needs_watching(system_of(eq))


def test_a_negative_diffusivity_is_refused_unless_its_block_makes_up_for_it():
    with pytest.raises(InputError, match=r"S, d1, is negative: -0\.01\..*ill-posed"):
        two_factor(d1=-0.01)
    with pytest.raises(InputError, match="fitted scheme cannot"):
        two_factor(d1=-0.001, b1=1, b2=-1)
    eq = linear_model(2).compile(LINE, parameters=entries([[-1, 2], [-2, 3]]))
    assert complaint(eq, u0=1) is None
    eq.update({"a1_1": 0.5})
    assert "where a0_0 + a1_1 < 0" in complaint(eq, u0=1)


@pytest.mark.parametrize(
    "values",
    [
        {"d1": -1, "b1": -0.02, "b2": -0.015},
        {"d1": -1, "b1": 1, "b2": -1},  # Only the trace d1 + d2 is always negative.
        {"d1": -0.001, "b1": 1, "b2": 1},  # Only the determinant d1*d2 - b1*b2*S*I is.
        {"d1": "where(x > 0.5, -1, 1)", "b1": 1, "b2": -1},
    ],
)
def test_a_negative_diffusivity_that_its_block_cannot_make_up_for_is_ill_posed(values):
    with pytest.raises(InputError, match=r"S, d1, is negative(: -| at x = 0\.55).*ill-posed"):
        two_factor(**values)


def test_a_diffusivity_with_a_direction_is_shown_with_a_unit_vector():
    model = Model(equations={"u": "a*u_xx + c*u_yy"})
    shown = r"along some unit vector n, a\*n_x\*\*2 \+ c\*n_y\*\*2, is negative"
    with pytest.raises(InputError, match=shown):
        model.compile(pde.CartesianGrid([[0, 1]] * 2, 4), maps={"a": "1 + x", "c": "x - 0.5"})
