"""What a user gives with a model, checked and sorted into structure and run-time numbers."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from ..errors import InputError, suggest
from ..model import (
    Model,
    SpatialOperator,
    as_table,
    check_cases,
    check_kernel_use,
    check_size,
    expressions_of,
    names_in,
    new_name,
    symbol,
)
from .values import (
    Number,
    Resolver,
    Value,
    check_finite,
    circular_definition,
    evaluate,
    read_value,
    unknown_name,
)

if TYPE_CHECKING:
    import pde

SCHEMES = ("fitted", "central")
UNCHANGED: Any = object()
_LONGEST_CHAIN = 200


@dataclass(frozen=True)
class Structure:
    """All that the generated code depends on. Equal structures share their kernels."""

    model: Model
    dimensions: int
    scheme: str
    masked: bool
    # Names that follow the time or the state are written into the equations.
    definitions: tuple[tuple[str, sympy.Expr], ...]
    maps: frozenset[str]
    matrix_kernels: frozenset[str]
    timed_kernels: frozenset[str]


@dataclass(frozen=True)
class Settings:
    """A model with its grid, and a value for each of its names."""

    model: Model
    grid: pde.CartesianGrid
    scheme: str = "fitted"
    values: Mapping[str, Value] = field(default_factory=dict)
    scales: Mapping[str, Value] = field(default_factory=dict)
    matrices: Mapping[str, Any] = field(default_factory=dict)
    mask: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise InputError(f"'{self.scheme}' is not a scheme.{suggest(self.scheme, SCHEMES)}")
        for name in self.scales.keys() - self.values.keys():
            raise InputError(f"Cannot scale '{name}': it has no value.{suggest(name, self.values)}")
        for name in self.matrices.keys() - self.model.kernels.keys():
            raise InputError(f"'{name}' is not a kernel.{suggest(name, self.model.kernels)}")

    def changed(self, parameters: Any, maps: Any, scales: Any, mask: Any) -> Settings:
        """Return the settings with some values replaced. A scale of None is removed."""
        numbers, arrays = self._read(parameters, "parameters"), self._read(maps, "maps")
        for name in numbers.keys() & arrays.keys():
            raise InputError(f"'{name}' is given under both parameters and maps.")
        values = {**self.values, **numbers, **arrays}
        factors = {**self.scales}
        for name, scale in as_table(scales, "scales").items():
            factors.pop(name, None)
            factors.update({} if scale is None else self._read({name: scale}, "scales"))
        cells = self.mask if mask is UNCHANGED else _read_mask(mask, self.grid, values)
        if cells is not None and self.mask is not None and np.array_equal(cells, self.mask):
            cells = self.mask
        return replace(self, values=values, scales=factors, mask=cells)

    def mentions(self, name: str) -> bool:
        """Whether a value or a scale is written in terms of a name."""
        given = (*self.values.values(), *self.scales.values())
        return any(isinstance(each, sympy.Basic) and name in _survey(each)[0] for each in given)

    def _read(self, given: Any, what: str) -> dict[str, Value]:
        """Check the names of a table of values, and read the values."""
        values = {}
        for key, value in as_table(given, what).items():
            name = new_name(key, "a parameter")
            if name in self.model.compartments or name in self.model.kernels:
                raise InputError(f"'{name}' under {what} already names a compartment or a kernel.")
            values[name] = read_value(value, self.grid, f"the value of '{name}'")
        return values


def _read_mask(given: Any, grid: pde.CartesianGrid, values: Mapping[str, Value]) -> Any:
    """Return the cells that belong to the domain, or None for all."""
    if given is None:
        return None
    mask = np.broadcast_to(evaluate(given, grid, values, t=None, what="the mask"), grid.shape) != 0
    if not mask.any():
        raise InputError("The mask leaves no cell. It must hold where people can be.")
    return mask


class Resolution:
    """Follows the definitions of the names that a model uses, down to numbers and arrays."""

    def __init__(self, settings: Settings, previous: Resolution | None = None) -> None:
        self.settings = settings
        self.numbers: dict[str, Number] = {}
        self._definitions: dict[str, sympy.Expr] = {}
        self._open: list[str] = []
        self._fresh: set[str] = set()
        self._previous = previous if previous and previous.settings.mask is settings.mask else None
        model = settings.model
        for name, what in _uses(model, frozenset(settings.matrices)):
            self._resolve(name, what)
        self._previous = None
        self.structure = Structure(
            model=model,
            dimensions=settings.grid.dim,
            scheme=settings.scheme,
            masked=settings.mask is not None,
            definitions=tuple(sorted(self._definitions.items())),
            maps=frozenset(k for k, v in self.numbers.items() if isinstance(v, np.ndarray)),
            matrix_kernels=frozenset(settings.matrices),
            timed_kernels=frozenset(k for k, v in settings.matrices.items() if callable(v)),
        )

    def _resolve(self, name: str, what: str) -> None:
        settings = self.settings
        if name in self.numbers or name in self._definitions:
            return
        if name not in settings.values:
            if name in ("t", *"xy"[: settings.grid.dim], *settings.model.compartments):
                return
            if name in settings.model.kernels:
                return
            raise unknown_name(name, what, [*settings.values, *settings.model.compartments])
        factors = {"value": settings.values[name]}
        if name in settings.scales:
            factors["scale"] = settings.scales[name]
        used: set[str] = set()
        moving = set()
        for role, factor in factors.items():
            if isinstance(factor, sympy.Basic):
                names, is_spatial = _survey(factor)
                self._resolve_all(name, names, f"the {role} of '{name}'")
                used |= names
                if is_spatial or names & {"t", *settings.model.compartments, *self._definitions}:
                    moving.add(role)
        if moving:
            self._define(name, factors, moving)
        elif self._is_unchanged(name, used):
            assert self._previous is not None
            self.numbers[name] = self._previous.numbers[name]
        else:
            numbers = (self._compute(f, f"the {role} of '{name}'") for role, f in factors.items())
            self.numbers[name] = reduce(operator.mul, numbers)
            self._fresh.add(name)

    def _resolve_all(self, name: str, used: frozenset[str], words: str) -> None:
        if name in self._open:
            raise circular_definition([*self._open[self._open.index(name) :], name])
        if len(self._open) > _LONGEST_CHAIN:
            raise InputError(f"'{name}' is defined through more than {_LONGEST_CHAIN} others.")
        self._open.append(name)
        for other in sorted(used):
            self._resolve(other, words)
        self._open.pop()

    def _is_unchanged(self, name: str, used: set[str]) -> bool:
        previous = self._previous
        return (
            previous is not None
            and name in previous.numbers
            and previous.settings.values[name] is self.settings.values[name]
            and previous.settings.scales.get(name) is self.settings.scales.get(name)
            and used.isdisjoint(self._fresh)
        )

    def _compute(self, value: Value, words: str) -> Number:
        grid = self.settings.grid
        if isinstance(value, sympy.Basic):
            value = Resolver(grid, {}, known=self.numbers).compute(value, words)
        check_finite(value, grid, self.settings.mask, words)
        return np.broadcast_to(value, grid.shape) if isinstance(value, np.ndarray) else value

    def _define(self, name: str, factors: Mapping[str, Value], moving: set[str]) -> None:
        """Write a name out as the product of its value and its scale."""
        product = sympy.S.One
        for role, factor in factors.items():
            words = f"the {role} of '{name}'"
            if role in moving:
                check_kernel_use(factor, self.settings.model.kernels, words)
                known = {symbol(other): value for other, value in self._definitions.items()}
                product *= written_out(factor, known, words)
            else:
                # Users' names never start with '_'.
                self.numbers[f"_{name}_{role}"] = self._compute(factor, words)
                product *= symbol(f"_{name}_{role}")
        self._definitions[name] = product


def written_out(expression: Any, definitions: Mapping[sympy.Symbol, Any], what: str) -> Any:
    """Return an expression with definitions in place of their names, if it stays within limits."""
    if expression.free_symbols.isdisjoint(definitions):
        return expression
    try:
        for condition in expression.atoms(Relational):
            check_cases(condition, definitions)
        expression = expression.xreplace(definitions)
        check_size(expression)
    except InputError as error:
        raise InputError(f"Cannot use {what}: {error}.") from None
    return expression


@lru_cache(maxsize=1024)
def _survey(expression: sympy.Basic) -> tuple[frozenset[str], bool]:
    return frozenset(names_in(expression)), expression.has(SpatialOperator)


@lru_cache(maxsize=64)
def _uses(model: Model, matrix_kernels: frozenset[str]) -> tuple[tuple[str, str], ...]:
    """Each name that a model uses, with the words for a place where it does."""
    uses = {name: what for what, e in expressions_of(model).items() for name in names_in(e)}
    for kernel_name, kernel in model.kernels.items():
        if kernel_name not in matrix_kernels:
            for name in kernel.parameters:
                uses[name] = f"the kernel '{kernel_name}'"
    return tuple(sorted(uses.items()))
