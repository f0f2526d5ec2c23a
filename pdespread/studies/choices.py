"""What an observable means in a model with groups: `I` is everybody's, and `I[old]` is the old's.

Labels in brackets restrict what stands before them to those groups. Only `sum_groups` computes
its argument in each group apart. Elsewhere, a parameter must be the same in the groups at hand.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..compiler import evaluate
from ..errors import InputError
from ..model import (
    Across,
    Groups,
    Model,
    check_group_use,
    crossing_groups,
    mix,
    moves_between_groups,
    parts_of,
    sum_groups,
    symbol,
)
from ..scenario import Scenario, Simulation
from ..schema import Outbreak, names_in, needs

# The texts in the brackets that apply, such as ("child,old", "yes"). Without any, all groups.
Choice = tuple[str, ...]


class DiffersByGroup(InputError):
    """A value has no one meaning in a sum over groups."""

    @classmethod
    def of(cls, name: str) -> DiffersByGroup:
        """Return the error for a name or an expression."""
        return cls(
            f"'{name}' differs by group. Name one group in square brackets, or compute in each "
            "group and add up, as in sum_groups(gamma*I)."
        )


@lru_cache(maxsize=1024)
def chosen(groups: Groups, choice: Choice) -> np.ndarray:
    """Return which groups have the labels of every text, as booleans in the groups' shape."""
    found = np.ones(groups.shape, dtype=bool)
    for text in choice:
        found &= groups.select(text)
    if not found.any():
        raise InputError(f"No group is both {' and '.join(f'[{text}]' for text in choice)}.")
    found.flags.writeable = False
    return found


def each_group(groups: Groups, choice: Choice) -> list[Choice]:
    """Return a choice for each of the chosen groups alone."""
    return [
        tuple(
            f"{axis}={labels[k]}" for (axis, labels), k in zip(groups.axes.items(), at, strict=True)
        )
        for at in np.argwhere(chosen(groups, choice))
    ]


def lines_of(rows: Iterable[int], selected: np.ndarray) -> list[int]:
    """Return the lines of some compartments in some groups. A state has one for each pair."""
    return [row * selected.size + k for row in rows for k in np.flatnonzero(selected).tolist()]


def with_choices(
    expression: sympy.Expr,
    scenario: Scenario,
    choice: Choice,
    term: Callable[[str, Choice], sympy.Expr],
    parameters: Collection[str],
) -> sympy.Expr:
    """Return an expression in totals, with `term` of each name and the groups that it is about."""
    groups = scenario.model.groups

    def rewrite(node: Any, choice: Choice) -> Any:
        if isinstance(node, sympy.Symbol):
            return term(node.name, choice)
        if not isinstance(node, mix):
            parts = [rewrite(each, choice) for each in node.args]
            return node if parts == list(node.args) else node.func(*parts)
        operand = node.args[1]
        if _kind(node) == "pick":
            return rewrite(operand, _narrowed(node, groups, choice, parameters))
        if _kind(node) != "sum":
            raise InputError("it is made of totals, so it cannot use mix.")
        return sympy.Add(*(rewrite(operand, each) for each in each_group(groups, choice)))

    check_group_use(expression, groups, "it")
    return rewrite(expression, choice)


def cell_values(
    expression: sympy.Expr, choice: Choice, simulation: Simulation, data: np.ndarray
) -> np.ndarray:
    """Return an expression in each cell, where a compartment is its sum over the chosen groups."""
    equation, values = simulation.equation, simulation.values
    model, groups = equation.model, equation.model.groups
    if not groups:
        return equation.evaluate(expression, data, simulation.t)

    def common(node: sympy.Expr, choice: Choice) -> np.ndarray:
        cells = equation.evaluate(node, data, simulation.t)
        is_open = True if simulation.mask is None else simulation.mask
        return _common(np.where(is_open, cells, 0.0), str(node), groups, choice)

    def added(node: sympy.Expr, choice: Choice) -> sympy.Expr:
        for text in choice:
            node = mix(Across("only", text), node)
        return sum_groups(node)

    def rewrite(node: Any, choice: Choice) -> Any:
        name = node.name if isinstance(node, sympy.Symbol) else ""
        if name in model.compartments:
            return added(node, choice)
        if _kind(node) == "pick":
            return rewrite(node.args[1], _narrowed(node, groups, choice, values))
        if _kind(node) == "sum":
            return added(node.args[1], choice)
        if name in values and needs([name], values) & {*model.compartments}:
            if len(parts_of(values[name])) > 1:
                raise DiffersByGroup.of(name)
            return rewrite(sympy.sympify(parts_of(values[name])[0]), choice)
        if name in values or isinstance(node, mix):
            common(node, choice)
            return added(node, each_group(groups, choice)[0])
        parts = [rewrite(each, choice) for each in node.args]
        return node if parts == list(node.args) else node.func(*parts)

    return common(rewrite(expression, choice), choice)


def number_of(
    name: str, choice: Choice, scenario: Scenario, simulation: Simulation | None = None
) -> float | None:
    """Return a parameter's value in the chosen groups, or None if it varies in space.

    It is that of the simulation's present time, or else of time 0.
    """
    now = simulation or scenario.plan
    grid, groups, values = scenario.grid, scenario.model.groups, now.values
    t = simulation.t if simulation else 0.0
    if isinstance(value := values.get(name, t), float):
        return value
    value = evaluate(symbol(name), grid, values, t=t, mask=now.mask, groups=groups)
    if not np.ndim(value):
        return float(value)
    if not groups:
        return None
    cells = _common(np.broadcast_to(value, groups.shape + grid.shape), name, groups, choice)
    return float(cells.flat[0]) if (cells == cells.flat[0]).all() else None


def _common(cells: np.ndarray, name: str, groups: Groups, choice: Choice) -> np.ndarray:
    """Return the field that the chosen groups share, of an array [*groups, *grid]."""
    own = cells[chosen(groups, choice)]
    if not np.allclose(own, own[0], rtol=1e-12, atol=0, equal_nan=True):
        raise DiffersByGroup.of(name)
    return own[0]


def check_closed(scenario: Scenario, choice: Choice) -> None:
    """Refuse an attack rate in groups that people enter from others, or leave for them."""
    model = scenario.model
    moves = [(arrow.label, matrix) for arrow, matrix in moves_between_groups(model)]
    moves += [
        (event.key, event.regrouping * event.groups.ravel())
        for event in scenario.plan.events
        if isinstance(event, Outbreak) and event.regrouping is not None and event.groups is not None
    ]
    for label, matrix in moves:
        if crossing_groups(chosen(model.groups, choice), matrix).any():
            raise InputError(
                f"These groups have no attack rate, since '{label}' moves people between them and "
                "other groups. Use the cumulative count, or add up the groups along that axis."
            )


def check_at_risk(model: Model, choice: Choice) -> None:
    """Refuse a prevalence in groups, such as strains, that people change on infection."""
    for arrow, matrix in moves_between_groups(model):
        infects = (
            arrow.move and arrow.target in model.infected and arrow.source not in model.infected
        )
        if infects and crossing_groups(chosen(model.groups, choice), matrix).any():
            raise InputError(
                f"These groups have no prevalence, since '{arrow.label}' changes people's group "
                "as it infects them. Observe the number of the infected."
            )


def _kind(node: Any) -> str | None:
    return getattr(node.args[0], "kind", None) if isinstance(node, mix) else None


def _narrowed(pick: mix, groups: Groups, choice: Choice, parameters: Collection[str]) -> Choice:
    """In a rate, p[a,b] is a sum, so it must not pass here for the value that a and b share."""
    across, operand = pick.args
    is_several = any(len(labels) > 1 for labels in groups.read(across.text).values())
    if is_several and names_in(operand) <= set(parameters) and not operand.has(mix):
        raise InputError(f"To add up {operand} over groups, write sum_groups({operand})[...].")
    chosen(groups, choice := (*choice, across.text))
    return choice
