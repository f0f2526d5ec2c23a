"""Check steady states and conserved totals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy

from ..errors import InputError, suggest
from ..model import (
    COORDINATES,
    SpatialOperator,
    T,
    as_scalar,
    conv,
    convT,
    laplace,
    names_in,
    symbol,
    terms,
)
from .check import Check, shortened
from .decide import all_zero, read_expression
from .fields import Fields, partial_derivative
from .kernels import moment
from .setting import Setting, State


def check_steady(setting: Setting, state: State, condition: str = "") -> Check:
    """Check the equations inside the domain, and that nothing crosses its walls."""
    for name, density in state.items():
        if T in density.free_symbols:
            raise InputError(f"The density of {name} depends on t, so it is not a steady state.")
    shown = ", ".join(f"{name} = {shortened(density)}" for name, density in state.items())
    claim = f"{shown} is steady {_domain_in_words(setting)}{condition}"
    ranges = {axis: (start, end) for axis, start, end in setting.box}
    return all_zero(claim, lambda: _residuals(setting, state), setting.positive, ranges)


def _domain_in_words(setting: Setting) -> str:
    if not setting.limits:
        where = "all space" if setting.model.kernels else "any domain"
        return f"on {where} in {len(setting.axes)}D"
    sides = zip(setting.box, setting.periodic, strict=True)
    return "on " + " x ".join(f"[{a}, {b}]{' (periodic)' * wraps}" for (_, a, b), wraps in sides)


def _residuals(setting: Setting, state: State) -> dict[str, sympy.Expr]:
    model, fields = setting.model, Fields(setting, state)
    residuals = {f"d{name}/dt": fields.rate(name) for name in model.compartments}
    crossing = {f"flux of {name}": fields.flux(name) for name in model.fluxes}
    inside = {f"flux of {name}": state[name] for name in model.fluxes}
    # Every Laplacian, in a rate or in a flux, has zero slope at the walls as its own condition.
    written = sympy.Tuple(*(each.rate for each in model.transitions), *model.fluxes.values())
    for term in sympy.ordered(setting.with_values(written).atoms(laplace)):
        label = f"slope of {term.args[0]}"
        inside[label] = fields.value(term.args[0])
        crossing[label] = [partial_derivative(inside[label], axis) for axis in setting.axes]

    for label, components in crossing.items():
        if not setting.limits:
            # The walls of an unknown domain may stand anywhere.
            for axis, component in zip(setting.axes, components, strict=True):
                residuals[label + (f" along {axis}" if len(components) > 1 else "")] = component
        for (axis, start, end), wraps, flux in zip(
            setting.box, setting.periodic, components, strict=False
        ):
            if wraps:
                for what, value in ((label, flux), (f"the density in the {label}", inside[label])):
                    jump = value.subs(axis, end) - value.subs(axis, start)
                    residuals[f"jump of {what} across {axis} = {end}"] = jump
            else:
                for wall in (start, end):
                    residuals[f"{label} at {axis} = {wall}"] = flux.subs(axis, wall)
    return residuals


def read_total(setting: Setting, given: Any) -> dict[str, sympy.Expr]:
    """Return the weight of each compartment in a sum such as "S + I", or in a dict of weights."""
    names = setting.model.compartments
    if isinstance(given, Mapping):
        given = sympy.Add(*(symbol(str(n)) * read_expression(w) for n, w in given.items()))
    total = setting.read(given, "the total")
    for name in sorted(names_in(total) - {*names, *setting.model.parameters, "x", "y", "t"}):
        raise InputError(
            f"The total names '{name}', which is no compartment.{suggest(name, names)}"
        )
    weights = {
        name: total.diff(symbol(name)) for name in names if symbol(name) in total.free_symbols
    }
    varying = {*COORDINATES, T, *map(symbol, names)}
    rest = total.xreplace({symbol(name): sympy.S.Zero for name in names})
    if not weights or rest != 0 or any(w.free_symbols & varying for w in weights.values()):
        raise InputError(
            f"The total '{total}' must be a sum of compartments with constant weights, "
            f'such as "{" + ".join(names[:2])}".'
        )
    return weights


def check_conserved(setting: Setting, weights: Mapping[str, sympy.Expr]) -> Check:
    """Check that the integral of a weighted sum is constant, whatever the densities are.

    No flux crosses a wall, so by the divergence theorem only the transitions count.
    """
    total = sympy.Add(*(weight * symbol(name) for name, weight in weights.items()))
    claim = f"The integral of {total} is conserved"
    reactions = setting.model.reactions
    net = setting.explicit(sympy.Add(*(w * reactions[name] for name, w in weights.items())))
    densities = frozenset(setting.model.compartments)

    def remaining() -> sympy.Expr:
        parts = terms(as_scalar(net)).items()
        return sympy.Add(*(number * _under_integral(setting, term) for term, number in parts))

    check = all_zero(claim, lambda: {"net rate": remaining()}, setting.positive | densities)
    if check.verdict != "undecided" or not net.has(SpatialOperator):
        return check
    # Derivatives and convolutions might cancel in the integral, but not if a uniform state grows.
    uniform = Fields(setting.everywhere(), {name: symbol(name) for name in densities})
    growth = all_zero(claim, lambda: {"net rate": uniform.value(net)}, setting.positive | densities)
    if growth.verdict == "refuted" and not growth.residuals["net rate"].has(*COORDINATES):
        return replace(growth, note=f"{growth.note} The densities there are uniform.")
    return replace(check, note="The net rate holds terms whose integral SymPy cannot decide.")


def _under_integral(setting: Setting, term: sympy.Expr) -> sympy.Expr:
    """Return a simpler term with the same integral over the domain."""
    varying = (*COORDINATES, *map(symbol, setting.model.compartments), SpatialOperator)
    constant, part = term.as_independent(*varying, as_Add=False)
    if isinstance(part, laplace):
        return sympy.S.Zero
    if isinstance(part, conv | convT):
        kernel = setting.kernel(part.args[0].name)
        if setting.is_even(kernel) and (kernel.edge == "reflect" or all(setting.periodic)):
            return constant * moment(kernel, [0] * len(setting.axes)) * part.args[1]
    return term
