"""Maps with a time axis. Under u' = −m·u, each cell ends at exp(−∫m dt)."""

import datetime
import pickle

import numpy as np
import pytest
import xarray as xr

import pdespread as ps
from pdespread import limits
from pdespread.errors import InputError, PdespreadWarning

pytestmark = pytest.mark.filterwarnings("error::pdespread.errors.PdespreadWarning")

FIELD = xr.DataArray([[1.0, 4], [2, 5], [3, 6]], {"x": [0.5, 1.5, 2.5], "y": [0.5, 1.5]}) / 1000
MONTHS = np.arange(1, 13)


def seasons(factors, times, dimension="time", **attributes):
    axis = {dimension: (dimension, times, attributes)}
    return (FIELD * xr.DataArray(factors, axis, dimension)).rename("m")


def scenario(array, until, start=None, **options):
    return ps.Scenario.from_dict(
        {
            "model": {
                "compartments": ["S", "I"],
                "infected": ["I"],
                "transitions": {"S -> I": "0.02*S*I", "S ->": "m*S", "I ->": "m*I"},
            },
            "grid": {"bounds": [[0, 3], [0, 2]], "cells": [3, 2]},
            "maps": {"m": {"file": array, **options} if options else array},
            "initial": {"S": 1},
            "run": {"until": until, "every": 5, "rtol": 1e-9, "atol": 1e-12}
            | ({"start_date": start} if start else {}),
        }
    )


def integral(scenario, until=None):
    simulation = scenario.simulation()
    simulation.advance(until or scenario.until)
    factors = -np.log(simulation.data[0]) / FIELD.values
    assert np.ptp(factors) < 1e-6 * factors.mean()
    return pytest.approx(factors.mean(), rel=1e-6)


def test_the_units_of_a_time_axis_are_heeded():
    assert integral(scenario(seasons([1, 2, 3], [0, 1, 2], units="Weeks"), 21)) == 42
    assert integral(scenario(seasons([1, 2, 3], [0, 24, 48], units="h"), 3)) == 6
    by_month = seasons(MONTHS, MONTHS, units="months")
    assert integral(scenario(by_month, 59, "2021-01-01")) == 31 + 2 * 28
    with pytest.raises(InputError, match="is in years"):
        scenario(seasons([1, 2], [0, 1], units="years"), 2)


def test_a_dataset_is_no_map():
    with pytest.raises(InputError, match=r"such as dataset\['m'\]"):
        scenario(FIELD.to_dataset(name="m"), 1)


def test_steps_lines_and_periods():
    array = seasons([3, 1, 2], [20, 0, 10])
    assert integral(scenario(array, 30)) == 60
    assert integral(scenario(array, 30, interpolation="linear")) == 15 + 25 + 30
    assert integral(scenario(array, 75, repeat=30)) == 120 + 10 + 10
    assert integral(scenario(array, 30, repeat=30, interpolation="linear"), 90) == 3 * 60
    entry = {"file": array, "interpolation": "linear"}
    moved = scenario(array, 30).with_values(maps={}, parameters={"m": entry})
    assert integral(moved) == 15 + 25 + 30
    assert integral(scenario(array, 10, select={"time": 20})) == 30


def test_before_and_after_the_axis():
    array = seasons([1, 2], [10, 20])
    with pytest.warns(PdespreadWarning, match="the first and the last are held"):
        assert integral(scenario(array, 50)) == 20 + 60
    with pytest.raises(InputError, match="times 10 to 20, and the run goes from 0 to 5"):
        scenario(array, 5)
    with pytest.raises(InputError, match="the period must be longer"):
        scenario(array, 5, repeat=10)
    with pytest.raises(InputError, match="two maps have the time 10"):
        scenario(seasons([1, 2], [10, 10]), 20)
    schedule = scenario(array, 5, repeat=20).plan.events[-1].schedule
    with pytest.raises(InputError, match=r"repeats only up to.*run\.until"):
        schedule.from_time(schedule.times[-1])


@pytest.mark.parametrize(
    "array",
    [
        seasons(MONTHS, MONTHS, "month"),
        seasons(MONTHS, np.arange("1991-01", "1992-01", dtype="M8[M]").astype("M8[ns]")),
        seasons(MONTHS, xr.date_range("1992-01", periods=12, freq="ME")),
        seasons(MONTHS, MONTHS - 0.5, units="months since 1960-01-01"),
        seasons(MONTHS, 30 * MONTHS - 15, units="days since 1850-01-01", calendar="360_day"),
        seasons(MONTHS, 730 * MONTHS - 365, units="hours since 0000-01-01 00:00:00"),
        seasons(MONTHS, xr.date_range("0001-01-01", periods=12, freq="MS", calendar="noleap")),
    ],
)
def test_a_climatology_follows_the_calendar(tmp_path, array):
    start = datetime.date(2023, 11, 20)
    expected = sum((start + datetime.timedelta(day)).month for day in range(120))
    array.to_netcdf(tmp_path / "m.nc")
    for source in (array, tmp_path / "m.nc"):
        assert integral(scenario(source, 120, start, repeat=True)) == expected
    with pytest.raises(InputError, match=r"needs run\.start_date"):
        scenario(array, 120, repeat=True)


def test_dates_and_their_bounds(tmp_path):
    array = seasons([1, 2], [5.0, 15.0], units="days since 2020-03-01", bounds="edges")
    dataset = array.to_dataset().assign(edges=(("time", "n"), [[0, 10], [10, 20]]))
    dataset.to_netcdf(path := tmp_path / "m.nc")
    assert integral(scenario(path, 15, "2020-03-04")) == 7 + 2 * 8
    assert integral(scenario(path, 15, select={"time": datetime.date(2020, 3, 16)})) == 30
    with pytest.raises(InputError, match="repeat = true"):
        scenario(path, 15, "2024-03-04")
    with pytest.raises(InputError, match=r"initial\.S.*2 times.*select = \{ time"):
        scenario(FIELD, 1).with_values(**{"initial.S": str(path)})


def test_an_analysis_takes_the_map_of_its_moment():
    seasonal = scenario(seasons([1, 3], [0, 10]), 10, interpolation="linear")
    with pytest.raises(InputError, match="depend on t"):
        ps.analysis.reproduction_number(seasonal)
    held = seasonal.with_values(**{'model.transitions."S ->"': None})
    assert ps.analysis.reproduction_number(held, time=5).value == pytest.approx(0.02 / 0.002)


def test_a_run_resumes_unless_a_later_map_has_changed(tmp_path):
    options = {"interpolation": "linear", "repeat": 30}
    array, out = seasons([1, 2, 3], [0, 10, 20]), tmp_path / "run.nc"
    array.to_netcdf(path := tmp_path / "m.nc")
    for source in (array, path):
        scenario(source, 5, **options).run(out=out, force=True)
        result = scenario(source, 60, **options).run(out=out, resume=True)
        assert result.totals["S"][-1] == pytest.approx(np.exp(-120 * FIELD.values).sum(), rel=1e-7)
    seasons([1, 2, 4], [0, 10, 20]).to_netcdf(path)
    with pytest.raises(InputError, match="a map, a region or a table that it reads has changed"):
        scenario(path, 90, **options).run(out=out, resume=True)


def test_a_scenario_keeps_its_own_copy_of_an_array(tmp_path):
    array = FIELD.T.copy()
    first = scenario(array, 1)
    array[0, 0] = 7
    first.save(tmp_path / "s.toml")
    for each in (first, ps.load(tmp_path / "s.toml"), pickle.loads(pickle.dumps(first))):
        np.testing.assert_array_equal(each.maps["m"], FIELD)
    array.to_netcdf(path := tmp_path / "m.nc")
    for change in ({"m": array}, {"maps.m.file": array}, {"maps.m.file": path}):
        assert first.with_values(**change).maps["m"][0, 0] == 7


def test_a_bad_later_map_is_refused_before_the_run():
    array = seasons([1, 2, 3], [0, 10, 20])
    array[0, 0, 1] = np.nan
    with pytest.raises(InputError, match=r"at time 10.*'m' is not finite"):
        scenario(array, 30).run()


def test_the_memory_for_all_maps_is_checked(monkeypatch):
    small = scenario(seasons(np.ones(50), np.arange(50)), 10)
    monkeypatch.setattr(limits, "available_memory", lambda: 2**26)
    with pytest.raises(InputError, match=r"Keeping the 50 maps .* needs"):
        small.with_values(**{"grid.cells": 500})
