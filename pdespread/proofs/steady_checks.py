"""Check that a state is steady."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import sympy

from ..errors import InputError
from ..model import (
    GRID_SIDES,
    SpatialOperator,
    T,
    covered_sides,
    laplace,
    symbol,
)
from .assumptions import scope_of, with_assumptions
from .check import Check, shortened
from .decide import all_zero, in_time
from .fields import Fields, partial_derivative
from .hazards import divides_by_held_zero, substituted, unsafe_place
from .question import OPAQUE
from .setting import Setting, State


def check_steady(setting: Setting, state: State, condition: str = "") -> Check:
    """Check the equations inside the domain, and the conditions on its edge."""
    for name, density in state.items():
        if T in density.free_symbols:
            raise InputError(f"The density of {name} depends on t, so it is not a steady state.")
    shown = ", ".join(f"{name} = {shortened(density)}" for name, density in state.items())
    claim = f"{shown} is steady {_domain_in_words(setting)}{condition}"
    scope = scope_of(setting, defined=tuple(state.values()))
    check = all_zero(claim, lambda: _residuals(setting, state), scope)
    return in_time(claim, lambda: _if_smooth(setting, state, check)) if check else check


def _if_smooth(setting: Setting, state: State, proof: Check) -> Check:
    """Algebra says nothing about the places at which what moves has a pole or a hidden step."""
    if divides_by_held_zero(sympy.Tuple(*state.values())):
        return replace(proof, verdict="undecided", note="The state may divide by zero.")
    model, box = setting.model, {axis: (start, end) for axis, start, end in setting.box}
    rates = sympy.Tuple(*(each.rate for each in model.transitions))
    moving = setting.explicit(sympy.Tuple(*model.fluxes.values(), *rates.atoms(SpatialOperator)))
    parts = [state[name] for name in state if moving.has(symbol(name))]
    fields = Fields(setting, state)
    parts += [each for name in model.fluxes for each in fields.flux(name)]
    if box and (place := unsafe_place(sympy.Tuple(*parts), box)) is not None:
        note = f"The state or its flux may jump where {shortened(place)} = 0, inside the domain."
        return replace(proof, verdict="undecided", note=note)
    return with_assumptions(setting, proof)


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
    governed = {f"flux of {name}": symbol(name) for name in model.fluxes}
    # Every Laplacian, in a rate or in a flux, has zero slope at the walls as its own condition.
    written = sympy.Tuple(*(each.rate for each in model.transitions), *model.fluxes.values())
    for term in sympy.ordered(setting.with_values(written).atoms(laplace)):
        label = f"slope of {term.args[0]}"
        inside[label], governed[label] = fields.value(term.args[0]), term.args[0]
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
                    jump = _at_wall(value, axis, end) - _at_wall(value, axis, start)
                    residuals[f"jump of {what} across {axis} = {end}"] = jump
            else:
                for wall, side in ((start, f"{axis}-"), (end, f"{axis}+")):
                    if not governed[label].has(*_with_conditions(setting, side)):
                        residuals[f"{label} at {axis} = {wall}"] = _at_wall(flux, axis, wall)
    return residuals | dict(_on_edges(setting, fields))


def _with_conditions(setting: Setting, side: str) -> list[sympy.Symbol]:
    stated = setting.model.boundaries
    return [
        symbol(b.compartment)
        for b in stated
        if side in covered_sides(b, stated) and not b.is_closed
    ]


def _on_edges(setting: Setting, fields: Fields) -> Iterator[tuple[str, sympy.Expr]]:
    """Yield what each condition leaves unmet. An edge whose place is unknown may be anywhere."""
    stated = setting.model.boundaries
    for boundary in stated:
        density, given = fields.state[boundary.compartment], fields.value(boundary.expression)
        along = [partial_derivative(density, axis) for axis in setting.axes]
        along = fields.flux(boundary.compartment) if boundary.kind == "flux" else along
        for side, (k, axis), end in product(
            covered_sides(boundary, stated), enumerate(setting.axes), (0, 1)
        ):
            if side not in ("mask", GRID_SIDES[2 * k + end]) or (
                side != "mask" and setting.periodic[k]
            ):
                continue
            unmet = (density if boundary.kind == "value" else (2 * end - 1) * along[k]) - given
            if side != "mask" and setting.limits:
                unmet = _at_wall(unmet, axis, setting.box[k][1 + end])
            yield f"{boundary}, towards {GRID_SIDES[2 * k + end]}", unmet


def _at_wall(value: sympy.Expr, axis: sympy.Symbol, wall: sympy.Expr) -> sympy.Expr:
    # Only `subs` knows the variables of derivatives and integrals.
    return value.subs(axis, wall) if value.has(*OPAQUE) else substituted(value, {axis: wall})
