import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import pdespread as ps
from pdespread.studies.sweeping import processes

GAMMAS = np.linspace(0.1, 0.5, 9)
EXACT = 0.5 * np.exp(-2 * GAMMAS)
DECAY = {"vary": {"gamma": GAMMAS, "beta": 0}, "until": 2}


def test_every_core_is_used_by_default(mixed, monkeypatch):
    monkeypatch.setattr(processes, "usable_cores", lambda: 3)
    monkeypatch.setitem(processes._SECONDS_TO_START, "spawn", 0.01)
    result = ps.sweep(mixed, observe={"pid": lambda _: time.sleep(0.1) or os.getpid()}, **DECAY)
    assert len(set(result["pid"].ravel()) - {os.getpid()}) == 3
    assert result["mean_I"].ravel() == pytest.approx(EXACT, rel=1e-5)


@pytest.mark.skipif(processes.START_METHOD != "fork", reason="workers load the disk cache instead")
def test_workers_compile_nothing(mixed):
    def compiled(_):
        return sum(name.startswith("pdespread_") for name in list(sys.modules))

    result = ps.sweep(mixed, observe=compiled, workers=2, **DECAY)
    assert set(result["compiled"].ravel()) == {compiled(None)}


def test_a_point_that_kills_its_worker_is_the_only_one_to_fail(mixed):
    parent, fatal = os.getpid(), EXACT[4]

    def crash(result):
        if abs(result.means["I"][-1] - fatal) < 1e-4 and os.getpid() != parent:
            os._exit(9)
        return 0

    with pytest.warns(ps.PdespreadWarning, match="1 of 9 points failed.*died"):
        result = ps.sweep(mixed, observe=crash, workers=2, **DECAY)
    assert np.delete(result["mean_I"], 4) == pytest.approx(np.delete(EXACT, 4), rel=1e-5)


SCRIPT = """
import sys, threading, time
import pdespread as ps
from pdespread.studies.sweeping import processes

print("started", flush=True)
scenario, out, processes.START_METHOD, pause = sys.argv[1:]
threading.Thread(target=time.sleep, args=(600,), daemon=True).start()
delay = [float(pause)]
observe = {"rest": lambda result: time.sleep(delay[0]) or 0}
vary = {"gamma": "0.1:0.5:9", "beta": 0}
ps.sweep(scenario, vary, until=2, observe=observe, workers=2, out=out, resume=True)
"""


def test_a_script_without_a_main_guard_survives_kill_9(mixed, tmp_path):
    mixed.save(tmp_path / "mixed.toml")
    (script := tmp_path / "script.py").write_text(SCRIPT)
    out = tmp_path / "sweep.csv"
    command = [sys.executable, script, tmp_path / "mixed.toml", out]
    with subprocess.Popen([*command, processes.START_METHOD, "1"]) as first:
        while not (out.exists() and out.read_bytes().count(b"\n") > 2):
            assert first.poll() is None
            time.sleep(0.01)
        workers = psutil.Process(first.pid).children()
        first.kill()
    assert len(workers) >= 2
    _, alive = psutil.wait_procs(workers, timeout=3)
    assert all(map(ends, alive))
    assert out.read_bytes().count(b"\n") < 10

    # It resumes with workers that start afresh, as they do on macOS and Windows.
    second = subprocess.run([*command, "spawn", "0"], capture_output=True, text=True, check=True)
    assert second.stdout == "started\n"
    table = np.genfromtxt(out, delimiter=",", names=True)
    assert table["mean_I"] == pytest.approx(EXACT, rel=1e-5)


def ends(process):
    """An orphan stays a zombie where nothing reaps it, as in a container."""
    for _ in range(600):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.1)
    return False
