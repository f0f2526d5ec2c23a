"""Decide what each term of an infected compartment's rate is. docs/analysis.md gives the rules."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence

import sympy

from ..errors import InputError
from .algebra import divides
from .model import Model
from .parts import Transition
from .rate_terms import DERIVATIVES, Measure, Term, is_profile, sign_of
from .vocabulary import conv, convT, mix, names_in, symbol

NEW, TRANSFER, MOVEMENT, LOSS = "new_infections", "transfers", "movement", "losses"


class UndefinedSplit(InputError):
    """The rates do not show which of their terms are new infections."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"R0 is not defined by this text: {reason} Give a gain and a loss as separate "
            "transitions, and name the new infections in `infections`."
        )


class Evidence:
    """What the other terms of a model show about one term."""

    def __init__(self, model: Model, terms: Iterable[Term]) -> None:
        self.healthy = frozenset(map(symbol, set(model.compartments) - set(model.infected)))
        self.lines: dict[tuple[Transition, str], list[Term]] = {}
        self._of_the_healthy = set()
        self._losers: dict[sympy.Expr, set[str]] = {}
        for term in terms:
            if term.number < 0 and term.state == symbol(term.compartment):
                self._losers.setdefault(term.names, set()).add(term.compartment)
            if term.compartment in model.infected:
                self.lines.setdefault((term.arrow, term.compartment), []).append(term)
            else:
                self._of_the_healthy.add((-term.number, term.names, term.state))

    def line(self, term: Term) -> list[Term]:
        """Return the terms that the same arrow adds to the same compartment."""
        return self.lines[term.arrow, term.compartment]

    def meets_healthy(self, term: Term) -> bool:
        """Whether it depends on a healthy density."""
        return not self.healthy.isdisjoint(term.state.free_symbols)

    def is_traded(self, term: Term) -> bool:
        """Whether a healthy compartment loses what the term adds, or gains what it takes."""
        return (term.number, term.names, term.state) in self._of_the_healthy

    def is_own_rate(self, loss: Term) -> bool:
        """Whether a loss has a named rate at which no other compartment is left."""
        return loss.names != 1 and self._losers.get(loss.names) == {loss.compartment}

    def saturation(self, term: Term) -> list[Term]:
        """Return the terms that damp it as cases rise, as −β·I² damps β·I."""
        return [
            other
            for other in self.line(term)
            if not other.slopes
            and other.number * term.number < 0
            and divides(term.state, other.state)
            and divides(term.names, other.names)
        ]

    def is_contact(self, term: Term) -> bool:
        """Whether it needs somebody to infect: a healthy density, or what 1 − I leaves."""
        return self.meets_healthy(term) or bool(self.saturation(term))

    def saturate_alike(self, first: Term, second: Term) -> bool:
        """Whether two terms have a factor such as (1 − I) in common."""
        present = {term.coefficient * term.state for term in self.line(first)}
        ratio = second.coefficient / first.coefficient
        return any(u.coefficient * u.state * ratio in present for u in self.saturation(first))


class LineSorter:
    """Sorts the terms of each arrow by their signs, into movement, gains and losses.

    Gains count as new infections here; `TransferFinder` looks for those that are not. A `loose`
    sorter also splits differences such as (β − γ)·I·(1 − I), and looks into the arrows that leave.
    """

    def __init__(self, model: Model, evidence: Evidence, measure: Measure, loose: bool) -> None:
        self._infected, self._evidence = model.infected, evidence
        self._measure, self._loose = measure, loose
        self._has_incidence = any(
            term.slopes
            and term.number > 0
            and evidence.meets_healthy(term)
            and evidence.is_traded(term)
            for line in evidence.lines.values()
            for term in line
        )

    def sort(self, named: Collection[Transition] | None) -> dict[Term, str]:
        """Return the kind of each term that acts on a small infection."""
        kinds: dict[Term, str] = {}
        for (arrow, name), line in self._evidence.lines.items():
            active = [term for term in line if term.slopes]
            is_named = named is not None and arrow in named and name == arrow.target
            if arrow.note:
                kinds |= dict.fromkeys(active, MOVEMENT)
                continue
            if arrow.source in self._infected and arrow.target in self._infected:
                kind = NEW if is_named else TRANSFER if name == arrow.target else LOSS
                kinds |= dict.fromkeys(active, kind)
                continue
            kinds |= dict.fromkeys(self._derivatives(line), MOVEMENT)
            local = [term for term in active if term not in kinds]
            own = [term for term in local if name in term.slopes]
            others = [term for term in local if name not in term.slopes]
            if named is not None and not is_named:
                kinds |= dict.fromkeys(others, TRANSFER)
                kinds |= {
                    term: MOVEMENT if kernels_of(term) else TRANSFER if mixes_of(term) else LOSS
                    for term in own
                }
            elif name == arrow.target and all(arrow.source in names_in(t.state) for t in local):
                kinds |= dict.fromkeys(local, NEW)
            else:
                for term in others:
                    is_outflow = arrow.target not in (name, None) and not self._infects(term)
                    kinds[term] = LOSS if is_outflow else NEW
                for process in self._processes(own):
                    kinds |= dict.fromkeys(process, self._kind(process))
        return kinds if named is not None else kinds | dict.fromkeys(self._refunds(kinds), NEW)

    def _refunds(self, kinds: dict[Term, str]) -> list[Term]:
        """The parts of an incidence, such as −β·ε·S·I, that stand among the losses."""
        evidence = self._evidence
        traded = [t for t in kinds if evidence.meets_healthy(t) and evidence.is_traded(t)]
        gains = [term for term in traded if kinds[term] == NEW]
        return [
            term
            for term in traded
            if (kinds[term], term.arrow.target) == (LOSS, None)
            and any(
                (gain.compartment, gain.state) == (term.compartment, term.state)
                and divides(gain.names, term.names)
                for gain in gains
            )
        ]

    def _derivatives(self, line: Sequence[Term]) -> list[Term]:
        """The terms that move people. In β·S·(I + a·ΔI), the Laplacian infects instead."""
        evidence = self._evidence
        if not any(term.state.has(*DERIVATIVES) for term in line):
            return []
        return [
            term
            for term in line
            if term.value.has(*DERIVATIVES)
            and not (evidence.meets_healthy(term) and evidence.is_traded(term))
        ]

    def _infects(self, term: Term) -> bool:
        """Whether a gain within an arrow that leaves, as in "I -> S": γ·I − β·S·I, is infection."""
        evidence, target = self._evidence, term.arrow.target
        if evidence.meets_healthy(term):
            is_taken = target in names_in(term.state) if target else evidence.is_traded(term)
        else:
            is_taken = target is None and bool(evidence.saturation(term))
        return bool(term.number > 0) and (self._loose or is_taken)

    def _processes(self, terms: Sequence[Term]) -> list[list[Term]]:
        """Group the terms that are one process, as β·S·I and −β·ε·S·I are."""
        groups = {term: [term] for term in terms}
        for base, other in itertools.permutations(terms, 2):
            if groups[base] is not groups[other] and self._modifies(base, other):
                joined = groups[base] + groups[other]
                groups |= dict.fromkeys(joined, joined)
        return list({id(group): group for group in groups.values()}.values())

    def _modifies(self, base: Term, other: Term) -> bool:
        evidence = self._evidence
        if not divides(base.state, other.state) or _is_from_afar(base) != _is_from_afar(other):
            return False
        is_multiple = base.names != 1 and divides(base.names, other.names)
        together = base.summand == other.summand
        varies_it = base.state == other.state and is_profile(other.names / base.names)
        if evidence.meets_healthy(base):
            is_traded = evidence.is_traded(base)
            is_akin = together or bool(base.names.free_symbols & other.names.free_symbols)
            return is_traded == evidence.is_traded(other) and (is_traded or is_akin or varies_it)
        if evidence.meets_healthy(other):
            if base.number > 0:  # β·I·(1 − I − V)
                return is_multiple or (together and base.coefficient == -other.coefficient)
            return is_multiple and self._has_incidence and not evidence.is_traded(other)
        if base.state != other.state:  # recovery that slows: −γ·I·(1 − h/(h + I))
            is_traded = evidence.is_traded(base) and evidence.is_traded(other)
            return is_multiple and together and is_traded and bool(base.number < 0)
        if evidence.saturate_alike(base, other):
            return is_multiple or varies_it or not self._loose
        return varies_it and not evidence.saturation(base)

    def _kind(self, process: Sequence[Term]) -> str:
        """A process has the sign of its simplest part: that of β·I, in β·I·(1 − V)."""
        first = min(process, key=lambda t: (sympy.count_ops(t.state), sympy.count_ops(t.names)))
        arrow, name = first.arrow, first.compartment
        if name == arrow.source and not (self._loose or self._infects(first)):
            self._check_loss(first)
            return LOSS
        simplest = [term for term in process if term.state == first.state]
        sign = sign_of(sympy.Add(*(term.slope(name) for term in simplest)), self._measure)
        if sign is None and name == arrow.target:
            raise UndefinedSplit(
                f"in '{arrow.label}', {sympy.Add(*(term.value for term in simplest))} is a gain "
                "in some places and a loss in others, so it is a net rate."
            )
        return NEW if sign is not None and (sign or first.number) > 0 else LOSS

    def _check_loss(self, term: Term) -> None:
        """Refuse an arrow out of the system whose parameters make it a gain, as c < 0 makes c·I."""
        linear = [each for each in self._evidence.line(term) if each.state == term.state]
        if term.arrow.target or term.state != symbol(term.compartment):
            return
        if all(each.number < 0 for each in linear):
            span = self._measure(sympy.Add(*(each.coefficient for each in linear)))
            if span is not None and span[1] > 1e-12 * abs(span[0]):
                raise UndefinedSplit(
                    f"the loss {-sympy.Add(*(each.value for each in linear))} is negative in some "
                    "places or all, so it is a net rate."
                )


def _is_from_afar(term: Term) -> bool:
    return bool(kernels_of(term) or mixes_of(term))


def mixes_of(term: Term) -> list[sympy.Expr]:
    """Return the mixes through which a term follows the infected of other groups."""
    factors = (each for each in term.value.atoms(mix) if not _is_below(each, term.value))
    return [each for each in factors if names_in(each.args[1]) & term.slopes.keys()]


def _is_below(node: sympy.Expr, product: sympy.Expr) -> bool:
    return any(each.exp.is_negative and each.base.has(node) for each in product.atoms(sympy.Pow))


def kernels_of(term: Term) -> list[sympy.Expr]:
    """Return the convolutions in a term that act on a density."""
    found = term.value.atoms(conv, convT)
    return [each for each in found if each.args[1].free_symbols & term.state.free_symbols]
