"""Find the potentials whose gradients make up a drift."""

from __future__ import annotations

import sympy

from .algebra import derivative, quotient, shared_factors, split_factors
from .vectors import Vector
from .vocabulary import COORDINATES

_LARGEST_INTEGRAND, _HIGHEST_POWER = 8, 4


class PotentialFinder:
    """Writes g(P)∇P as ∇ψ, which lets the scheme hold e^ψ exactly on any grid."""

    def __init__(
        self,
        written: Vector,
        diffusion: sympy.Expr,
        moving: set[sympy.Symbol],
        fixed: set[sympy.Symbol],
    ) -> None:
        self._diffusion, self._moving, self._fixed = diffusion, moving, fixed
        self._written = {node for key in written for node in sympy.preorder_traversal(key)}

    def find(self, coefficients: Vector, first: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Return (coefficient, potential) pairs for the coefficient of each atom's gradient."""
        pairs = []
        for potential in [first, *self._candidates(coefficients)]:
            if (ratio := self._multiple(coefficients, potential)) is not None:
                pairs.append((ratio, potential))
                coefficients = {a: c for a, c in coefficients.items() if not potential.has(a)}
        return pairs + [self._integrate(c, atom) for atom, c in coefficients.items()]

    def linked_factor(self, diffusion: sympy.Expr, drift: Vector) -> sympy.Expr:
        """Return the factors of the diffusivity that jump where a drift's potential does."""
        linked: list[sympy.Expr] = []
        by_coordinates: list[sympy.Expr] = []
        for factor in sympy.Mul.make_args(diffusion):
            held = factor.free_symbols & drift.keys()
            atoms = {atom for atom in held if shared_factors(factor, drift[atom]) == 1}
            if atoms and not factor.free_symbols & self._moving:
                (by_coordinates if atoms <= {*COORDINATES} else linked).append(factor)
        # Any wind has a coordinate as its potential, and is no sign of a link.
        every = sympy.Mul(*linked, *by_coordinates)
        return sympy.Mul(*linked) if self._multiple(drift, every) is None else every

    def _multiple(self, coefficients: Vector, potential: sympy.Expr) -> sympy.Expr | None:
        """Return c if the terms in the potential's atoms are c∇potential, with c free of them."""
        atoms = potential.free_symbols & self._fixed
        if not atoms or not atoms <= coefficients.keys():
            return None
        ratios = {quotient(coefficients[a], derivative(potential, a)) for a in atoms}
        ratio = ratios.pop()
        return None if ratios or self._without_diffusion(ratio).free_symbols & atoms else ratio

    def _without_diffusion(self, coefficient: sympy.Expr) -> sympy.Expr:
        return coefficient / shared_factors(coefficient, self._diffusion)

    def _candidates(self, coefficients: Vector) -> list[sympy.Expr]:
        logarithms = {
            sympy.log(factor.base)
            for coefficient in coefficients.values()
            for factor in sympy.Mul.make_args(coefficient)
            if factor.is_Pow and factor.exp == -1 and not factor.base.is_Symbol
        }
        return [
            node
            for node in sympy.ordered(logarithms | self._written)
            if (node.is_Function or node.is_Pow or node.is_Mul or node.is_Add)
            and node.free_symbols & self._fixed
            and not node.free_symbols & self._moving
            and not node.is_polynomial(*self._fixed)
        ]

    def _integrate(self, c: sympy.Expr, atom: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
        _, integrand = split_factors(self._without_diffusion(c), [atom])
        if integrand == 1 or integrand.free_symbols & (self._moving | self._fixed - {atom}):
            return c, atom
        base, exponent = integrand.as_base_exp()
        if base == atom and exponent.is_number:
            potential = sympy.log(atom) if exponent == -1 else atom * integrand / (exponent + 1)
            return c / integrand, potential
        if sympy.count_ops(integrand) <= _LARGEST_INTEGRAND and _is_elementary(integrand, atom):
            return c / integrand, sympy.integrate(sympy.expand(integrand), atom, conds="none")
        return c, atom


def _is_elementary(integrand: sympy.Expr, atom: sympy.Symbol) -> bool:
    """Whether the integral is sure to be quick, real and free of special cases."""
    if any(e.exp.is_number and abs(e.exp) > _HIGHEST_POWER for e in integrand.atoms(sympy.Pow)):
        return False
    waves = integrand.atoms(sympy.sin, sympy.cos, sympy.exp)
    if any(not derivative(wave.args[0], atom).is_number for wave in waves):
        return False
    if waves:
        plain = integrand.xreplace({wave: sympy.Dummy() for wave in waves})
        return not plain.has(atom) and bool(plain.is_polynomial())
    return all(
        term.as_coeff_exponent(atom)[0].free_symbols.isdisjoint({atom})
        and term.as_coeff_exponent(atom)[1].is_Integer
        for term in sympy.Add.make_args(sympy.expand(integrand))
    )
