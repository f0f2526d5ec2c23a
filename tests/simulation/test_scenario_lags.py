"""Lags in scenarios: events, triggers, resuming, sweeps and the live session."""

import math
import shutil
from itertools import pairwise

import numpy as np
import pde
import pytest
from scipy.integrate import solve_ivp

import pdespread
from pdespread import InputError, PdespreadWarning
from pdespread.live import Session
from pdespread.live.roles import find_roles

TEXT = """
[model]
compartments = ["S", "E", "I", "R"]
infected = ["E", "I"]
[model.transitions]
"S -> E" = "beta*S*I"
"E -> I" = "lag(beta*S*I, tau)"
"I -> R" = "gamma*I"
[model.fluxes]
I = "-d*grad(I)"
[grid]
bounds = [[0, 1]]
cells = [2]
[parameters]
beta = 2.0
gamma = 1.0
tau = 1.3
d = 0.1
[initial]
S = 1
E = 0.1
I = 0.02
[run]
until = 6
every = 1
"""
LOCKDOWN = {"where": "x > -1", "scale": {"beta": 0.25}}


@pytest.fixture
def scenario(tmp_path):
    (path := tmp_path / "latent.toml").write_text(TEXT)
    return pdespread.load(path)


def by_steps(tau=1.3, lockdown=math.inf, outbreak=math.inf):
    """Return S, E, I and R as a function of time, by the method of steps with SciPy."""
    first, pieces = np.array([1, 0.1, 0.02, 0]), []
    stops = {s + k * tau for s in (0, lockdown, outbreak) for k in range(9)}
    stops = sorted({6, *(stop for stop in stops if stop < 6)})

    def state(t):
        return next((piece(t) for start, piece in reversed(pieces) if start <= t), first)

    now = first
    for start, end in pairwise(stops):
        middle = (start + end) / 2
        beta, earlier = (0.5 if t > lockdown else 2.0 for t in (middle, middle - tau))

        def rate(t, u, beta=beta, earlier=earlier, middle=middle):
            s, _, i, _ = state(t - tau + 1e-12 * (middle - t))
            new, ill = beta * u[0] * u[2], earlier * s * i
            return [-new, new - ill, ill - u[2], u[2]]

        now = now + (start == outbreak) * np.array([0, 0, 0.05, 0])
        solved = solve_ivp(rate, (start, end), now, rtol=1e-11, atol=1e-13, dense_output=True)
        pieces.append((start, solved.sol))
        now = solved.y[:, -1]
    return state


def final(simulation, until=6):
    simulation.advance(until)
    return simulation.data[:4, 0]


@pytest.mark.parametrize("options", [{}, {"run.dt": 0.03}])
def test_a_lockdown_and_an_outbreak_arrive_one_lag_later(scenario, options):
    simulation = scenario.with_overrides(options).simulation()
    simulation.advance(0.9)
    simulation.change(add={"I": 0.05}, where="x > -1")
    simulation.advance(2.1)
    simulation.add_zone(**LOCKDOWN)
    assert final(simulation) == pytest.approx(by_steps(1.3, 2.1, 0.9)(6), rel=3e-6)


def test_a_trigger_searches_without_losing_the_past(scenario):
    zone = LOCKDOWN | {"trigger": {"measure": "I", "above": 0.06}}
    simulation = scenario.with_overrides({"zones": [zone]}).simulation()
    found = final(simulation)
    ((time, _, _),) = simulation.switches
    assert by_steps()(time)[2] == pytest.approx(0.06, rel=3e-6)
    assert found == pytest.approx(by_steps(lockdown=time)(6), rel=5e-6)


def test_a_restart_forgets_the_past_and_may_change_the_lag(scenario):
    simulation = scenario.simulation(editable=True)
    simulation.advance(3)
    simulation.restart(tau=0.8)
    assert final(simulation) == pytest.approx(by_steps(0.8)(6), rel=5e-6)
    with pytest.raises(InputError, match="cannot change during a run"):
        simulation.change(set={"tau": 2})
    with pytest.raises(InputError, match="from its past"):
        simulation.restore(simulation.data, 6, None)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"changes": [{"time": 5, "set": {"tau": 2}}]}, "at time 5.*cannot change"),
        ({"zones": [{"where": "x > 0.5", "start": 5, "scale": {"tau": 2}}]}, "lag tau varies"),
    ],
)
def test_a_lag_that_would_change_is_refused_before_the_run(scenario, tables, message):
    with pytest.raises(InputError, match=message):
        scenario.with_overrides(tables).run()


@pytest.mark.parametrize("history", ["kept", "older", "lost", "damaged"])
def test_a_resumed_run_equals_an_unbroken_one(scenario, tmp_path, history):
    whole = scenario.with_overrides({"run.dt": 0.07, "zones": [LOCKDOWN | {"start": 3}]})
    out, beside = tmp_path / "run.nc", tmp_path / "run.nc.history"
    whole.with_overrides({"run.until": 2}).run(out=out)
    shutil.copy(beside, older := tmp_path / "older")
    whole.with_overrides({"run.until": 3}).run(out=out, resume=True)
    if history == "older":
        older.replace(beside)
    elif history == "lost":
        beside.unlink()
    elif history == "damaged":
        beside.write_bytes(beside.read_bytes()[:900])
    if history in ("kept", "older"):
        resumed = whole.run(out=out, resume=True)
    else:
        with pytest.warns(PdespreadWarning, match="computed again"):
            resumed = whole.run(out=out, resume=True)
    assert resumed.summary() == whole.run().summary()


def test_a_schedule_holds_its_first_value_before_the_start(scenario):
    line = {"times": [0, 2, 9], "values": [1, 5, 5], "interpolation": "linear"}
    changes = {"model.transitions.I -> R": 0, "model.transitions.-> R": "gamma*lag(beta, tau)"}
    found = final(scenario.with_overrides(changes | {"parameters.beta": line}).simulation())
    assert found[3] == pytest.approx(1.3 + 6 + 5 * 2.7, rel=1e-7)


def test_a_fit_recovers_the_lag(scenario):
    times = [1.0, 2.0, 4.0, 6.0]
    truth = by_steps(0.9)
    data = {"time": times, "I": [truth(t)[2] for t in times]}
    found = pdespread.fit(scenario, data, {"tau": (0, 2)}, progress=False)
    assert found.values["tau"] == pytest.approx(0.9, rel=1e-4)


def test_undo_brings_the_past_back(scenario):
    session = Session(scenario)
    session.advance(2)
    session.set(beta=0.1)
    session.advance(4)
    session.undo()
    session.advance(6)
    assert session.data[:4, 0] == pytest.approx(by_steps()(6), rel=5e-6)


@pytest.mark.parametrize(
    ("rate", "speed"),
    [("2*lag(I, 1)", 0.832555), ("2*conv(K, lag(I, 1))", 1.224455)],
    ids=["resting", "diffusing"],
)
def test_a_front_moves_at_the_speed_of_the_characteristic_equation(rate, speed):
    rates = {"-> I": f"{rate}*(1 - I)", "I ->": "I"}
    kernels = {"K": "exp(-r**2/4)/sqrt(4*pi)"}
    model = pdespread.Model(["I"], transitions=rates, fluxes={"I": "-grad(I)"}, kernels=kernels)
    grid = pde.CartesianGrid([[0, 160]], 800)
    equation = model.compile(grid)
    integrator = equation.integrator(equation.state(I="0.5*(x < 5)"), rtol=1e-5)
    times, places = np.array([40.0, 60.0, 90.0]), []
    for time in times:
        integrator.advance(time)
        places.append(integrator.data.sum() * 0.2 / 0.5)
    # A pulled front lags behind c·t by a multiple of ln t.
    found = np.linalg.solve(np.column_stack([times, np.log(times), np.ones(3)]), places)[0]
    assert found == pytest.approx(speed, rel=0.01)


def test_the_live_window_can_scale_contacts_inside_a_lag(scenario):
    assert find_roles(scenario).contacts == ("beta",)
