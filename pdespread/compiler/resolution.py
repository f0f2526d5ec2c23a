"""Sort the names that a model uses into its structure and its run-time numbers."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from ..errors import InputError
from ..limits import MAX_CHAIN
from ..model import (
    ByGroup,
    GroupMatrix,
    Model,
    SpatialOperator,
    check_cases,
    check_depth,
    check_group_use,
    check_kernel_use,
    check_size,
    expressions_of,
    grad,
    keep_pairs,
    names_in,
    parts_of,
    substitute,
    symbol,
)
from .fine_faces import face_maps
from .map_likeness import jump_together, same_map
from .settings import Settings
from .values import (
    Number,
    Resolver,
    Value,
    check_finite,
    circular_definition,
    is_map,
    long_chain,
    spread,
    unknown_name,
)

_Compared = dict[tuple[str, str], tuple[object, object, str]]


@dataclass(frozen=True)
class Structure:
    """All that the generated code depends on. Equal structures share their kernels."""

    model: Model
    dimensions: int
    scheme: str
    masked: bool
    # The limited scheme is the fitted one with a correction.
    limited: bool = False
    # Names that follow the time or the state are written into the equations.
    definitions: tuple[tuple[str, sympy.Expr], ...] = ()
    # What the maps in a flux are in terms of each other, where that can matter across a jump.
    relations: tuple[tuple[str, sympy.Expr], ...] = ()
    # Pairs of otherwise unrelated maps in a flux whose values jump together.
    aligned: frozenset[tuple[str, str]] = frozenset()
    maps: frozenset[str] = frozenset()
    matrix_kernels: frozenset[str] = frozenset()
    timed_kernels: frozenset[str] = frozenset()
    travel_kernels: frozenset[str] = frozenset()
    # The names of the matrices between groups. A number by group is a number like any other.
    group_matrices: frozenset[str] = frozenset()


class Resolution:
    """Follows the definitions of the names that a model uses, down to numbers and arrays."""

    def __init__(self, settings: Settings, previous: Resolution | None = None) -> None:
        self.settings = settings
        self.numbers: dict[str, Number] = {}
        self.group_matrices: dict[str, GroupMatrix] = {}
        self._definitions: dict[str, sympy.Expr] = {}
        # For each map, itself and the maps that it is made of.
        self._sources: dict[str, set[str]] = {}
        self._written: dict[str, sympy.Expr] = {}
        self._aligned: set[tuple[str, str]] = set()
        self._open: list[str] = []
        self._fresh: set[str] = set()
        self._previous = previous if previous and previous.settings.mask is settings.mask else None
        self._compared: _Compared = dict(self._previous._compared) if self._previous else {}
        model = settings.model
        for name, what in _uses(model, frozenset(settings.matrices)):
            self._resolve(name, what)
        self._previous = None
        if settings.faces is not None:
            fluxes = _flux_names(model, tuple(self._definitions.items()))
            maps = {n for names, _ in fluxes for n in names if self._is_map(n)}
            self.numbers |= face_maps(
                settings.faces, maps, settings.values, settings.scales, self._shares()
            )
        self.structure = Structure(
            model=model,
            dimensions=settings.grid.dim,
            scheme="fitted" if settings.scheme == "limited" else settings.scheme,
            limited=settings.scheme == "limited",
            masked=settings.mask is not None,
            definitions=tuple(sorted(self._definitions.items())),
            relations=self._relations(),
            aligned=frozenset(self._aligned),
            maps=frozenset(filter(self._is_map, self.numbers)),
            matrix_kernels=frozenset(settings.matrices),
            timed_kernels=frozenset(k for k, v in settings.matrices.items() if callable(v)),
            travel_kernels=frozenset(
                k for k, v in settings.matrices.items() if hasattr(v, "timetable")
            ),
            group_matrices=frozenset(self.group_matrices),
        )

    def _is_map(self, name: str) -> bool:
        number = self.numbers.get(name)
        return isinstance(number, np.ndarray) and is_map(number, self.settings.grid.dim)

    def _shares(self) -> list[sympy.Symbol]:
        """Return the names that differ by group and not by place."""
        return [symbol(k) for k, v in self.numbers.items() if np.ndim(v) and not self._is_map(k)]

    def _relations(self) -> tuple[tuple[str, sympy.Expr], ...]:
        """Write out the maps of each flux that share a map or are equal, and note the aligned."""
        found: dict[str, sympy.Expr] = {}
        for names, inside in _flux_names(self.settings.model, tuple(self._definitions.items())):
            maps = [name for name in names if self._is_map(name)]
            for first, second in combinations(maps, 2):
                if first not in inside and second not in inside:
                    continue
                if self._sources[first] & self._sources[second]:
                    with suppress(InputError):
                        found |= {name: self._in_maps(name) for name in (first, second)}
                elif (likeness := self._likeness(first, second)) == "same":
                    outer, inner = (second, first) if first in inside else (first, second)
                    found[outer] = found.get(inner, symbol(inner))
                elif likeness == "aligned":
                    self._aligned |= {(first, second), (second, first)}
        return tuple(sorted(found.items()))

    def _likeness(self, first: str, second: str) -> str:
        """Compare two maps, unless they are the ones compared before, as all through a sweep."""
        a, b = self.numbers[first], self.numbers[second]
        old_a, old_b, verdict = self._compared.get((first, second), (None, None, ""))
        if a is not old_a or b is not old_b:
            mask, dimensions = self.settings.mask, self.settings.grid.dim
            if same_map(a, b):
                verdict = "same"
            else:
                verdict = "aligned" if jump_together(a, b, mask, dimensions) else "unrelated"
            self._compared[first, second] = a, b, verdict
        return verdict

    def _in_maps(self, name: str) -> sympy.Expr:
        """Return a map in terms of the maps that are not defined through others."""
        if name not in self._written:
            product = sympy.S.One
            for role, factor in self._factors(name).items():
                used = _survey(factor)[0] if isinstance(factor, sympy.Basic) else frozenset()
                if maps := [other for other in used if self._sources.get(other)]:
                    known = {symbol(other): self._in_maps(other) for other in maps}
                    product *= written_out(factor, known, name)
                else:
                    product *= self._part(name, role, factor)
            self._written[name] = product
        return self._written[name]

    def _part(self, name: str, role: str, factor: Value) -> sympy.Symbol:
        """Give the value or the scale of a name a symbol. Users' names never start with '_'."""
        if name in self.numbers and len(self._factors(name)) == 1:
            return symbol(name)
        part = f"_{name}_{role}"
        if isinstance(factor, GroupMatrix):
            self.group_matrices[part] = factor
            return symbol(part)
        self.numbers[part] = self._compute(factor, f"the {role} of '{name}'")
        self._note_sources(part, _survey(factor)[0] if isinstance(factor, sympy.Basic) else ())
        return symbol(part)

    def _factors(self, name: str) -> dict[str, Value]:
        given = {"value": self.settings.values, "scale": self.settings.scales}
        if name.startswith("_"):
            owner, role = name[1:].rsplit("_", 1)
            return {role: given[role][owner]}
        return {role: table[name] for role, table in given.items() if name in table}

    def _resolve(self, name: str, what: str) -> None:
        settings = self.settings
        if name in self.numbers or name in self._definitions or name in self.group_matrices:
            return
        if name not in settings.values:
            if name in ("t", *"xy"[: settings.grid.dim], *settings.model.compartments):
                return
            if name in settings.model.kernels:
                return
            known = [*settings.values, *settings.model.compartments]
            raise unknown_name(name, what, known, settings.model)
        factors = self._factors(name)
        used: set[str] = set()
        moving = set()
        for role, factor in factors.items():
            for part in parts_of(factor):
                if isinstance(part, sympy.Basic):
                    self._resolve_all(name, _survey(part)[0], f"the {role} of '{name}'")
                    used |= _survey(part)[0]
                    moving |= {role} if self._moves(part) else set()
        value = factors["value"]
        if isinstance(value, GroupMatrix) and len(factors) == 1:
            self.group_matrices[name] = value
        elif moving or isinstance(value, GroupMatrix):
            self._define(name, factors, moving)
        elif self._is_unchanged(name, used):
            assert self._previous is not None
            self.numbers[name] = self._previous.numbers[name]
        else:
            numbers = (self._compute(f, f"the {role} of '{name}'") for role, f in factors.items())
            self.numbers[name] = reduce(operator.mul, numbers)
            self._fresh.add(name)
        self._note_sources(name, used)

    def _moves(self, value: Any) -> bool:
        """Whether a value must be written into the equations, since it is no fixed array."""
        if not isinstance(value, sympy.Basic):
            return False
        names, is_spatial = _survey(value)
        changing = {"t", *self.settings.model.compartments, *self._definitions}
        return is_spatial or bool(names & {*changing, *self.group_matrices})

    def _note_sources(self, name: str, used: Iterable[str]) -> None:
        if self._is_map(name):
            self._sources[name] = {name}.union(*(self._sources.get(other, ()) for other in used))

    def _resolve_all(self, name: str, used: frozenset[str], words: str) -> None:
        if name in self._open:
            raise circular_definition([*self._open[self._open.index(name) :], name])
        if len(self._open) > MAX_CHAIN:
            raise long_chain(self._open[0])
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
        grid, groups = self.settings.grid, self.settings.model.groups
        if isinstance(value, sympy.Basic | ByGroup):
            value = Resolver(grid, {}, known=self.numbers, groups=groups).compute(value, words)
        assert not isinstance(value, GroupMatrix)
        check_finite(value, grid, self.settings.mask, words, groups)
        return spread(value, grid) if isinstance(value, np.ndarray) else value

    def _define(self, name: str, factors: Mapping[str, Value], moving: set[str]) -> None:
        """Write a name out as the product of its value and its scale."""
        product = sympy.S.One
        for role, factor in factors.items():
            words = f"the {role} of '{name}'"
            if role in moving:
                if isinstance(factor, ByGroup):
                    factor = self._by_cases(name, role, factor)
                check_kernel_use(factor, self.settings.model.kernels, words)
                check_group_use(factor, self.settings.model.groups, words)
                used = names_in(factor) & self._definitions.keys()
                known = {symbol(other): self._definitions[other] for other in used}
                product *= keep_pairs(written_out(factor, known, words))
            else:
                product *= self._part(name, role, factor)
        self._definitions[name] = product

    def _by_cases(self, name: str, role: str, value: ByGroup) -> sympy.Expr:
        """Return the fixed entries as one name, plus each other one where a switch is 1."""
        cases: dict[sympy.Expr, np.ndarray] = {}
        fixed = value.entries.copy()
        for index in np.ndindex(fixed.shape):
            if self._moves(fixed[index]):
                cases.setdefault(fixed[index], np.zeros(fixed.shape))[index] = 1
                fixed[index] = 0.0
        total = self._part(name, role, ByGroup(fixed))
        for count, (case, switch) in enumerate(cases.items()):
            key = f"_{name}_{role}{count}"
            self.numbers[key] = switch.reshape(switch.shape + (1,) * self.settings.grid.dim)
            total += symbol(key) * case
        return total


def written_out(expression: Any, definitions: Mapping[sympy.Symbol, Any], what: str) -> Any:
    """Return an expression with definitions in place of their names, if it stays within limits."""
    if expression.free_symbols.isdisjoint(definitions):
        return expression
    try:
        for condition in expression.atoms(Relational):
            check_cases(condition, definitions)
        expression = substitute(expression, definitions)
        check_size(expression)
        check_depth(expression)
    except InputError as error:
        raise InputError(f"Cannot use {what}: {error}.") from None
    return expression


@lru_cache(maxsize=64)
def _flux_names(
    model: Model, definitions: tuple[tuple[str, sympy.Expr], ...] = ()
) -> list[tuple[list[str], set[str]]]:
    """Return the names in each flux, and those of them that stand under a gradient."""
    known = {symbol(name): value for name, value in definitions}
    fluxes = (written_out(flux, known, "the model's equations") for flux in model.fluxes.values())
    return [
        (sorted(names_in(flux)), set().union(*map(names_in, flux.atoms(grad)))) for flux in fluxes
    ]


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
