"""The part of a scenario that SymPy can reason about."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import sympy

from ..errors import InputError
from ..model import parse, symbol
from ..proofs import Problem
from ..scenario import Scenario, load
from ..simulation.internal import plan_of


class Reading(NamedTuple):
    """A scenario as a problem, with its conserved totals and notes on what was left out."""

    problem: Problem
    totals: dict[sympy.Expr, sympy.Expr]
    notes: list[str]
    has_matrices: bool


def read_scenario(subject: Any) -> Reading:
    """Read a scenario, its file or its name in the catalog."""
    scenario = load(subject) if isinstance(subject, str | os.PathLike) else subject
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Give a model, a problem, a scenario or a name, not {type(subject).__name__}."
        )
    tables, grid, notes = scenario.to_dict(), scenario.grid, []
    matrices = plan_of(scenario).kernels
    model = scenario.model
    if matrices:
        model = model.replace(kernels={**model.kernels, **dict.fromkeys(matrices, "matrix")})
        notes.append("A kernel is a matrix, so equilibria and R0 are left to `pdespread analyze`.")
    if scenario.event_times or any(tables.get(key) for key in ("zones", "roads", "changes")):
        notes.append(
            "Zones and roads are left out, even those in force from the start, and so are later "
            "events. `pdespread analyze` takes them in."
        )

    is_box = scenario.mask is None or bool(scenario.mask.all())
    problem = Problem(
        model,
        values=scenario.parameters | scenario.maps,
        bounds=grid.axes_bounds if is_box else None,
        dimensions=grid.dim,
        periodic=grid.periodic if is_box else False,
        maps=(),
    )
    if not is_box:
        notes.append("The grid has a mask, so the domain is taken to be arbitrary.")
        if model.kernels and not matrices:
            notes.append("Convolutions cover all space, so a state may not be steady near a coast.")
    return Reading(problem, _totals(scenario) if is_box else {}, notes, bool(matrices))


def _totals(scenario: Scenario) -> dict[sympy.Expr, sympy.Expr]:
    fields = zip(scenario.model.compartments, scenario.initial_state(), strict=True)
    integrals = {name: float(field.integral) for name, field in fields}
    size = sympy.Mul(*(parse(end) - parse(start) for start, end in scenario.grid.axes_bounds))
    totals = {}
    for weights in scenario.model.conserved:
        value = sum(float(weight) * integrals[name] for name, weight in weights.items())
        # Ten digits drop the rounding of the sum over cells. Either the total or the mean may be
        # the round number.
        total, mean = (parse(f"{each:.10g}") for each in (value, value / float(size)))
        people = sum(w * symbol(name) for name, w in weights.items())
        totals[people] = total if len(str(total)) <= len(str(mean)) else mean * size
    return totals
