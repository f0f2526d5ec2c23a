"""Power series that are cut after a fixed number of terms, and a tidy way to write their sum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import sympy

from ..errors import InputError
from ..model import Shield, SpatialOperator, derivative, factored, grad, graddot, shared_factors
from .rational import is_count, multiplied_out

# The coefficient of each power of the small parameter.
Series = list[sympy.Expr]

_BROKEN_AT_ZERO = (sympy.Abs, sympy.sign, sympy.Heaviside, sympy.atan2)


def product(
    first: Series,
    second: Series,
    times: Callable[[sympy.Expr, sympy.Expr], sympy.Expr] = sympy.Mul,
) -> Series:
    """Return the series of a product, or of any bilinear operation."""
    return [
        multiplied_out(sympy.Add(*(times(first[i], second[n - i]) for i in range(n + 1))))
        for n in range(len(first))
    ]


def combine(node: sympy.Expr, expand: Callable[[sympy.Expr], Series], length: int) -> Series:
    """Return the series of a sum, product or function, given how to `expand` its arguments."""
    if node.is_Add:
        return [sympy.Add(*column) for column in zip(*map(expand, node.args), strict=True)]
    if node.is_Mul:
        return reduce(product, map(expand, node.args))
    if isinstance(node, sympy.Piecewise):
        values = [expand(value) for value, _ in node.args]
        conditions = [_leading_condition(when, expand) for _, when in node.args]
        return [
            sympy.Piecewise(*zip(column, conditions, strict=True))
            for column in zip(*values, strict=True)
        ]
    arguments = [expand(argument) for argument in node.args]
    leading = [multiplied_out(row[0]) for row in arguments]
    if isinstance(node, sympy.Max | sympy.Min):
        _refuse_tie(node, len(set(leading)) < len(leading))
    if isinstance(node, _BROKEN_AT_ZERO) or (node.is_Pow and not is_count(node.exp)):
        _refuse_tie(node, leading[0] == 0)
    if isinstance(node, sympy.floor | sympy.ceiling):
        _refuse_tie(node, leading[0].is_Integer)
    return _taylor(node.func, arguments, length)


def _refuse_tie(node: sympy.Basic, is_tied: bool) -> None:
    """|conv(K, u) − u| sits on its kink for every u, so Taylor's formula does not apply."""
    if is_tied:
        raise no_series(node)


def no_series(node: sympy.Basic) -> InputError:
    """Return the error for an expression that cannot be expanded."""
    return InputError(f"'{node}' has no power series in the width of its kernels.")


def _leading_condition(
    condition: sympy.Basic, expand: Callable[[sympy.Expr], Series]
) -> sympy.Basic:
    """Return a condition with only the first term of each side."""
    if isinstance(condition, sympy.Expr):
        return expand(condition)[0]
    if not condition.args:
        return condition
    sides = [_leading_condition(part, expand) for part in condition.args]
    _refuse_tie(condition, condition.is_Relational and sides[0] == sides[1])
    return condition.func(*sides)


def _taylor(function: Callable[..., sympy.Expr], arguments: list[Series], length: int) -> Series:
    """Taylor's formula, on symbols that stand for the coefficients of the arguments."""
    shield = Shield(lambda node: not node.is_number)
    rows = [[shield.hide(term) for term in row] for row in arguments]
    small = sympy.Dummy("small", real=True)
    term = function(*(sympy.Add(*(c * small**n for n, c in enumerate(row))) for row in rows))
    series = []
    for n in range(length):
        series.append(shield.reveal(term.xreplace({small: sympy.S.Zero})))
        if n + 1 < length:
            term = multiplied_out(derivative(term, small) / (n + 1))
    return series


def written_out(series: Series) -> sympy.Expr:
    """Return the sum as a paper would print it: order by order, common factors in front."""
    orders = [_grouped(term) for term in series if term != 0]
    return _with_gradients(_factor_out(orders))


def _grouped(expression: sympy.Expr) -> sympy.Expr:
    """One term for each product of derivatives."""
    groups: dict[sympy.Expr, sympy.Expr] = {}
    for term in sympy.Add.make_args(multiplied_out(expression)):
        coefficient, derivatives = term.as_independent(SpatialOperator, as_Add=False)
        groups[derivatives] = groups.get(derivatives, 0) + coefficient
    parts = [factored(coefficient) * derivatives for derivatives, coefficient in groups.items()]
    return _without_minus(parts[0]) if len(parts) == 1 else _factor_out(parts)


def _without_minus(term: sympy.Expr) -> sympy.Expr:
    """Write −u·(u − 1) as u·(1 − u)."""
    factors = sympy.Mul.make_args(term)
    if factors[0].is_Number and factors[0] < 0:
        for factor in factors:
            if factor.is_Add and any(part.as_coeff_Mul()[0] < 0 for part in factor.args):
                return sympy.Mul(-term / factor, -factor)
    return term


def _factor_out(parts: Sequence[sympy.Expr]) -> sympy.Expr:
    parts = [part for part in parts if part != 0]
    if len(parts) < 2:
        return sympy.Add(*parts)
    numbers, rests = zip(*(part.as_coeff_Mul() for part in parts), strict=True)
    common = reduce(shared_factors, rests)
    if common == 1:
        return sympy.Add(*parts)
    number = sympy.gcd_list(numbers) * (-1 if all(each < 0 for each in numbers) else 1)
    inner = (n / number * (rest / common) for n, rest in zip(numbers, rests, strict=True))
    return sympy.Mul(number, common, sympy.Add(*inner))


def _with_gradients(node: sympy.Basic) -> sympy.Basic:
    """Write scalar products as grad(a)*grad(b), but not where a product would mix their pairs."""
    if not node.has(graddot):
        return node
    if isinstance(node, graddot):
        return sympy.Mul(*(grad(_with_gradients(argument)) for argument in node.args))
    factors = node.args if node.is_Mul else [node] if node.is_Pow else []
    powers = (factor.as_base_exp() for factor in factors)
    pairs = [(base, n) for base, n in powers if isinstance(base, graddot)]
    if len(pairs) > 1 or any(
        n != 1 and not (is_count(n) and len(set(pair.args)) == 1) for pair, n in pairs
    ):
        return node
    return node.func(*map(_with_gradients, node.args))
