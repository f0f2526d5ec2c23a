"""Tell the gains that only hand cases on, to a later stage or another place, from new cases."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from .algebra import divides
from .model import Model
from .rate_terms import Measure, Term
from .term_kinds import (
    LOSS,
    MOVEMENT,
    NEW,
    TRANSFER,
    Evidence,
    UndefinedSplit,
    kernels_of,
    mixes_of,
)
from .vocabulary import conv, convT, names_in

# A kernel whose constant is rounded, such as 0.4*exp(-r**2/2), is still a law of jumps.
_HEAVIEST_JUMPS = 1.01


class TransferFinder:
    """Changes `kinds` where a gain is paid for by a loss of the compartment that it follows.

    `doubts` lists the gains that may be transfers, and were left as new infections since each has
    an arrow without a loss in it. In a net rate, such a gain is an error.
    """

    def __init__(
        self, model: Model, evidence: Evidence, measure: Measure, kinds: dict[Term, str]
    ) -> None:
        self._model, self._evidence, self._measure, self._kinds = model, evidence, measure, kinds
        self._contacts = [t for t, kind in kinds.items() if kind == NEW and evidence.is_contact(t)]
        self._entered = {term.compartment for term in self._contacts}
        self.doubts: list[str] = []

    def find(self, *, within_arrows: bool) -> None:
        """Mark the transfers and jumps. `within_arrows` takes only a jump in one arrow's rate."""
        gains = [
            term
            for term, kind in self._kinds.items()
            if kind == NEW
            and not (term.arrow.source and term.arrow.target)
            and len(term.slopes) == 1
            and not mixes_of(term)
        ]
        for name in self._model.infected:
            losses = [
                term
                for term, kind in self._kinds.items()
                if (kind, term.compartment, set(term.slopes)) == (LOSS, name, {name})
                and not {term.arrow.source, term.arrow.target} <= set(self._model.infected)
            ]
            following = [t for t in gains if name in t.slopes and self._may_be_paid(t, losses)]
            if not within_arrows:
                self._match(following, losses)
                continue
            for gain in following:
                if any(gain.cancels(loss) and gain.arrow == loss.arrow for loss in losses):
                    self._accept([gain], losses)

    def _may_be_paid(self, gain: Term, losses: Sequence[Term]) -> bool:
        evidence, (source,) = self._evidence, gain.slopes
        alike = [loss for loss in losses if loss.state == gain.state]
        if not alike or not self._only_carries(gain, source, alike):
            return False
        if evidence.meets_healthy(gain) and evidence.is_traded(gain):
            return False  # An infection may use up its agent too, as a cell absorbs a virion.
        if any(gain.cancels(loss) for loss in alike):
            return all(other.summand != gain.summand for other in evidence.saturation(gain))
        counts_people = {source, gain.compartment}.isdisjoint(self._model.auxiliary)
        return (counts_people or source == gain.compartment) and not evidence.is_contact(gain)

    def _only_carries(self, gain: Term, source: str, losses: Sequence[Term]) -> bool:
        """Whether the gain goes to another compartment or place, and its kernel adds nobody."""
        kernels = kernels_of(gain)
        if len(kernels) != 1:
            return not kernels and source != gain.compartment
        name = kernels[0].args[0]
        if any(loss.value.has(name) for loss in losses):  # conv(J, I) - I*conv(J, 1)
            return True
        mass = self._measure((convT if isinstance(kernels[0], conv) else conv)(name, 1))
        return mass is None or mass[1] <= _HEAVIEST_JUMPS

    def _match(self, gains: Sequence[Term], losses: Sequence[Term]) -> None:
        """A gain such as p·σ·E belongs to the loss σ·E. Others can only be compared in size."""
        families: dict[tuple[sympy.Expr, sympy.Expr], list[Term]] = {}
        unnamed = []
        for gain in gains:
            matches = [
                loss
                for loss in losses
                if loss.state == gain.state
                and (gain.cancels(loss) or (loss.names != 1 and divides(loss.names, gain.names)))
            ]
            if matches:
                best = max(matches, key=lambda loss: sympy.count_ops(loss.names))
                families.setdefault((best.names, best.state), []).append(gain)
            else:
                unnamed.append(gain)
        for key, family in families.items():
            paying = [loss for loss in losses if (loss.names, loss.state) == key]
            if _net(family, paying) == 0:
                self._accept(family, losses)
            elif self._covers(paying, family) is not False:
                self._accept_forwards(family, losses)
        if not self._contacts:
            return
        for gain in unnamed:
            paying = [loss for loss in losses if loss.state == gain.state]
            taken = [t for t in gains if t.state == gain.state and self._kinds[t] != NEW]
            in_numbers = [loss for loss in paying if loss.names == 1]
            shares = {*taken, *(t for t in unnamed if t.state == gain.state)}
            is_share = _net([*shares], in_numbers) == 0  # p·E/4 and (1 − p)·E/4
            if is_share or (gain.names == 1 and self._covers(in_numbers, [gain, *taken])):
                self._accept_forwards([gain], losses)
            elif self._shares_hosts(gain) and self._covers(paying, [gain, *taken]) is not False:
                self._doubt(gain)

    def _covers(self, losses: Sequence[Term], gains: Sequence[Term]) -> bool | None:
        """Whether the gains are nowhere more than the losses, or None if that is unknown."""
        excess = _net(gains, losses)
        if excess.is_number:
            return bool(excess <= 0)
        span, size = self._measure(excess), self._measure(_net(losses))
        return None if span is None or size is None else span[1] <= -1e-12 * size[0]

    def _shares_hosts(self, gain: Term) -> bool:
        """Whether the gain's two compartments can be stages of people who were infected once."""
        ends = {gain.compartment, *gain.slopes}
        return any(
            self._evidence.meets_healthy(term)
            or any(ends <= names_in(other.state) for other in self._evidence.saturation(term))
            for term in self._contacts
        )

    def _accept_forwards(self, gains: Sequence[Term], losses: Sequence[Term]) -> None:
        """Part of a late stage's loss that re-enters the first is as likely birth as relapse.

        It is relapse if the loss has a rate of its own, which a rate of death is not.
        """
        for gain in gains:
            is_back = gain.compartment in self._entered and self._entered.isdisjoint(gain.slopes)
            own = [loss for loss in losses if self._evidence.is_own_rate(loss)]
            is_relapse = any(divides(loss.names, gain.names) for loss in own)
            if is_back and not is_relapse and not any(gain.cancels(loss) for loss in losses):
                self._doubt(gain)
            else:
                self._accept([gain], losses)

    def _accept(self, gains: Sequence[Term], losses: Sequence[Term]) -> None:
        for gain in gains:
            is_jump = gain.compartment in gain.slopes
            self._kinds[gain] = MOVEMENT if is_jump else TRANSFER
            departures = (loss for loss in losses if is_jump and gain.cancels(loss))
            for loss in sorted(departures, key=lambda loss: loss.summand != gain.summand)[:1]:
                self._kinds[loss] = MOVEMENT

    def _doubt(self, gain: Term) -> None:
        (source,) = gain.slopes
        words = (
            f"{gain.value} in '{gain.arrow.label}' may be new cases, or people who have left "
            f"{source}."
        )
        if any(self._kinds.get(term) == LOSS for term in self._evidence.line(gain)):
            raise UndefinedSplit(words)
        self.doubts.append(words)


def _net(*groups: Sequence[Term]) -> sympy.Expr:
    return sympy.expand(sympy.Add(*(term.coefficient for group in groups for term in group)))
