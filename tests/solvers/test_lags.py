"""Equations with lag(e, tau), against the method of steps and other exact solutions."""

import math
import pickle

import numpy as np
import pde
import pytest
from scipy.integrate import quad
from scipy.special import gammainc, lambertw

from pdespread import BlowUpError, InputError, Model, PdespreadWarning, limits

CELL = pde.CartesianGrid([[0, 1]], 1)
GROWTH = Model(["u"], transitions={"-> u": "a*lag(u, tau)", "u ->": "b*u"})
SEIR = Model(
    ["S", "E", "I", "R"],
    transitions={"S -> E": "beta*S*I", "E -> I": "lag(beta*S*I, tau)", "I -> R": "gamma*I"},
    fluxes={"I": "-d*grad(I)"},
).with_counters()


def by_steps(t, a, b, tau):
    """Solve u' = a·u(t − τ) − b·u with u = 1 until time 0, by the Laplace transform's series."""
    total = 1.0
    for k in range(int(t / tau) + 1):
        total += (a - b) / b * (a / b) ** k * gammainc(k + 1, b * (t - k * tau))
    return total


def run(model, until, values, start, grid=CELL, **options):
    equation = model.compile(grid, parameters=values)
    integrator = equation.integrator(equation.state(**start), **options)
    integrator.advance(until)
    return integrator


def error(until, tau, **options):
    found = run(GROWTH, until, {"a": 2, "b": 1, "tau": tau}, {"u": 1}, **options).data.item()
    return abs(found / by_steps(until, 2, 1, tau) - 1)


@pytest.mark.parametrize(("solver", "order"), [("euler", 1), ("rkc", 2), ("rk4", 4), ("rk45", 5)])
def test_each_stepper_keeps_its_order(solver, order):
    # No step divides the lag, so the breaking points and the interpolation both count.
    steps = np.array([0.13, 0.067, 0.031])
    errors = [error(7.3, 1.0, solver=solver, dt=dt) for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.25)


def test_steps_longer_than_the_lag_keep_the_order():
    steps = np.array([0.2, 0.1, 0.05])
    errors = [error(3.0, 0.011, solver="rk4", dt=dt) for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("tau", [1.0, 0.2, 0.01])
@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
def test_the_error_follows_the_tolerance(tau, rtol):
    assert error(6.0, tau, rtol=rtol) < 10 * rtol


@pytest.mark.parametrize("tau", [0.0, 1e-7])
def test_a_tiny_lag_does_not_shorten_the_steps(tau):
    integrator = run(GROWTH, 5.0, {"a": 2, "b": 1, "tau": tau}, {"u": 1})
    assert integrator.data.item() == pytest.approx(math.exp(5), rel=1e-5)
    assert integrator.info["steps"] < 60


def test_a_new_value_acts_one_lag_later():
    model = Model(["u"], transitions={"-> u": "lag(a, 2)"})
    equation = model.compile(CELL, parameters={"a": 1})
    integrator = equation.integrator(equation.state())
    for t, a in ((0.7, 3), (1.5, "5*t")):
        integrator.advance(t)
        equation.update({"a": a})
    integrator.advance(4.0)
    assert integrator.data.item() == pytest.approx(2.7 + 3 * 0.8 + 2.5 * (4 - 2.25), rel=1e-10)


def test_seasons_and_switches_inside_a_lag_are_followed():
    model = Model(["u"], transitions={"-> u": "lag((2 + cos(9*t))*(1 + (t > 1)), 3)"})
    exact = sum(
        k * quad(lambda t: 2 + math.cos(9 * t), *ends)[0] for k, ends in ((1, (-3, 1)), (2, (1, 2)))
    )
    for options in ({}, {"dt": 0.013}):
        assert run(model, 5.0, {}, {}, **options).data.item() == pytest.approx(exact, rel=2e-6)


def test_a_kink_inside_a_lag_is_followed():
    model = Model(
        ["v", "u"], transitions={"-> v": 1, "-> u": "lag(min(v, 1.3), 4) + lag(v > 2, 4)"}
    )
    exact = 1.3**2 / 2 + 1.3 * 1.7 + 1
    assert run(model, 7.0, {}, {}).data[1].item() == pytest.approx(exact, rel=1e-4)


def test_a_long_step_does_not_skip_a_short_wave_of_the_past():
    rates = {"a -> b": "5*a*b", "-> u": "lag(5*a*b*(t > 0), 60)", "-> v": "1"}
    found = run(Model(["a", "b", "u", "v"], transitions=rates), 90, {}, {"a": 1, "b": 1e-9, "u": 1})
    assert found.data[2].item() == pytest.approx(2, rel=1e-5)


def test_nested_lags_add_up():
    model = Model(["u"], transitions={"-> u": "2*lag(lag(u, 0.3), 0.7)", "u ->": "u"})
    found = run(model, 4.5, {}, {"u": 1}, rtol=1e-9).data.item()
    assert found == pytest.approx(by_steps(4.5, 2, 1, 1.0), rel=1e-8)


@pytest.mark.parametrize(
    "parts",
    [
        {"transitions": {"-> u": "lag(conv(K, u), 0.5) + conv(K, lag(u, 0.5))", "u ->": "2*u"}},
        {"fluxes": {"u": "-grad(u) - lag(c*grad(u), 0.5)"}},
    ],
    ids=["kernel", "flux"],
)
def test_a_mode_decays_as_its_own_delay_equation_says(parts):
    grid = pde.CartesianGrid([[0, 2 * math.pi]], 128, periodic=True)
    model = Model(["u"], kernels={"K": "exp(-r**2/2)/sqrt(2*pi)"}, **parts)
    a, b = (-0.25, 1.0) if model.fluxes else (2 * math.exp(-0.5), 2.0)
    found = run(model, 2.0, {"c": 0.25}, {"u": "2 + cos(x)"}, grid).data[0]
    amplitude = 2 * np.mean(found * np.cos(grid.axes_coords[0]))
    assert amplitude == pytest.approx(by_steps(2.0, a, b, 0.5), rel=2e-3)


def test_the_history_does_not_grow_with_the_run():
    integrator = run(GROWTH, 5.0, {"a": 1, "b": 1, "tau": 1}, {"u": 1}, dt=0.1)
    early = integrator.history.nbytes
    integrator.advance(60.0)
    assert integrator.history.nbytes <= 1.1 * early
    assert not integrator.history.breaks


def test_a_history_that_cannot_fit_is_refused_before_a_step(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**30)
    with pytest.raises(InputError, match="history of the lags needs"):
        run(GROWTH, 10.0, {"a": 1, "b": 1, "tau": 9}, {"u": 1}, dt=1e-7)


def test_a_pickled_history_continues_a_run():
    values = {"a": 2, "b": 1, "tau": 1}
    first, second = (run(GROWTH, t, values, {"u": 1}, dt=0.07) for t in (1.4, 0.0))
    second.reset(first.data, 1.4, history=pickle.loads(pickle.dumps(first.history)))
    for each in (first, second):
        each.advance(4.0)
    assert second.data.item() == first.data.item()
    with pytest.raises(InputError, match="another time"):
        second.reset(first.data, 1.0, history=first.history)


def test_a_latent_period_empties_its_compartment_and_keeps_the_balance():
    values = {"beta": 2, "gamma": 1, "tau": 1.5, "d": 0.1}
    start = {"S": 1, "I": 0.01, "E": 0.03}
    s, e, i, r, infected, ill, _ = run(SEIR, 120.0, values, start).data.ravel()
    assert s + e + i + r == pytest.approx(1.04, rel=1e-13)
    assert 0.03 + infected - ill == pytest.approx(e, abs=1e-13)
    assert abs(e) < 1e-6
    # The final size is that of SIR: ln(S) = −R0·(1.04 − S).
    assert s == pytest.approx(-lambertw(-2 * math.exp(-2.08)).real / 2, rel=1e-5)


def test_a_lag_that_overdraws_a_compartment_says_so():
    values = {"beta": 2, "gamma": 1, "tau": 1.5, "d": 0.1}
    with pytest.warns(PdespreadWarning, match=r"E is negative.*t >= 0"):
        found = run(SEIR, 120.0, values, {"S": 1, "I": 0.01}).data
    assert found[1].item() == pytest.approx(-0.03, rel=1e-4)


def test_a_condition_reads_the_past():
    model = Model(["u"], transitions={"-> u": 1}, requires={"lag(u, 2) < 1": "Too many."})
    with pytest.raises(BlowUpError, match="Too many") as caught:
        run(model, 9.0, {}, {})
    assert caught.value.time == pytest.approx(3, rel=1e-3)


def test_a_tracker_that_changes_the_state_keeps_the_past():
    def add(state, t):
        state.data += t == 1

    equation = GROWTH.compile(CELL, parameters={"a": 1, "b": 0, "tau": 2})
    final = equation.solve(equation.state(u=1), 2.5, tracker=pde.CallbackTracker(add, 1.0))
    assert final.data.item() == pytest.approx(1 + 1 + 2.5 + 0.125, rel=1e-9)


def test_what_keeps_no_past_is_refused():
    equation = GROWTH.compile(CELL, parameters={"a": 2, "b": 1, "tau": 1})
    state = equation.state(u=1)
    for call in (
        lambda: equation.rate(state),
        lambda: equation.jacobian(state),
        lambda: equation.evolution_rate(state),
        lambda: equation.make_pde_rhs(state),
        lambda: equation.evaluate("lag(u, tau)", state),
        lambda: equation.solve(state, 1, solver="scipy", tracker=None),
        lambda: equation.solve(state, 1, 0.1, solver="runge-kutta", tracker=None),
    ):
        with pytest.raises(InputError, match=r"no history.*lag\(u, tau\)"):
            call()
    with pytest.raises(InputError, match=r"'rosenbrock'.*lag"):
        equation.integrator(state, solver="rosenbrock")
    with pytest.warns(PdespreadWarning, match="stood still"):
        equation.solve(state, (1, 2), tracker=None)


@pytest.mark.parametrize(
    ("tau", "message"),
    [(-1, "lag is negative"), ("1 + x", "varies"), ("1 + t", "varies"), ("u", "varies")],
)
def test_a_lag_must_be_one_number_that_is_not_negative(tau, message):
    with pytest.raises(InputError, match=message):
        GROWTH.compile(pde.UnitGrid([3]), parameters={"a": 2, "b": 1, "tau": tau})


def test_a_lag_cannot_be_negative_in_the_text_or_change_in_a_run():
    with pytest.raises(InputError, match="lag -2 is negative"):
        Model(["u"], transitions={"-> u": "lag(u, -2)"})
    equation = GROWTH.compile(CELL, parameters={"a": 2, "b": 1, "tau": 0})
    integrator = equation.integrator(equation.state(u=1))
    integrator.advance(1)
    equation.update({"tau": 2})
    with pytest.raises(InputError, match="cannot change during a run"):
        integrator.advance(2)


def test_the_words_still_serve_as_names():
    model = Model(["u"], transitions={"-> u": "integral*lag(u, lag)", "u ->": "u"})
    found = run(model, 3.0, {"integral": 2, "lag": 1}, {"u": 1}).data.item()
    assert found == pytest.approx(by_steps(3.0, 2, 1, 1.0), rel=1e-5)
