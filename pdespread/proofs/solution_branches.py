"""Solve algebraic equations branch by branch. `sympy.solve` drops whole families of solutions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy

from ..model import Shield, names_in
from .fields import is_undefined
from .integrals import positive_twins
from .rational import factored

Branch = dict[sympy.Symbol, sympy.Expr]


def solve_branches(
    equations: Sequence[sympy.Expr],
    unknowns: Sequence[sympy.Symbol],
    *,
    also_from: Branch | None = None,
) -> list[Branch]:
    """Return families of non-negative zeros, for parameters in general position.

    A branch gives some unknowns through the others, which are free. Earlier unknowns are
    eliminated first. Factors that are neither linear nor quadratic in any unknown are passed over.
    `also_from` is a start to try as well, which factoring may miss: I = 0 is a zero of min(I, 1).
    """
    found = list(_split(equations, unknowns, {}))
    if also_from:
        found += _split([each.xreplace(also_from) for each in equations], unknowns, also_from)
    kept: list[Branch] = []
    for branch in sorted(found, key=len):
        is_new = not any(_lies_in(branch, wider) for wider in kept)
        if is_new and not any(map(is_negative, branch.values())):
            kept.append(branch)
    return kept


def is_negative(value: sympy.Expr) -> bool:
    """Whether it is negative, or not real, for all positive values of its parameters."""
    value = value.xreplace(positive_twins(value, names_in(value) - {"x", "y"}))
    return bool(value.is_negative or value.is_real is False)


def vanishing_factors(expression: sympy.Expr) -> list[sympy.Expr]:
    """Return the factors of the numerator, without their powers."""
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(factored(expression)))
    return [base for base, n in powers if not n.could_extract_minus_sign() and not base.is_number]


def _split(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], found: Branch
) -> Iterator[Branch]:
    remaining = [each for each in map(factored, equations) if not _is_zero(each)]
    if any(map(is_undefined, (*remaining, *found.values()))):
        return
    if not remaining:
        yield found
        return
    choices = [[f for f in vanishing_factors(each) if f.has(*unknowns)] for each in remaining]
    for factor in min(choices, key=lambda factors: sum(sympy.count_ops(f) + 1 for f in factors)):
        for root in _roots(factor, unknowns):
            solved = {name: factored(value.xreplace(root)) for name, value in found.items()}
            yield from _split([each.xreplace(root) for each in remaining], unknowns, solved | root)


def _is_zero(product: sympy.Expr) -> bool:
    """Factoring takes a square root as a mere name, so one must be multiplied out to cancel."""
    has_roots = any(not power.exp.is_Integer for power in product.atoms(sympy.Pow))
    return product == 0 or (has_roots and 0 in map(sympy.expand, vanishing_factors(product)))


def _roots(factor: sympy.Expr, unknowns: Sequence[sympy.Symbol]) -> list[Branch]:
    shield = Shield(lambda node: isinstance(node, sympy.Expr) and not node.has(*unknowns))
    hidden = shield.hide(factor)
    polynomials = [hidden.as_poly(unknown) for unknown in unknowns if factor.has(unknown)]
    usable = [each for each in polynomials if each is not None and each.degree() in (1, 2)]
    if not usable:
        return []
    # Dividing by another unknown would lose the solutions at which it is zero.
    best = min(usable, key=lambda each: (each.degree(), each.LC().has(*unknowns)))
    if best.degree() == 1:
        a, b = map(shield.reveal, best.all_coeffs())
        return [{best.gen: factored(-b / a)}]
    a, b, c = map(shield.reveal, best.all_coeffs())
    # Both signs are taken, so squares can leave the root without an absolute value.
    powers = [each.as_base_exp() for each in sympy.Mul.make_args(factored(b**2 - 4 * a * c))]
    outside = sympy.Mul(*(base ** (n // 2) for base, n in powers if n.is_Integer))
    root = outside * sympy.sqrt(sympy.Mul(*(base**n for base, n in powers)) / outside**2)
    return [{best.gen: (-b + sign * root) / (2 * a)} for sign in (1, -1)]


def _lies_in(branch: Branch, wider: Branch) -> bool:
    return all(factored((name - value).xreplace(branch)) == 0 for name, value in wider.items())
