"""Reads the numbers, times, expressions and fields of one scenario, noting the names they use."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from ..compiler import Value, evaluate
from ..errors import InputError, PdespreadWarning, naming, suggest
from ..model import GroupMatrix, Groups, Model, check_group_use, parse, parts_of
from . import checks
from .domain import Domain
from .region import Region
from .run_table import RunSettings, as_date, days_since
from .sources import Loaded, Sources

SCHEDULE_HINT = " A schedule is a CSV file, or { times = [...], values = [...] }."


def names_in(value: Any) -> set[str]:
    """Return the names that a value mentions."""
    return {str(name) for part in parts_of(value) for name in getattr(part, "free_symbols", ())}


def needs(names: Iterable[str], values: Mapping[str, Any]) -> set[str]:
    """Return `names` and all that their values mention, however indirectly."""
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting.extend(names_in(values.get(name)))
    return found


class Reader:
    """What has been read of a scenario so far, for reading the rest."""

    def __init__(self, model: Model, domain: Domain, run: RunSettings, sources: Sources) -> None:
        self.model, self.domain, self.run, self.sources = model, domain, run, sources
        self.values: dict[str, Value] = {}
        self.regions: dict[str, Region] = {}
        self.declared: set[str] = set()  # parameters and maps, read yet or not
        self.scheduled: set[str] = set()
        self.used: set[str] = set()
        self.fixed: set[str] = set()  # names whose values are built into regions, times and sizes
        # Each matrix's key, and what it says under `reciprocal` on each axis.
        self.matrices: dict[GroupMatrix, tuple[str, dict[str, bool]]] = {}
        self.extent: np.ndarray | None = None  # the cells that are ever open

    def on_grid(self, kind: str, spec: Any, read: Callable[[], Loaded]) -> Loaded:
        """Call `read`, unless the same entry was read for the same grid before."""
        return self.sources.get([kind, spec, self.domain.spec], read)

    def expression(self, value: Any, key: str, also: Collection[str] = ()) -> float | sympy.Expr:
        """Read a number, or an expression in the scenario's names and those in `also`."""
        if not isinstance(value, str):
            return checks.number(value, key)
        if re.fullmatch(r"\s*-?\d+,\d+\s*", value):
            raise InputError(f"{key}: write '{value}' with a decimal point and no separators.")
        with naming(key):
            expression = parse(value)
            check_group_use(expression, self.model.groups, f"'{value}'")
        self._check_names(expression, key, also)
        if expression.is_Rational:
            return checks.number(float(expression), key)
        return expression

    def array(self, value: Any, key: str, *, by_group: bool = False) -> np.ndarray:
        """Read one number for each cell, or with `by_group` perhaps for each group and cell."""
        shape, groups = self.domain.grid.shape, self.model.groups if by_group else Groups()
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            array = np.empty(0)
        if array.shape not in (shape, groups.shape + shape):
            mend = "".join(f" For groups, write {{ {a} = [...] }}." for a in [*groups.axes][:1])
            raise InputError(
                f"{key}: expected a number, an expression, a file, or an array of shape {shape}."
                f"{mend}{SCHEDULE_HINT if key.startswith('parameters.') else ''}"
            )
        alike = [axis for axis, labels in groups.axes.items() if array.shape == (len(labels),)]
        if alike and key.count(".") == 1:
            warnings.warn(
                f"{key}: the list is read as one number for each cell. For one in each group, "
                f"write {{ {alike[0]} = [...] }}.",
                PdespreadWarning,
                stacklevel=2,
            )
        return array

    def fixed_field(self, expression: Any, key: str, *, by_group: bool = False) -> Any:
        """Evaluate something once, before the run. It may not depend on time or on the state.

        Only with `by_group` may it differ by group. It then broadcasts over [*groups, *grid].
        """
        self._check_names(expression, key, ())
        needed = needs(names_in(expression), self.values)
        if moving := sorted(needed & {"t", *self.scheduled, *self.model.compartments}):
            raise InputError(f"{key}: it is worked out once, so it cannot depend on '{moving[0]}'.")
        if late := sorted(needed & self.declared - self.values.keys()):
            raise InputError(f"{key}: it uses the map '{late[0]}' before that is drawn.")
        self.fixed |= needed
        grid = self.domain.grid
        value = evaluate(expression, grid, self.values, what=key, groups=self.model.groups)
        if by_group or np.ndim(value) <= grid.dim:
            return value
        first = np.asarray(value)[(0,) * (np.ndim(value) - grid.dim)]
        if (value != first).any():
            raise InputError(f"{key}: it differs by group, and must be the same for all here.")
        return first if first.shape == grid.shape else first.item()

    def number(self, value: Any, key: str, **bounds: Any) -> float:
        """Read a number, or an expression in parameters that is the same everywhere."""
        expression = self.expression(value, key)
        if not isinstance(expression, float):
            expression = self.fixed_field(expression, key)
            if np.ndim(expression):
                raise InputError(f"{key}: expected one number, but '{value}' varies in space.")
        return checks.number(float(expression), key, **bounds)

    def in_each_group(self, value: Value, key: str) -> np.ndarray:
        """Evaluate something that is one number in each group, as an array in the groups' shape."""
        numbers = np.asarray(self.fixed_field(value, key, by_group=True))
        cells = numbers.shape[-self.domain.grid.dim :]
        if math.prod(cells) > 1:
            raise InputError(f"{key}: expected a number for each group, but it varies in space.")
        own = numbers.reshape(numbers.shape[: numbers.ndim - len(cells)])
        return np.broadcast_to(own, self.model.groups.shape).copy()

    def time(self, value: Any, key: str) -> float:
        """Read a time: a number, an expression in parameters, or a date."""
        date = as_date(value, key)
        return days_since(self.run.start_date, date, key) if date else self.number(value, key)

    def parameter(self, name: str, key: str) -> str:
        """Check the name of a parameter or map that an entry acts on."""
        return checks.choice(name, f"{key}.{name}", self.declared, "parameter or map")

    def _check_names(self, expression: Any, key: str, also: Collection[str]) -> None:
        mentioned = names_in(expression)
        known = {*self.declared, *self.domain.axes, "t", *also}
        for name in sorted(mentioned - known):
            if name in self.model.compartments:
                raise InputError(f"{key}: the compartment '{name}' cannot be used here.")
            if name == "y":
                raise InputError(f"{key}: the grid is 1D, so there is no y. See grid.bounds.")
            if name in ("lon", "lat") and self.domain.place:
                raise InputError(
                    f"{key}: expressions know x and y, in km, but not '{name}'. For degrees, use "
                    "a shape: { box = [[west, east], [south, north]], lonlat = true }."
                )
            raise InputError(f"{key}: unknown name '{name}'.{suggest(name, known)}")
        self.used |= mentioned
