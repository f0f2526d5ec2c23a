"""The terms of a model's rates, multiplied out, with what each does to a small infection."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import sympy

from .algebra import derivative, factored, split_factors
from .model import Model
from .parts import Transition
from .vocabulary import (
    COORDINATES,
    T,
    conv,
    convT,
    grad,
    graddot,
    integral,
    lag,
    laplace,
    mix,
    names_in,
    symbol,
)

# Gives the least and the greatest value of an expression without infection, or None if unknown.
Measure = Callable[[sympy.Expr], tuple[float, float] | None]

DERIVATIVES = (grad, graddot, laplace)
_ELSEWHERE = (conv, convT, integral, lag, mix)
_PLACE_AND_TIME = {*COORDINATES, T}
_MOST_TERMS, _HIGHEST_POWER = 2000, 4
_NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I)


@dataclass(frozen=True, eq=False)
class Term:
    """A product that an `arrow` adds to the rate of change of a `compartment`.

    Taken `at_one_place`, `value` is number·names·state, and only `state`
    holds densities. `slopes` has the derivative of `state` by each infected compartment that it
    follows at first order. The term came out of the written `summand`, through the `bracket` of
    parameters if there was one.
    """

    arrow: Transition
    compartment: str
    value: sympy.Expr
    number: sympy.Expr
    names: sympy.Expr
    state: sympy.Expr
    slopes: Mapping[str, sympy.Expr]
    summand: sympy.Expr
    bracket: sympy.Expr | None

    @property
    def coefficient(self) -> sympy.Expr:
        """All but the densities."""
        return self.number * self.names

    def slope(self, carrier: str) -> sympy.Expr:
        """Return the term's rate for each of the few people in an infected compartment."""
        return self.coefficient * self.slopes[carrier]

    def cancels(self, other: Term) -> bool:
        """Whether the two are equal and opposite."""
        return (self.number, self.names, self.state) == (-other.number, other.names, other.state)


def is_profile(expression: sympy.Expr) -> bool:
    """Whether an expression is a function of place and time alone, with no parameter."""
    return bool(expression.free_symbols) and expression.free_symbols <= _PLACE_AND_TIME


def without_derivatives(expression: sympy.Expr) -> sympy.Expr:
    """Return a rate as it is where nothing varies in space."""
    return expression.replace(lambda node: isinstance(node, DERIVATIVES), lambda _: sympy.S.Zero)


def at_one_place(expression: sympy.Expr) -> sympy.Expr:
    """Return an expression with each convolution, integral, lag and mix replaced by its operand.

    A mix of a number stays, since it is a coefficient, such as the one that picks some groups.
    """
    if not expression.has(*_ELSEWHERE):
        return expression
    return expression.replace(
        lambda node: (
            isinstance(node, _ELSEWHERE) and not (isinstance(node, mix) and node.args[1].is_number)
        ),
        lambda node: node.args[0 if isinstance(node, lag) else -1],
    )


def sign_of(expression: sympy.Expr, measure: Measure) -> int | None:
    """Return 1 or −1, 0 if it is zero or unknown, or None if it takes both signs."""
    if expression.has(*_NOT_FINITE):
        return 0
    span = (float(expression),) * 2 if expression.is_number else measure(expression)
    if span is None:
        value = expression.xreplace(
            {free: sympy.Dummy(positive=True) for free in expression.free_symbols - _PLACE_AND_TIME}
        )
        return 1 if value.is_nonnegative else -1 if value.is_nonpositive else 0
    rounding = 1e-12 * max(map(abs, span))
    falls, rises = span[0] < -rounding, span[1] > rounding
    return None if falls and rises else int(rises) - int(falls)


class TermReader:
    """Multiplies rates out, but keeps whole what is plainly one coefficient.

    That is a share such as (1 − p), a profile such as (1 + cos x), and, unless `opens_differences`,
    a parameter that is defined as a difference.
    """

    def __init__(
        self,
        model: Model,
        definitions: Mapping[sympy.Symbol, sympy.Expr],
        measure: Measure,
        opens_differences: bool = False,
    ) -> None:
        self._model, self._definitions, self._measure = model, definitions, measure
        self._opens_differences = opens_differences
        self._densities = frozenset(map(symbol, model.compartments))
        self._written: dict[sympy.Symbol, sympy.Expr] = {}

    def terms(self) -> Iterator[Term]:
        """Yield each term of each arrow, once for each compartment that it changes."""
        for arrow in self._model.transitions:
            for summand in sympy.Add.make_args(arrow.rate):
                for value, bracket in self._cancelled(self._spread(self.written_out(summand))):
                    number, rest = at_one_place(value).as_coeff_Mul()
                    names, state = split_factors(rest, self._densities)
                    slopes = _slopes(state, self._model.infected)
                    for end, sign in ((arrow.source, -1), (arrow.target, 1)):
                        if end and number != 0:
                            own, whole = (
                                mix(arrow.move, each) if arrow.move and sign > 0 else sign * each
                                for each in (value, summand)
                            )
                            parts = (own, sign * number, names, state)
                            yield Term(arrow, end, *parts, slopes, whole, bracket)

    def written_out(self, expression: sympy.Expr) -> sympy.Expr:
        """Put in the definitions that can show more of a rate's terms."""
        defined = expression.free_symbols & self._definitions.keys()
        return expression.xreplace({name: self._meaning(name) for name in defined})

    def _meaning(self, name: sympy.Symbol) -> sympy.Expr:
        if name not in self._written:
            value = self.written_out(self._definitions[name])
            if not value.free_symbols & self._densities and not self._is_telling(value):
                value = name
            self._written[name] = value
        return self._written[name]

    def _is_telling(self, value: sympy.Expr) -> bool:
        if value.free_symbols <= _PLACE_AND_TIME or value.has(*_ELSEWHERE, *DERIVATIVES):
            return False
        signs = {sign_of(term, self._measure) for term, _ in self._spread(value)}
        return signs <= ({-1, 0, 1} if self._opens_differences else {0, 1})

    def _is_one_coefficient(self, total: sympy.Expr) -> bool:
        if total.free_symbols & self._densities:
            return False
        number, others = total.as_coeff_add()
        if number == 1 and all(each.could_extract_minus_sign() for each in others):
            return True
        if total.free_symbols & _PLACE_AND_TIME and (
            number != 0 or any(not _is_positive_profile(each) for each in others)
        ):
            return True
        return any(sign_of(each, self._measure) is None for each in others)

    def _spread(self, node: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr | None]]:
        if isinstance(node, lag):
            operand, tau = node.args
            return [(lag(term, tau), bracket) for term, bracket in self._spread(operand)]
        if isinstance(node, mix) and node.args[1].free_symbols & self._densities:
            matrix, operand = node.args
            return [(mix(matrix, term), bracket) for term, bracket in self._spread(operand)]
        if node.is_Add and not self._is_one_coefficient(node):
            own = None if node.free_symbols & self._densities else node
            return [(term, own or inner) for a in node.args for term, inner in self._spread(a)]
        factors = node.args if node.is_Mul else ()
        if node.is_Pow and node.exp.is_Integer and 1 < node.exp <= _HIGHEST_POWER:
            factors = (node.base,) * int(node.exp) if node.free_symbols & self._densities else ()
        lists = [self._spread(factor) for factor in factors]
        if not lists or math.prod(map(len, lists)) > _MOST_TERMS:
            return [(node, None)]
        return [
            (
                sympy.Mul(*(term for term, _ in chosen)),
                next((bracket for _, bracket in chosen if bracket is not None), None),
            )
            for chosen in itertools.product(*lists)
        ]

    def _cancelled(
        self, terms: list[tuple[sympy.Expr, sympy.Expr | None]]
    ) -> Iterator[tuple[sympy.Expr, sympy.Expr | None]]:
        """Undo a common denominator: γ·S·I/(S + I) + γ·I²/(S + I) is γ·I."""
        groups: dict[tuple[sympy.Expr, sympy.Expr], list[tuple[sympy.Expr, sympy.Expr | None]]] = {}
        for term, bracket in terms:
            below = self.denominator(term)
            names = split_factors(term.as_coeff_Mul()[1], self._densities | below.free_symbols)[0]
            groups.setdefault((below, names), []).append((term, bracket))
        for (below, _), group in groups.items():
            if below != 1 and len(group) > 1:
                total = factored(sympy.Add(*(term for term, _ in group)))
                if sympy.count_ops(self.denominator(total)) < sympy.count_ops(below):
                    group = self._spread(total)
            yield from group

    def denominator(self, term: sympy.Expr) -> sympy.Expr:
        """Return the factors below the line that hold a density."""
        return sympy.Mul(
            *(
                1 / factor
                for factor in sympy.Mul.make_args(term)
                if factor.is_Pow
                and factor.exp.is_negative
                and factor.free_symbols & self._densities
            )
        )


def _is_positive_profile(term: sympy.Expr) -> bool:
    """Whether the part of a term that varies is a factor such as (1 + cos x), or there is none."""
    return all(
        factor.is_Add or factor.is_nonnegative or not factor.free_symbols & _PLACE_AND_TIME
        for factor in sympy.Mul.make_args(term)
    )


@lru_cache(maxsize=4096)
def _slopes(state: sympy.Expr, infected: tuple[str, ...]) -> dict[str, sympy.Expr]:
    state = state.replace(lambda node: isinstance(node, DERIVATIVES), lambda e: sympy.Mul(*e.args))
    present = [name for name in infected if name in names_in(state)]
    # Positive, so that max(I, 0) and the like take the slope on the side of real densities.
    few = {symbol(name): sympy.Dummy(name, positive=True) for name in present}
    state, slopes = state.xreplace(few), {}
    for name, amplitude in zip(present, few.values(), strict=True):
        try:
            slope = derivative(state, amplitude).xreplace(dict.fromkeys(few.values(), sympy.S.Zero))
        except (TypeError, ValueError):  # SymPy refuses to compare an undefined value
            slope = sympy.nan
        if slope != 0:
            slopes[name] = slope
    return slopes
