import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import pdespread as ps
from pdespread.cli import main
from pdespread.files import claim

WAVE = "1 + cos(pi*x)"


@pytest.fixture
def command(tmp_path, capsys):
    def run(name, scenario, *options):
        scenario.save(path := tmp_path / "scenario.toml", force=True)
        status = main([name, path, *options])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("run", [{}, {"rtol": 1e-2}, {"solver": "euler", "dt": 0.01}])
def test_the_value_is_that_of_run_and_the_error_is_that_of_the_value(line, command, run):
    scenario = line(I=WAVE, S=1, beta=1, g=2, run=run)
    status, out, err = command("refine", scenario, "--json")
    found = json.loads(out)["total"]["S"]
    assert (status, err) == (0, "")
    plain = json.loads(command("run", scenario, "--json")[1])["total"]["S"]
    assert found["value"] == pytest.approx(plain, rel=1e-12)

    coarse, fine = (
        scenario.with_overrides({"run": {"until": 1, "rtol": 1e-10}, "grid.cells": cells})
        .run()
        .totals["S"][-1]
        for cells in (20, 2000)
    )
    assert found["error"] == pytest.approx(abs(plain - fine), rel=0.02)
    assert found["time_error"] == pytest.approx(abs(plain - coarse), abs=1e-8)
    assert ("Lower run.dt" in out) == ("dt" in run)


def test_a_conserved_total_is_exact_and_has_no_peak(line):
    result = ps.refine(line(I=WAVE))
    assert result.total["I"].status == result.total["S"].status == "exact"
    assert result.total["I"].error < 1e-12
    assert result.peak_time["I"].status == "flat"
    assert result.verdict == "No number depends on the grid."


def test_a_number_without_a_limit_is_named_in_a_warning(line):
    # Without movement, the density in the seeded cell grows as 1/h.
    scenario = line(16, d=0, outbreaks=[{"x": 0.3, "people": 1, "move": "-> I"}])
    with pytest.warns(ps.PdespreadWarning, match="do not converge on these grids: max_I"):
        result = ps.refine(scenario, observe="max_I", finer=2)
    assert result.observed["max_I"].value == pytest.approx(16)
    assert result.observed["max_I"].error is None
    assert not result.converges
    assert "outbreaks.0" in str(result)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"I": "x < 0.503"}, "initial.I"),
        ({"I": "exp(-((x - 0.5)/1e-4)**2)"}, "initial.I"),
        ({"I": 1, "grid": {"mask": {"box": [0.253, 0.753]}}}, "grid.mask"),
        ({"I": "stripes.npy"}, "initial.I"),
    ],
)
def test_detail_that_every_grid_misses_is_named(line, refine, tmp_path, tables, key):
    np.save(tmp_path / "stripes.npy", np.arange(512.0)[None] % 2)
    result = refine(line(16, **tables), finer=1)
    assert np.ptp(result.total["I"].values) < 1e-12
    assert result.total["I"].error is None
    assert f"misses detail in {key}" in result.advice[0]


def test_a_map_coarser_than_the_grids_keeps_its_pixels(line, refine, tmp_path):
    (tmp_path / "steps.csv").write_text("1,3\n")
    found = refine(line(16, I="steps.csv"), observe="total(x*I)").observed["total(x*I)"]
    k = np.pi * np.arange(1, 20, 2)
    true = 1 + np.sum(8 * np.sin(k / 2) / k**3 * np.exp(-0.1 * k**2))
    assert found.error == pytest.approx(abs(found.value - true), rel=0.05)


def test_a_population_picture_keeps_its_size(line, refine, tmp_path):
    np.save(tmp_path / "people.npy", np.full((16, 16), 10.0))
    grid = {"population": "people.npy", "cell_km": 2}
    scenario = line(I=1, g=1).with_overrides({"grid": grid, "initial.S": "population"})
    result = refine(scenario, finer=1)
    assert [each.cell_size for each in result.grids] == [8, 4, 2, 1]
    assert result.total["S"].values == pytest.approx([2560] * 4)
    assert result.total["I"].values == pytest.approx([32**2 / np.e] * 4)
    assert result.converges


def test_italy_on_coarse_cells_gets_no_estimate(shared, refine):
    scenario = ps.load(shared / "scenarios/italy.toml", {"grid.cell_km": 20})
    result = refine(scenario, finer=1, observe={"people": "total_S + total_I + total_R"})
    assert all(each.error is None for each in (*result.total.values(), *result.peak.values()))
    assert result.observed["people"].status == "exact"
    assert "new detail in grid.population" in result.advice[0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"initial.I": [1.0] * 20}, "initial.I: it has a number for each cell"),
        ({"d": np.ones(20)}, "parameters.d: it has a number for each cell"),
        ({"grid.mask": [True] * 20}, "grid.mask: it has a number for each cell"),
        ({"regions.west": ["x < 0.1", {"cells": "3-4"}]}, "regions.west.1.cells: it picks cells"),
        ({"changes": [{"time": 1, "set": {"g": [0] * 20}}]}, "changes.0.set.g: it has a number"),
        (
            {
                "model.kernels": {"K": {"file": "visits.npy"}},
                "model.transitions": {"S -> I": "conv(K, I)"},
            },
            "model.kernels.K.file: it is a visiting matrix",
        ),
    ],
)
def test_inputs_that_are_tied_to_the_cells_are_refused(line, tmp_path, overrides, message):
    np.save(tmp_path / "visits.npy", np.eye(20))
    with pytest.raises(ps.InputError, match=message):
        ps.refine(line().with_overrides(overrides))


def test_a_schedule_is_not_taken_for_an_array(line):
    schedule = {"times": list(range(16)), "values": [1] * 16}
    assert ps.refine(line(16, I=1, g=schedule)).total["I"].value == pytest.approx(1 / np.e)


def test_grids_that_cannot_be_run_are_refused_before_any_run(line, monkeypatch):
    monkeypatch.setattr(ps.Scenario, "simulation", None)
    seeded = line(S=30, outbreaks=[{"x": 0.3, "people": 1, "move": "S -> I"}])
    with pytest.raises(ps.InputError, match=r"40 cells cannot be run.*outbreaks\.0.*--finer 0"):
        ps.refine(seeded)
    with pytest.raises(ps.InputError, match=r"the limit is 50,000,000.*--finer 0"):
        ps.refine(line(20_000), finer=12)
    monkeypatch.setattr("pdespread.limits.available_memory", lambda: 2**25)
    with pytest.raises(ps.InputError, match=r"GiB of memory.*--finer 0"):
        ps.refine(line(100_000))


@pytest.mark.parametrize(
    "options",
    [{"finer": -1}, {"finer": 1.5}, {"coarser": 99}, {"coarser": 1, "finer": 1}, {"observe": len}],
)
def test_bad_options_are_refused(line, options):
    with pytest.raises(ps.InputError, match=next(iter(options))):
        ps.refine(line(), **options)


def test_a_coarse_grid_that_loses_a_region_is_replaced_by_a_finer_one(line):
    result = ps.refine(line(16, I=WAVE, regions={"edge": "x < 0.0625"}))
    assert [each.level for each in result.grids] == [0, 1, 2, 3]
    assert "8 cells was left out" in result.advice[-1] and "regions.edge" in result.advice[-1]


def test_a_failure_on_a_finer_grid_is_reported(line, command):
    # I' = I² blows up at t = 1/I, and the highest I is 1 − h/2 on cells of width h.
    scenario = line(I="x", d=0, until=1.02).with_overrides({"model.transitions": {"-> I": "I**2"}})
    status, out, err = command("refine", scenario, "--json")
    result = json.loads(out)
    assert status == 1 and "The run on 40 cells failed" in err
    assert [bool(grid["failure"]) for grid in result["grids"]] == [False] * 3 + [True]
    assert result["total"]["I"]["error"] is None and "blows up" in result["verdict"]
    with pytest.raises(ps.BlowUpError):
        ps.refine(scenario.with_overrides({"run.until": 2}))


def test_the_command_prints_a_table_and_draws(line, command, tmp_path):
    scenario, figure = line(16, I="exp(-9*x)", S=1, beta=9, g=1), tmp_path / "grids.png"
    status, out, err = command("refine", scenario, "--figure", figure, "--observe", "top=max_I")
    assert (status, err) == (0, "")
    assert "16 (own)" in out and "\ntop " in out and "The numbers converge." in out
    assert Image.open(figure).width > 500
    assert command("refine", scenario, "--figure", figure)[0] == 2


def test_progress_names_each_grid(line, capsys):
    ps.refine(line(I=WAVE), finer=1, progress=True)
    err = capsys.readouterr().err
    assert all(f"{cells} cells" in err for cells in (5, 10, 20, 40))


def test_the_time_steps_count_where_the_grids_agree(line):
    result = ps.refine(line(I=1, g=1, d=0, run={"solver": "euler", "dt": 0.1}))
    assert result.total["I"].error == pytest.approx(1 / np.e - 0.9**10, rel=1e-4)
    assert "The largest error is 5.5%, in total I" in result.verdict


def test_the_figure_is_claimed_during_the_runs(line, command, tmp_path, monkeypatch):
    def take():
        with claim(tmp_path / "grids.png"):
            pass

    def rival(*_, **__):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(take).result()

    monkeypatch.setattr("pdespread.studies.refine", rival)
    status, _, err = command("refine", line(), "--figure", tmp_path / "grids.png")
    assert status == 2 and "in use" in err
