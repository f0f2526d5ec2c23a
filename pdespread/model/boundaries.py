"""The conditions that a model sets on the edge of its domain."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from ..errors import InputError, suggest
from .name_checks import as_table
from .parser import parse
from .vocabulary import grad, laplace, symbol

GRID_SIDES = ("x-", "x+", "y-", "y+")
SIDES = (*GRID_SIDES, "*", "mask")
KINDS = ("value", "derivative", "flux")
_ARROW = " -> edge "


@dataclass(frozen=True)
class Boundary:
    """One compartment's condition on one side, as `Model.boundaries` lists it.

    Attributes:
        compartment: The compartment's name.
        side: "x-", "x+", "y-" or "y+"; "*" for the grid's other sides; or "mask".
        kind: "value", "derivative" along the outward normal, or the total outward "flux".
        expression: What that equals, in the place and the state of the edge.
    """

    compartment: str
    side: str
    kind: str
    expression: sympy.Expr

    @property
    def label(self) -> str:
        """The arrow under which a run counts what leaves, such as "I -> edge x-"."""
        return f"{self.compartment}{_ARROW}{self.side}"

    @property
    def counter(self) -> str:
        """The name that `Model.with_counters` would give to its counter."""
        side = self.side.replace("-", "_low").replace("+", "_high").replace("*", "sides")
        return f"{self.compartment}_through_{side}"

    @property
    def is_closed(self) -> bool:
        """Whether it is a flux of zero, which is also the default."""
        return self.kind == "flux" and self.expression == 0

    def __str__(self) -> str:
        return f'the {self.kind} of {self.compartment} on "{self.side}"'


def crossing_of(label: str) -> tuple[str, str] | None:
    """Return the compartment and the side in a boundary's label, or None for a transition's."""
    compartment, _, side = label.partition(_ARROW)
    return (compartment, side) if side in SIDES else None


def read_boundaries(given: Any, compartments: Sequence[str]) -> tuple[Boundary, ...]:
    """Read {compartment: {side: {kind: expression}}}, or the boundaries of another model."""
    if isinstance(given, tuple | list) and all(isinstance(each, Boundary) for each in given):
        entries = [(b.compartment, b.side, {b.kind: b.expression}) for b in given]
    else:
        entries = []
        for name, sides in as_table(given, "boundaries").items():
            _check_compartment(str(name), compartments)
            table = as_table(sides, f"boundaries.{name}")
            entries += [(str(name), str(side), condition) for side, condition in table.items()]
    read: dict[tuple[int, int], Boundary] = {}
    for name, side, condition in entries:
        _check_compartment(name, compartments)
        boundary = _read_condition(name, side, condition)
        if read.setdefault((compartments.index(name), SIDES.index(side)), boundary) is not boundary:
            raise InputError(f'boundaries.{name}: the side "{side}" has two conditions. Keep one.')
    return tuple(read[key] for key in sorted(read))


def _check_compartment(name: str, compartments: Sequence[str]) -> None:
    if name not in compartments:
        hint = suggest(name, compartments)
        if name in SIDES:
            hint = f" A side belongs under a compartment, as in [boundaries.{compartments[0]}]."
        raise InputError(f"boundaries.{name}: '{name}' is not a compartment.{hint}")


def _read_condition(name: str, side: str, given: Any) -> Boundary:
    key = f'boundaries.{name}."{side}"'
    if side not in SIDES:
        known = ", ".join(f'"{each}"' for each in SIDES)
        raise InputError(f"{key}: '{side}' is not a side. The sides are {known}.")
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{key}: expected one condition, such as {{ value = 0 }}, {{ derivative = 0 }} or "
            f'{{ flux = "h*{name}" }}.'
        )
    for kind in given:
        if kind not in KINDS:
            raise InputError(
                f"{key}: '{kind}' is not a kind of condition. Use value, derivative or flux."
            )
    if len(given) > 1:
        raise InputError(
            f"{key}: a side takes one condition, but this one has {' and '.join(given)}. Keep one. "
            f'A mixed (Robin) condition is written as {{ flux = "h*({name} - outside)" }}.'
        )
    ((kind, text),) = given.items()
    expression = parse(text, f'the {kind} of {name} on "{side}"')
    if expression.has(grad, laplace):
        raise InputError(
            f"{key}: a condition cannot hold a derivative. Solve it for the slope along the "
            'outward normal, and give that as { derivative = "..." }.'
        )
    if kind == "value" and expression.is_number and expression.is_negative:
        raise InputError(f"{key}: the value {text} is negative, and a density cannot be.")
    return Boundary(name, side, kind, expression)


def covered_sides(boundary: Boundary, boundaries: Iterable[Boundary]) -> tuple[str, ...]:
    """Return where a condition holds. "*" stands for each side of the grid that has no other."""
    if boundary.side != "*":
        return (boundary.side,)
    named = {each.side for each in boundaries if each.compartment == boundary.compartment}
    return tuple(side for side in GRID_SIDES if side not in named)


def leaks(boundaries: Sequence[Boundary], diffusing: Collection[str]) -> dict[str, sympy.Expr]:
    """Return what leaves each compartment, as a sum with a symbol for each side.

    Two leaks cancel only if they are opposite fluxes through the same side. Those that only
    diffuse lose nothing where their slope is zero.
    """
    found: dict[str, sympy.Expr] = {}
    for each in boundaries:
        name, flux = each.compartment, each.expression
        is_level = each.kind == "derivative" and flux == 0 and name in diffusing
        if each.kind != "flux" and not is_level:
            flux = symbol(f"_{name}_outflow")
        sides = sympy.Add(*(symbol(f"_{side}") for side in covered_sides(each, boundaries)))
        found[name] = found.get(name, sympy.S.Zero) + sides * flux
    return found
