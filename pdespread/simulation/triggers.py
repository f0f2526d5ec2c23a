"""Find the moment at which a zone's trigger fires, between two steps of the solver."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..compiler import evaluate, numpy_rate
from ..errors import InputError, naming
from ..model import ByGroup, mix, symbol
from ..schema import Zone, names_in, needs
from .environment import Environment
from .lags import equation_lags

_NEAR = 0.25  # of the threshold; a step that starts and ends further off is not searched
_TIME_TOLERANCE = 1e-10  # of a step


def gap(zone: Zone, environment: Environment, data: np.ndarray, t: float) -> float:
    """Return how far the zone's measure is past its next threshold. It switches at 0."""
    trigger, plan = zone.trigger, environment.plan
    assert trigger is not None
    names = plan.model.compartments
    rows = data[: len(names)].reshape(len(names) * plan.model.groups.count, -1)
    totals = rows[:, trigger.region.cells] @ trigger.region.weights * plan.domain.cell_volume
    key = f"{zone.key}.trigger.measure"
    expression, values = trigger.measure, environment.values
    if plan.model.groups:
        totals = totals.reshape(len(names), *plan.model.groups.shape)
        chosen = True if trigger.groups is None else trigger.groups
        expression, values = _with_sums(expression, environment, totals, chosen, t, key)
        totals = (totals * chosen).reshape(len(names), -1).sum(axis=1)
    values = values | dict(zip(names, totals.tolist(), strict=True))
    measure = evaluate(expression, plan.domain.grid, values, t=t, what=key)
    if np.ndim(measure):
        raise InputError(f"{key}: it must be one number, so it cannot use x, y or a map.")
    return float(
        trigger.release - measure if zone.key in environment.triggered else measure - trigger.above
    )


def _with_sums(
    measure: sympy.Expr,
    environment: Environment,
    totals: np.ndarray,
    chosen: Any,
    t: float,
    key: str,
) -> tuple[sympy.Expr, dict[str, Any]]:
    """Return a measure and the values in which each sum over groups has become a number."""
    model, grid = environment.plan.model, environment.plan.domain.grid
    groups, lead = model.groups, model.groups.shape + (1,) * grid.dim
    values = dict(environment.values)
    by_group = values | {
        name: ByGroup(own.astype(object))
        for name, own in zip(model.compartments, totals, strict=True)
    }
    sums: dict[sympy.Expr, sympy.Symbol] = {}

    def add_up(node: sympy.Expr) -> sympy.Symbol:
        across, operand = node.args
        if getattr(across, "kind", None) not in ("pick", "sum"):
            raise InputError(f"{key}: it is made of totals, so it cannot use mix.")
        each = evaluate(operand, grid, by_group, t=t, what=key, groups=groups)
        if np.broadcast_shapes(np.shape(each), lead) != lead:
            raise InputError(f"{key}: it must be one number, so it cannot use x, y or a map.")
        with naming(key):
            counted = groups.select(across.text if across.kind == "pick" else {}) & chosen
        name = sums.setdefault(node, symbol(f"sum_over_groups_{len(sums)}"))
        values[name.name] = float(np.broadcast_to(each, lead).reshape(groups.shape)[counted].sum())
        return name

    def summed(expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace({n: add_up(n) for n in sympy.ordered(expression.atoms(mix))})

    for name in sorted(needs(names_in(measure), values)):
        if isinstance(values.get(name), sympy.Expr):
            values[name] = summed(values[name])
    measure = summed(measure)
    for name in sorted(needs(names_in(measure), values)):
        if isinstance(values.get(name), ByGroup):
            raise InputError(
                f"{key}: '{name}' differs by group, and the measure must be one number. Add up "
                f"over the groups, as in sum_groups({name}*{model.compartments[-1]})."
            )
    return measure, values


def watched_zones(environment: Environment) -> list[Zone]:
    """Return the zones that a trigger may switch now."""
    return [
        zone
        for zone in environment.current_zones()
        if zone.trigger
        and (zone.key not in environment.triggered or zone.trigger.release > -np.inf)
    ]


def switch_due(environment: Environment, data: np.ndarray) -> None:
    """Switch the zones whose measure is already past its threshold."""
    for zone in watched_zones(environment):
        if gap(zone, environment, data, environment.t) >= 0:
            environment.triggered = environment.triggered ^ {zone.key}


class _Sample(NamedTuple):
    t: float
    data: np.ndarray
    gaps: dict[str, float]
    history: Any


class Watch:
    """Takes the solver's steps one at a time, and stops it where a trigger fires."""

    def __init__(self, environment: Environment, equation: Any, integrator: Any) -> None:
        self._environment, self._equation, self._integrator = environment, equation, integrator
        self._zones = watched_zones(environment)
        self._end = self._sample()

    def step(self, t_end: float) -> Zone | None:
        """Take one step towards `t_end`. If a zone switches within it, stop there and return it."""
        self._start = self._end
        self._integrator.advance(t_end, max_steps=1)
        self._end = self._sample()
        self._searched = False
        switches = [(t, z) for z in self._zones if (t := self._crossing(z)) is not None]
        if switches:
            t, zone = min(switches, key=lambda switch: switch[0])
            self._go_to(t)
            return zone
        if self._searched:
            self._return_to(self._end)
        return None

    def _sample(self) -> _Sample:
        t, data = self._integrator.t, self._integrator.data
        gaps = {zone.key: gap(zone, self._environment, data, t) for zone in self._zones}
        return _Sample(t, data, gaps, self._integrator.history)

    def _return_to(self, sample: _Sample) -> None:
        self._integrator.reset(sample.data, sample.t, history=sample.history)

    def _go_to(self, t: float) -> None:
        self._searched = True
        self._return_to(self._start)
        self._integrator.advance(t)

    def _crossing(self, zone: Zone) -> float | None:
        (start, _, before, _), (end, _, after, _) = self._start, self._end
        if before[zone.key] >= 0:
            return start
        if after[zone.key] < 0 and not self._may_peak_inside(zone):
            return None

        from scipy.optimize import brentq, minimize_scalar

        @functools.cache
        def gap_at(t: float) -> float:
            if t in (self._start[0], self._end[0]):
                return (before if t == start else after)[zone.key]
            self._go_to(t)
            return gap(zone, self._environment, self._integrator.data, t)

        if after[zone.key] < 0:
            options = {"xatol": 1e-4 * (end - start)}
            peak = minimize_scalar(lambda t: -gap_at(t), bounds=(start, end), options=options)
            if peak.fun > 0:
                return None
            end = float(peak.x)
        return float(brentq(gap_at, start, end, xtol=_TIME_TOLERANCE * (end - start)))

    def _may_peak_inside(self, zone: Zone) -> bool:
        """Tell whether the measure may have passed its threshold and come back within the step."""
        assert zone.trigger is not None
        is_on = zone.key in self._environment.triggered
        threshold = zone.trigger.release if is_on else zone.trigger.above
        nearest = max(self._start[2][zone.key], self._end[2][zone.key])
        if nearest < -_NEAR * abs(threshold):
            return False
        step = self._end[0] - self._start[0]
        fall = -self._change(zone, self._end, step)
        if fall <= 0:
            return False
        rise = self._change(zone, self._start, step)
        return rise > 0 and nearest + max(rise, fall) >= 0

    def _change(self, zone: Zone, sample: _Sample, step: float) -> float:
        """Return the gap's rate of change at a sample, times the step."""
        t, data, gaps, history = sample
        nudge = 1e-4 * step
        if equation_lags(self._equation):
            from ..equation import system_of

            system = system_of(self._equation)
            rate = numpy_rate(system, history.slots(system, data, t) if history else data, t)
        else:
            rate = self._equation.rate(data, t)
        ahead = data + nudge * rate
        return (gap(zone, self._environment, ahead, t + nudge) - gaps[zone.key]) * 1e4
