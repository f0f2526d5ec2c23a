"""Find where the equations jump in time, and how quickly they vary in between.

An adaptive solver sees the equations at a few times only, and could step right over a short
lockdown or a pulse.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from ..compiler import Discretisation, Formula, System, even_sample
from ..model import KERNEL_VARIABLES, T, as_number, derivative, symbol

_SAMPLES, _SAMPLED_CELLS = 4096, 8
# A step that comes at more different times than this, from cell to cell, is a moving edge.
_MOST_TIMES = 1000
_STEPPED = (Relational, sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside)
# Like the state, a kernel's own variables have no single value in a cell.
_IN_KERNELS = {symbol(name): sympy.Dummy(name, real=True) for name in sorted(KERNEL_VARIABLES)}


class _Forcing:
    """The parts of a scheme that depend on the time and not on the state."""

    def __init__(self, scheme: Discretisation) -> None:
        timed = [each for each in _expressions(scheme) if each.has(T)]
        self.exists = bool(timed)
        state, maps = {*scheme.slots, *_IN_KERNELS.values()}, set(scheme.maps)
        steps = {
            node
            for each in timed
            for node in each.atoms(*_STEPPED)
            if node.has(T) and node.free_symbols.isdisjoint(state)
        }
        roots = {step: _root(step) for step in steps}
        self.roots = Formula(root for root in roots.values() if root is not None)
        self.steps = [
            Formula([as_number(step)])
            for step in steps
            if roots[step] is None and step.free_symbols.isdisjoint(maps)
        ]
        parts = {
            part
            for each in timed
            for others in (state, state | maps)
            for part in _outermost(each, others)
        }
        self.curves = Formula(e for part in parts - {T} for e in (part, derivative(part, T)))


def _expressions(scheme: Discretisation) -> Iterator[sympy.Expr]:
    yield from (each.rate for each in scheme.transitions)
    yield from scheme.edges.given.values() if scheme.edges else ()
    for form in scheme.forms.values():
        yield from chain(
            form.diffusion if form.axes else [form.diffusion], *form.drift, *form.other
        )
    yield from (field.argument for field in scheme.fields)
    for shape in scheme.shapes.values():
        yield shape.xreplace(_IN_KERNELS)


def _outermost(node: sympy.Basic, others: set[sympy.Symbol]) -> Iterator[sympy.Expr]:
    """Yield the largest numeric parts that hold the time and none of the `others`."""
    if not node.has(T):
        return
    if node.free_symbols.isdisjoint(others) and isinstance(node, sympy.Expr):
        yield node
    else:
        for argument in node.args:
            yield from _outermost(argument, others)


def _root(step: sympy.Basic) -> sympy.Expr | None:
    """Return when a step happens, if that is once, at the root of a linear function."""
    if isinstance(step, sympy.floor | sympy.ceiling):
        return None
    level = step.lhs - step.rhs if isinstance(step, Relational) else step.args[0]
    if level.has(sympy.Piecewise, *_STEPPED[1:]) or (slope := derivative(level, T)).has(T):
        return None
    return -level.xreplace({T: 0}) / slope


def is_timed(system: System) -> bool:
    """Whether the time appears in the equations."""
    return system.scheme.once(_Forcing).exists


def jumps_with_state(system: System) -> bool:
    """Whether a condition or a step function holds a compartment."""
    scheme = system.scheme
    steps = (step for each in _expressions(scheme) for step in each.atoms(*_STEPPED))
    return any(not step.free_symbols.isdisjoint(scheme.slots) for step in steps)


def segments(system: System, start: float, end: float) -> Iterator[tuple[float, float]]:
    """Yield the end of each stretch without a jump, and the longest step that resolves it."""
    forcing = system.scheme.once(_Forcing)
    if not forcing.exists:
        yield end, np.inf
        return
    jumps = [*system.once(_known_jumps)]
    for step in forcing.steps:
        for numbers in _in_each_group(system, step.names):
            jumps += _find_jumps(numbers, step, start, end)
    slack = 1e-12 * max(abs(start), abs(end))
    stops = [start]
    for jump in sorted(jump for jump in jumps if jump < end - slack):
        if jump > stops[-1] + slack:
            stops.append(jump)
    for left, right in pairwise([*stops, end]):
        yield right, _time_scale(system, forcing.curves, left, right)


def last_jump(system: System, start: float, end: float) -> float:
    """Return the last time before `end` at which the equations jump, or else `start`."""
    if not start < end < np.inf:
        return start
    return [start, *(stop for stop, _ in segments(system, start, end))][-2]


def _known_jumps(system: System) -> list[float]:
    jumps: list[float] = []
    mask = system.settings.mask
    for root in system.scheme.once(_Forcing).roots(system.numbers):
        if root.ndim and mask is not None:
            root = system.geometry.for_values(root).inside(root)[..., mask]
        if len(times := np.unique(root)) <= _MOST_TIMES:
            jumps += times.tolist()
    return jumps


def _in_some_cells(system: System) -> dict[str, Any]:
    """Return the numbers, with a column of values from a few cells in place of each map."""
    space, numbers = system.geometry.space, system.numbers
    maps = [
        name for name in system.scheme.once(_Forcing).curves.names if np.ndim(numbers.get(name, 0))
    ]
    if not maps:
        return numbers
    inside = np.flatnonzero(space.inside(1.0))
    cells = np.unravel_index(inside[even_sample(_SAMPLED_CELLS, len(inside)), None], space.shape)
    shape = system.geometry.shape
    chosen: Any = (..., *cells)
    return numbers | {name: np.broadcast_to(numbers[name], shape)[chosen] for name in maps}


def _in_each_group(system: System, names: list[str]) -> list[dict[str, Any]]:
    """Return the values of names that are no maps, once for each set that some group has."""
    names = [name for name in names if name != "t"]
    columns = np.broadcast_arrays(*(system.numbers[name] for name in names))
    rows = dict.fromkeys(zip(*map(np.ravel, columns), strict=True))
    return [dict(zip(names, row, strict=True)) for row in rows] or [{}]


def _find_jumps(numbers: dict[str, Any], step: Formula, start: float, end: float) -> list[float]:
    """Return where a step changes, by sampling the interval and bisecting each change."""

    def level(times: np.ndarray) -> np.ndarray:
        return np.broadcast_to(step({**numbers, "t": times})[0], times.shape)

    times = np.linspace(start, end, 4 * _SAMPLES)
    changes = np.flatnonzero(np.diff(level(times)))
    left, right = times[changes], times[changes + 1]
    before = level(left)
    for _ in range(45 if len(changes) else 0):
        middle = 0.5 * (left + right)
        same = level(middle) == before
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return right.tolist()


def _time_scale(system: System, curves: Formula, start: float, end: float) -> float:
    """Return the shortest time in which a curve crosses its whole range, at its steepest.

    That is (max g − min g) / max|g′|, if it is below a quarter of the interval.
    """
    times = np.linspace(start, end, _SAMPLES + 2)[1:-1]
    values = curves({**system.once(_in_some_cells), "t": times})
    shortest = np.inf
    for curve, slope in zip(values[::2], values[1::2], strict=True):
        with np.errstate(all="ignore"):
            curve, slope = np.broadcast_arrays(np.atleast_2d(curve), slope)
            spans, steepest = np.ptp(curve, axis=(-2, -1)), np.abs(slope).max(axis=(-2, -1))
        for span, steep in zip(np.ravel(spans), np.ravel(steepest), strict=True):  # by group
            if 0 < span < steep * (end - start) / 4 < np.inf:
                shortest = min(shortest, span / steep)
    return float(shortest)
