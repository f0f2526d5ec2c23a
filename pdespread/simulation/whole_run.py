"""Run a scenario from start to end: recording its frames, or for its last state alone."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..errors import InputError, naming
from ..schema import Plan
from .history_file import HistoryFile
from .later_values import check_later_values
from .progress import Progress
from .recording import add_frame, frame_times, open_recorder, reopen_recorder
from .run import Run
from .tracking import Trackers

if TYPE_CHECKING:
    from ..result import Recorder, Result


def final_summary(plan: Plan) -> dict[str, Any]:
    """Return the summary of a run, without the cost of frames, or of needless counters."""
    from ..result import outflows, summarise

    is_open = not all(each.is_closed for each in plan.model.boundaries)
    run = _start(plan, counters=is_open)
    with Progress(run, plan.run.until, None) as bar:
        for time in frame_times(plan) if plan.run.unbounded else [plan.run.until]:
            bar.advance(float(time))
    names, volume = plan.model.compartments, plan.domain.cell_volume
    counts = zip(run.equation.model.counters, run.data[len(names) :], strict=True)
    left = outflows({label: count.sum() * volume for label, count in counts})
    summed = run.data.reshape(len(run.data), -1, *plan.domain.grid.shape).sum(axis=1)
    return summarise(run.t, names, summed, run.mask, volume) | left


def record_run(
    plan: Plan,
    out: str | os.PathLike[str] | None,
    *,
    force: bool = False,
    resume: bool = False,
    progress: bool | None = None,
    tracker: Any = None,
) -> tuple[Result, Run]:
    """Run the scenario, keeping its frames in memory or in the file `out`."""
    times, stored = frame_times(plan), None
    if not resume:
        recorder = open_recorder(plan, len(times), out, force=force)
    elif out is None:
        raise InputError("To resume, name the stored run: --out FILE.nc (out= in Python).")
    elif force:
        raise InputError("--resume continues a stored run and --force replaces it. Choose one.")
    else:
        plan, recorder, stored = reopen_recorder(plan, len(times), out)
    with recorder:
        run = _start(plan, counters=True)
        past = HistoryFile(out, recorder, run)
        if stored:
            past.resume(plan, times, *stored)
        else:
            add_frame(recorder, run)
        trackers = Trackers(tracker, plan, run)
        try:
            with Progress(run, plan.run.until, progress) as bar:
                _run_through(times[times > run.t], bar, run, recorder, trackers, past)
        finally:
            past.save()
            trackers.finalize()
        return recorder.finish(), run


def _start(plan: Plan, *, counters: bool) -> Run:
    run = Run(plan, counters=counters)
    with naming(plan.name):
        check_later_values(plan, run.equation)
    return run


def _run_through(
    times: Iterable[float],
    bar: Progress,
    run: Run,
    recorder: Recorder,
    trackers: Trackers,
    past: HistoryFile,
) -> None:
    if not trackers.handle():
        return
    for time in times:
        going = True
        while going and run.t < time:
            bar.advance(min(float(time), trackers.next_time))
            going = trackers.handle()
        add_frame(recorder, run)
        past.note()
        if not going:
            return
