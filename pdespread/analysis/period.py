"""One period of a scenario or an equation, checked to be one that repeats."""

from __future__ import annotations

import warnings
from functools import reduce
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ..errors import InputError, PdespreadWarning
from ..model import (
    COORDINATES,
    Evaluator,
    SpatialOperator,
    T,
    can_evaluate,
    expressions_of,
    lag,
    substitute,
)
from ..scenario import Scenario
from ..simulation import coming_equations, coming_pulses
from .numerics import PeriodMap, Pulse, SteadyProblem
from .snapshot import Snapshot, is_number

if TYPE_CHECKING:
    from ..equation import Equation

# The golden ratio keeps these shares of a period off every round time at which a rate may jump.
_PHASES = np.sort(np.arange(1, 33) * 0.6180339887498949 % 1)
_FINE_PHASES = np.arange(1, 20_001) * 0.6180339887498949 % 1


class WrongPeriod(InputError):
    """The equations do not repeat with the period that was given."""


def read_period(system: Scenario | Equation, snapshot: Snapshot, period: float) -> PeriodMap:
    """Return the period that begins with a snapshot."""
    if not (is_number(period) and period > 0):
        raise InputError(f"The period must be a positive, finite number, not {period!r}.")
    first = snapshot.problem
    end, stages = first.t + period, [first]
    pulses: list[Pulse] = []
    equation = system.equation() if isinstance(system, Scenario) else system
    if isinstance(system, Scenario) and any(0 < t <= end + period for t in system.plan.stops):
        run = system.simulation()
        run.advance(first.t)
        equation = run.equation
        stages = [SteadyProblem.of(each, t) for t, each in coming_equations(run, end + period)]
        pulses = list(coming_pulses(run, end + period + (tie := 1e-9 * period)))
        pulses = [(end if abs(t - end) < tie else t, jump) for t, jump in pulses]
    inside = [stage for stage in stages if stage.t < end]
    for stage in inside:
        if any(each.has(lag) for each in (*expressions_of(stage.model).values(), *stage.formulas)):
            raise InputError(
                "A period cannot be analysed together with a lag. Replace the lag by a chain of "
                "compartments, or run the model from a small seed."
            )
        if not np.array_equal(stage.free, first.free):
            raise InputError(f"A wall changes the domain at time {stage.t:g}, so it has no period.")
    # Tables and zones may well be given for one period only.
    until = system.plan.run.until if isinstance(system, Scenario) else np.inf
    whole = PeriodMap(stages, end + period, pulses)
    times = [_formula_difference(equation, inside, period)]
    if not stages[1:]:
        times.insert(0, _first_difference(whole, snapshot, period, np.inf))
    for t in (each for each in times if each is not None):
        raise WrongPeriod(
            f"The equations do not repeat with the period {period:g}: they differ between the "
            f"times {t:.6g} and {t + period:.6g}. Give the period of every term in t."
        )
    later = _first_difference(whole, snapshot, period, until) if stages[1:] else None
    if later := later or _pulse_difference(whole, snapshot, period, until):
        warnings.warn(
            f"The scenario differs between the times {later:.6g} and {later + period:.6g}, so it "
            f"does not repeat. The results are for the times {first.t:g} to {end:g}, repeated.",
            PdespreadWarning,
            stacklevel=4,
        )
    return PeriodMap(inside, end, [each for each in pulses if each[0] <= end])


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


def _pulse_difference(
    whole: PeriodMap, snapshot: Snapshot, period: float, until: float
) -> float | None:
    """Return a time at which the densities jump otherwise than they do one period later."""
    # So many people are there that no pulse can ask for more.
    data = 1e6 * (snapshot.data.max() or 1.0) * snapshot.problem.free

    def after(time: float) -> np.ndarray:
        jumps = (jump for t, jump in whole.pulses if abs(t - time) < 1e-4 * period)
        return reduce(lambda state, jump: jump(state), jumps, data) - data

    end = whole.start + period
    for t in sorted({t if t <= end else t - period for t, _ in whole.pulses}):
        if t + period <= until and not np.allclose(after(t), after(t + period), 1e-3, 0):
            return t
    return None


def _formula_difference(
    equation: Equation, stages: list[SteadyProblem], period: float
) -> float | None:
    """Return a time at which a formula in t is not what it is one period later.

    Formulas are cheap to sample finely, which finds a short season, and no table can hide them.
    """
    values, problem = equation.values, stages[0]
    # A table's line is no formula of the user's, and one that is replaced need not repeat.
    known = {
        name: value
        for name, value in problem.definitions.items()
        if f"{name}_line_slope" not in values
        and all(stage.definitions.get(name) == value for stage in stages)
    }
    times, random = problem.t + period * _FINE_PHASES, np.random.default_rng(0)
    place = [random.uniform(low, high, len(times)) for low, high in equation.grid.axes_bounds]
    formulas = expressions_of(problem.model).values()
    for formula in (each for each in formulas if each not in problem.model.requires):
        while (written := substitute(formula, known)) != formula:
            formula = written
        for part in _timed_parts(formula):
            names = sorted(part.free_symbols - {T, *COORDINATES}, key=str)
            # Any one value will do for a density or a map.
            given = [values.get(each.name) for each in names]
            numbers = [
                np.nanmax(np.asarray(each))
                if isinstance(each, Real | np.ndarray)
                else 0.5 + random.random()
                for each in given
            ]
            at = Evaluator([part], [T, *COORDINATES[: len(place)], *names])
            now, later, other = (
                np.nan_to_num(at(t, *place, *numbers)[0] + 0 * times)
                for t in (times, times + period, times[::-1])
            )
            gaps = np.abs(later - now)
            if gaps.sum() > 0.02 * np.abs(other - now).sum() + 1e-9 * np.abs(now).sum():
                return float(times[gaps.argmax()])
    return None


def _timed_parts(formula: sympy.Basic) -> list[sympy.Basic]:
    """Return the largest parts of a formula that hold t and no spatial operator."""
    if not formula.has(T):
        return []
    if _is_plain(formula):
        return [formula]
    if formula.is_Mul or formula.is_Add:
        plain, others = sympy.sift(formula.args, _is_plain, binary=True)
        parts = [formula.func(*plain), *others]
        return [found for part in parts for found in _timed_parts(part)]
    # Inside any other function, as in sin(t + conv(K, I)), a part need not repeat by itself.
    operands = formula.args if isinstance(formula, SpatialOperator) else ()
    return [found for part in operands for found in _timed_parts(part)]


def _is_plain(formula: sympy.Basic) -> bool:
    return can_evaluate(formula) and all(map(_is_plain, formula.args))
