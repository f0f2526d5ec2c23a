"""The trackers under py-pde's own controller, on equations with known answers."""

import gc

import matplotlib.pyplot as plt
import numpy as np
import pde
import pytest
from matplotlib.colors import to_hex
from PIL import Image

import pdespread as ps
from pdespread.plotting import colour
from pdespread.trackers import Dashboard, EpidemicEnd, Front, Movie, SteadyState, watching


class Recovery(pde.PDEBase):
    """An equation that knows nothing of pdespread: I' = -I, R' = I."""

    def evolution_rate(self, state, t=0):
        rate = state.copy()
        rate.data[:] = -state.data[0], state.data[0]
        return rate


def recover(tracker, until=2, shape=(4, 3)):
    grid = pde.UnitGrid(shape)
    state = pde.FieldCollection([pde.ScalarField(grid, v) for v in (1, 0)], labels=["I", "R"])
    return Recovery().solve(
        state,
        until,
        dt=0.05,
        tracker=tracker,
        backend="numpy",
        solver="runge-kutta",
        adaptive=False,
    )


@pytest.fixture(scope="module")
def sis():
    return ps.catalog.model("sis_two_factor")


def well_mixed(model, seed, beta):
    parameters = ps.catalog.parameters("sis_two_factor") | {"beta": beta, "gamma": 0.6}
    eq = model.compile(
        pde.CartesianGrid([[0, 2]], [20]),
        parameters=parameters | {"a1": 0, "a2": 0, "b1": 0, "b2": 0},
    )
    return eq, eq.state(S=1, I=f"{seed}*(1 + x)")


def test_a_seed_of_1e_10_runs_on_to_the_endemic_state(sis):
    eq, state = well_mixed(sis, 1e-10, beta=0.9)
    steady, end = SteadyState(), EpidemicEnd()
    final = eq.solve(state, 3000, tracker=[steady, end])
    assert final["I"].data == pytest.approx(1 / 3, rel=2e-6)
    assert steady.time < 1500
    assert end.time is None
    assert eq.diagnostics["controller"]["stop_reason"] == "Reached a steady state"


def test_an_epidemic_below_threshold_ends(sis):
    eq, state = well_mixed(sis, 1e-3, beta=0.4)
    end = EpidemicEnd()
    final = eq.solve(state, 1000, tracker=end)
    assert np.log(1e6) / 0.21 < end.time < 100
    assert final["I"].integral < 1e-6 * state["I"].integral


def test_a_stock_solver_knows_the_infected_and_waits_for_a_late_jump():
    model = ps.Model(["S", "A"], infected=["A"], transitions={"A -> S": "where(t < 8, 3, 1)*A"})
    eq, end = model.compile(pde.UnitGrid([2])), EpidemicEnd(0.5, below=1e-3)
    options = {"solver": "runge-kutta", "backend": "numpy", "adaptive": False}
    eq.solve(eq.state(A=1), 20, 0.05, end, **options)
    assert 8 < end.time < 10  # few are left from t = log(2000)/3 on


def test_the_fisher_kpp_front_has_its_speed():
    model = ps.Model(["u"], transitions={"-> u": "u*(1 - u)"}, fluxes={"u": "-grad(u)"})
    eq = model.compile(pde.CartesianGrid([[-20, 80]], [500]))
    front = Front(level=0.5)
    # This profile is an exact travelling wave, of speed 5/√6.
    eq.solve(eq.state(u="(1 + exp(x/sqrt(6)))**-2"), 20, tracker=front)
    assert front.positions[0] == pytest.approx(6**0.5 * np.log(2**0.5 - 1), abs=2e-3)
    assert front.speed() == pytest.approx(5 / 6**0.5, rel=2e-3)


def test_a_foreign_equation_is_stopped_by_its_labels():
    end, steady = EpidemicEnd(0.25, below=0.1), SteadyState(0.25, tolerance=1e-2)
    recover(end, until=50)
    assert np.log(120) < end.time < 1.2 * np.log(120)
    assert recover(steady, until=50)["R"].data == pytest.approx(1, rel=1e-2)
    assert steady.time < 12


@pytest.mark.parametrize("shape", [(12,), (4, 3)])
def test_the_dashboard_ends_on_the_last_state_and_the_whole_curves(shape):
    plt.close("all")  # those of earlier tests
    dashboard = Dashboard(0.5, limits={"R": (0, 5)})
    recover(dashboard, shape=shape)
    infected = 12 * np.exp(-np.arange(5) / 2)
    assert dashboard.totals["I"] == pytest.approx(infected, rel=1e-6)
    panels = {axes.get_title(): axes for axes in dashboard.figure.axes}
    curve = panels["Infected"].lines[0]
    assert curve.get_ydata() == pytest.approx(infected, rel=1e-6)
    assert to_hex(curve.get_color()) == colour("I")
    if len(shape) == 2:
        assert np.allclose(panels["I"].images[0].get_array(), np.exp(-2))
        assert panels["R"].images[0].get_clim() == (0, 5)
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_closing_the_window_does_not_end_the_run(monkeypatch):
    monkeypatch.setattr(watching, "_has_windows", lambda: True)
    dashboard = Dashboard(0.5)
    recover([dashboard, pde.CallbackTracker(lambda _: plt.close(dashboard.figure), [0.7])])
    assert dashboard.times[-1] == pytest.approx(2)


def test_a_movie_has_a_frame_for_each_interrupt(tmp_path):
    recover(Movie(tmp_path / "run.gif", 1))
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 3
    with pytest.raises(ps.InputError, match="exists"):
        Movie(tmp_path / "run.gif")
    assert [path.name for path in tmp_path.iterdir()] == ["run.gif"]


def test_time_spent_on_drawing_is_not_held_against_the_trackers(tmp_path):
    _, info = Recovery().solve(
        pde.FieldCollection([pde.ScalarField(pde.UnitGrid([2]), 1)] * 2),
        0.1,
        dt=0.1,
        tracker=Movie(tmp_path / "run.gif", 1),
        backend="numpy",
        ret_info=True,
    )
    profiler = info["controller"]["profiler"]
    assert 0 <= profiler["tracker"] < profiler["drawing"]


def test_a_failed_run_leaves_no_broken_movie(tmp_path):
    def fail(_):
        raise ArithmeticError

    with pytest.raises(ArithmeticError):
        recover([Movie(tmp_path / "run.gif", 1), pde.CallbackTracker(fail, [0.5])])
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_the_time_axis_follows_a_run_that_ends_long_before_its_range():
    dashboard, end = Dashboard(0.5), EpidemicEnd(0.5, below=1e-3)
    recover([dashboard, end], until=10_000)
    assert end.time <= dashboard.figure.axes[-1].get_xlim()[1] < 2 * end.time


def test_a_movie_holds_its_file_before_its_first_picture(tmp_path):
    seen = []
    look = pde.CallbackTracker(lambda _: seen.extend(tmp_path.glob(".*-lock")), [0.5])
    recover([movie := Movie(tmp_path / "run.gif", [1e6]), look])
    assert seen
    assert not movie.times.size
    assert not list(tmp_path.iterdir())
