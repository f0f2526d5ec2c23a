import warnings

import pytest

import pdespread as ps

MODEL = {
    "compartments": ["S", "I"],
    "infected": ["I"],
    "transitions": {"S -> I": "beta*S*I", "I ->": "g*I"},
    "fluxes": {"S": "-d*grad(S)", "I": "-d*grad(I) + a*I*grad(x)"},
}


@pytest.fixture
def line(tmp_path):
    """Makes scenarios of one model, by default plain diffusion on [0, 1] until time 1."""

    def make(cells=20, *, bounds=(0, 1), until=1, beta=0, g=0, d=0.1, a=0, S=0, I=0, **tables):
        return ps.Scenario.from_dict(
            {
                "model": MODEL,
                "parameters": {"beta": beta, "g": g, "d": d, "a": a},
                "initial": {"S": S, "I": I},
                **tables,
                "grid": {"bounds": list(bounds), "cells": cells, **tables.get("grid", {})},
                "run": {"until": until, **tables.get("run", {})},
            },
            base=tmp_path,
        )

    return make


@pytest.fixture
def refine():
    """`ps.refine`, for tests that do not mind whether some other number settles."""

    def quietly(scenario, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ps.PdespreadWarning)
            return ps.refine(scenario, **options)

    return quietly
