"""Take apart a flux whose diffusion has a direction, axis by axis."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import sympy

from ..errors import InputError
from .algebra import Shield, derivative, factored, terms
from .calculus import slope
from .vectors import directional, split_vector
from .vocabulary import COORDINATES, KINKED, SpatialOperator, grad, graddot


def has_direction(flux: sympy.Expr, density: sympy.Symbol) -> bool:
    """Whether the slope of a density drives a flow along another gradient than its own."""
    return any(
        not potential.has(density) and directional(c, density)
        for potential, c in split_vector(flux)[1].items()
    )


def along_axis(
    flux: sympy.Expr, density: sympy.Symbol, varying: Collection[sympy.Symbol], axis: int
) -> tuple[sympy.Expr, sympy.Expr]:
    """Return Q and K, such that the flux along an axis n is that of Q − K·∂ₘu, with m the other.

    A term f·(∇a·∇b)∇p has the part f·∂ₙb·∂ₙp·∂ₙa, which Q holds as a multiple of ∇a so that two
    cells suffice for it, and the part f·∂ₘb·∂ₙp·∂ₘa, whose share in ∂ₘu goes to K.
    """
    n, m = COORDINATES[axis], COORDINATES[1 - axis]
    normal, cross = sympy.S.Zero, sympy.S.Zero
    for f, pair, p in _terms(flux, density):
        if pair is None:
            normal += f * grad(p) if slope(p, n) != 0 else 0
            continue
        (a, b), f = pair, f * slope(p, n)
        normal += f * slope(b, n) * grad(a)
        own, rest = _slope(a, density, varying, m)
        cross -= f * slope(b, m) * own
        normal += f * slope(b, m) * rest * grad(n)
    return normal, factored(cross)


def without_tensor(
    flux: sympy.Expr, density: sympy.Symbol, varying: Collection[sympy.Symbol]
) -> sympy.Expr:
    """Return the flux without the directional terms in the density's own slope."""
    total = sympy.S.Zero
    for f, pair, p in _terms(flux, density):
        if pair is not None:
            a, b = pair
            f *= sum(_slope(a, density, varying, k)[1] * slope(b, k) for k in COORDINATES)
        total += f * grad(p)
    return total


def _terms(
    flux: sympy.Expr, density: sympy.Symbol
) -> Iterator[tuple[sympy.Expr, tuple[sympy.Expr, sympy.Expr] | None, sympy.Expr]]:
    """Yield f, (a, b) and p of each term f·(∇a·∇b)∇p, and f, None and p of any other term f∇p."""
    for p, c in split_vector(flux)[1].items():
        if p.has(density) or not c.has(graddot):
            yield c, None, p
            continue
        for term, number in terms(_out_of_branches(c, density)).items():
            products = [
                base
                for base, power in (each.as_base_exp() for each in sympy.Mul.make_args(term))
                if isinstance(base, graddot) and power.is_Integer and power > 0
            ]
            own = [each for each in products if each in directional(term, density)]
            if not own and directional(term, density):
                raise InputError(
                    f"In the flux of {density}, the term {term} does not show a diffusivity. "
                    f"Write it as a coefficient times {directional(term, density)[0]}."
                )
            # Taxis written axis by axis, as u·(∇P·∇x)∇x, has a potential too.
            drifts = [
                g for g in products if p in COORDINATES and p in g.args and len({*g.args}) > 1
            ]
            if not (chosen := sorted(own or drifts, key=lambda g: p not in g.args)):
                yield number * term, None, p
                continue
            a, b = sorted(chosen[0].args, key=lambda e: (not e.has(density), e == p))
            yield number * term / chosen[0], (a, b), p


def _out_of_branches(c: sympy.Expr, density: sympy.Symbol) -> sympy.Expr:
    """Write where(k, a*g, b*g) as where(k, a, b)*g, for each directional slope g."""
    for own in directional(c, density) if c.has(sympy.Piecewise) else ():
        stand_in = sympy.Dummy(real=True)
        shield = Shield(lambda node: isinstance(node, SpatialOperator))
        hidden = shield.hide(c.xreplace({own: stand_in}))
        if (factor := derivative(hidden, stand_in)) != 0 and not factor.has(stand_in):
            c = shield.reveal(factor * own + hidden.xreplace({stand_in: sympy.S.Zero}))
    return c


def _slope(
    a: sympy.Expr, density: sympy.Symbol, varying: Collection[sympy.Symbol], axis: sympy.Symbol
) -> tuple[sympy.Expr, sympy.Expr]:
    """Return k and r of the chain rule ∂a = k·∂u + r along an axis."""
    if not a.has(density):
        return sympy.S.Zero, slope(a, axis)
    shield = Shield(lambda node: isinstance(node, (SpatialOperator, *KINKED)))
    hidden = shield.hide(a)
    atoms = {atom: atom for atom in hidden.free_symbols & {*varying} - {density}}
    atoms |= {dummy: part for part, dummy in shield.symbols.items() if part.has(*varying)}
    rest = sympy.Add(*(derivative(hidden, k) * slope(v, axis) for k, v in atoms.items()))
    return shield.reveal(derivative(hidden, density)), shield.reveal(rest)
