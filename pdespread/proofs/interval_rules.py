"""Each operation on fractions, which is exact, and on intervals, which rounds outwards."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import mpmath
import sympy

_LARGEST = 10**1000
_MOST_BITS = 20_000

# A value is a Fraction, which is exact, or else an interval of mpmath.
Value = Any


class NoValue(ArithmeticError):
    """The expression is not real or not defined at the point, or rounding hides its branch."""


def sign_of(value: Value) -> int:
    """Return −1, 0 or 1, or raise `NoValue` if rounding hides which."""
    low, high = (value, value) if isinstance(value, Fraction) else (value.a, value.b)
    if low > 0 or high < 0:
        return 1 if low > 0 else -1
    if low == high:
        return 0
    raise NoValue


class Arithmetic:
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
            "sign": lambda value: Fraction(sign_of(value)),
            "heaviside": lambda value, middle: [middle, Fraction(1), Fraction(0)][sign_of(value)],
            "diracdelta": lambda value, *_: times(inverse(value), Fraction(0)),
            "floor": self._floor,
            "ceil": lambda value: -self._floor(-value),
            "mod": lambda a, b: self.sum(a, -times(b, self._floor(times(a, inverse(b))))),
            "and": lambda *values: Fraction(all(map(sign_of, values))),
            "or": lambda *values: Fraction(any(map(sign_of, values))),
            "not": lambda value: Fraction(not sign_of(value)),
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
        if not sign_of(value):
            raise NoValue
        return 1 / value

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Fraction) and exponent.denominator == 1 and abs(exponent) < 1e15:
            base, count = self._inverse(base) if exponent < 0 else base, abs(exponent.numerator)
            if isinstance(base, Fraction):
                bits = max(base.numerator.bit_length(), base.denominator.bit_length())
                base = base if bits * count < _MOST_BITS else self.interval(base)
            return base**count
        if sign_of(base) == 0 and sign_of(exponent) > 0:
            return Fraction(0)
        return self._exp(self.product(exponent, self._log(base)))

    def _exp(self, value: Value) -> Value:
        if abs(self.interval(value)).b > 10**15:  # a tower of exponentials would fill the memory
            raise NoValue
        return self._intervals.exp(self.interval(value))

    def _log(self, value: Value) -> Value:
        if sign_of(value) <= 0:
            raise NoValue
        return self._intervals.ln(self.interval(value))

    def _wave(self, name: str, angle: Value) -> Value:
        if abs(self.interval(angle)).b > _LARGEST:
            return self._intervals.mpf([-1, 1])
        return getattr(self._intervals, name)(self.interval(angle))

    def _angle(self, y: Value, x: Value) -> Value:
        pi = self.constants[sympy.pi]
        if sign_of(x) == 0:
            return self.product(self._inverse(Fraction(sign_of(y))), pi / 2)
        slope = self._monotone("atan", self.product(y, self._inverse(x)))
        return slope if sign_of(x) > 0 else slope + (pi if sign_of(y) >= 0 else -pi)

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
