"""Derived fields: the convolutions, integrals, lags and derivatives inside rates and fluxes.

Each is a linear operator applied to a pointwise expression. They are computed in order before the
kernel runs, which then reads them like compartments.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sympy

from ..errors import InputError
from ..model import (
    COORDINATES,
    KERNEL_VARIABLES,
    KINKED,
    SpatialOperator,
    T,
    along,
    as_scalar,
    conv,
    convT,
    derivative,
    edge_slope,
    grad,
    graddot,
    integral,
    lag,
    laplace,
    mix,
    on_an_axis,
    paired,
    split_factors,
    split_vector,
    symbol,
    terms,
)
from .mixing import matrix_terms, refuse_bare_matrices
from .resolution import Structure, written_out


@dataclass(frozen=True)
class DerivedField:
    """`symbol` is `operator` applied to `argument`.

    The operator is "conv" or "convT" with a kernel's name as `detail`, "lag" with its length,
    "integral", "laplace", one of "partial", "slope", "previous" and "next" with an axis, or "mix"
    with a sum of matrices between groups. A field that is not `moving` is computed once.
    """

    symbol: sympy.Symbol
    operator: str
    detail: Any
    argument: sympy.Expr
    moving: bool
    # Whether the operator itself changes in time.
    timed: bool
    # A lag as it stands in the equations.
    written: Any = None
    # Whether it is the same in all cells, as a sum of a parameter over the groups is.
    uniform: bool = False

    @property
    def is_map(self) -> bool:
        """Whether it varies in space only."""
        return not (self.moving or self.uniform)

    @property
    def keeps_sign(self) -> bool:
        """Whether the operator has no negative entry."""
        return self.is_integral or self.operator == "mix"

    @property
    def is_integral(self) -> bool:
        """Whether it is a convolution or an integral, and so has no sparse matrix."""
        return self.operator in ("conv", "convT", "integral")


class FieldCollector:
    """Replaces the spatial operators in expressions by the symbols of derived fields."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._definitions = {symbol(name): value for name, value in structure.definitions}
        self._moving = {T, *map(symbol, structure.model.compartments)}
        self._in_space = {*COORDINATES, *map(symbol, structure.maps), *self._moving} - {T}
        self._found: dict[tuple[str, Any, sympy.Expr], DerivedField] = {}
        self._strengths: dict[str, sympy.Expr] = {}
        # The d of each compartment whose flux stands for d·Δu.
        self.outer: dict[sympy.Symbol, sympy.Expr] = {}
        self.shapes: dict[str, sympy.Expr] = {}
        # What boundary conditions add to a derivative, given its operator, axis and arguments.
        self.at_edges: Callable[..., sympy.Expr] = lambda *_: sympy.S.Zero
        for name, kernel in structure.model.kernels.items():
            if name not in structure.matrix_kernels:
                self._strengths[name], self.shapes[name] = self._split_shape(name, kernel.shape)

    @property
    def fields(self) -> list[DerivedField]:
        """The fields found so far, each after those that it uses."""
        return list(self._found.values())

    def inline(self, expression: sympy.Basic) -> sympy.Basic:
        """Write out the names that follow the time or the state."""
        expression = written_out(expression, self._definitions, "the model's equations")
        refuse_bare_matrices(expression, self._structure.group_matrices)
        return paired(expression) if self._structure.dimensions == 1 else expression

    def lower(self, expression: sympy.Basic) -> sympy.Basic:
        """Return a scalar expression or a condition with no spatial operator left in it."""
        if not expression.has(SpatialOperator):
            return expression
        return self._replace(
            as_scalar(expression) if self._structure.dimensions > 1 else expression
        )

    def slope(self, argument: sympy.Expr, axis: int) -> sympy.Expr:
        """Return a derivative that is one-sided beside a wall, as a coefficient needs it."""
        if self._is_formula(argument):
            return derivative(argument, COORDINATES[axis])
        return self._field("slope", axis, argument)

    def neighbour(self, which: str, axis: int, argument: sympy.Expr) -> sympy.Expr:
        """Return the value in the "previous" or "next" cell along an axis, or 0 past a wall."""
        return self._field(which, axis, argument)

    def _split_shape(self, name: str, shape: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Take out the factors that vary from place to place or in time, as a zone's does."""
        own = set(map(symbol, KERNEL_VARIABLES))
        used = {k: v for k, v in self._definitions.items() if k in shape.free_symbols - own}
        for key, value in used.items():
            for clash in sympy.ordered(value.free_symbols & own):
                raise InputError(
                    f"'{key}' in the kernel '{name}' is defined through '{clash}', which means "
                    f"something else in a kernel. Give '{clash}' another name."
                )
        shape = shape.xreplace(used)
        refuse_bare_matrices(shape, self._structure.group_matrices)
        varying = {*map(symbol, self._structure.maps), *self._moving} - own
        outside, inside = split_factors(shape, own)
        constant, strength = split_factors(outside, varying)
        for free in sympy.ordered(inside.free_symbols & varying - {T}):
            raise InputError(
                f"The kernel '{name}' depends on '{free.name.strip('_')}', which varies from place "
                "to place. Only a factor in front of a shape can be a map or differ by zone."
            )
        return strength, constant * inside

    def _replace(self, node: sympy.Basic) -> sympy.Basic:
        if not node.has(SpatialOperator):
            return node
        if self._structure.dimensions == 1 and (compact := self._compact(node)) is not None:
            return self._replace(compact)
        if (outer := along(node)) and outer[0].has(grad, graddot):
            return self._second_derivative(*outer)
        if self._is_travel_of_mix(node):
            # The two commute, and travel computes its argument twice.
            kernel, (matrices, operand) = node.args[0], node.args[1].args
            return self._replace(mix(matrices, node.func(kernel, operand)))
        arguments = [self._replace(argument) for argument in node.args]
        if isinstance(node, conv | convT):
            name, operand = arguments[0].name, arguments[1]
            strength = self._replace(self._strengths.get(name, sympy.S.One))
            if isinstance(node, conv):
                return strength * self._field("conv", name, operand)
            return self._field("convT", name, strength * operand)
        if isinstance(node, integral):
            return self._field("integral", None, arguments[0])
        if isinstance(node, mix):
            return self._mixed(*arguments)
        if isinstance(node, lag):
            return self._lagged(node, *arguments)
        if isinstance(node, edge_slope):
            return self.slope(arguments[0], COORDINATES.index(arguments[1]))
        if isinstance(node, laplace):
            mirrored = self._field("laplace", None, arguments[0])
            return mirrored + self.at_edges("laplace", None, arguments[0])
        if isinstance(node, grad):
            return self._partial(arguments[0], 0)
        if isinstance(node, graddot):
            return self._scalar_product(*arguments)
        return node.func(*arguments)

    def _is_travel_of_mix(self, node: sympy.Basic) -> bool:
        """Whether it is conv(K, mix(C, e)), with flows K and the same C in all cells."""
        return (
            isinstance(node, conv | convT)
            and node.args[0].name in self._structure.travel_kernels
            and isinstance(node.args[1], mix)
            and node.args[1].args[0].free_symbols.isdisjoint(self._in_space)
            and not node.args[1].args[0].has(SpatialOperator)
        )

    def _mixed(self, matrices: sympy.Expr, argument: sympy.Expr) -> sympy.Expr:
        """Matrices with fixed factors become one. A factor that varies acts on the result."""
        sums: dict[sympy.Expr, list[sympy.Expr]] = {}
        for matrix, factor in matrix_terms(matrices, self._structure.group_matrices):
            fixed, varying = split_factors(factor, self._in_space | self._moving)
            sums.setdefault(varying, []).append(fixed * matrix)
        total = sympy.S.Zero
        for varying, parts in sums.items():
            sign = -1 if all(part.as_coeff_Mul()[0] < 0 for part in parts) else 1
            total += sign * varying * self._field("mix", sign * sympy.Add(*parts), argument)
        return total

    def _lagged(self, node: sympy.Expr, argument: sympy.Expr, tau: sympy.Expr) -> sympy.Expr:
        if not tau.free_symbols.isdisjoint(self._in_space | self._moving):
            length = str(node.args[1]).replace("*_", "*").lstrip("_")
            raise InputError(
                f"The lag {length} varies with the place, the time or the state. In lag(e, tau), "
                "tau must be one number, so no map, zone or schedule can change it."
            )
        name, key = self._field("lag", tau, argument), ("lag", tau, argument)
        self._found[key] = replace(self._found[key], written=node)
        return name

    def _scalar_product(self, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
        """Return ∇a·∇b. For a map and a density it is (Δ(ab) − aΔb − bΔa)/2.

        That is the mean of the products of their differences over a cell's faces. With it, Δ(μu)
        and its expansion by the product rule are the same numbers, even where μ jumps.
        """
        fixed = [each for each in (a, b) if each.free_symbols.isdisjoint(self._moving - {T})]
        if len(fixed) == 1 and not self._is_formula(fixed[0]):
            whole, of_a, of_b = (self._field("laplace", None, each) for each in (a * b, a, b))
            return (whole - a * of_b - b * of_a) / 2 + self.at_edges("graddot", None, a, b)
        axes = range(self._structure.dimensions)
        a, b = sorted((a, b), key=lambda each: not self._is_formula(each))
        return sympy.Add(
            *(c * self._partial(b, k) for k in axes if (c := self._partial(a, k)) != 0)
        )

    def _second_derivative(self, e: sympy.Expr, coordinate: sympy.Symbol) -> sympy.Expr:
        """Return the slope of e along an axis, with three points for each term (c·a_x)_x."""
        if coordinate not in COORDINATES[: self._structure.dimensions]:
            return sympy.S.Zero
        axis, rest, total = COORDINATES.index(coordinate), sympy.S.Zero, sympy.S.Zero
        for term, number in terms(on_an_axis(e) if e.has(grad) else e).items():
            inner = [(f, along(f)) for f in sympy.Mul.make_args(term)]
            own = [(f, found[0]) for f, found in inner if found and found[1] == coordinate]
            own = [(f, a) for f, a in own if not self._is_formula(a)]
            if own:
                total += number * self._compact_divergence(term / own[0][0], own[0][1], axis)
            else:
                rest += number * term
        return total + self._partial(self._replace(rest), axis)

    def _partial(self, argument: sympy.Expr, axis: int) -> sympy.Expr:
        if self._is_formula(argument):
            return derivative(argument, COORDINATES[axis])
        return self._field("partial", axis, argument) + self.at_edges("partial", axis, argument)

    def _is_formula(self, argument: sympy.Expr) -> bool:
        """Whether it is smooth in the coordinates, so that walls and seams need not bend it."""
        in_space = argument.free_symbols & self._in_space
        return in_space <= {*COORDINATES} and not (in_space and argument.has(*KINKED))

    def _field(self, operator: str, detail: Any, argument: sympy.Expr) -> sympy.Expr:
        if operator in ("partial", "laplace") and argument.free_symbols.isdisjoint(self._in_space):
            return sympy.S.Zero
        key = (operator, detail, argument)
        if key not in self._found:
            shape = self.shapes.get(str(detail), sympy.S.One)
            timed = detail in self._structure.timed_kernels or shape.has(T)
            # Even a parameter has a past, in which it may have had another value.
            moving = (
                timed or operator == "lag" or not argument.free_symbols.isdisjoint(self._moving)
            )
            name = symbol(f"_{operator}{len(self._found)}")
            uniform = operator == "mix" and not (moving or argument.free_symbols & self._in_space)
            self._found[key] = DerivedField(
                name, operator, detail, argument, moving, timed, uniform=uniform
            )
            if not uniform:
                self._in_space.add(name)
            if moving:
                self._moving.add(name)
        return self._found[key].symbol

    def _compact(self, node: sympy.Basic) -> sympy.Expr | None:
        """Return a product or a derivative of derivatives in 1D by its three-point form, or None.

        A central difference of a central difference would leave every other cell uncoupled.
        """
        is_nested = isinstance(node, grad) and node.args[0].has(grad)
        if not (is_nested or (node.is_Mul and sum(each.has(grad) for each in node.args) > 1)):
            return None
        try:
            scalar, vector = split_vector(node.args[0] if is_nested else node)
        except InputError:
            return None
        if not is_nested:
            return None if vector else scalar
        return grad(scalar) + sympy.Add(*(self._divergence(c, a) for a, c in vector.items()))

    def _divergence(self, c: sympy.Expr, a: sympy.Expr) -> sympy.Expr:
        """Return ∇·(c∇a) as (Δ(ca) − aΔc + cΔa)/2, which gives each face the mean of c."""
        if self._is_formula(a):
            return grad(c * derivative(a, COORDINATES[0]))
        if c.free_symbols.isdisjoint(self._in_space):
            return c * laplace(a)
        return self._compact_divergence(c, a, None)

    def _compact_divergence(self, c: sympy.Expr, a: sympy.Expr, axis: int | None) -> sympy.Expr:
        c, a = self._replace(c), self._replace(a)
        if c.free_symbols.isdisjoint(self._in_space):
            return c * (self._field("laplace", axis, a) + self.at_edges("laplace", axis, a))
        whole, of_c, of_a = (self._field("laplace", axis, each) for each in (c * a, c, a))
        return (whole - a * of_c + c * of_a) / 2 + self.at_edges("divergence", axis, c, a)
