"""The flux through the face between two cells."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import sympy

from ..model import (
    COORDINATES,
    KINKED,
    Abs,
    FluxForm,
    derivative,
    factored,
    quotient,
    shared_factors,
    split_factors,
    symbol,
)
from .fine_faces import fine_factor
from .jumps import across_jump, logarithmic_mean, needs_steps
from .primitives import fitted, positive, upwind
from .shocks import can_steepen, to_monotone

# Per axis: the spacing, and on each face the distance across it, which is 0 on a wall.
SPACING = (symbol("_hx"), symbol("_hy"))
ACROSS = symbol("_across")
# 1 on a face between two cells of the mask, and in such a cell.
OPEN, INSIDE = symbol("_open"), symbol("_inside")
# Keeps a denominator, and its square in the Jacobian, from vanishing in empty cells.
_TINY = sympy.Float(1e-140)


def low(name: sympy.Symbol) -> sympy.Symbol:
    """Return the symbol for a value in the cell before a face."""
    return symbol(f"_{name.name}_lo")


def high(name: sympy.Symbol) -> sympy.Symbol:
    """Return the symbol for a value in the cell after a face."""
    return symbol(f"_{name.name}_hi")


def is_crowded(form: FluxForm, maps: set[sympy.Symbol]) -> bool:
    """Whether a drift along a map is held back by a diffusivity that is a polynomial in u."""
    u, maps = form.density, maps - {*COORDINATES}
    return bool(
        form.linked == 1
        and form.diffusion.has(u)
        and form.diffusion.is_polynomial(u)
        and any(p.free_symbols & maps or p.has(*KINKED) for _, p in form.drift)
        and not any(c.has(u) for c, _ in form.drift)
    )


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
        """Return a form's flux through a face."""
        flux = self.at_mean_state(form)
        if self._scheme == "central" or not can_steepen(form):
            return flux
        sides = low(form.density), high(form.density)
        return replace(flux, rest=flux.rest + to_monotone(flux.expression, *sides))

    def at_mean_state(self, form: FluxForm) -> FaceFlux:
        """Return the flux with no care for shocks, and with the factor of a finer map."""
        flux, factor = self._flux(form), fine_factor(form, self._axis, self._maps, low, high)
        return replace(flux, diffusion=factor * flux.diffusion, rest=factor * flux.rest)

    def _flux(self, form: FluxForm) -> FaceFlux:
        """Discretise −D∇u + u·Σc∇ψ + Σg∇φ, with w = Σc·(ψ_hi − ψ_lo) as the drift.

        The fitted flux is D·B(|w|/D)·(u_lo − u_hi) + w·u_upwind, with B(z) = z/(e^z − 1)
        (Scharfetter and Gummel 1969, DOI 10.1109/T-ED.1969.16566). The central one is
        D·(u_lo − u_hi) + w·(u_lo + u_hi)/2. Both add Σg·(φ_hi − φ_lo).
        """
        if form.pressure:
            return self._down_pressure(*form.pressure)
        diffusion, mapped = self._diffusion(form)
        drift, other = self._drift(form, mapped), self._sum(form.other, mapped)
        sides = low(form.density), high(form.density)
        if drift == 0:
            return FaceFlux(form.density, diffusion, other)
        if self._scheme == "central":
            return FaceFlux(form.density, diffusion, drift * sympy.Add(*sides) / 2 + other)
        if is_crowded(form, self._maps):
            return FaceFlux(form.density, sympy.S.Zero, self._crowded(form, drift, mapped) + other)
        diffusion = fitted(diffusion, drift) if diffusion != 0 else diffusion
        return FaceFlux(form.density, diffusion, drift * upwind(drift, *sides) + other)

    def _crowded(self, form: FluxForm, drift: sympy.Expr, mapped: sympy.Expr) -> sympy.Expr:
        """Discretise −(d + Σₙ kₙuⁿ)∇u and a drift, taking −Σₙ kₙ∇uⁿ/n as a further drift.

        The fitted flux of d and the whole drift w then holds the equilibrium across a jump, as
        u − P constant for u∇(P − u). Where d is small that flux is upwind, and the factor
        1 + λ·(u_hi − u_lo)/(2·max(u_lo, u_hi)) restores the second order. Its lean upwind,
        λ = coth(w/2d) − 2d/w, is approximated by w/(s + 8d²/s) with s = |w| + 2d.
        """
        u, sides = form.density, (low(form.density), high(form.density))
        free, own = split_factors(form.diffusion, [u])
        powers = {n: factored(free * k) for (n,), k in sympy.Poly(own, u).terms()}
        plain, _ = self._diffusion(FluxForm(u, powers.pop(0, sympy.S.Zero), (), ()))
        drift -= self._sum([(k, u**n / n) for n, k in powers.items()], mapped)
        d = positive(plain) if plain != 0 else plain
        step = sides[0] - sides[1]
        flux = drift * upwind(drift, *sides) + (fitted(d, drift) * step if d != 0 else 0)
        size = Abs(drift) + 2 * d + _TINY
        lean = drift / (size + 8 * d**2 / size) if d != 0 else upwind(drift, 1, -1)
        largest = sympy.Max(*map(Abs, sides)) + _TINY
        return flux * (1 - lean * step / (2 * largest)) + (plain - d) * step

    def _drift(self, form: FluxForm, mapped: sympy.Expr) -> sympy.Expr:
        """Return w = Σc·(ψ_hi − ψ_lo), with L·∫c/L dψ for a term that one mean cannot hold.

        L is the linked factor of the diffusivity. The integral sets the equilibrium across a jump.
        """
        linked, total = form.linked, sympy.S.Zero
        for c, potential in form.drift:
            term = self._term(c, potential, mapped)
            if self._scheme == "fitted" and needs_steps(
                c, potential, linked, self._maps, self._states
            ):
                uniform, varying = split_factors(c / shared_factors(c, mapped), self._maps)
                integral = across_jump(varying, potential, linked, self._way)
                outside = self._mean(uniform) * self._harmonic(shared_factors(c, mapped))
                stepped = outside * self._along_drift(linked) * integral
                is_open = sympy.Mul(*(linked.xreplace(side) for side in self._sides)) > 0
                term = sympy.Piecewise((stepped, is_open), (term, True), evaluate=False)
            total += term
        return self._weight * total

    def _way(self, share: sympy.Rational) -> dict[sympy.Symbol, sympy.Expr]:
        return {name: (1 - share) * low(name) + share * high(name) for name in self._maps}

    def _down_pressure(self, pressure: sympy.Expr, rest: FluxForm) -> FaceFlux:
        """Discretise −M∇F as M·(F_lo − F_hi), with any drift beside it.

        With F = μu, each cell sends out its people as the fitted flux would if its own diffusivity
        Mμ held on both sides. That is of second order, and stays positive where μ is 0.
        """
        u = rest.density
        mobility, mapped = self._diffusion(rest)
        motility = quotient(pressure, u)
        flux = self._sum(rest.other, mapped)
        if sympy.denom(motility).has(u) and rest.drift:
            motility = sympy.Piecewise((motility, sympy.Ne(u, 0)), (derivative(pressure, u), True))
        for sign, cell in zip((1, -1), self._cells, strict=True):
            drift = sympy.S.Zero
            for c, potential in rest.drift:
                # A drift that scales with μ has an equilibrium in μu, which this keeps.
                shared = shared_factors(c, motility)
                drift += shared.xreplace(cell) * self._sum([(c / shared, potential)], mapped)
            if drift == 0 or self._scheme == "central":
                flux += sign * mobility * pressure.xreplace(cell) + drift * cell[u] / 2
            else:
                diffusion = fitted(mobility * motility.xreplace(cell), drift)
                flux += (sign * diffusion + drift * upwind(sign * drift, 1, 0)) * cell[u]
        return FaceFlux(u, sympy.S.Zero, flux)

    def _diffusion(self, form: FluxForm) -> tuple[sympy.Expr, sympy.Expr]:
        """Return the diffusivity on the face, and those maps in it that take a harmonic mean."""
        uniform, mapped = split_factors(form.diffusion / form.linked, self._maps)
        means = self._mean(uniform) * self._harmonic(mapped) * self._along_drift(form.linked)
        return self._weight * means, mapped

    def _sum(
        self, terms: Iterable[tuple[sympy.Expr, sympy.Expr]], diffusion: sympy.Expr
    ) -> sympy.Expr:
        return self._weight * sympy.Add(*(self._term(*pair, diffusion) for pair in terms))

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
        """Return (a + b)/2, where a and b take each cell's maps and the mean of their states."""
        before, after = (coefficient.xreplace(side) for side in self._sides)
        return before if before == after else (before + after) / 2

    def _harmonic(self, coefficient: sympy.Expr) -> sympy.Expr:
        """Return 2ab/(a + b), the diffusivity of two half cells in series."""
        before, after = (coefficient.xreplace(side) for side in self._sides)
        return before if before == after else 2 * before * after / (before + after)

    def _along_drift(self, factor: sympy.Expr) -> sympy.Expr:
        """Return the mean of μ that makes −μ∇u + k·u∇μ hold u ∝ μᵏ across a jump.

        It is the logarithmic mean (b − a)/ln(b/a), for which Δμ/μ is exactly Δ ln μ.
        """
        before, after = (factor.xreplace(side) for side in self._sides)
        if before == after or self._scheme == "central":
            return (before + after) / 2
        return logarithmic_mean(before, after)
