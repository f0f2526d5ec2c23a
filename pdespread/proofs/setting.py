"""What is known about a model's parameters and domain, checked and put into SymPy's terms."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError, suggest
from ..model import (
    COORDINATES,
    KERNEL_VARIABLES,
    RESERVED_NAMES,
    ByGroup,
    GroupMatrix,
    Kernel,
    Model,
    SpatialOperator,
    as_table,
    grad,
    graddot,
    is_matrix,
    names_in,
    parts_of,
    read_by_group,
    symbol,
    with_values,
)
from .decide import by_name, name_set, read_expression
from .hazards import substituted
from .integrals import Limits
from .kernels import is_radial, kernel_parameters

State = dict[str, sympy.Expr]


class Setting:
    """A model with values, maps and a domain. `Problem` documents the arguments."""

    def __init__(
        self,
        model: Model,
        *,
        values: Mapping[Any, Any] | None = None,
        bounds: Any = None,
        dimensions: int | None = None,
        periodic: bool | Iterable[bool] = False,
        maps: str | Iterable[str] | None = None,
        positive: str | Iterable[str] = (),
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Give a Model, not {type(model).__name__}.")
        self.model = model
        self.is_well_mixed = False
        self.limits = _read_bounds(bounds)
        if dimensions not in (None, 1, 2) or (
            self.limits and dimensions not in (None, len(self.limits))
        ):
            raise InputError(f"dimensions must be 1 or 2 and match the bounds, not {dimensions!r}.")
        self.axes = COORDINATES[: dimensions or len(self.limits) or 1]
        self.periodic = (
            tuple(periodic) if isinstance(periodic, Iterable) else (periodic,) * len(self.axes)
        )
        if len(self.periodic) != len(self.axes) or (any(self.periodic) and not self.limits):
            raise InputError("periodic needs bounds, and one True or False for all or each axis.")

        given = {str(name): value for name, value in as_table(values, "values").items()}
        arrays = {name for name, value in given.items() if _is_array(value)}
        # A value by group stays a name, and is a map unless its entries are plain numbers.
        self.by_group = {name for name, value in given.items() if _is_table(model, value)}
        arrays |= {name for name in self.by_group if not _holds_numbers(model, name, given[name])}
        self._values = {
            symbol(name): by_name(read_expression(value, f"the value of '{name}'"))
            for name, value in given.items()
            if name not in arrays | self.by_group
        }
        for name in given.keys() & {*model.compartments, *model.kernels, *RESERVED_NAMES}:
            raise InputError(f"'{name}' is not a parameter, so it cannot be given a value.")
        self._as_given = self._values
        self._resolve_values()
        named = set().union(*map(kernel_parameters, model.kernels.values()))
        valued = names_in(self.with_values(sympy.Tuple(*map(symbol, named))))
        self.of_kernels = frozenset(named | valued) - {*model.compartments, *RESERVED_NAMES}
        self.positive = name_set(positive) | self.of_kernels
        self.maps = arrays | (self._under_gradients() if maps is None else name_set(maps))
        self.maps -= {*model.compartments, *model.kernels, *RESERVED_NAMES}
        self.maps -= {free.name for free in self._values}
        known = dict.fromkeys(model.parameters) | dict.fromkeys(self.maps, COORDINATES[0])
        known |= {free.name: value for free, value in self._as_given.items()}
        self.model = with_values(model, dimensions or len(self.limits) or None, [known])
        self._functions = {
            symbol(name): sympy.Function(name, real=True, **self._sign(name))(*self.axes)
            for name in self.maps
        }

    def _sign(self, name: str) -> dict[str, bool]:
        return {"positive": True} if name in self.positive else {}

    def _resolve_values(self) -> None:
        for _ in range(len(self._values).bit_length() + 1):
            for name, value in self._values.items():
                if name in value.free_symbols:
                    raise InputError(f"'{name}' is defined through itself.")
            self._values = {name: self.with_values(v) for name, v in self._values.items()}

    def _under_gradients(self) -> set[str]:
        terms = sympy.Tuple(*self.model.fluxes.values(), *self.model.reactions.values())
        return set().union(*map(names_in, self.with_values(terms).atoms(grad, graddot)))

    @property
    def names(self) -> set[str]:
        """The names that the values, maps and bounds define or use."""
        used = sympy.Tuple(*self._values, *self._values.values(), *self.limits)
        return names_in(used) | self.maps

    def everywhere(self) -> Setting:
        """Return the same setting without walls."""
        unbounded = copy.copy(self)
        unbounded.limits, unbounded.periodic = [], (False,) * len(self.axes)
        return unbounded

    def well_mixed(self) -> Setting:
        """Return the setting in which a map is one number, and a kernel only has a mass."""
        mixed = copy.copy(self)
        mixed.is_well_mixed = True
        densities = [symbol(name) for name in self.model.compartments]
        mixed._functions = {}
        mixed._values = {
            name: value
            for name, value in self._values.items()
            if value.has(*densities) or not value.has(*COORDINATES)
        }
        return mixed

    def general(self) -> Setting:
        """Return the setting with only the values that depend on densities, such as N = S + I."""
        general = copy.copy(self)
        densities = [symbol(name) for name in self.model.compartments]
        general._values = {
            name: value
            for name, value in self._as_given.items()
            if self._values[name].has(*densities)
        }
        general._resolve_values()
        return general

    def specialised(self, values: Mapping[str, sympy.Expr]) -> Setting:
        """Return the setting with values for some more parameters."""
        special = copy.copy(self)
        special._values = self._values | {symbol(name): value for name, value in values.items()}
        special._resolve_values()
        return special

    def with_values(self, expression: sympy.Basic) -> sympy.Basic:
        """Put in the values that are given."""
        return substituted(expression, self._values)

    def explicit(self, expression: sympy.Basic) -> sympy.Basic:
        """Put in the values, and write each map without one as a function of the coordinates."""
        valued = self.with_values(expression)
        if len(self.axes) == 1 and COORDINATES[1] in valued.free_symbols:
            raise InputError(f"'{valued}' uses y. Give two pairs of bounds, or dimensions=2.")
        return valued.xreplace(self._functions)

    def kernel(self, name: str) -> Kernel:
        """Return a kernel with the values put into its shape."""
        kernel = self.model.kernels[name]
        values = {key: v for key, v in self._values.items() if key.name not in KERNEL_VARIABLES}
        if len(self.axes) == 1 and names_in(kernel.shape) & {"y", "zy"}:
            raise InputError(f"The kernel '{name}' uses y. Set dimensions=2.")
        return Kernel(substituted(kernel.shape, values), kernel.edge)

    def is_even(self, kernel: Kernel) -> bool:
        """Whether the kernel depends on the distance alone, and on no map."""
        return is_radial(kernel) and not kernel_parameters(kernel) & self.maps

    def read(self, given: Any, what: str) -> sympy.Expr:
        """Read text or SymPy as an explicit expression. P and P(x) both stand for the map P."""
        expression = by_name(read_expression(given, what))
        if expression.has(SpatialOperator):
            raise InputError(f"Here, {what} cannot hold grad, laplace or conv. Write it out.")
        named = {call: symbol(call.func.__name__) for call in expression.atoms(AppliedUndef)}
        known = {*self._functions, *self._values}
        return self.explicit(
            expression.xreplace(
                {
                    call: name
                    for call, name in named.items()
                    if name in known and call.args == self.axes
                }
            )
        )

    def read_state(self, given: Any, *, own_names: bool = False) -> State:
        """Read a density for each compartment. One that is left out is 0.

        With `own_names`, a compartment may stand for its own, uniform density.
        """
        names = self.model.compartments
        densities = {str(name): value for name, value in as_table(given, "The state").items()}
        for name in densities.keys() - set(names):
            raise InputError(f"'{name}' is not a compartment.{suggest(name, names)}")
        state = {
            name: self.read(densities.get(name, 0), f"the density of {name}") for name in names
        }
        for _ in names:
            state = {
                name: substituted(
                    density, {symbol(other): state[other] for other in names if other != name}
                )
                for name, density in state.items()
            }
        for name, density in state.items():
            if not own_names and (used := names_in(density) & set(names)):
                raise InputError(
                    f"The density of {name} is defined through {min(used)} itself. "
                    "Give an unknown constant another name, such as c1."
                )
        return state

    @property
    def box(self) -> list[Limits]:
        """The limits of each coordinate with the values put in, or none for any domain."""
        return [(axis, self.with_values(a), self.with_values(b)) for axis, a, b in self.limits]


def _is_array(value: Any) -> bool:
    """A map given cell by cell stands for an arbitrary function."""
    if isinstance(value, str | numbers.Number | sympy.Basic):
        return False
    return hasattr(value, "grid") or getattr(value, "ndim", 0) > 0


def _is_table(model: Model, value: Any) -> bool:
    return bool(model.groups) and isinstance(value, Mapping | ByGroup | GroupMatrix)


def _holds_numbers(model: Model, name: str, table: Any) -> bool:
    if isinstance(table, Mapping) and not is_matrix(table):
        table = read_by_group(model.groups, table, lambda each: each, f"the value of '{name}'")
    return is_matrix(table) or all(isinstance(each, numbers.Real) for each in parts_of(table))


def _read_bounds(bounds: Any) -> list[Limits]:
    if bounds is None:
        return []
    try:
        pairs = [(start, end) for start, end in bounds]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) not in (1, 2):
        raise InputError("bounds must hold a pair for each of one or two axes, such as [[0, 2]].")
    limits = [
        (axis, by_name(read_expression(start, "a bound")), by_name(read_expression(end, "a bound")))
        for axis, (start, end) in zip(COORDINATES, pairs, strict=False)
    ]
    for axis, start, end in limits:
        if (end - start).is_nonpositive:
            raise InputError(f"The bounds of {axis} must rise, and they go from {start} to {end}.")
    return limits
