"""Results of the analyses, in words and in JSON's types."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from .diagram import Diagram
from .next_generation import ReproductionNumber
from .steady import SteadySolution

_KINDS = {"threshold": "R0 = 1", "hopf": "Hopf point"}
_PARTS = {
    "new_infections": "new infections",
    "transfers": "transfers",
    "movement": "movement",
    "losses": "losses",
}
LONGEST_FORMULA = 300
_MOST_GROUPS_SHOWN = 20


def diagram_content(diagram: Diagram) -> dict[str, Any]:
    """Return a bifurcation diagram as a JSON object."""
    points = [{"kind": p.kind, "value": p.value, "mean": p.means} for p in diagram.bifurcations]
    branches = [
        {
            "values": each.values,
            "mean": each.means,
            "growth_rate": each.growth_rates,
            "stable": each.stable,
            "ill_posed": each.ill_posed,
            "disease_free": each.disease_free,
            "stopped": each.stopped,
        }
        for each in diagram.branches
    ]
    return {
        "parameter": diagram.parameter,
        "bounds": diagram.bounds,
        "bifurcations": points,
        "branches": branches,
    }


def diagram_lines(diagram: Diagram) -> Iterator[str]:
    """Yield a line for each branch and each bifurcation."""
    name, (low, high) = diagram.parameter, diagram.bounds
    yield f"Steady states for {name} from {low:g} to {high:g}:"
    for each in diagram.branches:
        kind = "disease-free branch" if each.disease_free else "branch"
        share = ("unstable", "partly stable", "stable")[int(each.stable.any()) + each.stable.all()]
        if each.ill_posed.all():
            share = "ill-posed"
        elif len(values := each.values[each.ill_posed]):
            share += f", and ill-posed at its points from {values.min():.6g} to {values.max():.6g}"
        yield f"  a {kind} from {each.values.min():.6g} to {each.values.max():.6g}, {share}"
    for point in diagram.bifurcations:
        kind = _KINDS.get(point.kind, point.kind)
        yield f"  {kind} at {name} = {point.value:.6g}, with {means(point)}"
    if not diagram.bifurcations:
        yield "  no fold, and no change of stability"


def split_lines(found: ReproductionNumber) -> Iterator[str]:
    """Say which terms were taken as new infections, and which others might have been."""
    counted = ", ".join(f"'{label}'" for label in found.infections) or "no transition"
    yield f"New infections are counted in {counted}."
    for kind, title in _PARTS.items():
        if rates := found.split[kind]:
            text = "; ".join(f"{name}: {rate}" for name, rate in rates.items())
            yield f"  {title:<16}{text if len(text) < LONGEST_FORMULA else 'long; see --json'}"


def group_lines(found: ReproductionNumber) -> Iterator[str]:
    """Yield a table of the groups with the most new infections, in the model's order."""
    groups = {label: each for label, each in found.by_group.items() if each["share"]}
    shown = sorted(groups, key=lambda label: -(groups[label]["share"] or 0))[:_MOST_GROUPS_SHOWN]
    if not shown:
        return
    width = max(map(len, ["group", *shown]))
    yield f"{'group':<{width}}  share of new infections  infected by one case"
    for label in (each for each in groups if each in shown):
        share, cases = groups[label]["share"], groups[label]["secondary_cases"]
        yield f"{label:<{width}}  {share:>23.1%}  {math.inf if cases is None else cases:>20.4g}"
    if len(groups) > len(shown):
        yield f"For the other {len(groups) - len(shown)} groups, see --json."


def growth(rate: float, error: float) -> str:
    """Say how a small infection fares."""
    if abs(rate) <= error:
        return "A small infection neither grows nor fades."
    verb, result = ("grows", "doubling") if rate > 0 else ("fades", "halving")
    return (
        f"A small infection {verb} at the rate {abs(rate):.5g}, {result} in a time of "
        f"{math.log(2) / abs(rate):.3g}."
    )


def means(state: SteadySolution) -> str:
    """List the mean of each compartment."""
    return "mean " + ", ".join(f"{name} = {mean:.6g}" for name, mean in state.means.items())


def eigenvalue(value: complex) -> str:
    """Write a real eigenvalue, or a complex pair."""
    return f"{value.real:.4g}" + (f" ± {value.imag:.4g}i" if value.imag else "")
