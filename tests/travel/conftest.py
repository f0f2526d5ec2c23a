"""Three regions of two cells each on a line, so that most tests share one compiled model."""

from types import SimpleNamespace

import numpy as np
import pytest

import pdespread as ps

DENSITY = np.array([100.0, 300, 50, 150, 500, 300])
PEOPLE = np.array([[0, 40.0, 80], [10, 0, 30], [0, 120, 0]])
NAMES = ["west", "middle", "east"]
ROWS = [[NAMES[a], NAMES[b], PEOPLE[a, b]] for a, b in zip(*np.nonzero(PEOPLE), strict=True)]
SIR = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "transitions": {"S -> I": "beta*S*conv(K, I/population)", "I -> R": "gamma*I"},
}


def written_out(people, shares, residents):
    """The visiting matrix by its definition. shares[a, i] is the part of cell i in the region a."""
    count = len(residents)
    matrix = np.zeros((count, count))
    for a, home in enumerate(shares):
        for b, away in enumerate(shares):
            if a != b:
                spread = away * residents / (away @ residents)
                matrix += people[a, b] / (home @ residents) * np.outer(home, spread)
    return matrix + np.diag(1 - matrix.sum(axis=1))


@pytest.fixture
def towns(tmp_path):
    def make(flows=ROWS, *, kernel=None, model=SIR, run=None, parameters=None, **tables):
        return ps.Scenario.from_dict(
            {
                "model": {**model, "kernels": {"K": {"flows": flows, **(kernel or {})}}},
                "parameters": {"beta": 0.5, "gamma": 0.25, **(parameters or {})},
                "maps": {"population": DENSITY},
                "grid": {"bounds": [[0, 6]], "cells": [6]},
                "initial": {"S": "population - 2*(x < 1)", "I": "2*(x < 1)"},
                "regions": {"west": "x < 2", "middle": "abs(x - 3) < 1", "east": "x > 4"},
                "run": {"until": 30, "every": 1, "rtol": 1e-10, **(run or {})},
                **tables,
            },
            base=tmp_path,
        )

    def matrix(people=PEOPLE):
        return written_out(people, np.repeat(np.eye(3), 2, axis=1), DENSITY)

    def operator(scenario):
        """The matrix that a scenario applies at time 0."""
        return scenario.plan.kernels["K"].operator(None, "K").apply(np.eye(6)).T

    return SimpleNamespace(
        make=make,
        matrix=matrix,
        operator=operator,
        written_out=written_out,
        density=DENSITY,
        people=PEOPLE,
        names=NAMES,
        rows=ROWS,
        model=SIR,
    )
