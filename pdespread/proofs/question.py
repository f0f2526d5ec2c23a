"""Decide whether one expression is zero or positive: by algebra, or by a counterexample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..model import Shield, SpatialOperator, Step
from .chain_rule import is_kinked
from .check import Check
from .effort import attempt
from .hazards import has_delicate_constant, is_defined, numerator
from .rational import factored
from .sample_points import Ranges
from .samples import Sample, Sampler, relative_size

OPAQUE = (sympy.Derivative, sympy.Integral, sympy.Subs, SpatialOperator)
_SPOT_CHECK = "Numerical spot check, not a proof:"
_QUADRATURE_ERROR = 1e-8
_ROUNDING = 1e-30
_CROSS_CHECKS = 3
_UNDEFINED = "It may be undefined or infinite everywhere."
_DELICATE = "It depends on the sign of a constant that is too close to call."


@dataclass(frozen=True)
class Scope:
    """The values that a claim is about. Names are real numbers unless it says more.

    Attributes:
        positive: The names that are above 0.
        nonnegative: The names that may also be 0.
        ranges: The ends between which some names lie.
        defined: Expressions that must have a value at a counterexample.
        spread: The names of which a counterexample needs a whole range, however short.
    """

    positive: frozenset[str] = frozenset()
    nonnegative: frozenset[str] = frozenset()
    ranges: Ranges | None = None
    defined: tuple[sympy.Basic, ...] = ()
    spread: frozenset[str] = frozenset()


class Question:
    """One expression. Algebra works on SymPy's form, and counterexamples on the written one."""

    def __init__(self, value: sympy.Expr, written: sympy.Basic, scope: Scope) -> None:
        ends = sympy.Tuple(*((name, *each) for name, each in (scope.ranges or {}).items()))
        guarded = Step("provided", written, *scope.defined)
        self._value, self._written, ends = _assuming(sympy.Tuple(value, guarded, ends), scope)
        self._is_as_written = isinstance(written, Step) and not written.has(*OPAQUE)
        self._as_given = written
        self._ranges = {name: (start, end) for name, start, end in ends}
        self._spread = [each for each in self._written.free_symbols if each.name in scope.spread]
        self._tried: list[Sample] = []
        self._has_no_value = False

    def is_zero(self) -> Check:
        shield = Shield(lambda node: isinstance(node, OPAQUE))
        hidden = shield.hide(self._value)
        if hidden != 0 and not attempt(lambda: is_defined(hidden)):
            return self._undecided(_UNDEFINED)
        cancels = hidden == 0 or attempt(lambda: numerator(hidden)) == 0
        doubt = self._hazard()
        # What was written is tried even then, since SymPy simplified it as it was read.
        if self._is_as_written or doubt or not cancels:
            most = _CROSS_CHECKS if cancels and not doubt else None
            if witness := self._search(lambda at: at.a > 0 or at.b < 0, most):
                shown = shield.reveal(_shorter(hidden))
                if cancels:
                    shown = sympy.Float(witness.interval.mid._mpi_[0], 3)
                return Check("", "refuted", {"": shown}, f"The residual is {witness}.")
        if doubt or self._has_no_value:
            return self._undecided(doubt or _UNDEFINED)
        if cancels or any(attempt(partial(way, hidden)) == 0 for way in _HARDER_WAYS):
            return Check("", "proved", {"": sympy.S.Zero})
        return self._undecided(_doubt(self._value, self._tried, self._ranges))

    def is_positive(self, strict: bool) -> Check:
        value, tried = self._value, self._tried
        if witness := self._search(lambda at: at.b <= 0 if strict else at.b < 0):
            return Check("", "refuted", {"": value}, f"The value is {witness}.")
        is_constant = not self._written.free_symbols and not value.atoms(AppliedUndef)
        if is_constant and tried and tried[0].interval.a > 0:
            return Check("", "proved", {"": value})
        if self._has_no_value:
            return self._undecided(_UNDEFINED)
        doubt = self._hazard()
        for way in () if doubt else (lambda same: same, sympy.factor, sympy.expand, sympy.simplify):
            form = attempt(partial(way, value))
            if form is not None and attempt(partial(_has_sign, form, strict)):
                return Check("", "proved", {"": form})
        note = doubt or "SymPy found neither its sign nor a counterexample."
        if tried and all(sample.interval.a >= 0 for sample in tried):
            note += f" {_SPOT_CHECK} it holds at {len(tried)} points."
        return self._undecided(note)

    def _undecided(self, note: str) -> Check:
        return Check("", "undecided", {"": self._value}, note)

    def _hazard(self) -> str:
        is_safe = attempt(lambda: not has_delicate_constant(self._as_given, sign_matters=False))
        return "" if is_safe else _DELICATE

    def _search(self, refutes: Callable[[Any], bool], most: int | None = None) -> Sample | None:
        """Return the first counterexample if there is one, and keep the samples before it."""
        sampler = Sampler(self._written, self._value, self._ranges, self._spread)

        def search() -> Sample | None:
            for sample in islice(sampler, most):
                if refutes(sample.interval):
                    return sample
                self._tried.append(sample)
            return None

        witness = attempt(search)
        self._has_no_value = self._is_as_written and not self._tried and not sampler.lacks_a_rule
        return witness


_HARDER_WAYS: tuple[Callable[[sympy.Expr], sympy.Expr], ...] = (
    lambda value: numerator(value.rewrite(sympy.exp)),
    lambda value: numerator(sympy.factor(value, deep=True)),
    sympy.simplify,
)


def _has_sign(form: sympy.Expr, strict: bool) -> bool:
    if has_delicate_constant(form, sign_matters=True):
        return False
    return bool(form.is_positive if strict else form.is_nonnegative)


def _shorter(expression: sympy.Expr) -> sympy.Expr:
    sizes = (max(abs(each.p), each.q) for each in expression.atoms(sympy.Rational))
    if sympy.count_ops(expression) > 200 or max(sizes, default=0) > 10**30:
        return expression
    product = attempt(lambda: factored(expression))
    return expression if product is None else min(product, expression, key=sympy.count_ops)


def _doubt(residual: sympy.Expr, tried: list[Sample], ranges: Ranges) -> str:
    if any(is_kinked(part.expr) for part in residual.atoms(sympy.Derivative)):
        return "It needs the derivative of a step or a kink, which exists only between them."
    doubt = "SymPy neither reduced the residual to zero nor found a counterexample."
    if residual.has(sympy.Integral) and (found := relative_size(residual, ranges)):
        size, where = found
        outcome = "holds" if size < _QUADRATURE_ERROR else "FAILS"
        return (
            f"{doubt} {_SPOT_CHECK} by quadrature the claim {outcome}, with a relative residual "
            f"of {size:.1e}{' at ' if where else ''}{where}."
        )
    if points := sum(sample.interval.delta < _ROUNDING for sample in tried):
        count = f"{points} point{'s' if points > 1 else ''}"
        return f"{doubt} {_SPOT_CHECK} it is within {_ROUNDING:g} of zero at {count}."
    return doubt


def _assuming(expression: sympy.Basic, scope: Scope) -> sympy.Basic:
    """Make symbols of one name one symbol, with all that is known about any of them."""
    named = [each for each in expression.atoms(sympy.Symbol) if not each.is_Dummy]
    facts: dict[str, dict[str, bool]] = {name: {"nonnegative": True} for name in scope.nonnegative}
    facts |= {name: {"positive": True} for name in scope.positive}
    for each in named:
        facts.setdefault(each.name, {}).update(each.assumptions0, real=True)
    return expression.xreplace(
        {each: sympy.Symbol(each.name, **facts[each.name]) for each in named}
    )
