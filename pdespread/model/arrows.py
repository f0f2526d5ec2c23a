"""Find the transitions in printed equations: a loss in one that is a gain in another.

Terms are multiplied out and compared, so neither their order nor their brackets matter. Whatever
is found, the transitions add up to the equations exactly.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from .algebra import factored
from .parts import AS_WRITTEN, Transition
from .processes import (
    Piece,
    Process,
    has_derivative,
    pieces_of,
    processes_of,
    with_common_denominators,
)
from .vocabulary import symbol

Ends = tuple[str | None, str | None]
_MOST_SHARES = 10


@dataclass(frozen=True)
class Roles:
    """The compartments of a model, and which of them are infected or count no people."""

    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    auxiliary: tuple[str, ...]


class ArrowFinder:
    """Matches the losses of each compartment with the gains of the others."""

    def __init__(self, reactions: Mapping[str, sympy.Expr], roles: Roles) -> None:
        self._roles, self._densities = roles, frozenset(map(symbol, roles.compartments))
        self._pieces = {name: pieces_of(rate, self._densities) for name, rate in reactions.items()}
        joined = with_common_denominators(self._pieces, self._densities)
        self._open = [p for name, own in joined.items() for p in processes_of(name, own)]
        self._arrows: dict[Ends, list[Process]] = {}
        self._moving: dict[str, list[Process]] = {}
        for exactly in (True, False):
            for loss in sorted((p for p in self._open if p.sign < 0), key=self._as_source):
                self._match(loss, exactly)
        self._turn_round()
        for name in roles.compartments:
            self._place([each for each in self._open if each.compartment == name], name)

    def transitions(self, movement: Mapping[str, sympy.Expr]) -> tuple[Transition, ...]:
        """Return the transitions in the order of the compartments, and then the movement."""
        names = [*self._roles.compartments, None]

        def place(ends: Ends) -> tuple[int, int]:
            return names.index(ends[0] or ends[1]), names.index(ends[1]) if ends[0] else -1

        found = [
            Transition(*ends, self._rate(ends, self._arrows[ends]))
            for ends in sorted(self._arrows, key=place)
        ]
        for name in self._roles.compartments:
            rate = self._rate((None, name), self._moving.get(name, [])) + movement.get(name, 0)
            found.append(Transition(None, name, rate, note=AS_WRITTEN))
        return tuple(each for each in found if each.rate != 0)

    def _as_source(self, loss: Process) -> tuple[object, ...]:
        """Of several that lose the same term, the healthy one that stands in it comes first."""
        name = loss.compartment
        return not loss.holds(name), name in self._roles.infected, name, str(loss.base.value)

    def _match(self, loss: Process, exactly: bool) -> None:
        roles, source = self._roles, loss.compartment
        gains = sorted(
            (
                gain
                for gain in self._open
                if gain.sign > 0
                and gain.compartment != source
                and (gain.compartment in roles.auxiliary) == (source in roles.auxiliary)
                and gain.base.state == loss.base.state
                and loss.base.scales_to(gain.base)
            ),
            key=lambda gain: (gain.compartment not in roles.infected, gain.compartment),
        )
        for chosen in _subsets(gains) if loss in self._open else ():
            rest = loss.plus(chosen)
            if rest is None or (not exactly and self._is_share(loss, rest, chosen)):
                self._open = [each for each in self._open if each not in (loss, *chosen)]
                self._open += [rest] if rest else []
                for gain in chosen:
                    self._arrows.setdefault((source, gain.compartment), []).append(gain)
                return

    def _is_share(self, loss: Process, rest: Process, gains: Sequence[Process]) -> bool:
        """Whether the gains are a part of the loss, as 0.2·I is of 0.25·I.

        Between two infected compartments, bare numbers do not tell a transfer from an infection.
        """
        ends = {loss.compartment, *(gain.compartment for gain in gains)}
        is_unclear = loss.base.names == 1 and ends <= set(self._roles.infected)
        return rest.is_part_of(loss) and (not is_unclear or self._has_infection())

    def _has_infection(self) -> bool:
        infected = self._roles.infected
        return any(source not in infected and target in infected for source, target in self._arrows)

    def _turn_round(self) -> None:
        """In β·S·I·(1 − m·I), the second term lessens the infection, and is no recovery."""
        for source, target in sorted(self._arrows):
            assert target is not None  # So far, only gains have been matched.
            for back in list(self._arrows.get((target, source), ())):
                if any(
                    forth.is_lessened_by(back) and (forth.holds(target) or not back.holds(target))
                    for forth in self._arrows[source, target]
                ):
                    self._arrows[target, source].remove(back)
                    self._arrows[source, target].append(back.negated())

    def _place(self, processes: list[Process], name: str) -> None:
        """Put what has no match on the arrows from and to the outside."""
        derivatives = [each for each in processes if has_derivative(each.base.state)]
        # As in (1 − u)·Δu, derivatives can stand for infection at a distance.
        if not any(
            a.sign > 0 > b.sign and a.is_lessened_by(b) for a in derivatives for b in derivatives
        ):
            self._moving[name] = derivatives
            processes = [each for each in processes if each not in derivatives]
        places: dict[Process, Ends] = {}
        for each in sorted(processes, key=lambda p: p.base.size):
            ends: Ends = (name, None) if each.sign < 0 else (None, name)
            if has_derivative(each.base.state) or any(map(each.is_unclear_beside, processes)):
                ends = (None, name)
            for base in places:
                if base.sign != each.sign and base.is_saturated_by(each):
                    ends = places[base]
                    break
            places[each] = ends
        for each, ends in places.items():
            self._arrows.setdefault(ends, []).append(each.negated() if ends[0] else each)

    def _rate(self, ends: Ends, processes: Collection[Process]) -> sympy.Expr:
        """Add up an arrow's terms, as they were written where whole summands belong to it."""
        left: dict[sympy.Expr, sympy.Expr] = {}
        for piece in (piece for process in processes for piece in process.pieces):
            left[piece.value] = left.get(piece.value, 0) + piece.number
        rate = sympy.S.Zero
        for name, sign in zip(ends[::-1], (1, -1), strict=True):
            for summand, own in _by_summand(self._pieces.get(str(name), ())).items():
                if all(left.get(piece.value) == sign * piece.number for piece in own):
                    rate += sign * summand
                    left = {v: n for v, n in left.items() if all(v != p.value for p in own)}
        rest = sympy.Add(*(number * value for value, number in left.items()))
        return rate + min(rest, factored(rest), sympy.factor_terms(rest), key=sympy.count_ops)


def _by_summand(pieces: Collection[Piece]) -> dict[sympy.Expr, list[Piece]]:
    found: dict[sympy.Expr, list[Piece]] = {}
    for piece in pieces:
        found.setdefault(piece.summand, []).append(piece)
    return found


def _subsets(gains: Sequence[Process]) -> Iterator[Sequence[Process]]:
    """Yield all the gains together, then fewer and fewer of them."""
    sizes = range(len(gains), 0, -1) if len(gains) <= _MOST_SHARES else (len(gains), 1)
    for size in sizes:
        yield from itertools.combinations(gains, size)
