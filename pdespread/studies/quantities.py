"""The words that studies share: `cumulative(S -> I)`, `prevalence`, and `... in north`."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from ..errors import InputError, suggest
from ..files import fold
from ..limits import MAX_EXPRESSION_CHARACTERS
from ..model import (
    Model,
    definitions_in,
    feeding,
    infection_arrows,
    parse,
    symbol,
    with_case_counters,
)
from ..scenario import Scenario
from .choices import Choice, check_at_risk, chosen, lines_of, with_choices

EVERYWHERE = "everywhere"
_CALL = re.compile(r"(?<!\w)(\w+)\s*\(")
_STAND_IN = "measured__"


class Call(NamedTuple):
    """A measure and the text between its brackets."""

    name: str
    argument: str = ""


def split_region(text: str, regions: Collection[str]) -> tuple[str, str | None]:
    """Split "peak in north" into the expression and the region."""
    expression, *rest = re.split(r"\s+in\s+(?![^[]*\])", text.strip(), maxsplit=1)
    if not rest:
        return expression, None
    if (region := find_region(rest[0], regions)) is None:
        raise no_such_region(rest[0], regions)
    return expression, region


def find_region(name: str, regions: Collection[str]) -> str | None:
    """Return the region of this name, whatever its letter case."""
    if name in regions:
        return name
    return next((each for each in (*regions, EVERYWHERE) if fold(each) == fold(name)), None)


def no_such_region(name: str, regions: Collection[str]) -> InputError:
    """Return the error for a region that the scenario lacks."""
    mend = suggest(name, regions) or " Name its regions under [regions]."
    return InputError(f"The scenario has no region '{name}'.{mend}")


def parse_calls(text: str, measures: Collection[str]) -> tuple[sympy.Expr, dict[str, Call]]:
    """Parse an expression, with a symbol standing in for each call of a measure."""
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(
            f"It is longer than the limit of {MAX_EXPRESSION_CHARACTERS:,} characters."
        )
    calls: dict[str, Call] = {}
    position = 0
    while found := _CALL.search(text, position):
        position = found.end()
        if found[1] in measures and (end := _end_of_only_argument(text, position)):
            name = f"{_STAND_IN}{len(calls)}"
            calls[name] = Call(found[1], text[position:end].strip())
            text, position = f"{text[: found.start()]}{name}{text[end + 1 :]}", found.start()
    try:
        return parse(text), calls
    except InputError as error:
        written = {name: f"{call.name}({call.argument})" for name, call in calls.items()}
        message = re.sub(rf"{_STAND_IN}\d+", lambda m: written.get(m[0], m[0]), str(error))
        raise InputError(message) from None


def _end_of_only_argument(text: str, start: int) -> int | None:
    """`max(I)` is a measure, and `max(a, b)` the usual function."""
    depth = 0
    for index in range(start, len(text)):
        depth += (text[index] in "([") - (text[index] in ")]")
        if depth < 0:
            return index
        if depth == 0 and text[index] == ",":
            break
    return None


def read_terms(
    expression: sympy.Expr,
    scenario: Scenario,
    choice: Choice = (),
    *,
    prefix: str = "",
    fitted: Collection[str] = (),
) -> tuple[sympy.Expr, dict[sympy.Symbol, tuple[str, Choice]]]:
    """Return an expression in totals, and the name and the groups that each symbol stands for."""
    terms: dict[tuple[str, Choice], sympy.Symbol] = {}
    parameters = {*scenario.plan.declared, *fitted}

    def term(name: str, choice: Choice) -> sympy.Expr:
        if (written := in_totals(symbol(name), scenario, prefix)) == symbol(name):
            return terms.setdefault((name, choice), symbol(f"{_STAND_IN}term_{len(terms)}"))
        if name == "prevalence":
            check_at_risk(scenario.model, choice)
        return with_choices(written, scenario, choice, term, parameters)

    expression = with_choices(expression, scenario, choice, term, parameters)
    used = sorted(terms.items(), key=lambda each: each[0])
    return expression, {sign: key for key, sign in used if sign in expression.free_symbols}


def in_totals(expression: sympy.Expr, scenario: Scenario, prefix: str = "") -> sympy.Expr:
    """Write `infected`, a number, and `prevalence`, a share, in the totals of compartments.

    A total is its compartment's name after `prefix`. The scenario's own names come first.
    """
    model, names = scenario.model, {each.name for each in expression.free_symbols}
    for word in names & {"infected", "prevalence"} - {*model.compartments} - scenario.plan.declared:
        total = sum(symbol(prefix + model.compartments[row]) for row in infected_rows(model))
        if word == "prevalence":
            total /= sum(symbol(prefix + name) for name in people_at_risk(model))
        expression = expression.xreplace({symbol(word): total})
    return expression


def people_at_risk(model: Model) -> list[str]:
    """Return the compartments of which a prevalence or an attack rate is a share."""
    people = [name for name in model.compartments if name not in model.auxiliary]
    if set(people) <= set(model.infected):
        raise InputError("Every compartment is infected, so there is no population at risk.")
    return people


def infected_rows(model: Model) -> list[int]:
    """Return the rows of the infected in a state."""
    if not model.infected:
        raise InputError("The model lists no `infected` compartments. List them under [model].")
    return [model.compartments.index(name) for name in model.infected]


def counter_lines(scenario: Scenario, transition: str, choice: Choice) -> list[int]:
    """Return the lines that count a transition, or without one those of all new infections.

    A transition is counted in the group that people leave, and a case in the one that it enters.
    """
    model, values = scenario.model, scenario.plan.values
    selected = chosen(model.groups, choice)
    first, labels = len(model.compartments), [each.label for each in model.transitions]
    labels += [each.label for each in model.boundaries if not each.is_closed]
    if transition:
        label = " -> ".join(map(str.strip, transition.strip("'\"").replace("→", "->").split("->")))
        if label.strip() not in labels:
            raise InputError(f"The model has no transition '{transition}'.{suggest(label, labels)}")
        return lines_of([first + labels.index(label.strip())], selected)
    arrows = infection_arrows(model, definitions_in(values))
    if any(arrow.note for arrow in arrows):
        labels = list(with_case_counters(model, values).counters)
    if not arrows:
        raise InputError(
            "No transition leads into an infected compartment. List those under `infected` in the "
            "model, or name a transition, as in cumulative(S -> I)."
        )
    return [
        line
        for arrow in arrows
        for line in lines_of(
            [first + labels.index(arrow.label)], feeding(arrow, model.groups, selected)
        )
    ]


def integrate(data: np.ndarray, scenario: Scenario, region: str | None) -> np.ndarray:
    """Return the integral of each line of `data` over a region, or over the whole domain.

    It is V·Σᵢ wᵢ·uᵢ, where V is a cell's length or area and wᵢ is cell i's share in the region.
    """
    plan, flat = scenario.plan, data.reshape(-1, math.prod(scenario.grid.shape))
    regions: Mapping = plan.regions
    if region is None or (region == EVERYWHERE and region not in regions):
        return flat.sum(axis=1) * plan.domain.cell_volume
    return flat[:, regions[region].cells] @ regions[region].weights * plan.domain.cell_volume
