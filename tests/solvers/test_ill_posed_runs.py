"""Every solver stops where the equations turn ill-posed, and only there."""

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread import BlowUpError, InputError, Model
from pdespread.compiler import Settings, System
from pdespread.solvers import integrator
from pdespread.solvers.screen import Screen

# While u is uniform it is exp(t), and the matrix [[1, b*u], [1, 1]] is ill-posed once b*u > 1.
GROWING = Model(
    ["u", "v"],
    transitions={"-> u": "u"},
    fluxes={"u": "-grad(u) - b*u*grad(v)", "v": "-grad(u + v)"},
)
LINE, PLANE = pde.UnitGrid([5]), pde.UnitGrid([3, 300])


def check_stop(failure, longest_step):
    """With b = 0.5, the last good state comes just before t = ln 2."""
    assert np.log(2) - longest_step < failure.value.time < np.log(2) + 1e-3
    u = failure.value.state["u"].data
    assert u.max() <= 2.00001
    np.testing.assert_allclose(u.max(), np.exp(failure.value.time), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "longest_step"),
    [
        ({"solver": "rosenbrock"}, 1e-4),
        ({"solver": "rk45"}, 1e-4),
        ({"solver": "rkc"}, 1e-4),
        ({"solver": "rk4", "dt": 0.01}, 0.01),
        ({"solver": "runge-kutta", "dt": 0.01, "backend": "numpy"}, 0.01),
        ({"solver": "euler", "adaptive": True, "tolerance": 1e-7, "backend": "numpy"}, 0.01),
        ({"solver": "crank-nicolson", "dt": 0.01, "backend": "numpy"}, 0.01),
        ({"solver": "adams-bashforth", "dt": 0.01, "backend": "numpy"}, 0.01),
        ({"solver": "scipy", "max_step": 0.05, "backend": "numpy"}, 0.05),
        ({"solver": "euler", "dt": 1e-3}, 1e-3),
    ],
)
def test_a_run_stops_with_its_last_good_state(options, longest_step):
    eq = GROWING.compile(LINE, parameters={"b": 0.5})
    with pytest.raises(BlowUpError, match=r"t = 0\.6.*ill-posed at x = 0\.5, where b\*u > 1") as e:
        eq.solve(eq.state(u=1, v=1), 2, tracker=None, **options)
    check_stop(e, longest_step)
    with pytest.raises(InputError, match=r"t = 0 .*ill-posed"):
        eq.solve(eq.state(u=3), 2, tracker=None, **options)


@pytest.mark.parametrize("options", [{"solver": "rk4"}, {"solver": "euler"}])
def test_one_cell_of_a_masked_map_is_found(options):
    b = np.zeros(PLANE.shape)
    b[2, 290], b[0, 0] = 0.5, 9
    eq = GROWING.compile(PLANE, parameters={"b": b}, mask="y > 20")
    with pytest.raises(BlowUpError, match=r"ill-posed at x = 2\.5, y = 290\.5") as failure:
        eq.solve(eq.state(u=1, v=1), 2, dt=1e-3, tracker=None, **options)
    check_stop(failure, 1e-3)


def test_a_stock_solver_under_a_bare_controller_stops():
    eq = GROWING.compile(LINE, parameters={"b": 0.5})
    controller = pde.Controller(pde.EulerSolver(eq, backend="numpy"), 2, tracker=None)
    with pytest.raises(BlowUpError, match="ill-posed") as failure:
        controller.run(eq.state(u=1, v=1), dt=5e-4)
    check_stop(failure, 1e-3)


def test_a_stock_solver_notices_an_update_and_keeps_a_hook_of_ones_own():
    class Counting(ps.Equation):
        def make_post_step_hook(self, state, backend):
            return (lambda data, t, count: (data, count + 1)), 0

    eq = Counting(GROWING, LINE, parameters={"b": 0})
    switch = pde.CallbackTracker(lambda _: eq.update({"b": 0.5}), [0.3])
    with pytest.raises(BlowUpError, match="ill-posed") as failure:
        eq.solve(eq.state(u=1, v=1), 2, 0.01, switch, solver="runge-kutta", backend="numba")
    check_stop(failure, 0.01)
    assert eq.diagnostics["solver"]["post_step_data"] == 30  # As of the last tracker.


def test_an_update_is_noticed_and_can_be_taken_back():
    eq = GROWING.compile(LINE, parameters={"b": 0})
    run = eq.integrator(eq.state(u=1, v=1))
    run.advance(1)
    eq.update({"b": 0.5})
    with pytest.raises(BlowUpError, match=r"past t = 1\. .*ill-posed"):
        run.advance(2)
    eq.update({"b": -0.5})
    run.advance(2)
    np.testing.assert_allclose(run.data[0], np.exp(2), rtol=1e-5)


def test_a_well_posed_run_never_needs_the_full_check(monkeypatch):
    monkeypatch.setattr(integrator, "violation", lambda *_: pytest.fail("The screen had doubts."))
    result = ps.load("two-factor-taxis", {"run.until": 50}).run(b1=-0.002, b2=-0.002)
    assert result.means["S"][-1] + result.means["I"][-1] == pytest.approx(1.2)


def test_cross_taxis_that_ran_into_spikes_is_stopped_and_marked_in_a_sweep():
    scenario = ps.load("two-factor-taxis", {"a1": 0.012, "a2": 0.031, "b1": -0.02, "run.until": 9})
    with pytest.raises(InputError, match=r"ill-posed at x = .*b1\*b2\*S\*I > d1\*d2"):
        scenario.run(b2=-0.015)
    with pytest.warns(ps.PdespreadWarning, match="ill-posed"):
        table = ps.sweep(scenario, {"b2": [0, -0.015, 0.015]}, workers=1)
    assert np.isnan(table["total_S"]).tolist() == [False, True, False]
    assert "ill-posed" in table["note"][1]


def matrices_as_maps(size, cells):
    names = [f"u{i}" for i in range(size)]
    fluxes = {u: " ".join(f"- a{u}{v}*grad({v})" for v in names) for u in names}
    model, data = Model(names, fluxes=fluxes), np.ones((size, cells))

    def doubts(matrices):
        values = {f"au{i}u{j}": matrices[:, i, j].copy() for i, j in np.ndindex(size, size)}
        return Screen(System(Settings(model, pde.UnitGrid([cells]), values=values))).doubts(
            data, 0.0
        )

    return doubts


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_screen_misses_nothing_and_passes_what_it_should(size):
    rng, doubts = np.random.default_rng(size), matrices_as_maps(size, 2)
    passed = 0
    for _ in range(300):
        units = 10.0 ** rng.uniform(-6, 6, size)
        matrix = rng.normal(size=(size, size)) + rng.uniform(0, 3) * np.eye(size)
        is_ill_posed = np.linalg.eigvals(matrix).real.min() < 0
        doubted = doubts(np.array([np.eye(size), matrix * units[:, None] / units]))
        assert doubted if is_ill_posed else (size > 3 or not doubted)
        passed += not doubted
    assert passed > 50

    # Crowding with some plain diffusion or none, and with empty compartments.
    densities = 10.0 ** rng.uniform(-20, 3, (1000, size, 1)) * (rng.random((1000, size, 1)) < 0.8)
    plain = np.eye(size) * rng.random((1000, 1, size)) * (rng.random((1000, 1, 1)) < 0.5)
    assert not matrices_as_maps(size, 1000)(densities + plain)


@pytest.mark.parametrize("solver", ["rosenbrock", "rk45", "rkc"])
@pytest.mark.parametrize(
    ("u", "b", "first"),
    [
        (1, "where(2 < t < 2.001, 9, 0)", 2),
        (1e-9, "where(t < 3, 1e9*exp(-2.99), 0)", 2.99),
        (1e-9, "1e9*exp(-t)*(0.1 + sin(t))", np.arcsin(0.9)),
    ],
)
def test_no_step_leaps_over_an_ill_posed_spell(solver, u, b, first):
    eq = GROWING.compile(LINE, parameters={"b": b})
    with pytest.raises(BlowUpError, match="ill-posed") as failure:
        eq.solve(eq.state(u=u, v=1), 20, tracker=None, solver=solver)
    assert failure.value.time == pytest.approx(first, abs=2e-3)
