"""Keep a drift whose speed follows its own density from overshooting at a steep front.

Such a drift takes its speed at the mean of two densities. That is of second order, but a monotone
flux F(a, b) from a high density a to a low one b is at least F(a, a) and F(b, b), and the other way
round it is at most those. Diffusion sees to that as long as the cell Péclet number is below 2.
"""

from __future__ import annotations

import sympy

from ..model import Abs, FluxForm
from .primitives import fitted, positive, upwind

# Rounding must not switch the correction on, or an even state would get the wrong Jacobian.
_SLACK, _TINY = sympy.Float(1e-12), sympy.Float(1e-140)


def can_steepen(form: FluxForm) -> bool:
    """Whether the speed of a drift depends on the density that it carries."""
    drift = form.pressure[1].drift if form.pressure else form.drift
    return any(c.has(form.density) for c, _ in drift)


def to_monotone(
    flux: sympy.Expr, before: sympy.Symbol, after: sympy.Symbol, added: sympy.Expr = sympy.S.Zero
) -> sympy.Expr:
    """Return the least change that takes `flux` + `added` within the bounds of a monotone flux.

    `before` and `after` are the densities on the two sides of the face.
    """
    # The bounds share the flux's own exponentials.
    spreads = {each: each for each in sympy.ordered(flux.atoms(fitted))}
    first, second = (
        flux.xreplace({before: each, after: each} | spreads) for each in (before, after)
    )
    slack = _SLACK * (Abs(first) + sympy.Add(*spreads) * Abs(before)) + _TINY
    downhill = upwind(before - after, 1, -1)
    a, b = (downhill * (bound - flux - added) - slack for bound in (first, second))
    return downhill * (positive(a) + positive(b - positive(a)))
