import json

import pytest

import pdespread as ps
from pdespread import cli

# Cells are 1 by 1, so a density is also a number of people.
TOWN = """
[model]
compartments = ["S", "I", "R"]
infected = ["I"]

[model.transitions]
"S -> I" = "beta*S*I/(S + I + R)"
"I -> R" = "gamma*I"

[model.fluxes]
S = "-d*grad(S)"
I = "-d*grad(I)"
R = "-d*grad(R)"

[parameters]
beta = 0.5  # infection
gamma = 0.1
d = 0.5

[grid]
bounds = [[0, 24], [0, 16]]
cells = [24, 16]

[initial]
S = 100

[run]
until = 40
rtol = 1e-8
"""

# Without infection, I obeys I' = growth*I**2 - gamma*I in every cell.
LINE = """
[model]
compartments = ["S", "I"]
infected = ["I"]

[model.transitions]
"S -> I" = "beta*S*I"
"I -> S" = "gamma*I"
"-> I" = "growth*I**2"

[model.fluxes]
S = "-d*grad(S)"
I = "-d*grad(I)"

[parameters]
beta = 0
gamma = 0.1
growth = 0
d = 0
start = 1

[grid]
bounds = [[0, 10]]
cells = [10]

[initial]
S = 2
I = "start"

[run]
until = 20
rtol = 1e-8
"""


@pytest.fixture
def town(tmp_path):
    (tmp_path / "town.toml").write_text(TOWN)
    return ps.load(tmp_path / "town.toml")


@pytest.fixture
def line(tmp_path):
    (tmp_path / "line.toml").write_text(LINE)
    return ps.load(tmp_path / "line.toml")


@pytest.fixture
def replay(capsys):
    """Run a saved file on the command line, and return what it reports."""

    def run(path):
        capsys.readouterr()
        assert cli.main(["run", str(path), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def ages(tmp_path):
    """The town with children and adults, vaccinated or not, whose contacts are the only factor."""
    text = TOWN.replace("beta*S*I/(S + I + R)", "S*mix(C, sum_groups(I, dose))/100")
    text = text.replace("beta = 0.5  # infection", "C = { age = [[0.9, 0.2], [0.1, 0.4]] }")
    text = text.replace("gamma = 0.1", "gamma = { age = [0.2, 0.1] }")
    text = text.replace("S = 100", "S = { age = [{ dose = [30, 0] }, { dose = [50, 20] }] }")
    groups = '[groups]\nage = ["child", "<b>adult"]\ndose = ["no", "yes"]\n'
    (tmp_path / "ages.toml").write_text(groups + text)
    return ps.load(tmp_path / "ages.toml")
