import json

import pytest
from PIL import Image

import pdespread as ps
from pdespread.cli import main

COARSE = ["--set", "grid.cells=[30]"]
SCENARIO = """
[model]
compartments = ["S", "I"]
infected = ["I"]
[model.transitions]
"S -> I" = "beta*S*I/(S + I)"
"I -> S" = "gamma*I"
[model.fluxes]
S = "-d*grad(S)"
I = "-d*grad(I)"
[parameters]
beta = "1 + 0.8*cos(pi*x)"
gamma = 1.2
d = 0.01
[grid]
bounds = [[0, 1], [0, 1]]
cells = [200, 130]
mask = "y < 0.98"
[initial]
S = 1
[run]
until = 1
"""


@pytest.fixture
def analyze(capsys):
    def run(*arguments, status=0):
        assert main(["analyze", *arguments, "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


def test_json_holds_every_part(analyze):
    found = analyze("two-factor-taxis")
    assert found["R0"] == pytest.approx(1.5)
    assert found["growth_rate"] == pytest.approx(0.3)
    assert found["R0_well_mixed"] == "beta/gamma"
    assert found["disease_free"]["mean"] == pytest.approx({"S": 1.2, "I": 0})
    assert found["steady_state"]["mean"]["S"] == pytest.approx(0.96146, abs=2e-4)
    assert found["stability"]["verdict"] == "stable"
    assert found["spreading_speed"] is None
    assert list(found["skipped"]) == ["spreading_speed"]
    assert found["infections"] == ["S -> I"]
    assert found["warnings"] == []


def test_definitions_and_chosen_infections(analyze, tmp_path):
    text = SCENARIO.replace('"beta*S*I/(S + I)"', '"force*S"\n"-> I" = "0.2*I"')
    text = text.replace('"1 + 0.8*cos(pi*x)"', '"2 + t"\nforce = "beta*I/N"\nN = "S + I"')
    (file := tmp_path / "defined.toml").write_text(text)
    options = [file, "--set", "grid.cells=[4, 4]", "--no-steady"]
    assert analyze(*options, "--time", 0)["R0"] == pytest.approx(2.2 / 1.2)
    found = analyze(*options, "--time", 0, "--infection", "S -> I")
    assert found["R0"] == pytest.approx(2 / (1.2 - 0.2))
    assert ps.symbolic.check_equal(found["R0_well_mixed"], "beta/(gamma - 0.2)")
    assert found["frozen"]


def test_a_large_map_gets_its_r0_and_figure_alone(analyze, tmp_path):
    (file := tmp_path / "map.toml").write_text(SCENARIO)
    found = analyze(file, "--figure", tmp_path / "map.png")
    assert found["R0"] == pytest.approx(1.3170, abs=1e-4)
    assert "--steady" in found["skipped"]["steady_state"]
    assert Image.open(tmp_path / "map.png").width > 1000


def test_text_and_figure_of_a_diagram(capsys, tmp_path):
    figure = tmp_path / "diagram.png"
    options = ["--vary", "beta=0.4:0.7:4", "--compartment", "S", "--figure", figure]
    assert main(["analyze", "two-factor-taxis", *COARSE, *options]) == 0
    text = capsys.readouterr().out
    assert "R0 = 1.5\n" in text
    assert "R0 = 1 at beta = 0.6," in text
    assert "It is stable" in text
    before = figure.read_bytes()
    assert main(["analyze", "two-factor-taxis", "--figure", figure]) == 2
    assert figure.read_bytes() == before


def test_a_failed_part_spoils_no_other_and_fails_only_if_asked_for(analyze):
    found = analyze("contact-expansion")
    assert found["R0"] is None
    assert "infinite" in found["skipped"]["R0"]
    assert found["growth_rate"] == pytest.approx(1)
    assert found["spreading_speed"] == pytest.approx(1)
    assert "ill-posed" in found["skipped"]["steady_state"]
    assert analyze("contact-expansion", "--steady", status=1) == found


def test_time_brings_zones_into_force(analyze):
    zone = 'zones=[{where="everywhere", start=5, scale={beta="contacts"}}]'
    settings = ["two-factor-taxis", *COARSE, "--set", zone, "--set", "parameters.contacts=0.5"]
    assert analyze(*settings, "--no-steady")["R0"] == pytest.approx(1.5)
    found = analyze(*settings, "--time", 6, "--vary", "contacts=0.5:0.7:3")
    assert found["R0"] == pytest.approx(0.75)
    assert found["steady_state"]["disease_free"]
    (threshold,) = found["continuation"]["bifurcations"]
    assert threshold["value"] == pytest.approx(2 / 3)


@pytest.mark.parametrize(("name", "growth"), [("two_factor", 0.3), ("contact_wave", 1)])
def test_shared_scenarios(analyze, shared, name, growth):
    found = analyze(shared / f"scenarios/{name}.toml", "--no-steady")
    assert found["growth_rate"] == pytest.approx(growth)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "beta"], "NAME=LOW:HIGH"),
        (["--vary", "beta=1:2:3:4"], "NAME=LOW:HIGH"),
        (["--vary", "beta=1:2:1"], "count must be"),
        (["--vary", "beta=1:nan"], "finite"),
        (["--vary", "betta=1:2"], "Did you mean 'beta'"),
        (["--vary", "a1=0:1", "--vary", "a2=0:1"], "pdespread sweep"),
        (["--infection", "I -> S"], "not a transition into an infected"),
        (["--time", "-1"], "not negative"),
        (["--compartment", "S"], "needs --vary"),
        (["--figure", "analysis.txt"], "must end in"),
        (["--set", "d1=-1"], "diffusivity"),
    ],
)
def test_bad_input(capsys, options, message):
    assert main(["analyze", "two-factor-taxis", *options]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert not output.out


def test_figures_show_what_was_found(tmp_path):
    scenario = ps.load("two-factor-taxis-2d", {"grid.cells": [8, 6], "grid.mask": "x + y > 0.5"})
    state = ps.analysis.disease_free_state(scenario)
    figure = state.plot(tmp_path / "state.png")
    shown = figure.axes[0].images[0].get_array()
    assert (shown.mask == ~scenario.mask.T).all()
    assert shown.filled(0) == pytest.approx(state.state.data[0].T)
    assert figure.axes[-1].lines[-1].get_xdata()[0] == pytest.approx(0.3)
