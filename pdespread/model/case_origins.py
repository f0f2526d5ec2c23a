"""Where the infected came from, whether the model has arrows or net rates."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from .algebra import divides
from .model import Model
from .rate_terms import Term, TermReader
from .vocabulary import names_in


def origins(
    model: Model, definitions: Mapping[sympy.Symbol, sympy.Expr]
) -> dict[str, dict[str, float]]:
    """Return the healthy compartments that feed each infected one, and a case's worth in each."""
    flows, found = _flows(model, definitions), {}
    healthy = [name for name in model.compartments if name not in model.infected]
    for name in model.infected:
        reached, worths = [name], {name: 1.0}
        for target in reached:
            for (source, end), worth in flows.items() if target in model.infected else ():
                if end == target and source not in worths:
                    reached.append(source)
                    worths[source] = worth
        found[name] = {each: worths[each] for each in healthy if each in worths}
        found[name] = found[name] or _by_totals(model, name, healthy)
    return found


def _flows(
    model: Model, definitions: Mapping[sympy.Symbol, sympy.Expr]
) -> dict[tuple[str, str], float]:
    """People flow along an arrow, and wherever a gain is a multiple of another's loss."""
    arrows = [each for each in model.transitions if each.source and each.target]
    flows = {(str(each.source), str(each.target)): 1.0 for each in arrows}
    if not any(each.target in model.infected and not each.source for each in model.transitions):
        return flows
    terms = [t for t in TermReader(model, definitions, lambda _: None).terms() if t.slopes]
    losses: dict[sympy.Expr, list[Term]] = {}
    for term in terms:
        if term.number < 0 and term.arrow not in arrows:
            losses.setdefault(term.state, []).append(term)
    for gain in terms:
        for loss in losses.get(gain.state, ()) if gain.number > 0 else ():
            if loss.compartment in names_in(loss.state) and divides(loss.names, gain.names):
                worth = float(-loss.number / gain.number) if loss.names == gain.names else 1.0
                flows.setdefault((loss.compartment, gain.compartment), worth)
    return flows


def _by_totals(model: Model, name: str, healthy: list[str]) -> dict[str, float]:
    for weights in model.conserved:
        for other in healthy:
            if weights.get(name, 0) * weights.get(other, 0) > 0:
                return {other: float(weights[name] / weights[other])}
    return {}
