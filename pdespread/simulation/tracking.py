"""Show a scenario's run to py-pde's trackers."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning
from ..schema import Plan
from .run import Run
from .start import labelled_fields


def last_switch(plan: Plan, run: Run) -> float:
    """Return the time of the last scheduled event or jump in a rate. No calm before it lasts."""
    from ..equation import system_of
    from ..solvers import last_jump

    jump = last_jump(system_of(run.equation), 0.0, plan.run.until)
    return max([jump, *(time for time in plan.stops if 0 < time <= plan.run.until)])


class Trackers:
    """Calls py-pde's trackers as its `Controller` would."""

    def __init__(self, tracker: Any, plan: Plan, run: Run) -> None:
        self.next_time = math.inf
        self._plan, self._run, self._all = plan, run, None
        self._has_warned = False
        if tracker is None:
            return
        from pde.trackers.base import TrackerCollection

        from ..solvers import RunFacts

        try:
            self._all = TrackerCollection.from_data(tracker)
        except (TypeError, ValueError) as error:
            raise InputError(f"tracker: {error}") from None
        self._info: dict[str, Any] = {
            "controller": {"t_start": run.t, "t_end": plan.run.until},
            "solver": run.info,
            "pdespread": RunFacts.of(
                plan.model,
                mask=run.mask,
                crs=None if plan.domain.place is None else plan.domain.place.crs,
                last_switch=last_switch(plan, run),
            ),
        }
        self.next_time = self._all.initialize(labelled_fields(plan, run.data), self._info)

    def handle(self) -> bool:
        """Call the trackers that are due. Return False if one has ended the run."""
        t = self._run.t
        slack = 1e-12 * t + 1e-300  # their times are sums of intervals, with rounding errors
        if self._all is None or self.next_time >= t + slack:
            return True
        self._info["pdespread"].objects["mask"] = self._run.mask
        self._info["solver"].update(self._run.info)
        state = labelled_fields(self._plan, self._run.data)
        shown = state.data.copy()
        try:
            next_time = self._all.handle(state, t, atol=slack)
        except StopIteration as stop:
            from pde.trackers.base import FinishedSimulation

            self._info["controller"]["successful"] = isinstance(stop, FinishedSimulation)
            self._info["controller"]["stop_reason"] = str(stop) or "A tracker ended the run"
            return False
        if not (self._has_warned or np.array_equal(state.data, shown, equal_nan=True)):
            self._has_warned = True
            warnings.warn(
                f"A tracker changed the state at t = {t:g}, which has no effect on a scenario's "
                "run. Write the change under [[changes]], or use Equation.solve.",
                PdespreadWarning,
                stacklevel=2,
            )
        self.next_time = max(next_time, t + 1e-9 * self._plan.run.until)
        return True

    def finalize(self) -> None:
        """Let the trackers close their files and windows."""
        if self._all is not None:
            self._info["solver"].update(self._run.info)
            outcome = self._info["controller"]
            outcome["t_final"] = self._run.t
            outcome.setdefault("successful", self._run.t >= self._plan.run.until)
            self._all.finalize(self._info)
