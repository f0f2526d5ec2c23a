"""Try a run's later values before its first step, so that a bad one wastes no time."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

from ..errors import naming
from ..schema import NewValues, Plan, ScheduleRow, Wall
from .environment import Environment
from .equations import update_equation
from .events import apply_events
from .lags import check_lags, equation_lags

if TYPE_CHECKING:
    from ..equation import Equation


def check_later_values(plan: Plan, equation: Equation) -> None:
    """Give a copy of the equation of time 0 each set of values that it might refuse."""
    if not (moments := _doubtful_moments(plan)):
        return
    equation, environment = copy.copy(equation), Environment(plan)
    apply_events(environment, 0.0, None)
    scales, lags = environment.scales(), equation_lags(equation)
    for time, keys in sorted(moments.items()):
        later = environment.copy()
        apply_events(later, time, None)
        later.triggered = frozenset(zone.key for zone in plan.zones)
        later_scales = later.scales()
        with naming(f"{', '.join(keys[:3])}, at time {time:g}"):
            update_equation(equation, environment, scales, later, later_scales)
            check_lags(lags, equation)
        environment, scales = later, later_scales


def _doubtful_moments(plan: Plan) -> dict[float, list[str]]:
    """Return the times, with their keys, at which a value appears that reading could not check."""
    found = [(e.time, e.key) for e in plan.events if isinstance(e, NewValues | Wall)]
    rows: dict[str, list[ScheduleRow]] = {}
    for event in plan.events:
        if isinstance(event, ScheduleRow) and event.time <= plan.run.until:
            rows.setdefault(event.schedule.name, []).append(event)
    # A schedule may have thousands of rows, and it is its extremes that would be refused.
    for name, its_rows in rows.items():
        for extreme in (min, max):
            found.append((extreme(its_rows, key=lambda row: row.value).time, f"parameters.{name}"))
    for zone in plan.zones:
        if not all(isinstance(factor, float) for factor in zone.scale.values()):
            found.append((max(zone.start, 0.0), zone.key))

    moments: dict[float, list[str]] = {}
    for time, key in dict.fromkeys(found):
        if time <= plan.run.until:
            moments.setdefault(time, []).append(key)
    return moments
