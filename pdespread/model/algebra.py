"""Algebra that stays quick on whatever a user writes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import lru_cache

import sympy

_MOST_TERMS, _HIGHEST_POWER, _MOST_FUNCTIONS = 500, 16, 12


class Shield:
    """Hides chosen parts of expressions behind symbols, so that SymPy leaves them whole."""

    def __init__(self, hides: Callable[[sympy.Basic], bool]) -> None:
        self._hides = hides
        self.symbols: dict[sympy.Basic, sympy.Symbol] = {}

    def hide(self, node: sympy.Basic) -> sympy.Basic:
        """Replace each outermost chosen part by its symbol."""
        if node.is_Atom:
            return node
        if self._hides(node):
            if node not in self.symbols:
                self.symbols[node] = sympy.Dummy(f"h{len(self.symbols)}", real=True)
            return self.symbols[node]
        arguments = tuple(map(self.hide, node.args))
        return node if arguments == node.args else node.func(*arguments)

    def reveal(self, node: sympy.Basic) -> sympy.Basic:
        """Put the hidden parts back."""
        return node.xreplace({dummy: part for part, dummy in self.symbols.items()})


def _is_not_rational(node: sympy.Basic) -> bool:
    is_low_power = node.is_Pow and node.exp.is_Integer and abs(node.exp) <= _HIGHEST_POWER
    return not (node.is_Add or node.is_Mul or is_low_power)


@lru_cache(maxsize=4096)
def _expanded_terms(node: sympy.Basic) -> float:
    """A bound on the number of terms once everything is multiplied out."""
    if node.is_Add:
        denominators = {part for part in node.atoms(sympy.Pow) if part.exp.is_negative}
        common = math.prod(map(_expanded_terms, denominators))
        return min(common * sum(map(_expanded_terms, node.args)), 1e9)
    if node.is_Mul:
        return min(math.prod(map(_expanded_terms, node.args)), 1e9)
    if node.is_Pow:
        return min(_expanded_terms(node.base) ** abs(int(node.exp)), 1e9)
    return 1.0


def factored(expression: sympy.Expr) -> sympy.Expr:
    """Return the product of irreducible factors, the same for every spelling."""
    if not expression.has(sympy.Add):
        return expression
    shield = Shield(_is_not_rational)
    hidden = shield.hide(expression)
    if _expanded_terms(hidden) > _MOST_TERMS or len(shield.symbols) > _MOST_FUNCTIONS:
        return sympy.factor_terms(expression)
    return shield.reveal(sympy.factor(hidden))


def quotient(above: sympy.Expr, below: sympy.Expr) -> sympy.Expr:
    """Divide, cancelling common factors, also between powers such as u**p and u**(p - 1)."""
    exponents: dict[sympy.Expr, sympy.Expr] = {}
    for sign, side in ((1, above), (-1, below)):
        for factor in sympy.Mul.make_args(factored(side)):
            base, exponent = factor.as_base_exp()
            exponents[base] = exponents.get(base, 0) + sign * exponent
    return sympy.Mul(*(base**exponent for base, exponent in exponents.items()))


def terms(expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """Return the numeric coefficient of each term of the expanded expression."""
    shield = Shield(lambda node: _is_not_rational(node) or (node.is_Pow and node.exp.is_negative))
    hidden = shield.hide(expression)
    if _expanded_terms(hidden) <= _MOST_TERMS:
        hidden = sympy.expand(hidden)
    return dict(shield.reveal(hidden).as_coefficients_dict())


def divides(factor: sympy.Expr, product: sympy.Expr) -> bool:
    """Whether a product holds every factor of another, to at least the same power."""
    powers = product.as_powers_dict()
    shares = (powers.get(base, 0) / power for base, power in factor.as_powers_dict().items())
    return factor == 1 or all(share.is_number and share >= 1 for share in shares)


def split_factors(
    expression: sympy.Expr, symbols: Iterable[sympy.Basic]
) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the factors that are free of `symbols`, and the rest."""
    chosen = set(symbols)
    factors = sympy.Mul.make_args(expression)
    return (
        sympy.Mul(*(factor for factor in factors if not factor.free_symbols & chosen)),
        sympy.Mul(*(factor for factor in factors if factor.free_symbols & chosen)),
    )


def shared_factors(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    """Return the product of the factors that stand in both."""
    return sympy.Mul(*set(sympy.Mul.make_args(first)) & set(sympy.Mul.make_args(second)))


def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Differentiate, taking the slope of a step function to be zero."""
    if variable not in expression.free_symbols:
        return sympy.S.Zero
    slope = _differentiate(expression, variable)
    return slope.xreplace(dict.fromkeys(slope.atoms(sympy.DiracDelta), sympy.S.Zero))


def _differentiate(node: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    # SymPy's own `diff` asks for assumptions at every node, and splits |u| into re and im.
    if variable not in node.free_symbols or isinstance(
        node, sympy.floor | sympy.ceiling | sympy.sign | sympy.Heaviside
    ):
        return sympy.S.Zero
    if node == variable:
        return sympy.S.One
    if isinstance(node, sympy.Piecewise):
        return sympy.Piecewise(*((_differentiate(e, variable), when) for e, when in node.args))
    return sympy.Add(
        *(
            _partial(node, index) * _differentiate(argument, variable)
            for index, argument in enumerate(node.args)
            if variable in argument.free_symbols
        )
    )


def _partial(node: sympy.Expr, index: int) -> sympy.Expr:
    if node.is_Add:
        return sympy.S.One
    if node.is_Mul:
        return sympy.Mul(*node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        base, exponent = node.args
        return node * sympy.log(base) if index else exponent * base ** (exponent - 1)
    if isinstance(node, sympy.Abs):
        return sympy.sign(node.args[0], evaluate=False)
    return node.fdiff(index + 1)
