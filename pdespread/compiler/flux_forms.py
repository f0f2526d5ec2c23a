"""Take a model's flux to the form that the faces discretise, or refuse it by name."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy

from ..errors import InputError
from ..model import (
    FluxForm,
    directional,
    laplace,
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
    name: str, structure: Structure, collector: FieldCollector, maps: list[sympy.Symbol]
) -> FluxForm:
    """Return the form of a compartment's flux, with derived fields for its spatial operators."""
    flux = _checked(collector.inline(structure.model.fluxes[name]), name, structure.dimensions)
    states = list(map(symbol, structure.model.compartments))

    def split(expression: sympy.Expr) -> FluxForm:
        central = structure.scheme == "central"
        return split_flux(expression, symbol(name), states, maps, central=central)

    form = split(flux)
    relations = {symbol(other): value for other, value in structure.relations}
    # A map that scales diffusion and drift alike cancels from their balance, whatever it is.
    unshared = [form.diffusion / shared_factors(form.diffusion, c) for c, _ in form.drift]
    if any(each.has(*relations) for each in unshared) and not _is_tied(form):
        # Relations that are too large to write out leave the maps as unrelated ones.
        with suppress(InputError):
            related = split(written_out(flux, relations, "the flux"))
            form = related if _is_tied(related) else form
    form = transformed(form, collector.lower)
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
    scalar, vector = split_vector(flux)
    if scalar.has(laplace) or (dimensions > 1 and scalar != 0):
        raise _no_direction(scalar, name)
    for potential, coefficient in vector.items():
        if dimensions > 1 and not potential.has(density) and directional(coefficient, density):
            raise InputError(
                f"In the flux of {name}, the slope of {name} drives a flow along "
                f"grad({potential}). That is diffusion with a direction (a diffusion tensor), "
                "which pdespread does not solve. If the diffusivity differs only between x and y "
                "by a constant factor, stretch one axis by the square root of that factor."
            )
    return flux


def _no_direction(term: sympy.Expr, name: str) -> InputError:
    mend = "Multiply it by a gradient, such as grad(x)."
    if term.has(laplace):
        mend = (
            f"A flux is what stands under the divergence, so diffusion is written -d*grad({name})."
        )
    return InputError(f"In the flux of {name}, the term {term} has no direction. {mend}")
