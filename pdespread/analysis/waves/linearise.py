"""Linearise a model about the uninfected state, for an infection that falls as exp(−λ n·x)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from ...errors import InputError
from ...model import (
    COORDINATES,
    KERNEL_VARIABLES,
    Model,
    SpatialOperator,
    X,
    Y,
    as_scalar,
    conv,
    convT,
    derivative,
    graddot,
    laplace,
    split_vector,
    symbol,
    to_function,
)
from .far_field import FarField, Varying, check_uniform, varying
from .transform import DISTANCE, OFFSETS, KernelTransform

DECAY = sympy.Dummy("decay", positive=True)
_STEPS = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside)
_AT_REST = 1e-9


class Linearisation:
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
        self._model, self._far_field, self._direction = model, far_field, direction
        # Positive, so that max(I, 0) and the like take the slope on the side of real densities.
        self._amplitudes = {name: sympy.Dummy(name, positive=True) for name in model.infected}
        self._no_infection = dict.fromkeys(self._amplitudes.values(), sympy.S.Zero)
        self._kernels: dict[str, KernelTransform] = {}
        self._symbols: dict[tuple[str, int], sympy.Symbol] = {}

        state = far_field.ahead(ahead)
        self._check_requirements(state)
        terms = {name: self._terms(name, state) for name in model.compartments}
        self.matrix = sympy.Matrix([self._row(name, terms[name]) for name in model.infected])
        for name in model.compartments:
            self._check_at_rest(name, terms[name])
        self._check_carriers(state)

    @property
    def transforms(self) -> dict[sympy.Symbol, tuple[KernelTransform, int]]:
        """For each symbol of the matrix, the transform that it stands for and the sign of λ."""
        return {
            stand_in: (self._kernels[name], sign)
            for (name, sign), stand_in in self._symbols.items()
            if self.matrix.has(stand_in)
        }

    def _state(self, ahead: Mapping[str, sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        return {symbol(name): value for name, value in {**ahead, **self._amplitudes}.items()}

    def _terms(self, name: str, ahead: Mapping[str, sympy.Expr]) -> list[sympy.Expr]:
        """Return the terms of a compartment's rate of change."""
        state, fill_in = self._state(ahead), self._far_field.fill_in
        terms = []
        for each in self._model.transitions:
            if sign := (each.target == name) - (each.source == name):
                terms.append(sign * self._reduce(as_scalar(fill_in(each.rate)), state))
        along_x, vector = split_vector(fill_in(self._model.fluxes.get(name, sympy.S.Zero)))
        terms.append(-self._slope(self._reduce(along_x, state), 0))
        for potential, coefficient in vector.items():
            potential, coefficient = (self._reduce(e, state) for e in (potential, coefficient))
            for axis in range(len(self._direction)):
                if (slope := self._slope(potential, axis)) != 0:
                    terms.append(-self._slope(coefficient * slope, axis))
        return terms

    def _reduce(self, node: sympy.Basic, state: Mapping[sympy.Symbol, sympy.Expr]) -> Any:
        """Put the state in, and turn each spatial operator into algebra."""
        if not node.args or isinstance(node, Varying):
            return state.get(node, node)
        if isinstance(node, conv | convT):
            operand = self._reduce(node.args[1], state)
            return self._convolve(node.args[0].name, 1 if isinstance(node, conv) else -1, operand)
        free = list(node.free_symbols)
        is_known = all(state.get(each, each).is_number for each in free)
        if is_known and isinstance(node, sympy.Expr | Boolean) and not node.has(SpatialOperator):
            # As in a run, exp(-1/0) is 0. SymPy would make it undefined.
            value = float(to_function(node, free)(*(float(state[each]) for each in free)))
            if isinstance(node, Boolean):
                return sympy.true if value else sympy.false
            return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(value)
        parts = [self._reduce(argument, state) for argument in node.args]
        axes = range(len(self._direction))
        if isinstance(node, laplace):
            return sum(self._slope(self._slope(parts[0], axis), axis) for axis in axes)
        if isinstance(node, graddot):
            return sum(self._slope(parts[0], axis) * self._slope(parts[1], axis) for axis in axes)
        return node.func(*parts)

    def _slope(self, value: sympy.Expr, axis: int) -> sympy.Expr:
        coordinate = COORDINATES[axis]
        amplitudes = sum(each * derivative(value, each) for each in self._amplitudes.values())
        slope = derivative(value, coordinate) - DECAY * float(self._direction[axis]) * amplitudes
        if any(step.has(coordinate) for step in value.atoms(*_STEPS)):
            slope += value * varying(coordinate.name)  # `derivative` overlooks a jump.
        return slope

    def _convolve(self, name: str, sign: int, operand: sympy.Expr) -> sympy.Expr:
        if operand == 0:
            return operand
        check_uniform([operand], f"What the kernel '{name}' sums")
        if name not in self._kernels:
            self._kernels[name] = KernelTransform(name, self._shape(name), self._direction)
        transform = self._symbols.setdefault((name, sign), sympy.Dummy(name, positive=True))
        change = sum(each * self._response(operand, each) for each in self._amplitudes.values())
        return self._kernels[name].mass * self._without_infection(operand) + transform * change

    def _shape(self, name: str) -> sympy.Expr:
        shape = self._far_field.fill_in(self._model.kernels[name].shape, KERNEL_VARIABLES)
        check_uniform(shape.atoms(Varying), f"The kernel '{name}'")
        if len(self._direction) == 1 and shape.has(Y, symbol("zy")):
            raise InputError(f"The kernel '{name}' uses y or zy, so it needs dimensions=2.")
        shape = shape.xreplace({symbol("zx"): X + OFFSETS[0], symbol("zy"): Y + OFFSETS[1]})
        if shape.has(X, Y):
            sides = {each: each.func(each.lhs - each.rhs, 0) for each in shape.atoms(Relational)}
            shape = sympy.expand(shape.xreplace(sides), power_exp=False)
        check_uniform([shape], f"The kernel '{name}'")
        if shape.free_symbols - {DISTANCE, *OFFSETS}:
            raise InputError(f"The shape of the kernel '{name}' cannot depend on the densities.")
        return shape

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

    def _row(self, name: str, terms: list[sympy.Expr]) -> list[sympy.Expr]:
        row = [self._response(sympy.Add(*terms), each) for each in self._amplitudes.values()]
        row = list(map(_cancelled, row))
        check_uniform(row, f"The growth or movement of '{name}'")
        return row

    def _drift(self, name: str, terms: list[sympy.Expr]) -> float:
        """Return a compartment's rate of change without infection, or 0 if that is rounding."""
        values = [self._without_infection(term) for term in terms]
        total = _cancelled(sympy.Add(*values))
        check_uniform([total], f"Ahead of the front, the change of '{name}'")
        size = sum(abs(float(value)) for value in values if value.is_number)
        return float(total) if abs(total) > _AT_REST * size else 0.0

    def _check_requirements(self, ahead: Mapping[str, sympy.Expr]) -> None:
        for condition, message in self._model.requires.items():
            filled = as_scalar(self._far_field.fill_in(condition))
            holds = self._reduce(filled, self._state(ahead))
            if holds is sympy.false or holds.xreplace(self._no_infection) is sympy.false:
                raise InputError(f"Ahead of the front, {condition} does not hold. {message}")

    def _check_at_rest(self, name: str, terms: list[sympy.Expr]) -> None:
        if rate := self._drift(name, terms):
            raise InputError(
                f"The state ahead of the front is not at rest: with no infection, '{name}' "
                f"changes at the rate {rate:.4g}. Give a steady state in `ahead`, or set the "
                "rate that changes it to 0."
            )

    def _check_carriers(self, ahead: Mapping[str, sympy.Expr]) -> None:
        """Refuse a compartment that starts an infection alone and is not listed as infected."""
        for other in (name for name, value in ahead.items() if value == 0):
            for name in self._model.infected:
                terms = self._terms(name, {**ahead, other: sympy.Float(0.7)})
                if sympy.Add(*terms).xreplace(self._no_infection).is_positive:
                    raise InputError(
                        f"'{other}' gives rise to '{name}' by itself, so it carries the infection. "
                        "List it among the model's infected compartments."
                    )


def _cancelled(value: sympy.Expr) -> sympy.Expr:
    """Remove coordinates that stand in a value only because of how it was derived."""
    return sympy.cancel(value) if value.has(X, Y) and not value.has(Varying) else value
