"""Definite integrals, in closed form where that takes little time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, partial

import sympy
from sympy.core.function import AppliedUndef

from .effort import attempt
from .rational import multiplied_out

Limits = tuple[sympy.Symbol, sympy.Expr, sympy.Expr]

NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def positive_twins(
    expression: sympy.Basic, names: Collection[str]
) -> dict[sympy.Symbol, sympy.Symbol]:
    """Return a symbol that SymPy knows to be positive for each of `names` in the expression."""
    return {
        free: sympy.Symbol(free.name, positive=True)
        for free in expression.atoms(sympy.Symbol)
        if free.name in names and not free.is_Dummy
    }


def integrate(
    integrand: sympy.Expr, limits: Sequence[Limits], positive: Collection[str] = ()
) -> sympy.Expr:
    """Integrate term by term. What SymPy cannot do stays an `Integral` with no constant factor."""
    twins = positive_twins(sympy.Tuple(integrand, *limits), positive)
    total = integrand.xreplace(twins)
    for each in limits:
        variable, start, end = sympy.Tuple(*each).xreplace(twins)
        total = _by_terms(total, variable, partial(_definite, (variable, start, end)))
    return total.xreplace({twin: name for name, twin in twins.items()})


def _by_terms(
    integrand: sympy.Expr, variable: sympy.Symbol, one: Callable[[sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    """Use linearity, and `one` for each product that remains."""
    constant, part = integrand.as_independent(variable, as_Add=False)
    if part.is_Add:
        return constant * sympy.Add(*(_by_terms(term, variable, one) for term in part.args))
    return constant * one(part) if constant != 0 else constant


@lru_cache(maxsize=256)
def _definite(limits: Limits, integrand: sympy.Expr) -> sympy.Expr:
    variable, start, end = limits
    if not integrand.has(variable):
        return integrand * (end - start)
    integral = sympy.Integral(integrand, limits)
    if integrand.has(AppliedUndef, sympy.Integral) or _has_hard_power(integrand, variable):
        return integral
    value = attempt(lambda: _evaluate(integral))
    return integral if value is None else value


def _has_hard_power(integrand: sympy.Expr, variable: sympy.Symbol) -> bool:
    """Whether it holds the like of (2 + cos x)^−a, on which SymPy would spend all its time."""
    powers = [p.as_base_exp() for p in integrand.atoms(sympy.Pow)]
    powers += [(e.args[0], e) for e in integrand.atoms(sympy.exp) if e.args[0].has(sympy.log)]
    return any(
        not (exponent.is_Integer and exponent > 0)
        and any(wave.has(variable) for wave in base.atoms(sympy.sin, sympy.cos))
        for base, exponent in powers
    )


def _evaluate(integral: sympy.Integral) -> sympy.Expr | None:
    value = integral.doit()
    if value.has(sympy.Integral, sympy.meijerg, sympy.hyper, sympy.nan, sympy.AccumBounds):
        return None
    if integral.is_number and value.is_finite and not integral.has(sympy.Piecewise, sympy.Abs):
        # SymPy is known to step over the jumps of an antiderivative, so quadrature checks it.
        estimate = complex(integral.evalf(10))
        if abs(estimate - complex(value)) > 1e-5 * (abs(estimate) + 1e-8):
            return None
    return value


def whole_space_integral(
    integrand: sympy.Expr, variables: Sequence[sympy.Symbol], positive: Collection[str]
) -> sympy.Expr:
    """Integrate over the line or the plane."""
    twins = positive_twins(integrand, positive)
    total = integrand.xreplace(twins)
    for variable in variables:
        total = _by_terms(multiplied_out(total), variable, partial(_over_the_line, variable))
    return total.xreplace({twin: name for name, twin in twins.items()})


def _over_the_line(variable: sympy.Symbol, integrand: sympy.Expr) -> sympy.Expr:
    if (gaussian := _gaussian_integral(integrand, variable)) is not None:
        return gaussian
    # On each half of the line, |s| is plain s.
    r = sympy.Dummy("r", positive=True)
    halves = sympy.Add(*(half_line_integral(integrand.xreplace({variable: s}), r) for s in (r, -r)))
    if halves.has(sympy.Integral):
        return sympy.Integral(integrand, (variable, -sympy.oo, sympy.oo))
    return halves


def _split_exponential(expression: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return f and g of f·exp(g)."""
    factors = sympy.Mul.make_args(expression)
    return (
        sympy.Mul(*(each for each in factors if not isinstance(each, sympy.exp))),
        sympy.Add(*(each.args[0] for each in factors if isinstance(each, sympy.exp))),
    )


def _gaussian_integral(integrand: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr | None:
    """A polynomial times exp(a·s² + b·s + c), by completing the square.

    Each even power then gives ∫ sⁿ·exp(a·s²) ds = Γ((n + 1)/2)·(−a)^(−(n + 1)/2).
    """
    factor, exponent = _split_exponential(integrand)
    quadratic = exponent.as_poly(variable)
    if quadratic is None or quadratic.degree() != 2 or not factor.is_polynomial(variable):
        return None
    a, b, c = map(sympy.factor, quadratic.all_coeffs())
    # A kernel has a finite mass, so a width of unknown sign, such as 2 + sin(x), is positive.
    if a.is_nonnegative:
        return None
    centred = sympy.Poly(factor.xreplace({variable: variable - b / (2 * a)}), variable)
    total = sum(
        weight * sympy.gamma(sympy.Rational(n + 1, 2)) * (-a) ** sympy.Rational(-n - 1, 2)
        for (n,), weight in centred.terms()
        if n % 2 == 0
    )
    return sympy.factor(total) * sympy.exp(sympy.factor(c - b**2 / (4 * a)))


def half_line_integral(integrand: sympy.Expr, r: sympy.Symbol) -> sympy.Expr:
    """Integrate over the positive symbol `r`, from 0 to infinity."""
    return _by_terms(multiplied_out(integrand), r, partial(_over_the_half_line, r))


def _over_the_half_line(r: sympy.Symbol, integrand: sympy.Expr) -> sympy.Expr:
    # c·r^n·exp(−b·r^p) covers the usual kernels, far faster than SymPy's general method.
    factor, exponent = _split_exponential(integrand)
    shift, decay = sympy.expand(exponent).as_independent(r, as_Add=True)
    (c, n), (b, p) = factor.as_coeff_exponent(r), sympy.factor(-decay).as_coeff_exponent(r)
    b = sympy.factor(b)
    if not (c.has(r) or b.has(r)) and b.is_positive and p.is_positive and (n + 1).is_positive:
        return c * sympy.exp(shift) * sympy.gamma((n + 1) / p) / (p * b ** ((n + 1) / p))
    return _definite((r, sympy.S.Zero, sympy.oo), integrand)
