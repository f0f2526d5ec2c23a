import importlib
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import pdespread as ps
from pdespread.studies.sweeping import processes

GAMMAS = np.linspace(0.1, 0.5, 9)
EXACT = 0.5 * np.exp(-2 * GAMMAS)
DECAY = {"vary": {"gamma": GAMMAS, "beta": 0}, "until": 2}


def test_a_short_sweep_starts_no_worker(mixed, monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 3)
    monkeypatch.setattr(processes, "_SECONDS_WORTH_SHARING", 1000)  # however busy the machine
    result = ps.sweep(mixed, observe={"pid": lambda _: os.getpid()}, **DECAY)
    assert set(result["pid"].ravel()) == {os.getpid()}


def test_a_sweep_that_turns_out_long_uses_every_core(mixed, monkeypatch, tmp_path):
    monkeypatch.setattr("loky.cpu_count", lambda: 3)
    monkeypatch.setattr(processes, "_SECONDS_TO_START", 0.01)
    monkeypatch.setattr(processes, "_SECONDS_WORTH_SHARING", 3)  # less than these points take
    caller = os.getpid()

    def meet(_):
        (tmp_path / str(os.getpid())).touch()
        if os.getpid() == caller:
            time.sleep(0.6)
        for _ in range(600):
            if os.getpid() == caller or len({*os.listdir(tmp_path)} - {str(caller)}) == 3:
                break
            time.sleep(0.1)
        return os.getpid()

    result = ps.sweep(mixed, observe=meet, **DECAY)
    workers = {int(pid) for pid in result["meet"].ravel()} - {caller}
    assert len(workers) == 3
    assert not any(map(psutil.pid_exists, workers))
    assert result["mean_I"].ravel() == pytest.approx(EXACT, rel=1e-5)


def test_a_point_that_kills_its_worker_is_the_only_one_to_fail(mixed, tmp_path):
    parent, fatal = os.getpid(), EXACT[4]

    def crash(result):
        if abs(result.means["I"][-1] - fatal) < 1e-4 and os.getpid() != parent:
            (tmp_path / str(os.getpid())).touch()
            os._exit(9)
        return 0

    with pytest.warns(ps.PdespreadWarning, match="1 of 9 points failed.*died"):
        result = ps.sweep(mixed, observe=crash, workers=2, **DECAY)
    assert np.delete(result["mean_I"], 4) == pytest.approx(np.delete(EXACT, 4), rel=1e-5)
    assert len(os.listdir(tmp_path)) == 2
    assert sys.platform == "win32" or "exit code 9" in result.failures[0][1]


def test_a_function_that_exits_fails_its_point(mixed):
    with pytest.warns(ps.PdespreadWarning, match="9 of 9 points failed.*SystemExit"):
        ps.sweep(mixed, observe={"exit": lambda _: sys.exit(3)}, workers=1, **DECAY)


OWN_MODULE = """
import functools

import numba

SCALE = 1

@functools.cache
def power(n):
    return SCALE * power(n - 1) if n else 1

def cached(result):
    return power(2)

def imported(result):
    import my_settings

    return my_settings.shifted()

@numba.njit(parallel=True)
def total(values):
    result = 0.0
    for index in numba.prange(values.size):
        result += values[index]
    return result

def infected(result):
    return SCALE * total(result.means["I"][-1:].copy())

def threads(result):
    return numba.get_num_threads()
"""


def test_workers_run_the_callers_module_as_it_stands_after_it_has_used_threads(
    mixed, tmp_path, monkeypatch
):
    (tmp_path / "my_measures.py").write_text(OWN_MODULE)
    (package := tmp_path / "my_settings").mkdir()
    (package / "values.py").write_text("SHIFT = 0")
    (package / "__init__.py").write_text(
        "def shifted():\n    from .values import SHIFT\n    return SHIFT"
    )
    (tmp_path / "random.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("my_measures")
    importlib.import_module("my_settings.values").SHIFT = 7
    sys.path.remove(str(tmp_path))
    monkeypatch.chdir(tmp_path)
    own.SCALE = 10
    assert own.total(np.ones(100)) == 100
    observe = [own.infected, own.threads, own.cached, own.imported]
    result = ps.sweep(mixed, observe=observe, workers=2, **DECAY)
    assert (result["cached"] == 100).all()
    assert (result["imported"] == 7).all()
    assert result["infected"].ravel() == pytest.approx(10 * EXACT, rel=1e-5)
    assert (result["threads"] == 1).all()


class Unloadable:
    def __call__(self, _):
        return os.getpid()

    def __reduce__(self):
        return int, ("not a number",)


@pytest.mark.parametrize("cause", ["cannot be sent", "can load", "can start"])
def test_a_sweep_that_workers_cannot_run_stays_in_the_caller(mixed, monkeypatch, cause):
    def refuse(*_, **__):
        raise OSError("no semaphores")

    held = threading.Lock() if cause == "cannot be sent" else True
    pid = Unloadable() if cause == "can load" else lambda _: held and os.getpid()
    if cause == "can start":
        monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    with pytest.warns(ps.PdespreadWarning, match=f"{cause}.*in this process alone"):
        result = ps.sweep(mixed, observe={"pid": pid}, workers=2, **DECAY)
    assert set(result["pid"].ravel()) == {os.getpid()}


SCRIPT = """
import signal, sys, time
import pdespread as ps

signal.signal(signal.SIGINT, signal.default_int_handler)
print("started", flush=True)
scenario, out, pause = sys.argv[1:]
delay = [float(pause)]
observe = {"rest": lambda result: time.sleep(delay[0] * (result.means["I"][-1] < 0.35)) or 0}
vary = {"gamma": "0.1:0.5:9", "beta": 0}
try:
    ps.sweep(scenario, vary, until=2, observe=observe, workers=2, out=out, resume=True)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize("how", ["kill", "Ctrl-C"])
def test_a_script_without_a_main_guard_leaves_no_worker_and_resumes(mixed, tmp_path, how):
    if how == "Ctrl-C" and sys.platform == "win32":
        pytest.skip("Windows has no signal for a group of processes")
    mixed.save(tmp_path / "mixed.toml")
    (script := tmp_path / "script.py").write_text(SCRIPT)
    out = tmp_path / "sweep.csv"
    command = [sys.executable, script, tmp_path / "mixed.toml", out]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "600"], start_new_session=True, **pipes) as first:
        while not (out.exists() and out.read_bytes().count(b"\n") > 2):
            assert first.poll() is None
            time.sleep(0.01)
        workers = psutil.Process(first.pid).children()
        first.kill() if how == "kill" else os.killpg(first.pid, signal.SIGINT)
        printed = first.communicate(timeout=60)
    assert len(workers) >= 2
    assert all(map(ends, workers))
    assert out.read_bytes().count(b"\n") == 3
    if how == "Ctrl-C":
        assert (first.returncode, *printed) == (130, "started\n", "")
        return

    second = subprocess.run([*command, "0"], check=True, **pipes)
    assert (second.stdout, second.stderr) == ("started\n", "")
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
