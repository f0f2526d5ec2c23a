"""Prove by algebra that an expression is zero or positive, or refute it by a counterexample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from ..errors import InputError
from ..model import Shield, SpatialOperator, exact, parse, symbol
from .chain_rule import is_kinked
from .check import Check, all_of
from .effort import OutOfTime, attempt, bounded
from .integrals import NOT_FINITE
from .samples import Ranges, Sample, relative_size, samples

_OPAQUE = (sympy.Derivative, sympy.Integral, sympy.Subs, SpatialOperator)
_SPOT_CHECK = "Numerical spot check, not a proof:"
_QUADRATURE_ERROR = 1e-8
_ROUNDING = 1e-30


def check_equal(
    left: Any, right: Any = 0, *, claim: str = "", positive: str | Iterable[str] = ()
) -> Check:
    """Check that two expressions, or two lists or dicts of them, are equal where defined.

    Expressions are text or SymPy. Names are real numbers, and those in `positive` are positive.
    """
    first, second = _parts(left), _parts(right)
    if list(second) == [""]:
        second = dict.fromkeys(first, second[""])
    if first.keys() != second.keys():
        raise InputError(f"The two sides have different parts: {list(first)} and {list(second)}.")
    residuals = {part: first[part] - second[part] for part in first}
    return all_zero(claim, lambda: residuals, name_set(positive))


def check_positive(
    expression: Any, *, strict: bool = True, claim: str = "", positive: str | Iterable[str] = ()
) -> Check:
    """Check that an expression is above zero or, if not `strict`, never below it."""
    value = _assuming(read_expression(expression), name_set(positive))
    part = "must be > 0" if strict else "must be >= 0"
    return in_time(claim, lambda: _labelled(_decide_positive(value, strict), claim, part))


def all_zero(
    claim: str,
    residuals: Callable[[], Mapping[str, sympy.Expr]],
    positive: frozenset[str],
    ranges: Ranges | None = None,
) -> Check:
    """Check that each residual vanishes. Forming them counts towards the limit on time."""

    def steps() -> Iterable[Check]:
        for part, residual in residuals().items():
            ends = sympy.Tuple(*((free, *each) for free, each in (ranges or {}).items()))
            residual, ends = _assuming(sympy.Tuple(residual, ends), positive)
            yield _labelled(_decide_zero(residual, {e[0]: (e[1], e[2]) for e in ends}), "", part)

    return in_time(claim, lambda: all_of(claim, steps()))


def in_time(claim: str, work: Callable[[], Check]) -> Check:
    """Return the check, or an undecided one if it takes too long."""
    try:
        return bounded(work, "decide it")
    except OutOfTime as error:
        return Check(claim, "undecided", note=str(error))


def name_set(names: str | Iterable[Any]) -> frozenset[str]:
    """Read a list of names, or one text that separates them by spaces or commas."""
    return frozenset(names.replace(",", " ").split() if isinstance(names, str) else map(str, names))


def read_expression(given: Any, what: str = "the expression") -> sympy.Expr:
    """Like `parse`, but SymPy expressions may hold integrals, derivatives and any function."""
    if not isinstance(given, sympy.Expr):
        return parse(given, what)
    return given.xreplace({number: exact(float(number)) for number in given.atoms(sympy.Float)})


def by_name(expression: sympy.Basic) -> sympy.Basic:
    """Replace each symbol by the one that its name stands for in models."""
    named = (each for each in expression.atoms(sympy.Symbol) if not each.is_Dummy)
    return expression.xreplace({each: symbol(each.name) for each in named})


def _parts(given: Any) -> dict[str, sympy.Expr]:
    if isinstance(given, Mapping):
        return {str(part): read_expression(value) for part, value in given.items()}
    if isinstance(given, Sequence | sympy.MatrixBase) and not isinstance(given, str):
        return {f"entry {n}": read_expression(value) for n, value in enumerate(given, 1)}
    return {"": read_expression(given)}


def _assuming(expression: sympy.Basic, positive: frozenset[str]) -> sympy.Basic:
    """Make symbols of one name one symbol, with all that is known about any of them."""
    named = [each for each in expression.atoms(sympy.Symbol) if not each.is_Dummy]
    facts: dict[str, dict[str, bool]] = {name: {"positive": True} for name in positive}
    for each in named:
        facts.setdefault(each.name, {}).update(each.assumptions0, real=True)
    return expression.xreplace(
        {each: sympy.Symbol(each.name, **facts[each.name]) for each in named}
    )


def _labelled(check: Check, claim: str, part: str) -> Check:
    return replace(check, claim=claim, residuals={part: by_name(check.residuals[""])})


def _decide_zero(residual: sympy.Expr, ranges: Ranges) -> Check:
    proved = Check("", "proved", {"": sympy.S.Zero})
    if residual == 0:
        return proved
    shield = Shield(lambda node: isinstance(node, _OPAQUE))
    hidden = shield.hide(residual)
    if _is_undefined(hidden):
        return Check("", "undecided", {"": residual}, "The residual is undefined or infinite.")
    if attempt(lambda: _numerator(hidden)) == 0:
        return proved

    witness, tried = _search(residual, ranges, lambda value: value.a > 0 or value.b < 0)
    if witness:
        shown = shield.reveal(_shorter(hidden))
        return Check("", "refuted", {"": shown}, f"The residual is {witness}.")
    if any(attempt(partial(way, hidden)) == 0 for way in _HARDER_WAYS):
        return proved
    return Check("", "undecided", {"": residual}, _doubt(residual, tried, ranges))


def _search(
    expression: sympy.Expr, ranges: Ranges, refutes: Callable[[Any], bool]
) -> tuple[Sample | None, list[Sample]]:
    """Return the first counterexample if there is one, and the samples before it."""
    tried: list[Sample] = []

    def search() -> Sample | None:
        for sample in samples(expression, ranges):
            if refutes(sample.interval):
                return sample
            tried.append(sample)
        return None

    return attempt(search), tried


def _numerator(expression: sympy.Expr) -> sympy.Expr:
    return sympy.expand(sympy.together(expression).as_numer_denom()[0])


_HARDER_WAYS: tuple[Callable[[sympy.Expr], sympy.Expr], ...] = (
    lambda value: _numerator(value.rewrite(sympy.exp)),
    lambda value: _numerator(sympy.factor(value, deep=True)),
    sympy.simplify,
)


def _is_undefined(expression: sympy.Expr) -> bool:
    """A denominator may be zero in disguise, and then a zero numerator proves nothing."""
    powers = expression.atoms(sympy.Pow)
    sums = [power.base for power in powers if power.exp.is_negative and power.base.is_Add]
    return expression.has(*NOT_FINITE) or bool(attempt(lambda: 0 in map(_numerator, sums)))


def _shorter(expression: sympy.Expr) -> sympy.Expr:
    if sympy.count_ops(expression) > 200:
        return expression
    factored = attempt(lambda: sympy.factor(expression))
    return expression if factored is None else min(factored, expression, key=sympy.count_ops)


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


def _decide_positive(value: sympy.Expr, strict: bool) -> Check:
    witness, tried = _search(value, {}, lambda at: at.b <= 0 if strict else at.b < 0)
    if witness:
        return Check("", "refuted", {"": value}, f"The value is {witness}.")
    if value.is_number and tried and tried[0].interval.a > 0:
        return Check("", "proved", {"": value})
    for way in (lambda same: same, sympy.factor, sympy.expand, sympy.simplify):
        form = attempt(partial(way, value))
        if form is not None and (form.is_positive if strict else form.is_nonnegative):
            return Check("", "proved", {"": form})
    note = "SymPy found neither its sign nor a counterexample."
    if tried and all(sample.interval.a >= 0 for sample in tried):
        note += f" {_SPOT_CHECK} it holds at {len(tried)} points."
    return Check("", "undecided", {"": value}, note)
