"""Boundary conditions, as rates in the cells on the edge.

The stencils close every edge face. What a condition lets through joins its cell's rate like a
transition, so kernels, Jacobians and bounds need no code of their own for it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product, starmap

import sympy

from ..errors import InputError
from ..model import (
    COORDINATES,
    Boundary,
    FluxForm,
    T,
    Transition,
    covered_sides,
    grad,
    graddot,
    laplace,
    solved_as_written,
    symbol,
)
from .derived import DerivedField, FieldCollector
from .edge_faces import EdgeFace
from .edge_state import EdgeState
from .faces import SPACING
from .flux_forms import read_flux
from .primitives import gate, upwind
from .resolution import Structure

_MOST_PRODUCTS = 12
_SECOND = ("laplace", "divergence")


@dataclass(frozen=True)
class Crossing(Transition):
    """What leaves a compartment under one condition, over the cell's size. It may be negative."""

    boundary: Boundary

    @property
    def label(self) -> str:
        return self.boundary.label


@dataclass(frozen=True)
class Recount(Transition):
    """What the counter of a transition hands over to that of a condition."""

    boundary: Boundary


class Edges:
    """The edges of a scheme whose model has boundaries.

    Attributes:
        given: The expression of each condition but those of no flux, in the scheme's symbols.
        states: The edge state on each kind of face that has such a condition.
        arrows: What crosses the edge under each such condition, and then the counters of that.
    """

    def __init__(
        self,
        structure: Structure,
        collector: FieldCollector,
        forms: Mapping[int, FluxForm],
        given_maps: list[sympy.Symbol],
    ) -> None:
        model, self._collector, self._structure = structure.model, collector, structure
        self._cells = list(map(symbol, model.compartments))
        self.given = {
            each: collector.lower(collector.inline(each.expression))
            for each in model.boundaries
            if not each.is_closed
        }
        fields = collector.fields
        self._refuse_slopes(
            sympy.Tuple(*(each.symbol for each in fields)), "a condition or a coefficient of a flux"
        )
        moving = {form.density: form for form in forms.values()}
        for cell in collector.outer:
            moving[cell] = read_flux(cell.name, structure, collector, given_maps, on_edge=True)
        for boundary in self.given:
            _refuse_oblique(boundary, moving.get(symbol(boundary.compartment)))
        slots = self._slots = list(self._cells)
        # A finer map's factors belong to the faces between cells.
        maps = [each for each in given_maps if not each.name.startswith("_fine_")]
        used = sympy.Tuple(*self.given.values(), *(form.flux for form in moving.values()))
        self._all_maps, self._used = maps, used.free_symbols
        self._note_fields()
        self.states: dict[EdgeFace, EdgeState] = {}
        for face in dict.fromkeys(face for each in self.given for face in self.faces(each)):
            here = [each for each in self.given if face in self.faces(each)]
            self.states[face] = EdgeState(
                face,
                {symbol(each.compartment): (each.kind, self.given[each]) for each in here},
                moving,
                slots,
                maps,
                structure.scheme,
                collector.slope,
            )
        left = {each: self._outflow(each) for each in self.given}
        surplus = {each: self._surplus(each) for each in self.given}
        self._refuse_mixing(sympy.Tuple(*left.values(), *surplus.values()), {*moving})
        self.arrows: list[Transition] = [
            Crossing(b.compartment, None, left[b] - surplus[b], b) for b in self.given
        ]
        for each in (b for b in self.given if b.label in model.counters):
            self.arrows += self._counts(each, left[each], surplus[each])
        collector.at_edges = self._in_derivative

    def faces(self, boundary: Boundary) -> list[EdgeFace]:
        """Return the kinds of face on which a condition holds."""
        sides = covered_sides(boundary, self._structure.model.boundaries)
        kinds = product(range(self._structure.dimensions), (-1, 1), (False, True))
        return [face for face in starmap(EdgeFace, kinds) if face.side in sides]

    @property
    def maps(self) -> list[sympy.Symbol]:
        """The maps that are needed on the faces."""
        return [each for each in self._all_maps if each in self._used - {*COORDINATES}]

    @property
    def symbols(self) -> list[sympy.Symbol]:
        """The maps that describe the faces."""
        found = []
        for face in self.states:
            found += [face.present, *face.share.free_symbols]
            found += [kind(each) for each in self.maps for kind in (face.at, face.slope)]
        return found

    def turned(self, form: FluxForm, axis: int) -> FluxForm:
        """Return a tensor's form with the flux along an axis that open edges beside it cause.

        Beside a face towards the other axis m, the cross term finds ∂ₘu as if no flux Qₘ crossed
        that face. Each such face that is open adds Dₙₘ·Qₘ/2Dₘₘ.
        """
        u, tensor, other = form.density, form.diffusion, 1 - axis
        lean = gate(tensor[other, other], tensor[axis, other] / (2 * tensor[other, other]))
        terms = [
            (face, face.outward * lean * state.outflow(u))
            for face, state in self.states.items()
            if face.axis == other and u in state.conditions
        ]
        if not terms:
            return form
        added = ((self._in_edge_cells(terms), COORDINATES[axis]),)
        own = form.axes[axis]
        if own.pressure:
            beside = own.pressure[1]
            own = replace(
                own, pressure=(own.pressure[0], replace(beside, other=beside.other + added))
            )
        own = replace(own, other=own.other + added)
        return replace(form, axes=(own, form.axes[1]) if axis == 0 else (form.axes[0], own))

    def _counts(
        self, boundary: Boundary, outflow: sympy.Expr, surplus: sympy.Expr
    ) -> list[Transition]:
        """Return the rates that count what crosses under a condition, also within a rate.

        The counter of such a rate gives up that share, so the counts still add up.
        """
        model, name, counts = self._structure.model, boundary.compartment, []
        is_printed = solved_as_written(model) is not None
        for each in model.transitions:
            if {each.source, each.target} != {name, None} or (is_printed and not each.note):
                continue
            share = self._through(boundary, each.rate)
            outflow += share if each.source else -share
            rest = (surplus if each.note else 0) - share
            if rest != 0 and each.label in model.counters:
                counter = model.counters[each.label]
                counts.append(Recount(None, counter, rest, boundary, note="on edge"))
        return [Transition(None, model.counters[boundary.label], outflow), *counts]

    def _through(self, boundary: Boundary, rate: sympy.Expr) -> sympy.Expr:
        """Return the part of a rate that its second derivatives take from a condition's faces."""
        collector, faces, rates = self._collector, self.faces(boundary), []
        if not (rate := collector.inline(rate)).has(grad, graddot, laplace):
            return sympy.S.Zero
        for chosen in (faces, []):
            collector.at_edges = partial(self._in_derivative, crossing=chosen)
            rates.append(collector.lower(rate))
        if rates[0] == rates[1]:
            return sympy.S.Zero
        return gate(sympy.Add(*(face.present for face in faces)), rates[0] - rates[1])

    def _in_derivative(
        self,
        operator: str,
        axis: int | None,
        *of: sympy.Expr,
        crossing: list[EdgeFace] | None = None,
    ) -> sympy.Expr:
        """Return what the conditions add to a derivative that was taken with mirror images.

        With δ for the value on the edge less that in the cell, the image lies 2δ too low. If
        `crossing` is given, second derivatives are open on those faces only.
        """
        self._refuse_slopes(sympy.Tuple(*of), "another derivative")
        self._refuse_mixing(sympy.Tuple(*of), set())
        self._note_fields()
        terms = []
        for face, state in self.states.items():
            if axis not in (None, face.axis) or not any(e.has(*state.conditions) for e in of):
                continue
            if crossing is not None and face not in crossing and operator in _SECOND:
                continue
            self._used |= sympy.Tuple(*of).free_symbols
            h, a, b = SPACING[face.axis], state.change(of[0]), state.change(of[-1])
            added = {
                "partial": face.outward * a / h,
                "laplace": 2 * a / h**2,
                "graddot": 2 * a * b / h**2,
                "divergence": 2 * (of[0] + a) * b / h**2,
            }
            terms.append((face, added[operator]))
        return self._in_edge_cells(terms) if terms else sympy.S.Zero

    def _note_fields(self) -> None:
        """Add the latest derived fields to the lists that the edge states share."""
        for field in self._collector.fields:
            known = self._slots if field.moving else self._all_maps
            known += [field.symbol] * (field.symbol not in known and not field.uniform)

    def _refuse_slopes(self, expression: sympy.Basic, place: str) -> None:
        """Such a derivative would need the compartment's curvature on the edge."""
        for field, boundary in product(self._collector.fields, self.given):
            if is_slope(field, boundary.compartment) and expression.has(field.symbol):
                raise InputError(
                    f"A derivative of {boundary.compartment} stands within {place}, "
                    f"where it cannot follow {boundary}. Remove one of the two."
                )

    def _refuse_mixing(self, expression: sympy.Basic, moving: set[sympy.Symbol]) -> None:
        """The edge state is solved for group by group, so it cannot hold the others' densities."""
        used, mixed = set(expression.free_symbols), set()
        for field in reversed(self._collector.fields):
            if not field.is_integral and field.symbol in used:
                used |= field.argument.free_symbols
                if field.operator == "mix" or field.symbol in mixed:
                    mixed |= field.argument.free_symbols
        unknown = moving | {symbol(each.compartment) for each in self.given}
        for name in sympy.ordered(mixed & unknown):
            raise InputError(
                f"The boundary conditions need the other groups' {name} on the edge, through mix "
                "or sum_groups, and each group's edge is solved for alone. Remove one of the two."
            )

    def _outflow(self, boundary: Boundary) -> sympy.Expr:
        cell = symbol(boundary.compartment)
        return self._in_edge_cells(
            [(f, self.states[f].outflow(cell) / SPACING[f.axis]) for f in self.faces(boundary)]
        )

    def _surplus(self, boundary: Boundary) -> sympy.Expr:
        cell = symbol(boundary.compartment)
        if (d := self._collector.outer.get(cell)) is None:
            return sympy.S.Zero
        return self._in_edge_cells(
            [(f, self.states[f].surplus(cell, d) / SPACING[f.axis]) for f in self.faces(boundary)]
        )

    def _in_edge_cells(self, terms: list[tuple[EdgeFace, sympy.Expr]]) -> sympy.Expr:
        """Add up terms that hold on some faces only, with one map for each changing factor."""
        fields = (each.symbol for each in self._collector.fields if each.moving)
        dynamic = {T, *self._cells, *fields}
        sums: dict[sympy.Expr, sympy.Expr] = {}
        here = sympy.Ne(sympy.Add(*(face.present for face, _ in terms)), 0)
        for face, term in terms:
            for changing, fixed in _by_changing_factor(term, dynamic).items():
                if fixed != 0:
                    sums[changing] = sums.get(changing, sympy.S.Zero) + gate(face.present, fixed)
        # Away from the edge, a condition need not even be finite.
        return sympy.Add(
            *(
                fixed * changing
                if changing.is_polynomial(*dynamic) and changing.free_symbols <= dynamic
                else sympy.Piecewise((fixed * changing, here), (0, True))
                for changing, fixed in sums.items()
            )
        )


def is_slope(field: DerivedField, compartment: str) -> bool:
    """Whether a derived field is a derivative of something that holds a compartment."""
    return field.operator in ("partial", "laplace") and field.argument.has(symbol(compartment))


def _refuse_oblique(boundary: Boundary, form: FluxForm | None) -> None:
    """A staircase has the flux of the smooth edge, but under a tensor not its normal slope."""
    if form is not None and form.axes and (boundary.side, boundary.kind) == ("mask", "derivative"):
        raise InputError(
            f"{boundary.compartment} diffuses by a tensor, so {boundary} cannot be imposed on a "
            "staircase of cells. Give a `flux` or a `value` there."
        )


def _by_changing_factor(
    node: sympy.Expr, dynamic: set[sympy.Symbol]
) -> dict[sympy.Expr, sympy.Expr]:
    """Return an expression as a sum of fixed coefficients times factors that change."""
    if node.free_symbols.isdisjoint(dynamic):
        return {sympy.S.One: node}
    if isinstance(node, upwind) and node.args[0].free_symbols.isdisjoint(dynamic):
        drift, before, after = node.args
        node = upwind(drift, 1, 0) * before + upwind(drift, 0, 1) * after
    if not (node.is_Add or node.is_Mul):
        return {node: sympy.S.One}
    parts = [_by_changing_factor(each, dynamic) for each in node.args]
    if node.is_Add:
        pairs = [pair for part in parts for pair in part.items()]
    elif sum(len(part) > 1 for part in parts) > 1 and math.prod(map(len, parts)) > _MOST_PRODUCTS:
        return {node: sympy.S.One}
    else:
        choices = product(*(part.items() for part in parts))
        pairs = [(sympy.Mul(*(a for a, _ in c)), sympy.Mul(*(b for _, b in c))) for c in choices]
    sums: dict[sympy.Expr, sympy.Expr] = {}
    for changing, fixed in pairs:
        sums[changing] = sums.get(changing, sympy.S.Zero) + fixed
    return sums
