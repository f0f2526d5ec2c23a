"""The state on an edge face and the flux through it, as expressions in the cell behind it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping

import sympy

from ..errors import InputError
from ..model import COORDINATES, Abs, FluxForm, derivative
from .edge_faces import EdgeFace
from .faces import ACROSS, SPACING, FaceRules, high, low
from .primitives import fitted_by_diffusion, fitted_by_drift, gate, positive, upwind

ZERO, ONE = sympy.S.Zero, sympy.S.One
_MOST_COUPLED = 4
# A map that falls to 0 on the edge is extrapolated to less than this share of its last cell.
_FADED = sympy.Rational(1, 50)
_TINY = sympy.Float(1e-140)
Condition = tuple[str, sympy.Expr]
Names = tuple[sympy.Symbol, ...]


class EdgeState:
    """Eliminates the edge values e of the compartments on one kind of face.

    Each obeys one equation: e = g(e) for a value, e = u + (h/2)·g(e) for a derivative, and
    H(u, e) = g(e) for a flux, where H is the scheme's own flux over the half cell. As e − u is of
    order h, one step of Newton's method from the cell's state u leaves an error of order h², and
    none if the equations are linear.

    Args:
        conditions: The kind and the expression g, for each compartment that has a condition here.
        forms: The flux of each compartment that moves.
        slope_of: Gives the one-sided slope, along an axis, of a slot that no condition determines.
    """

    def __init__(
        self,
        face: EdgeFace,
        conditions: Mapping[sympy.Symbol, Condition],
        forms: Mapping[sympy.Symbol, FluxForm],
        slots: Collection[sympy.Symbol],
        maps: Collection[sympy.Symbol],
        scheme: str,
        slope_of: Callable[[sympy.Expr, int], sympy.Expr],
    ) -> None:
        self.face, self.conditions = face, conditions
        self._forms = {cell: form.along(face.axis) for cell, form in forms.items()}
        tensors = {cell: form.diffusion for cell, form in forms.items() if form.axes}
        self._cross = {cell: tensor[face.axis, 1 - face.axis] for cell, tensor in tensors.items()}
        self._slope_along = lambda expression: slope_of(expression, 1 - face.axis)
        self._slots, self._maps = slots, maps
        self._slope_of = lambda slot: face.outward * slope_of(slot, face.axis)
        self._rules = FaceRules(face.axis, slots, maps, scheme, False)
        self._half = SPACING[face.axis] / 2
        solved = [each for each in slots if each in forms or each in conditions]
        self._unknown = {each: face.named(f"{each.name}_state") for each in solved}
        self._start = {edge: cell for cell, edge in self._unknown.items()}
        for cell, (kind, given) in conditions.items():
            if kind == "value" and given.free_symbols.isdisjoint(solved):
                self._start[self._unknown[cell]] = self._on_edge(given)
        self._rows: dict[sympy.Symbol, tuple[sympy.Expr, dict[sympy.Symbol, sympy.Expr]]] = {}
        self._movable: dict[sympy.Symbol, sympy.Expr] = {}
        self._steps: dict[sympy.Symbol, sympy.Expr] = {}

    def outflow(self, cell: sympy.Symbol) -> sympy.Expr:
        """Return the outward flux of a compartment that has a condition here."""
        kind, given = self.conditions[cell]
        if kind == "flux":
            return self.face.share * self._linearised(self._on_edge(given))
        if cell not in self._forms:
            return ZERO
        if kind == "value":
            return self._solved(self._over_half_cell(cell))
        return self._solved(self._flux_by_slopes(cell))

    def given(self, cell: sympy.Symbol) -> sympy.Expr:
        """Return a condition's expression in the place of the edge, and the state of the cell."""
        cells = {edge: own for own, edge in self._unknown.items()}
        return self._on_edge(self.conditions[cell][1]).xreplace(cells)

    def surplus(self, cell: sympy.Symbol, d: sympy.Expr) -> sympy.Expr:
        """Return what d·Δu adds to the inflow, since it takes the cell's d and not the edge's."""
        there = self._on_edge(d)
        added = (d - there) * self._solved(self._normal_slope(cell, (cell,)))
        if self.conditions[cell][0] != "flux":
            return added
        # Where d fades out, no finite slope would carry the flux.
        return gate(positive(there - _FADED * d), 1) * added

    def change(self, expression: sympy.Expr) -> sympy.Expr:
        """Return an expression on the edge, less the same in the cell.

        Unless a value is given, that is h/2 times the slope on the edge, as a Laplacian needs it.
        """
        names = expression.free_symbols
        if any(kind == "value" and cell in names for cell, (kind, _) in self.conditions.items()):
            return self._solved(self._on_edge(expression, names)) - expression
        return self._half * self._solved(self._by_slopes([(ONE, expression)]))

    def grip(self, cell: sympy.Symbol) -> sympy.Expr:
        """Return a number that is 0 where a value or a derivative cannot act on the flux."""
        inside = self._forms[cell].diffusion
        least = _FADED * Abs(inside)
        diffuses = positive(Abs(self._on_edge(inside).xreplace(self._start)) - least)
        if self.conditions[cell][0] != "value":
            return diffuses
        pull = Abs(self._slope(self._over_half_cell(cell), self._unknown[cell]))
        return pull * (diffuses + positive(self._half * pull - least))

    def _on_edge(self, expression: sympy.Expr, sloping: Iterable[sympy.Symbol] = ()) -> sympy.Expr:
        return expression.xreplace(self._edge_values(expression.free_symbols, sloping))

    def _edge_values(
        self, names: Iterable[sympy.Symbol], sloping: Iterable[sympy.Symbol]
    ) -> dict[sympy.Symbol, sympy.Expr]:
        """A slot that no equation determines keeps its cell's value, unless it is `sloping`."""
        face, values = self.face, {}
        for name in names:
            if name in self._unknown:
                values[name] = self._unknown[name]
            elif name == COORDINATES[face.axis]:
                values[name] = name + face.outward * self._half
            elif name in self._maps and name not in COORDINATES:
                values[name] = face.at(name)
            elif name in self._slots and name in sloping:
                values[name] = name + self._half * self._slope_of(name)
        return values

    def _over_half_cell(self, cell: sympy.Symbol) -> sympy.Expr:
        """Return H, which is the flux between two cells with the edge in place of the second."""
        form, names = self._forms[cell], [*self._slots, *self._maps]
        sloping = sympy.Tuple(*(psi for _, psi in (*form.drift, *form.other))).free_symbols
        inner, outer = (low, high)[:: self.face.outward]
        flux = self._rules.flux(form).expression
        used = [name for name in names if flux.has(outer(name))]
        edge = self._edge_values(used, sloping)
        values = {inner(name): name for name in names}
        values |= {outer(name): edge.get(name, name) for name in used}
        values |= {ACROSS: self._half, SPACING[self.face.axis]: self._half}
        return self.face.outward * self._half * flux.xreplace(values) + self._oblique(cell)

    def _oblique(self, cell: sympy.Symbol) -> sympy.Expr:
        """Return the outward flux that a tensor drives by the slope along the edge."""
        if (entry := self._cross.get(cell, ZERO)) == 0:
            return ZERO
        kind, given = self.conditions.get(cell, ("flux", ZERO))
        given = self._on_edge(given).xreplace({e: u for u, e in self._unknown.items()})
        if kind == "value" and given.free_symbols.isdisjoint(
            {*self._slots, *map(self.face.at, self._maps)}
        ):
            slope = derivative(given, COORDINATES[1 - self.face.axis])
        else:
            slope = self._slope_along(cell + self._half * given if kind == "derivative" else cell)
        return -self.face.outward * self._on_edge(entry) * slope

    def _flux_by_slopes(self, cell: sympy.Symbol, rough: Names = ()) -> sympy.Expr:
        """Return the outward flux from the values and the slopes on the edge itself."""
        form = self._forms[cell]
        terms = [(-form.diffusion, cell), *((cell * c, psi) for c, psi in form.drift), *form.other]
        return self._by_slopes(terms, rough) + self._oblique(cell)

    def _by_slopes(
        self, terms: Iterable[tuple[sympy.Expr, sympy.Expr]], rough: Names = ()
    ) -> sympy.Expr:
        """Return Σc·∂ψ/∂n on the edge itself, by the chain rule, for the pairs (c, ψ).

        The compartments in `rough` take their mean slope over the half cell.
        """
        return sympy.Add(
            *(
                self._on_edge(c * derivative(psi, name)) * self._normal_slope(name, rough)
                for c, psi in terms
                for name in sympy.ordered(psi.free_symbols)
                if name in self._slots or name in self._maps
            )
        )

    def _bend(self, cell: sympy.Symbol, rough: Names) -> sympy.Expr:
        """Return the slope on the edge less the mean slope over the half cell.

        The flux through the edge is of second order, so the slope is the one that carries it.
        The difference is of order h, and any diffusivity of the half cell serves to find it.
        """
        form, rough = self._forms.get(cell), (*rough, cell)
        if form is None or form.diffusion == 0:
            return ZERO
        if not (form.drift or form.other or form.diffusion.has(*self._slots, *self._maps)):
            return ZERO
        kind, given = self.conditions.get(cell, ("flux", ZERO))
        known = self.face.share * self._on_edge(given)
        known = self._over_half_cell(cell) if kind == "value" else known
        # With the drift in it, this stays finite where the cells cannot resolve a boundary layer.
        speed = self._by_slopes(form.drift, tuple(self._unknown)).xreplace(self._start)
        pull = (Abs(form.diffusion) + Abs(self._on_edge(form.diffusion).xreplace(self._start))) / 2
        pull += self._half * Abs(speed)
        return (self._flux_by_slopes(cell, rough) - known) * gate(pull, 1) / (pull + _TINY)

    def _normal_slope(self, name: sympy.Symbol, rough: Names) -> sympy.Expr:
        kind, given = self.conditions.get(name, ("flux", ZERO))
        if kind == "derivative":
            return self.face.share * self._on_edge(given)
        if name in self._unknown:
            mean = (self._unknown[name] - name) / self._half
            return mean if name in rough else mean + self._bend(name, rough)
        if name in COORDINATES:
            return sympy.Integer(self.face.outward * (name == COORDINATES[self.face.axis]))
        return self.face.slope(name) if name in self._maps else self._slope_of(name)

    def _slope(self, expression: sympy.Expr, by: sympy.Symbol) -> sympy.Expr:
        """Differentiate at Newton's starting point, in a form that can be differentiated again."""
        slope = derivative(expression, by)
        slope = slope.replace(fitted_by_drift, lambda d, w, _: (upwind(w, -1, 1)) / 2)
        return slope.replace(fitted_by_diffusion, lambda *_: ONE).xreplace(self._start)

    def _among(self, expression: sympy.Expr) -> list[sympy.Symbol]:
        return [edge for edge in self._start if expression.has(edge)]

    def _linearised(self, expression: sympy.Expr) -> sympy.Expr:
        """This is linear in the expression, so that opposite fluxes cancel exactly."""
        changes = (self._slope(expression, e) * self._step(e) for e in self._among(expression))
        return expression.xreplace(self._start) + sympy.Add(*changes)

    def _solved(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace(
            {edge: self._start[edge] + self._step(edge) for edge in self._among(expression)}
        )

    def _row(self, edge: sympy.Symbol) -> tuple[sympy.Expr, dict[sympy.Symbol, sympy.Expr]]:
        """Return the residual of an edge value's equation, and its derivatives."""
        if edge in self._rows:
            return self._rows[edge]
        cell = next(cell for cell, own in self._unknown.items() if own == edge)
        kind, given = self.conditions.get(cell, ("flux", ZERO))
        given, share = self._on_edge(given), self.face.share
        if kind == "value":
            plain, given = edge, -given
        elif kind == "derivative":
            plain, given = edge - cell, -share * self._half * given
        elif cell in self._forms:
            plain, given = -self._over_half_cell(cell), share * given
        else:
            plain, given = edge - cell, ZERO
        residual = plain + given
        row = {each: self._slope(residual, each) for each in self._among(residual)}
        if kind != "value" and given.has(edge):
            # An inflow that grows with the edge value must not make the step singular.
            own = self._slope(plain, edge)
            row[edge] = own / 2 + positive(own / 2 + self._slope(given, edge))
            if kind == "flux":
                self._movable[edge] = Abs(own) + Abs(self._slope(plain, cell))
        self._rows[edge] = residual.xreplace(self._start), {k: v for k, v in row.items() if v != 0}
        return self._rows[edge]

    def _reach(self, edge: sympy.Symbol) -> list[sympy.Symbol]:
        reached = [edge]
        for each in reached:
            reached += [other for other in self._row(each)[1] if other not in reached]
        return reached

    def _step(self, edge: sympy.Symbol) -> sympy.Expr:
        """Return Newton's step, by Gaussian elimination among the values that need each other.

        The step is 0 for a compartment that nothing carries across the half cell.
        """
        if edge in self._steps:
            return self._steps[edge]
        reached = self._reach(edge)
        block = [each for each in self._start if each in reached and edge in self._reach(each)]
        rows = {i: {j: v for j, v in self._row(i)[1].items() if j in block} for i in block}
        right = {
            i: -self._row(i)[0]
            - sympy.Add(*(v * self._step(j) for j, v in self._row(i)[1].items() if j not in block))
            for i in block
        }
        if len(block) > _MOST_COUPLED:
            raise InputError(
                f'On the side "{self.face.side}", the edge values of {len(block)} compartments all '
                f"depend on each other. At most {_MOST_COUPLED} can be solved for together."
            )
        inverse = {}
        for count, i in enumerate(block, start=1):
            pivot = rows[i].pop(i, ZERO)
            switches = (pivot, self._movable.get(i, ONE))
            inverse[i] = ZERO if 0 in switches else 1 / pivot
            for switch in switches:
                inverse[i] = inverse[i] if switch.is_number else gate(switch, inverse[i])
            for below in block[count:]:
                factor = rows[below].pop(i, ZERO) * inverse[i]
                right[below] -= factor * right[i]
                for j, entry in rows[i].items():
                    rows[below][j] = rows[below].get(j, ZERO) - factor * entry
        for i in reversed(block):
            known = sympy.Add(*(entry * self._steps[j] for j, entry in rows[i].items()))
            self._steps[i] = inverse[i] * (right[i] - known)
        return self._steps[edge]
