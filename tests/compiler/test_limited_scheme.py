"""The limited scheme, against exact solutions and the fitted scheme."""

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.analysis import reproduction_number, steady_state
from pdespread.compiler.numerical_diffusion import warn_of_numerical_diffusion
from pdespread.equation import system_of

WIND = "v*u*grad(x) - d*grad(u)"
OBLIQUE = "v*u*grad(x) + w*u*grad(y)"
TAXIS = "u*grad(P) - d*grad(u)"


def equation(flux, cells, *, scheme="limited", periodic=True, mask=None, **values):
    grid = pde.CartesianGrid([[0, 1]] * len(cells), cells, periodic=periodic)
    model = ps.Model(["u"], fluxes={"u": flux})
    return model.compile(grid, parameters=values, scheme=scheme, mask=mask)


def run(eq, start, until, **options):
    return eq.solve(eq.state(u=start), until, tracker=None, **options).data[0]


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


@pytest.mark.parametrize(
    ("flux", "values", "shapes", "pulse"),
    [
        (WIND, {"v": 1, "d": 0}, [[100], [200], [400]], "exp(-200*(x - 0.5)**2)"),
        (WIND, {"v": -1, "d": 0}, [[100], [200], [400]], "exp(-200*(x - 0.5)**2)"),
        (OBLIQUE, {"v": 1, "w": -1}, [[32, 30], [64, 60]], "(sin(pi*x)*sin(pi*y))**4"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_smooth_pulse_comes_round_at_second_order(flux, values, shapes, pulse):
    errors = []
    for cells in shapes:
        eq = equation(flux, cells, **values)
        start, end = eq.state(u=pulse).data[0], run(eq, pulse, 1)
        assert end.sum() == pytest.approx(start.sum(), rel=1e-13)
        errors.append(np.abs(end - start).mean())
    assert order(errors) > 2
    assert end.max() > 0.96


def test_a_wind_that_varies_keeps_the_order():
    errors = []
    for cells in (100, 200, 400):
        eq = equation(WIND, [cells], v="1/(1 + sin(2*pi*x)/2)", d=0)
        pulse = "exp(-100*(x - 0.5)**2)"
        errors.append(np.abs(run(eq, pulse, 1) - eq.state(u=pulse).data[0]).mean())
    assert order(errors) > 1.9


@pytest.mark.parametrize("d", [0, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("solver", ["euler", "rk4", "rk45", "rkc"])
def test_a_square_pulse_gains_no_new_extremes(solver, d):
    eq = equation(WIND, [100], v=1, d=d)
    for floor in (0, 1):
        start, dt = eq.state(u=f"{floor} + (0.2 < x < 0.5)"), None
        if solver in ("euler", "rk4"):
            with pytest.raises(ps.StepTooLargeError) as refusal:
                eq.solve(start, 1, dt=1, solver=solver, tracker=None)
            dt = refusal.value.safe_step
        steps = eq.integrator(start, solver=solver, dt=dt)
        for t in (0.01, 0.1, 1):
            steps.advance(t)
            u = steps.data[0]
            assert u.min() >= -1e-12
            # The steps themselves may err by their tolerance.
            assert floor - 1e-5 <= u.min() <= u.max() <= floor + 1 + 1e-5
            assert np.abs(u - np.roll(u, 1)).sum() <= 2 + 1e-4


@pytest.mark.parametrize("peclet", [0.03, 0.3, 1, 3, 30])
@pytest.mark.filterwarnings("ignore:The drift of u along")
def test_it_is_no_worse_than_the_fitted_scheme_at_any_peclet_number(peclet):
    d, errors = 0.02 / peclet, {}
    until = min(1, 0.02 / d)
    for scheme in ("fitted", "limited"):
        eq = equation(WIND, [50], v=1, d=d, scheme=scheme)
        wave = np.exp(-4 * np.pi**2 * d * until) * np.sin(
            2 * np.pi * (eq.grid.axes_coords[0] - until)
        )
        errors[scheme] = np.abs(run(eq, "1 + sin(2*pi*x)", until, rtol=1e-8) - 1 - wave).mean()
    assert errors["limited"] < errors["fitted"] * (1.001 if peclet < 3 else 0.2)


@pytest.mark.parametrize("d", [1, 0.1, 0.01])
@pytest.mark.filterwarnings("ignore:The drift of u along")
def test_taxis_is_no_worse_either(d):
    # An Ornstein–Uhlenbeck process: a normal density stays normal.
    variance = d / 20 + (0.003 - d / 20) * np.exp(-0.04 * 40)
    errors = {}
    for scheme in ("fitted", "limited"):
        grid = pde.CartesianGrid([[-1.5, 1.5]], 150)
        eq = ps.Model(["u"], fluxes={"u": TAXIS}).compile(
            grid, parameters={"d": d, "P": "-10*x**2"}, scheme=scheme
        )
        x = grid.axes_coords[0] - 0.3 * np.exp(-0.04 * 20)
        exact = np.exp(-(x**2) / (2 * variance)) * np.sqrt(0.003 / variance)
        errors[scheme] = np.abs(run(eq, "exp(-(x - 0.3)**2/0.006)", 0.04) - exact).sum()
    assert errors["limited"] < 1.02 * errors["fitted"]


def test_an_equilibrium_of_taxis_stays_exact():
    eq = equation(TAXIS, [30], periodic=False, d=0.1, P="sin(9*x) + (x > 0.5)")
    state = eq.state(u="exp(P/d)")
    assert np.abs(eq.evolution_rate(state).data / state.data).max() < 1e-9


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("mask", [None, "(x - 0.4)**2 + (y - 0.5)**2 > 0.05"])
def test_kernel_twin_and_jacobian_agree(periodic, mask):
    flux = "u*grad(P) - grad(m*u) + u*u*grad(y)"
    eq = equation(flux, [9, 16], periodic=periodic, mask=mask, P="sin(7*x*y)", m="0.02*(1 + x)")
    random = np.random.default_rng(0)
    state, change = eq.state(u=random.random((9, 16))), eq.state(u=random.random((9, 16))).data
    rate = eq.rate(state)
    np.testing.assert_allclose(rate, eq.evolution_rate(state).data, atol=1e-11)
    assert abs(rate.sum()) < 1e-11
    slope = (eq.rate(state.data + 1e-7 * change) - eq.rate(state.data - 1e-7 * change)) / 2e-7
    np.testing.assert_allclose(eq.jacobian(state) @ change.ravel(), slope.ravel(), atol=1e-5)


def test_a_wind_piles_people_against_a_mask_and_loses_none():
    eq = equation(OBLIQUE, [24, 24], mask="(x - 0.6)**2 + (y - 0.5)**2 > 0.03", v=1, w=0.3)
    end = run(eq, "x < 0.25", 0.5)
    assert end.sum() == pytest.approx(6 * 24, rel=1e-13)
    assert end.min() >= -1e-12 * end.max()


def test_rosenbrock_refuses_it_by_name():
    with pytest.raises(ps.InputError, match="limited scheme"):
        run(equation(WIND, [9], v=1, d=0), 1, 1, solver="rosenbrock")


def river(cells, **options):
    model = ps.Model(
        ["C"],
        transitions={"C ->": "0.006*C"},
        fluxes={"C": "0.6*C"},
        boundaries={"C": {"x-": {"value": 0.77}, "x+": {"derivative": 0}}},
    )
    return model.compile(pde.CartesianGrid([[0, 320]], cells), **options)


def test_a_fixed_inflow_keeps_the_order():
    errors = []
    for cells in (40, 80, 160):
        eq = river(cells, scheme="limited")
        means = -np.diff(77 * np.exp(-np.linspace(0, 3.2, cells + 1))) * cells / 320
        errors.append(np.abs(eq.solve(eq.state(), 1500, tracker=None).data[0] - means).mean())
    assert order(errors) > 1.8


@pytest.mark.parametrize("scheme", ["fitted", "limited"])
def test_analyses_take_the_fitted_flux_and_say_so(scheme):
    with pytest.warns(ps.PdespreadWarning, match="about 0.3 to the model's 0.*analyses use"):
        found = steady_state(river(320, scheme=scheme), {"C": 0})
    assert found.means["C"] == pytest.approx(0.230817, rel=1e-3)
    assert found.stability().verdict == "stable"


@pytest.mark.parametrize("name", ps.catalog.scenarios())
@pytest.mark.filterwarnings("error")
def test_no_scenario_of_the_catalog_is_warned_of_numerical_diffusion(name):
    scenario = ps.load(name)
    warn_of_numerical_diffusion(system_of(scenario.equation()), scenario.initial_state().data, 0)


def test_infection_age_is_an_axis():
    # Kermack and McKendrick's model, with beta = 1.5 for ages from 1 to 3.
    model = ps.Model(
        ["S", "I"],
        infected=["I"],
        transitions={"S -> I": "S*conv(ages, 1.5*(y > 1)*I)", "I ->": "0.25*I"},
        fluxes={"I": "I*grad(y) - (grad(I)*grad(x))*grad(x)"},
        kernels={"ages": "exp(-((x - zx)/0.05)**2)/(0.05*sqrt(pi))"},
        boundaries={"I": {"y+": {"derivative": 0}}},
    )
    eq = model.compile(pde.CartesianGrid([[0, 1.5], [0, 3]], [3, 30]), scheme="limited")
    start = eq.state(S="(y < 0.1)/0.1", I="1e-7*(y < 1)")
    with pytest.warns(ps.PdespreadWarning, match="drift of I along y"):
        found = reproduction_number(eq, start)
    assert found.value == pytest.approx(1.838605, rel=0.01)
    assert found.growth_rate == pytest.approx(0.326723, rel=0.01)
    steps, totals = eq.integrator(start, rtol=1e-4), []
    for t in (20, 25, 90):
        steps.advance(t)
        totals.append(steps.data.sum(axis=(1, 2)) * 0.1 / 3)
    assert np.log(totals[1][1] / totals[0][1]) / 5 == pytest.approx(0.326723, rel=2e-3)
    assert 1 - totals[2][0] == pytest.approx(0.746561, rel=2e-3)
