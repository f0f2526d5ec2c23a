"""The limited scheme: the fitted flux, less its numerical diffusion wherever that is safe."""

from __future__ import annotations

from dataclasses import replace

import sympy

from ..model import COORDINATES, Abs, FluxForm
from .derived import FieldCollector
from .faces import FaceFlux, FaceRules, high, is_crowded, low
from .primitives import fitted, median, positive, upwind
from .shocks import can_steepen, to_monotone

_TINY = sympy.Float(1e-140)


def has_drift(form: FluxForm, axis: int, maps: list[sympy.Symbol]) -> bool:
    """Whether a form has a drift along an axis whose flux can fall to the first order."""
    if not form.pressure and is_crowded(form, {*maps}):
        return False
    return any(p != COORDINATES[1 - axis] for _, p in _beside_pressure(form).drift)


def diffusion_and_drift(form: FluxForm, rules: FaceRules) -> tuple[sympy.Expr, sympy.Expr]:
    """Return D/h² and v/h on a face, for the diffusivity D and the velocity v."""
    inner = _beside_pressure(form)
    return (
        rules.flux(replace(form, drift=(), other=(), pressure=None)).diffusion,
        rules.flux(replace(inner, drift=(), other=inner.drift)).rest,
    )


def _beside_pressure(form: FluxForm) -> FluxForm:
    return form.pressure[1] if form.pressure else form


class Limiter:
    """Adds λ·G/2 to the fitted flux F, as the complete flux scheme does.

    G is the rise of F from one face to the next, with this face's drift w and diffusivity D. The
    lean λ = coth(w/2D) − 2D/w vanishes where diffusion dominates (ten Thije Boonkkamp and
    Anthonissen 2011, DOI 10.1007/s10915-010-9388-8). G comes from its values upwind and downwind
    by Koren's (1993) limiter, minmod(2·up, (up + 2·down)/3, 2·down), which makes no new extremes.
    G/2 is also kept within ±λF. The flux thus has the sign of F, so it empties no cell below zero
    and has the same equilibria, and it is within λ²·F of F.
    """

    def __init__(self, form: FluxForm, axis: int, collector: FieldCollector) -> None:
        self._form, u = form, form.density
        behind, ahead = (
            side(collector.neighbour(which, axis, sympy.S.One))
            * (side(collector.neighbour(which, axis, u)) - side(u))
            for which, side in (("previous", low), ("next", high))
        )
        self._steps = -behind, high(u) - low(u), ahead

    def flux(self, rules: FaceRules, whole: FaceFlux, weight: sympy.Expr) -> FaceFlux:
        """Return the `whole` flux corrected. `weight` is its diffusion between the two cells."""
        form, (behind, across, ahead) = self._form, self._steps
        inner = replace(_beside_pressure(form), other=())
        d, w = diffusion_and_drift(form, rules)
        bare = replace(form, other=(), pressure=form.pressure and (form.pressure[0], inner))
        bound = replace(rules.at_mean_state(bare), diffusion=weight).expression
        d = positive(d) if d != 0 else d
        spread = fitted(d, w) if d != 0 else 0
        forward, back = spread + positive(w), spread + positive(-w)
        before, after = forward * behind - back * across, forward * across - back * ahead
        up, down = upwind(w, before, after), upwind(w, after, before)
        half = median(up, median((up + 2 * down) / 6, down, 0), 0)
        # This rational function is within 7% of λ.
        size = Abs(w) + 2 * d + _TINY
        # Within a function, the quotient stays whole, and is computed once if it is constant.
        lean = upwind(w, 1, -1) * positive(Abs(w) / (size + 8 * d**2 / size))
        added = lean * median(lean * bound, -lean * bound, half)
        if can_steepen(form):
            added += self._at_shocks(rules.at_mean_state(form).expression, added)
        return replace(whole, rest=whole.rest + added)

    def _at_shocks(self, flux: sympy.Expr, added: sympy.Expr) -> sympy.Expr:
        """Exchange the fitted flux's correction for one that fades where the slope is even.

        A wave may run against the drift, so the steps on both sides of the face count.
        """
        behind, across, ahead = self._steps
        least = median(median(behind, ahead, 0), across, 0)
        uneven = 1 - least * across / (across**2 + _TINY)
        sides = low(self._form.density), high(self._form.density)
        return uneven * to_monotone(flux, *sides, added) - to_monotone(flux, *sides)
