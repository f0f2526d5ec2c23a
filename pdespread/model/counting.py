"""Which arrows, or parts of arrows, count a run's new infections."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy

from ..errors import InputError
from .algebra import divides
from .infections import Definitions, Split, split_rates
from .model import Model
from .parser import parse
from .parts import Transition
from .rate_terms import DERIVATIVES, Term, TermReader
from .term_kinds import MOVEMENT, NEW, TRANSFER, UndefinedSplit
from .vocabulary import RESERVED_NAMES, names_in, symbol

NEW_INFECTIONS = "new infections"


def definitions_in(values: Mapping[str, Any]) -> Definitions:
    """Return those of a scenario's values that are expressions in other names."""
    found = {}
    for name, value in values.items():
        if isinstance(value, str | sympy.Expr):
            with suppress(InputError):  # the name of a file
                found[symbol(name)] = parse(value)
    return {name: value for name, value in found.items() if value.free_symbols}


def split_by_text(model: Model, definitions: Definitions) -> Split:
    """Sort the terms without the parameters' values, so that the split holds for a whole study."""
    return split_rates(model, None, definitions, lambda _: None)


def infection_arrows(
    model: Model, definitions: Definitions, among: Collection[str] | None = None
) -> list[Transition]:
    """Return the arrows whose rates add up to the new infections, imported cases included.

    Of an arrow that holds more, only the new infections are returned, with a `note` that says so.
    With `among`, only the arrows that have an end in those compartments are judged and returned.

    Raises:
        InputError: An arrow holds new infections that cannot be told from its other terms.
    """
    infected = set(model.infected)
    people = infected - set(model.auxiliary) or infected
    lines: dict[Transition, list[Term]] = {
        arrow: []
        for arrow in model.transitions
        if arrow.target in people
        and arrow.source not in infected
        and not arrow.note
        and (among is None or arrow.source in among or arrow.target in among)
    }
    for term in TermReader(model, definitions, lambda _: None).terms():
        if term.arrow in lines and term.compartment == term.arrow.target:
            lines[term.arrow].append(term)
    faults = {arrow: _fault(arrow, line) for arrow, line in lines.items()}
    unclear = [
        arrow
        for arrow, line in lines.items()
        if faults[arrow] or (not arrow.source and any(term.slopes for term in line))
    ]
    if not unclear:
        return list(lines)
    try:
        split = split_by_text(model, definitions)
    except UndefinedSplit:
        fault = faults[unclear[0]] or "does not show which of its terms are new infections"
        raise _mixed(unclear[0], fault) from None
    first_stages = {arrow.target for arrow in lines if arrow.source}
    counted = {arrow: arrow for arrow in lines}
    for arrow in unclear:
        parts = [part for part in split.parts if part.arrow == arrow]
        kinds = {p.kind for p in parts if p.kind != MOVEMENT or not _is_expansion(lines[arrow])}
        if arrow.target not in first_stages and any(f"'{arrow.label}'" in d for d in split.doubts):
            raise InputError(
                f"New infections cannot be counted, since '{arrow.label}' may hold new cases, or "
                f"people from another infected compartment. If {arrow.target} does not count "
                "people, list it under `auxiliary`. Otherwise name the transition to count."
            )
        if kinds == {TRANSFER} and not faults[arrow]:
            del counted[arrow]
        elif faults[arrow] or kinds != {NEW}:
            counted[arrow] = replace(arrow, rate=_new_part(arrow, split), note=NEW_INFECTIONS)
    return [each for each in counted.values() if each.rate != 0 or not each.note]


def with_case_counters(model: Model, values: Mapping[str, Any]) -> Model:
    """Return `with_counters`, and last a counter for the new infections within each net rate."""
    if all(_is_plain(arrow, model) for arrow in model.transitions):
        return model.with_counters()
    return _with_case_counters(model, tuple(definitions_in(values).items()), model.name)


@lru_cache(maxsize=32)
def _with_case_counters(model: Model, definitions: tuple[Any, ...], _name: str | None) -> Model:
    try:
        arrows = infection_arrows(model, dict(definitions))
    except InputError:  # It is raised again for whoever asks for the incidence.
        arrows = []
    return model._counting([each for each in arrows if each.note])


def _is_plain(arrow: Transition, model: Model) -> bool:
    """Whether an arrow infects nobody, or is a multiple of the density that it infects."""
    if arrow.note or arrow.target not in model.infected or arrow.source in model.infected:
        return True
    return bool(arrow.source) and symbol(str(arrow.source)) in sympy.Mul.make_args(arrow.rate)


def _fault(arrow: Transition, line: list[Term]) -> str:
    """Return the words for a term that takes cases away or moves them, if there is one."""
    terms = [term for term in line if arrow.source not in names_in(term.state)]
    for term in terms:
        if term.state.has(*DERIVATIVES):
            is_own = names_in(term.state) - RESERVED_NAMES == {term.compartment}
            if is_own and not _is_expansion(terms):
                return f"holds the movement {term.value}"
        elif term.number < 0 and arrow.target in names_in(term.state) and not _damps(term, terms):
            return f"holds the loss {-term.value}"
    return ""


def _new_part(arrow: Transition, split: Split) -> sympy.Expr:
    """Return the new infections in a net rate, at any size of the epidemic.

    The split sorts the terms that act on a small infection. Any other goes with the one that it
    checks, as −β·I² goes with β·I. If there is none, its sign tells a case from a loss.
    """
    line = [(t, k) for t, k in split.terms if (t.arrow, t.compartment) == (arrow, arrow.target)]
    active = {term: kind for term, kind in line if kind}
    if _is_expansion([term for term, _ in line]):
        raise _mixed(arrow, "holds derivatives that may be movement or infection at a distance")
    total = sympy.S.Zero
    for term, kind in line:
        bases = [base for base in active if divides(base.state, term.state)]
        akin = [base for base in bases if base.names != 1 and divides(base.names, term.names)]
        akin = akin or [base for base in bases if base.summand == term.summand]
        akin = akin or [base for base in bases if base.coefficient == -term.coefficient]
        kinds = {active[base] == NEW for base in akin}
        if kind or term.state.has(*DERIVATIVES):
            kinds = {kind == NEW}
        elif not kinds and (term.number > 0 or not any(active[base] == NEW for base in bases)):
            kinds = {bool(term.number > 0) or arrow.target not in names_in(term.state)}
        if len(kinds) != 1:
            raise _mixed(arrow, f"holds {term.value}, which may be a loss or lessen the infection")
        total += term.value * int(kinds.pop())
    return total


def _damps(term: Term, line: list[Term]) -> bool:
    """Whether a term only lessens a gain, as −β·I² lessens β·I."""
    return term.number < 0 and any(
        gain.number > 0
        and divides(gain.state, term.state)
        and (gain.summand == term.summand or divides(gain.names, term.names))
        for gain in line
    )


def _is_expansion(line: list[Term]) -> bool:
    """Whether derivatives stand for infection at a distance, as in (1 − u)·Δu."""
    derivatives = [term for term in line if term.state.has(*DERIVATIVES)]
    return any(_damps(term, derivatives) for term in derivatives)


def _mixed(arrow: Transition, fault: str) -> InputError:
    return InputError(
        f"New infections cannot be counted, since '{arrow.label}' {fault}. "
        "Give the infection a transition of its own, such as "
        '"S -> I" = "beta*S*I", and write each loss on a transition that leaves, such as "I ->".'
    )
