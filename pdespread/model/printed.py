"""Equations as a paper prints them, and the fluxes and transitions that they stand for.

What d*u_xx means depends on the grid and on whether d varies in space, and d_x may be a name. So
a model keeps its printed equations, and reads them again whenever more is known.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError
from . import name_checks
from .arrows import ArrowFinder, Roles
from .boundaries import Boundary
from .calculus import THIRD_DERIVATIVE, along, diff, in_a_plane, on_an_axis, order
from .divergences import FluxFinder
from .functions import FUNCTIONS
from .group_values import parts_of
from .parser import parse, parse_equation
from .parts import Transition
from .slope_terms import Medium
from .vocabulary import (
    COORDINATES,
    RESERVED_NAMES,
    SpatialOperator,
    X,
    Y,
    grad,
    graddot,
    laplace,
    names_in,
    symbol,
)

Scheme = Literal["cells", "subgrid"] | None
_SHORT_FORM = re.compile(r"(.+)_([xyt]+)")


class Recovered(NamedTuple):
    """The same equations in flux form. `as_written` has the terms that are no divergence."""

    transitions: tuple[Transition, ...]
    fluxes: dict[str, sympy.Expr]
    as_written: dict[str, sympy.Expr]


@dataclass(frozen=True)
class Printed:
    """The right side of each equation, and what is known so far of the grid and the values.

    `declared` is None until values are given. `maps` vary in space, `states` are defined through
    compartments, and any other name is the same everywhere. `formulas` are the maps that are
    written in the time and a coordinate.
    """

    sides: tuple[tuple[str, sympy.Expr], ...]
    roles: Roles
    kernels: frozenset[str]
    dimensions: int | None = None
    declared: frozenset[str] | None = None
    maps: frozenset[str] = frozenset()
    states: frozenset[str] = frozenset()
    formulas: frozenset[str] = frozenset()
    for_scheme: bool = False

    @cached_property
    def names(self) -> frozenset[str]:
        """The names that are written, and those that a short form such as d_x may stand on."""
        written = set().union(*(names_in(side) for _, side in self.sides))
        bases = {found[1] for name in written if (found := _SHORT_FORM.fullmatch(name))}
        return frozenset(written | bases)

    def given(
        self, dimensions: int | None, values: Iterable[Mapping[str, Any]], scheme: Scheme = None
    ) -> Printed:
        """Return the equations with all the values that their names take at any time.

        What has varied once is taken to vary for good, so that a zone's end changes no code.
        """
        tables = [{name: _as_value(value) for name, value in each.items()} for each in values]
        states = _spreading(set(self.roles.compartments), tables, arrays=False)
        maps = _spreading({"x", "y"}, tables, arrays=True)
        timed = _spreading({"t"}, tables, arrays=False)
        in_time = [{name: table[name] for name in timed & table.keys()} for table in tables]
        formulas = _spreading({"x", "y"}, in_time, arrays=False)
        # A subgrid weighs each face by a factor of its own, which a rate would not share.
        formulas |= maps | self.maps if scheme == "subgrid" else set()
        return replace(
            self,
            dimensions=dimensions or self.dimensions,
            declared=self.names & set().union(self.declared or (), *tables),
            maps=self.names & (self.maps | maps),
            states=self.names & (self.states | states),
            formulas=self.names & (self.formulas | formulas),
            for_scheme=scheme is not None,
        )

    def knowing(self, other: Printed) -> Printed:
        """Return these equations with what another reading knows of the grid and the values."""
        return replace(other, sides=self.sides, roles=self.roles, kernels=self.kernels)


def read_equations(given: Any, transitions: Any, fluxes: Any) -> dict[str, sympy.Expr]:
    """Return the right side of each compartment, from a table or from a list of SymPy's `Eq`."""
    for key, other in (("transitions", transitions), ("fluxes", fluxes)):
        if other:
            raise InputError(
                f"Give either equations or {key}, not both. The equations hold the whole model, "
                f"so write the {key} into them."
            )
    if isinstance(given, list | tuple) and all(isinstance(each, sympy.Eq) for each in given):
        given = {each.lhs: each.rhs for each in given}
    table = name_checks.as_table(given, "equations")
    names = name_checks.name_list(map(_compartment, table), "equations")
    return {
        name: parse_equation(_without_arguments(side), f"the equation of {name}")
        for name, side in zip(names, table.values(), strict=True)
    }


def with_compartments(sides: Mapping[str, sympy.Expr], roles: Roles, kernels: Any) -> Printed:
    """Return the printed equations of a model, which must have one for each compartment."""
    name_checks.name_list(sides, "equations", roles.compartments)
    for name in roles.compartments:
        if name not in sides:
            raise InputError(
                f"The compartment '{name}' has no equation. If it never changes, give it as 0."
            )
    ordered = tuple((name, sides[name]) for name in roles.compartments)
    return Printed(ordered, roles, frozenset(kernels))


def _compartment(key: Any) -> Any:
    """Take SymPy's u(x, t), and its derivative by t, for the name u."""
    if isinstance(key, sympy.Derivative) and list(map(str, key.variables)) == ["t"]:
        key = key.expr
    return _without_arguments(key)


def _without_arguments(side: Any) -> Any:
    """Write SymPy's u(x, t) as u, and its derivatives as calls of diff."""
    if not isinstance(side, sympy.Basic):
        return side
    side = side.replace(
        lambda node: isinstance(node, sympy.Derivative),
        lambda node: sympy.Function("diff")(node.expr, *node.variables),
    )
    return side.xreplace(
        {
            call: sympy.Symbol(call.func.__name__)
            for call in side.atoms(AppliedUndef)
            if call.func.__name__ not in FUNCTIONS and set(map(str, call.args)) <= {"x", "y", "t"}
        }
    )


def _as_value(value: Any) -> Any:
    if isinstance(value, str):
        with suppress(InputError):  # Whoever uses the value refuses it.
            return parse(value)
    return value


def _spreading(found: set[str], tables: Collection[Mapping[str, Any]], arrays: bool) -> set[str]:
    """Return the names whose value is written in some of those `found`, or is one of `arrays`."""
    values = [(name, v) for table in tables for name in table for v in parts_of(table[name])]
    formulas = [(name, value) for name, value in values if isinstance(value, sympy.Basic)]
    if arrays:
        found |= {
            name for name, value in values if getattr(value, "ndim", 0) or hasattr(value, "grid")
        }
        found |= {name for name, value in formulas if value.has(SpatialOperator)}
    uses = [(name, names_in(value)) for name, value in formulas]
    while more := {name for name, used in uses if used & found} - found:
        found |= more
    return found


def right_sides(printed: Printed) -> dict[str, sympy.Expr]:
    """Return each right side, with short forms such as u_xx written as derivatives."""
    written = set().union(*(names_in(side) for _, side in printed.sides))
    own = {*printed.roles.compartments, *printed.kernels, *(printed.declared or ())}
    bases = (own | (written if printed.declared is None else set())) - RESERVED_NAMES
    sides = {}
    for name, side in printed.sides:
        forms = {}
        for word in sorted(names_in(side) - own):
            if (found := _SHORT_FORM.fullmatch(word)) and found[1] in bases - printed.kernels:
                try:
                    forms[symbol(word)] = diff(symbol(found[1]), *map(symbol, found[2]))
                except InputError as error:
                    if printed.declared is not None:  # Until then, it may prove to be a name.
                        cause = str(error).replace("it holds", "it is")
                        raise _unreadable(name, f"'{word}' has no value, and {cause}") from None
        sides[name] = side.xreplace(forms)
        if order(sides[name]) > 2:
            raise _unreadable(name, f"it holds {THIRD_DERIVATIVE}")
    return sides


def refuse_given_fluxes(
    boundaries: Iterable[Boundary], transitions: Iterable[Transition], fluxes: Collection[str]
) -> None:
    """Refuse a total flux on the edge where only a part of the movement is a flux."""
    moving = {each.target: each.rate for each in transitions if each.note}
    for each in boundaries:
        name = each.compartment
        if each.kind == "flux" and not each.is_closed and name in fluxes and name in moving:
            operators = moving[name].atoms(laplace, graddot)
            if any(order(node) == 2 and node.has(symbol(name)) for node in operators):
                raise InputError(
                    f"A second derivative of {name} in its equation is no divergence, so {each} "
                    "has no total flux to fix. Give a value or a derivative there, or write the "
                    "diffusion with div."
                )


def _unreadable(name: str, cause: object) -> InputError:
    return InputError(f"Cannot use the equation of {name}: {str(cause).rstrip('.')}.")


@lru_cache(maxsize=64)
def recover(printed: Printed) -> Recovered:
    """Return the fluxes and the transitions of printed equations."""
    sides = right_sides(printed)
    everything = sympy.Tuple(*sides.values())
    directions = {found[1] for node in everything.atoms(graddot) if (found := along(node))}
    dimensions = printed.dimensions or (2 if everything.has(Y) else 1 if X in directions else None)
    if dimensions is None:
        with suppress(InputError):
            return _recover(printed, sides, 2)
    return _recover(printed, sides, dimensions or 1)


def _recover(printed: Printed, sides: Mapping[str, sympy.Expr], dimensions: int) -> Recovered:
    states = frozenset(map(symbol, {*printed.roles.compartments, *printed.states}))
    operands = {
        operand
        for node in sympy.Tuple(*sides.values()).atoms(grad, graddot, laplace)
        for operand in node.args
        if operand.is_Symbol
    }
    maps = frozenset({*map(symbol, printed.maps), *operands} - states - {*COORDINATES})
    formulas = frozenset(map(symbol, printed.formulas))
    medium = Medium(COORDINATES[:dimensions], states, maps, formulas, printed.for_scheme)
    found = {}
    for name, side in sides.items():
        if dimensions == 1 and any(Y in node.args for node in side.atoms(grad, graddot)):
            raise _unreadable(
                name, "it has a derivative or a direction along y, and the grid is 1D"
            )
        try:
            scalar = on_an_axis(side) if dimensions == 1 else in_a_plane(side)
            found[name] = FluxFinder(scalar, symbol(name), medium)
        except InputError as error:
            raise _unreadable(name, error) from None
    arrows = _arrows(tuple((name, each.reactions) for name, each in found.items()), printed.roles)
    written = arrows.transitions({name: each.as_written for name, each in found.items()})
    return Recovered(
        arrows.transitions({name: each.movement for name, each in found.items()}),
        {name: each.flux for name, each in found.items() if each.flux != 0},
        {str(each.target): each.rate for each in written if each.note},
    )


@lru_cache(maxsize=64)
def _arrows(reactions: tuple[tuple[str, sympy.Expr], ...], roles: Roles) -> ArrowFinder:
    return ArrowFinder(dict(reactions), roles)
