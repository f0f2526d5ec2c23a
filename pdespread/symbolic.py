"""Prove things about any model with SymPy: steady states, conserved totals, R0, expansions.

This is the public face of `proofs`. It adds `verify`, which also reads scenarios.
"""

from __future__ import annotations

import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy

from . import catalog
from .errors import InputError
from .model import Model, parse, symbol
from .proofs import (
    Check,
    Claims,
    Equilibrium,
    Problem,
    Report,
    check_equal,
    check_positive,
    conservation,
    expand_convolutions,
    paper_claims,
    survey,
    well_mixed_reproduction_number,
)

if TYPE_CHECKING:
    from .scenario import Scenario

__all__ = [
    "Check",
    "Claims",
    "Equilibrium",
    "Problem",
    "Report",
    "check_equal",
    "check_positive",
    "expand_convolutions",
    "verify",
    "well_mixed_reproduction_number",
]

_TABLES_OF_VALUES = ("parameters", "maps")


def verify(
    subject: Model | Problem | Scenario | str | os.PathLike[str],
    *,
    steady: Mapping[Any, Any] | None = None,
    totals: Mapping[Any, Any] | None = None,
    expand: int | None = None,
) -> Report:
    """Derive and prove the conserved totals, the equilibria without flux and the well-mixed R0.

    Args:
        subject: A model, a problem, a scenario or its file, or a name from the catalog.
            The name of a model adds the claims of its paper.
        steady: A claimed steady state to check as well.
        totals: The integrals that fix the constants of the equilibria, such as `{"S + I": 2.4}`.
            A scenario takes them from its initial state, if they fix every constant.
        expand: The order to which to expand the convolutions, to show beside the equations.

    Returns:
        The report, which is true only if every claim in it is proved.
    """
    if is_model_name(subject):
        report = verify(catalog.model(str(subject)), steady=steady, totals=totals, expand=expand)
        paper = paper_claims(str(subject)).check()
        return replace(report, title=paper.title, checks=report.checks + paper.checks)
    if isinstance(subject, Model):
        subject = Problem(subject)
    if isinstance(subject, Problem):
        return survey(subject, steady, totals, expand)

    problem, initial_totals, notes, has_matrices = _read_scenario(subject)
    if has_matrices and (steady is not None or totals or expand is not None):
        raise InputError("A kernel of this scenario is a matrix, and SymPy needs a formula.")
    report = conservation(problem) if has_matrices else survey(problem, steady, totals, expand)
    # Totals help only where they fix every constant.
    free = max((len(each.constants) for each in report.equilibria), default=0)
    if not totals and 0 < free <= len(initial_totals):
        report = survey(problem, steady, initial_totals, expand)
        sums = " and ".join(f"{total} = {float(v):.10g}" for total, v in initial_totals.items())
        notes.append(f"The equilibria have the totals of the initial state on the grid: {sums}.")
    return replace(report, notes=(*report.notes, *notes))


def is_model_name(subject: Any) -> bool:
    """Whether it names a catalog model, and no file."""
    return isinstance(subject, str) and subject in catalog.models() and not os.path.isfile(subject)


class _Reading(NamedTuple):
    """A scenario as a problem, with its conserved totals and notes on what was left out."""

    problem: Problem
    totals: dict[sympy.Expr, sympy.Expr]
    notes: list[str]
    has_matrices: bool


def _read_scenario(subject: Any) -> _Reading:
    """Read a scenario, its file or its name in the catalog."""
    from .scenario import Scenario

    scenario = load_exactly(subject, {}) if isinstance(subject, str | os.PathLike) else subject
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Give a model, a problem, a scenario or a name, not {type(subject).__name__}."
        )
    tables, grid, notes = scenario.to_dict(), scenario.grid, []
    matrices = scenario.plan.kernels
    model = scenario.model
    if matrices:
        model = model.replace(kernels={**model.kernels, **dict.fromkeys(matrices, "matrix")})
        flows = scenario.plan.flows
        what = f"The kernel '{flows[0]}' is a table of flows" if flows else "A kernel is a matrix"
        notes.append(f"{what}, so equilibria and R0 are left to `pdespread analyze`.")
    if scenario.event_times or any(tables.get(key) for key in ("zones", "roads", "changes")):
        notes.append(
            "Zones and roads are left out, even those in force from the start, and so are later "
            "events. `pdespread analyze` takes them in."
        )

    is_box = scenario.mask is None or bool(scenario.mask.all())
    problem = Problem(
        model,
        values=_exact_values(scenario),
        bounds=_bounds(scenario) if is_box else None,
        dimensions=grid.dim,
        periodic=grid.periodic if is_box else False,
        maps=(),
    )
    if not is_box:
        notes.append("The grid has a mask, so the domain is taken to be arbitrary.")
        if model.kernels and not matrices:
            notes.append("Convolutions cover all space, so a state may not be steady near a coast.")
    totals = _totals(scenario) if is_box and not model.groups else {}
    return _Reading(problem, totals, notes, bool(matrices))


def load_exactly(source: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Scenario:
    """Load a scenario, keeping as text each of its values that has more digits than a float."""
    from .files import read_text
    from .scenario import load
    from .schema import find_scenario, needs

    scenario = load(source, overrides)
    typed = tomllib.loads(read_text(find_scenario(source)), parse_float=float_or_digits)
    held = scenario.to_dict()
    used = needs(scenario.model.parameters, scenario.plan.values)
    return scenario.with_overrides(
        {
            name: digits
            for table in _TABLES_OF_VALUES
            for name, digits in typed.get(table, {}).items()
            if name in used and not {name, table, f"{table}.{name}"} & overrides.keys()
            if isinstance(digits, str) and isinstance(held[table][name], float)
        }
    )


def float_or_digits(text: str) -> float | str:
    """Return a decimal as a float if that prints as the same number, and otherwise as text."""
    number = float(text)
    try:
        is_same = not math.isfinite(number) or Decimal(repr(number)) == Decimal(text)
    except InvalidOperation:  # an absurd exponent, which the parser refuses by name
        is_same = False
    return number if is_same else text.replace("_", "")


def _exact_values(scenario: Scenario) -> dict[str, Any]:
    """The scenario's values, with "1/3" and long integers as they were given, not as floats."""
    values, tables = scenario.parameters | scenario.maps, scenario.to_dict()
    for table in _TABLES_OF_VALUES:
        for name, given in tables.get(table, {}).items():
            if isinstance(values.get(name), float) and isinstance(given, str | int):
                values[name] = given
    return values


def _bounds(scenario: Scenario) -> Any:
    """The bounds as they were given. The grid adds a width to a start, which rounds."""
    given = scenario.to_dict()["grid"].get("bounds")
    if given is None:
        return scenario.grid.axes_bounds
    return given if isinstance(given[0], list) else [given]


def _totals(scenario: Scenario) -> dict[sympy.Expr, sympy.Expr]:
    fields = zip(scenario.model.compartments, scenario.initial_state(), strict=True)
    integrals = {name: float(field.integral) for name, field in fields}
    size = sympy.Mul(*(parse(end) - parse(start) for start, end in _bounds(scenario)))
    totals = {}
    for weights in scenario.model.conserved:
        value = sum(float(weight) * integrals[name] for name, weight in weights.items())
        # Ten digits drop the rounding of the sum over cells. Either the total or the mean may be
        # the round number.
        total, mean = (parse(f"{each:.10g}") for each in (value, value / float(size)))
        people = sum(w * symbol(name) for name, w in weights.items())
        totals[people] = total if len(str(total)) <= len(str(mean)) else mean * size
    return totals
