"""Means and integrals over a jump, taken as a thin layer in which the maps change linearly."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise

import sympy

from ..model import COORDINATES, KINKED, Abs, derivative, quotient, split_factors

# Closer values than this have the same means to 1e-9, and their logarithms would cancel.
_CLOSE = sympy.Rational(1, 10_000)
_STEPS = 12


def logarithmic_mean(before: sympy.Expr, after: sympy.Expr) -> sympy.Expr:
    """Return (b − a)/ln(b/a), the harmonic mean of what goes linearly from a to b."""
    mean = (before + after) / 2
    is_close = Abs(after - before) <= _CLOSE * Abs(mean)
    logarithmic = (after - before) / (sympy.log(Abs(after)) - sympy.log(Abs(before)))
    return sympy.Piecewise((mean, is_close), (logarithmic, True), evaluate=False)


def needs_steps(
    c: sympy.Expr,
    potential: sympy.Expr,
    linked: sympy.Expr,
    maps: set[sympy.Symbol],
    states: set[sympy.Symbol],
) -> bool:
    """Whether c∇ψ holds the maps of L, but is no multiple of ∇L, for which one step is exact."""
    atoms = linked.free_symbols & maps
    drift = sympy.Tuple(split_factors(c, maps)[1], potential)
    # Coordinates jump at a periodic seam, and a step in a formula would fall between the points.
    both = sympy.Tuple(drift, linked)
    has_step = any(each.has(*maps) for each in both.atoms(*KINKED))
    if has_step or both.has(*COORDINATES, *states) or not drift.free_symbols & atoms:
        return False
    ratios = {quotient(c * derivative(potential, a), derivative(linked, a)) for a in atoms}
    return len(ratios) > 1 or bool(ratios.pop().has(*atoms))


def across_jump(
    c: sympy.Expr,
    potential: sympy.Expr,
    linked: sympy.Expr,
    way: Callable[[sympy.Rational], Mapping[sympy.Symbol, sympy.Expr]],
) -> sympy.Expr:
    """Return ∫c/L dψ, given the maps at each share of the `way` through the layer.

    Each step adds the mean of c times Δψ, over the logarithmic mean of L. The sums of 12 steps and
    of 6 steps are combined as (4·S₁₂ − S₆)/3, which is Richardson's extrapolation.
    """
    parts = sympy.Tuple(c, potential, linked)
    points = [parts.xreplace(way(sympy.Rational(k, _STEPS))) for k in range(_STEPS + 1)]
    fine, coarse = (
        sympy.Add(
            *(
                (a[0] + b[0]) / 2 * (b[1] - a[1]) / logarithmic_mean(a[2], b[2])
                for a, b in pairwise(chosen)
            )
        )
        for chosen in (points, points[::2])
    )
    return (4 * fine - coarse) / 3
