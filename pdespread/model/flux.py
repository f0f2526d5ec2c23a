"""Split a flux into diffusion, drift along potentials, and other gradient terms."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import sympy

from .algebra import Shield, derivative, factored, quotient, split_factors
from .calculus import slope
from .potentials import PotentialFinder
from .pressure import find_pressure
from .tensors import along_axis, has_direction, without_tensor
from .vectors import Vector, split_vector
from .vocabulary import COORDINATES, KINKED, SpatialOperator, X, grad

Terms = tuple[tuple[sympy.Expr, sympy.Expr], ...]


@dataclass(frozen=True)
class FluxForm:
    """The flux −D∇u + u·Σc∇ψ + Σg∇φ of a density u, as `Model.flux_form` returns it.

    Attributes:
        density: The compartment u.
        diffusion: The diffusivity D. If it has a direction, it is a SymPy matrix of 2 by 2.
        drift: The pairs (c, ψ) of a coefficient and a potential.
        other: The pairs (g, φ) of the terms that do not vanish with u.
        linked: For the scheme's use, the factor of D whose own maps drive a drift, or 1.
        pressure: For the scheme's use, the same flux as −M∇F and a rest, if F holds more than u.
            It is F and a form whose diffusion is M and whose terms are the rest, or else None.
        axes: For the scheme's use, if D is a matrix, the form along each axis without the
            off-diagonal entry.
    """

    density: sympy.Symbol
    diffusion: sympy.Expr
    drift: Terms
    other: Terms
    linked: sympy.Expr = field(default=sympy.S.One, compare=False, repr=False)
    pressure: tuple[sympy.Expr, FluxForm] | None = field(default=None, compare=False, repr=False)
    axes: tuple[FluxForm, ...] = field(default=(), compare=False, repr=False)

    def along(self, axis: int) -> FluxForm:
        """Return the part of the flux along an axis that the two cells at a face determine.

        Args:
            axis: 0 for x, or 1 for y.

        Returns:
            A form whose diffusivity is a scalar.
        """
        return self.axes[axis] if self.axes else self

    @property
    def velocity(self) -> sympy.Expr:
        """The drift velocity Σc∇ψ."""
        return sympy.Add(*(c * grad(potential) for c, potential in self.drift))

    @property
    def flux(self) -> sympy.Expr:
        """The flux put together again."""
        other = sympy.Add(*(g * grad(potential) for g, potential in self.other))
        if not self.axes:
            return -self.diffusion * grad(self.density) + self.density * self.velocity + other
        rows = self.diffusion * sympy.Matrix([slope(self.density, x) for x in COORDINATES])
        spread = sympy.Add(*(row * grad(x) for row, x in zip(rows, COORDINATES, strict=True)))
        return -spread + self.density * self.velocity + other

    def _repr_latex_(self) -> str:
        return f"${sympy.latex(self.flux)}$"


def transformed(form: FluxForm, change: Callable[[sympy.Expr], sympy.Expr]) -> FluxForm:
    """Return a form with `change` applied to each expression in it."""
    drift, other = (
        tuple((change(c), change(potential)) for c, potential in terms)
        for terms in (form.drift, form.other)
    )
    pressure = form.pressure and (change(form.pressure[0]), transformed(form.pressure[1], change))
    diffusion = form.diffusion.applyfunc(change) if form.axes else change(form.diffusion)
    axes = tuple(transformed(each, change) for each in form.axes)
    return FluxForm(form.density, diffusion, drift, other, change(form.linked), pressure, axes)


def split_flux(
    flux: sympy.Expr,
    density: sympy.Symbol,
    states: Collection[sympy.Symbol],
    maps: Collection[sympy.Symbol],
    *,
    central: bool = False,
    plane: bool = True,
) -> FluxForm:
    """Split `flux`, given the symbols that vary in space: compartments, and maps or coordinates.

    Every gradient is first taken down to those symbols by the chain rule, so the result does not
    depend on how the flux was spelt. A term without a gradient points along x. The `central`
    scheme holds no equilibrium of drift and diffusion, so it needs a pressure wherever one exists.
    Only in the `plane` can diffusion have a direction.
    """
    if plane and has_direction(flux, density):
        varying = {*states, *maps}
        parts, cross = zip(*(along_axis(flux, density, varying, k) for k in (0, 1)), strict=True)
        rest, xx, yy = (
            split_flux(part, density, states, maps, central=central, plane=False)
            for part in (without_tensor(flux, density, varying), *parts)
        )
        tensor = sympy.ImmutableMatrix([[xx.diffusion, cross[0]], [cross[1], yy.diffusion]])
        return FluxForm(density, tensor, rest.drift, rest.other, axes=(xx, yy))
    along_x, vector = split_vector(flux)
    if along_x != 0:
        vector[X] = vector.get(X, 0) + along_x
    # The chain rule would lose the jump of a step, so such parts are differenced whole.
    shield = Shield(lambda node: isinstance(node, (SpatialOperator, *KINKED)))
    vector = {
        shield.hide(_out_of_branches(potential, states)): shield.hide(c)
        for potential, c in vector.items()
    }
    moving, fixed = set(states), {X, *maps}
    for part, dummy in shield.symbols.items():
        if part.free_symbols & moving or part.has(SpatialOperator):
            moving.add(dummy)
        elif part.free_symbols & fixed:
            fixed.add(dummy)

    def form(diffusion: sympy.Expr, slopes: Vector, motility: sympy.Expr) -> FluxForm:
        parts = {atom: _split_off(density, slope) for atom, slope in slopes.items()}
        drift, other = ({a: p[k] for a, p in parts.items() if p[k] != 0} for k in (0, 1))
        finder = PotentialFinder(vector, diffusion * motility, moving, fixed)
        linked = finder.linked_factor(diffusion, drift)
        drift_terms, other_terms = (
            tuple(sympy.ordered((shield.reveal(c), shield.reveal(p)) for c, p in pairs))
            for pairs in (finder.find(drift, linked), finder.find(other, sympy.S.One))
        )
        return FluxForm(
            density, shield.reveal(diffusion), drift_terms, other_terms, shield.reveal(linked)
        )

    slopes = _chain_rule(vector, moving | fixed)
    diffusion = factored(-slopes.pop(density, sympy.S.Zero))
    whole = form(diffusion, slopes, sympy.S.One)
    if found := find_pressure(density, diffusion, slopes, [*sympy.ordered(vector)], central):
        pressure, mobility, left_over = found
        beside = form(mobility, left_over, quotient(pressure, density))
        return replace(whole, pressure=(shield.reveal(pressure), beside))
    return whole


def _out_of_branches(node: sympy.Expr, states: Collection[sympy.Symbol]) -> sympy.Expr:
    """Write where(c, a*u, b*u) as where(c, a, b)*u, which shows the diffusion in it."""

    def pull(choice: sympy.Piecewise) -> sympy.Expr:
        branches = choice.args
        parts = [split_factors(factored(value), states) for value, _ in branches]
        common = {moving for fixed, moving in parts if fixed != 0}
        if len(common) != 1:
            return choice
        rests = ((fixed, when) for (fixed, _), (_, when) in zip(parts, branches, strict=True))
        return common.pop() * sympy.Piecewise(*rests)

    return node.replace(lambda part: part.is_Piecewise and part.has(*states), pull)


def _chain_rule(vector: Vector, varying: set[sympy.Symbol]) -> Vector:
    slopes: Vector = {}
    for potential, coefficient in vector.items():
        for atom in sympy.ordered(potential.free_symbols & varying):
            slopes[atom] = slopes.get(atom, 0) + coefficient * derivative(potential, atom)
    return slopes


def _split_off(density: sympy.Symbol, slope: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return c and g of slope = density·c + g, where c stays finite as the density vanishes."""
    slope = factored(slope)
    for factor in sympy.Mul.make_args(slope):
        base, exponent = factor.as_base_exp()
        if base == density and exponent.is_number and exponent >= 1:
            return slope / density, sympy.S.Zero
    if slope.has(density) and slope.is_polynomial(density):
        rest = factored(slope.xreplace({density: 0}))
        return factored((slope - rest) / density), rest
    return sympy.S.Zero, slope
