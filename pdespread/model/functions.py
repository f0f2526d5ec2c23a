"""The functions that an expression may call, and safe arithmetic on what a user wrote."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import ITE, BooleanAtom, BooleanFunction

from ..errors import InputError
from ..limits import MAX_CASES, MAX_EXPRESSION_DEPTH
from .calculus import diff
from .vectors import keep_pairs
from .vocabulary import (
    Abs,
    Max,
    Min,
    conv,
    convT,
    div,
    grad,
    integral,
    lag,
    laplace,
    mix,
    sum_groups,
)

_LARGEST_EXPONENT = 1000
_LARGEST_EXACT_BITS = 4000
CONDITIONS = (Relational, BooleanFunction, BooleanAtom)


def as_number(value: sympy.Basic) -> sympy.Expr:
    """A condition counts as 1 where it holds and 0 elsewhere."""
    return _where(value, sympy.S.One, sympy.S.Zero) if isinstance(value, CONDITIONS) else value


def as_condition(value: sympy.Basic) -> sympy.Basic:
    """A number holds where it is not 0."""
    return value if isinstance(value, CONDITIONS) else sympy.Ne(value, 0)


def finite(value: sympy.Basic) -> sympy.Basic:
    """Refuse a constant that is no real float, before SymPy spends minutes on its digits."""
    if isinstance(value, sympy.Expr) and value.is_number:
        try:
            is_finite = math.isfinite(float(value))
        except (TypeError, OverflowError):
            is_finite = False
        if not is_finite:
            raise InputError("a constant in it is infinite, undefined or not real")
    return value


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Raise to a power without ever building a huge exact number."""
    if exponent.is_number and abs(float(exponent)) > _LARGEST_EXPONENT:
        raise InputError(f"an exponent is past the limit of {_LARGEST_EXPONENT}")
    base = keep_pairs(base)
    factor = base.as_coeff_Mul()[0]
    if factor.is_Rational and exponent.is_Rational:
        bits = max(factor.p.bit_length(), factor.q.bit_length())
        if bits * abs(exponent) > _LARGEST_EXACT_BITS or (bits > 1 and exponent.q > 100):
            return finite(sympy.Pow(base, sympy.Float(exponent, 17)))
    return finite(base**exponent)


def _where(condition: sympy.Basic, then: sympy.Basic, otherwise: sympy.Basic) -> sympy.Expr:
    check_cases(condition)
    return sympy.Piecewise((as_number(then), as_condition(condition)), (as_number(otherwise), True))


def check_cases(
    condition: sympy.Basic, definitions: Mapping[sympy.Basic, sympy.Basic] | None = None
) -> None:
    """Refuse a condition on so many choices that SymPy would never finish combining them."""

    def cases(node: sympy.Basic) -> int:
        if isinstance(node, sympy.Piecewise):
            return sum(cases(pair.expr) for pair in node.args)
        if definitions and node in definitions:
            return cases(definitions[node])
        return math.prod(map(cases, set(node.args)))

    # SymPy writes a condition on a choice as an ITE, which doubles with each level of nesting.
    folded = (sum(map(_is_comparison, sympy.preorder_traversal(e))) for e in condition.atoms(ITE))
    if max([cases(condition), *folded]) > MAX_CASES:
        raise InputError(
            f"a condition combines choices into more than the limit of {MAX_CASES} cases. "
            "Put the choices in the branches of where(...), not in its condition"
        )


def _is_comparison(node: sympy.Basic) -> bool:
    return isinstance(node, Relational)


def check_depth(expression: sympy.Basic) -> None:
    """Refuse a tree that is deeper than text can make it, before SymPy runs out of stack."""
    level = {expression}
    # A level of brackets is typically two of the tree: a call, and the sum or product in it.
    for _ in range(2 * MAX_EXPRESSION_DEPTH + 2):
        level = {argument for node in level for argument in node.args}
    if level:
        raise InputError(
            f"with its names written out, it nests deeper than the limit of {MAX_EXPRESSION_DEPTH}"
        )


def _exp(exponent: sympy.Expr) -> sympy.Expr:
    # SymPy turns exp(n*log(2)) into the exact integer 2**n.
    for term in sympy.Add.make_args(exponent):
        if term.has(sympy.log) and abs(term.as_coeff_Mul()[0]) > _LARGEST_EXPONENT:
            return sympy.exp(exponent.n(17))
    return sympy.exp(exponent)


def _lag(e: sympy.Expr, tau: sympy.Expr) -> sympy.Expr:
    if tau.is_negative:
        raise InputError(
            f"the lag {tau} is negative, and would read the future. "
            "lag(e, tau) is e at time t − tau, so give a tau of 0 or more"
        )
    return lag(e, tau)


_ONE_ARGUMENT: dict[str, Callable[..., sympy.Expr]] = {
    "abs": lambda value: Abs(keep_pairs(value)),
    "acos": sympy.acos,
    "arccos": sympy.acos,
    "arcsin": sympy.asin,
    "arctan": sympy.atan,
    "asin": sympy.asin,
    "atan": sympy.atan,
    "ceil": sympy.ceiling,
    "cos": sympy.cos,
    "cosh": sympy.cosh,
    "div": lambda value: div(keep_pairs(value)),
    "erf": sympy.erf,
    "erfc": sympy.erfc,
    "exp": _exp,
    "floor": sympy.floor,
    "grad": grad,
    "integral": integral,
    "laplace": laplace,
    "ln": sympy.log,
    "log": sympy.log,
    "log10": lambda value: sympy.log(value) / sympy.log(10),
    "log2": lambda value: sympy.log(value) / sympy.log(2),
    "sign": sympy.sign,
    "sin": sympy.sin,
    "sinh": sympy.sinh,
    "sqrt": lambda value: power(value, sympy.S.Half),
    "tan": sympy.tan,
    "tanh": sympy.tanh,
}

# name: (what builds it, fewest arguments, most arguments)
FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], int, int]] = {
    **{name: (build, 1, 1) for name, build in _ONE_ARGUMENT.items()},
    "atan2": (sympy.atan2, 2, 2),
    "conv": (conv, 2, 2),
    "convT": (convT, 2, 2),
    "diff": (diff, 2, 4),
    "hypot": (lambda a, b: sympy.sqrt(keep_pairs(a) ** 2 + keep_pairs(b) ** 2), 2, 2),
    "lag": (_lag, 2, 2),
    "max": (Max, 2, 16),
    "min": (Min, 2, 16),
    "mix": (mix, 2, 2),
    "mod": (lambda a, b: a - b * sympy.floor(a / b), 2, 2),
    "sum_groups": (sum_groups, 1, 9),
    "where": (_where, 3, 3),
}
