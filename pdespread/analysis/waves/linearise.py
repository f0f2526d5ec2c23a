"""Linearise a model about the uninfected state, for an infection that falls as exp(−λ n·x)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ...errors import InputError
from ...model import Model, X, Y, derivative, hidden_carrier, terms
from .exponential_tail import REACH, WHOLE, ExponentialTail
from .far_field import FarField, Varying, check_uniform

_AT_REST = 1e-9


class Linearisation(ExponentialTail):
    """The growth of the infected compartments as a `matrix` in DECAY and kernel `transforms`.

    Each infected density is a small amplitude times the exponential. A derivative then multiplies
    the amplitudes by −λ, and a convolution multiplies them by the kernel's transform.
    """

    def __init__(
        self,
        model: Model,
        far_field: FarField,
        ahead: Mapping[str, Any],
        direction: np.ndarray,
    ) -> None:
        state = far_field.ahead(ahead)
        super().__init__(model, far_field, state, direction, model.infected, {})
        self._check_requirements(state)
        rates = {name: self._terms(name, state) for name in model.compartments}
        self.matrix = sympy.Matrix([self._row(name, rates[name]) for name in model.infected])
        self._refuse_integrals(sympy.Tuple(*(term for each in rates.values() for term in each)))
        for name in model.compartments:
            self._check_at_rest(name, rates[name])
        self._check_carriers(state)
        self.transforms = self.transforms_in(self.matrix)

    def _sum_over(self, operand: sympy.Expr, mass: float, transform: sympy.Symbol) -> sympy.Expr:
        change = sum(each * self._response(operand, each) for each in self.amplitudes.values())
        return mass * self._without_infection(operand) + transform * change

    def _without_infection(self, value: sympy.Expr) -> sympy.Expr:
        value = value.xreplace(self._no_infection)
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
            raise InputError(
                "A rate or its slope is not finite where there is no infection, as with sqrt(I) "
                "or with nobody ahead, so the model has no linear spreading speed."
            )
        return value

    def _response(self, value: sympy.Expr, amplitude: sympy.Symbol) -> sympy.Expr:
        """Return the first-order coefficient of one amplitude."""
        alone = value.xreplace(
            {k: zero for k, zero in self._no_infection.items() if k != amplitude}
        )
        return self._without_infection(derivative(alone, amplitude))

    def _row(self, name: str, rates: list[sympy.Expr]) -> list[sympy.Expr]:
        row = [self._response(sympy.Add(*rates), each) for each in self.amplitudes.values()]
        row = list(map(_cancelled, row))
        check_uniform(row, f"The growth or movement of '{name}'")
        return row

    def _drift(self, name: str, rates: list[sympy.Expr]) -> float:
        """Return a compartment's rate of change without infection, or 0 if that is rounding."""
        total = _cancelled(sympy.Add(*map(self._without_infection, rates)))
        check_uniform([total], f"Ahead of the front, the change of '{name}'")
        return float(total) if total and abs(total) > _AT_REST * self._gross(name) else 0.0

    def _gross(self, name: str) -> float:
        """Return the sum of a compartment's gains and losses, also within one net rate."""
        rates = [
            self._scalar(e.rate) for e in self._model.transitions if name in (e.source, e.target)
        ]
        parts = (number * term for rate in rates for term, number in terms(rate).items())
        state = self._state(self.ahead)
        values = [self._reduce(part, state).xreplace(self._no_infection) for part in parts]
        return sum(abs(float(value)) for value in values if value.is_number and value.is_finite)

    def _refuse_integrals(self, rates: sympy.Basic) -> None:
        if self.matrix.has(REACH):
            raise InputError(
                "Through `integral`, a case infects every place at once, so there is no front and "
                "no finite speed. Use `conv` for infection that falls with distance."
            )
        if rates.has(WHOLE):
            raise InputError(
                "Through `integral`, the rates depend on the size of the domain and on how much of "
                "it is invaded, so there is no single speed. Measure it with trackers.Front."
            )

    def _check_requirements(self, ahead: Mapping[str, sympy.Expr]) -> None:
        for condition, message in self._model.requires.items():
            holds = self._reduce(self._scalar(condition), self._state(ahead))
            if holds is sympy.false or holds.xreplace(self._no_infection) is sympy.false:
                raise InputError(f"Ahead of the front, {condition} does not hold. {message}")

    def _check_at_rest(self, name: str, rates: list[sympy.Expr]) -> None:
        if rate := self._drift(name, rates):
            raise InputError(
                f"The state ahead of the front is not at rest: with no infection, '{name}' "
                f"changes at the rate {rate:.4g}. Give a steady state in `ahead`, or set the "
                "rate that changes it to 0."
            )

    def _check_carriers(self, ahead: Mapping[str, sympy.Expr]) -> None:
        """Refuse a compartment that starts an infection alone and is not listed as infected."""
        for other in (name for name, value in ahead.items() if value == 0):
            for name in self._model.infected:
                rates = self._terms(name, {**ahead, other: sympy.Float(0.7)})
                if sympy.Add(*rates).xreplace(self._no_infection).is_positive:
                    raise hidden_carrier(other, name)


def _cancelled(value: sympy.Expr) -> sympy.Expr:
    """Remove coordinates that stand in a value only because of how it was derived."""
    return sympy.cancel(value) if value.has(X, Y) and not value.has(Varying) else value
