"""Windows, imitated from its documentation: no open file is renamed, replaced or removed."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pde
import psutil
import pytest
import xarray

import pdespread as ps
from pdespread.files import locks, output
from pdespread.model import Model
from pdespread.result import Recorder, netcdf, netcdf_records

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="lists the open files of Linux")


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    """Returns what is to happen during a pause, in place of waiting."""

    def unless_open(act, replaces=True):
        def checked(*paths, **options):
            process = psutil.Process()
            is_open = {file.path for file in process.open_files()}
            if is_open & {os.path.realpath(path) for path in paths}:
                raise PermissionError(13, "Access is denied")
            if not replaces and paths[0] != paths[1] and os.path.lexists(paths[1]):
                raise FileExistsError(17, "Cannot create a file when that file already exists")
            return act(*paths, **options)

        return checked

    class ByCodePage(type):
        def __call__(cls, name, *arguments, **options):
            return dataset(str(name).encode().decode("latin-1"), *arguments, **options)

        def __instancecheck__(cls, instance):
            return isinstance(instance, dataset)

    dataset, meanwhile = netCDF4.Dataset, []
    for module in (locks, output, netcdf, netcdf_records):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "replace", unless_open(os.replace))
    monkeypatch.setattr(os, "rename", unless_open(os.rename, replaces=False))
    monkeypatch.setattr(os, "unlink", unless_open(os.unlink))
    clock = SimpleNamespace(sleep=lambda _: meanwhile and meanwhile.pop()())
    monkeypatch.setattr(output, "time", clock)
    monkeypatch.setattr(netCDF4, "Dataset", ByCodePage("Dataset", (), {}))
    return meanwhile


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("cells", [1, 200, 20_000])
def test_a_folder_may_have_any_name(tmp_path, monkeypatch, cells):
    (folder := tmp_path / "Jürgen Юрий").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    path, model, grid = (
        folder / "run.nc",
        Model(["u"], transitions={"-> u": "u"}),
        pde.UnitGrid([cells]),
    )
    frames = np.arange(3.0 * cells).reshape(3, cells)
    with Recorder(model, grid, path=path, checkpoint_size=4) as recorder:
        recorder.add(0, frames[:1])
        assert ps.open_result(path).totals["u"] == [frames[0].sum()]
    with pytest.raises(FileNotFoundError):
        netCDF4.Dataset(path)
    with Recorder.resume(path, model, grid)[0] as recorder, Recorder(model, grid) as kept:
        kept.add(0, frames[:1])
        for t in (1, 2):
            recorder.add(t, frames[t : t + 1])
            kept.add(t, frames[t : t + 1])
        result, in_memory = recorder.finish(), kept.finish()
    assert np.array_equal(result.history("u"), frames)
    with result.to_xarray() as dataset:
        xarray.testing.assert_equal(dataset["u"], in_memory.to_xarray()["u"])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.warns(ps.PdespreadWarning, match="2 of its 3"):
        result = ps.open_result(path)
    with result.to_xarray() as dataset:
        assert np.array_equal(dataset["u"], frames[:2])
    result.save(path, force=True)
    assert names(folder) == ["run.nc"]


def test_a_file_that_is_open_is_refused_before_the_work_but_can_be_resumed(sir, tmp_path):
    path, scenario = tmp_path / "run.nc", sir(run={"until": 2, "every": 1})
    scenario.run(out=path)
    result = scenario.run(out=path, force=True)
    with result.to_xarray():
        for replace in (scenario.run, lambda out, force: result.save(out, force=force)):
            with pytest.raises(ps.InputError, match="a program has it open"):
                replace(out=path, force=True)
        assert scenario.with_overrides({"run.until": 3}).run(out=path, resume=True).times[-1] == 3
    result.save(path, force=True)
    assert names(tmp_path) == ["run.nc"]


def test_a_brief_reader_is_waited_for_and_a_lasting_one_costs_no_work(tmp_path, windows):
    path = tmp_path / "fit.csv"
    path.write_text("old")
    with output.new_file(path, force=True) as draft:
        draft.write_text("new")
        windows.append(path.open().close)
    assert (names(tmp_path), path.read_text()) == (["fit.csv"], "new")
    with (
        pytest.raises(ps.ComputationError, match="saved as fit-") as error,
        output.new_file(path, force=True) as draft,
    ):
        draft.write_text("newer")
        reader = path.open()
    reader.close()
    spare = Path(tmp_path, str(error.value).split()[-1].rstrip("."))
    assert (path.read_text(), spare.read_text(), len(names(tmp_path))) == ("new", "newer", 2)


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(ps.InputError, match="exists"), output.new_file(path) as draft:
        draft.touch()
        path.write_text("mine")
    assert (names(tmp_path), path.read_text()) == (["a.csv"], "mine")


def test_a_table_that_is_opened_during_its_sweep_keeps_every_point(sir, tmp_path):
    path, readers = tmp_path / "sweep.csv", []

    def look(result):
        readers.append(path.open())
        return result.times[-1]

    with pytest.warns(ps.PdespreadWarning, match="holds every point"):
        result = ps.sweep(sir(), {"gamma": [0.1, 0.2]}, observe=look, out=path, workers=1)
    for reader in readers:
        reader.close()
    assert result["total_I"] == pytest.approx(np.exp([-1, -2]))
    assert (names(tmp_path), len(path.read_text().splitlines())) == (["sweep.csv"], 3)
