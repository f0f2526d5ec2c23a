"""What a column of data measures, in the model's terms."""

from __future__ import annotations

from collections.abc import Collection

from ...errors import InputError, naming, suggest
from ...model import Evaluator, symbol
from ...scenario import Scenario
from ..quantities import Call, counter_rows, in_totals, parse_calls, split_region

WORDS = ("infected", "prevalence", "incidence", "cumulative")


class Quantity:
    """An expression in totals over a region, such as "rho*incidence(E -> I)".

    Each of its `terms` is a kind, "total", "incidence" or "cumulative", with the rows of the
    state to add up; or else the kind "number", with the name of a parameter or `t`.
    """

    def __init__(self, text: str, scenario: Scenario, fitted: Collection[str]) -> None:
        if not isinstance(text, str):
            raise InputError(f'observe: expected an expression such as "I", not {text!r}.')
        with naming(f"Cannot observe '{text[:60]}'"):
            self.text, self.region = split_region(text, scenario.plan.regions)
            expression, calls = parse_calls(self.text, ("incidence", "cumulative"))
            self.is_prevalence = expression == symbol("prevalence")
            expression = in_totals(expression, scenario)
            self.is_prevalence &= not expression.is_Symbol  # or else the scenario's own name
            symbols = sorted(expression.free_symbols, key=str)
            self.terms = [_term(s.name, calls.get(s.name), scenario, fitted) for s in symbols]
            self.kinds = {kind for kind, _ in self.terms} - {"number"}
            if not self.kinds:
                raise InputError(f"it must use a compartment, or one of {', '.join(WORDS)}.")
        self.formula = Evaluator([expression], symbols)
        self.numbers = {str(name) for kind, name in self.terms if kind == "number"}


def _term(
    name: str, call: Call | None, scenario: Scenario, fitted: Collection[str]
) -> tuple[str, list[int] | str]:
    model = scenario.model
    if call:
        return call.name, counter_rows(model, call.argument, scenario.plan.values)
    if name in model.compartments:
        return "total", [model.compartments.index(name)]
    if name in scenario.maps and name not in fitted:
        raise InputError(f"'{name}' is a map. Use totals of compartments, and plain numbers.")
    if name == "t" or name in scenario.plan.declared or name in fitted:
        return "number", name
    if name in WORDS:
        return name, counter_rows(model, "", scenario.plan.values)
    known = [*model.compartments, *WORDS, *scenario.parameters, *fitted]
    raise InputError(f"unknown name '{name}'.{suggest(name, known)} A new parameter needs bounds.")
