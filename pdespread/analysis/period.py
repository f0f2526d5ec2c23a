"""One period of a scenario or an equation, checked to be one that repeats."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, PdespreadWarning
from ..model import expressions_of, lag
from ..scenario import Scenario
from ..simulation import coming_equations
from .numerics import PeriodMap, SteadyProblem
from .snapshot import Snapshot, is_number

if TYPE_CHECKING:
    from ..equation import Equation

# The golden ratio keeps these shares of a period off every round time at which a rate may jump.
_PHASES = np.sort(np.arange(1, 33) * 0.6180339887498949 % 1)


def read_period(system: Scenario | Equation, snapshot: Snapshot, period: float) -> PeriodMap:
    """Return the period that begins with a snapshot."""
    if not (is_number(period) and period > 0):
        raise InputError(f"The period must be a positive, finite number, not {period!r}.")
    first = snapshot.problem
    end, stages = first.t + period, [first]
    if isinstance(system, Scenario) and any(first.t < t < end + period for t in system.plan.stops):
        run = system.simulation()
        run.advance(first.t)
        stages = [SteadyProblem.of(each, t) for t, each in coming_equations(run, end + period)]
    inside = [stage for stage in stages if stage.t < end]
    for stage in inside:
        if any(
            each.has(lag)
            for each in (*expressions_of(stage.model).values(), *stage.definitions.values())
        ):
            raise InputError(
                "A period cannot be analysed together with a lag. Replace the lag by a chain of "
                "compartments, or run the model from a small seed."
            )
        if not np.array_equal(stage.free, first.free):
            raise InputError(f"A wall changes the domain at time {stage.t:g}, so it has no period.")
    # Tables and zones may well be given for one period only.
    until = system.plan.run.until if isinstance(system, Scenario) and stages[1:] else np.inf
    if (
        t := _first_difference(PeriodMap(stages, end + period), snapshot, period, until)
    ) is not None:
        between = f"between the times {t:.6g} and {t + period:.6g}"
        if not stages[1:]:
            raise InputError(
                f"The equations do not repeat with the period {period:g}: they differ {between}. "
                "Give the period of every term in t."
            )
        warnings.warn(
            f"The scenario differs {between}, so it does not repeat. The results are for the "
            f"times {first.t:g} to {end:g}, repeated.",
            PdespreadWarning,
            stacklevel=4,
        )
    return PeriodMap(inside, end)


def moments(period: PeriodMap) -> list[float]:
    """Return times that sample a period, and the start of each of its stages."""
    sampled = period.start + (period.end - period.start) * _PHASES
    return sorted({*map(float, sampled), *(stage.t for stage in period.stages)})


def _first_difference(
    whole: PeriodMap, snapshot: Snapshot, period: float, until: float
) -> float | None:
    """Return a time at which some state's rate of change is not that of one period later."""
    problem = snapshot.problem
    x = snapshot.x + problem.sizes(snapshot.x) * np.random.default_rng(0).random(len(snapshot.x))
    data = problem.unpack(x)

    def rate(t: float) -> np.ndarray:
        stage = whole.at(t)
        return np.nan_to_num(stage.whole_rate(stage.pack(data))).reshape(len(data), -1)

    first, swing, gaps = rate(whole.start), 0.0, {}
    for t in whole.start + period * _PHASES:
        if t + period <= until:
            now = rate(t)
            swing = np.maximum(swing, np.abs(now - first).max(axis=1))
            gaps[float(t)] = np.abs(rate(t + period) - now).max(axis=1)
    # This allows a period such as 2π to be given to five digits.
    allowed = 1e-3 * swing + 1e-12 * np.abs(first).max(axis=1)
    return next((t for t, gap in gaps.items() if (gap > allowed).any()), None)
