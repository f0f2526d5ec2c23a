"""The open, uniform country ahead of a front: its parameters and its people."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy.core.symbol import Str

from ...compiler import circular_definition, evaluate
from ...errors import InputError, suggest
from ...model import COORDINATES, RESERVED_NAMES, Model, T, names_in, parse, symbol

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
    """Gives the parameters and densities as numbers wherever they are uniform."""

    def __init__(
        self, model: Model, scenario: Scenario | None, parameters: Mapping[str, Any]
    ) -> None:
        self._model, self._scenario = model, scenario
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
        return expression.xreplace({symbol(name): self._lookup(name) for name in sorted(names)})

    def numbers(self) -> dict[str, float]:
        """Return the parameters that are plain numbers."""
        return {name: float(value) for name, value in self._known.items() if value.is_Number}

    def seed(self) -> np.ndarray:
        """Return the highest density with which a scenario starts each infected compartment."""
        if self._scenario is None:
            return np.zeros(len(self._model.infected))
        state = self._scenario.initial_state()
        return np.array([state[name].data.max() for name in self._model.infected])

    def _lookup(self, name: str) -> sympy.Expr:
        if name not in self._known:
            if name not in self._given:
                raise InputError(f"'{name}' has no value. Give it in `parameters`.")
            if name in self._open:
                raise circular_definition([*self._open[self._open.index(name) :], name])
            self._open.append(name)
            changes = name in self._changing
            self._known[name] = varying(name) if changes else self._read(name, self._given[name])
            self._open.pop()
        return self._known[name]

    def _read(self, name: str, given: Any) -> sympy.Expr:
        what = f"the value of '{name}'"
        if not isinstance(given, str | sympy.Basic):
            return self._from_array(name, given)
        value = self.fill_in(parse(given, what))
        names = names_in(value)
        if not names or names & set(self._model.compartments):
            return value
        # A habitat that rises steadily is a uniform drift.
        if "t" not in names and value.is_polynomial() and sympy.total_degree(value) == 1:
            return value
        if self._scenario and "t" not in names:
            grid, mask = self._scenario.grid, self._scenario.mask
            return self._from_array(name, evaluate(value, grid, what=what, mask=mask))
        return varying(name)

    def _from_array(self, name: str, given: Any) -> sympy.Expr:
        try:
            values = np.asarray(given.data if hasattr(given, "grid") else given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        mask = self._scenario.mask if self._scenario else None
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
        if isinstance(value, dict) and "where" not in value and scenario.event_times
    }
    for table in ("zones", "roads", "changes"):
        for entry in tables.get(table, []):
            for action in ("scale", "set", "add", "remove"):
                if isinstance(entry.get(action), dict):
                    names |= entry[action].keys()
    return names


def _uninfected_cells(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return the starting densities of the cells that the infection has yet to reach."""
    model, data = scenario.model, scenario.initial_state().data
    data = data.reshape(len(data), -1) if scenario.mask is None else data[:, scenario.mask]
    densities = dict(zip(model.compartments, data, strict=True))
    infected = sum(densities[name] for name in model.infected)
    clear = infected <= _UNINFECTED * np.max(infected)
    if not np.any(clear):
        raise InputError(
            "The scenario starts with infection everywhere, so it has no state ahead of a front. "
            "Give those densities in `ahead`."
        )
    return {name: density[clear] for name, density in densities.items()}
