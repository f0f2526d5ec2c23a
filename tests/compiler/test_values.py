"""Parameters, maps and states: what they may be, and the message when they are wrong."""

import pickle

import numpy as np
import pde
import pytest

from pdespread import InputError, Model, catalog


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"d1": -0.1}, "diffusivity of S, d1, is negative"),
        ({"d2": "1 - x"}, r"diffusivity of I, d2, is negative at x = 1\.1"),
        ({"beta": -1}, "'S -> I', the factor beta is negative"),
        ({"gamma": "1 - x"}, r"the factor gamma is negative at x = 1\.1"),
        ({"π": 0.1}, "expressions reserve it"),
        ({"P": "log(x - 1)"}, r"'P' is not finite at x = 0\.1"),
        ({"beta": float("nan")}, "'beta' is not finite"),
        ({"beta": "2*gama"}, "'gama', which has no value. Did you mean 'gamma'"),
        ({"beta": "gamma", "gamma": "beta"}, "beta -> gamma -> beta"),
        ({"P": "y"}, "grid has only x"),
        ({"P": np.ones(3)}, r"shape \(3,\)"),
        ({"P": [1j] * 10}, "real numbers"),
        ({"S": 1}, "already names a compartment"),
    ],
)
def test_bad_values_are_named_and_change_nothing(compile_catalog, changes, cause):
    with pytest.raises(InputError, match=cause):
        compile_catalog("sis_two_factor", 10, **changes)
    eq = compile_catalog("sis_two_factor", 10)
    state = eq.state(S="x", I=0.1)
    before = eq.rate(state)
    with pytest.raises(InputError, match=cause):
        eq.update(changes)
    np.testing.assert_array_equal(eq.rate(state), before)


def test_a_misspelt_update_is_refused(compile_catalog):
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        compile_catalog("sis_two_factor", 10).update({"beat": 1})


def test_a_coefficient_that_does_not_exist_is_named():
    model = Model(["S"], transitions={"S ->": "S/tau"}, fluxes={"S": "-rho*grad(S/rho)"})
    grid = pde.UnitGrid([4])
    with pytest.raises(InputError, match="Check 'tau'"):
        model.compile(grid, parameters={"tau": 0, "rho": "x"})
    with pytest.raises(InputError, match=r"near x = 2\.5.*'rho'"):
        model.compile(grid, parameters={"tau": 1, "rho": "x < 3"})
    eq = model.compile(grid, parameters={"tau": 1, "rho": [1, 2, 3, np.nan]}, mask="x < 3")
    np.testing.assert_allclose(eq.rate(eq.state(S="rho"))[0], [-1, -2, -3, 0], atol=1e-14)


@pytest.mark.parametrize(
    ("densities", "cause"),
    [
        ({"S": "x - 1"}, "density of S is negative"),
        ({"I": "1/(x - 0.1)"}, "density of I is not finite"),
        ({"s": 1}, "Did you mean 'S'"),
    ],
)
def test_bad_states_are_named(compile_catalog, densities, cause):
    with pytest.raises(InputError, match=cause):
        compile_catalog("sis_two_factor", 10).state(**densities)


def test_states_from_elsewhere_are_checked(compile_catalog):
    eq = compile_catalog("sis_two_factor", 10)
    S, I = eq.state(S=1, I=1)
    for fields, cause in (([I, S], "order S, I"), ([S], "shape"), ([S, -I], "I is negative")):
        with pytest.raises(InputError, match=cause):
            eq.solve(pde.FieldCollection([each.copy() for each in fields]), 1, tracker=None)


def test_grids_past_the_limits_are_refused(monkeypatch):
    model = catalog.model("fisher_kpp")
    with pytest.raises(InputError, match="limit is 50,000,000"):
        model.compile(pde.UnitGrid([10_000, 10_000]))
    with pytest.raises(InputError, match="one or two dimensions"):
        model.compile(pde.UnitGrid([3, 3, 3]))
    monkeypatch.setattr("pdespread.limits.available_memory", lambda: 2**28)
    with pytest.raises(InputError, match="GiB of memory"):
        model.compile(pde.UnitGrid([5000, 5000]))


def test_a_flux_needs_a_direction_in_2d():
    model = Model(["u"], fluxes={"u": "2*u"})
    with pytest.raises(InputError, match="no direction"):
        model.compile(pde.UnitGrid([3, 3]))
    eq = model.compile(pde.UnitGrid([3], periodic=True))
    np.testing.assert_allclose(eq.rate([[1.0, 0, 4]]), [[6, 2, -8]])


def test_a_laplacian_is_not_taken_for_a_flux():
    with pytest.raises(InputError, match=r"diffusion is written -d\*grad\(u\)"):
        Model(["u"], fluxes={"u": "0.1*laplace(u)"}).compile(pde.UnitGrid([3]))


def test_parameters_may_follow_space_time_and_state():
    model = Model(["S", "I"], transitions={"S -> I": "beta*S*I/N"})
    values = {"beta": "b*(1 + sin(t))/(1 + I)", "b": "2*x", "N": "S + I"}
    eq = model.compile(pde.UnitGrid([2]), parameters=values, scales={"beta": "x > 1", "b": 3})
    expected = 3 * 3 * (1 + np.sin(2)) / 2 * 3 / 4
    np.testing.assert_allclose(eq.rate(eq.state(S=3, I=1), 2)[1], [0, expected])
    np.testing.assert_allclose(eq.evaluate("I/N + x", eq.state(S=3, I=1)), [0.75, 1.75])


def test_new_values_generate_no_new_code(compile_catalog):
    first = compile_catalog("sis_two_factor", 10)
    other = compile_catalog("sis_two_factor", 33, periodic=True, b1=-0.3, d2=0, P="x**2")
    assert other.source is first.source


def test_an_update_equals_a_fresh_equation(compile_catalog):
    eq = compile_catalog("sis_two_factor", 10, P="w*sin(x)", w=1)
    eq.update({"w": 2, "b2": 0.1})
    fresh = compile_catalog("sis_two_factor", 10, P="2*sin(x)", b2=0.1)
    state = eq.state(S="1 + x", I="x**2")
    np.testing.assert_array_equal(eq.rate(state), fresh.rate(state))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(eq)).rate(state), fresh.rate(state))


def test_cells_outside_the_mask_are_left_alone(compile_catalog):
    eq = compile_catalog("sis_two_factor", 10, mask="x < 1")
    start = pde.FieldCollection([pde.ScalarField(eq.grid, 1), pde.ScalarField(eq.grid, 0.1)])
    end = eq.solve(start, 5, tracker=None)
    np.testing.assert_array_equal(end.data[:, 5:], start.data[:, 5:])
    assert end.data.sum() == pytest.approx(11, rel=1e-12)


def test_a_scale_may_follow_other_names_and_the_time(compile_catalog):
    eq = compile_catalog("sis_two_factor", 4, q=0.5, start=30)
    state = eq.state(S=1, I=1)
    eq.update(scales={"beta": "q"})
    eq.update({"q": 0.1})
    np.testing.assert_allclose(eq.evaluate("beta", state), 0.09)
    np.testing.assert_allclose(eq.rate(state)[1].mean(), 0.09 / 2 - 0.6)
    eq.update(scales={"beta": "where(t > start, q, 1)"})
    np.testing.assert_allclose([eq.evaluate("beta", state, t)[0] for t in (0, 31)], [0.9, 0.09])
    with pytest.raises(InputError, match="mask uses 't'"):
        eq.update(mask="x < 1 + t")


def test_only_a_rate_that_must_run_backwards_is_refused():
    rates = {"A -> B": "k*(A - B)", "B ->": "(1 - a - b)*B", "-> A": "k*A"}
    model, grid = Model(["A", "B"], transitions=rates), pde.UnitGrid([2])
    eq = model.compile(grid, parameters={"k": -1, "a": 0.9, "b": 0.1 + 1e-16})
    np.testing.assert_allclose(eq.evolution_rate(eq.state(A=2, B=1)).data, -1)
    with pytest.raises(InputError, match=r"'B ->'.* is negative: -0\.1\."):
        eq.update({"b": 0.2})


def test_a_wind_that_varies_along_a_periodic_axis_has_no_seam():
    model = Model(["u"], fluxes={"u": "u*(2 + cos(x))*grad(x)"})
    eq = model.compile(pde.CartesianGrid([[0, 2 * np.pi]], 200, periodic=True))
    slope = np.sin(eq.grid.axes_coords[0])
    np.testing.assert_allclose(eq.evolution_rate(eq.state(u=1)).data[0], slope, atol=1e-3)


def test_a_root_of_rounding_errors_is_zero():
    rates, fluxes = {"S -> I": "sqrt(S*I) + conv(K, I)**0.8"}, {"I": "-grad(I**1.5)"}
    model = Model(["S", "I"], transitions=rates, fluxes=fluxes, kernels={"K": "exp(-r)"})
    eq = model.compile(pde.UnitGrid([2]))
    state = eq.state(S=1)
    state.data[1] = [-1e-20, 0]
    assert not eq.evolution_rate(state).data.any()


def test_any_expression_is_evaluated_with_more_counters_than_compartments():
    names = [f"u{k}" for k in range(33)]
    model = Model(names, transitions={f"{name} ->": name for name in names}).with_counters()
    eq = model.compile(pde.UnitGrid([1]))
    state = eq.state(u3=2, u7_to_outside=5)
    assert eq.evaluate("u3*u7_to_outside", state) == [10]
    with pytest.raises(InputError, match="The expression uses 'v'"):
        eq.evaluate("v", state)


def test_a_kernel_does_not_take_a_parameter_for_its_distance():
    model = Model(["u"], transitions={"-> u": "conv(K, u)"}, kernels={"K": "exp(-r/L)"})
    with pytest.raises(InputError, match="Give 'r' another name"):
        model.compile(pde.UnitGrid([2]), parameters={"L": "1 + r*t", "r": 0.2})
