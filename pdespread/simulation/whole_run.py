"""Run a scenario from start to end: recording its frames, or for its last state alone."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..scenario import Scenario
from ..schema import checks
from .later_values import rehearse
from .progress import Progress
from .recording import add_frame, frame_times, open_recorder, reopen_recorder
from .run import Simulation
from .tracking import Trackers

if TYPE_CHECKING:
    from ..result import Recorder, Result


def final_summary(scenario: Scenario) -> dict[str, Any]:
    """Return the summary of a run, without the cost of its frames and counters."""
    from ..result.measures import summarise

    simulation = _start(scenario, counters=False)
    with Progress(simulation, scenario.until, None) as runner:
        for time in frame_times(scenario) if scenario._plan.run.unbounded else [scenario.until]:
            runner.advance(float(time))
    names, volume = scenario.model.compartments, scenario._plan.domain.cell_volume
    return summarise(simulation.t, names, simulation.data, simulation.mask, volume)


def record(
    scenario: Scenario,
    out: str | os.PathLike[str] | None,
    *,
    force: bool = False,
    resume: bool = False,
    progress: bool | None = None,
    tracker: Any = None,
) -> tuple[Result, Simulation]:
    """Run the scenario, keeping its frames in memory or in the file `out`."""
    times, stored = frame_times(scenario), None
    if not resume:
        recorder = open_recorder(scenario, len(times), out, force=force)
    elif out is None:
        raise InputError("To resume, name the stored run: --out FILE.nc (out= in Python).")
    elif force:
        raise InputError("--resume continues a stored run and --force replaces it. Choose one.")
    else:
        recorder, stored = reopen_recorder(scenario, len(times), out)
    with recorder:
        simulation = _start(scenario, counters=True)
        if stored:
            simulation.restore(*stored)
        else:
            add_frame(recorder, simulation)
        trackers = Trackers(tracker, scenario, simulation)
        try:
            with Progress(simulation, scenario.until, progress) as runner:
                _run_through(times[times > simulation.t], runner, simulation, recorder, trackers)
        finally:
            trackers.finalize()
        return recorder.finish(), simulation


def _start(scenario: Scenario, *, counters: bool) -> Simulation:
    simulation = scenario.simulation(counters=counters)
    with checks.naming(scenario._source):
        rehearse(scenario._plan, simulation.equation)
    return simulation


def _run_through(
    times: Iterable[float],
    runner: Progress,
    simulation: Simulation,
    recorder: Recorder,
    trackers: Trackers,
) -> None:
    if not trackers.handle():
        return
    for time in times:
        going = True
        while going and simulation.t < time:
            runner.advance(min(float(time), trackers.next_time))
            going = trackers.handle()
        add_frame(recorder, simulation)
        if not going:
            return
