"""A model's finite-volume scheme, as expressions in the values of cells and faces."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

import sympy

from ..model import (
    COORDINATES,
    Evaluator,
    FluxForm,
    T,
    Transition,
    derivative,
    net_reactions,
    symbol,
)
from .cross_diffusion import CrossTerm, semi_definite
from .derived import DerivedField, FieldCollector
from .edges import Edges
from .faces import ACROSS, INSIDE, OPEN, FaceFlux, FaceRules, high, low
from .flux_forms import read_flux
from .group_diffusion import conditions_across_groups
from .limiter import Limiter, has_drift
from .primitives import protect
from .resolution import Structure

Built = TypeVar("Built")
# The derivative of one compartment's term, by its index, with respect to a slot.
Entries = dict[tuple[int, int], sympy.Expr]
_STEPS = {"previous": -1, "next": 1}


class Formula:
    """Expressions that NumPy evaluates, with the values of their symbols looked up as needed."""

    def __init__(self, expressions: Iterable[sympy.Basic]) -> None:
        expressions = list(expressions)
        free: set[sympy.Symbol] = set().union(*(each.free_symbols for each in expressions))
        symbols = sorted(free, key=lambda each: each.name)
        self.names = [each.name for each in symbols]
        self._evaluator = Evaluator(expressions, symbols)

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        return self._evaluator(*[values[name] for name in self.names])


@dataclass(frozen=True)
class Move(Transition):
    """A transition into other groups. What arrives there is a derived field."""

    arrived: sympy.Expr

    @property
    def arrival(self) -> sympy.Expr:
        return self.arrived


class Discretisation:
    """The scheme for one `Structure`. It holds no numbers, so every run of it shares it.

    Attributes:
        transitions: The model's, then what crosses the edge, then the counters of that.
        edges: The boundary conditions, or None if the model has none.
        slots: The compartments, then the derived fields that change with them.
        in_row: The fields mixed between groups or regions that only the cell's own reactions read.
            The kernel computes these. `travels` lists those that are convolutions with flows.
        stored_fields: The other fields that change, which are computed before the kernel runs.
        stored: The slots that a register holds: the compartments, then those fields.
        neighbours: For a slot that is a compartment one cell on, its index, axis and step.
        maps: What varies in space only: maps, coordinates and the other derived fields.
        fluxes: For each axis, the face flux of each compartment that moves, by its index.
        cross_terms: The off-diagonal entries of diffusion tensors, by that index and the axis.
        limiters: Likewise, the corrections that the limited scheme makes to drifts.
        ranges: The model's conditions on the values alone, which a run need not watch.
        requires: Its other conditions. Each has its message.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, model = structure, structure.model
        self.states = [symbol(name) for name in model.compartments]
        collector = FieldCollector(structure)
        self.shapes = collector.shapes
        given_maps = [*COORDINATES[: structure.dimensions], *map(symbol, sorted(structure.maps))]

        def lower(expression: sympy.Basic) -> sympy.Basic:
            return collector.lower(collector.inline(expression))

        def lowered(each: Transition) -> Transition:
            if each.move is None:
                return replace(each, rate=lower(each.rate))
            ends = {"leaves": each.leaves, "enters": each.enters}
            return Move(each.source, each.target, lower(each.rate), lower(each.arrival), **ends)

        def read_forms() -> dict[int, FluxForm]:
            return {
                model.compartments.index(name): read_flux(name, structure, collector, given_maps)
                for name in model.fluxes
            }

        # The derivatives in the rates follow the conditions, which in turn need the fluxes.
        self.forms = read_forms() if model.boundaries else {}
        self.edges = (
            Edges(structure, collector, self.forms, given_maps) if model.boundaries else None
        )
        self.transitions = list(map(lowered, model.transitions))
        self.transitions += self.edges.arrows if self.edges else []
        conditions = {lower(condition): text for condition, text in model.requires.items()}
        self.forms = self.forms or read_forms()
        tensors = {index: form for index, form in self.forms.items() if form.axes}
        conditions.update(semi_definite(form, self.states) for form in tensors.values())
        conditions.update(conditions_across_groups(model, collector))
        self.cross_terms = {
            (index, axis): CrossTerm(
                self.edges.turned(form, axis) if self.edges else form, axis, collector, given_maps
            )
            for index, form in tensors.items()
            for axis in (0, 1)
            if form.diffusion[axis, 1 - axis] != 0
        }
        self.limiters = {
            (index, axis): Limiter(part, axis, collector)
            for index in self.forms
            for axis in range(structure.dimensions if structure.limited else 0)
            if has_drift(part := self._along(index, axis), axis, given_maps)
        }
        self.fields = collector.fields
        self.moving_fields = [field for field in self.fields if field.moving]
        self.neighbours = {
            field.symbol: (self.states.index(field.argument), field.detail, _STEPS[field.operator])
            for field in self.moving_fields
            if field.operator in _STEPS and field.argument in self.states
        }
        self.slots = self.states + [field.symbol for field in self.moving_fields]
        self.in_row = self._find_in_row(conditions)
        self.travels = [field for field in self.in_row if field.operator != "mix"]
        self.stored_fields = [field for field in self.moving_fields if field not in self.in_row]
        self.stored = self.states + [field.symbol for field in self.stored_fields]
        self.maps = given_maps + [field.symbol for field in self.fields if field.is_map]
        self.maps += self.edges.symbols if self.edges else []
        self.fluxes: list[dict[int, FaceFlux]] = []
        for axis in range(structure.dimensions):
            rules = FaceRules(axis, self.slots, self.maps, structure.scheme, structure.masked)
            self.fluxes.append({index: self._face_flux(rules, index, axis) for index in self.forms})

        self.dynamic = {T, *_with_sides(self.slots)}
        self.mapped = {ACROSS, OPEN, INSIDE, *_with_sides(self.maps)}
        self._varying = (self.dynamic | self.mapped) - {T}
        # Under the central scheme, a density can really be negative.
        self._densities = set(_with_sides(self._unsigned()) if structure.scheme == "fitted" else ())
        changing = {*self.dynamic, *(field.symbol for field in self.fields)}
        self.requires = {c: text for c, text in conditions.items() if c.free_symbols & changing}
        self.ranges = [
            (self.formula([c]), text) for c, text in conditions.items() if c not in self.requires
        ]
        self._built: dict[Any, Any] = {}

    def _find_in_row(self, conditions: Iterable[sympy.Basic]) -> list[DerivedField]:
        """Beside a derivative in a rate, any field may be a diffusivity, which the screen reads."""
        flows = self.structure.travel_kernels
        mixed = [f for f in self.moving_fields if f.operator == "mix" or f.detail in flows]
        if not mixed or any(f.operator in ("partial", "laplace") for f in self.moving_fields):
            return []
        read = sympy.Tuple(*conditions, *(form.flux for form in self.forms.values())).free_symbols
        found: list[DerivedField] = []
        for field in reversed(self.moving_fields):
            if field in mixed and field.symbol not in read:
                found.insert(0, field)
            else:
                read |= field.argument.free_symbols
        return found

    def _face_flux(self, rules: FaceRules, index: int, axis: int) -> FaceFlux:
        if cross := self.cross_terms.get((index, axis)):
            flux, weight = cross.flux(rules, self.slots, self.maps)
        else:
            flux = rules.flux(self._along(index, axis))
            weight = flux.diffusion
        limiter = self.limiters.get((index, axis))
        return limiter.flux(rules, flux, weight) if limiter else flux

    def _along(self, index: int, axis: int) -> FluxForm:
        cross = self.cross_terms.get((index, axis))
        return cross.form if cross else self.forms[index].along(axis)

    def _unsigned(self) -> list[sympy.Symbol]:
        """Return the compartments, and the sums of what they keep from being negative."""
        unsigned = {state: sympy.Dummy(positive=True) for state in self.states}
        for field in self.moving_fields:
            if field.keeps_sign and field.argument.xreplace(unsigned).is_nonnegative:
                unsigned[field.symbol] = sympy.Dummy(positive=True)
        return list(unsigned)

    def protect(self, expression: sympy.Basic) -> sympy.Basic:
        """Return the expression in the form that is safe in empty cells."""
        return protect(expression, self._varying, self._densities)

    def formula(self, expressions: Iterable[sympy.Basic]) -> Formula:
        """Return expressions ready for NumPy."""
        return Formula(map(self.protect, expressions))

    def once(self, build: Callable[..., Built], *arguments: Any) -> Built:
        """Return `build(self, *arguments)`, which is computed at the first call only."""
        key = (build, *arguments)
        if key not in self._built:
            self._built[key] = build(self, *arguments)
        return self._built[key]

    def reactions(self, labels: Sequence[str] | None = None) -> list[sympy.Expr]:
        """Return each compartment's net rate, from all transitions or from those named."""
        chosen = [each for each in self.transitions if labels is None or each.label in labels]
        return list(net_reactions(self.structure.model.compartments, chosen).values())

    def labels(self, given: tuple[str, ...] | None, transport: bool) -> tuple[str, ...] | None:
        """Return the labels of some transitions, or all. What crosses the edge is transport."""
        if self.edges is None or (given is None and transport):
            return given
        if given is None:
            return tuple(each.label for each in self.structure.model.transitions)
        return (*given, *(each.label for each in self.edges.arrows if transport))

    def slopes(self, terms: Iterable[tuple[int, sympy.Expr]], side: Any = None) -> Entries:
        """Differentiate each term by each slot, in the cell or on one `side` of a face."""
        return {
            (row, column): slope
            for row, term in terms
            for column, slot in enumerate(self.slots)
            if (slope := derivative(term, side(slot) if side else slot)) != 0
        }

    def face_slopes(self, axis: int) -> tuple[Entries, Entries]:
        """Differentiate the face fluxes by the cell before the face, and by the one after it."""
        terms = [(index, flux.expression) for index, flux in self.fluxes[axis].items()]
        return self.slopes(terms, low), self.slopes(terms, high)


def _with_sides(symbols: list[sympy.Symbol]) -> list[sympy.Symbol]:
    return [*symbols, *map(low, symbols), *map(high, symbols)]


@lru_cache(maxsize=64)
def discretise(structure: Structure) -> Discretisation:
    """Return the scheme for a structure."""
    return Discretisation(structure)
