"""The open, uniform country ahead of a front: its parameters and its people."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy.core.symbol import Str

from ...compiler import circular_definition, evaluate, matrix_terms
from ...errors import InputError, suggest
from ...model import (
    COORDINATES,
    RESERVED_NAMES,
    ByGroup,
    Model,
    T,
    is_matrix,
    mix,
    names_in,
    parse,
    read_by_group,
    read_matrix,
    symbol,
)
from .group_algebra import GroupAlgebra

if TYPE_CHECKING:
    from ...scenario import Scenario

_UNINFECTED = 1e-9  # of the highest infected density
_UNIFORM = 1e-6


class Uneven(InputError):
    """Something that sets the speed varies in space or time."""


class Varying(sympy.Function):
    """An unknown function of x, y and t, after its name and a record of its derivatives."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        name, derivatives, *variables = self.args
        return Varying(name, Str(f"{derivatives}{argindex}"), *variables)


def varying(name: str) -> sympy.Expr:
    """Return a stand-in for a value that is not uniform. It is harmless where it cancels."""
    return Varying(Str(name), Str("d"), *COORDINATES, T)


def check_uniform(expressions: Iterable[sympy.Basic], what: str) -> None:
    """Refuse expressions that still vary in space or time, naming the cause."""
    together = sympy.Tuple(*expressions)
    causes = {node.args[0].name for node in together.atoms(Varying)}
    causes = causes or names_in(together) & {"x", "y", "t"}
    if causes:
        raise Uneven(
            f"{what} varies in space or time through {', '.join(map(repr, sorted(causes)))}, so "
            "there is no single spreading speed. Give local numbers in `parameters` and `ahead`, "
            "or measure the speed in a run with trackers.Front."
        )


class FarField:
    """Gives the parameters and densities as numbers wherever they are uniform.

    One that differs by group stays a symbol, whose values are in `algebra`.
    """

    def __init__(
        self, model: Model, scenario: Scenario | None, parameters: Mapping[str, Any]
    ) -> None:
        self._model, self._scenario, self.algebra = model, scenario, GroupAlgebra(model.groups)
        self._given = {**_scenario_values(scenario), **parameters} if scenario else dict(parameters)
        self._changing = changing_names(scenario) - parameters.keys() if scenario else set()
        self._known: dict[str, sympy.Expr] = {}
        self._open: list[str] = []
        for name in model.parameters:
            self._lookup(name)
        if scenario:
            used = {*_scenario_values(scenario), *self._known}
            for name in sorted(parameters.keys() - used):
                raise InputError(f"The scenario has no parameter '{name}'.{suggest(name, used)}")

    def fill_in(self, expression: sympy.Expr, keep: Iterable[str] = ()) -> sympy.Expr:
        """Replace each parameter by its value, apart from the names in `keep`."""
        model = self._model
        names = names_in(expression) - {*keep, *RESERVED_NAMES, *model.compartments, *model.kernels}
        names -= {each.name for each in self.algebra.columns}
        filled = expression.xreplace({symbol(name): self._lookup(name) for name in sorted(names)})
        return filled.replace(mix, self._by_matrix) if model.groups else filled

    def _by_matrix(self, matrices: sympy.Expr, operand: sympy.Expr) -> sympy.Expr:
        terms = matrix_terms(matrices, self.algebra.matrices)
        return sympy.Add(*(factor * mix(matrix, operand) for matrix, factor in terms))

    def numbers(self) -> dict[str, Any]:
        """Return the parameters that are plain numbers, numbers by group, or matrices."""
        plain = {name: float(value) for name, value in self._known.items() if value.is_Number}
        return plain | self.algebra.tables()

    def seed(self) -> np.ndarray:
        """Return the highest density with which a scenario starts the infected of each group."""
        model = self._model
        if self._scenario is None:
            return np.zeros(len(model.infected) * model.groups.count)
        state = self._scenario.initial_state()
        labels = (label for name in model.infected for label in model.groups.labels(name))
        return np.array([state[label].data.max() for label in labels])

    def _lookup(self, name: str) -> sympy.Expr:
        if name not in self._known:
            if name not in self._given:
                raise InputError(f"'{name}' has no value. Give it in `parameters`.")
            if name in self._open:
                raise circular_definition([*self._open[self._open.index(name) :], name])
            self._open.append(name)
            changes, given = name in self._changing, self._given[name]
            if self._model.groups and self._holds_matrix(given):
                self._known[name] = self._read(name, given) * (varying(name) if changes else 1)
            else:
                self._known[name] = varying(name) if changes else self._read(name, given)
            self._open.pop()
        return self._known[name]

    def _holds_matrix(self, given: Any) -> bool:
        """Whether a value is a matrix, or a sum of matrices with factors."""
        if not isinstance(given, str | sympy.Basic):
            return is_matrix(given)
        bare = self.fill_in(parse(given)).replace(mix, lambda *_: sympy.Dummy())
        return not names_in(bare).isdisjoint(self.algebra.matrices)

    def _read(self, name: str, given: Any) -> sympy.Expr:
        what, groups, algebra = f"the value of '{name}'", self._model.groups, self.algebra
        if groups and is_matrix(given):
            algebra.matrices[name] = read_matrix(groups, given, what)
            return symbol(name)
        if groups and isinstance(given, Mapping):
            given = read_by_group(groups, given, lambda each: each, what)
        if isinstance(given, ByGroup):
            return self._by_group(name, np.broadcast_to(given.entries, groups.shape).ravel())
        if not isinstance(given, str | sympy.Basic):
            return self._from_array(name, given)
        value = self.fill_in(parse(given, what))
        names = names_in(value)
        if not names or names & {*self._model.compartments, *algebra.matrices}:
            return value
        if (column := algebra.numbers(value)) is not None and np.isfinite(column).all():
            return algebra.named(self._own(name), column)
        # A habitat that rises steadily is a uniform drift.
        is_polynomial = "t" not in names and value.is_polynomial(*COORDINATES)
        if is_polynomial and sympy.total_degree(value, *COORDINATES) == 1:
            return value
        if self._scenario and "t" not in names:
            grid, mask = self._scenario.grid, self._scenario.mask
            values = evaluate(value, grid, algebra.tables(), what=what, mask=mask, groups=groups)
            return self._from_array(name, values)
        return varying(name)

    def _own(self, name: str) -> str:
        """Return a new name for some values by group."""
        model, name = self._model, f"{name}_by_group"
        while name in {
            *self._given,
            *model.compartments,
            *model.kernels,
            *map(str, self.algebra.columns),
        }:
            name += "_"
        return name

    def _by_group(self, name: str, entries: Iterable[Any]) -> sympy.Expr:
        """Return the numbers as one symbol, plus each other entry where a switch is 1."""
        algebra, fixed = self.algebra, np.zeros(self.algebra.count)
        switches: dict[sympy.Expr, np.ndarray] = {}
        for group, entry in enumerate(entries):
            if (column := algebra.numbers(value := self._read(name, entry))) is None:
                switches.setdefault(value, 0 * fixed)[group] = 1
            else:
                fixed[group] = column[group]
        cases = (algebra.named(self._own(name), on) * value for value, on in switches.items())
        return sympy.Add(algebra.named(self._own(name), fixed), *cases)

    def _from_array(self, name: str, given: Any) -> sympy.Expr:
        try:
            values = np.asarray(given.data if hasattr(given, "grid") else given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        mask, groups = self._scenario.mask if self._scenario else None, self._model.groups
        if groups and self._scenario and values.ndim > (grid := self._scenario.grid).dim:
            by_group = np.broadcast_to(values, groups.shape + grid.shape)
            return self._by_group(name, by_group.reshape(-1, *grid.shape))
        if groups and not self._scenario and values.size > 1 and np.ptp(values):
            raise InputError(
                f"The value of '{name}' is a list of numbers. For groups, give a table such as "
                f'{{"{next(iter(groups.axes))}": [...]}}.'
            )
        if mask is not None and values.shape == mask.shape:
            values = values[mask]
        if not values.size or not np.isfinite(values).all():
            raise InputError(f"The value of '{name}' must be a finite number or an expression.")
        if np.ptp(values) > _UNIFORM * np.abs(values).max():
            return varying(name)
        # An exact 0 lets SymPy drop the terms that it multiplies.
        return sympy.Float(values.flat[0]) if values.flat[0] else sympy.S.Zero

    def ahead(self, given: Mapping[str, Any]) -> dict[str, sympy.Expr]:
        """Return the uninfected densities: those `given`, or else those of the scenario."""
        model = self._model
        others = [name for name in model.compartments if name not in model.infected]
        for name, value in given.items():
            if name not in model.compartments:
                raise InputError(f"ahead: '{name}' is not a compartment.{suggest(name, others)}")
            if name in model.infected and value != 0:
                raise InputError(f"ahead: '{name}' is infected, so it is 0 ahead of the front.")
            if isinstance(value, numbers.Real) and value < 0 and name not in model.auxiliary:
                raise InputError(f"ahead: the density of '{name}' cannot be negative.")
        if others and not given and not self._scenario:
            raise InputError(
                f"Give the densities ahead of the front, as in ahead={{'{others[0]}': 1}}. "
                "Those left out are 0."
            )
        start = _uninfected_cells(self._scenario) if self._scenario and others and not given else {}
        ahead = {name: self._read(name, {**start, **given}.get(name, 0)) for name in others}
        for name, value in ahead.items():
            column = self.algebra.numbers(value) if model.groups else None
            if column is not None and column.min() < 0 and name not in model.auxiliary:
                raise InputError(f"ahead: the density of '{name}' cannot be negative.")
            if names_in(value) & set(model.compartments):
                raise InputError(f"ahead: '{name}' cannot be given in terms of compartments.")
        return ahead


def _scenario_values(scenario: Scenario) -> dict[str, Any]:
    return scenario.parameters | scenario.maps


def changing_names(scenario: Scenario) -> set[str]:
    """Return the names that a zone, a road, a schedule or a change alters at some time."""
    tables = scenario.to_dict()
    names = {
        name
        for name, value in tables.get("parameters", {}).items()
        if _may_be_scheduled(value, scenario.model.groups.axes) and scenario.event_times
    }
    for table in ("zones", "roads", "changes"):
        for entry in tables.get(table, []):
            for action in ("scale", "set", "add", "remove"):
                if isinstance(entry.get(action), dict):
                    names |= entry[action].keys()
    return names


def _may_be_scheduled(value: Any, axes: Collection[str]) -> bool:
    if not isinstance(value, dict):
        return False
    if value and set(value) <= set(axes):
        return _has_times(value)
    return "where" not in value


def _has_times(value: Any) -> bool:
    if isinstance(value, dict):
        return "times" in value or "file" in value or any(map(_has_times, value.values()))
    return isinstance(value, list) and any(map(_has_times, value))


def _uninfected_cells(scenario: Scenario) -> dict[str, Any]:
    """Return the starting densities of the cells that the infection has yet to reach."""
    model, data = scenario.model, scenario.initial_state().data
    data = data.reshape(len(data), -1) if scenario.mask is None else data[:, scenario.mask]
    data = data.reshape(len(model.compartments), model.groups.count, -1)
    densities = dict(zip(model.compartments, data, strict=True))
    infected = sum(densities[name].sum(axis=0) for name in model.infected)
    clear = infected <= _UNINFECTED * np.max(infected)
    if not np.any(clear):
        raise InputError(
            "The scenario starts with infection everywhere, so it has no state ahead of a front. "
            "Give those densities in `ahead`."
        )
    if not model.groups:
        return {name: density[0, clear] for name, density in densities.items()}
    entries = {k: np.fromiter(v[:, clear], object, len(v)) for k, v in densities.items()}
    return {name: ByGroup(each.reshape(model.groups.shape)) for name, each in entries.items()}
