"""Try an expression at sample points, with sample functions in place of arbitrary ones."""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import sympy
from sympy.core.assumptions import check_assumptions
from sympy.core.function import AppliedUndef

from ..model import Step
from .chain_rule import is_kinked
from .check import shortened
from .effort import attempt
from .intervals import DIGITS, NoRule, NoValue, enclose
from .sample_points import ORDINARY, Point, Ranges, points

_POINTS_WITH_INTEGRALS = 2
_MOST_DIGITS = 1200
_NEARBY = sympy.Rational(1, 10**40)
# What an arbitrary function may be, as a constant level and whether waves are added to it.
_Shape = tuple[int, bool]


@dataclass(frozen=True)
class Sample:
    """A point, the functions chosen there, and an interval that holds the expression's value."""

    point: Point
    functions: list[str]
    interval: Any

    def __str__(self) -> str:
        low, high = (sympy.Float(end, 3) for end in self.interval._mpi_)
        value = low if low == high else f"between {low} and {high}"
        where = _in_words(self.point, self.functions)
        return f"{value}{' at ' if where else ''}{where}"


class Sampler:
    """Rigorous values of an expression, at the points at which it surely has one.

    Args:
        written: What is evaluated, as steps or in SymPy.
        guide: The same in SymPy, whose zeros and kinks are worth a try.
        ranges: The ends between which some names lie.
        spread: The names for which a single value is no counterexample, such as the coordinates
            under an integral. Each value then holds for a small range of them.
    """

    def __init__(
        self,
        written: sympy.Basic,
        guide: sympy.Expr,
        ranges: Ranges | None = None,
        spread: Collection[sympy.Symbol] = (),
    ) -> None:
        self._ranges = {k: ends for k, ends in (ranges or {}).items() if written.has_free(k)}
        inside = [
            must_be_positive(Step("sum", above, Step("negative", below)))
            for name, (start, end) in self._ranges.items()
            for below, above in ((start, name), (name, end))
        ]
        self._written, self._guide = Step("provided", written, *inside), guide
        # On a kink itself, SymPy's derivative is a convention.
        kinks = [each for each in written.atoms(sympy.Derivative) if is_kinked(each.expr)]
        self._spread = {*spread, *(name for each in kinks for name in each.variables)}
        self.lacks_a_rule = any(each.has(*kinks) for each in written.atoms(sympy.Subs))

    def __iter__(self) -> Iterator[Sample]:
        if self.lacks_a_rule:
            return
        has_integrals = self._written.has(sympy.Integral)
        shapes: list[_Shape] = [(1, True)]
        if self._written.has(AppliedUndef):
            # The enclosure of an integral is wide, unless its integrand is constant.
            shapes = [(1, False), *shapes] if has_integrals else [*shapes, (0, False), (-1, False)]
        for shape in shapes:
            if chosen := _with_sample_functions(self._written, shape):
                yield from islice(
                    self._samples(*chosen, has_integrals), None if shape[0] > 0 else 3
                )

    def _samples(self, concrete: Step, functions: list[str], is_dear: bool) -> Iterator[Sample]:
        names = list(sympy.ordered(concrete.free_symbols))
        sizes = (max(abs(each.p), each.q).bit_length() for each in concrete.atoms(sympy.Rational))
        digits = min(DIGITS * (1 + max(sizes, default=0) // 80), 2 * _MOST_DIGITS)
        tried = points(names, self._ranges, self._guide)
        for index, point in enumerate(islice(tried, _POINTS_WITH_INTEGRALS if is_dear else None)):
            interval = self._enclose(concrete, point, digits)
            if self.lacks_a_rule:
                return
            if index == 0 and not is_dear and (interval is None or interval.a <= 0 <= interval.b):
                interval = self._enclose(concrete, point, max(digits, _MOST_DIGITS))
            if interval is not None:
                yield Sample(point, functions, interval)

    def _enclose(self, concrete: Step, point: Point, digits: int) -> Any:
        nearby = {n: (point[n], point[n] + _NEARBY) for n in self._spread & point.keys()}
        try:
            return enclose(concrete, {**point, **nearby}, digits)
        except NoValue as error:
            self.lacks_a_rule = isinstance(error, NoRule)
            return None


def must_be_positive(value: sympy.Basic) -> Step:
    """Return something that has a value only where `value` is positive."""
    return Step("where", Step(">", value, sympy.S.Zero), sympy.S.One, sympy.nan)


def relative_size(expression: sympy.Expr, ranges: Ranges) -> tuple[float, str] | None:
    """Return, by quadrature at one point, the value over the sum of the sizes of its terms."""

    def measure() -> tuple[float, str] | None:
        if not (chosen := _with_sample_functions(expression, (1, True))):
            return None
        concrete, functions = chosen
        names = sympy.Tuple(concrete, *ranges.values()).free_symbols
        point = next(points(list(sympy.ordered(names)), ranges, concrete))
        terms = sympy.Add.make_args(sympy.expand_mul(concrete, deep=False))
        values = [float(term.subs(point).evalf(12)) for term in terms]
        return abs(sum(values)) / sum(map(abs, values)), _in_words(point, functions)

    return attempt(measure)


def _with_sample_functions(expression: sympy.Basic, shape: _Shape) -> tuple[Any, list[str]] | None:
    """Replace each arbitrary function by a smooth one, and take the derivatives.

    Return None if the assumptions of a function rule the shape out.
    """
    (level, has_waves), words = shape, {}
    for call in sympy.ordered(expression.atoms(AppliedUndef)):
        # Functions of one name are one function, whatever their assumptions.
        chance = random.Random(call.func.__name__)
        arguments = [sympy.Dummy("s", real=True) for _ in call.args]
        body = level * (2 + chance.choice(ORDINARY))
        for wave in (sympy.sin, sympy.cos) if has_waves else ():
            body += wave(sum(chance.choice(ORDINARY) * argument for argument in arguments))
        if not check_assumptions(sympy.Dummy(positive=True) if has_waves else body, against=call):
            if level > 0:
                return None
            body = 2 + chance.choice(ORDINARY)
        sample = sympy.Lambda(tuple(arguments), body)
        expression = expression.replace(call.func, sample)
        words[call.func.__name__] = f"{call} = {sample(*call.args)}"
    if expression.has(sympy.Derivative, sympy.Subs):
        expression = expression.doit(integrals=False)
    return expression, list(words.values())


def _in_words(point: Point, functions: list[str]) -> str:
    numbers = [f"{free.name} = {shortened(value)}" for free, value in point.items()]
    return ", ".join(numbers + functions)
