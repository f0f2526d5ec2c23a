"""Everything that can be proved about a model, a scenario or a catalog name, in one report."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import sympy

from .. import catalog
from ..errors import ComputationError, InputError
from ..model import Model, symbol
from ..model.vocabulary import COORDINATES, T
from ..proofs import Problem, Report, check_equal
from ..proofs.expansion import expand_convolutions
from ..proofs.paper_scripts import paper_claims
from ..proofs.problem import setting_of
from ..proofs.setting import Setting
from ..proofs.well_mixed import find_reproduction_number

if TYPE_CHECKING:
    from ..scenario import Scenario

Found = TypeVar("Found")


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
    """
    if is_model_name(subject):
        report = verify(catalog.model(str(subject)), steady=steady, totals=totals, expand=expand)
        paper = paper_claims(str(subject)).check()
        return replace(report, title=paper.title, checks=report.checks + paper.checks)
    if isinstance(subject, Model):
        subject = Problem(subject)
    if isinstance(subject, Problem):
        return _survey(subject, steady, totals, expand)

    from .scenarios import read_scenario

    problem, initial_totals, notes, has_matrices = read_scenario(subject)
    if has_matrices and (steady is not None or totals or expand is not None):
        raise InputError("A kernel of this scenario is a matrix, and SymPy needs a formula.")
    report = _conservation(problem) if has_matrices else _survey(problem, steady, totals, expand)
    # Totals help only where they fix every constant.
    free = max((len(each.constants) for each in report.equilibria), default=0)
    if not totals and 0 < free <= len(initial_totals):
        report = _survey(problem, steady, initial_totals, expand)
        sums = " and ".join(f"{total} = {float(v):.10g}" for total, v in initial_totals.items())
        notes.append(f"The equilibria have the totals of the initial state on the grid: {sums}.")
    return replace(report, notes=(*report.notes, *notes))


def is_model_name(subject: Any) -> bool:
    """Whether it names a catalog model, and no file."""
    return isinstance(subject, str) and subject in catalog.models() and not os.path.isfile(subject)


def _conservation(problem: Problem) -> Report:
    model = setting_of(problem).model
    checks = tuple(map(problem.check_conserved, model.conserved))
    notes = () if checks else ("The transitions conserve no sum of compartments.",)
    return Report(
        model.name or f"Model of {', '.join(model.compartments)}", checks, model, notes=notes
    )


def _survey(problem: Problem, steady: Any, totals: Any, expand: int | None) -> Report:
    setting = setting_of(problem)
    claimed = () if steady is None else (problem.check_steady(steady),)
    expansion = None if expand is None else _expansion(setting, expand)
    report = _conservation(problem)
    notes = list(report.notes)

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
