"""Take a model's flux to the form that the faces discretise, or refuse it by name."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy

from ..errors import InputError
from ..model import (
    FluxForm,
    graddot,
    laplace,
    level_grad,
    names_in,
    on_a_line,
    shared_factors,
    split_flux,
    split_vector,
    symbol,
    transformed,
)
from .derived import FieldCollector
from .resolution import Structure, written_out


def read_flux(
    name: str,
    structure: Structure,
    collector: FieldCollector,
    maps: list[sympy.Symbol],
    *,
    on_edge: bool = False,
) -> FluxForm:
    """Return the form of a compartment's flux, with derived fields for its spatial operators.

    The drift that turns ∇·(d∇u) into d·Δu is no part of the flux `on_edge`.
    """
    flux = collector.inline(structure.model.fluxes[name])
    if on_edge:
        flux = flux.xreplace(dict.fromkeys(flux.atoms(level_grad), sympy.S.Zero))
    level = flux.atoms(level_grad)
    flux = _checked(flux, name, structure.dimensions)
    states = list(map(symbol, structure.model.compartments))

    def split(expression: sympy.Expr) -> FluxForm:
        central, plane = structure.scheme == "central", structure.dimensions > 1
        return split_flux(expression, symbol(name), states, maps, central=central, plane=plane)

    form = split(flux)
    if level:
        # Only as diffusion and a drift does this flux add up to d·Δu across a jump.
        form = replace(form, pressure=None)
        collector.outer[symbol(name)] = collector.lower(level.pop().args[0])
    if not form.axes:
        return _linked(
            transformed(_related(form, split, structure, flux), collector.lower), structure
        )

    def one_sided(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
        slopes = [[collector.slope(collector.lower(each), k) for each in (a, b)] for k in (0, 1)]
        return sympy.Add(*(first * second for first, second in slopes))

    form = replace(form, axes=tuple(_related(a, split, structure, a.flux) for a in form.axes))
    form = transformed(form, lambda each: collector.lower(each.replace(graddot, one_sided)))
    return replace(form, axes=tuple(_linked(each, structure) for each in form.axes))


def _related(
    form: FluxForm, split: Callable[[sympy.Expr], FluxForm], structure: Structure, flux: sympy.Expr
) -> FluxForm:
    """Return the form with its maps in terms of each other, if that ties them together."""
    relations = {symbol(other): value for other, value in structure.relations}
    # A map that scales diffusion and drift alike cancels from their balance, whatever it is.
    unshared = [form.diffusion / shared_factors(form.diffusion, c) for c, _ in form.drift]
    if any(each.has(*relations) for each in unshared) and not _is_tied(form):
        # Relations that are too large to write out leave the maps as unrelated ones.
        with suppress(InputError):
            related = split(written_out(flux, relations, "the flux"))
            form = related if _is_tied(related) else form
    return form


def _linked(form: FluxForm, structure: Structure) -> FluxForm:
    return form if _is_tied(form) else replace(form, linked=_aligned_factor(form, structure))


def _aligned_factor(form: FluxForm, structure: Structure) -> sympy.Expr:
    """Return the factors of the diffusivity whose maps jump together with a potential's."""
    return sympy.Mul(
        *{
            factor
            for factor, (c, potential) in product(sympy.Mul.make_args(form.diffusion), form.drift)
            if structure.aligned & {*product(names_in(factor), names_in(potential))}
            and shared_factors(factor, c) == 1
            and names_in(factor).isdisjoint(structure.model.compartments)
        }
    )


def _is_tied(form: FluxForm) -> bool:
    """Whether the diffusivity and a potential are known to jump together."""
    return bool(form.pressure) or form.linked != 1


def _checked(flux: sympy.Expr, name: str, dimensions: int) -> sympy.Expr:
    density = symbol(name)
    if dimensions == 1:
        flux = on_a_line(flux, density)
    scalar, _ = split_vector(flux)
    if scalar.has(laplace) or (dimensions > 1 and scalar != 0):
        raise _no_direction(scalar, name)
    return flux


def _no_direction(term: sympy.Expr, name: str) -> InputError:
    mend = "Multiply it by a gradient, such as grad(x)."
    if term.has(laplace):
        mend = (
            f"A flux is what stands under the divergence, so diffusion is written -d*grad({name})."
        )
    return InputError(f"In the flux of {name}, the term {term} has no direction. {mend}")
