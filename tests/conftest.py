import importlib
import os
from pathlib import Path

import pytest

import pdespread as ps

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


def pytest_addoption(pluginmanager):
    # Where Qt does not load, pytest-qt would abort every test rather than let the window's skip.
    try:
        importlib.import_module("PySide6.QtWidgets")
    except ImportError:
        pluginmanager.set_blocked("pytest-qt")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and example scenarios beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data folder ../shared is absent")
    return folder


@pytest.fixture
def compile_catalog():
    """Compile a catalog model on [0, 2] or its square, with some of its defaults changed."""
    import pde

    def build(name, cells, *, scheme="fitted", periodic=False, mask=None, **changes):
        shape = [cells] if isinstance(cells, int) else cells
        grid = pde.CartesianGrid([[0, 2]] * len(shape), shape, periodic=periodic)
        parameters = ps.catalog.parameters(name) | changes
        return ps.catalog.model(name).compile(grid, parameters=parameters, scheme=scheme, mask=mask)

    return build


SIR = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "transitions": {"S -> I": "beta*S*I", "I -> R": "gamma*I"},
    "fluxes": {"S": "-d*grad(S)", "I": "-d*grad(I)", "R": "-d*grad(R)"},
}


@pytest.fixture
def sir(tmp_path):
    """Makes scenarios of one model on ten cells of length 1, so that little is compiled.

    By default I only recovers, in place: I = 0.1*exp(-0.1*t).
    """

    def make(*, parameters=None, run=None, **tables):
        return ps.Scenario.from_dict(
            {
                "model": SIR,
                "parameters": {"beta": 0.0, "gamma": 0.1, "d": 0.0, **(parameters or {})},
                "grid": {"bounds": [[0, 10]], "cells": [10]},
                "initial": {"S": 0.9, "I": 0.1},
                "run": {"until": 10, "solver": "rk45", "rtol": 1e-10, **(run or {})},
                **tables,
            },
            base=tmp_path,
        )

    return make
