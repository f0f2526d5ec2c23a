"""The lengths of a run's lags, which must stay as they are until it ends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import sympy

from ..model import Max, T, expressions_of, lag, names_in, parts_of
from ..schema import Plan, needs

if TYPE_CHECKING:
    from ..equation import Equation


def equation_lags(equation: Equation) -> dict[str, float]:
    """Return the length of each of an equation's lags, by its text."""
    from ..equation import system_of
    from ..solvers import lags_of

    return lags_of(system_of(equation))


def check_lags(before: Mapping[str, float], equation: Equation) -> None:
    """Refuse an update during a run that has changed the length of a lag."""
    from ..solvers import check_same_lags

    check_same_lags(before, equation_lags(equation))


def in_lags(plan: Plan) -> set[str]:
    """Return the parameters that set the length of a lag, and so must stay one number."""
    return needs({name for node in _lags(plan) for name in names_in(node.args[1])}, plan.values)


def held_before_start(plan: Plan, values: dict[str, Any]) -> dict[str, Any]:
    """Return the values of time 0, in which a lag finds no schedule's line drawn into the past."""
    lines = {
        n for n, v in values.items() if f"{n}_line_slope" in values and isinstance(v, sympy.Expr)
    }
    if not lines:
        return values
    lines &= needs({name for node in _lags(plan) for name in names_in(node)}, plan.values)
    return values | {name: values[name].xreplace({T: Max(T, 0)}) for name in lines}


def _lags(plan: Plan) -> set[sympy.Expr]:
    given = [
        *expressions_of(plan.model).values(),
        *(p for v in plan.values.values() for p in parts_of(v)),
    ]
    return {node for each in given if isinstance(each, sympy.Basic) for node in each.atoms(lag)}
