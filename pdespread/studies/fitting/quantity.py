"""What a column of data measures, in the model's terms."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import sympy

from ...errors import InputError, naming, suggest
from ...model import Evaluator, mix, symbol
from ...scenario import Scenario
from ..choices import Choice, DiffersByGroup, chosen, lines_of, number_of
from ..quantities import Call, counter_lines, parse_calls, read_terms, split_region

WORDS = ("infected", "prevalence", "incidence", "cumulative")


class Term(NamedTuple):
    """A "total", "incidence" or "cumulative", with the lines of the state to add up.

    Or else it is a "number", with the name of a parameter or `t`, and the groups to take it in.
    """

    kind: str
    what: list[int] | str
    choice: Choice = ()


class Quantity:
    """An expression in totals over a region and some groups, such as "rho*incidence(E -> I)".

    With None for the `choice` of groups, it only shows the `kinds` that the text measures.
    """

    def __init__(
        self, text: str, scenario: Scenario, fitted: Collection[str], choice: Choice | None = ()
    ) -> None:
        own = {*scenario.model.compartments, *scenario.plan.declared}
        with naming(f"Cannot observe '{text[:60]}'"):
            self.text, self.region = split_region(text, scenario.plan.regions)
            expression, calls = parse_calls(self.text, ("incidence", "cumulative"))
            self.is_prevalence = "prevalence" not in own and _is_only(expression, "prevalence")
            names = {scenario.plan.split_entry(name)[0] for name in fitted}
            expression, terms = read_terms(expression, scenario, choice or (), fitted=names)
            if choice is None:  # Whether a parameter is one number depends on the groups.
                parameters = {*names, *scenario.plan.declared} - {*scenario.model.compartments}
                terms = {key: term for key, term in terms.items() if term[0] not in parameters}
                expression = sympy.S.Zero
            self.terms = [
                _term(name, calls.get(name), within, scenario, fitted)
                for name, within in terms.values()
            ]
            self.kinds = {term.kind for term in self.terms} - {"number"}
            if not self.kinds:
                raise InputError(f"it must use a compartment, or one of {', '.join(WORDS)}.")
        self.formula = Evaluator([expression], list(terms))
        self.numbers = {str(term.what) for term in self.terms if term.kind == "number"}


def _is_only(expression: sympy.Expr, word: str) -> bool:
    """Say whether an expression is one word, with or without labels in brackets."""
    while isinstance(expression, mix) and getattr(expression.args[0], "kind", "") == "pick":
        expression = expression.args[1]
    return expression == symbol(word)


def _term(
    name: str, call: Call | None, choice: Choice, scenario: Scenario, fitted: Collection[str]
) -> Term:
    model = scenario.model
    if call:
        return Term(call.name, counter_lines(scenario, call.argument, choice))
    if name in model.compartments:
        rows = [model.compartments.index(name)]
        return Term("total", lines_of(rows, chosen(model.groups, choice)))
    if entry := _fitted_entry(name, choice, scenario, fitted):
        return Term("number", name if name in scenario.plan.declared else entry, choice)
    if name in scenario.maps:
        raise InputError(f"'{name}' is a map. Use totals of compartments, and plain numbers.")
    if name == "t" or name in scenario.plan.declared:
        if model.groups and name != "t":
            number_of(name, choice, scenario)  # If it differs by group, say so before the search.
        return Term("number", name, choice)
    if name in WORDS:
        return Term(name, counter_lines(scenario, "", choice))
    known = [*model.compartments, *WORDS, *scenario.parameters, *fitted]
    where = f" in [{','.join(choice)}]" if any(e.startswith(f"{name}[") for e in fitted) else ""
    raise InputError(
        f"unknown name '{name}'{where}.{suggest(name, known)} A new parameter needs bounds."
    )


def _fitted_entry(name: str, choice: Choice, scenario: Scenario, fitted: Collection[str]) -> str:
    """Return the fitted name, such as "rho[old]", that gives a parameter in the chosen groups."""
    groups, found = scenario.model.groups, name if name in fitted else ""
    for entry in fitted:
        whole, labels = scenario.plan.split_entry(entry)
        if whole == name and labels:
            is_covered = groups.select(labels)[chosen(groups, choice)]
            if is_covered.any() != is_covered.all():
                raise DiffersByGroup.of(name)
            found = entry if is_covered.all() else found
    return found
