"""`pdespread verify`, on catalog names and on files."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from pdespread import cli, load
from pdespread.symbolic import check_equal, verify

ROOT = Path(__file__).resolve().parents[2]
TOWN = """
[model]
compartments = ["S", "I"]
infected = ["I"]
transitions = { "S -> I" = "β*S*I/(S + I)", "I -> S" = "γ*I" }
fluxes = { S = "-d*grad(S) + d*S*grad(P)", I = "-d*grad(I) + d*I*grad(P)" }

[parameters]
"β" = 0.5
"γ" = 0.2
d = 0.1

[grid]
bounds = [[0, 2]]
cells = [10]

[maps]
P = "log(1 + x)"

[initial]
S = 1.9
I = 0.1

[run]
until = 1
"""


@pytest.fixture
def town(tmp_path):
    path = tmp_path / "my_town.toml"
    path.write_text(TOWN, encoding="utf-8")
    return path


def report(capsys, *arguments, status=0):
    assert cli.main(["verify", *arguments, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_a_file_gives_totals_equilibria_and_r0(town, capsys):
    found = report(capsys, town)
    assert found["ok"]
    assert found["conserved"] == [{"S": "1", "I": "1"}]
    assert found["R0"] == {"formula": "β/γ", "value": "5/2", "number": 2.5}
    healthy, endemic = (each["state"] for each in found["equilibria"])
    assert check_equal(healthy, {"S": "1 + x", "I": 0})
    assert check_equal(endemic, {"S": "0.4*(1 + x)", "I": "0.6*(1 + x)"})


def test_set_and_total_change_the_equilibria(town, capsys):
    (only,) = report(capsys, town, "--set", "β=0.1", "--total", "S + I = 8")["equilibria"]
    assert check_equal(only["state"], {"S": "2*(1 + x)", "I": 0})


@pytest.mark.parametrize(("share", "status"), [(1.5, 0), (1.6, 1)])
def test_a_claimed_state_sets_the_exit_status(town, capsys, share, status):
    claim = ["--steady", "S = c*exp(P)", "--steady", f"I = {share}*S"]
    last = report(capsys, town, *claim, status=status)["checks"][-1]
    assert last["verdict"] == ["proved", "refuted"][status]


@pytest.mark.parametrize(
    ("typed", "same", "rounded"),
    [
        ('"1/3"', "1/3", "0.3333333333333333"),
        ("9007199254740993", "2**53 + 1", "2**53"),
        ("0.100_000_000_000_000_000_01", "0.1 + 1e-20", "0.1"),
        ("1e-400", "1e-400", "0"),
    ],
)
def test_a_scenarios_values_are_exact(tmp_path, capsys, typed, same, rounded):
    path = tmp_path / "level.toml"
    text = """
        model = { compartments = ["u"], transitions = { "-> u" = "a", "u ->" = "u" } }
        grid = { bounds = [[0.1, 0.3]], cells = [2] }
        initial = { u = 1 }
        run = { until = 1 }
        [parameters]
        a = """
    path.write_text(text + typed, encoding="utf-8")
    assert verify(path, steady={"u": same})
    assert "on [1/10, 3/10]" in verify(path, steady={"u": same}).checks[-1].claim
    assert verify(path, steady={"u": rounded}).checks[-1].verdict == "refuted"
    report(capsys, path, "--set", f"a={rounded}", "--steady", f"u = {rounded}")
    path.write_text(text + "1", encoding="utf-8")
    report(capsys, path, "--set", f"a={typed}", "--steady", f"u = {same}")


def test_a_model_name_adds_the_claims_of_its_paper(capsys):
    assert cli.main(["verify", "sis_mortality"]) == 0
    text = capsys.readouterr().out
    assert "R0 = S*beta/(gamma + theta)" in text
    assert "the integral of exp(3*P) over [0, 2] is 22" in text


def test_a_model_takes_options_values_and_an_expansion(capsys):
    settings = ["--set", "model.mobility=constant", "--set", "Theta=2"]
    found = report(capsys, "sir_nonlocal", *settings, "--expand", "0")
    assert check_equal(found["R0"]["value"], "N0*Gamma0*L0*S")
    assert "conv" in found["equations"]["S"]
    assert "conv" not in found["expansion"]["S"]


def test_a_kernel_that_depends_on_place_and_time(capsys):
    states = [each["state"] for each in report(capsys, "contact-commuting")["equilibria"]]
    assert states == [{"u": "0"}, {"u": "1"}]


def test_a_mask_and_zones_are_owned_up_to(town):
    zone = {"where": "x < 1", "scale": {"β": 0.5}}
    found = verify(load(town, {"grid.mask": "x < 1.5", "zones": [zone]}))
    assert "any domain" in found.equilibria[0].check.claim
    assert [note.split()[0] for note in found.notes] == ["Zones", "The"]


def test_a_matrix_kernel_is_not_mistaken_for_its_placeholder(tmp_path, capsys):
    np.save(tmp_path / "visits.npy", np.eye(10))
    text = TOWN.replace("β*S*I/", "β*S*conv(K, I)/").replace(
        "[parameters]", 'kernels = { K = { file = "visits.npy" } }\n[parameters]'
    )
    (tmp_path / "matrix.toml").write_text(text, encoding="utf-8")
    found = report(capsys, tmp_path / "matrix.toml")
    assert (found["R0"], found["equilibria"], len(found["checks"])) == (None, [], 1)


def test_latex_is_a_plain_document_and_replaces_no_file(town, capsys):
    file = town.with_suffix(".tex")
    assert cli.main(["verify", town, "--latex", file]) == 0
    text = file.read_text(encoding="ascii")
    assert text.startswith(r"\documentclass")
    assert r"my\_town.toml" in text
    assert re.findall(r"\\begin\{(\w+)\}", text) == re.findall(r"\\end\{(\w+)\}", text)[::-1]
    assert cli.main(["verify", town, "--latex", file]) == 2
    assert "--force" in capsys.readouterr().err
    assert cli.main(["verify", town, "--latex"]) == 0
    assert capsys.readouterr().out == text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sis_mortalty"], "Did you mean 'sis_mortality'"),
        (["sis_mortality", "--steady", "S"], "equals sign"),
        (["sis_mortality", "--steady", "R=1"], "not a compartment"),
        (["sis_mortality", "--steady", "S=1", "--steady", "S=2"], "twice"),
        (["sis_mortality", "--set", "Beta=1"], "Did you mean 'beta'"),
        (["sis_mortality", "--total", "S=1"], "needs a domain"),
        (["sis_mortality", "--expand", "1"], "no convolution"),
        (["sis_mortality", "--json", "--latex"], "cannot both print"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, capsys):
    assert cli.main(["verify", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_wheel_carries_the_papers_claims(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("pdespread", "symbolic"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "LICENSE"):
        shutil.copy(ROOT / name, source)
    (source / "README.md").touch()
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    shutil.rmtree(source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    # `python -m` puts the working folder first on the path, ahead of any other copy.
    command = [sys.executable, "-m", "pdespread", "verify", "fisher_kpp"]
    done = subprocess.run(command, cwd=site, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "2 of 2 negative controls refuted" in done.stdout
    assert not (site / "symbolic").exists()
