"""Which arrows count a run's new infections. A run counts whole arrows, and no part of one."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import sympy

from ..errors import InputError
from .infections import Definitions, Split, split_rates
from .model import Model
from .parser import parse
from .parts import Transition
from .rate_terms import DERIVATIVES, Term, TermReader, divides
from .term_kinds import MOVEMENT, NEW, TRANSFER, UndefinedSplit
from .vocabulary import RESERVED_NAMES, names_in, symbol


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

    With `among`, only the arrows that have an end in those compartments are judged and returned.

    Raises:
        InputError: An arrow holds both new infections and something else.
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
    for arrow, line in lines.items():
        _check_terms(arrow, [term for term in line if arrow.source not in names_in(term.state)])
    unclear = [a for a, line in lines.items() if not a.source and any(t.slopes for t in line)]
    if not unclear:
        return list(lines)
    try:
        split = split_by_text(model, definitions)
    except UndefinedSplit:
        raise _mixed(unclear[0], "does not show which of its terms are new infections") from None
    first_stages = {arrow.target for arrow in lines if arrow.source}
    for arrow in unclear:
        parts = [part for part in split.parts if part.arrow == arrow]
        kinds = {p.kind for p in parts if p.kind != MOVEMENT or not _is_expansion(lines[arrow])}
        if kinds == {TRANSFER}:
            del lines[arrow]
        elif kinds != {NEW}:
            raise _mixed(arrow, "is a net rate, which holds more than new infections")
        elif arrow.target not in first_stages and any(
            f"'{arrow.label}'" in d for d in split.doubts
        ):
            raise InputError(
                f"New infections cannot be counted, since '{arrow.label}' may hold new cases, or "
                f"people from another infected compartment. If {arrow.target} does not count "
                "people, list it under `auxiliary`. Otherwise name the transition to count."
            )
    return list(lines)


def _check_terms(arrow: Transition, terms: list[Term]) -> None:
    """Refuse an arrow that takes cases away, or moves them."""
    for term in terms:
        if term.state.has(*DERIVATIVES):
            is_own = names_in(term.state) - RESERVED_NAMES == {term.compartment}
            if is_own and not _is_expansion(terms):
                raise _mixed(arrow, f"holds the movement {term.value}")
        elif term.number < 0 and arrow.target in names_in(term.state) and not _damps(term, terms):
            raise _mixed(arrow, f"holds the loss {-term.value}")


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
        f"New infections cannot be counted, since a run counts whole transitions and "
        f"'{arrow.label}' {fault}. Give the infection a transition of its own, such as "
        '"S -> I" = "beta*S*I", and write each loss on a transition that leaves, such as "I ->".'
    )
