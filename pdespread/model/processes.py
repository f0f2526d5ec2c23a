"""The terms of a printed equation, grouped so that β·S·I and −ε·β·S·I are one process."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from .algebra import divides, factored, quotient, split_factors
from .vocabulary import COORDINATES, T, conv, convT, grad, graddot, laplace, symbol

_MOST_TERMS, _HIGHEST_POWER = 200, 4
_PLACE_AND_TIME = {*COORDINATES, T}


@dataclass(frozen=True)
class Piece:
    """The term number·value, which came out of the written `summand`.

    With each convolution replaced by its operand, `value` is names·state, and only `state` holds
    densities.
    """

    number: sympy.Expr
    value: sympy.Expr
    names: sympy.Expr
    state: sympy.Expr
    summand: sympy.Expr

    @property
    def size(self) -> tuple[object, ...]:
        """A key by which every term comes after those that divide it."""
        factors = (self.names * self.state).as_powers_dict().items()
        degree = sum(abs(n) if n.is_number else 1 for base, n in factors if base != 1)
        return degree, str(self.value), float(self.number)

    def scales_to(self, other: Piece) -> bool:
        """Whether the other term has all the parameters of this one."""
        return divides(self.names, other.names)


@dataclass(frozen=True, eq=False)
class Process:
    """Terms of one compartment with the same densities. The first is a factor of the others."""

    compartment: str
    pieces: tuple[Piece, ...]

    @property
    def base(self) -> Piece:
        """The simplest term."""
        return self.pieces[0]

    @property
    def sign(self) -> int:
        """1 for a gain, and −1 for a loss."""
        return 1 if self.base.number > 0 else -1

    def holds(self, name: str) -> bool:
        """Whether a compartment's density is a factor."""
        return symbol(name) in self.base.state.as_powers_dict()

    def negated(self) -> Process:
        """Return the same process with the other sign."""
        return replace(self, pieces=tuple(replace(p, number=-p.number) for p in self.pieces))

    def plus(self, others: Iterable[Process]) -> Process | None:
        """Return the sum with other processes, or None if they cancel."""
        total: dict[sympy.Expr, Piece] = {}
        for piece in (piece for each in (self, *others) for piece in each.pieces):
            before = total[piece.value].number if piece.value in total else 0
            total[piece.value] = replace(
                total.get(piece.value, piece), number=before + piece.number
            )
        pieces = tuple(piece for piece in total.values() if piece.number != 0)
        return replace(self, pieces=pieces) if pieces else None

    def is_part_of(self, whole: Process) -> bool:
        """Whether it is a positive multiple of another."""
        own, others = ({p.value: p.number for p in each.pieces} for each in (self, whole))
        ratios = {own.get(value, 0) / number for value, number in others.items()}
        return own.keys() == others.keys() and len(ratios) == 1 and bool(ratios.pop() > 0)

    def is_lessened_by(self, other: Process) -> bool:
        """Whether the other is this process times more densities, as β·m·S·I² is to β·S·I."""
        first, second = self.base, other.base
        together = first.summand in (second.summand, -second.summand)
        return (
            first.state != second.state
            and divides(first.state, second.state)
            and first.scales_to(second)
            and (together or first.names != 1)
        )

    def is_saturated_by(self, other: Process) -> bool:
        """Whether the other checks it as densities rise, as in r·u·(1 − u/K) or a·V·(N − I)."""
        first, second = self.base, other.base
        if first.state in (1, second.state) or not divides(first.state, second.state):
            return False
        is_own = divides(symbol(self.compartment), second.state / first.state)
        is_akin = first.scales_to(second) or first.summand == second.summand
        is_akin = is_akin or bool(first.names.free_symbols & second.names.free_symbols)
        return self.is_lessened_by(other) or (self.sign > 0 and is_own and is_akin)

    def is_unclear_beside(self, other: Process) -> bool:
        """Whether a gain and a loss may be one process, as p·μ·I and −μ·I, or as jumps are.

        So are the terms of u·(1 − u)·(u − p), in which p may have either sign.
        """
        first, second = self.base, other.base
        if self.sign == other.sign:
            return False
        if first.state != second.state:
            factors = sympy.Mul.make_args(first.summand) if first.summand == second.summand else ()
            return sum(each.is_Add and each.has(symbol(self.compartment)) for each in factors) > 1
        if any(each.value.has(conv, convT) for each in (first, second)):
            return first.names == second.names and first.number == -second.number
        return any(a.names != 1 and a.scales_to(b) for a, b in ((first, second), (second, first)))


def has_derivative(expression: sympy.Expr) -> bool:
    """Whether an expression holds a derivative in space."""
    return bool(expression.has(grad, graddot, laplace))


def pieces_of(rate: sympy.Expr, densities: Collection[sympy.Symbol]) -> list[Piece]:
    """Multiply out each summand of a rate."""
    pieces = []
    for summand in sympy.Add.make_args(rate):
        for value, number in _multiplied_out(summand, densities).items():
            here = value.replace(lambda node: isinstance(node, conv | convT), lambda e: e.args[1])
            names, state = split_factors(here.as_coeff_Mul()[1], densities)
            pieces.append(Piece(number, value, names, state, summand))
    return pieces


def with_common_denominators(
    pieces: Mapping[str, list[Piece]], densities: Collection[sympy.Symbol]
) -> dict[str, list[Piece]]:
    """Write β·I − β·I²/(S + I) as β·S·I/(S + I), if another compartment has the opposite term.

    Without that sign of one process, the two terms may be a gain and a loss, and stay apart.
    """
    found = dict(pieces)
    for name, same in itertools.product(pieces, (("summand", "names"), ("names",))):
        others = {(p.value, p.number > 0) for n, own in pieces.items() if n != name for p in own}
        groups: dict[tuple[sympy.Expr, ...], list[Piece]] = {}
        for piece in found[name]:
            if (piece.value, piece.number < 0) not in others:
                groups.setdefault(tuple(getattr(piece, key) for key in same), []).append(piece)
        for group in groups.values():
            if len(group) > 1 and any(_is_below(f) for p in group for f in p.value.args):
                whole = pieces_of(factored(sum(p.number * p.value for p in group)), densities)
                if whole and all((p.value, p.number < 0) in others for p in whole):
                    found[name] = [p for p in found[name] if p not in group] + whole
    return found


def processes_of(name: str, pieces: Sequence[Piece]) -> list[Process]:
    """Join each term to the one that it lessens by a factor such as (1 − p), if there is one."""
    groups: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda each: each.size):
        homes = [
            (member.summand == piece.summand, member.size, index)
            for index, group in enumerate(groups)
            for member in group
            if _lessens(piece, member)
        ]
        if homes:
            groups[max(homes)[2]].append(piece)
        else:
            groups.append([piece])
    return [Process(name, tuple(group)) for group in groups]


def _lessens(piece: Piece, member: Piece) -> bool:
    if piece.state != member.state or piece.number * member.number > 0:
        return False
    if piece.value.has(conv, convT) != member.value.has(conv, convT) or piece.names == member.names:
        return False
    together = piece.summand == member.summand
    if member.names == 1:  # (1 − p)·I is a share, and (β − 1)·I a gain and a loss
        return together and bool(member.number > 0)
    return member.scales_to(piece)


def _multiplied_out(
    summand: sympy.Expr, densities: Collection[sympy.Symbol]
) -> dict[sympy.Expr, sympy.Expr]:
    """Return the number in front of each product. A common denominator is undone."""
    groups: dict[tuple[sympy.Expr, sympy.Expr], list[sympy.Expr]] = {}
    for term in map(_with_joined_powers, _spread(summand, densities)):
        below = sympy.Mul(*(f for f in sympy.Mul.make_args(term) if _is_below(f)))
        names = split_factors(term.as_coeff_Mul()[1], {*densities, *below.free_symbols})[0]
        groups.setdefault((below, names), []).append(term)
    found: list[sympy.Expr] = []
    for (below, _), group in groups.items():
        total = factored(sympy.Add(*group)) if below != 1 and len(group) > 1 else below
        is_shorter = not any(map(_is_below, sympy.Mul.make_args(total))) and below != 1
        found += _spread(total, densities) if is_shorter else group
    return {v: n for v, n in sympy.Add(*found).as_coefficients_dict().items() if n != 0}


def _with_joined_powers(term: sympy.Expr) -> sympy.Expr:
    """SymPy leaves I·I**(p − 1) as two factors."""
    bases = [each.as_base_exp()[0] for each in sympy.Mul.make_args(term)]
    names = [each for each in bases if each.is_Symbol]
    return term if len(set(names)) == len(names) else quotient(term, sympy.S.One)


def _is_below(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_negative and factor.base.is_Add)


def _spread(node: sympy.Expr, densities: Collection[sympy.Symbol]) -> list[sympy.Expr]:
    if node.is_Add and not _is_profile(node, densities):
        return [term for each in node.args for term in _spread(each, densities)]
    if _is_below(node) and node.exp.is_Integer:
        return [sympy.Mul(*(f**node.exp for f in sympy.Mul.make_args(factored(node.base))))]
    factors = node.args if node.is_Mul else ()
    if node.is_Pow and node.exp.is_Integer and 1 < node.exp <= _HIGHEST_POWER:
        factors = (node.base,) * int(node.exp)
    lists = [_spread(factor, densities) for factor in factors]
    if not lists or math.prod(map(len, lists)) > _MOST_TERMS:
        return [node]
    return [sympy.Mul(*chosen) for chosen in itertools.product(*lists)]


def _is_profile(total: sympy.Expr, densities: Collection[sympy.Symbol]) -> bool:
    """Whether a sum is one coefficient that varies, such as 1 + ε·cos(x)."""
    return total.free_symbols.isdisjoint(densities) and any(
        factor.free_symbols & _PLACE_AND_TIME and not (factor.is_Add or factor.is_nonnegative)
        for term in total.args
        for factor in sympy.Mul.make_args(term)
    )
