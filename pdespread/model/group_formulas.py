"""Write a value that differs by group as one expression, where its entries follow the densities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from .group_values import ByGroup, parts_of
from .groups import Groups
from .model import Model
from .vocabulary import Across, mix, names_in


def with_formulas(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values, with a formula for each `ByGroup` that depends on a density.

    The terms of a rate can be sorted only if all its densities show.
    """
    uses = {
        name: set().union(*(names_in(e) for e in parts_of(value) if isinstance(e, sympy.Basic)))
        for name, value in values.items()
    }
    moving = set(model.compartments)
    while more := {name for name, used in uses.items() if used & moving} - moving:
        moving |= more
    return {
        name: _formula(name, value, model.groups)
        if name in moving and isinstance(value, ByGroup)
        else value
        for name, value in values.items()
    }


def _formula(name: str, value: ByGroup, groups: Groups) -> sympy.Expr:
    switches: dict[sympy.Expr, sympy.Expr] = {}
    for index, entry in np.ndenumerate(value.entries):
        if isinstance(entry, np.ndarray):
            raise InputError(
                f"The value of '{name}' is a map in one group, and follows the densities in "
                "another. For an analysis, give that map a name of its own."
            )
        axes = zip(groups.axes.items(), index, value.entries.shape, strict=True)
        chosen = ",".join(f"{axis}={labels[i]}" for (axis, labels), i, count in axes if count > 1)
        switch, entry = mix(Across("only", chosen), 1) if chosen else 1, sympy.sympify(entry)
        switches[entry] = switches.get(entry, 0) + switch
    if len(switches) == 1:
        return next(iter(switches))
    return sympy.Add(*(switch * entry for entry, switch in switches.items()))
