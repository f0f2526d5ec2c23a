"""The values of parameters and maps: numbers, arrays on the grid, or expressions."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sympy

from ..errors import InputError, suggest
from ..limits import MAX_CHAIN
from ..model import (
    ByGroup,
    GroupMatrix,
    Groups,
    Model,
    check_group_use,
    is_matrix,
    mix,
    parse,
    read_by_group,
    read_matrix,
    to_function,
)
from .mixing import Mixing, matrix_terms

if TYPE_CHECKING:
    import pde

Number = float | np.ndarray
Value: TypeAlias = float | np.ndarray | sympy.Expr | ByGroup | GroupMatrix
NO_GROUPS = Groups()


def read_value(given: Any, grid: pde.CartesianGrid, what: str, groups: Groups = NO_GROUPS) -> Value:
    """Return a number, an expression, or a copy of an array or field that fits the grid.

    With `groups`, it may also be a table by group, a matrix, or an array over groups and cells.
    """
    if isinstance(given, ByGroup | GroupMatrix) and not groups:
        raise InputError(f"{sentence(what)} differs by group, and must not here.")
    if isinstance(given, ByGroup):
        return given
    if groups and is_matrix(given, grid.shape):
        return read_matrix(groups, given, what)
    if groups and isinstance(given, Mapping):
        return read_by_group(groups, given, lambda each: read_value(each, grid, "the entry"), what)
    if isinstance(given, numbers.Real) and not isinstance(given, sympy.Basic):
        return float(given)
    if isinstance(given, str | sympy.Basic):
        return parse(given, what)
    if sorted(map(str, getattr(given, "dims", ()))) == (axes := ["x", "y"][: grid.dim]):
        # A DataArray names its axes, and maps often have y first and running south.
        given = given.transpose(*axes).sortby(axes).values
    if hasattr(given, "grid"):
        if not np.allclose(given.grid.axes_bounds, grid.axes_bounds):
            raise InputError(f"{sentence(what)} is a field on another grid.")
        given = given.data
    try:
        array = np.ma.filled(np.ma.array(given).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{sentence(what)} must be a number, an expression or an array of real numbers."
        ) from None
    if array.ndim == 0:
        return float(array)
    if array.shape not in (grid.shape, groups.shape + grid.shape):
        mend = "".join(f' For groups, give {{"{axis}": [...]}}.' for axis in [*groups.axes][:1])
        raise InputError(
            f"{sentence(what)} has the shape {array.shape}, and the grid has {grid.shape}.{mend}"
        )
    return np.ascontiguousarray(array)


def sentence(words: str) -> str:
    """Start a sentence with `words`, leaving the case of the names in them alone."""
    return words[0].upper() + words[1:] if words.startswith(("the ", "a ")) else words


def coordinates(grid: pde.CartesianGrid) -> dict[str, np.ndarray]:
    """Return the cell centres along each axis, shaped to broadcast over the grid."""
    return dict(zip("xy", np.ix_(*grid.axes_coords), strict=False))


def is_map(value: Any, dimensions: int) -> bool:
    """Whether a number varies in space. One by group alone has length 1 on the grid's axes."""
    shape = np.shape(value)
    return len(shape) == dimensions or math.prod(shape[-dimensions:]) > 1


def spread(value: Number, grid: pde.CartesianGrid) -> Number:
    """Return a map with the grid's whole shape on its last axes, and any other number as it is."""
    if not is_map(value, grid.dim):
        return value
    return np.broadcast_to(value, np.shape(value)[: -grid.dim] + grid.shape)


def locate(grid: pde.CartesianGrid, where: np.ndarray, groups: Groups = NO_GROUPS) -> str:
    """Return the coordinates of the first cell in which `where` holds, and its group if any."""
    by_group = np.ndim(where) > grid.dim
    shape = groups.shape * by_group + grid.shape
    group, cell = divmod(int(np.argmax(np.broadcast_to(where, shape))), math.prod(grid.shape))
    centres = zip("xy", grid.axes_coords, np.unravel_index(cell, grid.shape), strict=False)
    place = ", ".join(f"{axis} = {centre[i]:.6g}" for axis, centre, i in centres)
    return f"{place} in the group '{groups.labels()[group]}'" if by_group else place


def check_finite(
    value: Number,
    grid: pde.CartesianGrid,
    mask: np.ndarray | None,
    what: str,
    groups: Groups = NO_GROUPS,
) -> None:
    """Refuse a value that is NaN or infinite anywhere inside the mask."""
    if isinstance(value, float) and math.isfinite(value):
        return
    bad = ~np.isfinite(value)
    if np.ndim(bad) and mask is not None:
        bad = bad & mask
    if bad.any():
        place = f" at {locate(grid, bad, groups)}" if np.ndim(bad) else ""
        raise InputError(f"{sentence(what)} is not finite{place}.")


class Resolver:
    """Computes names from their definitions, each one once."""

    def __init__(
        self,
        grid: pde.CartesianGrid,
        values: Mapping[str, Any],
        t: float | None = 0.0,
        known: Mapping[str, Number] | None = None,
        groups: Groups = NO_GROUPS,
    ) -> None:
        self._grid, self._values, self._groups = grid, values, groups
        self._known: dict[str, Number] = {**(known or {}), **coordinates(grid)}
        if t is not None:
            self._known["t"] = t
        self._open: list[str] = []

    def compute(self, value: Value, what: str) -> Number:
        """Return a number, or an array that broadcasts over the groups and the grid."""
        if isinstance(value, GroupMatrix):
            raise InputError(f"{sentence(what)} is a matrix, which can stand only in mix.")
        if isinstance(value, ByGroup):
            return self._by_group(value.entries, what)
        if not isinstance(value, sympy.Basic):
            return value
        mixed = {node: sympy.Dummy(real=True) for node in value.atoms(mix)}
        value, nodes = value.xreplace(mixed), {dummy: node for node, dummy in mixed.items()}
        symbols = sorted(value.free_symbols, key=lambda free: free.name)
        computed = to_function(value, symbols)(
            *(
                self._mixed(nodes[s], what) if s in nodes else self.lookup(s.name, what)
                for s in symbols
            )
        )
        return computed if computed.ndim else float(computed)

    def _by_group(self, entries: np.ndarray, what: str) -> np.ndarray:
        """An entry may use a name that differs by group too, and then takes its own group's."""
        numbers = [np.asarray(self.compute(each, what)) for each in entries.flat]
        lead = entries.shape + (1,) * self._grid.dim
        result = np.empty(np.broadcast_shapes(lead, *(each.shape for each in numbers)))
        for index, number in zip(np.ndindex(entries.shape), numbers, strict=True):
            own = tuple(i if n > 1 else slice(None) for i, n in zip(index, lead, strict=False))
            result[own] = np.broadcast_to(number, result.shape)[own]
        return result

    def _mixed(self, node: sympy.Expr, what: str) -> Number:
        check_group_use(node, self._groups, what)
        given = {k: v for k, v in self._values.items() if isinstance(v, GroupMatrix)}
        operand = np.asarray(self.compute(node.args[1], what))
        return sum(
            self.compute(factor, what)
            * Mixing.of(self._groups, self._grid.dim, [(matrix, 1.0)], given).apply(operand)
            for matrix, factor in matrix_terms(node.args[0], given.keys())
        )

    def lookup(self, name: str, what: str) -> Number:
        """Return the value of a name that `what` uses."""
        if name not in self._known:
            if name not in self._values:
                raise unknown_name(name, what, self._values)
            if name in self._open:
                raise circular_definition([*self._open[self._open.index(name) :], name])
            if len(self._open) > MAX_CHAIN:
                raise long_chain(self._open[0])
            self._open.append(name)
            words = f"the value of '{name}'"
            self._known[name] = self.compute(
                read_value(self._values[name], self._grid, words, self._groups), words
            )
            self._open.pop()
        return self._known[name]


def unknown_name(name: str, what: str, known: Any, model: Model | None = None) -> InputError:
    """Return the error for a name that nothing defines."""
    if name == "t":
        return InputError(f"{sentence(what)} uses 't', but it cannot change with time here.")
    if name == "y":
        return InputError(f"{sentence(what)} uses 'y', but the grid has only x.")
    hint = model and notation_hint(name, model.compartments, what in map(str, model.boundaries))
    return InputError(
        f"{sentence(what)} uses '{name}', which has no value."
        + (hint or suggest(name, known) or " Give it as a parameter or a map.")
    )


def notation_hint(name: str, compartments: Collection[str], in_condition: bool) -> str | None:
    """Say how to write the derivative that a name without a value seems to mean."""
    base, _, axes = name.rpartition("_")
    for own in (name, base):
        if f"{own}_t" in compartments:
            return f" The key of an equation is its compartment, so write {own} for {own}_t."
    if name.startswith("Δ") and name[1:] in compartments:
        return f" Write the Laplacian as laplace({name[1:]})."
    if base not in compartments or not re.fullmatch("[xy]{1,2}|n|r|rr|z|zz", axes):
        return None
    if in_condition:
        return (
            " A condition cannot hold a derivative. Solve it for the slope along the outward "
            'normal, and give that as { derivative = "..." }.'
        )
    if axes[0] in "xy":
        return f" Outside a model's `equations`, write diff({base}, {', '.join(axes)})."
    return " Give it as a parameter or a map. If it is a derivative, the axes are x and y."


def long_chain(name: str) -> InputError:
    """Return the error for a name at the end of too long a chain of definitions."""
    return InputError(
        f"'{name}' is defined through a chain of more than {MAX_CHAIN} other names, which is the "
        "limit. Write some of them as one expression."
    )


def circular_definition(chain: list[str]) -> InputError:
    """Return the error for names that are defined through each other."""
    return InputError(f"'{chain[0]}' is defined through itself: {' -> '.join(chain)}.")


def evaluate(
    expression: Any,
    grid: pde.CartesianGrid,
    values: Mapping[str, Any] | None = None,
    *,
    t: float | None = 0.0,
    what: str = "the expression",
    mask: np.ndarray | None = None,
    groups: Groups = NO_GROUPS,
) -> Number:
    """Evaluate at the cell centres. The result is a float if it is the same in all by its form.

    With t = None, the expression must not depend on the time. With `groups`, an array broadcasts
    over [*groups, *grid], and without them a value that differs by group is refused.
    """
    resolver = Resolver(grid, values or {}, t, groups=groups)
    value = resolver.compute(read_value(expression, grid, what, groups), what)
    check_finite(value, grid, mask, what, groups)
    return np.array(spread(value, grid)) if np.ndim(value) else value
