"""Read claims of equality and of sign, and put each of their parts as a question."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from ..errors import InputError
from ..model import SpatialOperator, Step, as_written, exact, parse, symbol
from .check import Check, all_of
from .effort import OutOfTime, bounded
from .question import OPAQUE, Question, Scope


def check_equal(
    left: Any, right: Any = 0, *, claim: str = "", positive: str | Iterable[str] = ()
) -> Check:
    """Check that two expressions, or two lists or dicts of them, are equal where defined.

    Args:
        left: Text, a number or a SymPy expression, or a list, matrix or dict of them.
        right: The same, with the same parts. One expression is compared with every part.
        claim: The claim in words, for the printed check.
        positive: The names that are above 0, as a list or as "a b". Any other name may be any
            real number, 0 included, unless its SymPy symbol says otherwise.

    Returns:
        The check, whose residuals are left − right. It is true only if the claim is proved.

    Raises:
        InputError: If a side cannot be read, or the two have different parts.
    """
    first, second = _parts(left), _parts(right)
    if list(second) == [""]:
        second = dict.fromkeys(first, second[""])
    if first.keys() != second.keys():
        raise InputError(f"The two sides have different parts: {list(first)} and {list(second)}.")
    scope = Scope(name_set(positive))

    def steps() -> Iterable[Check]:
        for part, (value, written) in first.items():
            other, other_written = second[part]
            residual = value - other
            difference = Step("sum", written, Step("negative", other_written))
            if not difference.has(*OPAQUE) or written.has(Step) or other_written.has(Step):
                question = Question(residual, difference, scope)
            else:  # SymPy cancels integrals exactly, and intervals do not
                question = Question(residual, Step("provided", residual, difference), scope)
            yield _labelled(question.is_zero(), "", part)

    return in_time(claim, lambda: all_of(claim, steps()))


def check_positive(
    expression: Any, *, strict: bool = True, claim: str = "", positive: str | Iterable[str] = ()
) -> Check:
    """Check that an expression is above zero wherever it is defined.

    Args:
        expression: Text, a number or a SymPy expression.
        strict: If False, the claim is only that the expression is never below zero.
        claim: The claim in words, for the printed check.
        positive: The names that are above 0, as in `check_equal`.

    Returns:
        The check, whose residual is the expression. It is true only if the claim is proved.
    """
    value, written = _both_forms(expression)
    question = partial(Question, value, Step("sum", written), Scope(name_set(positive)))
    part = "must be > 0" if strict else "must be >= 0"
    return in_time(claim, lambda: _labelled(question().is_positive(strict), claim, part))


def all_zero(claim: str, residuals: Callable[[], Mapping[str, sympy.Expr]], scope: Scope) -> Check:
    """Check that each residual vanishes. Forming them counts towards the limit on time."""

    def steps() -> Iterable[Check]:
        for part, residual in residuals().items():
            yield _labelled(Question(residual, residual, scope).is_zero(), "", part)

    return in_time(claim, lambda: all_of(claim, steps()))


def in_time(claim: str, work: Callable[[], Check]) -> Check:
    """Return the check, or an undecided one if it takes too long."""
    try:
        return bounded(work, "decide it")
    except OutOfTime as error:
        return Check(claim, "undecided", note=str(error))


def name_set(names: str | Iterable[Any]) -> frozenset[str]:
    """Read a list of names, or one text that separates them by spaces or commas."""
    if not isinstance(names, Iterable):
        raise InputError(f'Give names as a list or as one text, such as "a b", not {names!r}.')
    return frozenset(names.replace(",", " ").split() if isinstance(names, str) else map(str, names))


def read_expression(given: Any, what: str = "the expression") -> sympy.Expr:
    """Like `parse`, but SymPy expressions may hold integrals, derivatives and any function."""
    if not isinstance(given, sympy.Expr):
        return parse(given, what)
    return given.xreplace({number: exact(number) for number in given.atoms(sympy.Float)})


def by_name(expression: sympy.Basic) -> sympy.Basic:
    """Replace each symbol by the one that its name stands for in models."""
    named = (each for each in expression.atoms(sympy.Symbol) if not each.is_Dummy)
    return expression.xreplace({each: symbol(each.name) for each in named})


def _parts(given: Any) -> dict[str, tuple[sympy.Expr, sympy.Basic]]:
    if isinstance(given, Mapping):
        return {str(part): _both_forms(value) for part, value in given.items()}
    if isinstance(given, Sequence | sympy.MatrixBase) and not isinstance(given, str):
        return {f"entry {n}": _both_forms(value) for n, value in enumerate(given, 1)}
    return {"": _both_forms(given)}


def _both_forms(given: Any) -> tuple[sympy.Expr, sympy.Basic]:
    """Return SymPy's form, in which sqrt(x)**2 is already x, and the form that was written."""
    value = read_expression(given)
    is_plain_text = isinstance(given, str) and not value.has(SpatialOperator)
    return value, as_written(given) if is_plain_text else value


def _labelled(check: Check, claim: str, part: str) -> Check:
    return replace(check, claim=claim, residuals={part: by_name(check.residuals[""])})
