import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import pdespread as ps
from pdespread.cli import main

SMALL = ["mortality", "--set", "grid.cells=[20]", "--set", "run.until=10"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PDESPREAD_TRACEBACK", raising=False)


@pytest.fixture
def summary(capsys):
    def run(*arguments):
        assert main(["run", *arguments, "--json"]) == 0
        out, err = capsys.readouterr()
        assert not err
        return json.loads(out)

    return run


@pytest.mark.parametrize(("name", "mean"), [("two_factor", 0.9614), ("mortality", 0.0865)])
def test_the_example_files_give_the_values_in_their_headers(shared, summary, name, mean):
    assert summary(shared / "scenarios" / f"{name}.toml")["mean"]["S"] == pytest.approx(
        mean, abs=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "mean"),
    [
        (["two-factor-taxis"], 0.96146),
        (["sis_two_factor", "--set", "a1=.06"], 0.80760),
        (["mortality"], 0.08654),
    ],
)
def test_the_catalog_gives_the_reference_values(summary, arguments, mean):
    assert summary(*arguments)["mean"]["S"] == pytest.approx(mean, abs=2e-4)


@pytest.mark.parametrize("name", ["two-factor-taxis-2d", "mortality-2d", "seird-fatigue"])
def test_the_2d_scenarios_start_an_epidemic_and_account_for_everyone(name):
    result = ps.load(name, {"grid.cells": 16, "run.until": 70, "run.every": 10}).run()
    people = sum(total for compartment, total in result.totals.items() if compartment != "F")
    dead = result.cumulative("I ->") if name == "mortality-2d" else 0
    assert people + dead == pytest.approx(people[0], rel=1e-11)
    assert result.peak().total > 10 * result.totals["I"][0]
    if name == "seird-fatigue":
        assert result.totals["V"][-2] == 0 < result.totals["V"][-1]


def test_json_holds_the_final_state_with_or_without_a_file(summary):
    arguments = [*SMALL, "--set", "beta=0", "--set", "initial={I = 0.5}", "--set", "P=0*x"]
    infected = 0.5 * math.exp(-0.11 * 10)
    for found in (summary(*arguments), summary(*arguments, "--out", "run.nc")):
        assert list(found) == ["time", "total", "mean", "min", "max"]
        assert found["time"] == 10
        values = [found[key]["I"] for key in ("total", "mean", "min", "max")]
        assert values == pytest.approx([2 * infected, infected, infected, infected], rel=1e-5)
        assert list(found["total"]) == ["S", "I"]


def test_outputs_are_written_resumed_and_never_replaced_unasked(capsys):
    assert main(["run", *SMALL, "--out", "run.nc", "--figure", "run.png"]) == 0
    assert "Wrote run.nc, run.png." in capsys.readouterr().out
    assert Image.open("run.png").width > 300
    stored = Path("run.nc").read_bytes()
    assert main(["run", *SMALL, "--out", "run.nc"]) == 2
    assert main(["run", *SMALL, "--figure", "run.png"]) == 2
    assert main(["run", *SMALL, "--out", "run.nc", "--force", "--set", "d1=-1"]) == 2
    assert Path("run.nc").read_bytes() == stored

    assert main(["run", *SMALL, "--out", "run.nc", "--resume", "--set", "run.until=14"]) == 0
    assert ps.open_result("run.nc").times.tolist() == list(range(0, 15, 2))
    assert main(["run", *SMALL, "--out", "run.nc", "--force", "--animation", "run.gif"]) == 0
    assert ps.open_result("run.nc").times[-1] == 10
    assert Image.open("run.gif").n_frames == 6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["rnu"], "Did you mean 'run'"),
        (["run"], "required: scenario"),
        (["run", "nowhere.toml"], "nowhere.toml: there is no such file"),
        (["run", "."], "this is a folder"),
        (["run", *SMALL, "--jsno"], "Did you mean '--json'"),
        (["run", *SMALL, "beta=1"], "Did you mean '--set beta=1'"),
        (["run", *SMALL, "--set", "beta"], "NAME=VALUE"),
        (["run", *SMALL, "--set", "bta=1"], "mortality: bta: there is no such parameter"),
        (["run", *SMALL, "--set", "d1=-1", "--json"], "d1"),
        (["run", *SMALL, "--set", "P=log(x - 1)", "--json"], "not finite"),
        (["run", *SMALL, "--out", "run.png"], "Did you mean --figure"),
        (["run", *SMALL, "--out", "no/run.nc"], "does not exist"),
        (["run", *SMALL, "--resume", "--json"], "name the stored run"),
        (["run", *SMALL, "--resume", "--out", "run.nc"], "run.nc"),
        (["new", "a.toml", "--from", "mortalty"], "Did you mean 'mortality'"),
    ],
)
def test_bad_input_exits_2_with_one_line(capsys, arguments, words):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("error: ")
    assert err.count("\n") == 1
    assert words in err
    assert not list(Path().iterdir())


def test_a_blow_up_exits_1(capsys):
    # With these signs u' = u*(u - 1), which from u = 2 is infinite at t = ln 2.
    arguments = ["--set", "k=-1", "--set", "initial.u=2", "--set", "grid.cells=10"]
    assert main(["run", "fisher-kpp", *arguments, "--set", "run.unbounded=false", "--json"]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert "0.693" in err
    assert "Traceback" not in err


def test_a_warning_is_one_line_beside_the_json(capsys):
    assert (
        main(["run", "fisher-kpp", "--set", "grid={bounds=[[-2, 20]], cells=[44]}", "--json"]) == 0
    )
    out, err = capsys.readouterr()
    assert json.loads(out)["min"]["u"] == pytest.approx(1, abs=1e-5)
    assert err.startswith("warning: The epidemic has reached the edge x = 20")
    assert err.count("\n") == 1


def test_ctrl_c_says_how_to_go_on(capsys, monkeypatch):
    from pdespread.simulation import Run

    advance = Run.advance

    def interrupted(simulation, t_end, max_steps=None):
        if t_end > 5:
            raise KeyboardInterrupt
        advance(simulation, t_end, max_steps)

    monkeypatch.setattr(Run, "advance", interrupted)
    assert main(["run", *SMALL, "--out", "run.nc"]) == 130
    assert "--resume" in capsys.readouterr().err
    assert ps.open_result("run.nc").times.tolist() == [0, 2, 4]


def test_the_starter_runs_and_is_never_replaced(capsys):
    assert main(["new", "town"]) == 0
    assert main(["run", "town.toml", "--set", "grid.cells=[20, 15]", "--set", "run.until=40"]) == 0
    out, err = capsys.readouterr()
    assert "lockdown switched on" in out
    assert not err
    Path("town.toml").write_text("mine")
    assert main(["new", "town.toml"]) == 2
    assert Path("town.toml").read_text() == "mine"


def test_a_copy_of_a_catalog_scenario_is_that_scenario():
    assert main(["new", "copy.toml", "--from", "sis_mortality"]) == 0
    assert main(["new", "fisher-kpp"]) == 0
    assert ps.load("copy.toml").to_dict() == ps.load("mortality").to_dict()
    assert ps.load("fisher-kpp.toml").to_dict() == ps.load("fisher-kpp").to_dict()


def test_list_describes_everything(capsys):
    assert main(["list", "--json"]) == 0
    listing = json.loads(capsys.readouterr().out)
    assert tuple(listing["models"]) == ps.catalog.models()
    assert listing["scenarios"]["mortality-2d"]["model"] == "sis_mortality"
    assert all(entry["description"] for kind in listing.values() for entry in kind.values())
    assert main(["list"]) == 0
    assert "two-factor-taxis-2d" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command", ["run", "verify", "analyze", "refine", "sweep", "fit", "plot", "live", "list", "new"]
)
def test_every_command_has_an_example(capsys, command):
    assert main([command, "--help"]) == 0
    assert f"pdespread {command}" in capsys.readouterr().out.partition("example")[2]


def test_the_module_runs_and_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pdespread", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"pdespread {ps.__version__}\n"
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not imported & {"sympy", "numba", "pde", "matplotlib", "xarray"}
