import importlib
import json
import os
import shutil
import socket
import threading

import numpy as np
import psutil
import pytest

import pdespread as ps
from pdespread import cli
from pdespread.studies.sweeping import cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            silence_logs=100,
        ) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


def test_workers_need_none_of_the_callers_files(client, valley, tmp_path):
    folder = tmp_path / "private"
    folder.mkdir()
    np.save(folder / "cases.npy", np.arange(12.0))
    scenario = valley({"initial.I": "cases.npy", "outbreaks": []}, base=folder)
    shutil.rmtree(folder)
    vary = {"gamma": [0.1, 0.2, 0.3], "beta": 0, "d": [1, -1], "run.until": [2]}
    with pytest.warns(ps.PdespreadWarning, match="3 of 6 points failed.*negative"):
        result = ps.sweep(scenario, vary, observe={"pid": lambda _: os.getpid()}, client=client)
    assert result["total_I"][:, 0, 0, 0] == pytest.approx(132 * np.exp([-0.2, -0.4, -0.6]), 1e-5)
    assert os.getpid() not in result["pid"]


def test_files_that_points_name_are_read_by_the_caller(client, mixed, tmp_path):
    # Once the caller stands elsewhere, these paths lead nowhere for the workers.
    names = [f"/proc/self/cwd/{name}.npy" for name in ("few", "many", "absent")]
    if not os.path.isdir("/proc/self/cwd"):
        pytest.skip("no path means different files to different processes here")
    np.save(tmp_path / "few.npy", np.full(12, 1.0))
    np.save(tmp_path / "many.npy", np.full(12, 3.0))
    with pytest.MonkeyPatch.context() as patch, pytest.warns(ps.PdespreadWarning, match="absent"):
        patch.chdir(tmp_path)
        result = ps.sweep(mixed, {"initial.I": names, "beta": 0}, until=5, client=client)
    assert result["mean_I"][:2, 0] == pytest.approx(np.exp(-1) * np.array([1, 3]), rel=1e-5)


def test_a_worker_killed_midway_loses_no_point(client, mixed, tmp_path):
    gammas, mark = np.linspace(0.1, 0.5, 41), tmp_path / "killed"

    def kill_once(result):
        if result.means["I"][-1] < 0.5 * np.exp(-0.6) and not mark.exists():
            mark.write_text(str(os.getpid()))
            psutil.Process().kill()
        return os.getpid()

    vary = {"gamma": gammas, "beta": 0}
    result = ps.sweep(mixed, vary, until=2, observe={"pid": kill_once}, client=client)
    assert int(mark.read_text()) not in (os.getpid(), *client.run(os.getpid).values())
    assert not result.failures
    assert result["mean_I"].ravel() == pytest.approx(0.5 * np.exp(-2 * gammas), rel=1e-5)


def test_a_fatal_point_fails_alone_and_kills_two_workers(client, mixed, tmp_path):
    gammas = np.linspace(0.1, 0.5, 41)

    def crash(result):
        if abs(result.means["I"][-1] - 0.5 * np.exp(-0.6)) < 1e-4:
            (tmp_path / str(os.getpid())).touch()
            os._exit(9)
        return 0

    with pytest.warns(ps.PdespreadWarning, match="1 of 41 points failed.*gamma = 0.3.*died"):
        result = ps.sweep(
            mixed, {"gamma": gammas, "beta": 0}, until=2, observe=crash, client=client
        )
    assert len(os.listdir(tmp_path)) == 2
    exact = 0.5 * np.exp(-2 * gammas)
    assert np.delete(result["mean_I"], 20) == pytest.approx(np.delete(exact, 20), rel=1e-5)


def test_functions_from_the_callers_own_modules_travel(client, mixed, tmp_path, monkeypatch):
    (tmp_path / "my_study").mkdir()
    (tmp_path / "my_units.py").write_text("def percent(share):\n    return 100 * share")
    (tmp_path / "my_study" / "measures.py").write_text(
        "import my_units\ndef left(run):\n    return my_units.percent(run.means['I'][-1] / 0.5)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    left = importlib.import_module("my_study.measures").left
    shutil.rmtree(tmp_path)
    options = {"vary": {"gamma": [0.1, 0.2], "beta": 0}, "until": 5, "client": client}
    result = ps.sweep(mixed, observe=left, **options)
    assert result["left"].ravel() == pytest.approx(100 * np.exp([-0.5, -1]), rel=1e-5)
    lock = threading.Lock()
    with pytest.raises(ps.InputError, match="cannot be sent"):
        ps.sweep(mixed, observe={"locked": lambda _: lock.locked()}, **options)


def test_the_command_takes_the_schedulers_address(client, mixed, tmp_path, capsys):
    mixed.save(tmp_path / "mixed.toml")
    command = ["sweep", tmp_path / "mixed.toml", "--set", "beta=0", "--vary", "gamma=0.1,0.2"]
    command += ["--until", "5", "--json", "--scheduler", client.scheduler.address]
    assert cli.main(command) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [p["mean_I"] for p in points] == pytest.approx(0.5 * np.exp([-0.5, -1]), rel=1e-5)
    assert client.status == "running"


def test_an_address_without_a_scheduler_is_an_error_and_leaves_no_file(
    mixed, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ps.InputError, match="No Dask scheduler answers"):
            ps.sweep(mixed, {"beta": [1]}, client=address, out=tmp_path / "sweep.csv")
    assert not list(tmp_path.iterdir())
