"""A model's equations written out in x and y, for densities given as expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy

from ..errors import ComputationError
from ..model import (
    Shield,
    SpatialOperator,
    T,
    as_scalar,
    conv,
    convT,
    graddot,
    integral,
    lag,
    laplace,
    split_vector,
    symbol,
)
from .chain_rule import is_kinked
from .effort import attempt
from .hazards import substituted
from .integrals import NOT_FINITE, integrate
from .kernels import convolve, is_radial, kernel_parameters, moment
from .rational import factored
from .setting import Setting, State


class unsolved(SpatialOperator):
    """A convolution at a point, over mirror images or with an arbitrary map in its kernel."""

    def _typeset(self, printer: Any) -> str:
        return str(printer._print(self.args[0]))


def partial_derivative(expression: sympy.Expr, axis: sympy.Symbol) -> sympy.Expr:
    """Differentiate, but leave the derivative of a step or a kink undone.

    SymPy would say that a step has no slope, and so prove a step steady under diffusion.
    """
    if is_undefined(expression):
        return sympy.nan
    shield = Shield(lambda node: isinstance(node, SpatialOperator) or is_kinked(node))
    hidden = shield.hide(expression)
    functions, parts = {}, {}
    for part, dummy in shield.symbols.items():
        coordinates = sorted(part.free_symbols & {symbol("x"), symbol("y")}, key=str)
        function = sympy.Function(f"_{dummy.name}", real=True)
        functions[dummy] = function(*coordinates) if coordinates else dummy
        parts[functions[dummy]] = part
    return hidden.xreplace(functions).diff(axis).xreplace(parts)


class Fields:
    """The terms of a model at one state."""

    def __init__(self, setting: Setting, state: State) -> None:
        self._setting, self.state = setting, state
        self._densities = {symbol(name): density for name, density in state.items()}
        self._known: dict[sympy.Basic, sympy.Basic] = {}

    def rate(self, name: str) -> sympy.Expr:
        """Return the right side of a compartment's equation."""
        reaction = self.value(self._setting.model.reactions[name])
        slopes = map(partial_derivative, self.flux(name), self._setting.axes)
        return reaction - sympy.Add(*slopes)

    def flux(self, name: str) -> list[sympy.Expr]:
        """Return the components of a compartment's flux."""
        flux = self._setting.with_values(self._setting.model.fluxes.get(name, sympy.S.Zero))
        along_x, vector = split_vector(flux)
        components = [self.value(along_x), sympy.S.Zero][: len(self._setting.axes)]
        for potential, coefficient in vector.items():
            for index, axis in enumerate(self._setting.axes):
                slope = partial_derivative(self.value(potential), axis)
                components[index] += self.value(coefficient) * slope
        return components

    def value(self, expression: sympy.Expr) -> sympy.Expr:
        """Return a scalar in the language of models at this state."""
        scalar = self._setting.explicit(as_scalar(self._setting.with_values(expression)))
        return sympy.nan if hides_zero_over_zero(scalar, self._densities) else self._at(scalar)

    def _at(self, node: sympy.Basic) -> sympy.Basic:
        if node not in self._known:
            value = self._compute(node)
            is_empty = is_undefined(value) and node.args and 0 in self.state.values()
            self._known[node] = self._in_an_empty_place(node) if is_empty else value
        return self._known[node]

    def _in_an_empty_place(self, node: sympy.Basic) -> sympy.Basic:
        """As in a run, 0/0 is 0. What is still undefined, such as exp(−1/R), takes its limit."""
        if node.is_Mul:
            below = [f for f in node.args if f.is_Pow and f.exp.could_extract_minus_sign()]
            above = sympy.Mul(*(factor for factor in node.args if factor not in below))
            if below and self._at(above) == 0:
                return sympy.S.Zero
        if not isinstance(node, SpatialOperator):
            value = _defined(lambda: node.func(*map(self._at, node.args)))
            if not is_undefined(value):
                return value
        # The limit of a step is not its value, and a sum's limit may hide a term that is 0/0.
        parts = list(sympy.preorder_traversal(node))[1:]
        if any(map(is_kinked, (node, *parts))) or any(map(self._is_zero_over_zero, parts)):
            return sympy.nan
        return self._as_limit(node)

    def _is_zero_over_zero(self, node: sympy.Basic) -> bool:
        return node.is_Mul and is_undefined(self._compute(node)) and self._at(node) == 0

    def _as_limit(self, scalar: sympy.Basic) -> sympy.Expr:
        """Return the limit from small densities."""
        if not isinstance(scalar, sympy.Expr) or (scalar.is_Pow and self._at(scalar.base) == 0):
            return sympy.nan
        small = sympy.Dummy("small", positive=True)
        near = Fields(
            self._setting, {name: small if u == 0 else u for name, u in self.state.items()}
        )
        twins = {symbol(name): sympy.Dummy(positive=True) for name in self._setting.positive}
        # A parameter that is exactly zero would change the limit, and it is a case of its own.
        twins |= {
            free: sympy.Dummy(real=True, nonzero=True)
            for free in scalar.free_symbols - {*twins, *self._densities, *self._setting.axes}
        }
        limit = attempt(lambda: sympy.limit(near._at(scalar).xreplace(twins), small, 0))
        if limit is None or limit.has(sympy.Limit, sympy.AccumBounds) or is_undefined(limit):
            return sympy.nan
        return limit.xreplace({twin: free for free, twin in twins.items()})

    def _compute(self, node: sympy.Basic) -> sympy.Basic:
        axes = self._setting.axes
        if not node.has(SpatialOperator):
            return _defined(lambda: substituted(node, self._densities))
        if isinstance(node, conv | convT):
            return self._convolution(node)
        arguments = [self._at(argument) for argument in node.args]
        if isinstance(node, lag):
            return arguments[0].subs(T, T - arguments[1])
        if isinstance(node, integral):
            return self._integral(arguments[0])
        if isinstance(node, laplace):
            slopes = [partial_derivative(arguments[0], axis) for axis in axes]
            return sympy.Add(*map(partial_derivative, slopes, axes))
        if isinstance(node, graddot):
            first, second = arguments
            return sum(partial_derivative(first, a) * partial_derivative(second, a) for a in axes)
        return _defined(lambda: substituted(node, dict(zip(node.args, arguments, strict=True))))

    def _integral(self, operand: sympy.Expr) -> sympy.Expr:
        setting = self._setting
        if is_undefined(operand):
            return sympy.nan
        constant, varying = operand.as_independent(*setting.axes, as_Add=False)
        if varying == 1 or operand == 0:
            return operand * domain_size(setting)
        if setting.limits and not operand.has(SpatialOperator):
            return integrate(operand, setting.box, setting.positive)
        return constant * integral(varying)

    def _convolution(self, node: sympy.Expr) -> sympy.Expr:
        setting = self._setting
        kernel, operand = setting.kernel(node.args[0].name), self._at(node.args[1])
        if operand == 0:
            return operand
        if setting.is_well_mixed:
            return self._mass(node.args[0].name) * operand
        unknown = unsolved(node.func(node.args[0], operand), *setting.axes)
        if kernel_parameters(kernel) & setting.maps:
            return unknown
        whole_space = not setting.limits
        if not whole_space and (kernel.edge == "reflect" or any(setting.periodic)):
            if not (is_radial(kernel) and self._continues(operand, kernel.edge)):
                return unknown
            whole_space = True
        return convolve(
            kernel,
            operand,
            len(setting.axes) if whole_space else setting.box,
            transposed=isinstance(node, convT),
            positive=setting.positive,
        )

    def _mass(self, name: str) -> sympy.Expr:
        setting, kernel = self._setting, self._setting.kernel(name)
        mass = factored(moment(kernel, [0] * len(setting.axes)))
        if is_undefined(mass) and setting.limits:
            return convolve(kernel, sympy.S.One, setting.box)
        if is_undefined(mass):
            raise ComputationError(f"The kernel '{name}' has no finite mass over all space.")
        return mass

    def _continues(self, operand: sympy.Expr, edge: str) -> bool:
        """Whether the formula itself is the periodic or mirrored continuation past the walls."""
        for (x, start, end), periodic in zip(
            self._setting.box, self._setting.periodic, strict=True
        ):
            if not periodic and edge != "reflect":
                return False
            for image in [x + end - start] if periodic else [2 * start - x, 2 * end - x]:
                if sympy.expand(operand.subs(x, image) - operand) != 0:
                    return False
        return True


def domain_size(setting: Setting) -> sympy.Expr:
    """Return the length or area of the bounds. Without any, it stays integral(1)."""
    sides = [end - start for _, start, end in setting.box]
    return sympy.Mul(*sides) if setting.limits else integral(1)


def hides_zero_over_zero(expression: sympy.Expr, state: Mapping[sympy.Symbol, sympy.Expr]) -> bool:
    """Whether a quotient is 0/0 for some exponents only, as S**p/(S**p + I**p) is when empty."""
    zeros = {name: density for name, density in state.items() if density == 0}
    for product in expression.atoms(sympy.Mul) if zeros else ():
        above, below = (_defined(partial(part.xreplace, zeros)) for part in sympy.fraction(product))
        powers = {power: sympy.S.Zero for power in below.atoms(sympy.Pow) if power.base == 0}
        if powers and above != 0 and below.xreplace(powers) == 0:
            return True
    return False


def _defined(build: Callable[[], sympy.Basic]) -> sympy.Basic:
    try:
        return build()
    except (TypeError, ValueError):  # SymPy refuses to compare an undefined value
        return sympy.nan


def is_undefined(value: sympy.Expr) -> bool:
    """Whether it holds an infinity or a NaN, other than as the limit of an integral."""
    return bool(Shield(lambda node: isinstance(node, sympy.Integral)).hide(value).has(*NOT_FINITE))
