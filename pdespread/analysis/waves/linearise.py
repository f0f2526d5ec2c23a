"""Linearise a model about the uninfected state, for an infection that falls as exp(−λ n·x)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ...errors import InputError
from ...model import Model, Shield, X, Y, hidden_carrier, mix, terms
from .exponential_tail import REACH, WHOLE, ExponentialTail
from .far_field import FarField, Varying, check_uniform
from .group_algebra import change_along

_AT_REST = 1e-9
NOT_FINITE = (
    "A rate or its slope is not finite where there is no infection, as with sqrt(I) or with nobody "
    "ahead, so the model has no linear spreading speed."
)
# With groups, an entry of the matrix is an operator, which is written as acting on this.
UNIT = sympy.Dummy("unit", positive=True)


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
        self._unit = UNIT if model.groups else sympy.S.One
        self._check_requirements(state)
        rates = {name: self._terms(name, state) for name in model.compartments}
        self.matrix = sympy.Matrix([self._row(name, rates[name]) for name in model.infected])
        self._refuse_integrals(sympy.Tuple(*(term for each in rates.values() for term in each)))
        for name in model.compartments:
            self._check_at_rest(name, rates[name])
        self._check_carriers(state)
        self.transforms = self.transforms_in(self.matrix)

    def _sum_over(self, operand: sympy.Expr, mass: Any, transform: sympy.Symbol) -> sympy.Expr:
        change = sum(self._response(operand, each, each) for each in self.amplitudes.values())
        return mass * self._without_infection(operand) + transform * change

    def _without_infection(self, value: sympy.Expr) -> sympy.Expr:
        value = value.xreplace(self._no_infection)
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
            raise InputError(NOT_FINITE)
        return value

    def _response(self, value: sympy.Expr, amplitude: sympy.Symbol, step: sympy.Expr) -> sympy.Expr:
        """Return the first-order change when one amplitude grows from 0 by `step`."""
        alone = value.xreplace(
            {k: zero for k, zero in self._no_infection.items() if k != amplitude}
        )
        change = self._without_infection(change_along(alone, {amplitude: UNIT}))
        return change.xreplace({UNIT: step})

    def _row(self, name: str, rates: list[sympy.Expr]) -> list[sympy.Expr]:
        total = sympy.Add(*rates)
        row = [_cancelled(self._response(total, e, self._unit)) for e in self.amplitudes.values()]
        check_uniform(row, f"The growth or movement of '{name}'")
        return row

    def _drift(self, name: str, rates: list[sympy.Expr]) -> float:
        """Return a compartment's rate of change without infection, or 0 if that is rounding."""
        total = _cancelled(sympy.Add(*map(self._without_infection, rates)))
        check_uniform([total], f"Ahead of the front, the change of '{name}'")
        values = self.algebra.numbers(total)
        assert values is not None
        worst = float(values[np.abs(values).argmax()])
        return worst if worst and not abs(worst) <= _AT_REST * self._gross(name) else 0.0

    def _gross(self, name: str) -> float:
        """Return the sum of a compartment's gains and losses, also within one net rate."""
        rates = [
            self._scalar(e.rate) for e in self._model.transitions if name in (e.source, e.target)
        ]
        parts = (number * term for rate in rates for term, number in terms(rate).items())
        state = self._state(self.ahead)
        values = [self._reduce(part, state).xreplace(self._no_infection) for part in parts]
        known = [each for each in map(self.algebra.numbers, values) if each is not None]
        return sum(float(np.abs(each).max()) for each in known if np.isfinite(each).all())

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
            holds = holds.xreplace(self._no_infection)
            by_group = self.algebra.numbers(holds) if self._model.groups else None
            if holds is sympy.false or (by_group is not None and not by_group.all()):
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
                alone = sympy.Add(*rates).xreplace(self._no_infection)
                by_group = self.algebra.numbers(alone)
                if alone.is_positive or (by_group is not None and (by_group > 0).any()):
                    raise hidden_carrier(other, name)


def _cancelled(value: sympy.Expr) -> sympy.Expr:
    """Remove coordinates that stand in a value only because of how it was derived."""
    if not value.has(X, Y) or value.has(Varying):
        return value
    shield = Shield(lambda node: isinstance(node, mix))
    return shield.reveal(sympy.cancel(shield.hide(value)))
