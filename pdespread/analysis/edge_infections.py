"""New infections that enter through the edge, in proportion to the infected there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy
from scipy.sparse.linalg import aslinearoperator

from ..model import COORDINATES, Boundary, Shield, T, covered_sides, substitute, symbol, terms
from .numerics import Linear, SteadyProblem

# Among so few infected, a term of the second order is negligible.
_FEW = sympy.Rational(1, 10**30)
# The least and the greatest value of an expression without infection, if it has any.
Span = Callable[[sympy.Expr], tuple[float, float] | None]


class EdgeInfections:
    """Takes the gains out of the conditions of the infected. All else on the edge is movement.

    A gain is a term that brings in more infected the more there are. It is movement after all if
    another infected compartment loses it through the same side, or if it is the drift's own inflow.

    Attributes:
        gains: Those terms, for each condition that has some.
        doubts: A sentence for each that involves nobody healthy, and so may be immigration.
    """

    def __init__(self, seed: SteadyProblem, *, wanted: bool, span: Span | None = None) -> None:
        self._seed, self._span, model = seed, span or seed.span, seed.model
        self._infected = set(map(symbol, model.infected))
        own = [b for b in model.boundaries if wanted and b.compartment in model.infected]
        self._terms = {b: self._split(b.expression) for b in own}
        found = {b: list(self._gains_of(b)) for b in own}
        self.gains = {b: sympy.Add(*line) for b, line in found.items() if line}
        healthy = set(map(symbol, model.compartments)) - self._infected
        self.doubts = tuple(
            f"In {boundary}, the term {gain} brings in infected people."
            for boundary, gain in self.gains.items()
            if gain.free_symbols.isdisjoint(healthy)
        )
        self._name = "edge_share"
        while self._name in {*seed.value_names, *model.compartments, *model.kernels}:
            self._name += "_"

    def _split(self, expression: sympy.Expr, *, whole: bool = False) -> list[sympy.Expr]:
        """Return the terms, with all definitions written out. Coefficients may be kept `whole`."""
        definitions = self._seed.definitions
        while (written := substitute(expression, definitions)) != expression:
            expression = written
        shield = Shield(lambda node: whole and self._is_coefficient(node))
        found = terms(shield.hide(expression))
        return [number * shield.reveal(term) for term, number in found.items()]

    def _is_coefficient(self, node: sympy.Basic) -> bool:
        """Whether a sum is a share, (1 − p), or a profile, (1 + cos t), and keeps one sign."""
        if not node.is_Add or node.has(*map(symbol, self._seed.model.compartments)):
            return False
        span = (node.as_coeff_add()[0] != 0 or node.has(T, *COORDINATES)) and self._span(node)
        return min(-span[0], span[1]) <= 1e-12 * max(map(abs, span)) if span else False

    def _gains_of(self, boundary: Boundary) -> Iterator[sympy.Expr]:
        for term in self._split(boundary.expression, whole=True):
            if self._brings_in(boundary, term):
                parts = self._split(term)
                gains = [each for each in parts if self._brings_in(boundary, each)]
                unpaid = [each for each in gains if not self._is_paid(boundary, each)]
                yield from [term] if unpaid == gains else unpaid

    def _brings_in(self, boundary: Boundary, term: sympy.Expr) -> bool:
        inward = -term if boundary.kind == "flux" else term
        few = substitute(inward, dict.fromkeys(self._infected, _FEW))
        span = term.has(*self._infected) and self._span(few)
        return bool(span and span[1] > _FEW**1.5)

    def _is_paid(self, boundary: Boundary, term: sympy.Expr) -> bool:
        if boundary.kind != "flux":
            return False
        model, u = self._seed.model, symbol(boundary.compartment)
        sides = set(covered_sides(boundary, model.boundaries))
        matched = [
            loss
            for other, line in self._terms.items()
            if other.kind == "flux" and sides <= {*covered_sides(other, model.boundaries)}
            for loss in line
        ]
        for c, potential in model.flux_form(boundary.compartment).drift:
            matched += self._split(c * u) + self._split(-c * u) if potential in COORDINATES else []
        return -term in matched

    def in_split(self, split: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        """Return the text of a split with the gains among its new infections."""
        new = dict(split["new_infections"])
        for boundary, gain in self.gains.items():
            words = f'{-gain if boundary.kind == "flux" else gain} on "{boundary.side}"'
            name = boundary.compartment
            new[name] = f"{new[name]}, and {words}" if name in new else words
        return split | {"new_infections": new}

    def scaled(self, share: float) -> SteadyProblem:
        """Return the problem of the infected with the gains multiplied by a `share`."""
        if not self.gains:
            return self._seed
        boundaries = tuple(
            replace(b, expression=self._scaled(b)) if b in self.gains else b
            for b in self._seed.model.boundaries
        )
        return self._seed.with_boundaries(boundaries, {self._name: share})

    def _scaled(self, boundary: Boundary) -> sympy.Expr:
        gain = self.gains[boundary]
        return sympy.Add(*self._terms[boundary]) - gain + symbol(self._name) * gain

    def added_to(self, gains: Linear, value: float) -> Linear:
        """Return F with the gains on the edge, for R0 = `value`.

        The density on the edge depends on what enters there, which at the threshold is the gains
        over R0. Taking it so keeps R0 of second order in the cell size.
        """
        if not self.gains:
            return gains
        nobody = np.zeros(gains.size)
        labels = [each.label for each in self._seed.model.boundaries]
        some, none = (
            self.scaled(share).jacobian(nobody, labels, transport=False) for share in (1 / value, 0)
        )
        local = gains.local + value * (some.local - none.local)
        if gains.whole is None and some.whole is None:
            return Linear(local)
        a, b, c = (aslinearoperator(each.whole or each.local) for each in (gains, some, none))
        return Linear(local, a + value * (b - c))
