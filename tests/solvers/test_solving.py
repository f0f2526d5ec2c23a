"""Landing on times, refusing steps, and failing with the state in hand."""

from itertools import pairwise

import numpy as np
import pde
import pytest
from scipy.special import factorial

from pdespread import BlowUpError, InputError, Model, PdespreadWarning, StepTooLargeError

GROWTH = Model(["u"], transitions={"-> u": "rate"})


def growing(rate, **values):
    return GROWTH.compile(pde.UnitGrid([3]), parameters={"rate": rate, **values})


@pytest.mark.parametrize(
    "options", [{}, {"solver": "rkc"}, {"solver": "rk4", "dt": 0.3}, {"solver": "euler", "dt": 0.3}]
)
def test_trackers_see_exactly_the_requested_times(options):
    eq, storage = growing(2.0), pde.MemoryStorage()
    end = eq.solve(eq.state(u=1), 1.7, tracker=storage.tracker([0, 0.25, 1, 1.7]), **options)
    assert storage.times == [0, 0.25, 1, 1.7]
    np.testing.assert_allclose([frame.data[0, 0] for frame in storage], [1, 1.5, 3, 4.4])
    np.testing.assert_allclose(end.data, 4.4)


@pytest.mark.parametrize("solver", ["rosenbrock", "rk45"])
@pytest.mark.parametrize(
    ("rate", "gain"),
    [
        ("where(500 < t < 500.001, 1, 0)", 0.001),
        ("where(mod(t, 100) >= 99.5, 1, 0)", 5),
        ("exp(-(t - 600)**2)", np.sqrt(np.pi)),
    ],
)
def test_pulses_are_not_stepped_over(rate, gain, solver):
    eq = growing(rate)
    end = eq.solve(eq.state(u=1), 1000, tracker=None, solver=solver, rtol=1e-8)
    np.testing.assert_allclose(end.data - 1, gain, rtol=1e-6)


@pytest.mark.parametrize("rate", ["300*x < t < 300*x + 0.001", "exp(-(t - 300*x)**2)/sqrt(1e6*pi)"])
def test_a_pulse_may_come_to_each_cell_at_its_own_time(rate):
    eq = growing(rate)
    end = eq.solve(eq.state(u=1), 1000, tracker=None, solver="rk45", rtol=1e-10)
    np.testing.assert_allclose(end.data - 1, 0.001, rtol=1e-5)


def test_a_pulse_in_a_kernel_is_not_stepped_over():
    kernels = {"K": "where(500 < t < 501, 2, 0)*exp(-r) + exp(-2*r)"}
    model = Model(["u"], transitions={"-> u": "conv(K, 1) - 1"}, kernels=kernels)
    eq = model.compile(pde.UnitGrid([3], periodic=True))
    np.testing.assert_allclose(eq.solve(eq.state(u=1), 1000, tracker=None).data, 5)


@pytest.mark.parametrize("solver", ["rosenbrock", "rk45"])
def test_a_compartment_may_run_out(solver):
    eq = growing("-sqrt(u)")
    run = eq.integrator(eq.state(u=1), 100, solver=solver)
    run.advance(101)
    np.testing.assert_allclose(run.data, 0.25, rtol=1e-5)
    run.advance(200)
    assert np.abs(run.data).max() < 1e-14


def test_a_long_chain_of_empty_stages_may_start_late():
    names = [f"E{k}" for k in range(9)]
    model = Model(names, transitions={f"{a} -> {b}": a for a, b in pairwise(names)})
    eq = model.compile(pde.UnitGrid([1]))
    end = eq.solve(eq.state(E0=1), (100, 105), tracker=None, solver="rk45")
    poisson = np.exp(-5) * 5 ** np.arange(8) / factorial(np.arange(8))
    np.testing.assert_allclose(end.data[:-1, 0], poisson, rtol=1e-5)


def test_a_run_goes_on_from_a_compartment_that_is_only_rounding_errors(compile_catalog):
    eq = compile_catalog("sis_two_factor", 4, a1=0, a2=0)
    end = eq.solve(np.array([[1.0] * 4, [-1e-15] * 4]), 1, tracker=None)
    np.testing.assert_allclose(end.data, [[1] * 4, [0] * 4], atol=1e-14)


def test_a_run_that_crawls_says_why():
    eq = growing("sign(1.5 - u)")
    run = eq.integrator(eq.state(u=1))
    with pytest.warns(PdespreadWarning, match="jumps with the state"):
        run.advance(10, max_steps=20_000)


def test_the_step_limit_is_the_five_point_one():
    model = Model(["u"], fluxes={"u": "-d*grad(u)"})
    eq = model.compile(pde.CartesianGrid([[0, 5], [0, 5]], 50), parameters={"d": 0.5})
    start = eq.state(u="hypot(x - 2.55, y - 2.55) < 0.01")
    with pytest.raises(StepTooLargeError, match=r"largest safe step is 0\.005\b") as refusal:
        eq.solve(start, 1, dt=0.00501, solver="euler", tracker=None)
    end = eq.solve(start, 1, dt=refusal.value.safe_step, solver="euler", tracker=None)
    assert end.data.min() >= 0
    assert end.data.sum() == pytest.approx(1, rel=1e-12)


def test_fast_reactions_limit_the_step_too():
    eq = growing("-50*u")
    with pytest.raises(StepTooLargeError) as refusal:
        eq.solve(eq.state(u=1), 1, dt=0.1, solver="euler", tracker=None)
    assert refusal.value.safe_step == pytest.approx(1 / 50)


@pytest.mark.parametrize("options", [{}, {"solver": "rk45"}, {"solver": "euler", "dt": 1e-4}])
def test_a_blow_up_carries_the_last_good_state(options):
    eq = growing("u**2")
    with pytest.raises(BlowUpError, match="u ") as failure:
        eq.solve(eq.state(u=1), 2, tracker=None, **options)
    assert failure.value.time == pytest.approx(1, abs=5e-3)
    assert 1e6 < failure.value.state["u"].data[0] < np.inf


@pytest.mark.parametrize("options", [{}, {"solver": "rk45"}, {"solver": "euler", "dt": 1e-3}])
def test_a_model_that_drains_an_empty_cell_is_stopped(options):
    eq = growing(-0.5)
    with pytest.raises(BlowUpError, match="u would turn negative") as failure:
        eq.solve(eq.state(u=1), 3, tracker=None, **options)
    assert failure.value.time == pytest.approx(2, abs=2e-3)


@pytest.mark.parametrize(("rate", "solver"), [("1e40*(2 - u)", "rk45"), ("sign(1.5 - u)", "auto")])
@pytest.mark.filterwarnings("ignore:Steps are very short")
def test_a_stalled_run_is_stopped(rate, solver):
    eq = growing(rate)
    with pytest.raises(BlowUpError, match="out of reach"):
        eq.solve(eq.state(u=1), 1e6, tracker=None, solver=solver)


def test_an_undefined_rate_is_an_error():
    eq = growing("1/u")
    with pytest.raises(BlowUpError, match=r"not finite at x = 0\.5"):
        eq.solve(eq.state(u="x > 1"), 1, tracker=None)


def test_backward_diffusion_is_stopped():
    model = Model(["u"], transitions={"-> u": "u"}, fluxes={"u": "-(1 - u)*grad(u)"})
    eq = model.compile(pde.UnitGrid([5]))
    with pytest.raises(BlowUpError, match="ill-posed") as failure:
        eq.solve(eq.state(u=0.1), 5, tracker=None)
    assert failure.value.state.data.max() <= 1


def test_an_integrator_follows_updates_and_can_stop_early():
    eq = growing("k*u", k=1.0)
    run = eq.integrator(eq.state(u=1), rtol=1e-9)
    run.advance(3, max_steps=2)
    assert 0 < run.t < 3
    run.advance(3)
    eq.update({"k": -1.0})
    run.advance(5)
    np.testing.assert_allclose(run.data, np.e, rtol=1e-7)


def test_the_explicit_solver_turns_to_chebyshev_when_diffusion_limits_it(compile_catalog):
    eq = compile_catalog("sis_two_factor", [64, 64], d1=0.3, d2=0.3)
    run = eq.integrator(eq.state(S=1, I="0.1*exp(-x - y)"))
    run.advance(50)
    # Dormand–Prince would need 6 evaluations for each 3.3/(8·d/h²) of time.
    assert run.info["solver"] == "rkc"
    assert run.info["evaluations"] < 0.1 * 50 * 6 * (8 * 0.3 * 32**2) / 3.3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "rosenbrok"}, "Did you mean 'rosenbrock'"),
        ({"solver": "euler"}, "Give dt"),
        ({"dt": -1}, "dt must be a positive"),
        ({"rtol": 1e-20}, "rtol must be from"),
        ({"dt": 1e-12}, "limit of 1,000,000,000 steps"),
        ({"t_range": (3, 1)}, "run forwards"),
        ({"t_range": np.nan, "tracker": "auto"}, "must be finite"),
    ],
)
def test_bad_options_are_named(options, cause):
    eq = growing(1.0)
    with pytest.raises(InputError, match=cause):
        eq.solve(eq.state(u=1), **{"t_range": 1, "tracker": None, **options})
