"""Interval arithmetic, so that a counterexample never rests on rounding."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import mpmath
import sympy
from sympy.core.relational import Relational

from ..model import Abs

_DIGITS = 50
_intervals = mpmath.MPIntervalContext()
_intervals.dps = _DIGITS
_floats = mpmath.MPContext()
_floats.dps = 2 * _DIGITS
_PADDING = _intervals.mpf([-1, 1]) * _intervals.mpf(10) ** -_DIGITS
_LARGEST = 10**1000
_SLICES = 256


class NoValue(ArithmeticError):
    """The expression is not real or not defined at the point, or has no rule here."""


def _monotone(name: str) -> Callable[[Any], Any]:
    def enclose(argument: Any) -> Any:
        ends = [getattr(_floats, name)(_floats.mpf(end)) for end in (argument.a, argument.b)]
        if any(_floats.im(end) for end in ends):
            raise NoValue
        return _intervals.mpf(sorted(ends)) * (1 + _PADDING)

    return enclose


def _sign(value: Any) -> int:
    if value.a > 0 or value.b < 0:
        return 1 if value.a > 0 else -1
    if value.a == value.b:
        return 0
    raise NoValue


def _extreme(choose: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: _intervals.mpf(
        [choose(each.a for each in values), choose(each.b for each in values)]
    )


def _exp(value: Any) -> Any:
    if abs(value).b > 10**15:  # a tower of exponentials would fill the memory
        raise NoValue
    return _intervals.exp(value)


def _log(value: Any) -> Any:
    if not value.a > 0:
        raise NoValue
    return _intervals.ln(value)


def _wave(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda angle: function(angle) if abs(angle).b < _LARGEST else _intervals.mpf([-1, 1])


_RULES: dict[type, Callable[..., Any]] = {
    sympy.Add: lambda *values: reduce(operator.add, values),
    sympy.Mul: lambda *values: reduce(operator.mul, values),
    sympy.Abs: abs,
    Abs: abs,
    sympy.Max: _extreme(max),
    sympy.Min: _extreme(min),
    sympy.exp: _exp,
    sympy.log: _log,
    sympy.sin: _wave(_intervals.sin),
    sympy.cos: _wave(_intervals.cos),
    sympy.tan: lambda angle: _RULES[sympy.sin](angle) / _RULES[sympy.cos](angle),
    sympy.sinh: lambda value: (_exp(value) - _exp(-value)) / 2,
    sympy.cosh: lambda value: (_exp(value) + _exp(-value)) / 2,
    sympy.tanh: lambda value: 1 - 2 / (1 + _exp(2 * value)),
    sympy.sign: lambda value: _intervals.mpf(_sign(value)),
    sympy.Heaviside: lambda value, middle: [middle, 1 + 0 * middle, 0 * middle][_sign(value)],
    sympy.DiracDelta: lambda value, *_: _log(abs(value)) * 0,
    sympy.ceiling: _monotone("ceil"),
    **{
        getattr(sympy, name): _monotone(name)
        for name in ("acos", "asin", "atan", "erf", "erfc", "floor")
    },
}


def enclose(expression: sympy.Expr, point: Mapping[sympy.Symbol, sympy.Expr]) -> Any:
    """Return a finite interval, with the ends `a` and `b`, that surely holds the value."""
    return _Evaluation(point).value(expression)


class _Evaluation:
    def __init__(self, point: Mapping[sympy.Symbol, sympy.Expr]) -> None:
        self._point = point
        self._known: dict[sympy.Basic, Any] = {}

    def value(self, node: sympy.Basic) -> Any:
        if node not in self._known:
            found = self._compute(node)
            if not abs(found).b < _intervals.inf:
                raise NoValue
            self._known[node] = found
        return self._known[node]

    def _compute(self, node: sympy.Basic) -> Any:
        if node.is_Rational:
            return _intervals.mpf(node.p) / node.q
        if node.is_Float:
            return self.value(sympy.Rational(node))
        if node in self._point:
            return self.value(self._point[node])
        if node in (sympy.pi, sympy.E):
            return +(_intervals.pi if node == sympy.pi else _intervals.e)
        if node.is_Pow:
            base = self.value(node.base)
            if node.exp.is_Integer:
                return base ** int(node.exp)
            return _exp(self.value(node.exp) * _log(base))
        if isinstance(node, sympy.Piecewise):
            for value, condition in node.args:
                if self._holds(condition):
                    return self.value(value)
        if isinstance(node, sympy.Integral):
            return self._riemann_sum(
                node.function, node.limits, int(_SLICES ** (1 / len(node.limits)))
            )
        if type(node) not in _RULES:
            raise NoValue
        return _RULES[type(node)](*map(self.value, node.args))

    def _riemann_sum(self, integrand: sympy.Expr, limits: Any, slices: int) -> Any:
        """Crude, to a few per cent, but a true enclosure."""
        if not limits:
            return self.value(integrand)
        if len(limits[-1]) != 3:
            raise NoValue
        variable, start, end = limits[-1]
        origin, width = self.value(start), (self.value(end) - self.value(start)) / slices
        total = _intervals.mpf(0)
        for n in range(slices):
            inner = _Evaluation(self._point)
            inner._known = {key: v for key, v in self._known.items() if key.is_Symbol}
            inner._known[variable] = origin + width * _intervals.mpf([n, n + 1])
            total += width * inner._riemann_sum(integrand, limits[:-1], slices)
        return total

    def _holds(self, condition: sympy.Basic) -> bool:
        if isinstance(condition, Relational):
            side = _sign(self.value(condition.lhs) - self.value(condition.rhs))
            return bool(condition.func(side, 0))
        if not condition.args:
            return bool(condition)
        return bool(condition.func(*map(self._holds, condition.args)))
