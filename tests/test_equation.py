"""Our equations under py-pde's machinery, and our parts in py-pde's."""

import json

import numpy as np
import pde
import pytest
from scipy.integrate import solve_ivp

from pdespread import Equation, InputError, Model, PdespreadWarning, analysis
from pdespread.operators import taxis
from pdespread.solvers import Solver
from pdespread.solvers.integrator import Integrator

DECAY = Model(["u"], transitions={"u ->": "k*u"}, fluxes={"u": "-grad(u)"})


@pytest.fixture
def mode():
    """An equation, one of its eigenvectors, and that state at t = 1."""
    eq = DECAY.compile(pde.UnitGrid([8]), parameters={"k": 0.5})
    rate = 4 * np.sin(np.pi / 16) ** 2
    exact = eq.state(u=f"exp(-0.5)*(1 + exp(-{rate})*cos(pi*x/8))")
    return eq, eq.state(u="1 + cos(pi*x/8)"), exact.data


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "runge-kutta", "dt": 0.01},
        {"solver": pde.EulerSolver, "dt": 1e-4, "backend": "numpy"},
        {"solver": "scipy", "rtol": 1e-8, "backend": "numpy"},
    ],
)
def test_stock_solvers(mode, options):
    eq, start, exact = mode
    np.testing.assert_allclose(eq.solve(start, 1, tracker=None, **options).data, exact, atol=5e-5)


def test_our_solver_under_the_controller_with_a_plain_field(mode):
    eq, start, exact = mode
    end = pde.Controller(Solver(eq, method="rkc", rtol=1e-9), 1, tracker=None).run(start["u"])
    np.testing.assert_allclose(end.data, exact[0], atol=1e-6)


def test_stock_trackers_and_file_storage(mode, tmp_path):
    pytest.importorskip("h5py")
    eq, start, exact = mode
    storage = pde.FileStorage(tmp_path / "run.h5")
    picture = pde.PlotTracker(0.5, output_file=str(tmp_path / "run.png"), show=False)
    eq.solve(start, 1, tracker=["progress", "consistency", picture, storage.tracker(0.5)])
    stored = pde.FileStorage(tmp_path / "run.h5", write_mode="readonly")
    assert list(stored.times) == [0, 0.5, 1]
    np.testing.assert_allclose(stored[2].data, exact, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"solver": "runge-kutta", "backend": "numpy"}])
def test_storages_can_write_the_info_as_json(mode, options):
    # MovieStorage does so as it starts, and FileStorage drops what it cannot write.
    eq, start, _ = mode
    storage = pde.MemoryStorage()
    _, info = eq.solve(start, 1, tracker=storage.tracker(1), ret_info=True, **options)
    for each in (storage.info, info):
        assert json.loads(json.dumps(each))["pdespread"]["compartments"] == ["u"]
    assert info["solver"]["steps"] > 0


class Harvested(Equation):
    def evolution_rate(self, state, t=0):
        return super().evolution_rate(state, t) - state


class CompiledHarvest(Equation):
    def make_evolution_rate(self, state, backend):
        rate = backend.compile_function(super().make_evolution_rate(state, backend))
        return lambda data, t: rate(data, t) - data


class Hooked(Equation):
    def make_post_step_hook(self, state, backend):
        return (lambda data, t, kept: (data * np.exp(-0.01), kept)), None


class Noisy(Equation, pde.SDEBase):
    pass


def subclassed(kind):
    return kind(DECAY, pde.UnitGrid([8]), parameters={"k": 0.5})


@pytest.mark.parametrize(
    ("kind", "backend"),
    [(Harvested, "numpy"), (Harvested, "auto"), (CompiledHarvest, "auto"), (Hooked, "numpy")],
)
def test_stock_solvers_use_what_a_subclass_defines(mode, kind, backend):
    _, start, exact = mode
    end = subclassed(kind).solve(start, 1, 0.01, None, solver="runge-kutta", backend=backend)
    np.testing.assert_allclose(end.data, exact / np.e, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (Harvested, "own evolution_rate"),
        (CompiledHarvest, "own make_evolution_rate"),
        (Hooked, "own make_post_step_hook"),
    ],
)
def test_our_solvers_and_analyses_refuse_what_a_subclass_defines(mode, kind, name):
    eq, start = subclassed(kind), mode[1]
    for attempt in (
        lambda: eq.solve(start, 1),
        lambda: eq.integrator(start),
        lambda: Solver(eq),
        lambda: analysis.steady_state(eq, start),
    ):
        with pytest.raises(InputError, match=name):
            attempt()


def test_stock_solvers_refuse_what_they_would_skip(mode):
    with pytest.raises(InputError, match="'scipy' never calls make_post_step_hook"):
        subclassed(Hooked).solve(mode[1], 1, solver="scipy")
    with pytest.raises(InputError, match="'numpy' never calls the make_evolution_rate"):
        subclassed(CompiledHarvest).solve(mode[1], 1, solver="scipy", backend="numpy")


@pytest.mark.parametrize("name", ["noise", "post_step_hook", "complex_valued"])
@pytest.mark.parametrize("solver", ["auto", "scipy"])
def test_attributes_that_no_solver_reads_are_refused(mode, name, solver):
    eq, start, _ = mode
    setattr(eq, name, True)
    with pytest.raises(InputError, match=name):
        eq.solve(start, 1, solver=solver)


def test_noise_is_for_py_pdes_solvers():
    eq = Noisy(DECAY, pde.UnitGrid([4000]), parameters={"k": 0})
    eq.noise, eq.rng = np.array(1e-4), np.random.default_rng(0)
    with pytest.raises(InputError, match="has noise"):
        eq.solve(eq.state(u=1), 0.01)
    end = eq.solve(eq.state(u=1), 0.01, 0.01, None, solver=pde.EulerSolver, backend="numpy")
    assert end.data.var() == pytest.approx(1e-4 * 0.01, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "jax"}, "backend='jax'"),
        ({"rtoll": 1e-3}, "no option 'rtoll'. Did you mean 'rtol'"),
        ({"tolerance": 1e-3}, "no option 'tolerance'. Use atol or rtol"),
        ({"solver": "runge-kutta", "rtol": 1e-3}, "no option 'rtol'. Use tolerance"),
        ({"solver": "rk54", "adaptive": True}, "Did you mean 'rk4"),
        ({"solver": "rk4", "adaptive": True}, "takes fixed steps"),
        ({"solver": "rk45", "adaptive": False}, "Give their length as dt"),
        ({"solver": "rk45", "method": "rkc"}, "disagree"),
        ({"solver": "scipy", "noise": 0.1}, "No solver would use noise"),
        ({"post_step_hook": print}, "No solver would use post_step_hook"),
    ],
)
def test_no_option_is_ignored(mode, options, message):
    with pytest.raises(InputError, match=message):
        mode[0].solve(mode[1], 1, **options)


def test_py_pdes_options_keep_their_meaning_for_our_solvers(mode):
    eq, start, exact = mode
    end, info = eq.solve(start, 1, 5.0, None, solver="rk45", adaptive=True, ret_info=True)
    np.testing.assert_allclose(end.data, exact, atol=1e-5)
    assert info["solver"]["solver"] == "rk45" and info["solver"]["dt_adaptive"]
    with pytest.warns(PdespreadWarning, match="backend='numpy' has no effect"):
        eq.solve(start, 1, tracker=None, method="rkc", backend="numpy")
    assert eq.diagnostics["solver"]["solver"] == "rkc"


def test_a_tracker_may_change_the_state(mode):
    eq, start, exact = mode

    def double(state, t):
        state.data[...] *= 2 if t == 0.5 else 1

    end = eq.solve(start, 1, tracker=pde.CallbackTracker(double, 0.5))
    np.testing.assert_allclose(end.data, 2 * exact, atol=1e-6)


def test_ctrl_c_returns_the_state_that_was_reached(mode, monkeypatch):
    eq, start, exact = mode
    advance = Integrator.advance

    def interrupted(self, t_end):
        advance(self, 1)
        raise KeyboardInterrupt

    monkeypatch.setattr(Integrator, "advance", interrupted)
    with pytest.warns(PdespreadWarning, match="state at t = 1"):
        end = eq.solve(start, 50, tracker=None)
    np.testing.assert_allclose(end.data, exact, atol=1e-6)


def test_whole_numbers_are_not_truncated(mode):
    eq = mode[0]
    end = eq.solve(pde.ScalarField(eq.grid, 1, dtype=int), 1, tracker=None)
    np.testing.assert_allclose(end.data, np.exp(-0.5), rtol=1e-6)


def test_taxis_operator():
    grid = pde.CartesianGrid([[0, 2], [0, 1]], [9, 6], periodic=[True, False])
    potential = pde.ScalarField.from_expression(grid, "sin(pi*x)*cos(2*pi*y)")
    steady = pde.ScalarField(grid, np.exp(potential.data / 0.5))
    assert abs(taxis(steady, potential, diffusivity=0.5).data).max() < 1e-12

    def rate(t, u):
        field = pde.ScalarField(grid, u.reshape(grid.shape))
        moved = field.apply_operator("taxis", bc=None, potential=potential, diffusivity=0.5)
        return moved.data.ravel()

    start = np.full(steady.data.size, steady.average)
    end = solve_ivp(rate, (0, 10), start, rtol=1e-9, atol=1e-9).y[:, -1]
    np.testing.assert_allclose(end, steady.data.ravel(), atol=1e-5)


@pytest.mark.parametrize("name", ["make_noise_variance", "_make_pde_rhs_numba"])
@pytest.mark.parametrize("solver", ["auto", "runge-kutta"])
def test_methods_that_no_solver_calls_are_refused(mode, name, solver):
    eq, start, _ = mode
    kind = type("Own", (Equation,), {name: lambda self, state, **options: None})
    with pytest.raises(InputError, match=name):
        kind(eq.model, eq.grid, parameters=eq.values).solve(start, 1, tracker=None, solver=solver)


def test_a_tolerance_beside_a_fixed_step_gives_a_warning(mode):
    eq, start, _ = mode
    with pytest.warns(PdespreadWarning, match="rtol has no effect"):
        eq.solve(start, 1e-4, dt=1e-4, tracker=None, rtol=1e-9)
