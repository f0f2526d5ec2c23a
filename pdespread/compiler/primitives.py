"""The operations of the discrete scheme, as SymPy nodes with derivatives and NumPy forms.

Each has a compiled twin of the same name in `vector_math`, or is printed as a condition.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import sympy

from ..jit import NEGLIGIBLE, SERIES_BELOW
from ..model import Abs


class Primitive(sympy.Function):
    """An operation that SymPy must leave as it is."""

    is_real = True

    @classmethod
    def _should_evalf(cls, argument: Any) -> int:
        return -1


class ratio(Primitive):
    """A quotient in which 0/0 is 0."""

    @staticmethod
    def numpy_form(numerator: Any, denominator: Any) -> Any:
        return np.where(np.abs(numerator) < NEGLIGIBLE, 0.0, numerator / denominator)


class gate(Primitive):
    """The second argument where the first is not 0, and 0 elsewhere, even in place of NaN."""

    @staticmethod
    def numpy_form(is_open: Any, value: Any) -> Any:
        return np.where(is_open != 0, value, 0.0)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero if argindex == 1 else gate(self.args[0], 1)


class positive(Primitive):
    """The larger of the argument and 0."""

    @staticmethod
    def numpy_form(value: Any) -> Any:
        return np.maximum(value, 0.0)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return upwind(self.args[0], 1, 0)


class upwind(Primitive):
    """upwind(w, low, high) is the value on the side that the drift w comes from."""

    @classmethod
    def eval(cls, drift: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr | None:
        return low if low == high else None

    @staticmethod
    def numpy_form(drift: Any, low: Any, high: Any) -> Any:
        return np.where(drift > 0, low, np.where(drift < 0, high, 0.5 * (low + high)))

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        drift = self.args[0]
        return (sympy.S.Zero, upwind(drift, 1, 0), upwind(drift, 0, 1))[argindex - 1]


class median(Primitive):
    """The middle one of three values. At a tie, its slope is that of the later argument."""

    @staticmethod
    def numpy_form(a: Any, b: Any, c: Any) -> Any:
        return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        a, b, c = self.args
        not_b, not_c = (
            positive(upwind(m - a, 1, -1) * upwind(m - n, 1, -1)) for m, n in ((b, c), (c, b))
        )
        return (not_c * not_b, not_c * (1 - not_b), 1 - not_c)[argindex - 1]


class fitted(Primitive):
    """fitted(D, w) = D·B(|w|/D), where B(z) = z/(e^z − 1) is the Bernoulli function."""

    @staticmethod
    def numpy_form(diffusion: Any, drift: Any) -> Any:
        peclet = np.abs(drift) / np.abs(diffusion)
        return np.where(peclet > 1e-17, np.abs(drift) / np.expm1(peclet), diffusion)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (fitted_by_diffusion, fitted_by_drift)[argindex - 1](*self.args, self)


class fitted_by_drift(Primitive):
    """The derivative of `fitted` by the drift. Its value is passed on, to save an exponential."""

    @staticmethod
    def numpy_form(diffusion: Any, drift: Any, value: Any) -> Any:
        peclet, bernoulli = np.abs(drift) / diffusion, value / diffusion
        series = -0.5 + peclet * (1 / 6 - peclet * peclet / 180)
        slope = np.where(peclet < SERIES_BELOW, series, bernoulli * ((1 - bernoulli) / peclet - 1))
        return np.where(value > 0, np.sign(drift) * slope, 0.0)


class fitted_by_diffusion(Primitive):
    """The derivative of `fitted` by the diffusion, B(z)·B(−z)."""

    @staticmethod
    def numpy_form(diffusion: Any, drift: Any, value: Any) -> Any:
        slope = value / diffusion * ((value + np.abs(drift)) / diffusion)
        return np.where(drift == 0, 1.0, np.where(value > 0, slope, 0.0))


def protect(
    node: sympy.Basic, varying: Collection[sympy.Basic], densities: Collection[sympy.Basic]
) -> sympy.Basic:
    """Make an expression safe in empty cells. Differentiate first: `ratio` has no derivative.

    Division by anything in `varying` becomes `ratio`, and a root that holds `densities` no
    longer turns a rounding error below zero into NaN. In a total such as S + I below the line,
    densities count by their size, so that two such errors cannot cancel and make a pole.
    """
    if node.is_Atom:
        return node

    def again(part: sympy.Basic) -> sympy.Basic:
        return protect(part, varying, densities)

    def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if not exponent.is_Integer:
            base = _with_each(positive, base, densities)
        return again(base) ** again(exponent)

    if node.is_Mul or node.is_Pow:
        factors = sympy.Mul.make_args(node)
        below = [factor for factor in factors if _divides(factor, varying)]
        if below:
            above = sympy.Mul(*(again(factor) for factor in factors if factor not in below))
            return ratio(
                above, sympy.Mul(*(power(_by_size(f.base, densities), -f.exp) for f in below))
            )
    if node.is_Pow:
        return power(*node.args)
    arguments = tuple(map(again, node.args))
    return node if arguments == node.args else node.func(*arguments)


def _by_size(total: sympy.Expr, densities: Collection[sympy.Basic]) -> sympy.Expr:
    if not total.is_Add or any(term.free_symbols.isdisjoint(densities) for term in total.args):
        return total
    return _with_each(Abs, total, densities)


def _with_each(wrap: Any, node: sympy.Expr, densities: Collection[sympy.Basic]) -> sympy.Expr:
    """Wrap each density, unless it is already kept from being negative."""
    wrapped = {each: wrap(each) for each in node.free_symbols if each in densities}
    return node.xreplace(wrapped | {positive(each): positive(each) for each in wrapped})


def _divides(factor: sympy.Basic, varying: Collection[sympy.Basic]) -> bool:
    if not factor.is_Pow or factor.base.free_symbols.isdisjoint(varying):
        return False
    # The slope of u**p holds u**(p - 1), which is infinite at u = 0 for p below 1.
    return bool(factor.exp.as_coeff_Add()[0].is_negative or factor.exp.could_extract_minus_sign())
