"""Sums of products of derivatives, and what varies in space."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import sympy

from .algebra import Shield, derivative, factored, terms
from .calculus import along, divergence, slope, without_div
from .vectors import Vector, split_vector
from .vocabulary import (
    KINKED,
    SpatialOperator,
    X,
    conv,
    convT,
    div,
    edge_slope,
    graddot,
    integral,
    laplace,
)

# The coefficient of each product of derivatives.
Pool = dict[sympy.Expr, sympy.Expr]
OPERATORS = (div, graddot, laplace)
_MOST_TERMS, _HIGHEST_POWER = 500, 4
_ZERO, _ONE = sympy.S.Zero, sympy.S.One


@dataclass(frozen=True)
class Medium:
    """What varies in space: the `states` and what is defined through them, and the `maps`.

    `formulas` are the maps that the scheme writes out in x and y, since they follow the time.
    """

    axes: tuple[sympy.Symbol, ...]
    states: frozenset[sympy.Symbol]
    maps: frozenset[sympy.Symbol]
    formulas: frozenset[sympy.Symbol]
    for_scheme: bool

    def moves(self, e: sympy.Expr) -> bool:
        """Whether an expression follows the state at its own place."""
        return not self.states.isdisjoint(_local_symbols(e))

    def varies(self, e: sympy.Expr) -> bool:
        """Whether an expression differs from place to place."""
        return not _local_symbols(e).isdisjoint({*self.states, *self.maps, *self.axes})

    def partial(self, e: sympy.Expr, axis: sympy.Symbol) -> sympy.Expr:
        """Differentiate by the chain rule, down to names, steps and spatial operators."""
        shield = Shield(lambda node: isinstance(node, (SpatialOperator, *KINKED)))
        hidden = shield.hide(e)
        return sympy.Add(
            *(
                shield.reveal(derivative(hidden, atom)) * slope(shield.reveal(atom), axis)
                for atom in hidden.free_symbols
                if self.varies(shield.reveal(atom))
            )
        )


def paired_slopes(node: sympy.Basic) -> sympy.Basic:
    """On a line, write a_xx as Δa and a_x·b_x as ∇a·∇b, whose stencils are compact."""
    if not node.has(graddot):
        return node
    if (outer := along(node)) and outer[0].has(graddot):
        parts: Vector = {}
        for c, key in spread(outer[0]):
            a, k = next(slopes_along_x(key), (X, key))
            parts[a] = parts.get(a, _ZERO) + paired_slopes(c * k)
        return divergence(parts)
    if not (node.is_Mul or node.is_Pow):
        return node.func(*map(paired_slopes, node.args))
    plain, single = _ONE, []
    for factor in sympy.Mul.make_args(node):
        base, n = factor.as_base_exp()
        found = None if isinstance(base, edge_slope) else along(base)
        if found and n.is_Integer and n > 0 and not found[0].has(graddot):
            plain *= graddot(found[0], found[0]) ** (n // 2)
            single += [found[0]] * (n % 2)
        else:
            plain *= paired_slopes(base) ** paired_slopes(n)
    pairs = itertools.zip_longest(single[::2], single[1::2], fillvalue=X)
    return plain * sympy.Mul(*(graddot(*sympy.ordered(pair)) for pair in pairs))


def slopes_along_x(key: sympy.Expr) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """Yield a and k for each way to write a product as k·a_x."""
    for factor in sympy.Mul.make_args(key):
        base, n = factor.as_base_exp()
        if (found := along(base)) and found[1] == X and n.is_Integer and n > 0:
            yield found[0], key / base


def under_divergence(key: sympy.Expr) -> Vector:
    """Return F if the key is ∇·F. A mixed derivative is shared between the two axes."""
    if isinstance(key, div):
        return split_vector(without_div(key.args[0]))[1]
    if isinstance(key, laplace):
        return {key.args[0]: _ONE}
    if not (outer := along(key)):
        return {}
    e, axis = outer
    if (inner := along(e)) and inner[1] != axis:
        return {axis: e / 2, inner[1]: slope(inner[0], axis) / 2}
    return {axis: e}


def spread(node: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Multiply out the brackets that hold derivatives, into coefficients and their products."""
    if isinstance(node, OPERATORS):
        return [(_ONE, node)]
    if not node.has(*OPERATORS):
        return [(node, _ONE)]
    if node.is_Add:
        return [pair for each in node.args for pair in spread(each)]
    factors = node.args if node.is_Mul else ()
    if node.is_Pow and node.exp.is_Integer and 1 < node.exp <= _HIGHEST_POWER:
        factors = (node.base,) * int(node.exp)
    lists = [spread(factor) for factor in factors]
    if not lists or math.prod(map(len, lists)) > _MOST_TERMS:
        return [(node, _ONE)]
    return [
        (sympy.Mul(*(c for c, _ in chosen)), sympy.Mul(*(key for _, key in chosen)))
        for chosen in itertools.product(*lists)
    ]


def by_key(pairs: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> Pool:
    """Add up the coefficients of equal products."""
    pool: Pool = {}
    for c, key in pairs:
        pool[key] = pool.get(key, _ZERO) + c
    return pool


def less(have: sympy.Expr, needed: sympy.Expr) -> sympy.Expr | None:
    """Return what is left of a sum without the needed terms, or None if it lacks one of them."""
    if factored(needed) == 0:
        return have
    if factored(have - needed) == 0:
        return _ZERO
    present, wanted = terms(have), terms(needed)
    if any(present.get(term, 0) / number < 1 for term, number in wanted.items()):
        return None
    return sympy.Add(*((n - wanted.get(term, 0)) * term for term, n in present.items()))


def partition(
    total: sympy.Expr, test: Callable[[sympy.Expr], bool]
) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the sum of the terms that pass a test, and that of the others."""
    parts = [number * term for term, number in terms(total).items()]
    passed = [each for each in parts if test(each)]
    if len(passed) in (0, len(parts)):
        return (total, _ZERO) if passed else (_ZERO, total)
    return sympy.Add(*passed), sympy.Add(*parts) - sympy.Add(*passed)


def _local_symbols(e: sympy.Expr) -> set[sympy.Symbol]:
    """Return the symbols outside integrals over the domain. A convolution feels the edge."""
    local = e.xreplace({each: sympy.Dummy() for each in e.atoms(integral)})
    return local.free_symbols | ({X} if local.has(conv, convT) else set())
