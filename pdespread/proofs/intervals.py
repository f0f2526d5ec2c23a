"""Exact fractions and interval arithmetic, so that a counterexample never rests on rounding."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any

import mpmath
import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from ..model.grammar import COMPARISONS, Step
from ..model.literals import HeldPower

DIGITS = 50
_LARGEST = 10**1000
_MOST_BITS = 20_000
_SLICES = 256

# A value is a Fraction, which is exact, or else an interval of mpmath.
Value = Any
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


class NoValue(ArithmeticError):
    """The expression is not real or not defined at the point, or rounding hides its branch."""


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


def _sign(value: Value) -> int:
    low, high = (value, value) if isinstance(value, Fraction) else (value.a, value.b)
    if low > 0 or high < 0:
        return 1 if low > 0 else -1
    if low == high:
        return 0
    raise NoValue


class _Arithmetic:
    """The rule of each operation, at one precision."""

    def __init__(self, digits: int) -> None:
        self._intervals, self._floats = mpmath.MPIntervalContext(), mpmath.MPContext()
        self._intervals.dps, self._floats.dps = digits, digits + 30
        self._padding = self._intervals.mpf([-1, 1]) * self._intervals.mpf(10) ** -digits
        self.constants = {sympy.pi: +self._intervals.pi, sympy.E: +self._intervals.e}
        exp, log, inverse, times = self._exp, self._log, self._inverse, self.product
        sin, cos = (partial(self._wave, name) for name in ("sin", "cos"))
        self.rules: dict[str, Callable[..., Value]] = {
            "sum": self.sum,
            "product": times,
            "negative": operator.neg,
            "inverse": inverse,
            "power": self._power,
            "sqrt": lambda value: self._power(value, Fraction(1, 2)),
            "hypot": lambda a, b: self._power(self.sum(a**2, b**2), Fraction(1, 2)),
            "abs": abs,
            "max": partial(self._extreme, max),
            "min": partial(self._extreme, min),
            "exp": exp,
            "log": log,
            "log2": lambda value: log(value) / log(Fraction(2)),
            "log10": lambda value: log(value) / log(Fraction(10)),
            "sin": sin,
            "cos": cos,
            "tan": lambda angle: sin(angle) * inverse(cos(angle)),
            "cot": lambda angle: cos(angle) * inverse(sin(angle)),
            "atan2": self._angle,
            "sinh": lambda value: (exp(value) - exp(-value)) / 2,
            "cosh": lambda value: (exp(value) + exp(-value)) / 2,
            "tanh": lambda value: 1 - 2 / (1 + exp(2 * value)),
            "sign": lambda value: Fraction(_sign(value)),
            "heaviside": lambda value, middle: [middle, Fraction(1), Fraction(0)][_sign(value)],
            "diracdelta": lambda value, *_: times(inverse(value), Fraction(0)),
            "floor": self._floor,
            "ceil": lambda value: -self._floor(-value),
            "mod": lambda a, b: self.sum(a, -times(b, self._floor(times(a, inverse(b))))),
            "and": lambda *values: Fraction(all(map(_sign, values))),
            "or": lambda *values: Fraction(any(map(_sign, values))),
            "not": lambda value: Fraction(not _sign(value)),
            # The first operand, at a point at which the others have a value too.
            "provided": lambda value, *_: value,
            **{n: partial(self._monotone, n) for n in ("acos", "asin", "atan", "erf", "erfc")},
        }

    def interval(self, value: Value) -> Any:
        is_exact = isinstance(value, Fraction)
        return self._intervals.mpf(value.numerator) / value.denominator if is_exact else value

    def between(self, low: Value, high: Value) -> Any:
        ends = self.interval(low), self.interval(high)
        return self._intervals.mpf([min(end.a for end in ends), max(end.b for end in ends)])

    def sum(self, *values: Value) -> Value:
        return self._fold(operator.add, values)

    def product(self, *values: Value) -> Value:
        return self._fold(operator.mul, values)

    def _fold(self, combine: Callable[[Any, Any], Any], values: tuple[Value, ...]) -> Value:
        rounded = [each for each in values if not isinstance(each, Fraction)]
        exact = [each for each in values if isinstance(each, Fraction)]
        if not exact:
            return reduce(combine, rounded)
        total = reduce(combine, exact)
        return reduce(combine, rounded, self.interval(total)) if rounded else total

    def _inverse(self, value: Value) -> Value:
        if not _sign(value):
            raise NoValue
        return 1 / value

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Fraction) and exponent.denominator == 1 and abs(exponent) < 1e15:
            base, count = self._inverse(base) if exponent < 0 else base, abs(exponent.numerator)
            if isinstance(base, Fraction):
                bits = max(base.numerator.bit_length(), base.denominator.bit_length())
                base = base if bits * count < _MOST_BITS else self.interval(base)
            return base**count
        if _sign(base) == 0 and _sign(exponent) > 0:
            return Fraction(0)
        return self._exp(self.product(exponent, self._log(base)))

    def _exp(self, value: Value) -> Value:
        if abs(self.interval(value)).b > 10**15:  # a tower of exponentials would fill the memory
            raise NoValue
        return self._intervals.exp(self.interval(value))

    def _log(self, value: Value) -> Value:
        if _sign(value) <= 0:
            raise NoValue
        return self._intervals.ln(self.interval(value))

    def _wave(self, name: str, angle: Value) -> Value:
        if abs(self.interval(angle)).b > _LARGEST:
            return self._intervals.mpf([-1, 1])
        return getattr(self._intervals, name)(self.interval(angle))

    def _angle(self, y: Value, x: Value) -> Value:
        pi = self.constants[sympy.pi]
        if _sign(x) == 0:
            return self.product(self._inverse(Fraction(_sign(y))), pi / 2)
        slope = self._monotone("atan", self.product(y, self._inverse(x)))
        return slope if _sign(x) > 0 else slope + (pi if _sign(y) >= 0 else -pi)

    def _ends(self, value: Value) -> list[Any]:
        interval = self.interval(value)
        if abs(interval).b > _LARGEST:
            raise NoValue
        return [self._floats.mpf(end) for end in (interval.a, interval.b)]

    def _monotone(self, name: str, value: Value) -> Value:
        ends = [getattr(self._floats, name)(end) for end in self._ends(value)]
        if any(self._floats.im(end) for end in ends):
            raise NoValue
        return self._intervals.mpf(sorted(ends)) * (1 + self._padding)

    def _floor(self, value: Value) -> Value:
        if isinstance(value, Fraction):
            return Fraction(math.floor(value))
        low, high = (Fraction(int(self._floats.floor(end))) for end in self._ends(value))
        return low if low == high else self.between(low, high)

    def _extreme(self, choose: Callable[..., Any], *values: Value) -> Value:
        if all(isinstance(each, Fraction) for each in values):
            return choose(values)
        wide = list(map(self.interval, values))
        return self.between(choose(each.a for each in wide), choose(each.b for each in wide))


_arithmetic = lru_cache(maxsize=32)(_Arithmetic)


class _Evaluation:
    def __init__(self, arithmetic: _Arithmetic, point: Point) -> None:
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
                if _sign(self.value(condition)):
                    return self.value(value)
            raise NoValue
        if isinstance(node, sympy.Integral):
            slices = int(_SLICES ** (1 / len(node.limits)))
            return self._riemann_sum(node.function, node.limits, slices)
        name, operands = operation_of(node)
        if name == "where":
            return self.value(operands[1 if _sign(self.value(operands[0])) else 2])
        if name.split()[0] in COMPARISONS:
            sides = pairwise(map(self.value, operands))
            signs = [_sign(arithmetic.sum(left, -right)) for left, right in sides]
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
