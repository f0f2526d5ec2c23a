"""People are neither made nor lost, densities stay non-negative, and tiny seeds count."""

import numpy as np
import pde
import pytest
from scipy.integrate import solve_ivp

from pdespread import BlowUpError, Model, PdespreadWarning

START = {"S": "1.6/41*exp(2*P)", "I": "0.8/41*exp(2*P)"}
ISLAND = {"S": "where(abs(x - 0.5) < 0.2, 1, 0)", "I": "where(abs(x - 0.5) < 0.05, 0.1, 0)"}
CASES = {
    "strong taxis": ({"a1": 1.5, "b1": -0.06}, START),
    "empty cells": ({"b1": -0.06, "b2": 0.04}, ISLAND),
    "no diffusion": ({"d1": 0, "d2": 0, "b1": -0.02}, ISLAND),
    "no movement": ({"d1": 0, "d2": 0, "a1": 0, "a2": 0}, ISLAND),
    "periodic": ({"periodic": True, "b2": -0.04, "P": "sin(pi*x + 1)"}, ISLAND),
    "masked": ({"mask": "abs(x - 1.2) > 0.1", "b2": -0.04}, START),
}


def check_run(eq, start, times, **options):
    run = eq.integrator(eq.state(**start), **options)
    total = run.data.sum()
    for t in times:
        run.advance(t)
        assert run.t == t
        assert run.data.sum() == pytest.approx(total, rel=1e-11)
        for density in run.data:
            assert density.min() >= -1e-12 * density.max()


@pytest.mark.parametrize("case", CASES)
def test_1d(compile_catalog, case):
    changes, start = CASES[case]
    check_run(
        compile_catalog("sis_two_factor", 200, **changes), start, np.geomspace(1e-3, 3000, 30)
    )


@pytest.mark.parametrize("solver", ["auto", "rkc", "rk45"])
@pytest.mark.parametrize("case", CASES)
def test_2d(compile_catalog, case, solver):
    changes, start = CASES[case]
    start = {name: f"({density})*(y < 1.3)" for name, density in start.items()}
    eq = compile_catalog("sis_two_factor", [40, 21], **changes)
    check_run(eq, start, np.geomspace(1e-3, 30, 12), solver=solver)


def test_rounding_errors_do_not_grow_into_a_negative_epidemic(compile_catalog):
    # Everyone gathers in a few cells. In the rest, densities are 1e-15 and infection still grows.
    values = {"beta": 2.9, "d2": 3e-4, "a1": 0.25, "a2": 0.29, "b1": 0.027, "b2": -0.004}
    eq = compile_catalog("sis_two_factor", [11, 10], P="2*sin(pi*x/2)*sin(pi*y/2)", **values)
    check_run(eq, {"S": 0.8, "I": 0.4}, [100, 400, 1000])


def test_an_overflow_in_the_implicit_solver_loses_no_people(compile_catalog):
    eq = compile_catalog("sis_two_factor", 50, beta=1e200)
    with pytest.raises(BlowUpError, match="far too large"):
        eq.solve(eq.state(S=0.8, I="0.1 + 0.1*x"), 2, tracker=None)


def test_totals_that_rounding_has_moved_are_reported(compile_catalog):
    eq = compile_catalog("sis_two_factor", 200, beta=9e19, gamma=6e19, a1=-0.01, b1=-0.06)
    with pytest.warns(PdespreadWarning, match="conserved total is off"):
        eq.solve(eq.state(**START), 100, tracker=None)


def test_totals_survive_extreme_stiffness(compile_catalog):
    eq = compile_catalog("sis_two_factor", 2000, d1=100, d2=100, a1=50, a2=-80)
    check_run(eq, START, [1, 10, 1000])


@pytest.mark.parametrize(
    ("cells", "solver"), [(30, "auto"), (30, "rkc"), (30, "rk45"), ([30, 8], "auto")]
)
def test_a_tiny_seed_grows_at_the_right_rate(compile_catalog, cells, solver):
    eq = compile_catalog("sis_two_factor", cells)
    start = eq.state(S="exp(2*P)", I="1e-10*where(x < 0.3, 1, 0)")
    end = eq.solve(start, 25, tracker=None, solver=solver)
    assert end["I"].integral / start["I"].integral == pytest.approx(np.exp(0.3 * 25), rel=1e-3)


def test_a_seed_is_not_damped_beside_a_steady_epidemic(compile_catalog):
    eq = compile_catalog("sis_two_factor", 40, mask="abs(x - 1) > 0.1", a1=0, a2=0)
    start = eq.state(S="where(x < 1, 0.8, 1.2)", I="where(x < 1, 0.4, 1e-30)")
    assert eq.solve(start, 3000, tracker=None).data[1, -1] == pytest.approx(0.4, rel=1e-6)


def test_an_absolute_tolerance_follows_such_a_seed_accurately(compile_catalog):
    eq = compile_catalog("sis_two_factor", 40, mask="abs(x - 1) > 0.1", a1=0, a2=0)
    start = eq.state(S="where(x < 1, 0.8, 1.2)", I="where(x < 1, 0.4, 1e-30)")
    for solver in ("rosenbrock", "rk45"):
        end = eq.solve(start, 100, tracker=None, atol=1e-40, solver=solver)
        assert end.data[1, -1] == pytest.approx(1e-30 * np.exp(30), rel=1e-4, abs=0)


def test_the_central_scheme_warns_when_it_goes_negative(compile_catalog):
    eq = compile_catalog("sis_two_factor", 20, scheme="central", a1=0.3, beta=0)
    with pytest.warns(PdespreadWarning, match="central scheme"):
        eq.solve(eq.state(**START), 5, tracker=None)


def test_a_map_of_zero_diffusivity_is_a_wall(compile_catalog):
    wall = "where(abs(x - 1.025) < 0.01, 0, 0.1)"
    eq = compile_catalog("sis_two_factor", 40, d1=wall, d2=wall, a1=0, a2=0)
    end = eq.solve(eq.state(**ISLAND), 100, tracker=None).data
    assert end[:, :20].min() > 0.01
    assert not end[:, 20:].any()


def test_a_degenerate_diffusivity_does_not_freeze_its_front():
    def barenblatt(t):
        return f"max(0, 1 - x**2/(12*{t}**(2/3)))/{t}**(1/3)"

    eq = Model(["u"], fluxes={"u": "-grad(u**2)"}).compile(pde.CartesianGrid([[-8, 8]], 400))
    end = eq.solve(eq.state(u=barenblatt(1)), (1, 5), tracker=None).data
    assert np.abs(end - eq.state(u=barenblatt(5)).data).mean() < 2e-4


def test_keller_segel_aggregates_at_the_rate_of_linear_theory():
    model = Model(
        ["n", "c"],
        transitions={"-> c": "n", "c ->": "c"},
        fluxes={"n": "-grad(n) + chi*n*grad(c)", "c": "-grad(c)"},
    )
    # The mode cos(x) obeys the matrix [[-1, chi], [1, -2]], so chi = 6 makes it grow as e^t.
    for cells in ([200], [200, 4]):
        grid = pde.CartesianGrid([[0, np.pi]] * len(cells), cells)
        eq = model.compile(grid, parameters={"chi": 6})
        run = eq.integrator(eq.state(n="1 + 3e-4*cos(x)", c="1 + 1e-4*cos(x)"), rtol=1e-8)
        total, ripple = run.data[0].sum(), np.ptp(run.data[0])
        run.advance(2)
        assert np.ptp(run.data[0]) / ripple == pytest.approx(np.exp(2), rel=1e-3)
        run.advance(14)
        assert run.data[0].max() > 4
        assert run.data.min() > 0
        assert run.data[0].sum() == pytest.approx(total, rel=1e-11)


@pytest.mark.parametrize("cells", [[12], [12, 5]])
def test_host_vector_model_follows_its_ordinary_equations(cells):
    model = Model(
        ["Sh", "Ih", "Sv", "Iv"],
        infected=["Ih", "Iv"],
        transitions={
            "Sh -> Ih": "b*Sh*Iv/(Sh + Ih)",
            "Ih -> Sh": "0.1*Ih",
            "Sv -> Iv": "b*Sv*Ih/(Sh + Ih)",
            "-> Sv": "0.2*(Sv + Iv)",
            "Sv ->": "0.2*Sv",
            "Iv ->": "0.2*Iv",
        },
        fluxes={"Sv": "-grad(Sv) + Sv*grad(Sh + Ih)", "Iv": "-grad(Iv) + Iv*grad(Sh + Ih)"},
    )
    eq = model.compile(pde.UnitGrid(cells), parameters={"b": 0.3})
    end = eq.solve(eq.state(Sh=1, Sv=5, Iv=1e-10), 45, tracker=None).data

    def rate(t, u):
        return [0.3 * (1 - u[0]) * u[1] - 0.1 * u[0], 0.3 * (5 - u[1]) * u[0] - 0.2 * u[1]]

    exact = solve_ivp(rate, (0, 45), [0, 1e-10], rtol=1e-11, atol=1e-30).y[:, -1]
    np.testing.assert_allclose([end[1].mean(), end[3].mean()], exact, rtol=1e-4)
