"""Move all that depends on neither the state nor the time out of a kernel's loops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..model import CONDITIONS, as_number
from .discrete import Discretisation, Formula
from .edge_checks import refuse_undefined_conditions
from .layout import aligned_zeros
from .system import System

# Where a constant lives: one number, one for each cell, or one for each face along an axis.
SCALAR, CELL = -2, -1
Filled = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Constant:
    """A hoisted expression, and its place among the scalars or among the arrays."""

    symbol: sympy.Symbol
    expression: sympy.Expr
    place: int
    index: int


class Hoister:
    """Collects the constants of one kernel, after those that it shares with another."""

    def __init__(self, scheme: Discretisation, shared: Hoister | None = None) -> None:
        self._scheme = scheme
        self._found: dict[tuple[int, sympy.Expr], Constant] = dict(shared._found) if shared else {}
        self.inherited = len(self._found)
        # Those in a branch of `where` may well be undefined where the branch is not taken.
        self.always_used: set[Constant] = set()
        self.by_symbol = {constant.symbol: constant for constant in self._found.values()}

    def count(self, scalar: bool) -> int:
        """Return how many scalars there are, or how many arrays."""
        return sum((each.place == SCALAR) == scalar for each in self._found.values())

    def hoist(self, expression: sympy.Basic, place: int) -> sympy.Basic:
        """Return an expression for cells or faces with symbols in place of its constant parts."""
        return self._walk(self._scheme.protect(expression), place, True)

    def _is_constant(self, node: sympy.Basic) -> bool:
        return node.free_symbols.isdisjoint(self._scheme.dynamic)

    def _walk(self, node: sympy.Basic, place: int, always: bool) -> sympy.Basic:
        if not node.free_symbols:
            return node
        if self._is_constant(node):
            constant = self._constant(as_number(node), place, always)
            return sympy.Ne(constant, 0) if isinstance(node, CONDITIONS) else constant
        if node.is_Atom:
            return node
        if isinstance(node, sympy.Piecewise):
            branches = [
                [self._walk(part, place, False) for part in pair.args] for pair in node.args
            ]
            return sympy.Piecewise(*branches, evaluate=False)
        arguments = list(node.args)
        if node.is_Add or node.is_Mul:
            together = node.func(*(each for each in arguments if self._is_constant(each)))
            arguments = [together, *(each for each in arguments if not self._is_constant(each))]
        return node.func(*(self._walk(each, place, always) for each in arguments))

    def _constant(self, expression: sympy.Expr, place: int, always: bool) -> sympy.Expr:
        if expression.is_Mul and expression.could_extract_minus_sign():
            return -self._constant(-expression, place, always)
        if expression.free_symbols.isdisjoint(self._scheme.mapped):
            place = SCALAR
        if (place, expression) not in self._found:
            name = sympy.Symbol(f"_k{len(self._found)}", real=True)
            constant = Constant(name, expression, place, self.count(place == SCALAR))
            self._found[place, expression] = self.by_symbol[name] = constant
        if always:
            self.always_used.add(self._found[place, expression])
        return self._found[place, expression].symbol


class ConstantTable:
    """Computes a kernel's constants for any values of the parameters."""

    def __init__(self, hoister: Hoister) -> None:
        self.scalars, self.arrays = hoister.count(True), hoister.count(False)
        self._always_used = hoister.always_used
        places: dict[int, list[Constant]] = {}
        for constant in list(hoister.by_symbol.values())[hoister.inherited :]:
            places.setdefault(constant.place, []).append(constant)
        self._places = [
            (place, listed, Formula(each.expression for each in listed))
            for place, listed in places.items()
        ]

    def fill(self, system: System, shared: Filled | None = None) -> Filled:
        """Return scalars, and arrays as [row, constant, column] with face j before cell j.

        With groups, both have one more axis in front. That of the arrays has length 1 unless one
        of them differs by group.

        `shared` holds the inherited constants. Without any, all are checked to be finite.
        """
        if system.model.groups:
            return self._fill_by_group(system, is_checked=not shared)
        layout = system.layout
        scalars = np.zeros(self.scalars + 1)
        if shared and shared[1].shape[1] == self.arrays:
            arrays = shared[1]
        else:
            arrays = aligned_zeros((layout.rows + len(layout.shape) - 1, self.arrays, layout.pitch))
            if shared:
                arrays[:, : shared[1].shape[1]] = shared[1]
        if shared:
            scalars[: len(shared[0])] = shared[0]
        for place, listed, formula in self._places:
            values = _evaluate(system, place, formula)
            if place == SCALAR:
                scalars[listed[0].index : -1] = values
            else:
                for constant, value in zip(listed, values, strict=True):
                    block = value.reshape(-1, value.shape[-1])
                    arrays[: len(block), constant.index, : block.shape[1]] = block
            if not shared and not np.isfinite(scalars if place == SCALAR else arrays).all():
                self._refuse(system, listed, values)
        return scalars, arrays

    def _fill_by_group(self, system: System, is_checked: bool) -> Filled:
        layout, geometry = system.layout, system.geometry
        found: list[tuple[Constant, Any]] = []
        for place, listed, formula in self._places:
            values = _evaluate(system, place, formula)
            if is_checked:
                self._refuse(system, listed, values)
            found += zip(listed, values, strict=True)
        differs = any(c.place != SCALAR and v.ndim > geometry.dimensions for c, v in found)
        rows, one_cell = layout.rows + geometry.dimensions - 1, (1,) * geometry.dimensions
        scalars = np.zeros((layout.groups, self.scalars + 1))
        arrays = aligned_zeros((layout.groups if differs else 1, rows, self.arrays, layout.pitch))
        for constant, value in found:
            if constant.place == SCALAR:
                value = np.broadcast_to(value, system.model.groups.shape + one_cell)
                scalars[:, constant.index] = value.ravel()
            else:
                lines = value.shape[-2] if geometry.dimensions > 1 else 1
                block = value.reshape(-1, lines, value.shape[-1])
                arrays[:, :lines, constant.index, : block.shape[2]] = block
        return scalars, arrays

    def _refuse(self, system: System, listed: list[Constant], values: list[Any]) -> None:
        for constant, value in zip(listed, values, strict=True):
            bad = ~np.isfinite(value)
            if constant not in self._always_used or not bad.any():
                continue
            names = {_user_name(free.name) for free in constant.expression.free_symbols}
            quoted = ", ".join(
                f"'{name}'" for name in sorted(names & system.settings.values.keys())
            )
            place = ""
            if constant.place != SCALAR:
                axis = system.geometry.array_axis(constant.place)
                cells = bad if constant.place == CELL else np.delete(bad, 0, axis)
                refuse_undefined_conditions(system, cells)
                place = f" near {system.locate(cells)}"
            raise InputError(
                f"The equations are not finite{place}: they divide by zero, or take a logarithm or "
                f"a root that does not exist. Check {quoted or 'their terms in x and y'}"
                + (", or mask those cells." if place else ".")
            )


def _evaluate(system: System, place: int, formula: Formula) -> list[Any]:
    geometry = system.geometry
    if place == SCALAR:
        return formula(system.numbers)
    if place == CELL:
        return [geometry.for_values(value).inside(value) for value in formula(system.numbers)]
    values = formula(system.face_values(system.numbers, place))
    if geometry.mask is not None:
        return [geometry.for_values(value).on_open(value, place) for value in values]
    shapes = [geometry.for_values(value).face_shape(place) for value in values]
    return [
        v if v.shape == s else np.broadcast_to(v, s) for v, s in zip(values, shapes, strict=True)
    ]


def _user_name(name: str) -> str:
    return name[1:-3] if name.startswith("_") and name.endswith(("_lo", "_hi")) else name
