"""Run the points of a sweep, one after another, wherever this object is."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import ComputationError, InputError, says_ill_posed
from ...model import Model
from ...scenario import Scenario, Simulation
from ...simulation import add_frame, frame_times, open_recorder
from ..formulas import Ending, Formulas, Measure, Observable
from ..notices import collected_warnings
from ..peaks import Peak, show_state
from ..variants import Point, Variants
from .observables import as_number, summarise
from .stop_rules import STATUSES, Stopper

FAILED = "failed"
ILL_POSED = "ill-posed"
_LONGEST_NOTE = 1000


@dataclass(frozen=True)
class Job:
    """All that is the same at every point."""

    scenario: Scenario
    observables: dict[str, Observable]
    columns: list[str]
    stop: str
    tolerance: float


class Row(NamedTuple):
    """The value of each of a job's columns at one point."""

    values: list[float]
    status: str
    note: str


class Task(NamedTuple):
    """A point, with its own scenario if that has read files which the job's has not."""

    point: Point
    variant: Scenario | None = None


def failed_row(job: Job, reason: str) -> Row:
    """Return the row of a point that gave no numbers."""
    return Row([math.nan] * len(job.columns), FAILED, _failure_note(reason))


def verdict(status: str, note: str) -> str:
    """Return the word that marks a point: its status, or "ill-posed" if that is why it failed."""
    return ILL_POSED if status == FAILED and note.startswith(f"{ILL_POSED}: ") else status


class Runner:
    """Keeps the compiled simulation from point to point."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._texts = {k: v for k, v in job.observables.items() if isinstance(v, str)}
        self._functions = {k: v for k, v in job.observables.items() if not isinstance(v, str)}
        formulas = Formulas(self._texts, job.scenario)
        self._formulas: dict[Model, Formulas] = {job.scenario.model: formulas}
        counters = formulas.need_counters or bool(self._functions)
        self.variants = Variants(job.scenario, counters=counters)

    def warm_up(self, tasks: Sequence[Task], seconds: float = 0.0) -> float:
        """Compile, on the first of `tasks` that starts, and try that run for about `seconds`.

        Return the seconds that the whole run would take at the pace of the trial.
        """
        with collected_warnings():
            for task in tasks:
                with suppress(Exception):  # its turn will come, and its failure be recorded
                    simulation, scenario = self.variants.start(*task)
                    for _ in range(2):
                        simulation.advance(scenario.until, max_steps=1)
                    began, start, steps, spent = time.perf_counter(), simulation.t, 1, 0.0
                    while spent < seconds and simulation.t < scenario.until:
                        simulation.advance(scenario.until, max_steps=steps)
                        steps, spent = 2 * steps, time.perf_counter() - began
                    return spent and spent * (scenario.until - start) / (simulation.t - start)
        return 0.0

    def run(self, tasks: Sequence[Task]) -> tuple[list[Row], float]:
        """Return a row for each task, and the seconds that they took."""
        began, rows = time.perf_counter(), []
        with collected_warnings() as notes:
            for task in tasks:
                notes.clear()
                try:
                    rows.append(self._run(task, notes))
                except Exception as error:
                    rows.append(failed_row(self.job, _reason(error)))
        return rows, time.perf_counter() - began

    def _run(self, task: Task, notes: list[str]) -> Row:
        simulation, scenario = self.variants.start(*task)
        if scenario.model not in self._formulas:
            self._formulas[scenario.model] = Formulas(self._texts, scenario)
        formulas = self._formulas[scenario.model]
        first = simulation.data
        peaks = {field: Peak(field, simulation, scenario) for field in formulas.peaks}
        has_stopped, result = self._advance(simulation, scenario, list(peaks.values()))

        ending = Ending(simulation, scenario, first, simulation.data)
        values, measured = summarise(ending), formulas.at_end(ending, notes)
        for field, peak in peaks.items():
            with collected_warnings():
                found = peak.find()
            measured[Measure("peak", field)], measured[Measure("peak_time", field)] = found
        values |= formulas.values(measured)
        faults = {}
        for name, function in self._functions.items():
            try:
                values[name] = as_number(function(result), name)
            except (Exception, SystemExit) as error:
                faults[name] = f"'{name}' failed: {_reason(error)}"
        row = [values.get(name, math.nan) for name in self.job.columns]
        if math.isfinite(sum(row)):
            return Row(row, STATUSES[self.job.stop][not has_stopped], _one_line(" ".join(notes)))
        reasons = [
            faults.get(name, f"'{name}' is not finite.")
            for name, value in zip(self.job.columns, row, strict=True)
            if not math.isfinite(value)
        ]
        return Row(row, FAILED, _failure_note(" ".join(reasons + notes)))

    def _advance(
        self, simulation: Simulation, scenario: Scenario, peaks: list[Peak]
    ) -> tuple[bool, Any]:
        """Return whether the rule stopped the run, and its `Result` if a function needs one."""
        job, until, recorder = self.job, scenario.until, None
        frames = [until]
        if self._functions or scenario.plan.run.unbounded:
            frames = frame_times(scenario.plan).tolist()
        if self._functions:
            recorder = open_recorder(simulation.plan, len(frames))
        stopper = None
        if job.stop != "time":
            stopper = Stopper(job.stop, job.tolerance, simulation, scenario)
        has_stopped = False
        show_state(peaks, simulation)
        for frame in frames:
            while True:
                _step_to(min(frame, stopper.next_time) if stopper else frame, simulation, peaks)
                if stopper and simulation.t >= min(stopper.next_time, until):
                    has_stopped = stopper.look(simulation.t, simulation.data)
                if has_stopped or simulation.t >= frame:
                    break
            if recorder:
                add_frame(recorder, simulation)
            if has_stopped:
                break
        return has_stopped, recorder and recorder.finish()


def _step_to(t_end: float, simulation: Simulation, peaks: list[Peak]) -> None:
    while simulation.t < t_end:
        simulation.advance(t_end, max_steps=1 if peaks else None)
        show_state(peaks, simulation)


def _reason(error: BaseException) -> str:
    is_ours = isinstance(error, InputError | ComputationError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"


def _failure_note(reason: str) -> str:
    return _one_line(f"{ILL_POSED}: {reason}" if says_ill_posed(reason) else reason)


def _one_line(text: str) -> str:
    return " ".join(text.split())[:_LONGEST_NOTE]
