import io
import multiprocessing
import os
import random
import signal
import sys
import time

import numpy as np
import pde
import pytest

from pdespread import ComputationError, InputError, PdespreadWarning, open_result
from pdespread.model import Model
from pdespread.result import Recorder
from pdespread.result.netcdf_records import RecordFile

MODEL = Model(["u"], infected=["u"], transitions={"-> u": "u"})
GRID = pde.UnitGrid([60, 50])
RAMP = np.arange(3000.0).reshape(1, 60, 50)

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and file limits")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def carry_on(path, until, added=None):
    """Record the state RAMP + t at whole times, starting afresh or from the file."""
    if path.exists():
        recorder, t, data, checkpoint = Recorder.resume(path, MODEL, GRID)
        assert checkpoint == {"t": t}
    else:
        recorder, t, data = Recorder(MODEL, GRID, path=path), -1, RAMP - 1
    with recorder:
        while t < until:
            t, data = t + 1, data + 1
            recorder.add(t, data, {"t": t})
            if added is not None:
                added.value += 1


def check_whole(path):
    result = open_result(path)
    times = np.arange(len(result.times))
    assert np.array_equal(result.times, times)
    assert np.array_equal(result.history("u"), RAMP + times[:, None, None])
    assert np.array_equal(result.totals["u"], RAMP.sum() + 3000 * times)
    return len(times)


def in_child(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    return process


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_real_signals_at_random_moments_lose_no_frame(tmp_path, name):
    def work(path, added):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stderr = io.StringIO()
        carry_on(path, 2000, added)

    chance = random.Random(1)
    for attempt in range(4):
        path, count = tmp_path / f"{attempt}.nc", 0
        for _ in range(4):
            added = multiprocessing.RawValue("i", 0)
            child = in_child(work, path, added)
            while not added.value and child.is_alive():
                time.sleep(0.001)
            time.sleep(chance.uniform(0, 0.004))
            os.kill(child.pid, getattr(signal, name))
            child.join()
            before, count = count, check_whole(path)
            assert count >= before + added.value
        carry_on(path, count + 2)
        assert check_whole(path) == count + 3


def test_the_file_is_sound_between_any_two_writes_and_within_each(tmp_path, monkeypatch):
    path, copy, counts = tmp_path / "run.nc", tmp_path / "copy.nc", []
    write = RecordFile._write

    def watched(self, data):
        # The count is one aligned word, which no system writes in halves.
        for piece in [data] if len(data) == 4 else [data[:3], data[3:]]:
            write(self, piece)
            if path.exists():
                copy.write_bytes(path.read_bytes())
                counts.append(check_whole(copy))

    monkeypatch.setattr(RecordFile, "_write", watched)
    carry_on(path, 2)
    assert counts == sorted(counts)
    assert set(counts) == {1, 2, 3}


@posix
@pytest.mark.parametrize("limit", [100, 10_000, 60_000, 130_001])
def test_a_full_disk_keeps_the_frames_before_it(tmp_path, limit):
    def work(path):
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        with pytest.raises(ComputationError, match="not written: File too large"):
            carry_on(path, 20)

    path = tmp_path / "run.nc"
    child = in_child(work, path)
    child.join()
    assert child.exitcode == 0
    fitting = max(0, limit - 4000) // 25_048
    assert list(tmp_path.iterdir()) == ([path] if fitting else [])
    if fitting:
        assert check_whole(path) == fitting
    carry_on(path, 20)
    assert check_whole(path) == 21


@posix
def test_a_running_file_can_be_read_but_not_taken_over(outbreak, tmp_path):
    path = tmp_path / "run.nc"
    with outbreak.recorder(path=path) as recorder:
        recorder.add(0, outbreak.state(0))
        early = open_result(path)
        recorder.add(1, outbreak.state(1))
        assert len(early.totals["S"]) == 1
        assert len(open_result(path).times) == 2
        for take in (
            lambda: outbreak.resume(path),
            lambda: outbreak.recorder(path=path, force=True),
        ):
            with pytest.raises(InputError, match="in use"):
                take()


def test_only_the_end_time_may_change_on_resuming(outbreak, tmp_path):
    path = outbreak.record([0, 1], path=tmp_path / "run.nc").path
    before = path.read_bytes()
    text = outbreak.options()["scenario_text"]
    for change, message in [
        ({"scenario_text": text.replace("1.0", "1.5")}, "parameters.beta was 1.0 and is now 1.5"),
        ({"scenario_text": text + "[[zones]]\nend = 3"}, "zones.0.end was not set"),
        ({"inputs": "other"}, "a map, a region or a table"),
        ({"mask": None}, "a map, a region or a table"),
        ({"regions": {}}, "list of regions"),
    ]:
        with pytest.raises(InputError, match=message):
            outbreak.resume(path, **change)
    assert path.read_bytes() == before

    later = "# longer\n[run]\nuntil = 80\n[parameters]\nbeta = 1\n"
    recorder, t, data, checkpoint = outbreak.resume(path, scenario_text=later)
    recorder.close()
    assert (t, checkpoint) == (1, {"t": 1})
    assert np.array_equal(data, outbreak.state(1))


def test_resuming_names_the_map_packages_that_have_changed(outbreak, tmp_path):
    old, new = {"tzdata": "1", "tzfpy": "1.0"}, {"tzdata": "1", "tzfpy": "1.1"}
    path = outbreak.record([0], path=tmp_path / "run.nc", map_versions=old).path
    change = r"made with tzfpy 1\.0, and this one with tzfpy 1\.1\."
    with pytest.warns(PdespreadWarning, match=change + " The two maps are the same"):
        outbreak.resume(path, map_versions=new)[0].close()
    with pytest.raises(InputError, match=change):
        outbreak.resume(path, map_versions=new, inputs="another map")
    unrecorded = outbreak.record([0], path=path, force=True).path
    with pytest.raises(InputError, match="changes with the versions of tzdata, tzfpy"):
        outbreak.resume(unrecorded, map_versions=new, inputs="another map")
