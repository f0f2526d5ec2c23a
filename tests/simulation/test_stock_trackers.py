"""py-pde's own trackers and storages under `Scenario.run`."""

import json

import numpy as np
import pde
import pytest

import pdespread as ps


@pytest.fixture(scope="module")
def logistic():
    """A uniform Fisher–KPP state, which is 1/(1 + exp(-t)), in a mask that JSON cannot write."""
    tables = {
        "model": {"name": "fisher_kpp"},
        "parameters": {"D": 1, "k": 1},
        "grid": {"bounds": [[0, 8]], "cells": [8], "mask": "x < 6"},
        "initial": {"u": 0.5},
        "run": {"until": 2},
    }
    return ps.Scenario.from_dict(tables)


class JsonStorage(pde.MemoryStorage):
    """Writes `info` as `pde.MovieStorage` does, which needs FFmpeg."""

    def start_writing(self, field, info=None):
        super().start_writing(field, info)
        self.written = json.dumps(self.info)


def test_a_storage_can_write_the_info_as_json(logistic):
    storage = JsonStorage()
    logistic.run(tracker=storage.tracker(1))
    assert json.loads(storage.written)["pdespread"]["compartments"] == ["u"]
    assert json.loads(json.dumps(storage.info))["solver"]["steps"] > 0
    np.testing.assert_allclose(np.array(storage.data)[:, 0, 0], 1 / (1 + np.exp([0, -1, -2])), 1e-5)


def test_a_tracker_that_changes_the_state_is_told_that_it_cannot(logistic):
    def cull(state):
        state.data[:] = 0

    with pytest.warns(ps.PdespreadWarning, match="tracker changed the state at t = 0") as caught:
        result = logistic.run(tracker=pde.CallbackTracker(cull, 1))
    assert len(caught) == 1
    assert result.means["u"][-1] == pytest.approx(1 / (1 + np.exp(-2)), rel=1e-5)
