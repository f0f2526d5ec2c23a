"""Rivals for a file. The first is stopped at a known place, so that no test depends on timing."""

import contextlib
import errno
import importlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import wait
from pathlib import Path

import filelock
import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread import cli
from pdespread.files import Output, claim, locks, new_file

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork and signals"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]
PATIENCE = 120  # seconds, after which a test fails rather than hangs


@pytest.fixture(autouse=True)
def folder(sir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sir(run={"until": 2, "every": 1}).save("s.toml")
    Path("d.csv").write_text("time,I\n0,1\n1,0.9\n2,0.82\n")


def files():
    return {path.name for path in Path().iterdir()} - {"s.toml", "d.csv"}


@contextlib.contextmanager
def paused(work, exitcode=0):
    """Run `work(pause)` in another process. The block runs while that waits in `pause`."""
    context = multiprocessing.get_context("fork")
    here, there = context.Pipe()

    def pause(message=None):
        there.send(message)
        there.poll(PATIENCE)  # Later pauses pass, as the answer is left unread.

    child = context.Process(target=work, args=(pause,))
    child.start()
    try:
        assert here in wait([here, child.sentinel], PATIENCE)
        yield child, here.recv()
    finally:
        here.send(None)
        child.join(PATIENCE)
    assert child.exitcode == exitcode


def command(line, stop_at):
    """Return work that runs a command, and pauses before the function `module:name`."""

    def work(pause):
        module, name = stop_at.split(":")
        module = importlib.import_module(f"pdespread.{module}")
        function = getattr(module, name)
        setattr(module, name, lambda *args, **options: (pause(), function(*args, **options))[1])
        with open("printed", "w") as out, contextlib.redirect_stdout(out):
            status = cli.main(line.split())
        sys.exit(status)

    return work


def is_refused(line, capsys):
    return cli.main(line.split()) == 2 and "is in use" in capsys.readouterr().err


@pytest.mark.parametrize(
    "stop_at", ["cli.run:load_scenario", "simulation.whole_run:Trackers", "cli.run:print_json"]
)
def test_a_run_keeps_its_file_from_before_its_work_until_it_has_reported(stop_at, capsys):
    assert cli.main(["run", "s.toml", "--out", "r.nc", "--set", "gamma=0.5"]) == 0
    os.symlink("r.nc", "link.nc")
    os.symlink(".", "here")
    with paused(command("run s.toml --out r.nc --force --json", stop_at)):
        before = Path("r.nc").read_bytes()
        for name in ("r.nc", "link.nc", "here/r.nc", f"../{Path.cwd().name}/r.nc"):
            for flag in ("--force", "--resume", ""):
                assert is_refused(f"run s.toml --out {name} --set gamma=0.9 {flag}", capsys)
        with pytest.raises(ps.InputError, match="in use"):
            ps.load("s.toml").run(out="r.nc", force=True)
        assert ps.open_result("r.nc").totals["I"][0] == pytest.approx(1)
        assert Path("r.nc").read_bytes() == before
    assert json.loads(Path("printed").read_text())["total"]["I"] == pytest.approx(np.exp(-0.2))
    assert files() == {"r.nc", "link.nc", "here", "printed"}


@pytest.mark.parametrize(
    ("line", "stop_at"),
    [
        ("run s.toml --figure a.png --animation a.gif", "simulation.whole_run:Trackers"),
        (
            "sweep s.toml --vary gamma=0.1,0.2 --workers 1 --out a.csv --figure a.png",
            "studies.sweeping.parameter_sweep:run_here",
        ),
        (
            "fit s.toml d.csv --vary gamma=0:1 --starts 1 --out a.csv --save a.toml --figure a.png",
            "cli.fit:load_scenario",
        ),
        ("plot r.nc --out a.csv --out a.png", "cli.plot:_write"),
    ],
    ids=lambda text: text.split()[0],
)
def test_every_output_of_a_command_is_held_before_it_exists(line, stop_at, capsys):
    result = ps.load("s.toml").run(out="r.nc")
    outputs = {word for word in line.split() if word.startswith("a.")}
    rivals = {
        "a.csv": lambda: ps.sweep("s.toml", {"beta": [1]}, out="a.csv", force=True),
        "a.png": lambda: result.plot("a.png", force=True),
        "a.gif": lambda: result.animate("a.gif", force=True),
        "a.toml": lambda: ps.load("s.toml").save("a.toml", force=True),
    }
    with paused(command(line, stop_at)):
        assert is_refused(f"{line} --force", capsys)
        for name in outputs:
            with pytest.raises(ps.InputError, match=f"{name} is in use"):
                rivals[name]()
    assert files() == {"r.nc", "printed", *outputs}


def test_a_new_process_is_refused_with_status_2():
    line = ["sweep", "s.toml", "--vary", "beta=1,2", "--out", "a.csv", "--force"]
    root = {"PYTHONPATH": str(Path(ps.__file__).parents[1])}
    with claim("a.csv"):
        loser = subprocess.run(
            [sys.executable, "-m", "pdespread", *line], capture_output=True, env=os.environ | root
        )
    assert (loser.returncode, loser.stdout) == (2, b"")
    assert loser.stderr.startswith(b"error: a.csv is in use")
    assert not files()


def test_a_killed_writer_leaves_no_lock_though_its_forked_worker_lives():
    def work(pause):
        def fork_and_pause(*_):
            ready, report = os.pipe()
            if not (worker := os.fork()):
                os.close(report)
                time.sleep(PATIENCE)
                os._exit(0)
            os.close(report)
            os.read(ready, 1)
            pause(worker)

        with claim("a.csv"):
            ps.load("s.toml").run(out="r.nc", tracker=pde.CallbackTracker(fork_and_pause, 1))

    with paused(work, -signal.SIGKILL) as (writer, worker):
        try:
            writer.kill()
            writer.join()
            assert ps.load("s.toml").run(out="r.nc", resume=True).times[-1] == 2
            ps.sweep("s.toml", {"beta": [0]}, out="a.csv")
        finally:
            os.kill(worker, signal.SIGKILL)  # fails if it had not lived
    assert files() == {"r.nc", "a.csv"}


def test_a_worker_that_ends_does_not_free_its_parents_file():
    def leave_and_try(pause):
        held.close()
        with pytest.raises(ps.InputError, match="in use"):
            Output("a.csv")
        pause()

    with contextlib.ExitStack() as held:
        held.enter_context(claim("a.csv"))
        with paused(leave_and_try):
            pass
    assert not files()


def test_other_threads_and_the_runs_own_tracker_are_refused():
    def take(name):
        with pytest.raises(ps.InputError, match="in use"):
            earlier.save(name, force=True)
        refusals.append(name)

    def rivals(*_):
        os.link("r.nc", "hard.nc")
        with pytest.raises(ps.InputError, match="in use"):
            scenario.run(out="hard.nc", resume=True)
        take("r.nc")
        with claim("b.nc"), ThreadPoolExecutor() as pool:
            list(pool.map(take, ["r.nc", "b.nc"]))

    scenario, refusals = ps.load("s.toml"), []
    earlier = scenario.run(gamma=0.9)
    result = scenario.run(out="r.nc", tracker=pde.CallbackTracker(rivals, [1]))
    assert len(refusals) == 3
    assert result.totals["I"][-1] == pytest.approx(np.exp(-0.2))


def test_a_link_that_is_replaced_stays_held():
    Path("target.csv").write_text("mine")
    os.symlink("target.csv", "link.csv")

    def work(pause):
        output = Output("link.csv", force=True)
        with output.draft() as draft:
            draft.write_text("new")
        pause()
        output.close()

    with paused(work), pytest.raises(ps.InputError, match="in use"):
        Output("link.csv", force=True)
    assert Path("target.csv").read_text() == "mine"


def test_a_sweep_resumes_through_a_link():
    ps.sweep("s.toml", {"beta": [0]}, out="a.csv")
    os.symlink("a.csv", "link.csv")
    ps.sweep("s.toml", {"beta": [0, 1]}, out="link.csv", resume=True, workers=1)
    assert Path("link.csv").is_symlink()
    assert len(Path("a.csv").read_text().splitlines()) == 3


def test_a_lock_that_its_holder_removes_at_the_last_moment_is_made_anew(monkeypatch):
    def after_the_holder_ends(file):
        monkeypatch.setattr(locks, "lock_open_file", lock)
        first.drop()
        return lock(file)

    lock, first = locks.lock_open_file, locks._Lock.take(Path("a.csv"))
    monkeypatch.setattr(locks, "lock_open_file", after_the_holder_ends)
    second = locks._Lock.take(Path("a.csv"))
    assert second and not locks._Lock.take(Path("a.csv"))
    second.drop()


def test_a_failure_frees_the_file_even_while_its_traceback_is_kept():
    scenario, kept = ps.load("s.toml"), []
    for fail in (
        lambda: scenario.run(out="r.nc", tracker=pde.CallbackTracker(lambda _: 1 / 0, 1)),
        lambda: scenario.run(out="r.nc", resume=True, gamma=0.5),
        lambda: scenario.run(out="r.nc"),
        lambda: ps.sweep(scenario, {"betta": [1]}, out="a.csv"),
        lambda: scenario.run().animate("a.gif", compartments="Q"),
    ):
        with pytest.raises((ps.InputError, ZeroDivisionError)) as error:
            fail()
        kept.append(error)
        assert files() == {"r.nc"}


def test_a_movie_is_held_while_its_run_goes_on():
    def rival(*_):
        with ThreadPoolExecutor() as pool:
            errors.append(pool.submit(Output, "a.gif").exception())

    errors = []
    ps.load("s.toml").run(tracker=[ps.trackers.Movie("a.gif", 2), pde.CallbackTracker(rival, [1])])
    assert "in use" in str(errors[0])
    assert files() == {"a.gif"}


def test_one_file_cannot_be_two_outputs_and_a_name_may_be_long():
    os.symlink("a.png", "b.png")
    with pytest.raises(ps.InputError, match="same file"), claim("a.png", None, "b.png"):
        pass
    with new_file("я" * 125 + ".csv") as draft:
        draft.touch()
    assert files() == {"b.png", "я" * 125 + ".csv"}


def test_without_locks_a_run_works_and_never_returns_anothers_numbers(monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    def work(pause):
        with pytest.raises(ps.InputError, match="replaced"):
            scenario.run(out="r.nc", tracker=pde.CallbackTracker(lambda _: pause(), 1))

    monkeypatch.setattr(filelock, "lock_descriptor", no_locks)
    scenario = ps.load("s.toml")
    with paused(work):
        result = scenario.run(out="r.nc", force=True, gamma=0.9)
    assert result.totals["I"][-1] == pytest.approx(np.exp(-1.8))
    assert files() == {"r.nc"}
