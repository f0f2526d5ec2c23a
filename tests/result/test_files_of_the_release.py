"""The first release wrote the files in stored_by_release. Never write them again.

In them I only recovers, in place: I = 0.1*exp(-gamma*t), with gamma = 0.1 unless it is swept.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pdespread as ps

pytestmark = pytest.mark.filterwarnings("error::pdespread.PdespreadWarning")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("stored_by_release"), tmp_path / "stored")


@pytest.mark.parametrize(("name", "size", "west"), [("line_dated", 10, 2), ("plane", 12, 6)])
def test_a_result_opens_whole_and_resumes(stored, name, size, west):
    path, scenario = stored / f"{name}.nc", ps.load(stored / f"{name}.toml")
    before = ps.open_result(path)
    assert before.times.tolist() == [0, 1, 2]
    assert before.scenario_text == scenario.to_toml()
    before.save(stored / "copy.nc")
    for file in (path, stored / "copy.nc"):
        result = scenario.with_overrides({"run.until": 4}).run(out=file, resume=True)
        infected = 0.1 * np.exp(-0.1 * np.arange(5))
        assert result.totals["I"] == pytest.approx(size * infected, rel=1e-8)
        assert result.totals_in("west")["I"] == pytest.approx(west * infected, rel=1e-8)
        assert result.cumulative("I -> R") == pytest.approx(size * (0.1 - infected), rel=1e-7)
        assert np.array_equal(result.history("I")[:3], before.history("I"))
        with result.to_xarray() as dataset:
            assert dataset.zone_on.values.ravel().tolist() == [0, 1, 1, 1, 1]
            assert dataset.time.values.tolist() == [0, 1, 2, 3, 4]


def test_a_sweep_resumes_and_keeps_its_rows(stored):
    table, vary = stored / "sweep.csv", {"gamma": [0.1, 0.2, 0.3]}
    before = table.read_bytes().splitlines()
    scenario = stored / "line_dated.toml"
    result = ps.sweep(scenario, vary, observe="peak", out=table, resume=True, workers=1)
    assert result["total_I"] == pytest.approx(np.exp(-2 * np.array(vary["gamma"])), rel=1e-8)
    after = table.read_bytes().splitlines()
    assert after[:2] + after[3:] == before
