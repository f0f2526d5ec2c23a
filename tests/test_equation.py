"""Our equations under py-pde's machinery, and our parts in py-pde's."""

import numpy as np
import pde
import pytest
from scipy.integrate import solve_ivp

from pdespread import Model, PdespreadWarning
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
