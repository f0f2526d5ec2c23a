"""A model's rates, as algebra, for densities that near those ahead as exp(−λ n·x)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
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
    grad,
    graddot,
    integral,
    lag,
    laplace,
    split_vector,
    symbol,
    to_function,
)
from .far_field import FarField, Varying, check_uniform, varying
from .group_algebra import change_along
from .transform import DISTANCE, OFFSETS, GroupTransform, KernelTransform

DECAY = sympy.Dummy("decay", positive=True)
# Stand for an integral over the domain without infection, and for what a tail adds to it.
WHOLE, REACH = sympy.Dummy("whole", positive=True), sympy.Dummy("reach", positive=True)
_STEPS = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside)


class ExponentialTail:
    """A derivative multiplies the gap to the state ahead by −λ, and a kernel by its transform.

    A lag of τ multiplies it by exp(−sτ), where s is the rate at which the tail grows. `delays`
    holds the symbol for that factor under each τ.

    `amplitudes` stand for the densities of the `varied` compartments. The others stay as `ahead`.
    With groups, each stands for its value in all of them, and a `mix` stays in the algebra.
    """

    def __init__(
        self,
        model: Model,
        far_field: FarField,
        ahead: Mapping[str, sympy.Expr],
        direction: np.ndarray,
        varied: Iterable[str],
        kernels: dict[str, GroupTransform],
    ) -> None:
        self._model, self._far_field, self._direction = model, far_field, direction
        # Positive, so that max(I, 0) and the like take the slope on the side of real densities.
        self.amplitudes = {name: sympy.Dummy(name, positive=True) for name in varied}
        self._gaps = {each: each - ahead.get(name, 0) for name, each in self.amplitudes.items()}
        self._no_infection = {self.amplitudes[name]: sympy.S.Zero for name in model.infected}
        self.ahead, self.kernels, self.algebra = ahead, kernels, far_field.algebra
        self._symbols: dict[tuple[str, int], sympy.Symbol] = {}
        self.delays: dict[float, sympy.Symbol] = {}

    def transforms_in(self, rates: sympy.Basic) -> dict[sympy.Symbol, tuple[GroupTransform, int]]:
        """Return the transform that each symbol stands for, and the sign of its λ."""
        return {
            stand_in: (self.kernels[name], sign)
            for (name, sign), stand_in in self._symbols.items()
            if rates.has(stand_in)
        }

    def delayed(self, growth: float) -> dict[sympy.Symbol, float]:
        """Return the factor of each lag, for a tail that grows at this rate."""
        return {each: math.exp(min(-growth * tau, 300)) for tau, each in self.delays.items()}

    def _state(self, ahead: Mapping[str, sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        return {symbol(name): value for name, value in {**ahead, **self.amplitudes}.items()}

    def _terms(self, name: str, ahead: Mapping[str, sympy.Expr]) -> list[sympy.Expr]:
        """Return the terms of a compartment's rate of change."""
        state, fill_in = self._state(ahead), self._far_field.fill_in
        terms = []
        for each in self._model.transitions:
            for end, rate in ((each.source, -each.rate), (each.target, each.arrival)):
                if end == name:
                    terms.append(self._reduce(self._scalar(rate), state))
        along_x, vector = split_vector(fill_in(self._model.fluxes.get(name, sympy.S.Zero)))
        terms.append(-self._slope(self._reduce(along_x, state), 0))
        for potential, coefficient in vector.items():
            potential, coefficient = (self._reduce(e, state) for e in (potential, coefficient))
            for axis in range(len(self._direction)):
                if (slope := self._slope(potential, axis)) != 0:
                    terms.append(-self._slope(coefficient * slope, axis))
        return terms

    def _scalar(self, expression: sympy.Expr) -> sympy.Expr:
        """Fill in the parameters. On a line, as in a run, a gradient is the slope along x."""
        filled = self._far_field.fill_in(expression)
        return filled if len(self._direction) == 1 else as_scalar(filled)

    def _reduce(self, node: sympy.Basic, state: Mapping[sympy.Symbol, sympy.Expr]) -> Any:
        """Put the state in, and turn each spatial operator into algebra."""
        if not node.args or isinstance(node, Varying):
            return state.get(node, node)
        if isinstance(node, conv | convT):
            operand = self._reduce(node.args[1], state)
            return self._convolve(node.args[0].name, 1 if isinstance(node, conv) else -1, operand)
        if isinstance(node, lag):
            return self._delay(*(self._reduce(argument, state) for argument in node.args))
        if isinstance(node, integral):
            return WHOLE * self._sum_over(self._reduce(node.args[0], state), 1.0, REACH)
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
        if isinstance(node, grad):
            return self._slope(parts[0], 0)
        if isinstance(node, graddot):
            return sum(self._slope(parts[0], axis) * self._slope(parts[1], axis) for axis in axes)
        return node.func(*parts)

    def _slope(self, value: sympy.Expr, axis: int) -> sympy.Expr:
        coordinate = COORDINATES[axis]
        fall = DECAY * float(self._direction[axis]) * change_along(value, self._gaps)
        slope = change_along(value, {coordinate: 1}) - fall
        if any(step.has(coordinate) for step in value.atoms(*_STEPS)):
            slope += value * varying(coordinate.name)  # `derivative` overlooks a jump.
        return slope

    def _delay(self, operand: sympy.Expr, tau: sympy.Expr) -> sympy.Expr:
        check_uniform([tau], "A lag")
        if not (tau.is_number and tau >= 0):
            raise InputError(f"A lag must be a number that is 0 or more, not {tau}.")
        factor = self.delays.setdefault(float(tau), sympy.Dummy("delay", positive=True))
        return self._sum_over(operand, 1.0, factor)

    def _convolve(self, name: str, sign: int, operand: sympy.Expr) -> sympy.Expr:
        if operand == 0:
            return operand
        check_uniform([operand], f"What the kernel '{name}' sums")
        if name not in self.kernels:
            self.kernels[name] = self._transform(name)
        transform = self._symbols.setdefault((name, sign), sympy.Dummy(name, positive=True))
        mass = self.algebra.named(f"_{name}_mass", self.kernels[name](0.0))
        return self._sum_over(operand, mass, transform)

    def _transform(self, name: str) -> GroupTransform:
        shape, columns = self._shape(name), self.algebra.columns
        used = [each for each in columns if shape.has(each)]
        values = np.hstack([np.zeros((self.algebra.count, 1)), *(columns[each] for each in used)])
        distinct, chosen = np.unique(values, axis=0, return_inverse=True)
        numbers = (dict(zip(used, map(sympy.Float, row[1:]), strict=True)) for row in distinct)
        parts = [KernelTransform(name, shape.xreplace(each), self._direction) for each in numbers]
        return GroupTransform(parts, chosen.reshape(-1, 1))

    def _sum_over(self, operand: sympy.Expr, mass: Any, transform: sympy.Symbol) -> sympy.Expr:
        """The part of an operand that the infected make falls with them; the rest is even."""
        even = operand.xreplace(self._no_infection)
        return mass * even + transform * (operand - even)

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
        if shape.free_symbols - {DISTANCE, *OFFSETS, *self.algebra.columns}:
            raise InputError(f"The shape of the kernel '{name}' cannot depend on the densities.")
        return shape
