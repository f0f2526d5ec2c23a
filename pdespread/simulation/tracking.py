"""Show a scenario's run to py-pde's trackers."""

from __future__ import annotations

import math
from typing import Any

from ..errors import InputError
from ..scenario import Scenario, as_fields
from .run import Simulation


def last_switch(scenario: Scenario, simulation: Simulation) -> float:
    """Return the time of the last scheduled event or jump in a rate. No calm before it lasts."""
    from ..equation import system_of
    from ..solvers.discontinuities import last_jump

    jump = last_jump(system_of(simulation.equation), 0.0, scenario.until)
    return max([jump, *(time for time in scenario.event_times if time <= scenario.until)])


class Trackers:
    """Calls py-pde's trackers as its `Controller` would."""

    def __init__(self, tracker: Any, scenario: Scenario, simulation: Simulation) -> None:
        self.next_time = math.inf
        self._scenario, self._simulation, self._all = scenario, simulation, None
        if tracker is None:
            return
        from pde.trackers.base import TrackerCollection

        try:
            self._all = TrackerCollection.from_data(tracker)
        except (TypeError, ValueError) as error:
            raise InputError(f"tracker: {error}") from None
        self._info: dict[str, Any] = {
            "controller": {"t_start": simulation.t, "t_end": scenario.until},
            "solver": simulation.info,
            "pdespread": {
                "model": scenario.model,
                "mask": simulation.mask,
                "crs": None if scenario.place is None else scenario.place.crs,
                "last_switch": last_switch(scenario, simulation),
            },
        }
        self.next_time = self._all.initialize(as_fields(scenario, simulation.data), self._info)

    def handle(self) -> bool:
        """Call the trackers that are due. Return False if one has ended the run."""
        t = self._simulation.t
        slack = 1e-12 * t + 1e-300  # their times are sums of intervals, with rounding errors
        if self._all is None or self.next_time >= t + slack:
            return True
        self._info["pdespread"]["mask"] = self._simulation.mask
        try:
            state = as_fields(self._scenario, self._simulation.data)
            next_time = self._all.handle(state, t, atol=slack)
        except StopIteration as stop:
            from pde.trackers.base import FinishedSimulation

            self._info["controller"]["successful"] = isinstance(stop, FinishedSimulation)
            self._info["controller"]["stop_reason"] = str(stop) or "A tracker ended the run"
            return False
        self.next_time = max(next_time, t + 1e-9 * self._scenario.until)
        return True

    def finalize(self) -> None:
        """Let the trackers close their files and windows."""
        if self._all is not None:
            outcome = self._info["controller"]
            outcome["t_final"] = self._simulation.t
            outcome.setdefault("successful", self._simulation.t >= self._scenario.until)
            self._all.finalize(self._info)
