"""Enclose the value of an expression, so that a counterexample never rests on rounding."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from ..model import COMPARISONS, HeldConstant, HeldPower, Step
from .interval_rules import Arithmetic, NoValue, Value, sign_of

DIGITS = 50
_SLICES = 256

# For each name a number, or the two ends of a range.
Point = Mapping[sympy.Symbol, sympy.Expr | tuple[sympy.Expr, sympy.Expr]]

# The operations of SymPy and the synonyms of the language, by the names of their rules.
_SYNONYMS = {
    "add": "sum",
    "mul": "product",
    "pow": "power",
    "ceiling": "ceil",
    "ite": "where",
    "ln": "log",
    "arccos": "acos",
    "arcsin": "asin",
    "arctan": "atan",
}


class NoRule(NoValue):
    """The expression holds a function that has no rule here."""


def operation_of(node: sympy.Basic) -> tuple[str, tuple[sympy.Basic, ...]]:
    """Return the name and the operands of a step as written, or of SymPy's node."""
    if isinstance(node, Step):
        return _SYNONYMS.get(node.operation, node.operation), node.operands
    name = node.rel_op if isinstance(node, Relational) else type(node).__name__.lower()
    return _SYNONYMS.get(name, name), node.args


def enclose(expression: sympy.Basic, point: Point, digits: int = DIGITS) -> Any:
    """Return a finite interval, with the ends `a` and `b`, that surely holds the value.

    Arithmetic on fractions is exact. Everything else is rounded outwards to `digits` digits.

    Raises:
        NoValue: If the expression has no value at the point, or none that is sure.
    """
    arithmetic = _arithmetic(digits)
    return arithmetic.interval(_Evaluation(arithmetic, point).value(expression))


_arithmetic = lru_cache(maxsize=32)(Arithmetic)


class _Evaluation:
    def __init__(self, arithmetic: Arithmetic, point: Point) -> None:
        self._arithmetic, self._point = arithmetic, point
        self._known: dict[sympy.Basic, Value] = {}

    def value(self, node: sympy.Basic) -> Value:
        if node not in self._known:
            try:
                self._known[node] = self._compute(node)
            except OverflowError:
                raise NoValue from None
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> Value:
        arithmetic = self._arithmetic
        if node.is_Atom:
            return self._atom(node)
        if isinstance(node, sympy.Piecewise):
            for value, condition in node.args:
                if sign_of(self.value(condition)):
                    return self.value(value)
            raise NoValue
        if isinstance(node, sympy.Integral):
            slices = int(_SLICES ** (1 / len(node.limits)))
            return self._riemann_sum(node.function, node.limits, slices)
        name, operands = operation_of(node)
        if name == "where":
            return self.value(operands[1 if sign_of(self.value(operands[0])) else 2])
        if name.split()[0] in COMPARISONS:
            sides = pairwise(map(self.value, operands))
            signs = [sign_of(arithmetic.sum(left, -right)) for left, right in sides]
            tests = zip(name.split(), signs, strict=True)
            return Fraction(all(COMPARISONS[test](sign, 0) for test, sign in tests))
        if name not in arithmetic.rules or isinstance(node, AppliedUndef):
            raise NoRule
        return arithmetic.rules[name](*map(self.value, operands))

    def _atom(self, node: sympy.Basic) -> Value:
        if node.is_Rational or node.is_Float:
            fraction = sympy.Rational(node)
            return Fraction(fraction.p, fraction.q)
        if isinstance(node, BooleanAtom):
            return Fraction(bool(node))
        if isinstance(node, HeldPower):
            return self.value(Step("power", node.base, node.exponent))
        if isinstance(node, HeldConstant):
            return self.value(Step(node.operation, *node.operands))
        if node in self._arithmetic.constants:
            return self._arithmetic.constants[node]
        if node not in self._point:
            raise NoRule if node.is_finite else NoValue
        given = self._point[node]
        if isinstance(given, tuple):
            return self._arithmetic.between(*map(self.value, given))
        return self.value(given)

    def _riemann_sum(self, integrand: sympy.Expr, limits: Any, slices: int) -> Value:
        """Σ width·(the range of the integrand on a slice). It is crude, but a true enclosure."""
        if not limits:
            return self.value(integrand)
        if len(limits[-1]) != 3:
            raise NoRule
        arithmetic, (variable, *ends) = self._arithmetic, limits[-1]
        start, end = (arithmetic.interval(self.value(each)) for each in ends)
        width, total = (end - start) / slices, Fraction(0)
        for n in range(slices):
            inner = _Evaluation(arithmetic, self._point)
            inner._known = {key: v for key, v in self._known.items() if key.is_Symbol}
            inner._known[variable] = arithmetic.between(start + n * width, start + (n + 1) * width)
            part = inner._riemann_sum(integrand, limits[:-1], slices)
            total = arithmetic.sum(total, arithmetic.product(width, part))
        return total
