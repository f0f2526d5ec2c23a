"""Derive and prove all that can be about one problem, and gather it in a report."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import sympy

from ..errors import ComputationError, InputError
from ..model import COORDINATES, Model, T, lag, mix, refuse_groups, symbol
from .check import Check
from .decide import check_equal
from .expansion import expand_convolutions
from .ill_posedness import DiffusionBlock, diffusion_blocks
from .problem import Problem, setting_of
from .report import Report
from .setting import Setting
from .well_mixed import find_reproduction_number

Found = TypeVar("Found")


def conservation(problem: Problem) -> Report:
    """Prove that each total which the transitions keep is conserved. Add the diffusion matrix."""
    model = setting_of(problem).model
    checks = tuple(
        _over_groups(problem) if model.groups else map(problem.check_conserved, model.conserved)
    )
    blocks: list[DiffusionBlock]
    if setting_of(problem).with_values(sympy.Tuple(*model.fluxes.values())).has(mix):
        blocks, notes = [], ["A flux follows other groups, so the diffusion matrix is left out."]
    else:
        blocks, notes = diffusion_blocks(setting_of(problem))
    causes = "The transitions and boundaries" if model.boundaries else "The transitions"
    if not checks and model.groups:
        notes.append("No sum of compartments was found to be conserved for all values by group.")
    elif not checks:
        notes.append(f"{causes} conserve no sum of compartments.")
    title = model.name or f"Model of {', '.join(model.compartments)}"
    return Report(title, checks, model, notes=tuple(notes), diffusion=tuple(blocks))


def _over_groups(problem: Problem) -> Iterator[Check]:
    """Yield each total's check for the sum over the groups, and for each group if that holds."""
    model = setting_of(problem).model
    totals = model.conserved
    for weights in totals:
        yield problem.check_conserved(weights)
        if own := problem.check_conserved(weights, each_group=True):
            yield own
    # Births into one group may replace the deaths of all, which no single arrow shows.
    people = {name: 1 for name in model.compartments if name not in model.auxiliary}
    if people and not totals and (check := problem.check_conserved(people)):
        yield check


def survey(problem: Problem, steady: Any, totals: Any, expand: int | None) -> Report:
    """Add the equilibria and R0 to the conserved totals. The options are those of `verify`."""
    setting = setting_of(problem)
    claimed = () if steady is None else (problem.check_steady(steady),)
    expansion = None if expand is None else _expansion(setting, expand)
    report = conservation(problem)
    notes = list(report.notes)
    if setting.model.groups:
        if totals:
            refuse_groups(setting.model, "The derivation of equilibria")
        notes.append("With groups, equilibria and R0 are left to `pdespread analyze`.")
        return replace(report, notes=tuple(notes))

    def derive(work: Callable[[], Found], *expected: type[Exception]) -> Found | None:
        try:
            return work()
        except expected as error:
            notes.append(str(error))
            return None

    equilibria = derive(lambda: problem.equilibria(totals=totals), ComputationError)
    if equilibria == []:
        notes.append("No equilibrium without flux was found.")
    forms: dict[str, sympy.Expr] = {}
    if setting.model.infected:
        value = derive(lambda: find_reproduction_number(setting), InputError, ComputationError)
        forms = {} if value is None else {"formula": _formula(setting, value), "value": value}
        notes += _about_reproduction(setting.model, value)
        if value is not None and not all(each.is_closed for each in setting.model.boundaries):
            notes.append("R0 leaves out the boundaries. `pdespread analyze` takes them in.")
    return replace(
        report,
        checks=(*report.checks, *(each.check for each in equilibria or ()), *claimed),
        equilibria=tuple(equilibria or ()),
        reproduction_number=forms or None,
        expansion=expansion,
        notes=tuple(dict.fromkeys(notes)),
    )


def _formula(setting: Setting, value: sympy.Expr) -> sympy.Expr:
    """R0 in the names of the parameters, if their values turn that formula into `value`."""
    try:
        formula = find_reproduction_number(setting.general())
    except (InputError, ComputationError):
        return value
    # A value may be a zero that changes the disease-free state.
    valued = setting.with_values(formula)
    return formula if valued == value or check_equal(valued, value) else value


def _about_reproduction(model: Model, value: sympy.Expr | None) -> list[str]:
    if value is None:
        return []
    if value == sympy.oo:
        return ["R0 is infinite because nobody recovers."]
    if value == 0:
        return ["R0 is about vanishingly few cases. A larger outbreak may still spread."]
    names = [name for name in model.compartments if value.has(symbol(name))]
    notes = [f"In R0, {name} is the density of {name} before the infection." for name in names]
    if any(each.rate.has(lag) for each in model.transitions):
        notes.append("A lag can make a state unstable whatever R0 is. `pdespread analyze` tells.")
    if value.has(*COORDINATES, T):
        notes.append("R0 is that of one place and moment, so it is no threshold for the whole.")
    return notes


def _expansion(setting: Setting, order: int) -> Model:
    model = setting.model
    if not model.kernels:
        raise InputError("The model has no convolution to expand.")
    varying = (*COORDINATES, *map(symbol, model.compartments))
    uniform = [n for n in model.parameters if not setting.explicit(symbol(n)).has(*varying)]
    return expand_convolutions(model, order=order, dimensions=len(setting.axes), uniform=uniform)
