"""The diffusion matrix of a model, and the conditions under which it is ill-posed.

Keeping only second derivatives, a model reads ∂u/∂t = A·Δu. A ripple of wave number k then grows
at the rate −k²·Re λ for each eigenvalue λ of A. If one has a negative real part, ever shorter
ripples grow ever faster, and no solution depends continuously on its initial state. This is
Petrovskii's condition; Amann (1990) calls a system with Re λ > 0 normally parabolic.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sympy
from sympy.utilities.iterables import strongly_connected_components

from ..errors import InputError
from .algebra import Shield, derivative, factored, terms
from .vectors import as_scalar, split_vector
from .vocabulary import SpatialOperator, X, grad, graddot, laplace

# Past this many compartments in a block, the conditions are too long to be of use.
LARGEST_CONDITION = 3


class grad_n(SpatialOperator):
    """The slope along the direction n of a ripple."""

    nargs = 1

    def _typeset(self, printer: Any) -> str:
        return rf"\partial_n {self._operand_latex(printer)}"


@dataclass(frozen=True)
class DiffusionMatrix:
    """The entries of A that are not zero, by row and column.

    `higher` holds the places at which an equation has a derivative above the second. There A is
    not the leading part, and its eigenvalues decide nothing.
    """

    states: tuple[sympy.Symbol, ...]
    entries: Mapping[tuple[int, int], sympy.Expr]
    higher: frozenset[tuple[int, int]]

    def block(self, rows: Sequence[int], zero: Collection[tuple[int, int]] = ()) -> sympy.Matrix:
        """Return the part of A for some compartments, with the entries in `zero` left out."""
        kept = {place: entry for place, entry in self.entries.items() if place not in zero}
        return sympy.ImmutableMatrix([[kept.get((i, j), 0) for j in rows] for i in rows])

    def blocks(self, zero: Collection[tuple[int, int]] = ()) -> list[tuple[int, ...]]:
        """Return the groups of compartments in which each drives every other, directly or not.

        These are the strongly connected components of A. In their order A is block triangular, so
        its eigenvalues are those of the blocks.
        """
        edges = sorted(self.entries.keys() - set(zero) | self.higher)
        found = strongly_connected_components((list(range(len(self.states))), edges))
        return sorted(tuple(sorted(rows)) for rows in found)

    def leads(self, rows: Collection[int]) -> bool:
        """Whether second derivatives are the highest among these compartments."""
        return not any(i in rows and j in rows for i, j in self.higher)


def find_diffusion_matrix(
    reactions: Mapping[sympy.Symbol, sympy.Expr], fluxes: Mapping[sympy.Symbol, sympy.Expr]
) -> DiffusionMatrix:
    """Derive A from each compartment's net rate and flux.

    A term c·∇φ in the flux of uᵢ adds −c·∂φ/∂uⱼ to Aᵢⱼ, and laplace(φ) in its rate f adds
    (∂f/∂Δφ)·∂φ/∂uⱼ. If c itself holds a gradient, its derivative by that gradient counts too, and
    A depends on the direction of the ripple through `grad_n`. A convolution smooths a ripple out,
    so it only acts as a coefficient.
    """
    states = tuple(reactions)
    sums: dict[tuple[int, int], sympy.Expr] = {}
    higher = set()
    for row, state in enumerate(states):
        for other, order, term in _leading_terms(reactions[state], fluxes.get(state), set(states)):
            place = row, states.index(other)
            if order > 2:
                higher.add(place)
            else:
                sums[place] = sums.get(place, 0) + term
    entries = {place: factored(sums[place]) for place in sorted(sums)}
    return DiffusionMatrix(states, {k: v for k, v in entries.items() if v != 0}, frozenset(higher))


# A compartment, the order of a derivative of its ripple, and the coefficient of that derivative.
_Ripples = Iterator[tuple[sympy.Symbol, int, sympy.Expr]]


def _leading_terms(
    rate: sympy.Expr, flux: sympy.Expr | None, states: set[sympy.Symbol]
) -> _Ripples:
    # A lone gradient is no scalar, except on a line, where it is the derivative by x.
    with suppress(InputError):
        rate = as_scalar(rate)
    yield from _linearised(rate, states, 2)
    along_x, vector = split_vector(sympy.S.Zero if flux is None else flux)
    for potential, c in [*vector.items(), (X, along_x)]:
        yield from _derived(potential, 2, -c, states, 2)
        yield from _derived(c, 1, -grad_n(potential), states, 2)


def _linearised(expression: sympy.Expr, states: set[sympy.Symbol], least: int) -> _Ripples:
    """Yield an expression's response to a ripple, in derivatives of the order `least` and up."""
    shield = Shield(lambda node: isinstance(node, SpatialOperator))
    hidden = shield.hide(expression)
    if least <= 0:
        for state in sympy.ordered(hidden.free_symbols & states):
            yield state, 0, shield.reveal(derivative(hidden, state))
    for node, dummy in shield.symbols.items():
        if isinstance(node, graddot):
            parts = [(a, 1, grad_n(b)) for a, b in (node.args, node.args[::-1])]
        elif isinstance(node, grad | laplace):
            parts = [(node.args[0], 1 if isinstance(node, grad) else 2, sympy.S.One)]
        else:
            continue
        for operand, order, factor in parts:
            for state, total, term in _derived(operand, order, factor, states, least):
                if (slope := shield.reveal(derivative(hidden, dummy))) != 0:
                    yield state, total, slope * term


def _derived(
    operand: sympy.Expr, order: int, factor: sympy.Expr, states: set[sympy.Symbol], least: int
) -> _Ripples:
    for state, inner, term in _linearised(operand, states, least - order):
        if term != 0:
            yield state, inner + order, factor * term


def ill_posed_conditions(block: sympy.Matrix) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Return pairs (a, b), such that an eigenvalue has a negative real part iff some a > b.

    With cₖ the sum of the principal minors of size k, the Routh–Hurwitz conditions for that are
    cₖ < 0 for some k, or, for three compartments, c₃ > c₁·c₂. A block has at most
    `LARGEST_CONDITION` rows.
    """
    size, zero = block.rows, sympy.S.Zero
    if size < 3:
        cross = [(block[0, 1] * block[1, 0], block[0, 0] * block[1, 1])] if size == 2 else []
        return [*cross, (zero, block.trace())]
    a = block
    second = sum(a[i, i] * a[j, j] - a[i, j] * a[j, i] for i, j in combinations(range(3), 2))
    third = sum(
        a[0, i] * a[1, j] * a[2, k] - a[0, i] * a[1, k] * a[2, j]
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    )
    pairs = [(zero, third), (third, a.trace() * second), (zero, second), (zero, a.trace())]
    # Where terms cancel, as they do under crowding, the difference is far shorter than its sides.
    return [min((p, q), (zero, cancelled(q - p)), key=sympy.count_ops) for p, q in pairs]


def cancelled(expression: sympy.Expr) -> sympy.Expr:
    """Multiply out, and take out common factors. Fully factoring a determinant can take minutes."""
    return sympy.factor_terms(sympy.Add(*(c * term for term, c in terms(expression).items())))


def as_printed(expression: sympy.Basic, states: Iterable[sympy.Symbol]) -> sympy.Basic:
    """Order each product as papers do, coefficients first. Print it with order="none"."""
    order = list(states)

    def rank(factor: sympy.Basic) -> tuple[Any, ...]:
        held = [k for k, state in enumerate(order) if factor.has(state)]
        return not factor.is_Number, bool(held), factor.is_Add, held, str(factor)

    def arranged(node: sympy.Basic) -> sympy.Basic:
        if node.is_Add:
            parts = sorted(node.args, key=lambda t: (t.could_extract_minus_sign(), rank(t)[1:]))
            return sympy.Add(*map(arranged, parts), evaluate=False)
        if node.is_Mul:
            return sympy.Mul(*map(arranged, sorted(node.args, key=rank)), evaluate=False)
        return node

    return arranged(expression)


def inequality(
    larger: sympy.Expr, smaller: sympy.Expr, states: Iterable[sympy.Symbol]
) -> sympy.Basic:
    """Return larger > smaller, ready to print with order="none"."""
    states = list(states)
    left, right = as_printed(larger, states), as_printed(smaller, states)
    if larger == 0:
        return sympy.Lt(right, left, evaluate=False)
    return sympy.Gt(left, right, evaluate=False)
