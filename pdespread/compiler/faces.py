"""The flux through the face between two cells."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import sympy

from ..model import COORDINATES, KINKED, FluxForm, shared_factors, split_factors, symbol
from .primitives import fitted, upwind

# Per axis: the spacing, and on each face the distance across it, which is 0 on a wall.
SPACING = (symbol("_hx"), symbol("_hy"))
ACROSS = symbol("_across")
# 1 on a face between two cells of the mask, and in such a cell.
OPEN, INSIDE = symbol("_open"), symbol("_inside")


def low(name: sympy.Symbol) -> sympy.Symbol:
    """Return the symbol for a value in the cell before a face."""
    return symbol(f"_{name.name}_lo")


def high(name: sympy.Symbol) -> sympy.Symbol:
    """Return the symbol for a value in the cell after a face."""
    return symbol(f"_{name.name}_hi")


@dataclass(frozen=True)
class FaceFlux:
    """The flux through a face, over the spacing. Both coefficients are over its square.

    It is diffusion·(u_lo − u_hi) + rest.
    """

    density: sympy.Symbol
    diffusion: sympy.Expr
    rest: sympy.Expr

    @property
    def expression(self) -> sympy.Expr:
        """The whole flux, written so that it is exactly zero between equal cells."""
        return self.diffusion * (low(self.density) - high(self.density)) + self.rest


class FaceRules:
    """Takes the coefficients of a flux from the cells to the faces along one axis."""

    def __init__(
        self,
        axis: int,
        states: Collection[sympy.Symbol],
        maps: Collection[sympy.Symbol],
        scheme: str,
        masked: bool,
    ) -> None:
        self._axis, self._maps, self._scheme = axis, set(maps), scheme
        self._states = set(states)
        self._weight = (OPEN if masked else 1) / SPACING[axis] ** 2
        # The state is taken at the face itself, so a diffusivity that vanishes ahead of a front
        # does not freeze that front.
        middle = {
            state: sympy.Mul(sympy.S.Half, low(state) + high(state), evaluate=False)
            for state in states
        }
        self._sides = [{**middle, **{name: side(name) for name in maps}} for side in (low, high)]
        self._cells = [{name: side(name) for name in (*states, *maps)} for side in (low, high)]

    def flux(self, form: FluxForm) -> FaceFlux:
        """Discretise a flux."""
        uniform, mapped = split_factors(form.diffusion, self._maps)
        diffusion = self._weight * self._mean(uniform) * self._harmonic(mapped)
        drift = self._weight * sympy.Add(*(self._term(*pair, mapped) for pair in form.drift))
        other = self._weight * sympy.Add(*(self._term(*pair, mapped) for pair in form.other))
        sides = low(form.density), high(form.density)
        if drift == 0:
            return FaceFlux(form.density, diffusion, other)
        if self._scheme == "central":
            return FaceFlux(form.density, diffusion, drift * sympy.Add(*sides) / 2 + other)
        diffusion = fitted(diffusion, drift) if diffusion != 0 else diffusion
        return FaceFlux(form.density, diffusion, drift * upwind(drift, *sides) + other)

    def _term(self, c: sympy.Expr, potential: sympy.Expr, diffusion: sympy.Expr) -> sympy.Expr:
        # A map that scales both drift and diffusion takes one mean, or equilibria would shift.
        shared = shared_factors(c, diffusion)
        uniform, mapped = split_factors(c / shared, self._maps)
        coefficient = self._mean(uniform) * self._mean(mapped) * self._harmonic(shared)
        return coefficient * self._difference(potential)

    def _difference(self, potential: sympy.Expr) -> sympy.Expr:
        if potential in COORDINATES:
            return ACROSS if potential == COORDINATES[self._axis] else sympy.S.Zero
        before, after = (potential.xreplace(cell) for cell in self._cells)
        return after - before + self._seam(potential)

    def _seam(self, potential: sympy.Expr) -> sympy.Expr:
        """Undo the jump of a smooth potential, such as x + sin(x), where a periodic axis closes."""
        x, half = COORDINATES[self._axis], SPACING[self._axis] / 2
        if not potential.has(x) or potential.has(*KINKED):
            return sympy.S.Zero
        end, start = (
            potential.xreplace({**self._cells[0], x: edge})
            for edge in (low(x) + half, high(x) - half)
        )
        return sympy.Piecewise((end - start, high(x) < low(x)), (0, True))

    def _mean(self, coefficient: sympy.Expr) -> sympy.Expr:
        before, after = (coefficient.xreplace(side) for side in self._sides)
        return before if before == after else (before + after) / 2

    def _harmonic(self, coefficient: sympy.Expr) -> sympy.Expr:
        before, after = (coefficient.xreplace(side) for side in self._sides)
        return before if before == after else 2 * before * after / (before + after)
