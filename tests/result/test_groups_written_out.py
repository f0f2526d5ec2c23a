"""Commands, figures and trackers with groups, against the same model written out by hand."""

import csv
import json
import tracemalloc

import numpy as np
import pde
import pytest
from PIL import Image
from pytest import approx

import pdespread as ps
from pdespread import cli
from pdespread.result import Recorder

REST = """
[grid]
bounds = [[0, 16], [0, 4]]
cells = [16, 4]
[regions]
west = "x < 8"
east = "x > 8"
[run]
until = 30
every = 3
solver = "rk4"
dt = 0.1
"""
GROUPS = """
[groups]
age = ["child", "$old^$"]
[model]
compartments = ["S", "I"]
infected = ["I"]
transitions = { "S -> I" = "S*mix(C, I)/10", "I ->" = "gamma*I" }
fluxes = { I = "-0.3*grad(I)" }
[parameters]
C = { age = [[3, 1], [0.5, 1]] }
gamma = { age = [0.6, 0.3] }
[initial]
S = { age = [4, 6] }
I = { age = ["0.1*(x < 1)", 0] }
"""
BY_HAND = """
[model]
compartments = ["S0", "S1", "I0", "I1"]
infected = ["I0", "I1"]
fluxes = { I0 = "-0.3*grad(I0)", I1 = "-0.3*grad(I1)" }
[model.transitions]
"S0 -> I0" = "S0*(3*I0 + I1)/10"
"S1 -> I1" = "S1*(0.5*I0 + I1)/10"
"I0 ->" = "0.6*I0"
"I1 ->" = "0.3*I1"
[initial]
S0 = 4
S1 = 6
I0 = "0.1*(x < 1)"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups")
    for name, text in {"groups": GROUPS, "by_hand": BY_HAND}.items():
        (folder / f"{name}.toml").write_text(text + REST)
        ps.load(folder / f"{name}.toml").run(out=folder / f"{name}.nc")
    return folder


@pytest.fixture
def runs(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return ps.open_result("groups.nc"), ps.open_result("by_hand.nc")


def test_measures_are_those_of_the_model_written_out(runs):
    result, by_hand = runs
    assert result.attack_rate() == approx(by_hand.attack_rate(), rel=1e-10)
    assert result.arrival_time() == approx(by_hand.arrival_time(), rel=1e-9)
    for k, part in enumerate(result.split("age").values()):
        own = [f"S{k}", f"I{k}"]
        assert part.incidence() == approx(by_hand.incidence(" -> ".join(own)), rel=1e-8)
        assert part.attack_rate(region="east") == approx(
            by_hand.attack_rate(region="east", among=own)
        )
        assert part.peak() == approx(by_hand.peak(own[1]))
        assert part.arrival_time(density=0.05) == approx(by_hand.arrival_time(own[1], density=0.05))


def test_the_run_command_adds_up_selects_splits_and_resumes(runs, capsys):
    _, by_hand = runs
    final = {name: total[-1] for name, total in by_hand.totals.items()}

    def run(*words):
        assert cli.main(["run", "groups.toml", *words]) == 0
        return capsys.readouterr().out

    whole = json.loads(run("--json"))
    assert list(whole) == ["time", "total", "mean", "min", "max"]
    assert whole["total"]["S"] == approx(final["S0"] + final["S1"])
    assert json.loads(run("--json", "--group", "child"))["total"]["S"] == approx(final["S0"])
    run("--out", "half.nc", "--set", "run.until=15")
    parts = json.loads(run("--json", "--by", "age", "--out", "half.nc", "--resume"))["by"]
    assert parts["$old^$"]["total"]["S"] == approx(final["S1"])
    row = next(line for line in run("--by", "age").splitlines() if line.startswith("child"))
    assert f"{by_hand.attack_rate(among=['S0', 'I0']):.5g}" in row.split()
    for flag in ("--group", "--by"):
        assert cli.main(["run", "groups.toml", flag, "young", "--out", "never.nc"]) == 2
        assert "'young' is not" in capsys.readouterr().err


def test_the_plot_command_splits_tables_maps_and_movies(runs):
    rasterio = pytest.importorskip("rasterio")
    _, by_hand = runs
    outputs = ["-o", "ages.csv", "-o", "ages.tif", "-o", "ages.gif", "--max-frames", "2"]
    assert cli.main(["plot", "groups.nc", "--by", "age", *outputs, "--time", "9"]) == 0
    with open("ages.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["age"] == "child"]
    assert [float(row["total_I"]) for row in rows] == approx(by_hand.totals["I0"])
    with rasterio.open("ages.tif") as raster:
        band = raster.read(1 + raster.descriptions.index("I [$old^$]"))
    assert approx(by_hand.field("I1", 9)) == band[::-1].T
    with Image.open("ages.gif") as movie:
        assert movie.n_frames == 2
    names = ["--compartments", "I[child,$old^$],S[child,$old^$]"]
    assert cli.main(["plot", "groups.nc", "--regions", "peak", *names, "-o", "peak.csv"]) == 0


def test_figures_show_each_group_on_one_scale(runs):
    result, by_hand = runs
    figure = result.plot("figure.png", by="age", time=9)
    *maps, curves, _, bars = [axes for part in figure.subfigs for axes in part.axes]
    top = max(by_hand.field(name, 9).max() for name in ("I0", "I1"))
    for k, axes in enumerate(maps):
        assert approx(by_hand.field(f"I{k}", 9)) == np.array(axes.images[0].get_array()).T
        assert axes.images[0].get_clim() == approx((0, top))
        assert curves.lines[k].get_ydata() == approx(by_hand.totals[f"I{k}"])
        rate = by_hand.attack_rate(among=[f"S{k}", f"I{k}"])
        assert bars.patches[k].get_width() == approx(rate)
    assert len(maps) == 2

    first, second = result.plot_regions("regions.png", by="age").axes
    assert first.images[0].get_clim() == second.images[0].get_clim()
    east = by_hand.attack_rate(region="east", among=["S1", "I1"])
    assert second.images[0].get_array()[0, -1] == approx(east)


def test_trackers_add_up_groups_or_follow_the_named_ones(runs):
    def track(scenario, child, old):
        trackers = [
            ps.trackers.Front(1, compartment=child, direction="+x", level=0.05),
            ps.trackers.Dashboard(10, compartments=old),
            ps.trackers.EpidemicEnd(1, infected=child, below=0.5),
        ]
        ps.load(scenario, {"run.until": 90}).run(tracker=trackers)
        return trackers

    front, board, end = track("groups.toml", "I[child]", "I[$old^$]")
    same_front, same_board, same_end = track("by_hand.toml", "I0", "I1")
    assert len(front.times) > 3 and front.positions == approx(same_front.positions)
    assert board.totals["I"] == approx(same_board.totals["I1"])
    assert 0 < end.time == same_end.time < 90
    board = ps.trackers.Dashboard(3)
    ps.load("groups.toml").run(tracker=board)
    assert board.totals["S"] == approx(runs[1].totals["S0"] + runs[1].totals["S1"])


def test_a_steady_sum_is_no_steady_state():
    model = ps.Model(["u"], groups={"dose": ["no", "yes"]}, transitions={"u[no] -> u[yes]": "u/50"})
    equation, steady = model.compile(pde.UnitGrid([2])), ps.trackers.SteadyState(1)
    equation.solve(equation.state(u=1), t_range=100, tracker=steady)
    assert steady.time is None


def test_memory_does_not_grow_with_the_frames(tmp_path):
    groups = {"age": range(18)}
    model = ps.Model(["S", "I"], infected=["I"], transitions={"S -> I": "S*I"}, groups=groups)
    grid, data = pde.UnitGrid([50, 50]), np.ones((3, 18, 50, 50))
    tracemalloc.start()
    try:
        with Recorder(model.with_counters(), grid, path=tmp_path / "run.nc") as recorder:
            for t in range(30):
                recorder.add(t, data)
            result = recorder.finish()
        assert (result.arrival_time() == 0).all() and result.summary()["max"]["I"] == 18
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5 * data.nbytes
