"""Expand and factor to the end, however large the result. Callers limit the time instead."""

from __future__ import annotations

import sympy

from ..model import Shield


def multiplied_out(expression: sympy.Expr) -> sympy.Expr:
    """Expand products and powers, leaving denominators and the arguments of functions whole."""
    shield = Shield(
        lambda node: not (node.is_Add or node.is_Mul or (node.is_Pow and is_count(node.exp)))
    )
    return shield.reveal(sympy.expand(shield.hide(expression)))


def is_count(exponent: sympy.Expr) -> bool:
    return bool(exponent.is_Integer and exponent > 0)


def factored(expression: sympy.Expr) -> sympy.Expr:
    """Return the product of irreducible factors, leaving the arguments of functions whole."""
    shield = Shield(
        lambda node: not (node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))
    )
    return shield.reveal(sympy.factor(shield.hide(expression)))
