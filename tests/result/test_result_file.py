import csv
import json
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pde
import pytest
import scipy.io
import xarray

import pdespread
from pdespread import InputError, PdespreadWarning, open_result
from pdespread.model import Model
from pdespread.result import Recorder

FORMAT_1 = Path(__file__).with_name("format_1.nc")
SHARE = Model(["u"], infected=["u"], transitions={"-> u": "u"})


def test_a_format_1_file_still_opens(outbreak):
    """Users have files like this one. Never write it again."""
    result = open_result(FORMAT_1)
    assert list(result.times) == [0, 4, 8]
    np.testing.assert_allclose(result.final.data, outbreak.state(8)[:3], rtol=1e-14)
    assert result.regions == ("north", "=Süd, half")
    assert result.transitions == ("S -> I", "I -> R")
    assert sum(result.totals_in("north").values()) == pytest.approx([48] * 3)
    assert result.cumulative()[-1] == pytest.approx(2 * outbreak.state(8)[3].sum())
    assert result.crs == outbreak.crs
    assert "beta = 1.0" in result.scenario_text


def test_a_format_1_file_still_resumes(outbreak, tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    recorder, t, _, checkpoint = outbreak.resume(path, **outbreak.on_a_map())
    assert (t, checkpoint) == (8, {"t": 8})
    recorder.add(9, outbreak.state(9), zones_on=[True])
    assert np.array_equal(recorder.finish().final.data, outbreak.state(9)[:3])


@pytest.mark.parametrize("on_a_map", [False, True])
def test_what_the_cf_checker_demands(outbreak, tmp_path, on_a_map):
    """The faults that `compliance-checker --test cf:1.8 --criteria strict` can find in a result."""
    model = Model(["S", "I", "R"], transitions={"S -> I": "S", "I -> R": "I"}).with_counters()
    options = outbreak.options(**(outbreak.on_a_map() if on_a_map else {"zones": []}))
    with Recorder(model, outbreak.grid, path=tmp_path / "run.nc", **options) as recorder:
        recorder.add(5, outbreak.state(5), zones_on=[True] * on_a_map)
        result = recorder.finish()
    with netCDF4.Dataset(result.path) as dataset:
        assert dataset.title and dataset.history
        time = dataset["time"]
        assert time.standard_name == "time"
        date = netCDF4.num2date(time[0], time.units, time.calendar)
        assert date.isoformat()[:10] == ("2020-02-29" if on_a_map else "0001-01-06")
        for axis in "xy":  # An axis without these names is taken for degrees.
            given = {"axis", "standard_name", "units"} & set(dataset[axis].ncattrs())
            assert len(given) == 3 * on_a_map
    with xarray.open_dataset(result.path) as dataset:
        assert dataset.time.values.tolist() == [5.0]
    assert repr(result).startswith("<Result: ")  # The model has no name, whatever the title.


def test_a_copy_keeps_the_record_of_what_computed_the_run(outbreak, tmp_path):
    outbreak.record(path=tmp_path / "a.nc", map_versions={"tzfpy": "0.1"}).save(tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as run, netCDF4.Dataset(tmp_path / "b.nc") as copy:
        assert (copy.versions, copy.history) == (run.versions, run.history)
        assert json.loads(copy.versions)["tzfpy"] == "0.1"


def test_a_newer_format_is_refused(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.pdespread_format = np.int32(3)
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        open_result(path)


def test_other_readers_see_the_same_run(outbreak, tmp_path):
    path = outbreak.record(path=tmp_path / "run.nc", crs=outbreak.crs).path
    expected = np.where(outbreak.mask, outbreak.state(5)[1], np.nan).T
    with scipy.io.netcdf_file(path, mmap=False) as file:
        np.testing.assert_array_equal(file.variables["I"][5], expected)
    with xarray.open_dataset(path) as dataset:
        np.testing.assert_array_equal(dataset["I"].sel(time=5), expected)
        assert dataset["I"].dims == ("time", "y", "x")
        assert list(dataset.y) == [1, 3, 5]
        assert dataset.x.units == "km"
        assert dataset[dataset["I"].grid_mapping].crs_wkt == outbreak.crs
        total = dataset.total.sel(compartment="I", time=5)
        assert total == pytest.approx(2 * np.nansum(expected))
        assert json.loads(dataset.versions)["pdespread"] == pdespread.__version__


@pytest.mark.parametrize("is_new", [False, True])
def test_plain_xarray_finds_dates_zones_and_regions(outbreak, tmp_path, is_new):
    path = FORMAT_1
    if is_new:
        outbreak.record([0, 4, 8], **outbreak.on_a_map()).save(path := tmp_path / "run.nc")
    with xarray.open_dataset(path) as dataset:
        assert dataset.scenario == outbreak.options()["scenario_text"]
        assert dataset["I"].swap_dims(time="date").sel(date="2020-03-03").time == 8
        assert dataset.zone_on.sel(zone="east").values.tolist() == [0, 1, 1]
        assert dataset.zone_cell.values.tolist() == [3, 7, 11]
        assert dataset.region_size.values.tolist() == [4, 4]
        assert dataset.region_cell.values.tolist() == [8, 9, 10, 11, 0, 1, 2, 3]
        assert dataset.region_share.values.tolist() == [1] * 4 + [0.5] * 4
    assert np.array_equal(open_result(path).field("I", "2020-02-28"), outbreak.state(4)[1])
    open_result(path).to_csv(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().splitlines()[3].startswith("8.0,2020-03-03,")


def test_memory_file_and_copy_give_one_dataset(outbreak, result, tmp_path):
    result.save(tmp_path / "copy.nc")
    with result.to_xarray() as first, open_result(tmp_path / "copy.nc").to_xarray() as second:
        xarray.testing.assert_equal(first, second)
    recorder, t, _, checkpoint = outbreak.resume(tmp_path / "copy.nc")
    recorder.close()
    assert (t, checkpoint) == (8, {"t": 8})


def test_a_compressed_copy_opens_but_does_not_resume(outbreak, tmp_path):
    path = tmp_path / "small.nc"
    outbreak.record().to_xarray().to_netcdf(path, encoding={"I": {"zlib": True}})
    assert open_result(path).summary() == outbreak.record().summary()
    with pytest.raises(InputError, match="another program"):
        outbreak.resume(path)


def test_a_cropped_copy_is_refused(outbreak, tmp_path):
    outbreak.record().to_xarray().isel(x=[0, 1]).to_netcdf(tmp_path / "crop.nc")
    with pytest.raises(InputError, match="x coordinates were cut"):
        open_result(tmp_path / "crop.nc")


def test_awkward_names_and_a_periodic_grid_survive(tmp_path):
    names = ["total", "total_", "Больные", "area"]
    model = Model(names, transitions={"total -> Больные": "total"}).with_counters()
    grid = pde.CartesianGrid([[-1, 2]], [3], periodic=True)
    data = np.arange(15.0).reshape(5, 3)
    with Recorder(model, grid, path=tmp_path / "прогон.nc", scenario_text="# β") as recorder:
        recorder.add(0, data)
        result = recorder.finish()
    assert (result.compartments, result.scenario_text) == (tuple(names), "# β")
    assert result.grid == grid
    assert np.array_equal(result.final.data, data[:4])


@pytest.mark.parametrize("content", [b"", b"[run]\nuntil = 3\n", b"CDF\x02\0\0\0\1\0\0\0\x0a\0\0"])
def test_other_files_get_a_message(tmp_path, content):
    (tmp_path / "run.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"run\.nc is .*not a"):
        open_result(tmp_path / "run.nc")


def test_a_file_cut_short_gives_its_whole_frames_not_zeros(outbreak, tmp_path):
    path = outbreak.record(path=tmp_path / "run.nc").path
    path.write_bytes(path.read_bytes()[:-1300])
    with pytest.warns(PdespreadWarning, match="8 of its 9"):
        result = open_result(path)
    assert np.array_equal(result.final.data, outbreak.state(7)[:3])
    with result.to_xarray() as dataset:
        assert dataset.sizes["time"] == 8


def test_a_replaced_file_is_not_read_as_the_old_run(outbreak, tmp_path):
    old = outbreak.record(path=tmp_path / "run.nc")
    outbreak.record([0, 1], path=old.path, force=True)
    with pytest.raises(InputError, match="replaced"):
        old.summary()


@pytest.mark.parametrize(
    "write",
    [
        lambda run, path, **force: run.save(path / "a.nc", **force),
        lambda run, path, **force: run.to_csv(path / "a.csv", **force),
        lambda run, path, **force: run.plot(path / "a.png", **force),
        lambda run, path, **force: run.animate(path / "a.gif", **force),
    ],
)
def test_nothing_is_overwritten_without_force(outbreak, tmp_path, write):
    for suffix in ("nc", "csv", "png", "gif"):
        (tmp_path / f"a.{suffix}").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        write(outbreak.record([0]), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] * 4


def test_a_file_is_kept_until_its_replacement_has_a_frame(outbreak, tmp_path):
    path = tmp_path / "run.nc"
    late = outbreak.recorder(path=path)
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        late.add(0, outbreak.state(0))
    late.close()
    with pytest.raises(InputError, match="--force"):
        outbreak.recorder(path=path)
    outbreak.recorder(path=path, force=True).close()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_runs_too_large_are_refused_at_once(tmp_path):
    grid = pde.UnitGrid([4000, 4000])
    with pytest.raises(InputError, match=r"GiB of memory.*--out"):
        Recorder(SHARE, grid, frames=900_000)
    with pytest.raises(InputError, match="disk has"):
        Recorder(SHARE, pde.UnitGrid([7000, 7000]), frames=10**6, path=tmp_path / "run.nc")
    with pytest.raises(InputError, match="limit is"):
        Recorder(SHARE, pde.UnitGrid([2]), frames=10**7)
    assert not list(tmp_path.iterdir())


def test_a_stored_run_needs_the_memory_of_a_few_frames(tmp_path):
    grid = pde.UnitGrid([100, 100])

    def peak(frames):
        tracemalloc.start()
        with Recorder(SHARE, grid, path=tmp_path / f"{frames}.nc") as recorder:
            for t in range(frames):
                recorder.add(t, np.full((1, 100, 100), 1e-4 * t))
            result = recorder.finish()
        result.summary(), result.arrival_time(), result.to_csv(tmp_path / f"{frames}.csv")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)  # imports
    assert peak(400) < 20 * 80_000  # a frame is 80 kB


def test_a_summary_imports_nothing_heavy():
    code = (
        "import sys, pdespread; pdespread.open_result(sys.argv[1]).summary();"
        "print({'xarray', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code, FORMAT_1], capture_output=True, text=True)
    assert run.stdout.strip() == "set()", run.stderr


def test_csv_has_totals_and_incidence_and_no_formula(result, outbreak, tmp_path):
    result.to_csv(tmp_path / "all.csv")
    result.to_csv(tmp_path / "regions.csv", by_region=True)
    whole, regions = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))
        for name in ("all.csv", "regions.csv")
    )
    assert list(whole[0]) == ["time", "total_S", "total_I", "total_R", "new_S_to_I", "new_I_to_R"]
    assert float(whole[3]["total_I"]) == pytest.approx(2 * outbreak.state(3)[1].sum())
    new = 2 * (outbreak.state(3) - outbreak.state(2))[3].sum()
    assert float(whole[3]["new_S_to_I"]) == pytest.approx(new)
    assert [row["region"] for row in regions] == ["north"] * 9 + ["'=Süd, half"] * 9


def test_geotiff_is_north_up_and_in_its_place(outbreak, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    from rasterio.warp import transform

    result = outbreak.record(crs=outbreak.crs)
    result.to_geotiff(tmp_path / "maps.tif", ["I", "S -> I"], time=3)
    with rasterio.open(tmp_path / "maps.tif") as raster:
        assert raster.descriptions == ("I", "S -> I")
        band = raster.read(1)
        assert band[0, 3] == pytest.approx(6e-4 * np.exp(3 - 3.5))
        assert np.isnan(band[-1, 0])
        (lon,), (lat,) = transform(raster.crs, "EPSG:4326", *np.c_[list(raster.xy(0, 3))])
    # A degree is 111.07 km northwards and 82.85 km eastwards at this latitude.
    assert (lon, lat) == pytest.approx((12 + 3.5 / 82.85, 42 + 5 / 111.07), abs=1e-4)
    with pytest.raises(InputError, match="shape"):
        result.to_geotiff(tmp_path / "bad.tif", {"turned": np.ones((3, 4))})
