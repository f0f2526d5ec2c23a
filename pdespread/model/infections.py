"""The split of a model's rates into new infections and the rest, on which every R0 rests.

See van den Driessche and Watmough (2002), DOI 10.1016/S0025-5564(02)00108-6.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import sympy

from ..errors import InputError, suggest
from .algebra import divides
from .distant_terms import sort_lagged, sort_mixing, sort_regrouping
from .model import Model
from .parts import Transition
from .rate_terms import (
    Measure,
    Term,
    TermReader,
    at_one_place,
    without_derivatives,
)
from .term_kinds import (
    LOSS,
    MOVEMENT,
    NEW,
    TRANSFER,
    Evidence,
    LineSorter,
    UndefinedSplit,
    kernels_of,
)
from .transfers import TransferFinder
from .vocabulary import symbol

Definitions = Mapping[sympy.Symbol, sympy.Expr]


class Part(NamedTuple):
    """What an arrow adds to an infected compartment, of one `kind`."""

    kind: str
    arrow: Transition
    compartment: str
    rate: sympy.Expr


@dataclass(frozen=True)
class Split:
    """The parts of the infected compartments' rates. They add up at first order in the infection.

    `doubts` has a sentence for each gain that counts as new infections, and may be a transfer.
    `terms` has each term with its kind, which is None unless it acts on a small infection.
    """

    parts: tuple[Part, ...]
    doubts: tuple[str, ...] = ()
    terms: tuple[tuple[Term, str | None], ...] = field(default=(), compare=False, repr=False)

    @property
    def new(self) -> list[Part]:
        """The new infections."""
        return [part for part in self.parts if part.kind == NEW]

    @property
    def labels(self) -> tuple[str, ...]:
        """The arrows that hold new infections."""
        return tuple(dict.fromkeys(part.arrow.label for part in self.new))

    @property
    def is_by_arrows(self) -> bool:
        """Whether those arrows hold nothing else for the infected."""
        labels = self.labels
        return all(part.kind == NEW for part in self.parts if part.arrow.label in labels)

    def total(self, compartment: str, *, new: bool) -> sympy.Expr:
        """Return a compartment's new infections, or else the sum of all its other parts."""
        parts = (p for p in self.parts if p.compartment == compartment and (p.kind == NEW) == new)
        return sympy.Add(*(part.rate for part in parts))

    def as_text(self) -> dict[str, dict[str, str]]:
        """Return the rate of each kind in each compartment. A loss is given as a positive rate."""
        sums: dict[str, dict[str, sympy.Expr]] = {k: {} for k in (NEW, TRANSFER, MOVEMENT, LOSS)}
        for kind, _, name, rate in self.parts:
            sums[kind][name] = sums[kind].get(name, 0) + (-rate if kind == LOSS else rate)
        return {kind: {n: str(rate) for n, rate in rates.items()} for kind, rates in sums.items()}


def named_infections(model: Model, given: Iterable[str] | None) -> list[Transition] | None:
    """Return the transitions with the `given` labels, which must lead into the infected."""
    if not model.infected:
        raise InputError("R0 needs to know who is infected. List those compartments in `infected`.")
    if given is None:
        return None
    entering = [each for each in model.transitions if each.target in model.infected]
    entering = [each for each in entering if each.source != each.target]
    known = {each.label.replace(" ", ""): each for each in entering}
    chosen = []
    for label in [given] if isinstance(given, str) else given:
        if (key := str(label).replace(" ", "").replace("→", "->")) not in known:
            raise InputError(
                f"'{label}' is not a transition into an infected compartment."
                + suggest(label, [each.label for each in entering])
            )
        chosen.append(known[key])
    return list(dict.fromkeys(chosen))


def hidden_carrier(carrier: str, infected: str) -> InputError:
    """Return the error for a compartment that makes cases alone, and is not listed as infected."""
    return InputError(
        f"'{carrier}' gives rise to '{infected}' by itself, so it carries the infection. "
        "List it among the model's infected compartments."
    )


def split_rates(
    model: Model, named: list[Transition] | None, definitions: Definitions, measure: Measure
) -> Split:
    """Sort the terms of the infected compartments' rates, or raise `UndefinedSplit`.

    Args:
        named: The only arrows that may hold new infections, or None to decide from the rates.
        definitions: The parameters that are given as expressions.
        measure: Gives the range of an expression's values, where those are known.
    """
    measure = cache(measure)
    try:
        return _Attempt(model, named, definitions, measure, loose=False).split()
    except _NetRate as refusal:
        # Only where the plain reading leaves a net rate is it worth taking differences apart.
        try:
            return _Attempt(model, named, definitions, measure, loose=True).split()
        except UndefinedSplit:
            raise refusal from None


class _NetRate(UndefinedSplit):
    """The gains or the losses are hidden in a coefficient."""


class _Attempt:
    def __init__(
        self,
        model: Model,
        named: list[Transition] | None,
        definitions: Definitions,
        measure: Measure,
        loose: bool,
    ) -> None:
        self._model, self._named, self._loose = model, named, loose
        self._reader = TermReader(model, definitions, measure, loose)
        self._evidence = evidence = Evidence(model, self._reader.terms())
        self._kinds = LineSorter(model, evidence, measure, loose).sort(named)
        if named is None:
            sort_regrouping(self._kinds, evidence, measure, model.groups)
        self._gains_before = self._of_kind(NEW)
        transfers = TransferFinder(model, evidence, measure, self._kinds)
        transfers.find(within_arrows=named is not None or (loose and not self._has_contacts()))
        sort_lagged(self._kinds, evidence, measure)
        sort_mixing(self._kinds, evidence, measure)
        self._doubts = tuple(transfers.doubts)

    def split(self) -> Split:
        self._check_gains()
        if self._named is None:
            for gain in self._of_kind(NEW):
                if gain.compartment in gain.slopes and not kernels_of(gain):
                    self._check_losses(gain)
                    self._check_apart(gain)
        parts = [part for key in self._evidence.lines for part in self._parts(*key)]
        terms = (term for line in self._evidence.lines.values() for term in line)
        return Split(tuple(parts), self._doubts, tuple((t, self._kinds.get(t)) for t in terms))

    def _of_kind(self, kind: str) -> list[Term]:
        return [term for term, own in self._kinds.items() if own == kind]

    def _has_contacts(self) -> bool:
        return any(map(self._evidence.is_contact, self._gains_before))

    def _check_gains(self) -> None:
        """With no gain, R0 is 0, unless a net rate such as −0.3·I may hide one."""
        evidence = self._evidence
        if self._of_kind(NEW) or any(
            term.number > 0 and not term.slopes and evidence.meets_healthy(term)
            for line in evidence.lines.values()
            for term in line
        ):
            return
        for term, kind in self._kinds.items():
            enters = term.compartment == term.arrow.target
            if kind == LOSS and (enters or (term.number > 0 and not self._loose)):
                raise _NetRate(
                    f"'{term.arrow.label}' holds a net rate, in which no term is a gain while "
                    "cases are few."
                )
        if self._named is None and not self._loose and self._gains_before:
            raise _NetRate("every gain of the infected is matched by a loss.")

    def _check_losses(self, gain: Term) -> None:
        """With no loss, R0 is infinite, unless the gain is a net rate such as r·I·(1 − I/K)."""
        name, arrow, evidence = gain.compartment, gain.arrow, self._evidence
        below = self._reader.denominator(gain.state)
        is_folded = any(
            other.number < 0
            and other.summand == gain.summand
            and self._reader.denominator(other.state) == below
            and evidence.healthy.isdisjoint((other.state * below).free_symbols)
            for other in (evidence.line(gain) if evidence.healthy & below.free_symbols else ())
        )
        if not is_folded and any(term.compartment == name for term in self._of_kind(LOSS)):
            return
        rate = at_one_place(without_derivatives(self._reader.written_out(arrow.rate)))
        if evidence.meets_healthy(gain):
            is_incidence = rate.xreplace(dict.fromkeys(evidence.healthy, sympy.S.Zero)) == 0
        else:
            is_share = sympy.expand(rate.xreplace({symbol(name): sympy.S.One})) == 0
            is_incidence = self._leaves_the_healthy(arrow) or is_share
        is_difference = any(t.number < 0 for t in evidence.line(gain) if self._kinds.get(t) == NEW)
        if is_folded or not is_incidence or (is_difference and self._is_bare_difference(gain)):
            raise _NetRate(
                f"'{arrow.label}' shows no loss of {name} apart from its gain, so its rate may be "
                "the difference of the two."
            )

    def _leaves_the_healthy(self, arrow: Transition) -> bool:
        return arrow.source not in (None, *self._model.infected)

    def _is_bare_difference(self, gain: Term) -> bool:
        """Whether a gain is like (β − γ)·I·(1 − I), and not like β·(1 − ε)·I·(1 − I)."""
        line = [t for t in self._evidence.line(gain) if self._kinds.get(t) == NEW]
        return not self._leaves_the_healthy(gain.arrow) and any(
            term.number < 0
            and not self._evidence.meets_healthy(term)
            and not any(base.number > 0 and divides(base.names, term.names) for base in line)
            for term in line
        )

    def _check_apart(self, gain: Term) -> None:
        """−μ·I + p·μ·I is a loss and births, or the one loss (1 − p)·μ·I. Likewise for gains."""
        evidence = self._evidence
        if evidence.is_contact(gain):
            return
        losses = [t for t in self._of_kind(LOSS) if t.compartment == gain.compartment]
        has_other_gain = any(map(evidence.is_contact, self._of_kind(NEW)))
        for loss in losses:
            if (loss.arrow, loss.state, loss.bracket) != (gain.arrow, gain.state, gain.bracket):
                continue
            lowers_loss = gain.bracket is not None or _is_multiple(loss, gain)
            if (lowers_loss and has_other_gain) or (_is_multiple(gain, loss) and len(losses) > 1):
                raise UndefinedSplit(
                    f"in '{gain.arrow.label}', {gain.value + loss.value} may be one process, or "
                    "new cases and a loss."
                )

    def _parts(self, arrow: Transition, name: str) -> list[Part]:
        """Put an arrow's terms together again, as they were written wherever that is possible."""
        line = self._evidence.lines[arrow, name]
        summands: dict[sympy.Expr, list[Term]] = {}
        for term in line:
            if term in self._kinds:
                summands.setdefault(term.summand, []).append(term)
        if not summands:
            enters = name == arrow.target and arrow.source not in self._model.infected
            counts = enters if self._named is None else arrow in self._named
            return [Part(NEW, arrow, name, arrow.rate)] if counts and name == arrow.target else []
        rates: dict[str, sympy.Expr] = {}
        for summand, terms in summands.items():
            is_whole = len({self._kinds[term] for term in terms}) == 1
            for term in terms[:1] if is_whole else terms:
                kind = self._kinds[term]
                rates[kind] = rates.get(kind, 0) + (summand if is_whole else term.value)
        return [Part(kind, arrow, name, rate) for kind, rate in rates.items()]


def _is_multiple(base: Term, other: Term) -> bool:
    return base.names != 1 and divides(base.names, other.names)
