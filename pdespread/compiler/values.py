"""The values of parameters and maps: numbers, arrays on the grid, or expressions."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sympy

from ..errors import InputError, suggest
from ..limits import MAX_CHAIN
from ..model import parse, to_function

if TYPE_CHECKING:
    import pde

Number = float | np.ndarray
Value: TypeAlias = float | np.ndarray | sympy.Expr


def read_value(given: Any, grid: pde.CartesianGrid, what: str) -> Value:
    """Return a number, an expression, or a copy of an array or field that fits the grid."""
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
    if array.shape != grid.shape:
        raise InputError(
            f"{sentence(what)} has the shape {array.shape}, and the grid has {grid.shape}."
        )
    return np.ascontiguousarray(array)


def sentence(words: str) -> str:
    """Start a sentence with `words`, leaving the case of the names in them alone."""
    return words[0].upper() + words[1:] if words.startswith(("the ", "a ")) else words


def coordinates(grid: pde.CartesianGrid) -> dict[str, np.ndarray]:
    """Return the cell centres along each axis, shaped to broadcast over the grid."""
    return dict(zip("xy", np.ix_(*grid.axes_coords), strict=False))


def locate(grid: pde.CartesianGrid, where: np.ndarray) -> str:
    """Return the coordinates of the first cell in which `where` holds."""
    index = np.unravel_index(np.argmax(np.broadcast_to(where, grid.shape)), grid.shape)
    centres = zip("xy", grid.axes_coords, index, strict=False)
    return ", ".join(f"{axis} = {centre[i]:.6g}" for axis, centre, i in centres)


def check_finite(
    value: Number, grid: pde.CartesianGrid, mask: np.ndarray | None, what: str
) -> None:
    """Refuse a value that is NaN or infinite anywhere inside the mask."""
    if isinstance(value, float) and math.isfinite(value):
        return
    bad = ~np.isfinite(value)
    if np.ndim(bad) and mask is not None:
        bad = bad & mask
    if bad.any():
        place = f" at {locate(grid, bad)}" if np.ndim(bad) else ""
        raise InputError(f"{sentence(what)} is not finite{place}.")


class Resolver:
    """Computes names from their definitions, each one once."""

    def __init__(
        self,
        grid: pde.CartesianGrid,
        values: Mapping[str, Any],
        t: float | None = 0.0,
        known: Mapping[str, Number] | None = None,
    ) -> None:
        self._grid, self._values = grid, values
        self._known: dict[str, Number] = {**(known or {}), **coordinates(grid)}
        if t is not None:
            self._known["t"] = t
        self._open: list[str] = []

    def compute(self, value: Value, what: str) -> Number:
        """Return a number, or an array that broadcasts over the grid."""
        if not isinstance(value, sympy.Basic):
            return value
        symbols = sorted(value.free_symbols, key=lambda free: free.name)
        computed = to_function(value, symbols)(*(self.lookup(s.name, what) for s in symbols))
        return computed if computed.ndim else float(computed)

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
                read_value(self._values[name], self._grid, words), words
            )
            self._open.pop()
        return self._known[name]


def unknown_name(name: str, what: str, known: Any) -> InputError:
    """Return the error for a name that nothing defines."""
    if name == "t":
        return InputError(f"{sentence(what)} uses 't', but it cannot change with time here.")
    if name == "y":
        return InputError(f"{sentence(what)} uses 'y', but the grid has only x.")
    return InputError(
        f"{sentence(what)} uses '{name}', which has no value."
        + (suggest(name, known) or " Give it as a parameter or a map.")
    )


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
) -> Number:
    """Evaluate at the cell centres. The result is a float if it is the same in all by its form.

    With t = None, the expression must not depend on the time.
    """
    value = Resolver(grid, values or {}, t).compute(read_value(expression, grid, what), what)
    check_finite(value, grid, mask, what)
    return np.array(np.broadcast_to(value, grid.shape)) if np.ndim(value) else value
