"""Work out from a model's equations what the editor's tools must act on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import sympy

from ..errors import InputError
from ..model import (
    Model,
    Transition,
    conv,
    convT,
    definitions_in,
    grad,
    infection_arrows,
    lag,
    mix,
    split_by_text,
)
from ..scenario import Scenario
from ..schema import Outbreak, names_in, needs


@dataclass(frozen=True)
class Roles:
    """The parts that a model's names play. Any of them may be missing."""

    people: tuple[str, ...]
    healthy: str | None  # the compartment that painted people join
    residents: str | None  # the map that says where people live
    moves: tuple[str, ...]  # the ways to start an outbreak, the likeliest first
    movement: tuple[str, ...]  # scaling these together scales the fluxes
    contacts: tuple[str, ...]  # and these, the rates of infection
    flows: tuple[str, ...]  # the kernels of travel between regions


def find_roles(scenario: Scenario) -> Roles:
    """Return the roles in a scenario's model."""
    model, values = scenario.model, scenario.plan.values
    people = tuple(name for name in model.compartments if name not in model.auxiliary)
    infections, others = _infections(model, values)
    rates, fluxes = [each.rate for each in infections], list(model.fluxes.values())
    as_written = [each.rate for each in model.transitions if each.note]
    others = [each for each in others if each not in as_written]
    shapes = [kernel.shape for kernel in model.kernels.values()]

    def factors(of: list[sympy.Expr], elsewhere: list[sympy.Expr]) -> tuple[str, ...]:
        of = [each.replace(mix, _matrix_in_front) for each in of]
        inner = [call for each in of for call in each.atoms(sympy.Function)]
        free = set(model.parameters) - _names([*elsewhere, *shapes, *inner])
        # A map or a definition is a factor of last resort, as in `beta*population*S*I`.
        order = sorted(free, key=lambda name: (not isinstance(values[name], float), name))
        found = {name for each in of for name in _factors(each, order)}
        # A scale reaches the names that are defined through it, and must not act twice.
        return tuple(
            sorted(n for n in found if found.isdisjoint(needs(names_in(values[n]), values)))
        )

    sources = [each.source for each in infections if each.source in people]
    healthy = next(iter(sources or [name for name in people if name not in model.infected]), None)
    return Roles(
        people=people,
        healthy=healthy,
        residents=_residents(model, has_healthy=healthy is not None),
        moves=_moves(scenario, infections, _names(rates)),
        movement=factors(fluxes, [*rates, *others]),
        contacts=factors(rates, [*fluxes, *others]),
        flows=tuple(scenario.plan.flows),
    )


def _infections(
    model: Model, values: Mapping[str, Any]
) -> tuple[list[Transition], list[sympy.Expr]]:
    """Return the new infections, and the rates that a change of contacts must leave alone.

    The healthy may lose the infections in a rate of their own, which is not among those.
    """
    definitions, arrows = definitions_in(values), model.transitions
    with suppress(InputError):
        whole = infection_arrows(model, definitions)
        rest = [each for each in arrows if each not in whole]
        if not all(each.source for each in whole):
            rest = [each for each in rest if {each.source, each.target} & {*model.infected}]
        if not any(each.note for each in whole):
            # Whatever scales the infections is meant to scale their arrival after a lag too.
            infectious = _names(each.rate for each in whole)
            echoes = {
                e: 1
                for each in rest
                for e in each.rate.atoms(lag)
                if names_in(e.args[0]) >= infectious
            }
            return whole, [sympy.sympify(each.rate.xreplace(echoes)) for each in rest]
    try:
        split = split_by_text(model, definitions)
    except InputError:
        return [], [each.rate for each in arrows]
    new = [part for part in split.new if part.compartment not in model.auxiliary]
    others = [part.rate for part in split.parts if part not in new]
    return [replace(p.arrow, target=p.compartment, rate=p.rate, note="") for p in new], others


def _matrix_in_front(matrix: sympy.Expr, mixed: sympy.Expr) -> sympy.Expr:
    """A scale on a contact matrix acts as a factor before its `mix` would."""
    return matrix * sympy.Function("mixed")(mixed) if matrix.is_Symbol else mix(matrix, mixed)


def _names(expressions: Iterable[sympy.Expr]) -> set[str]:
    return {name for each in expressions for name in names_in(each)}


def _factors(expression: sympy.Expr, candidates: list[str]) -> set[str]:
    """Return one parameter to which each term is proportional, for the terms that have one."""
    if expression.is_Add:
        return {name for term in expression.args for name in _factors(term, candidates)}
    parts = sympy.Mul.make_args(expression)
    plain = {str(part) for part in parts if part.is_Symbol}
    plain -= _names(part for part in parts if not part.is_Symbol)
    for name in candidates:
        if name in plain:
            return {name}
    for part in parts:
        if part.is_Add and all(_factors(term, candidates) for term in part.args):
            return _factors(part, candidates)
    return set()


def _residents(model: Model, *, has_healthy: bool) -> str | None:
    """Find ρ in a flux with grad(u/ρ), or for a model of shares, n in conv(f, n*u)."""
    searches: list[tuple[Any, Any, int]] = [(model.fluxes.values(), (grad,), -1)]
    if not has_healthy:
        searches.append(([each.rate for each in model.transitions], (conv, convT), 1))
    for expressions, operators, exponent in searches:
        calls = {call for each in expressions for call in each.atoms(*operators)}
        for call in sorted(calls, key=str):
            powers = {str(base): power for base, power in call.args[-1].as_powers_dict().items()}
            if powers.keys() & model.compartments:
                for name in model.parameters:
                    if powers.get(name) == exponent:
                        return name
    return "population" if "population" in model.parameters else None


def _moves(
    scenario: Scenario, infections: list[Transition], infectious: set[str]
) -> tuple[str, ...]:
    model, tables = scenario.model, scenario.plan.tables
    specs = {f"outbreaks.{k}": each for k, each in enumerate(tables.get("outbreaks", []))}
    specs |= {
        f"changes.{k}.outbreak": each.get("outbreak")
        for k, each in enumerate(tables.get("changes", []))
    }
    moves = []
    for event in scenario.plan.events:
        if isinstance(event, Outbreak):
            plain = f"{event.source or ''} -> {event.target}".strip()
            written = str((specs.get(event.key) or {}).get("move", ""))
            moves.append(written if "[" in written else plain)
    for arrow in infections:
        # Cases that are infectious at once show sooner than those still incubating.
        later = [each.target for each in model.transitions if each.source == arrow.target]
        targets = [
            *(name for name in later if name in infectious & set(model.infected)),
            arrow.target,
        ]
        moves += [replace(arrow, target=name, note="").label for name in targets]
    moves += [f"-> {name}" for name in model.infected or model.compartments]
    return tuple(dict.fromkeys(moves))
