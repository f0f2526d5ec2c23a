"""Stop a point's run at a steady state, or when its epidemic has ended."""

from __future__ import annotations

import math

import numpy as np

from ...errors import InputError, suggest
from ...scenario import Scenario, Simulation
from ...simulation import last_switch
from ...trackers import EndCriterion, SteadyCriterion
from ..choices import chosen, lines_of
from ..quantities import infected_rows

# The status of a point that met the rule, and of one that ran out of time first.
STATUSES = {"time": ("ok", "ok"), "steady": ("steady", "not steady"), "end": ("ended", "not ended")}
_FIRST_LOOK = 0.3  # of the time in which some compartment would change by its own size
# Looks are this much further apart each time: far while much changes, and close near the end.
_FAR, _CLOSE, _MUCH = 1.6, 1.11, 0.01


def check_rule(stop: str, tolerance: float, scenario: Scenario) -> None:
    """Refuse a rule that cannot be applied."""
    if not isinstance(stop, str) or stop not in STATUSES:
        raise InputError(f"stop: {stop!r} is not a rule.{suggest(str(stop), STATUSES)}")
    if not (isinstance(tolerance, float) and 0 < tolerance < 1):
        raise InputError(f"tolerance must be between 0 and 1, not {tolerance!r}.")
    if stop == "end":
        infected_rows(scenario.model)


class Stopper:
    """Says when it next wants to see the state, and whether the run may stop there."""

    def __init__(
        self, stop: str, tolerance: float, simulation: Simulation, scenario: Scenario
    ) -> None:
        model, self._until = scenario.model, scenario.until
        # Each group must settle by its own size, so it counts as a compartment.
        self._rows = len(model.compartments) * model.groups.count
        self._after = last_switch(scenario.plan, simulation)
        self._criterion: SteadyCriterion | EndCriterion
        if stop == "steady":
            self._criterion = SteadyCriterion(tolerance, after=self._after)
        else:
            rows = lines_of(infected_rows(model), chosen(model.groups, ()))
            self._criterion = EndCriterion(rows, fraction=tolerance, after=self._after)
        self._simulation, self.next_time = simulation, 0.0
        self._seen = np.zeros((self._rows, math.prod(scenario.grid.shape)))
        self._largest = np.zeros(self._rows)

    def look(self, t: float, data: np.ndarray) -> bool:
        """Take the state at `next_time`, choose the next, and return whether the run may stop."""
        data = data.reshape(-1, self._seen.shape[1])[: self._rows]
        self._largest = np.maximum(self._largest, np.abs(data).max(axis=1))
        changes_much = (np.abs(data - self._seen).max(axis=1) > _MUCH * self._largest).any()
        self._seen = data
        if t < self._after:
            self.next_time = min(t + self._after / 16, self._after)
        elif t == self._after:
            self.next_time = t + self._first_interval(data)
        else:
            self.next_time = self._after + (t - self._after) * (_FAR if changes_much else _CLOSE)
        return self._criterion.update(t, data)

    def _first_interval(self, data: np.ndarray) -> float:
        """Return 0.3·min(max|u| / max|∂u/∂t|) over compartments, at most 1% of the time left."""
        simulation, sizes = self._simulation, np.abs(data).max(axis=1)
        rate = simulation.equation.rate(simulation.data, simulation.t)
        speeds = np.abs(rate).reshape(-1, data.shape[1])[: self._rows].max(axis=1)
        moving = (sizes > 0) & (speeds > 0)
        quickest = (sizes[moving] / speeds[moving]).min(initial=math.inf)
        left = self._until - self._after
        return max(min(_FIRST_LOOK * quickest, left / 100), 1e-9 * self._until)
