"""A run with its curves, and the moments to which undo and redo return."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..scenario import Scenario
from .curves import Curves, extended, start_curves

_MOST_GHOSTS = 5
_MOST_UNDO_STEPS = 200
_MOST_UNDO_BYTES = 300 * 2**20
_ROWS_PER_RUN = 400
_CRAWL = 1e-3  # of the time between two rows


@dataclass(frozen=True, eq=False)
class Moment:
    """All there is to a session at one time. Nothing in it changes, so threads may share it."""

    scenario: Scenario
    origin: Scenario  # the scenario as it was when the run left time 0
    t: float
    data: np.ndarray
    checkpoint: dict[str, Any]
    curves: Curves
    ghosts: tuple[Curves, ...]


class Timeline:
    """Keeps `now` in step with a simulation. Whatever fails leaves both as they were."""

    def __init__(self, scenario: Scenario, editable: list[str]) -> None:
        self._editable = editable
        self.past: list[tuple[str, Moment]] = []
        self.future: list[tuple[str, Moment]] = []
        self.begin(scenario, run=1, ghosts=())

    def begin(self, scenario: Scenario, *, run: int, ghosts: tuple[Curves, ...]) -> None:
        """Stand at time 0 of a scenario."""
        self.simulation = scenario.simulation(editable=self._editable)
        data, totals = self._measure()
        curves = start_curves(run, scenario.model, totals)
        checkpoint = self.simulation.checkpoint()
        self.now = Moment(scenario, scenario, 0.0, data, checkpoint, curves, ghosts[-_MOST_GHOSTS:])
        self._refuge = self.now  # where a run that fails goes back to

    def begin_after(self, scenario: Scenario, earlier: Moment) -> None:
        """Stand at time 0, with the run of `earlier` among the ghosts if it went anywhere."""
        ghosts = (*earlier.ghosts, earlier.curves) if earlier.t > 0 else earlier.ghosts
        self.begin(scenario, run=earlier.curves.run + (earlier.t > 0), ghosts=ghosts)

    def amend(self, **tables: Any) -> None:
        """Replace some tables by ones that have the same past, and move nobody now."""
        simulation = self.simulation
        scenario = Scenario.of(
            simulation.scenario.plan.with_tables(simulation.scenario.plan.tables | tables)
        )
        simulation.restore(
            simulation.data, simulation.t, simulation.checkpoint(), scenario=scenario
        )

    def advance(self, t_end: float, seconds: float = math.inf) -> None:
        """Run to `t_end`, or until the first step that ends after so many seconds."""
        simulation, deadline = self.simulation, time.perf_counter() + seconds
        if not simulation.t <= t_end < math.inf:
            raise InputError(f"Cannot advance from time {simulation.t:g} to {t_end:g}.")
        interval = max(self.now.scenario.until, t_end) / _ROWS_PER_RUN
        try:
            while simulation.t < t_end:
                start, stop = self.now, simulation.t + interval
                stop = t_end if stop > t_end - 0.1 * interval else stop
                while simulation.t < stop:
                    simulation.advance(stop, max_steps=None if seconds == math.inf else 1)
                    if time.perf_counter() > deadline:
                        t_end = simulation.t
                        break
                refuge = self._refuge
                self._record()
                # On the way to a blow-up, time crawls while the numbers grow beyond any use.
                if simulation.t < stop:
                    self._refuge = start if simulation.t > start.t + _CRAWL * interval else refuge
        except BaseException:
            # This also keeps an event that could not be applied ahead, where a replay has it.
            self._return_to(self._refuge)
            raise

    def warm_up(self) -> None:
        """Take a step and go back, so that the solver is compiled before anybody waits for it."""
        try:
            self.simulation.advance(self.now.t + (self.now.scenario.until or 1.0), max_steps=1)
        finally:
            self._return_to(self.now)

    @contextmanager
    def edit(self, label: str, *, continues: bool = False) -> Iterator[None]:
        """Make the block one step of undo, or part of the last one if it `continues` that."""
        before = self.now
        try:
            yield
            if self.now is before and self.simulation.scenario is before.scenario:
                return
            self._record()
        except BaseException:
            self._return_to(before)
            raise
        self.future.clear()
        if not (continues and self.past and self.past[-1][0] == label):
            self.past.append((label, before))
            size = before.data.nbytes + getattr(before.checkpoint.get("history"), "nbytes", 0)
            del self.past[: -max(2, min(_MOST_UNDO_STEPS, _MOST_UNDO_BYTES // size))]

    def travel(self, *, back: bool) -> str | None:
        """Undo or redo one edit, and return its label if there was one."""
        source, target = (self.past, self.future) if back else (self.future, self.past)
        if not source:
            return None
        left, (label, moment) = self.now, source[-1]
        self._return_to(moment)
        source.pop()
        target.append((label, left))
        return label

    def _return_to(self, moment: Moment) -> None:
        self.simulation.restore(moment.data, moment.t, moment.checkpoint, scenario=moment.scenario)
        self.now = self._refuge = moment

    def _record(self) -> None:
        simulation, (data, totals) = self.simulation, self._measure()
        self.now = self._refuge = replace(
            self.now,
            scenario=simulation.scenario,
            origin=simulation.scenario if simulation.t == 0 else self.now.origin,
            t=simulation.t,
            data=data,
            checkpoint=simulation.checkpoint(),
            curves=extended(self.now.curves, simulation.t, totals),
        )

    def _measure(self) -> tuple[np.ndarray, np.ndarray]:
        data = self.simulation.data
        data.flags.writeable = False
        grid = self.simulation.scenario.grid
        return data, data.reshape(-1, grid.num_cells).sum(axis=1) * math.prod(grid.discretization)
