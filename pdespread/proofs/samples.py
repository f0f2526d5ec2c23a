"""Try an expression at sample points, with sample functions in place of arbitrary ones."""

from __future__ import annotations

import contextlib
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.core.assumptions import check_assumptions
from sympy.core.function import AppliedUndef

from .effort import attempt
from .intervals import NoValue, enclose

Ranges = Mapping[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]]
Point = dict[sympy.Symbol, sympy.Expr]

_POINTS = 24
_POINTS_WITH_INTEGRALS = 2
_ORDINARY = [sympy.Rational(n, 10) for n in range(2, 30)]
# The later points also try negative, very small and very large values.
_UNUSUAL = [
    *_ORDINARY,
    *(-value for value in _ORDINARY),
    *(sympy.Rational(10) ** n for n in (-3, -2, -1, 1, 2, 3) for _ in range(3)),
]


@dataclass(frozen=True)
class Sample:
    """A point, in words, and an interval that holds the expression's value there."""

    where: str
    interval: Any

    def __str__(self) -> str:
        low, high = (sympy.Float(end, 3) for end in self.interval._mpi_)
        value = low if low == high else f"between {low} and {high}"
        return f"{value}{' at ' if self.where else ''}{self.where}"


def samples(expression: sympy.Expr, ranges: Ranges) -> Iterator[Sample]:
    """Yield rigorous values at the same few points every time, leaving out undefined ones."""
    has_integrals = expression.has(sympy.Integral)
    count = _POINTS_WITH_INTEGRALS if has_integrals else _POINTS
    # The enclosure of an integral is wide, unless its integrand is constant.
    for constant in (True, False) if has_integrals and expression.has(AppliedUndef) else (False,):
        concrete, functions = _with_sample_functions(expression, constant)
        for point in _points(concrete, ranges, count):
            with contextlib.suppress(NoValue):
                yield Sample(_in_words(point, functions), enclose(concrete, point))


def relative_size(expression: sympy.Expr, ranges: Ranges) -> tuple[float, str] | None:
    """Return, by quadrature at one point, the value over the sum of the sizes of its terms."""
    concrete, functions = _with_sample_functions(expression, constant=False)
    point = next(_points(concrete, ranges, 1))

    def measure() -> tuple[float, str]:
        terms = sympy.Add.make_args(sympy.expand_mul(concrete, deep=False))
        values = [float(term.subs(point).evalf(12)) for term in terms]
        return abs(sum(values)) / sum(map(abs, values)), _in_words(point, functions)

    return attempt(measure)


def _with_sample_functions(expression: sympy.Expr, constant: bool) -> tuple[sympy.Expr, list[str]]:
    """Replace each arbitrary function by a smooth, positive one, and take the derivatives."""
    chance = random.Random(1)
    words = []
    calls = {call.func: call for call in sympy.ordered(expression.atoms(AppliedUndef))}
    for function, call in calls.items():
        arguments = [sympy.Dummy("s", real=True) for _ in call.args]
        body = 2 + chance.choice(_ORDINARY)
        for wave in () if constant else (sympy.sin, sympy.cos):
            body += wave(sum(chance.choice(_ORDINARY) * argument for argument in arguments))
        sample = sympy.Lambda(tuple(arguments), body)
        expression = expression.replace(function, sample)
        words.append(f"{call} = {sample(*call.args)}")
    return expression.doit(integrals=False), words


def _points(expression: sympy.Expr, ranges: Ranges, count: int) -> Iterator[Point]:
    chance = random.Random(2)
    ranged = {free: ranges[free] for free in expression.free_symbols if free in ranges}
    others = sympy.Tuple(expression, *(end for ends in ranged.values() for end in ends))
    names = list(sympy.ordered(others.free_symbols - ranged.keys()))
    shares = {free: chance.sample(range(count), count) for free in sympy.ordered(ranged)}
    for index in range(count if names or ranged else 1):
        pool = _ORDINARY if index < max(2, count // 3) else _UNUSUAL
        point = {free: _choose(free, chance.sample(pool, len(pool))) for free in names}
        for free, order in shares.items():
            start, end = (sympy.S(edge).xreplace(point) for edge in ranged[free])
            point[free] = start + (end - start) * sympy.Rational(5 * order[index] + 2, 5 * count)
        yield {free: value for free, value in point.items() if value is not None}


def _choose(free: sympy.Symbol, values: list[sympy.Expr]) -> sympy.Expr | None:
    """The first value that meets the symbol's assumptions."""
    return next((v for v in (*values, *_UNUSUAL) if check_assumptions(v, against=free)), None)


def _in_words(point: Point, functions: list[str]) -> str:
    numbers = [f"{free.name} = {value}" for free, value in point.items()]
    return ", ".join(numbers + functions)
